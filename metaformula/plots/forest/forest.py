"""Forest plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from metaformula.arguments import choose, confidence, flag, number, public, whole
from metaformula.arrays import Array
from metaformula.diagnostics.pooled import Pooled
from metaformula.errors import MetaformulaError, warn
from metaformula.hints import (
    ColourLike,
    Column,
    Data,
    Limits,
    Many,
    Matrix,
    Numbers,
    Subset,
    Transform,
    TransformArguments,
)
from metaformula.models.fit import Fit, is_fit
from metaformula.plots import fitted, style
from metaformula.plots.forest import columns, marks
from metaformula.plots.forest.rows import grouping, place, sequence, shaded
from metaformula.plots.scales import MINUS, Scale, decimals, extent, limits, optional, positions
from metaformula.plots.studies import Studies, of_fit, of_refits, of_vectors, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metaformula.plots.forest.sheet import Sheet

MOST_ROWS = 2000


@public
def forest(
    x: Fit | pd.DataFrame | Column,
    vi: Column | None = None,
    sei: Column | None = None,
    ci_lb: Column | None = None,
    ci_ub: Column | None = None,
    *,
    annotate: bool = True,
    addfit: bool = True,
    addpred: bool | Many[int | str] = False,
    predstyle: Literal["line", "bar", "polygon"] = "line",
    showweights: bool | str = False,
    header: bool | Many[str] = True,
    xlim: Limits | None = None,
    alim: Limits | None = None,
    olim: Limits | None = None,
    ylim: Limits | None = None,
    at: Numbers | None = None,
    steps: int = 5,
    level: float | None = None,
    refline: Numbers | None = 0,
    digits: Many[int] | None = None,
    xlab: str | None = None,
    slab: Column | None = None,
    mlab: Many[str] | None = None,
    ilab: Column | Matrix | Data | None = None,
    ilab_lab: Many[str] | None = None,
    ilab_xpos: Numbers | None = None,
    ilab_pos: Numbers | None = None,
    order: Column | None = None,
    subset: Subset | None = None,
    transf: Transform | None = None,
    atransf: Transform | None = None,
    targs: TransformArguments | None = None,
    rows: Numbers | None = None,
    efac: Numbers = 1,
    pch: Many[int | str] | None = None,
    psize: Column | None = None,
    plim: Limits = (0.5, 1.5),
    colout: Many[ColourLike] | Column | None = None,
    col: Many[ColourLike] | Column | None = None,
    border: Many[ColourLike] | None = None,
    shade: bool | Column | None = None,
    colshade: ColourLike | None = "gray94",
    lty: Many[int | str] | None = None,
    fonts: str | None = None,
    cex: float | None = None,
    cex_lab: float | None = None,
    cex_axis: float | None = None,
    top: float = 3,
    annosym: Many[str] | None = None,
    main: str | None = None,
    addcred: bool | Many[int | str] | None = None,
    cluster: Column | None = None,
    data: Data | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot, and return its Axes.

    The coordinates are metafor's: effects in rows k to 1, the summary in row -1, headings in row k + 2, and the
    text on the same x scale as the effects. A new figure gets the size that its text needs; in `ax` the text shrinks.

    Parameters
    ----------
    x
        A fit, the result of `cumul` or `leave1out`, a table with columns yi and vi, or estimates. Estimates need
        `vi`, `sei`, or `ci_lb` and `ci_ub`, and can take `data` and `subset`.
    annotate, showweights, header
        Write each interval; each weight ("rowsum" for row sums); the headings, or these one or two.
    addfit, addpred, predstyle, mlab
        Draw the summary, or with moderators each fitted value; its prediction interval (give the inner factor's
        level where that matters), as a "line", or a "bar" or "polygon" with its numbers; the summary's label.
    xlim, alim, olim, ylim, top
        Limits of the whole plot, which widen if the text needs it; of the axis; of the values; of the rows.
        `top` rows are kept for headings.
    at, steps, refline, xlab, main, level, digits, annosym
        Ticks, or roughly their number; reference lines (None for none); titles; the confidence level; decimals
        of the numbers and then of the ticks; the brackets, separator and minus sign.
    slab, ilab, ilab_lab, ilab_xpos, ilab_pos
        Labels (False for none). Extra columns, as names, vectors or a table, with their headings, places
        and alignments (2 is right, 4 is left).
    order, rows, cluster
        "obs", "prec", "fit", "resid", "rstandard", "abs.resid", "abs.rstandard" or a variable to sort by; the row
        of each effect in that order; the groups to keep together. Without `order` and `rows`, these are the fit's
        clusters, unless `cluster=False`.
    transf, atransf, targs
        A function of the values, or of the numbers written only, and its further arguments.
    pch, psize, plim, efac, colout, col, border, lty, shade, colshade, fonts, cex, cex_lab, cex_axis
        Looks, as in metafor. `shade` is "zebra", "zebra2", "all", row numbers or a condition. cex=1 is 12 points.

    Examples
    --------
    >>> res = mf.rma([0.1, 0.5, 0.3], [0.04, 0.09, 0.01], slab=["Ames", "Bell", "Cole"])
    >>> ax = mf.forest(res, showweights=True)
    >>> [text.get_text() for text in ax.texts if text.get_position()[1] == 3]
    ['Ames', '18.37%', '0.10 [', '−0.29,', '0.49]']
    """
    from metaformula.plots.forest.sheet import Sheet

    scale = Scale(transf, atransf, targs, olim)
    studies, coverage = _read(x, level, vi=vi, sei=sei, ci_lb=ci_lb, ci_ub=ci_ub, data=data, subset=subset)
    fit, k = studies.fit, studies.k
    scale.check(studies.measure)
    if isinstance(x, Pooled) and x.transformed:
        refuse("a table that is already transformed", transf=transf, atransf=atransf)
    if isinstance(x, Pooled) and "order" in x and not (ilab is None or columns.by_label(ilab, x)):
        raise MetaformulaError("These rows are sorted, so ilab must name columns of the table, or be made from it.")
    if k > MOST_ROWS:
        raise MetaformulaError(f"A forest plot holds at most {MOST_ROWS:,} effects, not {k:,}. Try orchard().")
    predstyle = choose(predstyle, marks.PREDICTION_STYLES, "predstyle")
    addpred = addpred if addcred is None else addcred
    addpred = predstyle != "line" if addpred is False else addpred
    if fit is None:
        refuse("a forest plot without a model", addpred=addpred, mlab=mlab, border=border)
        colout, col = col if colout is None else colout, None

    groups = grouping(studies, cluster, automatic=order is None and rows is None)
    ranked = sequence(studies, order, groups)
    y = place(rows, ranked)
    values = [scale.drawn(studies.yi), *scale.interval(*studies.interval(coverage))]
    pooled = each = None
    if fit is not None and flag(addfit, "addfit"):
        pooled, each = fitted.for_forest(fit, coverage, addpred, mlab)
    model_values = [v for part in (pooled, each) if part is not None for v in part.drawn(scale)]

    xlim = None if xlim is None else limits(xlim, "xlim")
    reflines = optional(refline, "refline")
    alim, at = _axis(scale, extent(*values, *model_values), reflines, xlim, alim, at, whole(steps, "steps", 2, 50))
    places, tick_places = style.several(digits, [None, None], decimals, "digits")
    places = _enough_decimals(scale.shown(values)) if places is None else places
    caps, arrows, height = _expansions(efac)
    brackets = tuple(style.several(annosym, [" [", ", ", "]", MINUS], lambda s, _: str(s), "annosym"))
    settings = marks.Settings(scale, flag(annotate, "annotate"), places, coverage, height, brackets)
    lines = style.several(lty, ["solid", "dotted", "solid"], style.dashes, "lty")
    fill, line_colour = style.several(col, ["black" if each is None else "gray75", "gray35"], style.colour, "col")
    edge = fill if border is None else style.colour(border, "border")
    colours, shapes = studies.colours(colout, "black", "colout"), studies.symbols(pch, 15)
    rowsum = isinstance(showweights, str) and choose(showweights, ("diagonal", "rowsum"), "showweights")
    weights = studies.weights("rowsum" if rowsum == "rowsum" else "diagonal")
    sizes = studies.sizes(1 if psize is None and studies.refits else psize, plim, weights)
    weighted = bool(rowsum) or flag(showweights, "showweights")
    if studies.refits:
        refuse("a table of refits", showweights=weighted)
    first, labels, extras = columns.left_side(
        studies, slab, groups, ranked, named=cluster is not None or ilab_xpos is None
    )
    outcome = None if fit is None else fit.outcome_of_effects()
    if outcome is not None and ilab is None:
        extras.append(("Outcome", outcome.strings().tolist(), "left", None))
    extras += columns.extras(studies, ilab, ilab_lab, ilab_xpos, ilab_pos)
    headings = columns.headings(header, first, scale.heading(studies.measure), coverage)
    spans, band = shaded(shade, studies, y, groups), style.colour(colshade, "colshade")
    size = 9.0 if cex is None else style.R_POINTS * style.positive(cex, "cex")
    relative = [
        1.0 if given is None else style.R_POINTS * style.positive(given, name) / size
        for given, name in ((cex_lab, "cex_lab"), (cex_axis, "cex_axis"))
    ]
    top, fonts = number(top, "top", 0, 100), style.family(fonts)
    bottom, ceiling = (y.min() - 0.8, y.max() + top) if ylim is None else limits(ylim, "ylim")
    rule = max(ceiling - top + 1, y.max() + 0.6)
    if ceiling - bottom > 5 * MOST_ROWS:
        raise MetaformulaError(f"rows and ylim span {ceiling - bottom:g} rows; the limit is {5 * MOST_ROWS:,}.")

    sheet = Sheet(style.axes(ax), alim, xlim, (bottom, ceiling), size, fonts)
    sheet.owns_figure, sheet.settings, sheet.axis_sizes = ax is None, settings, (relative[0], relative[1])
    sheet.ticks = list(zip(at, scale.tick_labels(at, tick_places), strict=True))
    _frame(sheet, scale.title(studies.measure) if xlab is None else xlab, main)
    sheet.reach(y.min(), 0.5)
    sheet.reach(rule, 0.1)
    marks.bands(sheet, spans, band)
    for i in ranked:
        sheet.write(sheet.labels, y[i], labels[i])
        sheet.write(sheet.weights, y[i], f"{weights[i]:z.{min(places, 2)}f}%".replace("-", MINUS) * weighted)
        marks.annotate(sheet, settings, y[i], [v[i] for v in values])
    columns.write(sheet, extras, y, rule + 1 if headings or ilab_lab is not None else None)
    if headings:
        sheet.reach(rule + 1, 0.6 * max(heading.count("\n") + 1 for heading in headings))
        sheet.write(sheet.labels, rule + 1, headings[0], weight="bold")
        sheet.write(sheet.weights, rule + 1, "Weight" * weighted, weight="bold")
        sheet.write(sheet.heading, rule + 1, headings[1] * settings.annotate, weight="bold")

    marks.intervals(sheet, y, values[1], values[2], colours, lines[0], (caps, arrows))
    on = (values[0] >= alim[0]) & (values[0] <= alim[1])
    marks.symbols(sheet, values[0][on], y[on], 0.55 * sizes[on], shapes[on], colours[on], "estimates")
    if each is not None:
        marks.diamonds(sheet, y, each.drawn(scale), 0.36 * height, "fitted", fc=[fill], ec=[edge], zorder=2)
    rules = [rule]
    if pooled is not None:
        rules.append(min(0.0, y.min() - 1))
        below = rules[1] - 1 - np.arange(pooled.estimate.size)
        marks.summaries(sheet, settings, pooled, below, [fill], [edge], (line_colour, lines[1]), predstyle)
        sheet.write(sheet.weights, below[0], "100%" * (weighted and below.size == 1))
    for row in rules:
        sheet.ax.axhline(row, color="black", linewidth=0.8, linestyle=lines[2], gid="rule")
    for position in reflines:
        if alim[0] <= position <= alim[1]:
            look: dict[str, Any] = {"color": "0.3", "linewidth": 0.8, "linestyle": ":", "gid": "refline", "zorder": 1}
            sheet.ax.plot([position] * 2, [rule - 10 * MOST_ROWS, rule], scalex=False, scaley=False, **look)
    sheet.update_layout()
    if sheet.font_size < min(4.0, size):
        warn(f"The text had to shrink to {sheet.font_size:.1f} points. Give larger Axes, or leave out ax=.")
    return sheet.ax


