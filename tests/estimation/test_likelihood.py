"""The solvers, gradients and optimiser against dense computations."""

import numpy as np
import pandas as pd
import pytest
from dense import constant_v, gls, log_likelihood, random_studies, same
from scipy.optimize import minimize

import metaformula as mf
from metaformula.estimation.crossed import CrossedSolver
from metaformula.estimation.likelihood import Likelihood
from metaformula.estimation.starts import starting_points

pytestmark = pytest.mark.filterwarnings("ignore::metaformula.MetaformulaWarning")

MODELS = {
    "nested": {"random": "~ 1 | lab/study/es"},
    "crossed": {"random": ["~ 1 | study", "~ 1 | species", "~ 1 | es"]},
    **{s: {"random": "~ arm | study", "struct": s} for s in ("ID", "DIAG", "CS", "HCS", "UN", "AR", "HAR")},
    "CAR": {"random": "~ time | study", "struct": "CAR"},
    "GEN": {"random": ["~ x | study", "~ 1 | es"], "struct": "GEN"},
    "GDIAG": {"random": "~ x | study", "struct": "GDIAG"},
    "two terms": {"random": ["~ arm | lab", "~ arm | study"], "struct": ["CS", "DIAG"]},
    "fixed": {"random": "~ arm | study", "struct": "UN", "rho": [0.2, None, None], "tau2": [None, 0.3, None]},
    "fixed variance": {"random": "~ arm | study", "struct": "UN", "tau2": [None, 0.3, None]},
}


def fit(data, name, **options):
    return mf.rma_mv("yi ~ x + z", constant_v(data, 0.4), data=data, **MODELS[name], **options)


def marginal(res, data, name):
    """The covariance that the reported components imply, built by the book."""
    Phi = constant_v(data, 0.4)
    for variance, factor in zip(res.sigma2, res.s_names, strict=False):
        Phi += variance * same(data[factor.split("/")[-1]])
    if name == "CAR":
        return Phi + res.tau2 * res.rho ** np.abs(np.subtract.outer(*[data.time.to_numpy()] * 2)) * same(data.study)
    Z = np.column_stack([np.ones(len(data)), data.x]) if name[0] == "G" else pd.get_dummies(data.arm).to_numpy(float)
    outers = ["lab", "study"] if name == "two terms" else ["study"]
    return Phi + sum(
        Z @ G.to_numpy() @ Z.T * same(data[o]) for G, o in zip([res.G, res.H], outers, strict=False) if G is not None
    )


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_fit_equals_dense(name, method):
    data = random_studies(1)
    res = fit(data, name, method=method)
    Phi = marginal(res, data, name)
    beta, M = gls(res.X, res.yi, Phi)
    np.testing.assert_allclose(np.asarray(res.M), Phi, atol=1e-12)
    np.testing.assert_allclose(res.beta, beta, 1e-9)
    np.testing.assert_allclose(res.vb, M, 1e-8)
    assert mf.logLik(res) == pytest.approx(log_likelihood(res.X, res.yi, Phi, method == "REML"), abs=1e-9)


def check_gradient(res, restricted):
    model, Q = res.working.Phi.marginal, np.linalg.qr(res.X)[0]
    likelihood = Likelihood(model.solver, Q[None], res.yi[None], np.array([[0.7]]), restricted)
    x, steps = starting_points(model, np.array([[0.6]]), 1)[0] * 1.1, 1e-6 * np.eye(model.m)
    up, down = (likelihood(x + sign * steps, np.zeros(model.m, int)).value for sign in (1, -1))
    np.testing.assert_allclose(likelihood(x, np.zeros(1, int)).gradient[0], (up - down) / 2e-6, 1e-5, 1e-6)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_gradient_equals_finite_differences(name, restricted):
    check_gradient(fit(random_studies(2), name), restricted)


@pytest.mark.parametrize("random", [["~ 1 | study/es"], ["~ arm | study"]])
def test_low_rank_solver_equals_dense(random):
    data = random_studies(3, studies=60)
    P = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(5), range(5))))
    res = mf.rma_mv("yi ~ x", constant_v(data, 0.4), random=[*random, "~ 1 | species"], R={"species": P}, data=data)
    assert isinstance(res.working.Phi.marginal.solver, CrossedSolver)
    assert mf.logLik(res) == pytest.approx(log_likelihood(res.X, res.yi, np.asarray(res.M), True), abs=1e-8)
    np.testing.assert_allclose(res.vb, gls(res.X, res.yi, np.asarray(res.M))[1], 1e-8)
    check_gradient(res, True)


@pytest.mark.parametrize("seed", range(4))
def test_maximum_is_that_of_a_general_optimiser(seed):
    data = random_studies(seed)
    res, parts = fit(data, "crossed"), np.array([same(data[name]) for name in ("study", "species", "es")])

    def loss(sd):
        return -log_likelihood(res.X, res.yi, constant_v(data, 0.4) + np.tensordot(sd**2, parts, 1), True)

    assert mf.logLik(res) == pytest.approx(-minimize(loss, np.full(3, 0.3)).fun, abs=1e-6)


@pytest.mark.parametrize("name", ["nested", "crossed", "CS", "UN", "AR"])
def test_a_batch_equals_its_single_fits(name):
    model = fit(random_studies(4, studies=25), name).working
    Y = model.y + np.random.default_rng(0).normal(0, 0.3, (5, model.k))
    np.testing.assert_allclose(model.refit(Y).beta, [model.refit(y).beta for y in Y], atol=1e-6)


def test_boundaries_are_reached_exactly():
    data = random_studies(5)
    assert mf.rma_mv("I(yi / 100) ~ 1 | study/es", "vi", data=data).sigma2.tolist() == [0, 0]
    common = data.assign(yi=np.sin(data.study) * 3)
    assert mf.rma_mv("yi", "vi", random="~ arm | study", data=common).rho.tolist() == [1]


def test_a_likelihood_without_a_maximum_stops_at_the_last_possible_correlation():
    data = {"study": np.repeat(range(4), 3), "arm": list("abc") * 4, "vi": np.full(12, 0.1)}
    data["yi"] = np.array([1, -1, 0, 2, 0, -2, 0, 1, -1, -3, 1, 2.0])  # every study has a mean of 0
    with pytest.warns(mf.MetaformulaWarning, match="3 effects cannot all correlate below -0.5"):
        res = mf.rma_mv("yi", "vi", random="~ arm | study", data=data, method="ML")
    assert res.rho == pytest.approx(-0.5)
    assert res.se == pytest.approx(np.sqrt(0.1 / 12))


def test_a_fixed_correlation_with_no_free_maximum_gives_a_true_covariance_matrix():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"study": np.repeat(range(5), 3), "arm": list("abc") * 5, "vi": 10 ** rng.uniform(-2, -1, 15)})
    data["yi"] = rng.normal(size=5)[data.study]
    res = mf.rma_mv("yi ~ 0 + arm", "vi", random="~ arm | study", struct="UN", rho=[0, None, None], data=data)
    assert res.rho[0] == 0 and np.linalg.eigvalsh(res.G)[0] > -1e-10

    def loss(z):
        L = np.array([[z[0], 0, 0], [0, z[1], 0], z[2:]])
        return -log_likelihood(res.X, res.yi, np.diag(data.vi) + np.kron(np.eye(5), L @ L.T), True)

    assert mf.logLik(res) == pytest.approx(-minimize(loss, np.ones(5)).fun, abs=1e-6)
