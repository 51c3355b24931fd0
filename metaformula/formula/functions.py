"""The operators and functions that a formula may use. Nothing else can be reached from one."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from metaformula.arrays import Array
from metaformula.errors import DataError, FormulaError, listing, suggestion, warn
from metaformula.formula.values import (
    Columns,
    Dates,
    Factor,
    Logical,
    Value,
    collation_key,
    missing,
    read_number,
    select,
)

_MOST_COMBINATIONS = 100_000  # of an interaction that keeps its unused levels
_PRINTED_DIGITS = 15


def numeric(x: Value) -> Array:
    """The numbers in a value; text is refused."""
    if isinstance(x, Factor):
        words = [label for label in x.labels if np.isnan(read_number(label))] or x.labels
        raise FormulaError(f"it needs numbers, but found text or a factor ({listing(words, 3)})")
    if isinstance(x, Columns):
        raise FormulaError("it needs one column, but found several")
    return x.values if isinstance(x, Logical | Dates) else x


def scalar(x: Value | float) -> float:
    """A setting such as a degree, or TRUE."""
    values = np.array([x]) if isinstance(x, float | int) else numeric(x)
    if values.size != 1 or not np.isfinite(values[0]):
        raise FormulaError("a setting must be one number, TRUE or FALSE")
    return float(values[0])


def as_factor(x: Value) -> Factor:
    if isinstance(x, Logical):
        return Factor(np.nan_to_num(x.values, nan=-1).astype(int), np.array([False, True]))
    if isinstance(x, Dates):
        return x.factor()
    return replace(x, text=False) if isinstance(x, Factor) else Factor.from_numbers(numeric(x))


def conformed(x: Value, fitted: Value) -> Value:
    """A column of new data as the kind of value that it was in the fitted data."""
    if isinstance(fitted, Dates):
        return _as_dates(x, fitted)
    if isinstance(fitted, Factor) and fitted.text:
        return Factor.from_strings(_strings(x))
    if isinstance(fitted, Factor):
        new = as_factor(x).used()
        labels = list(dict.fromkeys([*fitted.labels, *new.labels]))
        return _recoded(new, labels, fitted.ordered)
    if isinstance(x, Factor):
        truths = {"TRUE": 1.0, "FALSE": 0.0} if isinstance(fitted, Logical) else {}
        values = np.array([*(truths.get(label, read_number(label)) for label in x.labels), np.nan])[x.codes]
        x = values if np.array_equal(np.isnan(values), missing(x)) else x
    if isinstance(fitted, Logical) and isinstance(x, np.ndarray) and np.isin(x[~np.isnan(x)], (0, 1)).all():
        return Logical(x)
    return x


def _recoded(x: Factor, labels: list[str], ordered: bool) -> Factor:
    """With these levels; a row with any other is missing."""
    place = {label: i for i, label in enumerate(labels)}
    recode = np.array([*(place.get(label, -1) for label in x.labels), -1])
    return Factor(recode[x.codes], np.array(labels, dtype=object), ordered)


def _as_dates(x: Value, model: Dates) -> Value:
    if isinstance(x, Factor):
        return model.read(x)
    return x.like(model) if isinstance(x, Dates) else x


def _on_one_calendar(x: Value, y: Value) -> tuple[Value, Value]:
    """Beside a date, text is a date too."""
    model = next((side for side in (x, y) if isinstance(side, Dates)), None)
    return (x, y) if model is None else (_as_dates(x, model), _as_dates(y, model))


def _strings(x: Value) -> Array:
    return as_factor(x).strings()


def _logical(truth: Array, unknown: Array) -> Logical:
    return Logical(np.where(unknown, np.nan, truth))


def _arithmetic(operation: Callable[..., Array]) -> Callable[..., Value]:
    return lambda x, y: operation(numeric(x), numeric(y))


def _shift(operation: Callable[..., Array]) -> Callable[..., Value]:
    """A sum or a difference. A date moved by a number is a date, and two dates differ by a number of days."""

    def shift(x: Value, y: Value | None = None) -> Value:
        if y is None:
            return operation(0, numeric(x))
        if isinstance(x, Dates) and isinstance(y, Dates):
            days = Dates(np.empty(0))
            return operation(x.like(days).values, y.like(days).values)
        result = operation(numeric(x), numeric(y))
        dates = x if isinstance(x, Dates) else y
        return replace(dates, values=result) if isinstance(dates, Dates) else result

    return shift


def _elementwise(operation: Callable[..., Array]) -> Callable[..., Value]:
    return lambda x: operation(numeric(x))


def _check_levels(x: Value, wanted: Value) -> None:
    """A comparison with a misspelt level is legal, and silently never true."""
    if isinstance(x, Factor) and isinstance(wanted, Factor) and wanted.name == "constant" and len(x) > len(wanted):
        for label in set(wanted.labels).difference(x.used().labels):
            warn(f"No row of {x.name or 'the column'} is '{label}'. {suggestion(label, x.labels)}")


def _equal(x: Value, y: Value) -> Logical:
    x, y = _on_one_calendar(x, y)
    if isinstance(x, Factor) or isinstance(y, Factor):
        _check_levels(x, y)
        return _logical(_strings(x) == _strings(y), missing(x) | missing(y))
    return _logical(numeric(x) == numeric(y), missing(x) | missing(y))


def _ordering(operation: Callable[..., Array]) -> Callable[..., Value]:
    def compare(x: Value, y: Value) -> Logical:
        x, y = _on_one_calendar(x, y)
        scale = next((v for v in (x, y) if isinstance(v, Factor) and v.ordered), None)
        if isinstance(x, Factor) and isinstance(y, Factor) and x.text and y.text:
            scale = Factor(np.empty(0, int), np.array(sorted({*x.labels, *y.labels}, key=collation_key), dtype=object))
        if scale is not None:
            place = {label: i for i, label in enumerate(scale.labels)}
            if unknown := {*_strings(x), *_strings(y)} - {*place, None}:
                raise FormulaError(f"{listing(sorted(unknown))} is not a level of the ordered factor")
            x, y = (np.array([place.get(s, np.nan) for s in _strings(v)], float) for v in (x, y))
        return _logical(operation(numeric(x), numeric(y)), missing(x) | missing(y))

    return compare


def _not(x: Value) -> Logical:
    return _logical(numeric(x) == 0, missing(x))


def _and(x: Value, y: Value) -> Logical:
    false = (numeric(x) == 0) | (numeric(y) == 0)
    return _logical(~false, ~false & (missing(x) | missing(y)))


def _or(x: Value, y: Value) -> Logical:
    return _not(_and(_not(x), _not(y)))


def _is_in(x: Value, table: Value) -> Logical:
    x, table = _on_one_calendar(x, table)
    if not isinstance(x, Factor) and not isinstance(table, Factor):
        found = np.isin(numeric(x), numeric(table)) | (missing(x) & missing(table).any())
        return Logical(found.astype(float))
    _check_levels(x, table)
    own, wanted = as_factor(x), set(_strings(table))
    return Logical(np.array([label in wanted for label in (*own.labels, None)], float)[own.codes])


def _sequence(start: Value, stop: Value) -> Array:
    a, b = scalar(start), scalar(stop)
    if abs(b - a) > 1e7:
        raise FormulaError("the sequence is longer than ten million")
    return a + np.sign(b - a) * np.arange(int(abs(b - a)) + 1)


def _concatenate(*parts: Value) -> Value:
    if any(isinstance(part, Factor) for part in parts):
        return replace(Factor.from_strings(np.concatenate([_strings(part) for part in parts])), name="constant")
    joined = np.concatenate([np.empty(0), *map(numeric, parts)])
    return Logical(joined) if all(isinstance(part, Logical) for part in parts) else joined


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    if isinstance(yes, Factor) or isinstance(no, Factor):
        chosen = np.where(numeric(test) != 0, _strings(yes), _strings(no))
        chosen[np.broadcast_to(missing(test), chosen.shape)] = None
        return Factor.from_strings(chosen)
    chosen = np.where(missing(test), np.nan, np.where(numeric(test) != 0, numeric(yes), numeric(no)))
    return Logical(chosen) if isinstance(yes, Logical) and isinstance(no, Logical) else chosen


def _factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    ordered: Value | None = None,
    *,
    memory: dict[str, Any],
) -> Factor:
    result = as_factor(x)
    if levels is not None:
        wanted = list(_strings(levels))
        if len(set(wanted)) < len(wanted) or None in wanted:
            raise FormulaError("its levels must be distinct and not NA")
        result = _recoded(result, wanted, result.ordered)
    elif "levels" in memory:
        fitted = memory["levels"].labels
        if unseen := sorted(set(result.used().labels).difference(fitted)):
            raise DataError(f"The fitted data have no level {listing(unseen)}; they have {listing(fitted)}.")
        result = _recoded(result, fitted, result.ordered)
    else:
        result = result.used()
        memory["levels"] = select(result, np.empty(0, int))
    if labels is not None:
        if len(labels) != result.nlevels:
            raise FormulaError(f"it has {result.nlevels} levels but {len(labels)} labels")
        names = list(dict.fromkeys(_strings(labels)))
        recode = np.array([*(names.index(label) for label in _strings(labels)), -1])
        result = replace(result, codes=recode[result.codes], levels=np.array(names, dtype=object))
    return result if ordered is None else replace(result, ordered=bool(scalar(ordered)))


def _ordered(x: Value, levels: Value | None = None, labels: Value | None = None, *, memory: dict[str, Any]) -> Factor:
    return replace(_factor(x, levels, labels, memory=memory), ordered=True)


def _to_factor(x: Value) -> Factor:
    """R's as.factor: only a factor keeps levels that no row has."""
    is_factor = isinstance(x, Factor) and not x.text
    return as_factor(x) if is_factor else as_factor(x).used()


