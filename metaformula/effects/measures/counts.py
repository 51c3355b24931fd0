"""Measures from counts: two-by-two tables, proportions and rates."""

from collections.abc import Callable

import numpy as np
from scipy import special

from metaformula.arrays import Array
from metaformula.effects.measures import metrics
from metaformula.effects.measures.summaries import Effect, Measure, Summaries, density
from metaformula.effects.transf import double_arcsine

LOGISTIC_SD = np.pi / np.sqrt(3)
COX = 1.65  # Cox and Snell (1989)


def _table(s: Summaries) -> list[Array]:
    (a, b), (c, d) = s.split("ai", "bi", "n1i"), s.split("ci", "di", "n2i")
    s.ni = a + b + c + d
    return s.adjusted(a, b, c, d, empty=(a + c == 0) | (b + d == 0))


# A proportion p of n on some scale, with its variance.
Link = Callable[[Summaries, Array, Array], Effect]


def _raw(s: Summaries, p: Array, n: Array) -> Effect:
    q = s.plugged(p, n)
    return p, q * (1 - q) / (n - (s.vtype == "UB"))


def _log(s: Summaries, p: Array, n: Array) -> Effect:
    q = s.plugged(p, n)
    return np.log(p), (1 - q) / (q * n)


def _logit(s: Summaries, p: Array, n: Array) -> Effect:
    q = s.plugged(p, n)
    return special.logit(p), 1 / (n * q * (1 - q))


def _arcsine(s: Summaries, p: Array, n: Array) -> Effect:
    return np.arcsin(np.sqrt(p)), 1 / (4 * n)


def _probit(s: Summaries, p: Array, n: Array) -> Effect:
    z = special.ndtri(p)
    return z, p * (1 - p) / (n * density(z) ** 2)


def _double_arcsine(s: Summaries, p: Array, n: Array) -> Effect:
    """Freeman and Tukey (1950)."""
    return double_arcsine(p, n), 1 / (4 * n + 2)


def _proportion(link: Link) -> Callable[[Summaries], Effect]:
    def formula(s: Summaries) -> Effect:
        x, m = s.split("xi", "mi", "ni")
        s.ni = x + m
        x, m = s.adjusted(x, m)
        return link(s, x / (x + m), x + m)

    return formula


def _difference(link: Link, unit: float = 1) -> Callable[[Summaries], Effect]:
    def formula(s: Summaries) -> Effect:
        a, b, c, d = _table(s)
        (y1, v1), (y2, v2) = link(s, a / (a + b), a + b), link(s, c / (c + d), c + d)
        return (y1 - y2) / unit, (v1 + v2) / unit**2

    return formula


def _peto(s: Summaries) -> Effect:
    """Yusuf et al. (1985)."""
    a, b, c, d = _table(s)
    n = a + b + c + d
    information = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
    return (a * d - b * c) / n / information, 1 / information


def _phi(s: Summaries) -> Effect:
    """The variance is the delta method's: with the row totals fixed (ST), or only their sum (Yule, 1912)."""
    a, b, c, d = _table(s)
    n = a + b + c + d
    row, column = (a + b) / n, (a + c) / n
    rows, columns = row * (1 - row), column * (1 - column)
    phi = (a * d - b * c) / n**2 / np.sqrt(rows * columns)
    if s.vtype == "ST":
        p1, p2 = a / (a + b), c / (c + d)
        slope = (p1 - p2) * (1 - 2 * column) / (2 * columns)
        v1, v2 = p1 * (1 - p1) / (a + b), p2 * (1 - p2) / (c + d)
        return phi, rows / columns * ((1 - slope * row) ** 2 * v1 + (1 + slope * (1 - row)) ** 2 * v2)
    u, w = (2 * row - 1) / np.sqrt(rows), (2 * column - 1) / np.sqrt(columns)
    return phi, np.maximum(1 - phi**2 + phi * (1 + phi**2 / 2) * u * w - 0.75 * phi**2 * (u**2 + w**2), 0) / n


def _yule(power: float) -> Callable[[Summaries], Effect]:
    def formula(s: Summaries) -> Effect:
        a, b, c, d = _table(s)
        ratio = (a * d / (b * c)) ** power
        y = (ratio - 1) / (ratio + 1)
        return y, (power * (1 - y**2) / 2) ** 2 * (1 / a + 1 / b + 1 / c + 1 / d)

    return formula


def _paired_risk_ratio(s: Summaries) -> Effect:
    a, b, c, _ = _table(s)
    return np.log((a + b) / (a + c)), (b + c) / ((a + b) * (a + c))


def _paired_risk_difference(s: Summaries) -> Effect:
    a, b, c, d = _table(s)
    n = a + b + c + d
    return (b - c) / n, (b + c - (b - c) ** 2 / n) / n**2


def _paired_odds_ratio(s: Summaries) -> Effect:
    """Becker and Balagtas (1993)."""
    a, b, c, d = _table(s)
    n, one, two = a + b + c + d, (a + b) * (c + d), (a + c) * (b + d)
    return np.log((a + b) * (b + d) / ((c + d) * (a + c))), n * (one + two - 2 * (a * d - b * c)) / (one * two)


