"""Checks on the plain arguments of public functions."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, ParamSpec, TypeVar, overload

import numpy as np

from metaformula.arrays import Array
from metaformula.errors import DataError, MetaformulaError, each_warning_once, suggestion, warn

P = ParamSpec("P")
S = TypeVar("S", bound=str)
T = TypeVar("T")

# R completes partial argument names; these are the ones that real scripts rely on.
_ABBREVIATIONS = {"mod": "mods", "dat": "data", "rand": "random", "struc": "struct", "meth": "method"}


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Accept R's usual abbreviations, name any argument that is unknown or missing, and give each warning once."""
    signature = inspect.signature(function)
    name = function.__name__
    known = [key for key, p in signature.parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for key in [key for key in kwargs if key not in known]:
            full = _ABBREVIATIONS.get(key, key.replace(".", "_"))
            if full in known and full not in kwargs:
                kwargs[full] = kwargs.pop(key)
            elif not open_ended:
                raise MetaformulaError(f"{name}() does not implement the argument '{key}'. {suggestion(key, known)}")
        try:
            with each_warning_once():
                return function(*args, **kwargs)
        except MemoryError as error:
            raise DataError(
                f"{name}() ran out of memory. {error} Look for a very large block of dependent effects, "
                "or a factor with very many levels."
            ) from None
        except TypeError:
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise MetaformulaError(f"{name}(): {error}.") from None
            raise

    return checked


@overload
def choose(value: S, options: Iterable[str], argument: str) -> S: ...
@overload
def choose(value: object, options: Iterable[str], argument: str) -> str: ...
def choose(value: object, options: Iterable[str], argument: str) -> str:
    """Return the option that `value` spells, ignoring case."""
    options = list(options)
    if isinstance(value, str):
        for option in [value] if value in options else options:
            if option.casefold() == value.casefold():
                return option
    valid = ", ".join(repr(option) for option in options)
    raise MetaformulaError(f"{argument}={value!r} is not available. Choose from {valid}.")


@overload
def complete(value: S, options: Iterable[str], argument: str) -> S: ...
@overload
def complete(value: object, options: Iterable[str], argument: str) -> str: ...
def complete(value: object, options: Iterable[str], argument: str) -> str:
    """As `choose`, but the start of an option is enough if no other starts so.

    It is for the arguments that R's own function lets users abbreviate. Measures, estimators and structures are never
    among them, since one's name is often the start of another's.
    """
    options = list(options)
    start = value.casefold() if isinstance(value, str) else ""
    if not start or start in map(str.casefold, options):
        return choose(value, options, argument)
    same_case = [option for option in options if option.startswith(str(value))]
    matches = same_case or [option for option in options if option.casefold().startswith(start)]
    if len(matches) > 1:
        raise MetaformulaError(f"{argument}={value!r} could mean {' or '.join(map(repr, matches))}. Spell it out.")
    return matches[0] if matches else choose(value, options, argument)


def unused(reason: str, **arguments: object) -> None:
    """Warn about those of these arguments that were given, although they can have no effect."""
    if names := [name for name, value in arguments.items() if value is not None]:
        warn(f"{', '.join(names)} {'have' if len(names) > 1 else 'has'} no effect {reason}.")


def flag(value: object, argument: str) -> bool:
    """Return True or False, refusing strings such as 'FALSE', which Python would take as true."""
    if isinstance(value, bool | np.bool_ | int) and value in (0, 1):
        return bool(value)
    raise MetaformulaError(f"{argument} must be True or False, not {value!r}.")


def number(value: object, argument: str, lower: float = -math.inf, upper: float = math.inf) -> float:
    """Return one finite number within the bounds."""
    if isinstance(value, np.ndarray | list | tuple) and np.size(value) == 1:
        value = np.ravel(value)[0]
    if not isinstance(value, Real) or not math.isfinite(value):
        raise MetaformulaError(f"{argument} must be one finite number, not {value!r}.")
    if not lower <= float(value) <= upper:
        span = f"at least {lower:g}" if upper == math.inf else f"between {lower:g} and {upper:g}"
        raise MetaformulaError(f"{argument} must be {span}, not {float(value):g}.")
    return float(value)


def whole(value: object, argument: str, lower: float = 0, upper: float = math.inf) -> int:
    """Return one whole number within the bounds."""
    x = number(value, argument, lower, upper)
    if x != int(x):
        raise MetaformulaError(f"{argument} must be a whole number, not {x:g}.")
    return int(x)


def numbers(value: object, argument: str) -> Array:
    """Return a new float array, with None as NaN."""
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise MetaformulaError(f"{argument} must hold numbers only, in rows of equal length.") from None


def confidence(level: object) -> float:
    """Return a confidence level as a proportion.

    As in metafor, 95, 0.95 and 0.05 all mean a 95% interval.
    """
    x = number(level, "level", 0, 100)
    if x in (0, 100):
        raise MetaformulaError(f"level must lie strictly between 0 and 100, not {x:g}.")
    return x / 100 if x >= 1 else max(x, 1 - x)


def check_control(control: Mapping[str, Any] | None, tuning: Iterable[str]) -> dict[str, Any]:
    """Return `control` with underscores in its keys, refusing any key outside `tuning`."""
    if control is None:
        return {}
    if not isinstance(control, Mapping):
        raise MetaformulaError("control must be a dict, such as {'optimizer': 'optim'}.")
    settings = {str(key).replace(".", "_"): value for key, value in control.items()}
    for key in settings:
        if key not in tuning:
            raise MetaformulaError(f"The control setting '{key}' is not implemented. {suggestion(key, tuning)}")
    return settings