def _relevel(x: Value, ref: Value, *, memory: dict[str, Any]) -> Factor:
    result = _to_factor(x)
    if memory:  # new data are matched to the fitted levels by their labels
        return result
    if result.ordered or len(ref) != 1:
        raise FormulaError("it takes an unordered factor and one reference level")
    if isinstance(ref, Factor):
        if ref.labels[0] not in result.labels:
            raise FormulaError(f"'{ref.labels[0]}' is not a level. {suggestion(ref.labels[0], result.labels)}")
        first = result.labels.index(ref.labels[0])
    elif (first := int(scalar(ref)) - 1) not in range(result.nlevels):
        raise FormulaError(f"a number as ref is a position from 1 to {result.nlevels}; put a level's name in quotes")
    memory["done"] = True
    return result.reorder(np.array([first, *(i for i in range(result.nlevels) if i != first)]))


def _interaction(*parts: Value, sep: Value | None = None, drop: Value | None = None) -> Factor:
    """The first factor varies fastest. Unused combinations never get a column, whatever `drop` says."""
    factors = [_to_factor(part) for part in reversed(parts)]
    codes = np.column_stack(np.broadcast_arrays(*(factor.codes for factor in factors)))
    known, sizes = (codes >= 0).all(1), [factor.nlevels for factor in factors]
    dropped = drop is not None and scalar(drop)
    if dropped or not 0 < prod(sizes) <= _MOST_COMBINATIONS:
        found, place = np.unique(codes[known], axis=0, return_inverse=True)
    else:
        found, place = np.indices(sizes).reshape(len(sizes), -1).T, np.ravel_multi_index(tuple(codes[known].T), sizes)
    glue = "." if sep is None else str(_strings(sep)[0])
    labels = [glue.join(f.labels[c] for f, c in zip(factors[::-1], row[::-1], strict=True)) for row in found]
    joined = np.full(len(codes), -1)
    joined[known] = place.ravel()
    return Factor(joined, np.array(labels, dtype=object))


