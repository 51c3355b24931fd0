"""The call that made a fit, kept so that it can be made again with changes."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metaformula.effects.vmatrix import VMatrix
from metaformula.errors import FormulaError
from metaformula.formula import Source, parse_formula
from metaformula.formula.syntax import Call, Constant, Name, Node, deparse


def _private(value: Any) -> Any:
    """A copy that later changes to `value` cannot reach, and that can be pickled."""
    if isinstance(value, np.ndarray) and hasattr(value, "design_info"):  # patsy
        return dict(zip(value.design_info.column_names, np.array(value).T, strict=True))
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy()
    return value if isinstance(value, VMatrix) else deepcopy(value)


def _substitute(node: Node, old: Node) -> Node:
    if node == Name("."):
        return Call("(", (old,), ("",))
    return replace(node, args=tuple(_substitute(arg, old) for arg in node.args)) if isinstance(node, Call) else node


def _has_tilde(value: Any) -> bool:
    return isinstance(value, str) and "~" in value


@dataclass(frozen=True, eq=False)
class ModelCall:
    """The first of `arguments` is the response, or the whole formula."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]

    @staticmethod
    def of(function: Callable[..., Any], arguments: Mapping[str, Any], source: Source) -> "ModelCall":
        return ModelCall(
            function, {key: source.table if key == "data" else _private(v) for key, v in arguments.items()}
        )

    def repeat(self, formula: str | None = None, /, **changes: Any) -> Any:
        """Call again. In `formula` or a new `mods`, a dot stands for what was there before."""
        arguments, first = dict(self.arguments), next(iter(self.arguments))
        changes = {"mods" if key == "mod" else key: value for key, value in changes.items()}
        if formula is None and _has_tilde(changes.get("mods")) and first not in changes:
            formula = changes.pop("mods")
        elif formula is None and "mods" in changes and first not in changes and _has_tilde(arguments[first]):
            formula = "~ 1"
        if formula is not None:
            arguments |= self._reformulated(first, formula)
        return self.function(**(arguments | changes))

    def _reformulated(self, first: str, text: str) -> dict[str, Any]:
        new, response, mods = parse_formula(text), self.arguments[first], self.arguments.get("mods")
        old = parse_formula(response if _has_tilde(response) else "~ 1")
        before = parse_formula(mods).moderators if isinstance(mods, str) and "~" in mods else old.moderators
        right = _substitute(new.moderators, before)
        if mods is not None and not _has_tilde(mods) and right != new.moderators:
            raise FormulaError("'.' can stand only for moderators that were given as a formula.")
        units = new.units or old.units or (parse_formula(str(mods)).units if _has_tilde(mods) else ())
        right_text = f"~ {deparse(right)}" + (" | " + "/".join(map(deparse, units)) if units else "")
        left = old.response if new.response in (None, Name(".")) else new.response
        if left is None or isinstance(left, Constant):
            return {"mods": right_text}
        return {first: f"{deparse(left)} {right_text}"} | ({} if mods is None else {"mods": None})
