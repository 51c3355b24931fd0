"""Orchard plots (Nakagawa et al., 2021)."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from metaformula.arguments import flag, number, public
from metaformula.arrays import Array
from metaformula.errors import MetaformulaError, listing, suggestion
from metaformula.formula import Factor, Frame
from metaformula.hints import ColourLike, Column, Limits, Many, Numbers, Transform, TransformArguments
from metaformula.models.answers import Targets
from metaformula.models.fit import Fit, as_fit, coverage
from metaformula.plots import fitted, style
from metaformula.plots.scales import Scale, decimals, extent, limits, optional, round_ticks
from metaformula.plots.studies import of_fit
from metaformula.plots.summaries import Summaries
from metaformula.prediction.predict import predict, true_effect_spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LEVELS = 60
_AREA = 260  # of the most precise effect, in square points


@public
def orchard(
    object: Fit,
    mod: str | None = None,
    group: Column | None = None,
    *,
    xlab: str | None = None,
    level: float | None = None,
    pi: bool | None = None,
    k: bool = True,
    g: bool = True,
    transf: Transform | None = None,
    atransf: Transform | None = None,
    targs: TransformArguments | None = None,
    xlim: Limits | None = None,
    at: Numbers | None = None,
    digits: int | None = None,
    refline: Numbers | None = 0,
    col: Many[ColourLike] | Column | None = None,
    alpha: float = 0.5,
    legend: bool = True,
    main: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each level's effects, its mean, confidence interval and prediction interval, and return the Axes.

    A level's mean is the model's prediction at that level, averaged over the other moderators as they are in the data.
    A point's area is proportional to its precision, 1 / SE.

    Parameters
    ----------
    object, mod
        A fit, and a categorical variable of its formula, which can be left out if there is only one.
        A model without moderators gives one row.
    group, k, g
        The clusters, if not the fit's; whether to write each level's number of effects, and of clusters.
    level, pi
        The confidence level; whether to draw prediction intervals. By default they are drawn if the model has them.
    col, alpha, legend
        One colour, or one for each level; the points' opacity; whether to explain the sizes and lines.
    xlab, main, transf, atransf, targs, xlim, at, digits, refline
        The axis, as in `forest`.

    Examples
    --------
    >>> res = mf.rma_mv("yi ~ deltype | study/esid", "vi", data=mf.load_data("assink2016"))
    >>> ax = mf.orchard(res, "deltype")
    >>> [label.get_text() for label in ax.get_yticklabels()], ax.texts[0].get_text()
    (['covert', 'general', 'overt'], 'k = 9 (1)')
    """
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    fit, studies, scale = as_fit(object, "orchard"), of_fit(object, "orchard"), Scale(transf, atransf, targs)
    scale.check(studies.measure)
    confidence = coverage(fit, level)
    wanted = true_effect_spread(fit, Targets(fit.X, fitted=True)) is not None if pi is None else flag(pi, "pi")
    levels, means = _means(fit, mod, confidence, wanted)
    n, values, yi = levels.nlevels, means.drawn(scale), scale.drawn(studies.yi)
    clusters = fit.own_clusters("group") if group is None else fit.source.factor(group, "group")
    col = [col] * n if col is not None and style.read_colour(col) else col
    colours = style.several(col, np.resize(style.PALETTE, n).tolist(), style.colour, "col")
    reflines = optional(refline, "refline")
    alpha, places = number(alpha, "alpha", 0, 1), decimals(digits)
    k, g, legend = flag(k, "k"), flag(g, "g"), flag(legend, "legend")
    ticks = optional(at, "at")
    span = extent(yi, *values, ticks, reflines if scale.transf is None else [], margin=0.05)
    xlim = span if xlim is None else limits(xlim, "xlim", ordered=False)
    se = np.sqrt(studies.vi)
    precision = 1 / np.maximum(se, se[se > 0].min() if se.any() else 1)
    area = _AREA * min(1, np.sqrt(60 / np.bincount(levels.codes).max())) / precision.max()
    names = [textwrap.fill(label, 24) for label in levels.labels]

    pitch = max(0.95 if n <= 6 else 0.6, 0.19 * max(name.count("\n") + 1 for name in names))
    ax = style.axes(ax, (7.0, 1.5 + pitch * max(n, 1.6)))
    rows = np.arange(n, 0, -1)
    for code, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        own = np.flatnonzero(levels.codes == code)
        own = own[np.lexsort((yi[own], -precision[own]))]  # small points go on top
        look: dict[str, Any] = {"color": colour, "alpha": alpha, "linewidths": 0.6, "gid": "estimates", "zorder": 2}
        ax.scatter(yi[own], row + _spread(yi[own]), area * precision[own], **look)
        if k:
            count = f" ({np.unique(clusters.codes[own]).size})" if g and clusters is not None else ""
            place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "va": "center"}
            ax.annotate(f"k = {own.size}{count}", (1, row), (4, 0), fontsize="small", **place)  # type: ignore[arg-type]
    entries: list[tuple[Any, str]] = []
    for bounds, kind, width in ((values[1:3], "CI", 3.5), (values[3:], "PI", 1.0)):
        if bounds:
            ends = np.stack([bounds[0], rows, bounds[1], rows], -1).reshape(n, 2, 2)
            ax.add_collection(LineCollection(list(ends), colors="black", linewidths=width, zorder=3, gid=kind))
            key = Line2D([], [], color="black", linewidth=width, solid_capstyle="butt")
            entries.append((key, f"{style.percent(confidence)} {kind}"))
    ax.scatter(values[0], rows, 60, facecolors=colours, edgecolors="black", linewidths=1.2, zorder=4, gid="means")
    for position in reflines:
        ax.plot([position] * 2, [0.45, n + 0.55], color="0.4", linewidth=0.8, linestyle="--", zorder=1, gid="refline")
    style.finish(ax, scale.title(studies.measure) if xlab is None else xlab, "", main)
    scale.mark(ax.xaxis, xlim, at, places)
    ax.set_yticks(rows, names, **style.PLAIN)
    ax.tick_params("y", length=0)
    ax.set(xlim=xlim, ylim=(0.45, n + 0.55))
    if legend:
        shown = round_ticks(0, precision.max(), 4)[1:-1][::2]
        for i, (value, text) in enumerate(zip(shown, Scale().tick_labels(shown), strict=True)):
            key = Line2D([], [], ls="", marker="o", ms=np.sqrt(area * value), color="0.5", alpha=alpha)
            entries.append((key, "1/SE = " * (i == 0) + text))
        _legend_on_top(ax, entries)
    style.pull_in(ax)
    return ax


