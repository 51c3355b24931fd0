"""Labels, transformations and containers that the diagnostics share."""

from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from metaformula.arrays import Array
from metaformula.display import Grid, Printable, Report, Table, fixed
from metaformula.display.table import named_report
from metaformula.effects.transformation import Transformation
from metaformula.errors import suggestion
from metaformula.formula import Factor
from metaformula.formula.values import Nested
from metaformula.models.fit import Fit

T = TypeVar("T", bound=Table)


def effect_labels(fit: Fit) -> pd.Index:
    """The fit's `slab`, or else the data's row labels."""
    return fit.source.labels if fit.source.slab is None else pd.Index(fit.slab)


def level_labels(factor: Factor) -> pd.Index:
    """The levels, as whole numbers where they are such."""
    levels = factor.levels
    if not isinstance(factor, Nested) and levels.dtype.kind in "iuf":
        return pd.Index(
            levels.astype(np.int64) if (np.abs(levels) < 2**53).all() and not (levels % 1).any() else levels
        )
    return pd.Index(factor.labels)


def _layout(table: pd.DataFrame, digits: int, hidden: tuple[str, ...], dotted: bool) -> Report:
    columns = [
        (
            str(name).replace("_", ".") if dotted else str(name),
            [fixed(x, digits) if isinstance(x, float) else str(x) for x in column],
        )
        for name, column in table.items()
        if name not in hidden
    ]
    return [Grid(columns, [str(label) for label in table.index])]


def printed(table: T, digits: int, *notes: str, hidden: tuple[str, ...] = (), dotted: bool = True) -> T:
    """Print with row labels, and with R's dots in the headings."""
    return table.printed_as(partial(_layout, digits=digits, hidden=hidden, dotted=dotted), *notes)


def transformed(columns: dict[str, Array], names: tuple[str, str, str], shown: Transformation) -> dict[str, Array]:
    """With an estimate and its two bounds transformed, which leaves no standard error."""
    if not shown:
        return columns
    estimate, low, high = (columns[name] for name in names)
    changed = dict(zip(names, (shown(estimate), *shown.limits(low, high)), strict=True))
    return columns | changed | {"se": np.full(estimate.size, np.nan)}


class Tables(Printable, dict[str, Table]):
    """R's named list of tables: a dict whose entries are also attributes."""

    def __getattr__(self, name: str) -> Table:
        if name not in self:
            raise AttributeError(f"There is no table '{name}'. {suggestion(name, self)}")
        return self[name]

    def _report(self) -> Report:
        return named_report(self)