def _conditional_odds_ratio(s: Summaries) -> Effect:
    _, b, c, _ = _table(s)
    return np.log(b / c), 1 / b + 1 / c


def _conditional_peto(s: Summaries) -> Effect:
    _, b, c, _ = _table(s)
    return 2 * (b - c) / (b + c), 4 / (b + c)


def _heterozygosity(s: Summaries) -> Effect:
    """Ziegler et al. (2011)."""
    s.need("ai", "bi", "ci")
    a, b, c = (s.read(name, 0) for name in ("ai", "bi", "ci"))
    s.ni = a + b + c
    return np.log(b / (2 * np.sqrt(a * c))), 1 / (4 * a) + 1 / b + 1 / (4 * c)


# x events in the time t, on some scale.
RateLink = Callable[[Array, Array], Effect]
_RATES: dict[str, RateLink] = {
    "IR": lambda x, t: (x / t, x / t**2),
    "IRLN": lambda x, t: (np.log(x / t), 1 / x),
    "IRS": lambda x, t: (np.sqrt(x / t), 1 / (4 * t)),
    "IRFT": lambda x, t: ((np.sqrt(x / t) + np.sqrt((x + 1) / t)) / 2, 1 / (4 * t)),
}


def _rate(s: Summaries) -> Effect:
    s.need("xi", "ti")
    s.ni = s.positive("ti")
    return _RATES[s.measure](s.adjusted(s.read("xi", 0))[0], s.ni)


def _two_rates(link: RateLink) -> Callable[[Summaries], Effect]:
    def formula(s: Summaries) -> Effect:
        s.need("x1i", "x2i", "t1i", "t2i")
        x1, x2, t1, t2 = s.read("x1i", 0), s.read("x2i", 0), s.positive("t1i"), s.positive("t2i")
        s.ni = t1 + t2
        x1, x2 = s.adjusted(x1, x2, empty=x1 + x2 == 0)
        (y1, v1), (y2, v2) = link(x1, t1), link(x2, t2)
        return y1 - y2, v1 + v2

    return formula


MEASURES = {
    "RR": Measure(metrics.LOG_RISK_RATIO, _difference(_log)),
    "OR": Measure(metrics.LOG_ODDS_RATIO, _difference(_logit)),
    "RD": Measure(metrics.RISK_DIFFERENCE, _difference(_raw), ("LS", "UB", "AV")),
    "AS": Measure(metrics.ARCSINE_DIFFERENCE, _difference(_arcsine), add=0),
    "PETO": Measure(metrics.LOG_ODDS_RATIO, _peto),
    "PBIT": Measure(metrics.STANDARDIZED_DIFFERENCE, _difference(_probit)),
    "OR2DN": Measure(metrics.STANDARDIZED_DIFFERENCE, _difference(_logit, COX)),
    "OR2DL": Measure(metrics.STANDARDIZED_DIFFERENCE, _difference(_logit, LOGISTIC_SD)),
    "PHI": Measure(metrics.CORRELATION, _phi, ("LS", "CS", "ST"), add=0),
    "YUQ": Measure(metrics.YULE_Q, _yule(1)),
    "YUY": Measure(metrics.YULE_Y, _yule(0.5)),
    "MPRR": Measure(metrics.LOG_RISK_RATIO, _paired_risk_ratio),
    "MPRD": Measure(metrics.RISK_DIFFERENCE, _paired_risk_difference),
    "MPOR": Measure(metrics.LOG_ODDS_RATIO, _paired_odds_ratio),
    "MPORC": Measure(metrics.LOG_ODDS_RATIO, _conditional_odds_ratio),
    "MPPETO": Measure(metrics.LOG_ODDS_RATIO, _conditional_peto),
    "REH": Measure(metrics.LOG_HETEROZYGOSITY, _heterozygosity),
    "PR": Measure(metrics.PROPORTION, _proportion(_raw), ("LS", "UB", "AV")),
    "PLN": Measure(metrics.LOG_PROPORTION, _proportion(_log), ("LS", "AV")),
    "PLO": Measure(metrics.LOG_ODDS, _proportion(_logit), ("LS", "AV")),
    "PAS": Measure(metrics.ARCSINE, _proportion(_arcsine), add=0),
    "PFT": Measure(metrics.DOUBLE_ARCSINE, _proportion(_double_arcsine), add=0),
    "IRR": Measure(metrics.LOG_RATE_RATIO, _two_rates(_RATES["IRLN"])),
    "IRD": Measure(metrics.RATE_DIFFERENCE, _two_rates(_RATES["IR"])),
    "IRSD": Measure(metrics.ROOT_RATE_DIFFERENCE, _two_rates(_RATES["IRS"]), add=0),
    "IR": Measure(metrics.RATE, _rate),
    "IRLN": Measure(metrics.LOG_RATE, _rate),
    "IRS": Measure(metrics.ROOT_RATE, _rate, add=0),
    "IRFT": Measure(metrics.DOUBLE_ROOT_RATE, _rate, add=0),
}
