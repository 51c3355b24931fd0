"""The pooled estimate as effects are left out or added."""

from typing import Any

import numpy as np

from metaformula.arguments import flag, public
from metaformula.arrays import Array, nested_in, places, ranks
from metaformula.diagnostics.deletion import Deletions
from metaformula.diagnostics.refits import Refits
from metaformula.display import Table
from metaformula.effects.transformation import Transformation
from metaformula.errors import DataError, MetaformulaError, listing
from metaformula.models.extractors import as_rma_fit
from metaformula.models.fit import Estimates, Fit, decimals
from metaformula.models.labels import effect_labels, level_labels, printed, transformed
from metaformula.models.normal.covariance import component_names
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit


class Pooled(Table):
    """Pooled estimates, one for each refit. `transformed` says whether `transf` was applied."""

    _metadata = [*Table._metadata, "confidence", "measure", "transformed"]
    confidence: float = 0.95
    measure: str = "GEN"
    transformed: bool = False


class LeaveOneOut(Pooled):
    """The result of `leave1out`."""


class Cumulative(Pooled):
    """The result of `cumul`."""


def _pooled_fit(x: Any, function: str) -> RmaFit:
    fit = as_rma_fit(x, function)
    if not fit.int_only:
        raise MetaformulaError(f"{function}() needs a model without moderators. With them, see dfbetas().")
    return fit


def _columns(refits: Refits, shown: Transformation) -> dict[str, Array]:
    fit, pooled = refits.fit, Estimates(refits.beta[:, 0], refits.se[:, 0], refits.df)
    statistic = "zval" if fit.test == "z" and fit.variance is None else "tval"
    columns = {"estimate": pooled.estimate, "se": pooled.se, statistic: pooled.statistic, "pval": pooled.p}
    columns["ci_lb"], columns["ci_ub"] = pooled.interval(fit.confidence)
    columns |= {"Q": refits.QE, "Qp": refits.QEp}
    if not isinstance(fit, UniFit) or fit._random:
        columns |= dict(zip(component_names(fit), refits.components.T, strict=True))
    if isinstance(fit, UniFit):
        columns |= {"I2": 100 * (1 - 1 / np.maximum(refits.H2, 1)), "H2": refits.H2}
    return transformed(columns, ("estimate", "ci_lb", "ci_ub"), shown)


def _finish(table: Pooled, fit: RmaFit, digits: int, shown: Transformation) -> Pooled:
    table.confidence, table.measure, table.transformed = fit.confidence, fit.measure, bool(shown)
    note = "" if fit.variance is None else f"Standard errors: {fit.variance.kind}, computed again for each row"
    return printed(table, digits, note, hidden=("se",) if shown else ())


@public
def leave1out(
    x: Fit,
    cluster: Any = None,
    digits: int | None = None,
    transf: Any = None,
    targs: Any = None,
    progbar: bool = False,
) -> Table:
    """Fit a model without moderators again without each effect, or each cluster.

    Parameters
    ----------
    x
        A fit from `rma` or `rma_mv`. If it is robust, so is each refit.
    cluster
        A column name or a vector: leave out each of its levels.
    digits
        The decimals printed.
    transf, targs
        A function to apply to the estimates and their bounds, and its second argument.
    progbar
        Show a progress bar.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `zval` or `tval`, `pval`, `ci_lb`, `ci_ub`, `Q`, `Qp`, the variance components,
        and for `rma` also `I2` and `H2`.

    Examples
    --------
    >>> mf.leave1out(mf.rma([1, 2, 6], [1, 1, 1])).estimate.round(2).tolist()
    [4.0, 3.5, 1.5]
    """
    fit = _pooled_fit(x, "leave1out")
    shown = Transformation(transf, targs, fit.measure)
    digits = decimals(fit, digits)
    without = Deletions(fit, cluster, True, progbar, Q=True)
    return _finish(LeaveOneOut(_columns(without, shown), index=without.labels), fit, digits, shown)


@public
def cumul(
    x: Fit,
    order: Any = None,
    digits: int | None = None,
    transf: Any = None,
    targs: Any = None,
    collapse: bool = False,
    progbar: bool = False,
    *,
    cluster: Any = None,
    decreasing: bool = False,
) -> Table:
    """Fit a model without moderators again and again, adding one effect or one cluster at a time.

    Parameters
    ----------
    x, digits, transf, targs, progbar
        As in `leave1out`.
    order
        A column name or a vector to sort by. Ties, and by default all rows, keep the data's order.
    collapse
        Add everything with the same value of `order` in one step.
    cluster
        Add whole clusters, within each of which `order` must be constant.
    decreasing
        Start from the largest value of `order`.

    Returns
    -------
    DataFrame
        The number of effects `k`, the columns of `leave1out`, and the value of `order` if it was given.

    Examples
    --------
    >>> mf.cumul(mf.rma([1, 2, 6], [1, 1, 1]), order=[2001, 1999, 2000]).estimate.round(2).tolist()
    [2.0, 4.0, 3.0]
    """
    fit = _pooled_fit(x, "cumul")
    shown = Transformation(transf, targs, fit.measure)
    digits, collapse = decimals(fit, digits), flag(collapse, "collapse")
    by = None if order is None else fit.source.factor(order, "order")
    units, labels = np.arange(fit.k), effect_labels(fit)
    if cluster is not None:
        groups = fit.source.factor(cluster, "cluster")
        units, labels = groups.codes, level_labels(groups)
        if by is not None and not nested_in(units, by.codes):
            raise DataError(f"order varies within clusters of '{groups.name}'. Give each cluster one value.")
    if collapse and by is not None:
        units, labels = by.codes, level_labels(by)
    first = np.unique(units, return_index=True)[1]
    key = first if by is None else by.codes[first]
    sequence = np.lexsort((first, -key if flag(decreasing, "decreasing") else key))
    step, labels = places(sequence)[ranks(units)], labels[sequence]

    refits = Refits(fit, sequence.size)
    refits.one_by_one(np.arange(sequence.size), lambda i: np.flatnonzero(step <= i), flag(progbar, "progbar"), Q=True)
    refits.report(lambda cases: f"After adding {listing(labels[cases])}", unidentified=False)
    columns = {"k": np.cumsum(np.bincount(step)), **_columns(refits, shown)}
    if by is not None:
        columns["order"] = level_labels(by).to_numpy()[key[sequence]]
    return _finish(Cumulative(columns, index=labels), fit, digits, shown)
