"""The variance of a new true effect around its prediction: the sum over all random terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from metaformula.arrays import Array
from metaformula.errors import DataError, FormulaError, MetaformulaError, counted, listing, suggestion, warn
from metaformula.formula import Frame
from metaformula.models.fit import Fit
from metaformula.models.multilevel.fit import MvFit
from metaformula.models.multilevel.random_terms import SYMBOLS
from metaformula.models.normal.components import Component
from metaformula.models.univariate.fit import UniFit


@dataclass(frozen=True)
class Targets:
    """The rows to predict: the fit's own if `fitted`, or those of `frame`, or else known only by X."""

    X: Array
    fitted: bool = False
    frame: Frame | None = None


@dataclass
class Spread:
    """`variance` is NaN where it cannot be known, and `notes` say why. `levels` are the inner levels used."""

    variance: Array
    levels: dict[str, list[str | None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def unknown(self, reason: str) -> float:
        self.notes.append(f"No prediction interval: {reason}")
        return np.nan


def _structured(fit: Fit) -> dict[str, Component]:
    parts = fit._structured if isinstance(fit, MvFit) else []
    return {symbols[0]: c for symbols, c in zip(SYMBOLS, parts, strict=False)}


def _by_level(c: Component) -> bool:
    return c.term.structure.separate and not c.term.structure.slopes


def _code(item: Any, c: Component, argument: str) -> int:
    levels = c.labels.levels
    if isinstance(item, str):
        if item in levels:
            return levels.index(item)
        if len(found := [level for level in levels if level.startswith(item)]) == 1:
            warn(f"{argument} has '{item}', which was taken for the level '{found[0]}'.")
            return levels.index(found[0])
        raise MetaformulaError(f"{argument} has '{item}', no level of {c.labels.inner}. {suggestion(item, levels)}")
    if isinstance(item, Real) and item in range(1, len(levels) + 1):
        return int(float(item)) - 1
    raise MetaformulaError(
        f"{argument} has {item}, but takes positions from 1 to {len(levels)}, as in R, "
        f"or the levels of {c.labels.inner} as text: {listing(levels)}."
    )


def read_levels(fit: Fit, given: Mapping[str, Any]) -> dict[str, Array]:
    """The codes of the inner levels that the user asks for, under 'tau2' and 'gamma2'."""
    terms, codes = _structured(fit), {}
    for symbol, levels in given.items():
        if levels is None:
            continue
        if symbol not in terms or not _by_level(terms[symbol]):
            warn(f"{symbol}_levels has no effect, since the model has no {symbol} for each level of a factor.")
            continue
        items = np.array(levels, dtype=object).ravel()
        if not items.size:
            raise MetaformulaError(f"{symbol}_levels is empty.")
        codes[symbol] = np.array([_code(item, terms[symbol], f"{symbol}_levels") for item in items])
    return codes


def all_levels(fit: Fit, codes: Mapping[str, Array]) -> dict[str, Array]:
    """For a pooled estimate: the levels asked for, crossed with every level of the other inner factor."""
    terms = {symbol: c for symbol, c in _structured(fit).items() if _by_level(c)}
    if len(codes) == len(terms):
        return dict(codes)
    choices = [codes.get(symbol, np.arange(c.term.q)) for symbol, c in terms.items()]
    return dict(zip(terms, np.array(list(product(*choices))).T, strict=True))


def _levels(c: Component, symbol: str, given: Array | None, rows: Targets) -> Array:
    """Each row's inner level, or -1."""
    n = len(rows.X)
    if given is not None:
        if given.size not in (1, n):
            raise MetaformulaError(
                f"{symbol}_levels has {counted(given.size, 'value')}, for {counted(n, 'predicted value')}."
            )
        return np.broadcast_to(given, n)
    if rows.fitted:
        return np.asarray(c.term.inner)
    if rows.frame is None:
        return np.full(n, -1)
    try:
        factor = rows.frame.factor(c.labels.variable, "the inner factor")
    except FormulaError:  # newdata lacks the column
        return np.full(n, -1)
    if unseen := [label for label in factor.labels if label not in c.labels.levels]:
        known = listing(c.labels.levels)
        raise DataError(f"The fitted data have no level {listing(unseen)} of {c.labels.inner}; they have {known}.")
    return np.array([*map(c.labels.levels.index, factor.labels), -1])[factor.codes]


def _slopes(fit: Fit, c: Component, rows: Targets) -> Array:
    """Each row's design of the random slopes, with NaN where that is not known."""
    Z = np.asarray(c.term.inner)
    if rows.fitted:
        return Z
    if rows.frame is not None and c.labels.design is not None:
        try:
            return c.labels.design.matrix(rows.frame.data)
        except FormulaError:  # newdata lacks a column
            return np.full((len(rows.X), c.term.q), np.nan)
    old, new = (np.column_stack([np.ones(len(X)), X]) for X in (fit.X, rows.X))
    same = np.array([(old == z[:, None]).all(0) for z in Z.T])  # the slopes that are also moderators
    return np.where(same.any(1), new[:, same.argmax(1)], np.nan)


def _intercept(c: Component, rows: Targets, spread: Spread) -> Array | float:
    own = c.term.row_variances(c.variances, c.correlations)
    if rows.fitted:
        return own
    if np.ptp(own) <= 1e-6 * own.max():
        return float(own.mean())
    return spread.unknown(f"R gives the levels of {c.term.name} different variances. Pass the total as hetvar=.")


def heterogeneity(fit: Fit, rows: Targets, codes: Mapping[str, Array]) -> Spread | None:
    """None for a model without random effects in its likelihood."""
    spread = Spread(np.zeros(len(rows.X)))
    if isinstance(fit, UniFit) and fit._random:
        return Spread(spread.variance + fit.tau2)
    if not isinstance(fit, MvFit) or not fit._components:
        return None
    for c in fit._intercepts:
        spread.variance += _intercept(c, rows, spread)
    for symbol, c in _structured(fit).items():
        if c.term.structure.slopes:
            Z = _slopes(fit, c, rows)
            spread.variance += np.einsum("ka,ka->k", Z @ c.term.matrix(c.variances, c.correlations), Z)
            if np.isnan(Z).any():
                spread.unknown(f"it depends on the random slopes '{c.labels.inner}'. Give their values in newdata=.")
        elif _by_level(c):
            levels = _levels(c, symbol, codes.get(symbol), rows)
            spread.variance += np.append(c.variances, np.nan)[levels]
            spread.levels[f"{symbol}_level"] = np.array([*c.labels.levels, None], dtype=object)[levels].tolist()
            if (levels < 0).any():
                spread.unknown(f"it depends on {c.labels.inner}. Give that in {symbol}_levels= or in newdata=.")
        else:
            spread.variance += c.variances[0]
    return spread
