import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import metaformula as mf


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    x, v = rng.normal(size=60), rng.uniform(0.02, 0.2, 60)
    y = 0.3 * x + rng.normal(size=60) * np.sqrt(v + np.exp(-1 + 0.7 * x))
    return pd.DataFrame({"yi": y, "vi": v, "x": x, "g": list("abc") * 20, "study": np.arange(60) // 2})


@pytest.fixture(scope="module")
def fit(data):
    return mf.rma("yi ~ x", "vi", scale="~ x", data=data)


def test_a_constant_scale_is_the_ordinary_model(data):
    plain, scaled = (mf.rma("yi ~ x", "vi", data=data, test="knha", **more) for more in ({}, {"scale": "~ 1"}))
    assert scaled.tau2 == pytest.approx(plain.tau2, rel=1e-6)
    assert mf.AIC(scaled) == pytest.approx(mf.AIC(plain))
    for function in (mf.blup, mf.ranef, mf.rstudent, mf.dfbetas, lambda x: mf.predict(x, 1)):
        np.testing.assert_allclose(function(scaled), function(plain), rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(
        np.exp(mf.confint(scaled).random.iloc[0]), mf.confint(plain, type="PL").random.iloc[0], 1e-5
    )


def test_subgroups_in_both_parts_are_separate_models(data):
    both = mf.rma("yi ~ 0 + g", "vi", scale="~ 0 + g", data=data)
    apart = [mf.rma("yi", "vi", data=part) for _, part in data.groupby("g")]
    np.testing.assert_allclose(np.exp(both.alpha), [one.tau2 for one in apart], 1e-6)


def test_the_maximum_is_that_of_the_written_likelihood(data):
    def loss(theta):
        variance = data.vi + np.exp(theta[1] + theta[2] * data.x)
        return np.sum(np.log(2 * np.pi * variance) + (data.yi - theta[0]) ** 2 / variance) / 2

    fit, best = mf.rma("yi", "vi", scale="~ x", data=data, method="ML"), minimize(loss, np.zeros(3))
    np.testing.assert_allclose([*fit.beta, *fit.alpha, -mf.logLik(fit)], [*best.x, best.fun], atol=1e-4)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_units_and_origins_do_not_matter(data, link):
    moved = data.assign(yi=data.yi * 1e4, vi=data.vi * 1e8, x=(data.x > 0) * 10 + 1990)
    first, second = (
        mf.rma("yi", "vi", scale="~ x", data=d, link=link) for d in (data.assign(x=(data.x > 0) * 1), moved)
    )
    np.testing.assert_allclose(second.tau2, first.tau2 * 1e8, 1e-5)
    assert pytest.approx(first.QS, rel=1e-4) == second.QS


def test_predictions_find_the_scale_variables(fit):
    by_rows = mf.predict(fit, newmods=[0, 1], newscale=[0, 1])
    np.testing.assert_allclose(mf.predict(fit, newdata={"x": [0, 1]}), by_rows)
    assert mf.predict(fit, newmods=1).pi_lb.isna().all()
    assert "newscale" in repr(mf.predict(fit, newmods=1))
    assert mf.predict(fit, newscale=1, transf=np.exp, addz=True).pred[0] == pytest.approx(np.exp(fit.alpha.sum()))


def test_rows_that_lack_a_scale_variable_are_left_out(data):
    with pytest.warns(mf.MetaformulaWarning, match="scale variable 'x'"):
        gapped = mf.rma("yi", "vi", scale="~ x", data=data.assign(x=data.x.mask(data.index < 3)))
    np.testing.assert_allclose(gapped.alpha, mf.rma("yi", "vi", scale="~ x", data=data[3:]).alpha)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_group_without_heterogeneity_is_reported(data, link):
    calm = data.assign(yi=data.yi.where(data.g != "a", 0.1))
    with pytest.warns(mf.MetaformulaWarning, match="tau\\^2 is about 0"):
        fit = mf.rma("yi ~ g", "vi", scale="~ g", data=calm, link=link)
    assert fit.tau2[1] == pytest.approx(mf.rma("yi", "vi", data=calm, subset="g == 'b'").tau2, rel=1e-5)


def test_a_drifting_coefficient_has_no_lower_limit(data):
    with pytest.warns(mf.MetaformulaWarning):
        fit = mf.rma("yi ~ g", "vi", scale="~ 0 + g", data=data.assign(yi=data.yi.where(data.g != "a", 0.1)))
    limits = mf.confint(fit, alpha=1).random.iloc[0]
    assert limits.ci_lb == -np.inf
    assert -6 < limits.ci_ub < -3


def test_a_bound_that_is_reached_acts_as_a_fixed_value(fit):
    with pytest.warns(mf.MetaformulaWarning, match="alpha.2 stopped at a bound"):
        bounded = mf.update(fit, control={"alpha.max": 0.1})
    np.testing.assert_allclose(bounded.alpha, mf.update(fit, alpha=[None, 0.1]).alpha, 1e-6)


def test_other_analyses_take_it(fit, data):
    assert pickle.loads(pickle.dumps(fit)).QS == fit.QS
    assert "Scale Coefficients" in repr(mf.robust(fit, "study"))
    assert mf.profile(fit, alpha=2, steps=5).ll.argmax() == 2
    np.testing.assert_allclose(mf.update(fit, scale="~ g").alpha, mf.rma("yi ~ x", "vi", scale="~ g", data=data).alpha)
    assert mf.formula(fit, "scale") == "~ x"
    with pytest.raises(mf.MetaformulaError, match="not nested"):
        mf.anova(fit, mf.update(fit, scale="~ g"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": "~ x", "method": "DL"}, "REML"),
        ({"scale": "~ x", "tau2": 0.1}, "alpha="),
        ({"scale": "yi ~ x"}, "right side"),
        ({"scale": "~ x", "alpha": [1, 2, 3]}, "3 values"),
        ({"scale": "~ x", "subset": [1, 2]}, "cannot estimate"),
        ({"scale": "~ 0 + x", "link": "identity"}, "at least 0"),
        ({"att": 2}, "needs scale="),
        ({"alpha": 0.05}, "level="),
    ],
)
def test_mistakes_are_named(data, arguments, message):
    with pytest.raises(mf.MetaformulaError, match=message):
        mf.rma("yi", "vi", data=data, **arguments)


@pytest.mark.parametrize("test", ["knha", "adhoc"])
def test_the_description_tells_the_two_adjustments_apart(data, test):
    details = " ".join(mf.rma("yi ~ x", "vi", scale="~ 1", data=data, test=test).description().details)
    assert "Knapp and Hartung" in details
    assert ("never reduced" in details) == (test == "adhoc")
