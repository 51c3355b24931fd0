"""R's matching of arguments, for a function that is not known until the script runs."""

import inspect
from collections.abc import Callable

from metaformula.porting.base.values import Object


def call(function: Callable[..., Object], /, *parts: Object, **named: Object) -> Object:
    """Names, or their starts, are matched first. The unnamed arguments then fill the parameters that are left."""
    if not named or not inspect.isfunction(function):
        return function(*parts, **named)
    parameters = inspect.signature(function).parameters
    order = [name for name, own in parameters.items() if own.kind is own.POSITIONAL_OR_KEYWORD]

    def completed(key: str) -> str:
        candidates = [name for name in order if name.startswith(key) and name not in named]
        return candidates[0] if key not in parameters and len(candidates) == 1 else key

    matched = {completed(key): value for key, value in named.items()}
    pending, leading = list(parts), []
    for name in order:
        if pending:
            leading.append(matched.pop(name) if name in matched else pending.pop(0))
    return function(*leading, *pending, **matched)
