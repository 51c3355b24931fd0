"""What a user can see of a result, in a form that `==` compares."""

import dataclasses
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import Collection
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

import metaformula as mf

DECIMALS = 9  # so that rounding error is no change
DEPTH = 6
# These hold the arguments as they were given, whether or not anything reads them.
RECORDS = {"call", "control", "source"}
# To be repeated is all that these are for.
LABELS = {"slab", "measure"}
LOOKS = {
    Text: "text position color fontsize fontfamily fontweight fontstyle rotation ha va",
    Line2D: "xydata color linewidth linestyle marker markersize markerfacecolor alpha",
    Collection: "offsets paths sizes facecolor edgecolor linewidth linestyle array",
    Patch: "verts facecolor edgecolor linewidth linestyle",
    Legend: "texts title",
    Axes: "xlim ylim xscale yscale facecolor",
}


def of_artist(artist):
    names = next((names for kind, names in LOOKS.items() if isinstance(artist, kind)), "").split()
    looks = [artist.get_visible(), *(getattr(artist, f"get_{name}", list)() for name in names)]
    if isinstance(artist, Axis):
        ticks, first = artist.get_majorticklocs(), artist.majorTicks[0]
        labels = artist.get_major_formatter().format_ticks(ticks)
        looks += [ticks, labels, artist.label, artist.get_tick_params(), first.label1, first.gridline]
    if isinstance(artist, Legend):
        looks.append(artist._loc)
    if isinstance(artist, Axes):
        looks += [artist.get_position(original=True).bounds, artist.get_children()]
    return [*looks, getattr(artist, "xyann", None)]


def of_file(path):
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return archive.read("word/document.xml")


def fingerprint(value, depth=0):
    if value is None or isinstance(value, str | bytes | int):
        return value
    if isinstance(value, float | np.number):
        return repr(round(float(value), DECIMALS))
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return value.shape, np.nan_to_num(np.asarray(value).round(DECIMALS) + 0.0, nan=np.pi).tobytes()
    if isinstance(value, np.ndarray):
        return fingerprint(value.tolist(), depth)
    if isinstance(value, pd.DataFrame | pd.Series):
        return [value.attrs, *(fingerprint(np.asarray(part), depth) for part in (value, *value.axes))]
    if isinstance(value, Mapping):
        return [(key, fingerprint(item, depth)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [fingerprint(item, depth) for item in value]
    if isinstance(value, Path):
        return value.name, of_file(value)
    if hasattr(value, "get_visible"):
        return fingerprint(of_artist(value), depth)
    if hasattr(value, "vertices"):
        return fingerprint(value.vertices)
    if hasattr(value, "__array__"):
        return fingerprint(np.asarray(value), depth)
    if dataclasses.is_dataclass(value) and depth < DEPTH:
        names = [field.name for field in dataclasses.fields(value) if field.name not in RECORDS]
        return [fingerprint(getattr(value, name), depth + 1) for name in names]
    return type(value).__name__


def is_own(result):
    return type(result).__module__.startswith("metaformula")


def at_first_sight(result):
    """The printout of one of the package's results, and the whole of anything else."""
    first = result.flat[0] if isinstance(result, np.ndarray) and result.size else result
    if isinstance(first, Axes):
        figure = first.figure
        return fingerprint([figure.get_label(), figure.get_size_inches(), figure.axes, figure.texts, figure.legends])
    if is_own(result):
        is_plain = isinstance(result, pd.DataFrame | pd.Series | str) or hasattr(result, "__array__")
        return repr(result), fingerprint(result) if is_plain else None
    return fingerprint(result)


def fields(result, argument):
    """The public fields, but for one that only repeats the argument."""
    if not is_own(result) or isinstance(result, pd.DataFrame | pd.Series):
        return None
    found = {}
    for name in set(dir(result)) - RECORDS - ({argument} - LABELS):
        try:
            if not name.startswith("_") and not callable(value := getattr(result, name)):
                found[name] = fingerprint(value)
        except (AttributeError, mf.MetaformulaError):
            continue  # this kind of result lacks it
    return found