def _legend_on_top(ax: Axes, entries: list[tuple[Any, str]]) -> None:
    """In as few lines as fit, with the rows moved down to make room."""
    options = {"frameon": False, "borderaxespad": 0, "columnspacing": 1.2, "handletextpad": 0.5, "labelspacing": 0.9}
    for ncols in range(len(entries), 0, -1):
        box = style.add_legend(ax, entries, "upper center", ncols=ncols, **options).get_window_extent()
        if box.width <= ax.bbox.width:
            break
    low, high = ax.get_ylim()
    ax.spines["left"].set_bounds(low, high)
    ax.set_ylim(low, low + (high - low) / max(1 - box.height / ax.bbox.height, 0.5))


def _means(fit: Fit, mod: Any, confidence: float, pi: bool) -> tuple[Factor, Summaries]:
    if np.ndim(mod) == 0 and mod in (None, "1", 1) and fit.int_only:
        table = predict(fit, level=100 * confidence)
        table = table if len(table) == 1 else table.iloc[:1][["pred", "ci_lb", "ci_ub"]]
        return Factor(np.zeros(fit.k, int), np.array(["Overall"], object)), fitted.of_predictions(table, pi)
    variables, design, frame = fitted.variables(fit), fit.source.design, Frame(fit.source.data)
    if design is None or frame.data is None or not variables:
        raise MetaformulaError("orchard() by level needs the moderator in the model's formula, as in 'yi ~ 0 + type'.")
    factors = fitted.factor_variables(fit)
    if mod is None:
        if len(choices := factors or variables) != 1 or not factors:
            hint = "" if factors else " For a continuous moderator use regplot()."
            raise MetaformulaError(f"Choose the moderator with mod=: {listing(choices)}.{hint}")
        mod = choices[0]
    position = frame.find(re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", str(mod)))
    if position is None or (name := str(frame.data.columns[position])) not in variables:
        raise MetaformulaError(f"mod='{mod}' is not a moderator of this model. {suggestion(mod, variables)}")
    levels = fit.source.factor(name, "mod")
    if levels.nlevels > MOST_LEVELS:
        raise MetaformulaError(f"'{name}' has {levels.nlevels} levels; the limit is {MOST_LEVELS}. Try regplot().")
    examples = frame.data.iloc[:, position].array[fit.not_na][np.unique(levels.codes, return_index=True)[1]]
    X, variances = fitted.marginal(fit, name, examples)
    return levels, fitted.at_rows(fit, X, confidence, pi, variances)


def _spread(x: Array) -> Array:
    """Offsets that fill a violin's outline evenly, without random numbers."""
    known = np.isfinite(x)
    if known.sum() < 2:
        return np.zeros(x.size)
    low, high = extent(x)
    bins = np.where(known, (x - low) / (high - low) * 63, 0).astype(int)
    kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(64), np.arange(64)) / 4) ** 2)
    density = (kernel @ np.bincount(bins, minlength=64))[bins]
    rank = np.argsort(np.argsort(x, kind="stable"))
    golden = (0.5 + rank * (np.sqrt(5) - 1) / 2) % 1
    return 0.72 * (golden - 0.5) * np.sqrt(density / density.max())
