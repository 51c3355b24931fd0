"""The one likelihood of both functions, against finite differences and against integration from the definition."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from metaformula.models.selection.functions import Curve, Steps, Truncation
from metaformula.models.selection.likelihood import Predictor, SelectionLikelihood
from metaformula.models.selection.priors import DEFAULT_PRIORS

RNG = np.random.default_rng(1)
K = 6
Y, V = RNG.normal(0.3, 0.4, K), np.array([0.001, 0.01, 0.03, 0.05, 0.1, 0.4])
X = np.column_stack([np.ones(K), RNG.normal(size=K)])
IMPRECISION = np.sqrt(V / V.max())
NONE, ONE = np.empty(0), np.array([0.05])


def steps(p, d, q):
    return d[np.searchsorted([0.05, 0.5], p)]


def logistic(p, d, q):
    return 2 / (1 + np.exp(d[0] * q * p))


def beta(p, d, q):
    p = np.clip(p, 1e-5, 1 - 1e-5)
    return p ** (d[0] - 1) * (1 - p) ** (d[1] - 1)


def curve(shape, steps=NONE, margin=0):
    return lambda alternative: Curve(alternative, steps, shape, margin, IMPRECISION)


# The function, its delta, and its weight as the papers define it.
FUNCTIONS = {
    "steps": (
        lambda side: Steps(side, np.array([0.05, 0.5])),
        [1, 0.6, 0.3],
        steps,
    ),
    "beta": (curve("beta", margin=1e-5), [0.6, 2.5], beta),
    "halfnorm": (curve("halfnorm"), [30], lambda p, d, q: np.exp(-d[0] * q * p**2)),
    "negexp": (curve("negexp", ONE), [4], lambda p, d, q: min(1, np.exp(-d[0] * q * (p - 0.05)))),
    "logistic": (curve("logistic"), [6], logistic),
    "power": (curve("power", margin=1e-5), [0.5], lambda p, d, q: (1 - np.clip(p, 1e-5, 1 - 1e-5)) ** (d[0] * q)),
    "negexppow": (curve("negexppow"), [3, 20], lambda p, d, q: np.exp(-d[0] * q * p ** (1 / d[1]))),
}


def p_of(z, alternative):
    from scipy.special import ndtr

    return {"greater": ndtr(-z), "less": ndtr(z), "two.sided": 2 * ndtr(-abs(z))}[alternative]


def likelihood(function, count, logs=False, **more):
    predictors = [Predictor(X, unit=0.5), *[Predictor(X if logs else X[:, :1], logs)] * (count + 1)]
    return SelectionLikelihood(Y, V, function.statistic(Y, np.sqrt(V)), function, predictors, **more)


def check_derivatives(model, x):
    weights, h = RNG.uniform(0.5, 2, (1, K)), 1e-6
    point = model.at(x, weights[0])
    above, below = (model(weights, x + s * h * np.eye(x.size), np.zeros(x.size, int)) for s in (1, -1))
    np.testing.assert_allclose(point.gradient, (above.value - below.value) / (2 * h), 1e-6, 1e-7)
    np.testing.assert_allclose(point.information, (below.gradient - above.gradient) / (2 * h), 1e-6, 1e-6)
    if model.penalty is None:
        np.testing.assert_allclose(weights[0] @ model.scores(x[None])[0], point.gradient, atol=1e-10)


@pytest.mark.parametrize("alternative", ["greater", "less", "two.sided"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_equal_finite_differences(name, alternative):
    make, delta, _ = FUNCTIONS[name]
    model = likelihood(make(alternative), len(delta), selected=np.arange(K) != 2)
    check_derivatives(model, model.nearest([0.2, 0.05, *delta]))


@pytest.mark.parametrize("name", ["steps", "beta"])
def test_derivatives_with_log_links_moderators_and_priors(name):
    make, delta, _ = FUNCTIONS[name]
    penalty = partial(DEFAULT_PRIORS.penalty, [2, 2, 2 * len(delta)])
    model = likelihood(make("greater"), len(delta), logs=True, penalty=penalty)
    x = model.nearest([0.2, 0.05, *delta])
    check_derivatives(model, x + RNG.normal(0, 0.2, x.size))


def test_derivatives_of_truncation():
    model = likelihood(Truncation("less", np.array([0.2])), 1)
    check_derivatives(model, model.nearest([0.2, 0.05, 0.4]))


@pytest.mark.parametrize("alternative", ["less", "two.sided"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_value_equals_adaptive_integration(name, alternative):
    make, delta, weight = FUNCTIONS[name]
    mean, tau2, expected = 0.2, 0.05, 0.0
    kinks = stats.norm.ppf([1e-5, 5e-6, 0.025, 0.05, 0.25, 0.5, 0.5 - 5e-6])
    for y, v, q in zip(Y, V, IMPRECISION, strict=True):
        se, sd = np.sqrt(v), np.sqrt(v + tau2)

        def weighted(x, se=se, sd=sd, q=q):
            return weight(p_of(x / se, alternative), delta, q) * np.exp(-(((x - mean) / sd) ** 2) / 2)

        area = integrate.quad(weighted, mean - 9 * sd, mean + 9 * sd, points=np.r_[kinks, -kinks] * se, limit=200)[0]
        expected += np.log(weighted(y) / area)
    model = likelihood(make(alternative), len(delta))
    assert model.at(model.nearest([mean, tau2, *delta]), np.ones(K)).value == pytest.approx(expected, abs=1e-6)
