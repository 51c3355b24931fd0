"""Measures from means and standard deviations: of two groups, of one group twice, and of one group."""

from collections.abc import Callable

import numpy as np
from scipy import special

from metaformula.arrays import Array
from metaformula.effects.measures import metrics
from metaformula.effects.measures.counts import COX, LOGISTIC_SD
from metaformula.effects.measures.summaries import Effect, Measure, Summaries, density, first, weighted_mean

_GROUPS = ("m1i", "m2i", "sd1i", "sd2i", "n1i", "n2i")
_PAIRS = ("m1i", "m2i", "sd1i", "sd2i", "ri", "ni")


def _moments(s: Summaries, needed: tuple[str, ...], without: tuple[str, ...]) -> list[Array]:
    s.need(*(name for name in needed if name not in without))
    return [s.read("m1i"), s.read("m2i"), s.read("sd1i", 0), s.read("sd2i", 0)]


def _groups(s: Summaries, *without: str) -> list[Array]:
    moments, n1, n2 = _moments(s, _GROUPS, without), s.positive("n1i"), s.positive("n2i")
    s.ni = n1 + n2
    return [*moments, n1, n2]


def _pairs(s: Summaries, *without: str) -> list[Array]:
    return [*_moments(s, _PAIRS, without), s.read("ri", -1, 1), s.size()]


def _pooled(sd1: Array, sd2: Array, n1: Array, n2: Array) -> Array:
    return ((n1 - 1) * sd1**2 + (n2 - 1) * sd2**2) / (n1 + n2 - 2)


def _change_variance(sd1: Array, sd2: Array, r: Array) -> Array:
    return (sd1 - sd2) ** 2 + 2 * (1 - r) * sd1 * sd2


def _optional(s: Summaries, *names: str) -> tuple[str, ...]:
    """The inputs that d values or test statistics can stand in for, unless means were given too."""
    return names if s.has("di", "ti", "pi") and not s.has("m1i", "m2i") else ()


def _cohen(s: Summaries) -> list[Array]:
    m1, m2, sd1, sd2, n1, n2 = _groups(s, *_optional(s, *_GROUPS[:4]))
    from_t = s.t_statistic(n1 + n2 - 2) * np.sqrt(1 / n1 + 1 / n2)
    return [first((m1 - m2) / np.sqrt(_pooled(sd1, sd2, n1, n2)), s.read("di"), from_t), n1, n2]


def _standardized(s: Summaries, d: Array, df: Array, base: Array, n: Array) -> Effect:
    """Hedges' g, whose variance is `base` when the effect is 0 and grows with g^2 / (2 n)."""
    J = s.hedges(df)
    g = J * d
    if s.vtype == "UB":  # Hedges (1983)
        return g, base + (1 - (df - 2) / (df * J**2)) * g**2
    if s.vtype == "LS2":  # Borenstein (2009)
        return g, J**2 * (base + d**2 / (2 * n))
    return g, base + s.plugged(g, n if s.ni is None else s.ni) ** 2 / (2 * n)


def _md(s: Summaries) -> Effect:
    m1, m2, sd1, sd2, n1, n2 = _groups(s)
    return m1 - m2, _pooled(sd1, sd2, n1, n2) * (1 / n1 + 1 / n2) if s.vtype == "HO" else sd1**2 / n1 + sd2**2 / n2


def _smd(s: Summaries) -> Effect:
    d, n1, n2 = _cohen(s)
    return _standardized(s, d, n1 + n2 - 2, 1 / n1 + 1 / n2, n1 + n2)


def _smdh(s: Summaries) -> Effect:
    """Bonett (2009)."""
    m1, m2, sd1, sd2, n1, n2 = _groups(s)
    s2 = (sd1**2 + sd2**2) / 2
    y, u1, u2 = s.hedges(n1 + n2 - 2) * (m1 - m2) / np.sqrt(s2), sd1**2 / s2, sd2**2 / s2
    return y, y**2 * (u1**2 / (n1 - 1) + u2**2 / (n2 - 1)) / 8 + u1 / (n1 - 1) + u2 / (n2 - 1)


def _smd1(s: Summaries) -> Effect:
    m1, m2, _, sd2, n1, n2 = _groups(s, "sd1i")
    return _standardized(s, (m1 - m2) / sd2, n2 - 1, 1 / n1 + 1 / n2, n2)


