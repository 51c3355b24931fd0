"""Measures of one group's mean, spread or reliability."""

import numpy as np

from metaformula.effects.measures import designs, metrics
from metaformula.effects.measures.entry import Effect, Measure
from metaformula.effects.measures.means import log_sd, over, standardized
from metaformula.effects.measures.summaries import Summaries, weighted_mean


def _mean(s: Summaries) -> Effect:
    s.need("mi", "sdi", "ni")
    variance, n = s.read("sdi", 0) ** 2, s.size()
    return s.read("mi"), (weighted_mean(variance, n - 1) if s.vtype == "HO" else variance) / n


def _standardized_mean(s: Summaries) -> Effect:
    s.need("mi", "sdi", "ni")
    n = s.size()
    return standardized(s, s.read("mi") / s.read("sdi", 0), n - 1, 1 / n, n)


def _log_mean(s: Summaries) -> Effect:
    (_, v), m = _mean(s), s.read("mi", 0)
    return np.log(m), v / m**2


def _sdln(s: Summaries) -> Effect:
    s.need("sdi", "ni")
    return log_sd(s, s.read("sdi", 0), s.size())


def _alpha(s: Summaries) -> Effect:
    """1 - alpha, and the variance of its logarithm (Bonett, 2002)."""
    s.need("ai", "mi", "ni")
    m = s.read("mi", 2)
    return 1 - s.read("ai", upper=1), 2 * m / ((m - 1) * (s.size() - 2))


def _raw_alpha(s: Summaries) -> Effect:
    rest, v = _alpha(s)
    return 1 - rest, rest**2 * v


def _hakstian_whalen(s: Summaries) -> Effect:
    (rest, _), m, n = _alpha(s), s.read("mi"), s.size()
    return 1 - np.cbrt(rest), 18 * m * (n - 1) * np.cbrt(rest) ** 2 / ((m - 1) * (9 * n - 11) ** 2)


def _bonett(s: Summaries) -> Effect:
    rest, v = _alpha(s)
    return -np.log(rest), v


MEASURES = {
    "MN": Measure(
        designs.MEAN,
        metrics.MEAN,
        _mean,
        "mean",
        "$m$",
        "All studies use the same scale.",
        vtypes=("LS", "HO"),
    ),
    "SMN": Measure(
        designs.MEAN,
        metrics.STANDARDIZED_MEAN,
        _standardized_mean,
        "standardized mean",
        "$J m / s$",
        "The distance from a fixed value, such as chance. Subtract that value from the means first.",
        standardized=True,
    ),
    "MNLN": Measure(
        designs.MEAN,
        metrics.LOG_MEAN,
        _log_mean,
        "log mean",
        r"$\log m$",
        "Positive outcomes whose means differ by factors.",
    ),
    "SDLN": Measure(
        designs.MEAN,
        metrics.LOG_DEVIATION,
        _sdln,
        "log standard deviation",
        r"$\log s$, corrected for bias",
        "The question is about spread.",
        inputs="No `mi`.",
    ),
    "CVLN": Measure(
        designs.MEAN,
        metrics.LOG_VARIATION,
        over(_sdln, _log_mean),
        "log coefficient of variation",
        r"$\log(s / m)$, corrected for bias",
        "The question is about spread, and spread grows with the mean.",
    ),
    "ARAW": Measure(
        designs.RELIABILITY,
        metrics.ALPHA,
        _raw_alpha,
        "Cronbach's alpha",
        r"$\alpha$",
        "Large samples, and values well below 1.",
    ),
    "AHW": Measure(
        designs.RELIABILITY,
        metrics.CUBE_ROOT_ALPHA,
        _hakstian_whalen,
        "Cronbach's alpha, transformed after Hakstian and Whalen",
        r"$1 - (1 - \alpha)^{1/3}$",
        r"It is nearer to normal than $\alpha$.",
    ),
    "ABT": Measure(
        designs.RELIABILITY,
        metrics.LOG_ALPHA,
        _bonett,
        "Cronbach's alpha, transformed after Bonett",
        r"$-\log(1 - \alpha)$",
        r"The usual choice: the variance does not depend on $\alpha$.",
    ),
}