def _paste(*parts: Value, sep: Value | None = None) -> Factor:
    """As in R, a missing value is written as NA."""
    glue = " " if sep is None else str(_strings(sep)[0])
    columns = np.broadcast_arrays(*(np.where(missing(part), "NA", _strings(part)) for part in parts))
    return Factor.from_strings([glue.join(row) for row in zip(*columns, strict=True)])


def _round(x: Value, digits: Value | float = 0) -> Array:
    """To the nearer of the two neighbours as doubles, and only between equally near ones to the even one."""
    values, places = numeric(x), int(np.floor(scalar(digits) + 0.5))
    size, power = np.abs(values), np.float64(10) ** places
    steps = np.floor(size * power)
    down, up = steps / power, np.ceil(size * power) / power
    tie_goes_down = (size - down == up - size) & (steps % 2 == 0)
    rounded = np.copysign(np.where((size - down < up - size) | tie_goes_down, down, up), values)
    return np.where(np.log10(size) + places > _PRINTED_DIGITS, values, rounded)


def _as_numeric(x: Value, *, memory: dict[str, Any]) -> Array:
    if not isinstance(x, Factor):
        return numeric(x)
    if x.text:
        values = np.array([*map(read_number, x.labels), np.nan])
        if lost := [label for label in x.used().labels if np.isnan(read_number(label))]:
            warn(f"as.numeric() made {listing(lost)} missing.")
        return values[x.codes]
    place = memory.setdefault("codes", {label: i + 1.0 for i, label in enumerate(x.labels)})
    if unseen := [label for label in x.used().labels if label not in place]:
        raise FormulaError(f"the fitted data have no level {listing(unseen)}")
    return np.array([*(place.get(label, np.nan) for label in x.labels), np.nan])[x.codes]