def _smd1h(s: Summaries) -> Effect:
    m1, m2, sd1, sd2, n1, n2 = _groups(s)
    y = s.hedges(n2 - 1) * (m1 - m2) / sd2
    return y, (sd1 / sd2) ** 2 / (n1 - 1) + (1 + y**2 / 2) / (n2 - 1)


def _rom(s: Summaries) -> Effect:
    """Hedges et al. (1999), with the bias correction of Lajeunesse (2015)."""
    m1, m2, sd1, sd2, n1, n2 = _groups(s)
    cv1, cv2 = sd1 / m1, sd2 / m2
    y = np.log(m1 / m2) + s.ratio_correction((cv1**2 / n1 - cv2**2 / n2) / 2)
    if s.vtype == "HO":
        return y, _pooled(sd1, sd2, n1, n2) * (1 / (n1 * m1**2) + 1 / (n2 * m2**2))
    if s.vtype == "AVHO":
        return y, weighted_mean((n1 * cv1 + n2 * cv2) / (n1 + n2), n1 + n2) ** 2 * (1 / n1 + 1 / n2)
    return y, s.plugged(cv1, n1) ** 2 / n1 + s.plugged(cv2, n2) ** 2 / n2


def _log_sd(s: Summaries, sd: Array, n: Array) -> Effect:
    """Nakagawa et al. (2015)."""
    v = 1 / (2 * (n - 1))
    return np.log(sd) + (v if s.correct else 0), v


def _vr(s: Summaries) -> Effect:
    _, _, sd1, sd2, n1, n2 = _groups(s, "m1i", "m2i")
    (y1, v1), (y2, v2) = _log_sd(s, sd1, n1), _log_sd(s, sd2, n2)
    return y1 - y2, v1 + v2


def _over(spread: Callable[[Summaries], Effect], level: Callable[[Summaries], Effect]) -> Callable[[Summaries], Effect]:
    """The log of a coefficient of variation. Means and standard deviations of normal data are independent."""

    def formula(s: Summaries) -> Effect:
        (y2, v2), (y1, v1) = level(s), spread(s)
        return y1 - y2, v1 + v2

    return formula


def _point_biserial(s: Summaries) -> Effect:
    d, n1, n2 = _cohen(s)
    n = n1 + n2
    h = (n - 2) * (1 / n1 + 1 / n2)
    r = d / np.sqrt(d**2 + h)
    if s.vtype == "CS":  # Tate (1954)
        return r, (1 - r**2) ** 2 * (n * r**2 / (4 * n1 * n2) + (2 - 3 * r**2) / (2 * n))
    return r, h**2 / (h + d**2) ** 3 * (1 / n1 + 1 / n2 + d**2 / (2 * n))


def _biserial(s: Summaries) -> Effect:
    """With Soper's variance (Jacobs and Viechtbauer, 2017)."""
    _, n1, n2 = _cohen(s)
    p, q = n1 / (n1 + n2), n2 / (n1 + n2)
    z = special.ndtri(q)
    f = density(z)
    r = _point_biserial(s)[0] * np.sqrt(p * q) / f
    r2 = np.minimum(r**2, 1)
    return r, (p * q / f**2 - (1.5 + (1 - p * z / f) * (1 + q * z / f)) * r2 + r2**2) / (n1 + n2 - 1)


def _log_odds(unit: float) -> Callable[[Summaries], Effect]:
    def formula(s: Summaries) -> Effect:
        d, n1, n2 = _cohen(s)
        return unit * d, unit**2 * (1 / n1 + 1 / n2 + d**2 / (2 * (n1 + n2)))

    return formula


def _mc(s: Summaries) -> Effect:
    m1, m2, sd1, sd2, r, n = _pairs(s)
    return m1 - m2, _change_variance(sd1, sd2, r) / n


def _smcc(s: Summaries) -> Effect:
    """Gibbons et al. (1993)."""
    m1, m2, sd1, sd2, r, n = _pairs(s, *_optional(s, *_PAIRS[:5]))
    d = first((m1 - m2) / np.sqrt(_change_variance(sd1, sd2, r)), s.read("di"), s.t_statistic(n - 1) / np.sqrt(n))
    return _standardized(s, d, n - 1, 1 / n, n)


