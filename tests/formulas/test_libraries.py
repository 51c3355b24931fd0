"""Formulas from formulaic and patsy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from patsy import ModelDesc

import metaformula as mf

patsy = ModelDesc.from_formula
both = pytest.mark.parametrize("make", [Formula, patsy])


@pytest.fixture(scope="module")
def dat():
    return mf.load_data("assink2016")


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours.beta, theirs.beta, rtol=1e-7)
    np.testing.assert_allclose(ours.se, theirs.se, rtol=1e-7)


def test_a_formula_with_a_bar_equals_the_string(dat):
    text = "yi ~ center(year) + C(deltype, contr.sum) | study/esid"
    ours, theirs = (mf.rma_mv(formula, "vi", data=dat, r=0.6) for formula in (text, Formula(text)))
    assert_same(ours, theirs)
    assert theirs.coef_names[:3] == ("intrcpt", "center(year)", "C(deltype, contr.sum)[S.covert]")
    np.testing.assert_allclose(ours.sigma2, theirs.sigma2, rtol=1e-7)
    np.testing.assert_allclose(*(mf.coef_test(fit, "CR2", coefs=2).SE for fit in (ours, theirs)), equal_nan=False)


@both
@pytest.mark.parametrize("right", ["bs(year, df=4)", "C(pubstatus) * center(year)", "0 + deltype", "I(year > 0)", "1"])
@pytest.mark.parametrize(
    "dtypes", [lambda d: d, pd.DataFrame.convert_dtypes, lambda d: d.astype({"deltype": "category"})]
)
def test_predictions_for_new_data_equal_the_strings(dat, make, right, dtypes):
    data = dtypes(dat[["yi", "vi", "year", "pubstatus", "deltype"]].iloc[::-1])
    new = pd.DataFrame({"year": [3, -5], "pubstatus": [1.0, 1.0], "deltype": ["overt", "general"]}, index=["a", "b"])
    fit = pickle.loads(pickle.dumps(mf.rma(make(f"yi ~ {right}"), "vi", data=data)))
    expected = mf.predict(mf.rma(f"yi ~ {right}", "vi", data=dat), newdata=new)
    np.testing.assert_allclose(mf.predict(fit, newdata=new)[["pred", "se"]], expected[["pred", "se"]], rtol=1e-7)


@both
def test_the_callers_functions_and_variables_are_seen_and_kept(dat, make):
    def shifted(x, by):
        return x - by[0]

    origin = [2.0]
    fit = mf.rma(make("np.abs(yi) ~ shifted(year, origin)"), "vi", data=dat)
    origin[0] = 100
    assert_same(fit, mf.rma("abs(yi) ~ I(year - 2)", "vi", data=dat))
    assert mf.predict(fit, newdata={"year": 2}).pred.iloc[0] == pytest.approx(fit.beta[0])


@both
def test_rows_with_missing_values_are_dropped_with_a_warning(dat, make):
    gaps = dat.assign(year=dat.year.mask(dat.index.isin(dat.index[[3, 40]])))
    with pytest.warns(mf.MetaformulaWarning, match="2 rows with missing"):
        ours, theirs = (mf.rma(f, "vi", data=gaps) for f in ("yi ~ center(year)", make("yi ~ center(year)")))
    assert_same(ours, theirs)


@both
def test_a_level_that_was_not_fitted_is_refused(dat, make):
    fit = mf.rma(make("yi ~ deltype + C(year > 100)"), "vi", data=dat.assign(year=dat.year.mask(dat.study == 1, 200)))
    with pytest.raises(mf.DataError, match="no level 'other'"):
        mf.predict(fit, newdata={"deltype": ["other"], "year": [0]})
    fit = mf.rma(make("yi ~ C(np.sign(year + 0.5))"), "vi", data=dat)
    with pytest.raises(mf.FormulaError, match="cannot evaluate"):
        mf.predict(fit, newdata={"year": [-0.5]})


@both
def test_mods_update_and_robu(dat, make):
    expected = mf.rma("yi ~ year", "vi", data=dat, method="ML")
    assert_same(mf.update(mf.rma("yi", "vi", mods=make("~ year"), data=dat), method="ML"), expected)
    assert_same(mf.update(mf.rma("yi ~ 1", "vi", data=dat, method="ML"), make("~ year")), expected)
    arguments = {"data": dat, "studynum": "study", "var_eff_size": "vi"}
    assert_same(mf.robu(make("yi ~ year"), **arguments), mf.robu("yi ~ year", **arguments))
    with pytest.raises(mf.FormulaError, match="whole formula"):
        mf.update(mf.rma(make("yi ~ year"), "vi", data=dat), "~ . + pubstatus")


@pytest.mark.parametrize(
    "random", ["~ 1 | study/esid", "~ deltype | study", "~ C(esid) | study", "~ 1 | study:deltype"]
)
def test_random_terms(dat, random):
    assert_same(*(mf.rma_mv("yi", "vi", random=term, data=dat) for term in (random, [Formula(random)])))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (Formula("yi ~ year | study + esid"), "crossed"),
        (Formula("yi ~ year | study | esid"), "one bar"),
        (Formula("yi + vi ~ year"), "one response"),
        (Formula("yi ~ yeer"), "formulaic cannot evaluate.*yeer"),
        (patsy("yi ~ yeer"), "patsy cannot evaluate.*yeer"),
        (patsy("yi ~ pubstatus | study"), "no bar"),
    ],
)
def test_refusals(dat, formula, message):
    with pytest.raises(mf.FormulaError, match=message):
        mf.rma(formula, "vi", data=dat)


def test_riley():
    text, dat = "yi ~ 0 + outcome | trial", mf.load_data("berkey1998")
    assert_same(*(mf.riley(formula, "vi", "outcome", data=dat) for formula in (text, Formula(text))))


@both
def test_matreg(make):
    R = pd.DataFrame([[1, 0.3, 0.2], [0.3, 1, 0.1], [0.2, 0.1, 1]], list("abc"), list("abc"))
    assert mf.coef(mf.matreg(make("a ~ c"), R=R, n=50)).to_dict() == pytest.approx({"c": 0.2})
