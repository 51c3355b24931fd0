"""What someone who knows statsmodels tries first."""

import pickle

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import metaformula as mf
from metaformula.models.habits import OURS

DATA = mf.load_data("assink2016")
FITS = {
    "rma": mf.rma("yi ~ year", "vi", data=DATA, test="knha"),
    "rma_mv": mf.rma_mv("yi ~ year | study/esid", "vi", r=0.6, data=DATA),
    "robu": mf.robu("yi ~ year | study", DATA, var_eff_size="vi"),
}


@pytest.mark.parametrize("res", FITS.values(), ids=FITS)
def test_methods_are_the_functions(res):
    new = pd.DataFrame({"year": [0, 5]})
    assert repr(res.summary()) == repr(mf.summary(res))
    assert res.tidy(exponentiate=True).equals(mf.tidy(res, exponentiate=True))
    assert res.predict(new, level=90).equals(mf.predict(res, newdata=new, level=90))
    assert res.params.equals(mf.coef(res))
    assert (res.bse["year"], res.pvalues["year"]) == (res.se[1], res.pval[1])
    assert_allclose(res.conf_int().T, [res.ci_lb, res.ci_ub])
    assert_allclose(res.conf_int(0.6), mf.tidy(res, conf_level=40)[["conf_low", "conf_high"]])
    assert {"summary", "tidy", "predict", "conf_int", "params", "bse", "pvalues"} <= set(dir(res))


def test_robust_intervals():
    res = FITS["rma_mv"]
    assert_allclose(res.conf_int(level=90, vcov="CR2"), mf.conf_int(res, "CR2", 0.9)[["CI_L", "CI_U"]])
    with pytest.raises(mf.MetaformulaError, match="not both"):
        res.conf_int(0.1, level=90)


def test_other_names_point_to_ours_which_exist():
    res = FITS["rma_mv"]
    with pytest.raises(AttributeError, match=r"Use mf.AIC\(res\)"):
        _ = res.aic
    with pytest.raises(AttributeError, match="Did you mean 'sigma2'"):
        _ = res.summary().sigma
    with pytest.raises(AttributeError, match="Only the result of robust"):
        _ = res.tcl
    words = pd.Series(list(OURS.values()))
    assert set(words.str.extractall(r"mf\.(\w+)")[0]) <= set(mf.__all__)
    assert set(words.str.extractall(r"res\.(\w+)")[0]) <= {*dir(res), *dir(FITS["rma"])}


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: mf.rma("yi", "vi", data=DATA, cov_type="HC3"), "coef_test"),
        (lambda: mf.rma_mv("yi", "vi", data=DATA, groups="study"), "Use 'random'"),
        (lambda: mf.coef_test(FITS["rma"], cov_type="HC3"), "Use 'vcov'"),
        (lambda: mf.regplot(FITS["rma"], figsize=(4, 3)), "plt.subplots"),
        (lambda: mf.rma_mv("yi", "vi", data=DATA, methd="ML"), "Did you mean 'method'"),
    ],
)
def test_hints_about_arguments(call, hint):
    with pytest.raises(mf.MetaformulaError, match=hint) as caught:
        call()
    assert "vtype" not in str(caught.value) and "psize" not in str(caught.value)


def test_a_fit_remembers_its_own_warnings():
    with pytest.warns(mf.MetaformulaWarning):
        res = mf.rma("yi", "vi", data=DATA.assign(yi=DATA.yi.where(DATA.index > 0)))
    assert len(res.warned) == 1 and "omitted" in res.warned[0]
    assert pickle.loads(pickle.dumps(mf.robust(res, "study"))).warned == res.warned
    assert mf.update(res, data=DATA).warned == ()
