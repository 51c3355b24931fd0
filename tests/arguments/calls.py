"""Calls that are made only when needed, and the small tables and fits that they start from."""

import inspect
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

import metaformula as mf

ROWS = 16
TWIN = "_b"  # each column has a twin with this ending, which holds other values of the same kind


class Call:
    """A call of a function. As an argument of another call, it stands for its result."""

    def __init__(self, function, /, *extra, **arguments):
        self.name, self.extra, self.arguments, self.others, self.is_narrow = function, extra, arguments, {}, False

    @property
    def function(self):
        if callable(self.name):
            return self.name
        return getattr(mf if self.name in mf.__all__ else mf.simulation, self.name)

    def but(self, **changes):
        return Call(self.name, *self.extra, **self.arguments | changes)

    def to(self, function):
        """The same arguments and other values, for another function."""
        return Call(function, *self.extra, **self.arguments).trying(**self.others)

    def trying(self, **others):
        """Give the other values that suit this call, where the shared ones do not."""
        self.others |= others
        return self

    def only(self, *shared, **others):
        """As `trying`, for a call that is there for these arguments alone."""
        self.is_narrow = True
        return self.trying(**dict.fromkeys(shared, ...), **others)

    def run(self):
        arguments = {name: value_of(value) for name, value in self.arguments.items()}
        every = inspect.signature(self.function).parameters.values()
        by_position = [p.name for p in every if p.kind is p.POSITIONAL_ONLY and p.name in arguments]
        leading = [arguments.pop(name) for name in by_position]
        return self.function(*leading, *map(value_of, self.extra), **arguments)

    @cached_property
    def result(self):
        return self.run()


class Fresh(Call):
    """A call whose result gets changed by its use, such as Axes."""

    result = property(Call.run)


class Refused(NamedTuple):
    """Another value whose effect is an error, as when it turns a check on. The call must succeed without it."""

    value: object


def value_of(value):
    return value.result if isinstance(value, Call) else value


def _columns(seed):
    rng = np.random.default_rng(seed)
    study = np.arange(ROWS) // 2
    vi = rng.uniform(0.01, 0.09, ROWS)
    yi = rng.normal(0.2, 0.3, ROWS)[study] + 2 * np.sqrt(vi) + rng.normal(-0.3, 0.3, ROWS)
    counts = {"ai": (2, 20), "ci": (2, 20), "xi": (2, 20), "x1i": (2, 30), "x2i": (2, 30)}
    counts |= dict.fromkeys(("bi", "di", "mi", "ni", "n1i", "n2i", "t1i", "t2i", "ti"), (30, 60))
    numbers = dict.fromkeys(("m1i", "m2i", "sd1i", "sd2i", "sdi", "w", "x", "z"), (1, 3))
    numbers |= {"ri": (0.1, 0.7), "r2i": (0.5, 0.6), "p": (0.001, 0.2), "share": (0.6, 0.9)}
    return {
        "yi": yi,
        "vi": vi,
        "sei": np.sqrt(vi),
        "lb": yi - 2 * np.sqrt(vi),
        "ub": yi + 2 * np.sqrt(vi),
        **{name: rng.integers(*span, ROWS) for name, span in counts.items()},
        **{name: rng.uniform(*span, ROWS) for name, span in numbers.items()},
        "group": rng.permutation(list("aaabbbcc"))[study],
        "kind": rng.permutation(list("uv") * (ROWS // 2)),
        "time": rng.permutation(ROWS) / 4,
    }


def _table(seed):
    row = np.arange(ROWS)
    layout = {"id": row + 1, "study": row // 2 + 1, "lab": row // 4 + 1, "outcome": list("pq") * (ROWS // 2)}
    twins = {name + TWIN: values for name, values in _columns(seed + 1).items()}
    own = _columns(seed)
    twins |= {"lb" + TWIN: own["lb"] - 0.01, "ub" + TWIN: own["ub"] + 0.01}
    return pd.DataFrame({**layout, "name": [f"Trial {i}" for i in row], **own, **twins})


DATA, OTHER_DATA = _table(1), _table(3)
ZEROS = DATA.assign(ai=[0, 0, *DATA.ai[2:]], ci=[0, *DATA.ci[1:]])
GAPS = DATA.assign(yi=[np.nan, *DATA.yi[1:]], vi=[np.nan, *DATA.vi[1:]])


def twin(value):
    """Another valid value of the same kind, or None if there is no rule for one."""
    if value is DATA:
        return OTHER_DATA
    if isinstance(value, str):
        first, tilde, rest = value.partition(" ~")
        return first + TWIN + tilde + rest if first + TWIN in DATA else None
    if isinstance(value, Call):
        twins = ((name, twin(argument)) for name, argument in value.arguments.items())
        return next((value.but(**{name: other}) for name, other in twins if other is not None), None)
    if isinstance(value, float):
        return 0.8 * value
    return value + 1 if type(value) is int else None


def columns(names):
    """Arguments that take the columns of their own names."""
    return {name: name for name in names.split()}


EFFECTS = {"yi": "yi", "vi": "vi", "data": DATA}
TABLES = {**columns("ai bi ci di"), "data": DATA}
TOTALS = {**columns("ai n1i ci n2i"), "data": DATA}
RATES = {**columns("x1i x2i t1i t2i"), "data": DATA}

POOLED = Call("rma", **EFFECTS)
FEW = POOLED.but(subset="id <= 5")
SLOPE = POOLED.but(yi="yi ~ x")
SLOPES = POOLED.but(yi="yi ~ x + z")
GROUPS = POOLED.but(yi="yi ~ group + kind + x")
SCALED = SLOPE.but(scale="~ x + z")
NESTED = Call("rma_mv", yi="yi ~ 1 | study/id", V="vi", data=DATA)
NESTED_SLOPES = NESTED.but(yi="yi ~ x + z | study/id")
TWO_TERMS = NESTED.but(yi="yi", random=["~ outcome | study", "~ kind | lab"], struct=["HCS", "HCS"])
ROBU = Call("robu", formula="yi ~ x | study", data=DATA, var_eff_size="vi")
LOPSIDED = POOLED.but(yi="8 * sei + x / 9", method="EE")  # trim and fill adds to it
ODDS = Call("rma", measure="OR", **TABLES)
SELECTED = Call("selmodel", x=POOLED, type="stepfun", steps=[0.025])
SELECTION = Call("selection_model", **EFFECTS, cluster="study")
BOOTSTRAPPED = SELECTION.but(bootstrap="exponential", R=9, seed=1, CI_type="percentile")