def _statistic(compute: Callable[[Array], Any], fewest: int = 1) -> Callable[..., Value]:
    """A summary of the fitted data, which new data reuse."""

    def summarise(x: Value, *, na_rm: Value | float = 0, memory: dict[str, Any]) -> Array:
        values = numeric(select(x, ~missing(x)) if scalar(na_rm) else x)
        if "value" not in memory:
            if np.isnan(values).any():
                raise FormulaError("the column has missing values; add na.rm = TRUE")
            memory["value"] = compute(values) if values.size >= fewest else np.nan
        return np.array([memory["value"]], float)

    return summarise


def _log(x: Value, base: Value | None = None) -> Array:
    return np.log(numeric(x)) / (1 if base is None else np.log(scalar(base)))


OPERATORS: dict[str, Callable[..., Value]] = {
    "(": lambda x: x,
    "+": _shift(np.add),
    "-": _shift(np.subtract),
    "*": _arithmetic(np.multiply),
    "/": _arithmetic(np.divide),
    "^": _arithmetic(np.power),
    "%%": _arithmetic(lambda x, y: np.mod(x, y) + 0.0),  # R's zero has no sign
    "%/%": _arithmetic(lambda x, y: np.where(np.isinf(x), x / y, np.floor_divide(x, y))),
    ":": _sequence,
    "==": _equal,
    "!=": lambda x, y: _not(_equal(x, y)),
    "<": _ordering(np.less),
    "<=": _ordering(np.less_equal),
    ">": _ordering(np.greater),
    ">=": _ordering(np.greater_equal),
    "!": _not,
    "&": _and,
    "&&": _and,
    "|": _or,
    "||": _or,
    "%in%": _is_in,
}

# A function with a `memory` argument stores there what it learnt from the fitted data.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda x: x,
    "c": _concatenate,
    "factor": _factor,
    "as.factor": _to_factor,
    "ordered": _ordered,
    "relevel": _relevel,
    "interaction": _interaction,
    "as.numeric": _as_numeric,
    "as.character": lambda x: Factor.from_strings(_strings(x)),
    "paste": _paste,
    "ifelse": _ifelse,
    "is.na": lambda x: Logical(missing(x).astype(float)),
    "log": _log,
    "round": _round,
    "pmin": _arithmetic(np.minimum),
    "pmax": _arithmetic(np.maximum),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "min": _statistic(np.min),
    "max": _statistic(np.max),
    "sum": _statistic(np.sum, 0),
    "sd": _statistic(lambda x: np.std(x, ddof=1), 2),
    "var": _statistic(lambda x: np.var(x, ddof=1), 2),
    "ceiling": _elementwise(np.ceil),
    "atanh": _elementwise(np.arctanh),
    **{
        name: _elementwise(getattr(np, name))
        for name in ("exp", "sqrt", "abs", "sign", "floor", "log2", "log10", "log1p", "sin", "cos", "tanh")
    },
}
