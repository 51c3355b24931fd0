"""Arguments that predictions, tests and intervals share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metaformula.arrays import Array
from metaformula.effects.inverses import check_inverse
from metaformula.errors import MetaformulaError, suggestion
from metaformula.models.fit import Estimates, Fit

_ROWS_AT_ONCE = 500  # robust degrees of freedom take memory for every row and cluster


def locate(key: int | str, names: Sequence[str]) -> int:
    """The place of a component in a result, from a Python index or from a name with or without its '^'."""
    if not isinstance(key, str):
        return key
    plain = [name.replace("^", "") for name in names]
    if key.replace("^", "") not in plain:
        raise MetaformulaError(f"There is no component '{key}'. {suggestion(key, names)}")
    return plain.index(key.replace("^", ""))


def combinations(fit: Fit, X: Array, labels: Sequence[object]) -> Estimates:
    """The rows of X beta, by the fit's own method."""
    if fit.variance is None:
        return fit._contrast(X)
    distinct, first, back = np.unique(X, axis=0, return_index=True, return_inverse=True)
    found = np.zeros((3, len(distinct)))
    found[2] = np.inf  # a row of zeros is known exactly
    rows = np.flatnonzero(distinct.any(1))
    for start in range(0, rows.size, _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        found[:, part] = fit._contrast(distinct[part], [f"row {labels[i]}" for i in first[part]])
    return Estimates(*found[:, back.ravel()])


class Transformation:
    """The user's `transf`, which may take arrays or only single numbers; without one, the identity."""

    def __init__(self, transf: Any, targs: Any, measure: str = "GEN") -> None:
        self.function: Any = None if transf is False else transf
        self.extra = () if targs is None else (targs,)
        if self.function is not None and not callable(transf):
            raise MetaformulaError(f"transf must be a function, such as np.exp or transf_ztor, not {transf!r}.")
        if self.function is None and self.extra:
            raise MetaformulaError("targs was given without transf.")
        check_inverse(self.function, measure)

    def __bool__(self) -> bool:
        return self.function is not None

    def __call__(self, x: Array) -> Array:
        if self.function is None:
            return x
        known, values = ~np.isnan(x), np.full(x.shape, np.nan)
        try:
            with np.errstate(all="ignore"):
                values[known] = self._apply(x[known])
        except MetaformulaError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise MetaformulaError(f"transf must turn a number into a number, but failed: {error}") from error
        return values

    def _apply(self, x: Array) -> Array:
        if x.size > 1:
            try:
                if (values := np.asarray(self.function(x.copy(), *self.extra), dtype=float)).shape == x.shape:
                    return values
            except (TypeError, ValueError):
                pass  # it may still take the numbers one by one
        return np.array([self.function(value, *self.extra) for value in x], dtype=float).reshape(x.shape)

    def limits(self, low: Array, high: Array) -> tuple[Array, Array]:
        """An interval's limits, which a decreasing function exchanges."""
        low, high = self(low), self(high)
        return np.where(low > high, high, low), np.where(low > high, low, high)