def _smcr(s: Summaries) -> Effect:
    """Becker (1988)."""
    m1, m2, sd1, _, r, n = _pairs(s, "sd2i")
    return _standardized(s, (m1 - m2) / sd1, n - 1, 2 * (1 - r) / n, n)


def _smcrh(s: Summaries) -> Effect:
    """Bonett (2008)."""
    m1, m2, sd1, sd2, r, n = _pairs(s)
    y = s.hedges(n - 1) * (m1 - m2) / sd1
    return y, (_change_variance(sd1, sd2, r) / sd1**2 + y**2 / 2) / (n - 1)


def _romc(s: Summaries) -> Effect:
    """Lajeunesse (2011)."""
    m1, m2, sd1, sd2, r, n = _pairs(s)
    cv1, cv2 = sd1 / m1, sd2 / m2
    return np.log(m1 / m2) + s.ratio_correction((cv1**2 - cv2**2) / (2 * n)), _change_variance(cv1, cv2, r) / n


def _vrc(s: Summaries) -> Effect:
    _, _, sd1, sd2, r, n = _pairs(s, "m1i", "m2i")
    return np.log(sd1 / sd2), (1 - r**2) / (n - 1)


def _mean(s: Summaries) -> Effect:
    s.need("mi", "sdi", "ni")
    return s.read("mi"), s.read("sdi", 0) ** 2 / s.size()


def _log_mean(s: Summaries) -> Effect:
    (_, v), m = _mean(s), s.read("mi", 0)
    return np.log(m), v / m**2


def _sdln(s: Summaries) -> Effect:
    s.need("sdi", "ni")
    return _log_sd(s, s.read("sdi", 0), s.size())


MEASURES = {
    "MD": Measure(metrics.MEAN_DIFFERENCE, _md, ("LS", "UB", "HO")),
    "SMD": Measure(metrics.STANDARDIZED_DIFFERENCE, _smd, ("LS", "LS2", "UB", "AV"), standardized=True),
    "SMDH": Measure(metrics.STANDARDIZED_DIFFERENCE, _smdh, standardized=True),
    "SMD1": Measure(metrics.STANDARDIZED_DIFFERENCE, _smd1, ("LS", "LS2", "UB", "AV"), standardized=True),
    "SMD1H": Measure(metrics.STANDARDIZED_DIFFERENCE, _smd1h, standardized=True),
    "ROM": Measure(metrics.LOG_MEAN_RATIO, _rom, ("LS", "HO", "AV", "AVHO")),
    "VR": Measure(metrics.LOG_VARIABILITY_RATIO, _vr),
    "CVR": Measure(metrics.LOG_VARIATION_RATIO, _over(_vr, _rom)),
    "RPB": Measure(metrics.CORRELATION, _point_biserial, ("LS", "ST", "CS")),
    "RBIS": Measure(metrics.CORRELATION, _biserial),
    "D2ORN": Measure(metrics.LOG_ODDS_RATIO, _log_odds(COX)),
    "D2ORL": Measure(metrics.LOG_ODDS_RATIO, _log_odds(LOGISTIC_SD)),
    "MC": Measure(metrics.MEAN_CHANGE, _mc),
    "SMCC": Measure(metrics.STANDARDIZED_CHANGE, _smcc, ("LS", "LS2"), standardized=True),
    "SMCR": Measure(metrics.STANDARDIZED_CHANGE, _smcr, ("LS", "LS2"), standardized=True),
    "SMCRH": Measure(metrics.STANDARDIZED_CHANGE, _smcrh, standardized=True),
    "ROMC": Measure(metrics.LOG_MEAN_RATIO, _romc),
    "VRC": Measure(metrics.LOG_VARIABILITY_RATIO, _vrc),
    "CVRC": Measure(metrics.LOG_VARIATION_RATIO, _over(_vrc, _romc)),
    "MN": Measure(metrics.MEAN, _mean),
    "MNLN": Measure(metrics.LOG_MEAN, _log_mean),
    "SDLN": Measure(metrics.LOG_DEVIATION, _sdln),
    "CVLN": Measure(metrics.LOG_VARIATION, _over(_sdln, _log_mean)),
}