def _read(x: Any, level: Any, **vectors: Any) -> tuple[Studies, float]:
    if is_fit(x):
        studies = of_fit(x, "forest", **vectors)
        assert studies.fit is not None
        return studies, studies.fit.confidence if level is None else confidence(level)
    if isinstance(x, Pooled):
        refuse("a table of refits", **vectors)
        return of_refits(x, level), x.confidence
    coverage = confidence(95 if level is None else level)
    return of_vectors(x, coverage=coverage, **vectors), coverage


def _axis(
    scale: Scale, span: tuple[float, float], reflines: Any, xlim: Any, alim: Any, at: Any, steps: int
) -> tuple[tuple[float, float], Array]:
    """The ends of the axis, and its ticks."""
    at = None if at is None else np.unique(positions(at, "at"))
    if alim is not None:
        low, high = limits(alim, "alim")
        even = np.linspace(low, high, steps)
        if at is None and (steps != 5 or (scale.atransf is None and np.allclose(even, even.round(2), 0, 1e-12))):
            at = even
    elif at is not None:
        low, high = extent(at) if at.size > 1 else extent(at, span)
    else:
        # A reference line far from all the data would squeeze them into a corner.
        reach = span[1] - span[0]
        near = [r for r in reflines if span[0] - reach <= r <= span[1] + reach and scale.transf is None]
        span = extent(span, near)
        at = scale.ticks(*span, steps)
        low, high = extent(at, span)
        # Nor is a tick worth a long empty stretch of axis.
        low = low if span[0] - low < reach / 8 or at.size < 5 else span[0] - reach / 50
        high = high if high - span[1] < reach / 8 or at.size < 5 else span[1] + reach / 50
        if xlim is not None and xlim[0] < high and low < xlim[1] and (xlim[0] > low or xlim[1] < high):
            low, high, at = max(low, xlim[0]), min(high, xlim[1]), None
    at = scale.ticks(low, high, steps, inside=True) if at is None else at
    slack = 1e-9 * (high - low)
    return (low, high), at[(at >= low - slack) & (at <= high + slack)]


def _enough_decimals(values: Array) -> int:
    """Two, or more where a typical interval would be too short to show in two."""
    lengths = np.abs(values[2] - values[1])
    lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
    return int(np.clip(np.ceil(-np.log10(np.median(lengths) / 5)), 2, 15)) if lengths.size else 2


def _expansions(efac: Any) -> tuple[float, float, float]:
    """For caps, arrows and diamonds."""
    given = positions(efac, "efac")
    if given.size > 3 or (given < 0).any():
        raise MetaformulaError("efac must be one to three numbers, none negative.")
    return given[0], given[given.size // 3], given[-1]


def _frame(sheet: Sheet, xlab: Any, main: Any) -> None:
    ax = style.finish(sheet.ax, xlab, "", main)
    ax.spines["left"].set_visible(False)
    ax.spines["bottom"].set_bounds(*sheet.alim)
    ax.set_yticks([])
    ax.set_autoscale_on(False)
    ax.grid(False)
    ax.minorticks_off()
    if sheet.family is not None:
        ax.xaxis.label.set_fontfamily(sheet.family)
        ax.tick_params("x", labelfontfamily=sheet.family)
