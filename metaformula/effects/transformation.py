"""The argument `transf`."""

from typing import Any

import numpy as np

from metaformula.arrays import Array
from metaformula.effects.inverses import check_inverse
from metaformula.errors import MetaformulaError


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


def transformed(columns: dict[str, Array], names: tuple[str, str, str], shown: Transformation) -> dict[str, Array]:
    """With an estimate and its two bounds transformed, which leaves no standard error."""
    if not shown:
        return columns
    estimate, low, high = (columns[name] for name in names)
    changed = dict(zip(names, (shown(estimate), *shown.limits(low, high)), strict=True))
    return columns | changed | {"se": np.full(estimate.size, np.nan)}
