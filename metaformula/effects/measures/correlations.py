"""Correlations, partial correlations and Cronbach's alpha."""

import numpy as np
from scipy import special

from metaformula.arrays import Array
from metaformula.effects.measures import metrics
from metaformula.effects.measures.summaries import Effect, Measure, Summaries, first


def _correlation(s: Summaries, partial: bool = False) -> Effect:
    """r, given or from its test, and the sample size less the predictors held constant."""
    source = next((name for name in ("ti", "pi") if s.has(name)), "ri")
    s.need(source, "ni", *(["mi"] if partial else []), otherwise=" (or ti or pi for ri)" if source == "ri" else "")
    n = s.size() - (s.read("mi", 0) - 1 if partial else 0)
    t = s.t_statistic(n - 2)
    return first(s.read("ri", -1, 1), t / np.sqrt(t**2 + n - 2)), n


def _cor(s: Summaries) -> Effect:
    r, n = _correlation(s, s.measure == "PCOR")
    y = r
    if s.measure == "UCOR":  # Olkin and Pratt (1958)
        y = np.where(n > 3, r * _hypergeometric(0.5, (n - 2) / 2, r), np.nan)
    if s.vtype == "UB":  # Hedges (1989)
        return y, y**2 - 1 + (n - 3) / (n - 2) * (1 - r**2) * _hypergeometric(1, n / 2, r)
    return y, (1 - s.plugged(y, n if s.ni is None else s.ni) ** 2) ** 2 / (n - 1)


def _hypergeometric(a: float, c: Array, r: Array) -> Array:
    """2F1(a, a; c; 1 - r^2). SciPy overflows for large c, where the series needs few terms."""
    term, total = np.ones_like(r), np.ones_like(r)
    for j in range(60):
        term = term * (a + j) ** 2 * (1 - r**2) / ((c + j) * (j + 1))
        total = total + term
    return np.where(c > 30, total, special.hyp2f1(a, a, np.minimum(c, 30), 1 - r**2))


def _fisher(s: Summaries) -> Effect:
    r, n = _correlation(s, s.measure == "ZPCOR")
    return np.arctanh(r), 1 / (n - 3)


def _semipartial(s: Summaries) -> Effect:
    """Aloe and Becker (2012)."""
    s.need("pi" if s.has("pi") else "ti", "ni", "mi", "r2i")
    n, full = s.size(), s.read("r2i", 0, 1)
    df = n - s.read("mi", 0) - 1
    r = s.t_statistic(df) * np.sqrt((1 - full) / df)
    reduced = full - r**2
    return r, (full**2 - 2 * full + reduced + 1 - reduced**2) / n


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
    "COR": Measure(metrics.CORRELATION, _cor, ("LS", "UB", "AV")),
    "UCOR": Measure(metrics.CORRELATION, _cor, ("LS", "UB", "AV")),
    "ZCOR": Measure(metrics.FISHER_Z, _fisher),
    "PCOR": Measure(metrics.PARTIAL_CORRELATION, _cor, ("LS", "AV")),
    "ZPCOR": Measure(metrics.PARTIAL_Z, _fisher),
    "SPCOR": Measure(metrics.SEMIPARTIAL_CORRELATION, _semipartial),
    "ARAW": Measure(metrics.ALPHA, _raw_alpha),
    "AHW": Measure(metrics.CUBE_ROOT_ALPHA, _hakstian_whalen),
    "ABT": Measure(metrics.LOG_ALPHA, _bonett),
}
