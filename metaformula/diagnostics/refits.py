"""A model fitted again to parts of its rows, with what the diagnostics need from each fit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from metaformula.arrays import Array, diagonal
from metaformula.blocks import Partition
from metaformula.distributions import chi2_sf
from metaformula.errors import ConvergenceError, DataError, listing, warn, withheld_warnings
from metaformula.estimation.identify import identify
from metaformula.estimation.marginal import Marginal
from metaformula.estimation.reml import MixedEstimator
from metaformula.estimation.tau2 import Heterogeneous, UnivariateEstimator
from metaformula.estimation.working import Estimator, WorkingModel
from metaformula.formula.design import independent_columns
from metaformula.models.fit import Fit
from metaformula.models.normal.covariance import components, estimator_at
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit
from metaformula.sandwich.estimators import Sandwich
from metaformula.sandwich.variance import Variance

F = TypeVar("F", bound=Fit)
T = TypeVar("T")

# The numbers in one batch of designs: few enough to stay in the processor's cache.
_BATCH = 100_000


def chunks(cases: Array, size: int) -> Iterator[Array]:
    """Cases in batches, when each takes `size` numbers."""
    step = max(_BATCH // size, 1)
    return (cases[start : start + step] for start in range(0, cases.size, step))


def progress(items: Sequence[T], shown: bool) -> Iterable[T]:
    if not shown:
        return items
    from tqdm.auto import tqdm

    return tqdm(items)


def as_robust_as(fit: Fit, new: F, rows: Array | None = None) -> F:
    """`new`, a fit to these rows of `fit`, with the same kind of robust covariance if `fit` has one."""
    old = fit.variance
    if old is None or old.cluster is None:
        return new
    cluster = old.cluster if rows is None else old.cluster.take(rows)
    if cluster.nlevels <= (new.p if old.t_test == "naive-tp" else 1) or new.k <= new.p:
        raise DataError("too few clusters remain for robust standard errors")
    if old.rows is None:
        variance = Variance.of(Sandwich(new.working, Partition(cluster.codes), old.kind), cluster)
    else:
        variance = Variance.estimate(new.working, old.kind, Partition(cluster.codes), cluster)
    return replace(new, variance=replace(variance, t_test=old.t_test, F_test=old.F_test))


def _identified(estimator: Estimator, X: Array, rows: Array) -> tuple[Estimator, list[str]]:
    """The estimator for these rows, with the components that they cannot determine fixed to 0."""
    if not isinstance(estimator, MixedEstimator):
        return estimator.take(rows), []
    terms, notes = identify([term.take(rows) for term in estimator.marginal.terms], X)
    W = None if estimator.W is None else estimator.W.take(rows)
    return replace(estimator, marginal=Marginal(estimator.marginal.V.take(rows), terms), W=W), notes


class Refits:
    """One row of each array for each refit; NaN until it is filled, and where it fails.

    `vb` is robust if the fit's is, and `model_vb` never. `scale` is the factor of Knapp and Hartung,
    and `df` belongs to the first coefficient.
    """

    def __init__(self, fit: RmaFit, count: int, reestimate: bool = True) -> None:
        self.fit = fit
        self.estimator = fit.working.estimator if reestimate else estimator_at(fit, components(fit))
        self.beta = np.full((count, fit.p), np.nan)
        self.vb, self.model_vb = np.full((2, count, fit.p, fit.p), np.nan)
        self.components = np.full((count, components(fit).size), np.nan)
        self.scale, self.df, self.QE, self.QEp, self.H2 = np.full((5, count), np.nan)
        self.failures: dict[str, list[int]] = defaultdict(list)
        self.unidentified: dict[str, list[int]] = defaultdict(list)

    @property
    def done(self) -> Array:
        return ~np.isnan(self.beta[:, 0])

    @property
    def se(self) -> Array:
        return np.sqrt(diagonal(self.vb))

    def _refit(self, case: int, rows: Array) -> RmaFit:
        fit, X = self.fit, self.fit.X[rows]
        if len(kept := independent_columns(X) if rows.size else []) < fit.p:
            lost = [name for i, name in enumerate(fit.working.names) if i not in kept]
            raise DataError(f"{listing(lost)} cannot be estimated")
        estimated = fit.parms > fit.p and self.estimator is fit.working.estimator
        if rows.size == fit.p > 1 and (estimated or fit.test != "z"):
            raise DataError("no more effects than coefficients remain")
        estimator, notes = _identified(self.estimator, X, rows)
        for note in notes:
            self.unidentified[note].append(case)
        model = replace(estimator.fit(X, fit.yi[rows]), names=fit.working.names)
        if not model.converged:
            raise ConvergenceError("the estimation of the variance components does not converge")
        if not np.isfinite(model.beta).all():
            raise DataError("the remaining weights cannot determine the coefficients")
        # With no residuals there is no t distribution; metafor then uses the normal too.
        return replace(fit, working=model, variance=None, test=fit.test if rows.size > fit.p else "z")

    def one_by_one(self, cases: Array, rows_of: Callable[[int], Array], progbar: bool, Q: bool) -> None:
        """Fill these cases from the rows that each keeps. `Q` asks for the heterogeneity statistics."""
        for case in progress(cases.tolist(), progbar):
            rows = rows_of(case)
            try:
                with np.errstate(all="ignore"):
                    new = self._refit(case, rows)
                self.beta[case], self.components[case], self.scale[case] = new.beta, components(new), new._scale()
                self.model_vb[case] = new.vb
                if Q:
                    self.QE[case], self.QEp[case], self.H2[case] = new.QE, new.QEp, getattr(new, "H2", np.nan)
                new = as_robust_as(self.fit, new, rows)
                if new.variance is None:
                    self.vb[case], self.df[case] = new.vb, new._coefficient_df()[0]
                else:
                    self._robust_errors(case, new)
            except (DataError, ConvergenceError) as error:
                self.failures[str(error).rstrip(".")].append(case)

    def _robust_errors(self, case: int, new: RmaFit) -> None:
        with withheld_warnings():  # reported once, with the cases named
            if np.isnan(new.se).any():
                raise DataError("a coefficient rests on a single cluster and has no robust standard error")
        self.vb[case], self.df[case] = new.vb, new._table.df[0]

    def without_each(self, cases: Array, progbar: bool) -> None:
        """Fill these cases of a univariate fit in batches, each without the row of its own number."""
        fit = cast(UniFit, self.fit)
        others, df = np.arange(fit.k - 1), fit.k - 1 - fit.p
        for chunk in progress(list(chunks(cases, fit.k * fit.p)), progbar):
            rows = others + (others >= chunk[:, None])
            estimator, X, y = cast(UnivariateEstimator, self.estimator.take(rows)), fit.X[rows], fit.yi[rows]
            with np.errstate(all="ignore"):
                model = estimator.fit(X, y)
                tau2, sample = cast(Heterogeneous, model.Phi).tau2, estimator.sample(X, y)
                equal = sample.at(0)
                if fit.test in ("knha", "adhoc"):
                    self.scale[chunk] = np.maximum(sample.at(tau2).rss / df, fit.test == "adhoc")
                else:
                    self.scale[chunk] = 1
                self.beta[chunk] = model.beta
                self.vb[chunk] = self.model_vb[chunk] = model.vb * self.scale[chunk, None, None]
                self.components[chunk, 0], self.df[chunk] = tau2, np.inf if fit.test == "z" else df
                self.QE[chunk], self.QEp[chunk] = equal.rss, chi2_sf(equal.rss, df)
                self.H2[chunk] = 1 + tau2 * equal.trace() / df if fit._random else equal.rss / df

    @cached_property
    def full_data_vb(self) -> Array:
        """The covariance of the coefficients from all rows, at each refit's variance components and scale."""
        fit, vb, cases = self.fit, np.full_like(self.vb, np.nan), np.flatnonzero(self.done)
        model = fit.working
        if isinstance(fit, UniFit) and fit.variance is None:
            for chunk in chunks(cases, fit.k * fit.p):
                Phi = Heterogeneous(fit.vi, self.components[chunk, 0])
                with np.errstate(all="ignore"):
                    vb[chunk] = WorkingModel(model.X, model.y, Phi, model.estimator, model.W).vb
            return vb * self.scale[:, None, None]
        if self.estimator is not model.estimator:
            vb[cases] = fit.vb
            return vb
        for case in cases:
            with np.errstate(all="ignore"):
                fixed = estimator_at(fit, self.components[case]).fit(model.X, model.y)
                vb[case] = as_robust_as(fit, replace(fit, working=fixed, variance=None)).vb
        return vb

    def report(self, name: Callable[[list[int]], str], unidentified: bool = True) -> None:
        """One warning for each kind of failure, beginning with the `name` of its cases."""
        for reason, cases in self.failures.items():
            warn(f"{name(cases)}, {reason}, so the results that need it are NaN.")
        for note, cases in self.unidentified.items() if unidentified else ():
            warn(f"{name(cases)}, {note}, so it is fixed to 0 there.")
