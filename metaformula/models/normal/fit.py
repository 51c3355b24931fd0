"""What the fits of `rma` and `rma_mv` share: Q tests and the likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from metaformula.arguments import choose, confidence, flag, whole
from metaformula.arrays import Array
from metaformula.blocks import BlockMatrix
from metaformula.display import Report
from metaformula.distributions import chi2_sf
from metaformula.effects.vmatrix import VMatrix
from metaformula.errors import DataError, MetaformulaError, warn
from metaformula.estimation.working import WorkingModel
from metaformula.formula import Factor
from metaformula.formula.design import INTERCEPT
from metaformula.models import printing
from metaformula.models.fit import Fit, Omnibus
from metaformula.sandwich.constraints import Hypothesis, positions
from metaformula.sandwich.variance import Variance

FIT_STATISTICS = ("ll", "dev", "AIC", "BIC", "AICc")


def reporting(names: tuple[str, ...], btt: Any, level: Any, digits: Any) -> dict[str, Any]:
    """The fields of a fit that these arguments set."""
    default = range(names[0] == INTERCEPT and len(names) > 1, len(names))
    tested = default if btt is None else sorted(positions(btt, names, "btt", None))
    digits = 4 if digits is None else whole(digits, "digits", 0, 15)
    return {"tested": tuple(tested), "confidence": confidence(level), "digits": digits}


def choose_test(test: Any, options: tuple[str, ...], **older: Any) -> str:
    """`test`, or the test that an older flag such as `tdist=True` stands for."""
    test = choose("knha" if str(test) == "hksj" and "knha" in options else test, options, "test")
    for argument, value in older.items():
        if value is not None and flag(value, argument):
            meant = "t" if argument == "tdist" else argument
            if test not in ("z", meant):
                raise MetaformulaError(f"{argument}=True contradicts test={test!r}.")
            test = meant
    return test


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RmaFit(Fit):
    method: str
    test: str
    tested: tuple[int, ...]  # the coefficients of the omnibus test, counted from 0
    _sizes: Array | None = None  # for every row of the data

    @property
    def ni(self) -> Array | None:
        """The sample sizes, if they were given or `escalc` knew them all."""
        if self._sizes is None or self._sizes.size != self.source.not_na.size:
            return None
        sizes = self._sizes[self.source.not_na]
        return None if np.isnan(sizes).any() else sizes

    @property
    def _V(self) -> BlockMatrix:
        raise NotImplementedError

    @property
    def _log_determinant(self) -> float:
        """Of the marginal covariance."""
        raise NotImplementedError

    @property
    def parms(self) -> int:
        """The number of estimated coefficients and variance components."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _heterogeneity(self) -> Report:
        raise NotImplementedError

    def _report(self, statistics: bool = False) -> Report:
        fit_statistics = [printing.fit_statistics(self._statistics(), self.digits)] if statistics else []
        return [self._title(), *fit_statistics, *self._heterogeneity(), *printing.tests(self), *printing.results(self)]

    @property
    def vi(self) -> Array:
        return self._V.diagonal().copy()

    @property
    def k_f(self) -> int:
        """The number of rows in the subset, with those that have missing values."""
        return int(self.source.selected.sum())

    @property
    def k_eff(self) -> int:
        return self.k

    @property
    def p_eff(self) -> int:
        return self.p

    @property
    def ids(self) -> Array:
        """The number, counted from 1, of each row in the subset."""
        return np.flatnonzero(self.source.selected) + 1

    @property
    def subset(self) -> Array | None:
        """Which rows of the data `subset` selected; None if it was not given."""
        return None if self.call.arguments.get("subset") is None else self.source.selected.copy()

    def _on_subset(self, values: Array) -> Array:
        full = np.full((self.k_f, *values.shape[1:]), np.nan)
        full[self.source.not_na[self.source.selected]] = values
        return full

    @property
    def yi_f(self) -> Array:
        """`yi` for every row in the subset, with NaN for those left out. Likewise `vi_f` and `X_f`."""
        return self._on_subset(self.yi)

    @property
    def vi_f(self) -> Array:
        return self._on_subset(self.vi)

    @property
    def X_f(self) -> Array:
        return self._on_subset(self.X)

    @property
    def intercept(self) -> bool:
        return self.int_incl

    @property
    def allvipos(self) -> bool:
        return bool((self.vi > 0).all())

    @property
    def slab_null(self) -> bool:
        return self.source.slab is None

    @property
    def M(self) -> VMatrix:
        """The marginal covariance of the effects."""
        return VMatrix(self.working.Phi.blocks(), self.source.labels)

    def _clusters(self, field: str) -> Factor:
        if self.variance is None or self.variance.counted_clusters is None:
            raise AttributeError(f"Only the result of robust() has the field '{field}'.")
        return self.variance.counted_clusters

    @property
    def n(self) -> int:
        """The number of clusters of a robust fit."""
        return self._clusters("n").nlevels

    @property
    def tcl(self) -> pd.Series:
        """The number of effects in each cluster of a robust fit."""
        clusters = self._clusters("tcl")
        return pd.Series(np.bincount(clusters.codes), clusters.labels)

    @property
    def vbest(self) -> str:
        """metafor's name for the estimator of a robust fit, whose CR1 is CR1p."""
        self._clusters("vbest")
        return cast(Variance, self.variance).kind.removesuffix("p")

    @property
    def robumethod(self) -> str:
        return "clubSandwich" if self.vbest == "CR2" else "default"

    @property
    def btt(self) -> Array:
        return np.array(self.tested) + 1

    @property
    def m(self) -> int:
        return len(self.tested)

    @cached_property
    def _omnibus(self) -> Omnibus:
        names = tuple(self.working.names[i] for i in self.tested)
        try:
            return self._wald(Hypothesis(np.eye(self.p)[list(self.tested)], np.zeros(self.m), names))
        except DataError as error:
            warn(f"The test of moderators is NaN. {error}")
            return Omnibus(np.nan, self.m, np.nan, np.nan)

    @property
    def QM(self) -> float:
        return self._omnibus.statistic

    @property
    def QMp(self) -> float:
        return self._omnibus.p

    @property
    def QMdf(self) -> Array:
        df = self._omnibus.df_denom
        return np.array([self.m, df if np.isfinite(df) else np.nan])

    @cached_property
    def QE(self) -> float:
        """Cochran's Q for the residuals; NaN if V is not positive definite."""
        if not np.isfinite(self._V.logdet()):
            return np.nan
        e = WorkingModel(self.working.X, self.working.y, self._V, self.working.estimator).residuals
        return float(e @ self._V.solve(e[:, None])[:, 0]) if self.k > self.p else 0.0

    @property
    def QEp(self) -> float:
        return float(chi2_sf(self.QE, self.k - self.p)) if self.k > self.p else 1.0

    @property
    def QEdf(self) -> int:
        return self.k - self.p

    @cached_property
    def _rss(self) -> float:
        e = self.working.residuals
        return float(e @ self.working.Phi.solve(e[:, None])[:, 0])

    def _statistics(self, restricted: bool | None = None) -> Array:
        """logLik, deviance, AIC, BIC and AICc. The restricted likelihood is Harville's (1974), with its constant."""
        restricted = self.method == "REML" if restricted is None else restricted
        n, parms = self.k - restricted * self.p, self.parms
        ll = -(n * np.log(2 * np.pi) + self._log_determinant + self._rss) / 2
        if restricted:
            Q = np.linalg.qr(self.working.X)[0]
            ll -= np.linalg.slogdet(Q.T @ self.working.Phi.solve(Q))[1] / 2
        saturated = 0 if restricted else -(n * np.log(2 * np.pi) + float(self._V.logdet())) / 2
        corrected = max(n, parms + 2)
        penalties = np.array([2, np.log(n) if n else np.nan, 2 * corrected / (corrected - parms - 1)]) * parms
        return np.array([ll, 2 * (saturated - ll), *(penalties - 2 * ll)])

    @property
    def fit_stats(self) -> pd.DataFrame:
        return pd.DataFrame({"ML": self._statistics(False), "REML": self._statistics(True)}, FIT_STATISTICS)
