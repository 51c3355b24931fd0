"""The covariances and tests that apply to a fit, in a form that also works on a batch of replicates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from metaformula.arguments import choose
from metaformula.arrays import Array
from metaformula.blocks import Partition
from metaformula.errors import DataError, MetaformulaError
from metaformula.estimation.riley import RileyEstimator
from metaformula.estimation.working import WorkingModel
from metaformula.formula import Factor
from metaformula.models.bivariate.fit import own_variance
from metaformula.models.fit import Fit
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit
from metaformula.sandwich.constraints import Hypothesis, hypotheses
from metaformula.sandwich.estimators import CLUSTERED, ESTIMATORS, UNCLUSTERED, Sandwich
from metaformula.sandwich.variance import Variance, check_nesting, crossing, find_cluster, require_fit
from metaformula.sandwich.wald import F_TESTS

_NEED_NO_MOMENTS = ("chi-sq", "Naive-F", "Naive-Fp", "Adj-F")


class Procedure(NamedTuple):
    """A covariance estimator, with the tests that are usual for it and all those that exist for it."""

    kind: str
    variance: Callable[[WorkingModel], Variance]
    tests: tuple[str, ...]
    possible: tuple[str, ...]

    @property
    def model_based(self) -> bool:
        return self.kind in ("model", "KH", "KH-adhoc", "standard", "ST")


def knapp_hartung(model: WorkingModel, floor: float = 0.0) -> Variance:
    """The model-based covariance, scaled by the weighted residual variance (Knapp and Hartung, 2003)."""
    e = (model if model.W is None else replace(model, W=None)).residuals  # by inverse variances, as in metafor
    scale: Array = np.sum(e**2 / model.Phi.diagonal(), axis=-1) / (model.k - model.p)
    matrix = model.vb * np.maximum(scale, floor)[..., None, None]
    return Variance("KH", model.beta, matrix, model.k, t_test="naive-tp", F_test="Naive-Fp")


def sandwich(model: WorkingModel, kind: str, clusters: Partition, cluster: Factor | None = None) -> Variance:
    return Variance.estimate(model, kind, clusters, cluster)


def _model_based(model: WorkingModel, df: float) -> Variance:
    """ST as if there were df + p units, so that Naive-Fp is the model's own F test."""
    return replace(Variance.of(Sandwich(model, Partition(np.zeros(model.k, int)), "ST")), J=cast(int, df + model.p))


def _own(fit: Fit, C: Array) -> list[Procedure]:
    """What the fitting function itself offers."""
    F = ("Naive-Fp",)
    if isinstance(fit.working.estimator, RileyEstimator):
        return [
            Procedure(k, partial(own_variance, kind=k), ("Naive-F",), _NEED_NO_MOMENTS) for k in ("standard", "robust")
        ]
    if not isinstance(fit, RmaFit):
        return []
    df = float(fit._df(C).min())
    tests = ("chi-sq", "Naive-Fp")
    found = [Procedure("model", partial(_model_based, df=fit.k - fit.p if np.isinf(df) else df), tests, tests)]
    if isinstance(fit, UniFit):
        found.append(Procedure("KH", knapp_hartung, F, F))
        if fit.test == "adhoc":
            found.append(Procedure("KH-adhoc", partial(knapp_hartung, floor=1.0), F, F))
    return found


def _sandwiches(fit: Fit, cluster: Any) -> list[Procedure]:
    model, singles, found = fit.working, Partition(np.arange(fit.k)), []
    remembered = model.cluster is not None or (fit.variance is not None and fit.variance.cluster is not None)
    groups = find_cluster(fit, cluster) if cluster is not None or remembered or crossing(model, singles) else None
    if groups is None or (groups.nlevels == fit.k and not crossing(model, singles)):
        found += [
            Procedure(kind, partial(sandwich, kind=kind, clusters=singles), ("Naive-Fp",), tuple(F_TESTS))
            for kind in UNCLUSTERED
        ]
    if groups is not None:
        clusters = Partition(groups.codes)
        check_nesting(model, clusters, groups)
        for kind in CLUSTERED:
            possible = _NEED_NO_MOMENTS if ESTIMATORS[kind].loadings is None else tuple(F_TESTS)
            usual = possible if kind == "CR2" else tuple(dict.fromkeys([ESTIMATORS[kind].F_test, "Adj-F"]))
            found.append(
                Procedure(kind, partial(sandwich, kind=kind, clusters=clusters, cluster=groups), usual, possible)
            )
    return found


def _names(given: Any, options: list[str], argument: str) -> list[str]:
    items = list(given) if isinstance(given, list | tuple) and given else [given]
    names = [choose(item, [*options, "All"], argument) for item in items]
    return options if "All" in names else names


def procedures(fit: Fit, C: Array, cluster: Any = None, vcov: Any = None, test: Any = None) -> list[Procedure]:
    """Those that apply to a test of C beta, narrowed to the estimators and tests asked for."""
    if fit.k <= fit.p:
        raise DataError(f"These tests need more effects ({fit.k}) than coefficients ({fit.p}).")
    found = _own(fit, C) + _sandwiches(fit, cluster)
    if vcov is not None:
        by_kind = {one.kind: one for one in found}
        found = [by_kind[kind] for kind in dict.fromkeys(_names(vcov, list(by_kind), "vcov"))]
    if test is not None:
        wanted = _names(test, list(F_TESTS), "test")
        found = [one._replace(tests=tuple(name for name in one.possible if name in wanted)) for one in found]
    if not (found := [one for one in found if one.tests]):
        raise MetaformulaError(f"test={test!r} exists for none of these estimators. Try test='All'.")
    return found


def checked_fit(res: Any) -> Fit:
    return cast(Fit, require_fit(res))


def read_hypotheses(fit: Fit, constraints: Any) -> Hypothesis | dict[Any, Hypothesis]:
    """The constraints given, or else the test of moderators: all coefficients but an intercept beside others."""
    names = fit.working.names
    if constraints is not None:
        return hypotheses(constraints, names)
    tested = fit.tested if isinstance(fit, RmaFit) else range(fit.p > 1 and bool((fit.X[:, 0] == 1).all()), fit.p)
    return Hypothesis(np.eye(fit.p)[list(tested)], np.zeros(len(tested)), tuple(names[i] for i in tested))
