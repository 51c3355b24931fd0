"""The parts of a printout that fits share, laid out as metafor's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from metaformula.arrays import Array
from metaformula.display import SIGNIFICANCE_KEY, Grid, Report, fixed, p_relation, p_value, stars
from metaformula.sandwich.layouts import LOW_DF, LOW_DF_NOTE
from metaformula.sandwich.variance import crossing

if TYPE_CHECKING:
    from metaformula.models.fit import Fit, Omnibus
    from metaformula.models.normal.fit import RmaFit


def column(values: Iterable[float], digits: int) -> list[str]:
    return [fixed(x, digits) for x in values]


def degrees(df: float) -> str:
    """Degrees of freedom, with at most two decimals."""
    return "NA" if np.isnan(df) else f"{round(df, 2):.12g}"


def runs(positions: Sequence[int]) -> str:
    """1, 2, 3, 5 as '1:3, 5'."""
    groups = np.split(np.asarray(positions), np.flatnonzero(np.diff(positions) != 1) + 1)
    return ", ".join(f"{g[0]}:{g[-1]}" if g.size > 1 else str(g[0]) for g in groups)


def omnibus(test: Omnibus, digits: int) -> str:
    name = f"F(df1 = {test.df_num}, df2 = {degrees(test.df_denom)})"
    name = f"QM(df = {test.df_num})" if np.isinf(test.df_denom) else name
    return f"{name} = {fixed(test.statistic, digits)}, p-val {p_relation(test.p, digits)}"


def fit_statistics(values: Array, digits: int) -> Grid:
    names = ("logLik", "deviance", "AIC", "BIC", "AICc")
    return Grid([(name, [fixed(x, digits)]) for name, x in zip(names, values, strict=True)])


def tests(fit: RmaFit) -> Report:
    report: Report = []
    if not np.isnan(fit.QE):
        heading, name = ("Heterogeneity", "Q") if fit.int_only else ("Residual Heterogeneity", "QE")
        result = f"{fixed(fit.QE, fit.digits)}, p-val {p_relation(fit.QEp, fit.digits)}"
        report.append(f"Test for {heading}:\n{name}(df = {fit.QEdf}) = {result}")
    if fit.variance is not None and fit.variance.counted_clusters is not None:
        sizes = np.bincount(fit.variance.counted_clusters.codes)
        spread = f"{sizes.min()}-{sizes.max()} (mean: {sizes.mean():.2f}, median: {np.median(sizes):g})"
        report.append(
            f"Number of estimates:   {sizes.sum()}\nNumber of clusters:    {sizes.size}\n"
            f"Estimates per cluster: {spread if np.ptp(sizes) else sizes[0]}"
        )
    if not fit.int_only and fit.p > 1:
        heading = f"Test of Moderators (coefficient{'s' * (fit.m > 1)} {runs(fit.btt.tolist())}):"
        report.append(f"{heading}\n{omnibus(fit._omnibus, fit.digits)}")
    return report


def results(fit: Fit) -> Report:
    """The table of coefficients, and for a robust fit how it was made."""
    digits, df, variance = fit.digits, fit._table.df, fit.variance
    columns: list[tuple[str, Sequence[str]]] = [("estimate", column(fit.beta, digits)), ("se", column(fit.se, digits))]
    if np.isinf(df).all():
        columns.append(("zval", column(fit.zval, digits)))
    else:
        columns += [("tval", column(fit.zval, digits)), ("df", [degrees(x) for x in df])]
    columns.append(("pval", [p_value(p, digits) for p in fit.pval]))
    columns += [("ci.lb", column(fit.ci_lb, digits)), ("ci.ub", column(fit.ci_ub, digits))]
    columns.append(("", [stars(p) for p in fit.pval]))
    notes = [] if fit.confidence == 0.95 else [f"Confidence level: {100 * fit.confidence:g}%"]
    if variance is not None:
        notes.append(variance.describe("J - p" if variance.t_test == "naive-tp" else variance.t_test))
        if variance.t_test == "Satterthwaite" and (df < LOW_DF).any():
            columns.append(("", ["!" if x < LOW_DF else "" for x in df]))
            notes.append(LOW_DF_NOTE)
        if withheld := variance.withheld_note(np.eye(fit.p)):
            notes.append(withheld)
        if variance.sandwich is not None and (name := crossing(variance.sandwich.model, variance.sandwich.clusters)):
            notes.append(f"The standard errors treat the clusters as independent, although {name} links them.")
    table = Grid(columns, None if fit.int_only else fit.working.names)
    return ["Model Results:", table, SIGNIFICANCE_KEY, *(["\n".join(notes)] if notes else [])]
