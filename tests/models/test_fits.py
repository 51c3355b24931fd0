"""Fields, extractors and printouts, with values from metafor 3.8."""

import numpy as np
import pytest

import metaformula as mf


@pytest.mark.parametrize(
    ("method", "tau2", "se"),
    [("HE", 0.4737662, 0.09441053), ("HS", 0.40875069, 0.08988403), ("HSk", 0.42120174, 0.09468403),
     ("SJ", 0.48788948, 0.08035555), ("EB", 0.47080969, 0.09276778)],
)  # fmt: skip
def test_standard_error_of_tau2(shuffled, method, tau2, se):
    res = mf.rma("yi ~ x", "vi", data=shuffled, method=method)
    assert (res.tau2, res.se_tau2) == pytest.approx((tau2, se))


def test_knapp_hartung_with_own_weights(shuffled):
    res = mf.rma("yi ~ x + arm", "vi", weights="w", test="knha", data=shuffled)
    assert res.se == pytest.approx([0.156036668, 0.097834104, 0.224795944, 0.21964952])
    assert (res.QM, mf.logLik(res)) == pytest.approx((2.086929684, -85.946271))


def test_fixed_effects_r2_and_deviance(shuffled):
    res = mf.rma("yi ~ x + arm", "vi", data=shuffled, method="FE")
    assert (res.R2, mf.deviance(res)) == pytest.approx((3.865228, 467.8367))


def test_containment_with_an_inner_factor(shuffled):
    res = mf.rma_mv("yi ~ site + x + arm", "vi", random=["~ arm | study", "~ 1 | lab"], dfs="contain", data=shuffled)
    assert (res.ddf.tolist(), res.QMdf.tolist()) == ([3, 21, 21, 74, 44, 44], [5, 21])


def test_inner_levels_close_up_after_subset_but_not_after_missing_values(shuffled):
    model = {"V": "vi", "random": "~ wave | study", "struct": "AR"}
    assert mf.rma_mv("yi ~ x", **model, data=shuffled, subset="wave != 2").rho == pytest.approx(0.7312232, 1e-5)
    with pytest.warns(mf.MetaformulaWarning, match="omitted"):
        res = mf.rma_mv("yi ~ x", **model, data=shuffled.assign(yi=shuffled.yi.mask(shuffled.wave == 2)))
    assert res.rho == pytest.approx(0.8127983, 1e-5)


def test_fit_statistics(shuffled):
    res = mf.rma_mv("yi ~ x | study/es", "vi", data=shuffled)
    assert mf.fitstats(res)["REML"].tolist() == pytest.approx([-82.57825, 165.15651, 173.15651, 182.58334, 173.70445])
    assert res.fit_stats["ML"].tolist() == pytest.approx([-84.07454, 207.96375, 176.14909, 185.67719, 176.68242])
    assert mf.AIC(res, mf.rma("yi", "vi", data=shuffled))["AIC"].tolist() == pytest.approx([173.1565, 184.6165])
    assert (mf.nobs(res), res.s_names) == (80, ["study", "study/es"])


def test_extractors_agree_with_each_other(shuffled):
    data = shuffled[shuffled.dose > 1]
    res = mf.rma_mv("yi ~ x | study/es", "vi", r=0.5, data=data)
    assert ((mf.fitted(res) + mf.residuals(res) - data.yi).abs() < 1e-12).all()
    X, W = mf.model_matrix(res), mf.weights(res, "matrix")
    np.testing.assert_allclose(np.linalg.inv(X.T @ W @ X), mf.vcov(res))
    np.testing.assert_allclose(mf.vcov(res, "fitted") + mf.vcov(res, "resid"), mf.vcov(res, "obs"), atol=1e-12)
    np.testing.assert_array_equal(mf.tidy(res).conf_low, mf.coef(mf.summary(res)).ci_lb)
    pooled = mf.update(res, "~ 1")
    assert mf.weights(pooled, "rowsum") @ data.yi / 100 == pytest.approx(pooled.beta[0])


def test_update_keeps_the_bar_and_the_other_arguments(shuffled):
    res = mf.rma_mv("yi ~ x + dose | study/es", "vi", r=0.5, data=shuffled, test="t")
    want = mf.rma_mv("yi ~ dose + arm | study/es", "vi", r=0.5, data=shuffled, test="t")
    for new in (mf.update(res, "~ . - x + arm"), mf.update(res, ". ~ dose + arm"), mf.update(res, mods="~ dose + arm")):
        np.testing.assert_array_equal(new.pval, want.pval)


def test_old_spellings(shuffled):
    assert mf.rma_uni("yi", "vi", mod="~ x", data=shuffled, knha=True).test == "knha"
    res = mf.rma_mv("yi", "vi", random="~ 1 | study", data=shuffled, tdist=True, control={"optimizer": "optim"})
    assert res.ddf.tolist() == [79]


def test_printout_is_laid_out_as_metafor_s(shuffled):
    assert str(mf.rma_mv("yi ~ x | study/es", "vi", data=shuffled)) == (
        """\
Multivariate Meta-Analysis Model (k = 80; method: REML)

Variance Components:

            estim    sqrt  nlvls  fixed    factor
sigma^2.1  0.2258  0.4751     27     no     study
sigma^2.2  0.2360  0.4858     80     no  study/es

Test for Residual Heterogeneity:
QE(df = 78) = 505.5583, p-val < .0001

Test of Moderators (coefficient 2):
QM(df = 1) = 0.9649, p-val = 0.3260

Model Results:

         estimate      se    zval    pval    ci.lb   ci.ub
intrcpt    0.5940  0.1156  5.1366  <.0001   0.3673  0.8206  ***
x          0.0791  0.0805  0.9823  0.3260  -0.0787  0.2368

---
Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"""
    )


def test_printout_of_unstructured_components(shuffled):
    res = mf.rma_mv("yi ~ arm - 1", "vi", random=["~ arm | study", "~ 1 | species"], struct="UN", data=shuffled)
    lines = [line.split() for line in str(res).splitlines()]
    assert ["tau^2.2", "0.2525", "0.5025", "25", "no", "low"] in lines
    assert ["low", "0.8564", "1", "no", "-", "10"] in lines
