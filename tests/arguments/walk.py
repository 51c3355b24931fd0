"""Make a call with and without another value of one argument, and say what became of that value."""

import contextlib
import enum
import inspect
import io
import re
import typing
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from arguments.calls import Refused, twin
from arguments.fingerprints import at_first_sight, fields, of_file
from arguments.values import SHARED

import metaformula as mf

# How the package says that an argument does not apply, as opposed to saying that its value is wrong.
DOES_NOT_APPLY = r"no effect|not implemented|not apply|(applies|apply|is|are) only (to|for)"


class Fate(enum.Enum):
    CHANGES = "changes the result"
    DECLINED = "is refused or warned about by name"
    LOST = "is accepted and changes nothing"
    INVALID = "has a value in the tables that the function rejects"
    UNTRIED = "has no other value in the tables"


def _in_this_process(*args, **kwargs):
    """In place of joblib's workers, which take seconds to start."""
    return contextlib.nullcontext(lambda tasks: [function(*args, **kwargs) for function, args, kwargs in tasks])


class Outcome:
    """All that one call does: its result, warnings and output, the files that it writes, and its workers."""

    def __init__(self, call):
        for value in call.arguments.values():
            with warnings.catch_warnings(action="ignore"):
                if type(value) is type(call):
                    _ = value.result  # its warnings are not this call's
        before = set(Path().rglob("*.*"))
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.redirect_stderr(io.StringIO()) as progress,
            mock.patch("webbrowser.open") as browser,
            mock.patch("joblib.Parallel", side_effect=_in_this_process) as workers,
        ):
            try:
                self.result = call.run()
                sight = at_first_sight(self.result)
            finally:
                plt.close("all")
        files = {path: of_file(path) for path in set(Path().rglob("*.*")) - before}
        for path in files:
            path.unlink()
        self.warnings = {str(one.message) for one in caught if issubclass(one.category, mf.MetaformulaWarning)}
        self.seen = (sight, self.warnings, printed.getvalue(), files, browser.called, workers.called)
        self.shows_progress = bool(progress.getvalue())

    def differs(self, other, argument):
        if argument == "progbar":
            return self.shows_progress != other.shows_progress
        if self.seen != other.seen:
            return True
        with warnings.catch_warnings(action="ignore"):
            return fields(self.result, argument) != fields(other.result, argument)


outcome_of = cache(Outcome)


def parameters(function):
    """Those with names of their own."""
    every = inspect.signature(function).parameters
    return {name: p for name, p in every.items() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def other_value(call, name):
    """The call's own other value; or a twin, the opposite, a shared value or another choice. None if there is none."""
    if call.others.get(name, ...) is not ...:
        return [call.others[name]]
    parameter = parameters(call.function).get(name)
    current = call.arguments.get(name, getattr(parameter, "default", None))
    candidates = [twin(call.arguments.get(name)), not current if isinstance(current, bool) else None, SHARED.get(name)]
    candidates += [*_choices(getattr(parameter, "annotation", None)), twin(current)]
    is_plain = isinstance(current, str | int | float)
    others = (v for v in candidates if v is not None and not (is_plain and type(v) is type(current) and v == current))
    return next(([value] for value in others), None)


def _declines(message, name):
    """The name must be the subject: "rho has no effect with struct='ID'" declines rho, and not struct."""
    spelt = rf"(?<!\w){name.replace('_', '[._]')}(?!\w)"
    return bool(
        re.search(rf"{spelt}.*({DOES_NOT_APPLY})|(not implement (the argument )?'|does not use ){spelt}", message)
    )


def fate(call, name):
    """What becomes of another value of this argument, with any message."""
    if (other := other_value(call, name)) is None:
        return Fate.UNTRIED, ""
    base = outcome_of(call)
    is_check = isinstance(other[0], Refused)
    try:
        changed = Outcome(call.but(**{name: other[0].value if is_check else other[0]}))
    except mf.MetaformulaError as error:
        if is_check:
            return Fate.CHANGES, str(error)
        return Fate.DECLINED if _declines(str(error), name) else Fate.INVALID, str(error)
    if declined := [message for message in changed.warnings - base.warnings if _declines(message, name)]:
        return Fate.DECLINED, declined[0]
    return Fate.CHANGES if changed.differs(base, name) else Fate.LOST, ""


def best_fate(calls, name):
    """The best that any of these calls shows. One that is there for this argument goes first."""
    suited = [call for call in calls if name in call.others] or [
        call for call in sorted(calls, key=lambda call: name not in call.arguments) if not call.is_narrow
    ]
    fates = []
    for call in suited:
        fates.append(fate(call, name))
        if fates[-1][0] is Fate.CHANGES:
            break
    return min(fates, key=lambda found: list(Fate).index(found[0]), default=(Fate.UNTRIED, ""))
