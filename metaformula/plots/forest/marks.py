"""What goes into a row of a forest plot: an interval, a diamond, their numbers, or a band behind them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from metaformula.arguments import choose
from metaformula.arrays import Array
from metaformula.plots import style
from metaformula.plots.scales import MINUS, Scale, number_text
from metaformula.plots.summaries import Summaries

if TYPE_CHECKING:
    from metaformula.plots.forest.sheet import Sheet

PREDICTION_STYLES = ("line", "bar", "polygon")


@dataclass(frozen=True)
class Settings:
    """What polygons added later take over from the plot."""

    scale: Scale
    annotate: bool
    digits: int
    confidence: float
    efac: float
    annosym: tuple[str, ...]


def annotate(sheet: Sheet, settings: Settings, row: float, values: Any, **font: Any) -> None:
    """Write an estimate, or NaN for none, and its interval. They are given as places on the axis."""
    if not settings.annotate:
        return
    estimate, *bounds = settings.scale.shown(values)
    opening, between, closing, minus = settings.annosym
    texts = [number_text(x, settings.digits).replace(MINUS, minus) for x in (estimate, *sorted(bounds))]
    pieces = [("" if np.isnan(estimate) else texts[0]) + opening, texts[1] + between.rstrip(), texts[2] + closing]
    for column, piece in zip(sheet.numbers, pieces, strict=True):
        sheet.write(column, row, piece.strip(), **font)


def segments(sheet: Sheet, x0: Any, y0: Any, x1: Any, y1: Any, gid: str, **line: Any) -> None:
    from matplotlib.collections import LineCollection

    ends = np.stack(np.broadcast_arrays(x0, y0, x1, y1), -1).reshape(-1, 2, 2)
    line = {"linewidths": 0.8, "zorder": 3, "clip_on": False, "in_layout": False} | line
    sheet.ax.add_collection(LineCollection(list(ends), gid=gid, **line), autolim=False)


def symbols(sheet: Sheet, x: Array, rows: Array, widths: Any, pch: Any, col: Array, gid: str) -> None:
    """Symbols whose widths are in ems."""
    drawn = style.points(sheet.ax, x, rows, 1.0, pch, col, np.ones_like(col), gid)
    drawn.set(clip_on=False, in_layout=False, linewidth=0.5)
    sheet.symbols.append((drawn, np.broadcast_to(widths, x.shape)))


def intervals(
    sheet: Sheet, rows: Array, lower: Array, upper: Array, col: Any, lty: Any, efac: Any, gid: str = "intervals"
) -> None:
    """Lines that end in a cap, or in an arrow where they leave the axis. `efac` scales the caps and the arrows."""
    low, high = sheet.alim
    slack = 1e-9 * (high - low)
    col = np.broadcast_to(col, (rows.size, 4))
    if lty == "none":
        return
    segments(sheet, np.clip(lower, low, high), rows, np.clip(upper, low, high), rows, gid, colors=col, linestyles=lty)
    for bound in (lower, upper):
        on = (bound >= low - slack) & (bound <= high + slack)
        cap = 0.14 * efac[0]
        segments(sheet, bound[on], rows[on] - cap, bound[on], rows[on] + cap, "caps", colors=col[on])
    for off, end, marker in ((lower < low - slack, low, "<"), (upper > high + slack, high, ">")):
        if count := int(off.sum()):
            symbols(sheet, np.full(count, end), rows[off], 0.45 * efac[1], [marker] * count, col[off], "arrows")


def diamonds(sheet: Sheet, rows: Array, values: Any, height: float, gid: str, **look: Any) -> None:
    """Diamonds over the intervals, cut off where they leave the axis."""
    from matplotlib.collections import PolyCollection

    outlines = []
    for row, estimate, lower, upper in zip(rows, *values, strict=True):
        corners = np.nan_to_num([lower, estimate, upper], nan=estimate, posinf=1e300, neginf=-1e300)
        x = np.clip(corners, *sheet.alim)
        half = np.where(x == corners, [0, height, 0], np.interp(x, corners, [0, height, 0]))
        outlines.append(np.column_stack([np.r_[x, x[::-1]], np.r_[row + half, row - half[::-1]]]))
    look = {"linewidths": 0.7, "zorder": 3.5, "clip_on": False, "in_layout": False} | look
    sheet.ax.add_collection(PolyCollection(outlines, gid=gid, **look), autolim=False)


def bands(sheet: Sheet, spans: list[tuple[float, float]], colour: Any) -> None:
    """Shading across the whole plot, from each first row to each last."""
    from matplotlib.collections import PolyCollection

    boxes = [[(0, a - 0.5), (1, a - 0.5), (1, b + 0.5), (0, b + 0.5)] for a, b in spans]
    look: dict[str, Any] = {"facecolors": [colour], "linewidths": 0, "zorder": 0.5, "gid": "shade"}
    sheet.ax.add_collection(PolyCollection(boxes, transform=sheet.ax.get_yaxis_transform(), **look), autolim=False)


def summaries(
    sheet: Sheet,
    settings: Settings,
    shown: Summaries,
    rows: Array,
    col: Any,
    border: Any,
    line: tuple[Any, Any],
    predstyle: str,
    **font: Any,
) -> None:
    """Labelled diamonds. `line` is the colour and type of their prediction intervals."""
    values, height = shown.drawn(settings.scale), 0.36 * settings.efac
    predstyle = choose(predstyle, PREDICTION_STYLES, "predstyle")
    if shown.prediction and predstyle == "line":
        intervals(sheet, rows, values[3], values[4], *line, (1.3, 1), "prediction")
    elif shown.prediction:
        if predstyle == "bar":
            ends = np.clip(values[3:], *sheet.alim)
            segments(sheet, ends[0], rows - 1, ends[1], rows - 1, "bar", colors=[line[0]], linewidths=3)
            intervals(sheet, rows - 1, values[3], values[4], line[0], "-", (0, 1.5), "prediction")
        else:
            diamonds(sheet, rows - 1, [values[0], *values[3:]], height, "prediction", fc=[line[0]], ec=border)
        for row, lower, upper in zip(rows - 1, *values[3:], strict=True):
            sheet.reach(row)
            sheet.write(sheet.captions, row, "Prediction Interval", **font)
            annotate(sheet, settings, row, [np.nan, lower, upper], **font)
    diamonds(sheet, rows, values[:3], height, "summary", facecolors=col, edgecolors=border)
    for row, label, *numbers in zip(rows, shown.labels, *values[:3], strict=True):
        sheet.reach(row, max(0.8, height + 0.2, 0.6 * (label.count("\n") + 1)))
        sheet.write(sheet.captions, row, label, **font)
        annotate(sheet, settings, row, numbers, **font)
