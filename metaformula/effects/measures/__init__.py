"""The table of effect size measures, and their computation for the rows of a frame."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from metaformula.arguments import choose, flag, number, unused
from metaformula.arrays import Array
from metaformula.effects.measures import correlations, counts, means, metrics
from metaformula.effects.measures.summaries import Effect, Measure, Summaries
from metaformula.errors import DataError, MetaformulaError, suggestion, warn
from metaformula.formula.frame import Frame


def _reported(s: Summaries) -> Effect:
    s.need("yi", "sei" if s.has("sei") else "vi", otherwise=" (or sei for vi)")
    if s.has("vi") and s.has("sei"):
        raise DataError("Give exactly one of vi, the sampling variances, and sei, the standard errors.")
    if s.has("ni"):
        s.size()
    return s.read("yi"), s.read("vi", 0) if s.has("vi") else s.read("sei", 0) ** 2


MEASURES = {
    **counts.MEASURES,
    **means.MEASURES,
    **correlations.MEASURES,
    "HR": Measure(metrics.LOG_HAZARD_RATIO, _reported),
    "GEN": Measure(metrics.UNKNOWN, _reported),
}
INPUTS = (
    *("ai", "bi", "ci", "di", "n1i", "n2i", "x1i", "x2i", "t1i", "t2i", "m1i", "m2i", "sd1i", "sd2i"),
    *("xi", "mi", "ri", "ti", "pi", "sdi", "r2i", "ni"),
)
OPTIONS = ("add", "to", "drop00", "vtype", "correct")
# A standardized difference beyond this is more often a coding error than a finding.
IMPLAUSIBLE = 5


class Effects(NamedTuple):
    """Values for every row of the frame, and the mask of the rows in the subset."""

    yi: Array
    vi: Array
    ni: Array | None
    selected: Array


def measure_name(measure: Any) -> str:
    if isinstance(measure, str) and measure.upper() in MEASURES:
        return measure.upper()
    raise MetaformulaError(f"measure={measure!r} is not implemented. {suggestion(measure, MEASURES)}")


def _variance_types(vtype: Any, measure: str, frame: Frame) -> Array:
    options, argument = MEASURES[measure].vtypes, f"For measure='{measure}', vtype"
    if np.ndim(vtype) == 0 and (not isinstance(vtype, str) or vtype in options or not frame.has(vtype)):
        return np.full(frame.k, choose(vtype, options, argument))
    types = frame.factor(vtype, "vtype")
    if (types.codes < 0).any():
        raise DataError(f"vtype is missing in {frame.rows(types.codes < 0)}.")
    return np.array([choose(label, options, argument) for label in types.labels])[types.codes]


def compute(
    measure: str,
    frame: Frame,
    inputs: Mapping[str, Any],
    subset: Any = None,
    include: Any = None,
    add: Any = None,
    to: Any = "only0",
    drop00: Any = False,
    vtype: Any = "LS",
    correct: Any = True,
) -> Effects:
    """Effects and variances, NaN where they are undefined or the row is left out."""
    given = {name: value for name, value in inputs.items() if value is not None}
    # Vectors first: without data they set the number of rows, to which single numbers are stretched.
    values = {name: frame.numeric(given[name], name) for name in sorted(given, key=lambda n: np.isscalar(given[n]))}
    if not values:
        raise DataError(f"No inputs were given for measure='{measure}'. help(escalc) lists those that it needs.")
    entry, selected = MEASURES[measure], frame.subset(subset)
    add = entry.add if add is None else number(add, "add", 0)
    to = choose(to, ("only0", "all", "if0all", "none"), "to")
    wanted = selected & frame.subset(include)
    s = Summaries(measure, frame, values, given, wanted, add, to, flag(drop00, "drop00"), flag(correct, "correct"))
    if s.has("yi"):
        y, v = _reported(s)
        unused("beside yi. To fill gaps, compute the effects first and use replace=False", **s.unread())
        return Effects(y, v, s.ni, selected)
    if s.has("vi", "sei"):
        raise DataError("vi and sei go with effect sizes that are already computed. Give yi too, or leave them out.")

    y, v, types = np.full(frame.k, np.nan), np.full(frame.k, np.nan), _variance_types(vtype, measure, frame)
    with np.errstate(all="ignore"):
        for s.vtype in np.unique(types):
            y, v = np.where(types == s.vtype, entry.formula(s), (y, v))
    unused(f"with measure='{measure}'", **s.unread())
    undefined = np.isinf(y) | np.isinf(v) | (v < 0)
    complete = wanted & ~np.isnan(list(values.values())).any(0)
    lost = undefined | (complete & (np.isnan(y) | np.isnan(v)))
    if (unexpected := undefined if s.drop00 else lost).any():
        warn(f"The {measure} or its variance is undefined in {frame.rows(unexpected)}, and counts as missing.")
    y[lost] = v[lost] = np.nan
    if entry.standardized and (large := np.abs(y) > IMPLAUSIBLE).any():
        warn(
            f"The {measure} is beyond {IMPLAUSIBLE} standard deviations in {frame.rows(large)}. "
            "Check whether standard errors were given as standard deviations."
        )
    return Effects(y, v, s.ni, selected)
