"""Each likelihood, its derivatives and its maximum, against plain numerical integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import metaformula as mf
from metaformula.models.counts.families import Hypergeometric
from metaformula.models.counts.likelihood import Marginal
from metaformula.models.counts.specification import Specification
from metaformula.models.counts.tables import Counts

pytestmark = pytest.mark.filterwarnings("ignore::metaformula.MetaformulaWarning")
U = np.linspace(-8, 8, 201)
WEIGHTS = stats.norm.pdf(U) * (U[1] - U[0])
CASES = [
    (model, is_rate, coding, correlated)
    for is_rate in (False, True)
    for model, coding, correlated in [
        (None, 0.5, False),
        ("CM.AL", 0.5, False),
        ("CM.EL", 0.5, False),
        ("UM.FS", 0.5, False),
        ("UM.FS", 1.0, False),
        ("UM.RS", 0.5, False),
        ("UM.RS", 0.0, True),
    ]
]


def problem(model, is_rate, coding, correlated, nodes):
    rng = np.random.default_rng(4)
    n = rng.integers(15, 60, (6, 2)).astype(float)
    x = rng.binomial(n.astype(int), rng.uniform(0.01, 0.3, (6, 2))).astype(float)
    x[0] = 0, 3
    counts = Counts(x, n, is_rate) if model else Counts(x[:, :1], n[:, :1], is_rate)
    specification = Specification(model, True, nodes, coding, correlated)
    likelihood = Marginal(specification, specification.family(counts), np.c_[np.ones(6), rng.normal(size=6)])
    values = {"baseline": -1.8, "sigma": 0.6, "tau": 0.8, "linked": -0.4}
    return likelihood, counts, np.array([-0.5, 0.3, *(values[name] for name in likelihood.shared)])


def plain(specification, x, n, is_rate, effect, baseline=0, sigma=0, tau=0, linked=0):
    def group(i, eta):
        if is_rate:
            return stats.poisson.pmf(x[i], n[i] * np.exp(eta))
        return stats.binom.pmf(x[i], n[i], special.expit(eta))

    theta = effect + tau * U
    if specification.model is None:
        return group(0, theta) @ WEIGHTS
    if specification.model == "CM.EL" and not is_rate:
        return stats.nchypergeom_fisher.pmf(x[0], n.sum(), n[0], x.sum(), np.exp(theta)) @ WEIGHTS
    if specification.is_conditional:
        return stats.binom.pmf(x[0], x.sum(), special.expit(theta + np.log(n[0] / n[1]))) @ WEIGHTS
    first, second = {0.5: (0.5, -0.5), 1: (1, 0), 0: (0, 1)}[specification.coding]
    level = baseline + sigma * U[:, None] + linked * U
    return WEIGHTS @ (group(0, level + effect + first * tau * U) * group(1, level + second * tau * U)) @ WEIGHTS


@pytest.mark.parametrize("case", CASES, ids=str)
def test_equals_numerical_integration(case):
    likelihood, counts, x = problem(*case, nodes=31)
    own = likelihood.specification
    studies = zip(counts.events, counts.totals, likelihood.study_parameters(x[None])[0], strict=True)
    expected = [plain(own, e, n, counts.is_rate, **dict(zip(own.names, row, strict=True))) for e, n, row in studies]
    assert_allclose(likelihood.by_study(x[None]).value[0], np.log(expected), atol=1e-8)


@pytest.mark.parametrize("nodes", [1, 3])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_derivatives_equal_differences(case, nodes):
    """With so few nodes, the derivatives of the rule differ from the rule applied to the derivatives."""
    likelihood, _, x = problem(*case, nodes=nodes)
    at, up, down = (likelihood(x + h * np.eye(x.size), None) for h in (0, 1e-4, -1e-4))
    assert_allclose(at.gradient[0], (up.value - down.value) / 2e-4, atol=1e-6)
    assert_allclose(at.information[0], (down.gradient - up.gradient) / 2e-4, atol=1e-4)


def test_hypergeometric_of_large_trials():
    a, c, n1, n2 = (np.array(x, float)[:, None] for x in ([21000, 3], [25000, 0], [50000, 60000], [50000, 40000]))
    eta = np.array([-300, -0.32, 0, 4, 800])
    terms = Hypergeometric(a, c, n1, n2).terms(np.tile(eta[:, None, None], (1, 2, 1)))
    for i, events in enumerate((a + c)[:, 0]):
        x = np.arange(events + 1)
        logs = stats.hypergeom.logpmf(x, (n1 + n2)[i, 0], n1[i, 0], events) + eta[:, None] * (x - a[i])
        logs -= special.logsumexp(logs, axis=1, keepdims=True)
        assert_allclose(terms.value[:, i, 0], logs[:, int(a[i, 0])], 1e-10, 1e-8)
        assert_allclose(terms.residual[:, i, 0], np.exp(logs) @ (a[i] - x), 1e-8, 1e-7)


def test_large_trials_agree_with_the_normal_model():
    cells = {
        "ai": [21000, 9000, 30500, 15000],
        "ci": [25000, 8800, 33000, 19000],
        "n1i": 50000,
        "n2i": 50000,
        "measure": "OR",
    }
    exact, normal = mf.rma_glmm(model="CM.EL", **cells), mf.rma(method="ML", **cells)
    assert_allclose([exact.beta[0], exact.se[0], exact.tau2], [normal.beta[0], normal.se[0], normal.tau2], 1e-3)


def test_laplace_fit_equals_that_of_glmmTMB():
    """Which differentiates exactly. metafor has these from lme4's differences, to about two digits."""
    res = mf.rma_glmm("tpos", "tneg", "cpos", "cneg", measure="OR", model="UM.RS", data=mf.load_data("bcg"))
    assert_allclose([res.se[0], res.QE_Wld], [0.1821412142, 160.622217], 1e-4)


def test_wald_test_of_the_exact_model():
    """Q of the conditional estimates, found in R by uniroot() and dhyper()."""
    small = mf.load_data("bcg").query("tpos < 20")
    res = mf.rma_glmm("tpos", "tneg", "cpos", "cneg", measure="OR", model="CM.EL", method="EE", data=small)
    assert res.QE_Wld == pytest.approx(7.354763, abs=1e-6)


@pytest.mark.parametrize("model", ["UM.FS", "UM.RS", "CM.AL", "CM.EL"])
def test_no_higher_point_on_sparse_data(model):
    rng = np.random.default_rng(15)
    for _ in range(3):
        n = rng.integers(30, 200, (2, 8))
        a, c = rng.binomial(n, special.expit(rng.normal(-4, 0.9, (2, 8))))
        res = mf.rma_glmm(ai=a, ci=c, n1i=n[0], n2i=n[1], measure="OR", model=model)
        assert all(res.held(None, tau2).height() <= res.ll_marginal + 1e-8 for tau2 in (0, 0.1, 1, 5))
