"""What the recorded comparisons with metafor leave out."""

import pickle

import numpy as np
import pytest

import metaformula as mf


def test_no_selection_is_the_fit_by_maximum_likelihood(smoke):
    sel, ml = mf.selmodel(smoke, "stepfun", steps=0.025, delta=[1, 1]), mf.update(smoke, method="ML")
    np.testing.assert_allclose([sel.beta[0], sel.tau2, mf.logLik(sel)], [ml.beta[0], ml.tau2, mf.logLik(ml)], 1e-5)
    assert sel.LRTdf == 0


@pytest.mark.parametrize("factor", [1e-4, -1e4])
@pytest.mark.parametrize("options", [{"type": "stepfun", "steps": [0.025, 0.5]}, {"type": "negexp", "prec": "sei"}])
def test_units_and_sign_do_not_matter(red, options, factor):
    rescaled = red.assign(yi=red.yi * factor, vi=red.vi * factor**2)
    one = mf.selmodel(mf.rma("yi ~ Year", "vi", data=red), **options)
    other = mf.selmodel(mf.rma("yi ~ Year", "vi", data=rescaled), alternative="g" if factor > 0 else "l", **options)
    np.testing.assert_allclose(other.beta, one.beta * factor, 1e-5)
    np.testing.assert_allclose(other.se, one.se * abs(factor), 1e-5)
    np.testing.assert_allclose(other.delta, one.delta, 1e-5)


def test_an_empty_interval_is_named(smoke):
    with pytest.warns(mf.MetaformulaWarning, match=r"No p-value lies in 0.99 < p <= 1"):
        sel = mf.selmodel(smoke, "stepfun", steps=[0.025, 0.99])
    assert sel.delta[2] == 0
    assert np.isnan(sel.se_delta[2])
    assert np.isfinite(sel.se).all()
    assert mf.selmodel(smoke, "stepfun", steps=[0.025, 0.99], ptable=True).k.tolist() == [7, 30, 0]


def test_decreasing_weights_that_tie_equal_a_coarser_model(red):
    res = mf.rma("yi", "vi", data=red)
    steps = np.array([0.025, 0.1, 0.3, 0.5, 0.8])
    assert (np.diff(mf.selmodel(res, "stepfun", steps=steps).delta) > 0).any()
    ordered = mf.selmodel(res, "stepfun", steps=steps, decreasing=True)
    falls = np.diff(ordered.delta) < -1e-6
    assert (np.diff(ordered.delta) < 1e-8).all()
    assert mf.logLik(ordered) == pytest.approx(mf.logLik(mf.selmodel(res, "stepfun", steps=steps[falls])), abs=1e-7)


def test_assumed_selection_leaves_no_valid_test_of_none(smoke):
    sel = mf.selmodel(smoke, "stepfun", steps=[0.05, 0.5], delta=[1, 0.6, None])
    assert pytest.approx(1.0688, abs=1e-4) == sel.LRT
    assert np.isnan(sel.LRTp)


def test_profile_limits_lie_where_the_likelihood_has_dropped(smoke):
    sel = mf.selmodel(smoke, "stepfun", steps=0.5)
    limits = mf.confint(sel, delta=2).random.to_numpy()[0, 1:]
    np.testing.assert_allclose(2 * (mf.logLik(sel) - mf.profile(sel, delta=2, steps=limits).ll), 3.841459, 1e-5)


def test_nested_selection_models_are_compared(smoke):
    coarse, fine = (mf.selmodel(smoke, "stepfun", steps=steps) for steps in (0.5, [0.025, 0.5]))
    assert pytest.approx(fine.LRT - coarse.LRT) == mf.anova(fine, coarse).LRT
    with pytest.raises(mf.MetaformulaError, match="not nested"):
        mf.anova(fine, mf.selmodel(smoke, "stepfun", steps=0.1))


def test_the_fit_can_be_updated_pickled_and_printed(smoke):
    sel = mf.update(mf.selmodel(smoke, "stepfun", steps=0.5), steps=[0.025, 0.1, 0.5])
    assert repr(pickle.loads(pickle.dumps(sel))) == repr(sel)
    assert "LRT(df = 3) = 6.4020, p-val = 0.0936" in repr(sel)
    assert "δ₄ = 0.062" in repr(mf.summary_table(sel))


def test_dependent_effects_are_pointed_elsewhere(red):
    with pytest.warns(mf.MetaformulaWarning, match="selection_model"):
        mf.selmodel(mf.rma("yi ~ 1 | study", "vi", data=red), "stepfun", steps=0.025)
    with pytest.raises(mf.MetaformulaError, match="selection_model"):
        mf.selmodel(mf.rma_mv("yi ~ 1 | study", "vi", data=red), "stepfun", steps=0.025)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "type=None"),
        ({"type": "stepfun"}, "needs steps"),
        ({"type": "stepfun", "steps": 5}, "between 0 and 1"),
        ({"type": "stepfun", "steps": [0.5, 0.05]}, "ascending"),
        ({"type": "stepfun", "steps": 0.05, "delta": 0.5}, "one for each interval"),
        ({"type": "stepfun", "steps": 0.05, "delta": [2, 1]}, "must be 1"),
        ({"type": "stepfun", "steps": 0.05, "delta": [1, 0]}, "weight of 0"),
        ({"type": "stepfun", "steps": 0.05, "delta": [1, 2], "decreasing": True}, "rise"),
        ({"type": "stepfun", "steps": 0.05, "prec": "sei"}, "prec cannot"),
        ({"type": "beta", "steps": 0.05}, "two steps"),
        ({"type": "negexp", "delta": -1}, "at least 0"),
        ({"type": "negexp", "prec": "ninv"}, "sample size"),
        ({"type": "negexp", "subset": "year > 3000"}, "selects none"),
        ({"type": "trunc", "alternative": "two.sided"}, "'greater' or 'less'"),
    ],
)
def test_mistakes_are_named(smoke, options, message):
    with pytest.raises(mf.MetaformulaError, match=message):
        mf.selmodel(smoke, **options)


def test_filled_effects_are_refused(smoke):
    with pytest.raises(mf.MetaformulaError, match="before trimfill"):
        mf.selmodel(mf.trimfill(smoke), "stepfun", steps=0.025)


def test_both_log_likelihoods_match_metafor():
    fit = mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"), method="ML")
    selected = mf.selmodel(fit, type="stepfun", steps=[0.05, 0.5])
    assert [selected.ll, selected.ll0, selected.deltas] == pytest.approx([-8.12494126, -10.14860241, 3])
