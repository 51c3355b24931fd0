"""What all fits share: the coefficients, their covariance, and tests and intervals for their combinations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from metaformula.arguments import confidence, whole
from metaformula.arrays import Array, triangle
from metaformula.blocks.algebra import power
from metaformula.display import Printable
from metaformula.distributions import critical, f_sf, two_sided
from metaformula.errors import ConvergenceError, DataError
from metaformula.estimation.working import WorkingModel
from metaformula.formula import Source
from metaformula.formula.design import INTERCEPT, independent_columns
from metaformula.models.call import ModelCall
from metaformula.sandwich.coefficients import Contrasts
from metaformula.sandwich.constraints import Hypothesis
from metaformula.sandwich.variance import Variance
from metaformula.sandwich.wald import wald_rows


def read_only(A: Array) -> Array:
    view = np.asarray(A).view()
    view.flags.writeable = False
    return view


class Estimates(NamedTuple):
    """Linear combinations of the coefficients. `df` is infinite for z tests."""

    estimate: Array
    se: Array
    df: Array

    @property
    def statistic(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimate / self.se

    @property
    def p(self) -> Array:
        return two_sided(self.statistic, self.df)

    def interval(self, confidence: float) -> tuple[Array, Array]:
        half = critical(confidence, self.df) * self.se
        return self.estimate - half, self.estimate + half


class Omnibus(NamedTuple):
    """A chi-squared statistic if `df_denom` is infinite, and otherwise an F statistic."""

    statistic: float
    df_num: int
    df_denom: float
    p: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Printable):
    """A fitted model. It holds its own copy of everything, and computes each statistic on first use.

    `variance` is the robust covariance that the fit reports, or None if it reports the model's own.
    """

    working: WorkingModel
    source: Source
    call: ModelCall
    variance: Variance | None = None
    confidence: float = 0.95
    digits: int = 4
    measure: str = "GEN"

    def _scale(self) -> float:
        """A factor on the model-based covariance."""
        return 1.0

    def _coefficient_df(self) -> Array:
        """The model-based degrees of freedom of each coefficient."""
        return np.full(self.p, np.inf)

    @cached_property
    def _root(self) -> Array:
        """A root of the model-based covariance, which stays accurate where that is nearly singular."""
        _, WQ, T = self.working.basis
        root = T if self.working.W is None else T @ power(WQ.T @ self.working.Phi.blocks().dot(WQ), 0.5)
        return root * np.sqrt(self._scale())

    def _df(self, C: Array) -> Array:
        return np.where(C != 0, self._coefficient_df(), self._coefficient_df().max()).min(-1)

    def _contrast(self, C: Array, labels: list[str] | None = None) -> Estimates:
        """The rows of C beta, with the standard errors and degrees of freedom that the fit's own table uses."""
        if self.variance is None:
            return Estimates(C @ self.beta, np.linalg.norm(C @ self._root, axis=1), self._df(C))
        rows = Contrasts(self.variance, C, labels or [f"row {i + 1}" for i in range(len(C))])
        return Estimates(rows.estimate, rows.se, rows.df(self.variance.t_test))

    def _wald(self, h: Hypothesis) -> Omnibus:
        """The joint test of independent constraints, by the fit's own method."""
        q = len(h.C)
        if self.variance is not None:
            F, _, _, df, p = wald_rows(self.variance, h, [self.variance.F_test])[0]
            return Omnibus(float(F * q if np.isinf(df) else F), q, float(df), float(p))
        df, Q = float(self._df(h.C).min()), np.nan
        if self._scale() > 0:
            R = triangle((h.C @ self._root).T)
            Q = float(np.sum(np.linalg.solve(R.T, h.C @ self.beta - h.d) ** 2)) if R.diagonal().all() else np.nan
        return Omnibus(Q if np.isinf(df) else Q / q, q, df, float(f_sf(Q / q, q, df)))

    def _with(self, working: WorkingModel, source: Source | None = None) -> Self:
        """The same kind of fit, not robust, around another working model."""
        if not working.converged:
            raise ConvergenceError("The variance components could not be estimated when the model was fitted again.")
        return replace(self, working=working, source=source or self.source, variance=None)

    def _on_rows(self, rows: Array) -> Self:
        """Fitted again to some of its rows, given as ascending positions."""
        model, X = self.working, self.working.X[rows]
        if not rows.size or len(independent_columns(X)) < self.p:
            raise DataError("The remaining effects cannot estimate all coefficients.")
        cluster = None if model.cluster is None else model.cluster.take(rows)
        refitted = model.estimator.take(rows).fit(X, model.y[rows])
        return self._with(replace(refitted, names=model.names, cluster=cluster), self.source.take(rows))

    @cached_property
    def _table(self) -> Estimates:
        return Estimates(*map(read_only, self._contrast(np.eye(self.p), list(self.working.names))))

    @property
    def beta(self) -> Array:
        return read_only(self.working.beta)

    b = beta

    @cached_property
    def vb(self) -> Array:
        return read_only(self._root @ self._root.T if self.variance is None else self.variance.matrix)

    @property
    def se(self) -> Array:
        return self._table.se

    @property
    def zval(self) -> Array:
        return self._table.statistic

    tval = zval

    @property
    def pval(self) -> Array:
        return self._table.p

    @property
    def ci_lb(self) -> Array:
        return self._table.interval(self.confidence)[0]

    @property
    def ci_ub(self) -> Array:
        return self._table.interval(self.confidence)[1]

    @property
    def ddf(self) -> Any:
        """The degrees of freedom of each coefficient, or one number where metafor has one; NaN for z tests."""
        if self.variance is not None and self.variance.t_test == "naive-tp":
            return self.variance.J - self.p
        return np.nan if np.isinf(self._table.df).all() else self._table.df

    @property
    def level(self) -> float:
        """One less the confidence level, as metafor stores it."""
        return round(1 - self.confidence, 15)

    @property
    def k(self) -> int:
        return self.working.k

    @property
    def k_all(self) -> int:
        """The number of rows in the data, before any were left out."""
        return self.source.not_na.size

    @property
    def p(self) -> int:
        return self.working.p

    @property
    def yi(self) -> Array:
        return read_only(self.working.y)

    @property
    def vi(self) -> Array:
        """The sampling variances."""
        raise NotImplementedError

    @property
    def X(self) -> Array:
        return read_only(self.working.X)

    @property
    def data(self) -> pd.DataFrame | None:
        """A copy of the whole table as it was when the model was fitted."""
        return None if self.source.data is None else self.source.data.copy()

    @property
    def not_na(self) -> Array:
        """Which rows of the data were fitted."""
        return read_only(self.source.not_na)

    @property
    def slab(self) -> Array:
        """The label of each effect, or else its row number counted from 1."""
        return np.flatnonzero(self.not_na) + 1 if self.source.slab is None else self.source.slab.strings()

    @property
    def int_incl(self) -> bool:
        return self.working.names[0] == INTERCEPT

    @property
    def int_only(self) -> bool:
        return self.p == 1 and bool((self.working.X == 1).all())


def decimals(fit: Fit, digits: Any) -> int:
    """The decimals asked for, or else the fit's."""
    return fit.digits if digits is None else whole(digits, "digits", 0, 15)


def coverage(fit: Fit, level: Any) -> float:
    """The confidence level asked for, or else the fit's."""
    return fit.confidence if level is None else confidence(level)
