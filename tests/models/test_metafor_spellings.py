"""Values of arguments that metafor takes, and what a fit is told when it cannot be used."""

import numpy as np
import pandas as pd
import pytest

import metaformula as mf

DATA = pd.DataFrame({"yi": [0.1, 0.9, 0.3, -0.4, 1.2, -0.8], "vi": 0.04, "id": range(6)})


def test_marginal_covariance():
    fit = mf.rma("yi", "vi", data=DATA)
    np.testing.assert_allclose(mf.vcov(fit, type="marginal"), np.eye(6) * DATA["yi"].var(), rtol=1e-4)


def test_nearpd_as_a_control_setting():
    fit = mf.rma_mv("yi", "vi", random="~ 1 | id", data=DATA, control={"nearpd": True})
    np.testing.assert_allclose(fit.sigma2, DATA["yi"].var() - 0.04, rtol=1e-4)


def test_no_treatment_is_moved_last():
    pairs = pd.DataFrame({"a": list("BCA"), "b": list("ABD")})
    assert list(mf.contrmat(pairs, "a", "b", last=np.nan, append=False)) == list("ABCD")


@pytest.mark.parametrize("method", [mf.trimfill, lambda fit: mf.selmodel(fit, type="logistic")])
def test_a_location_scale_fit_is_not_told_to_combine_clusters(method):
    with pytest.raises(mf.MetaformulaError, match=r"share one tau\^2, not from rma\(scale=\)\.$"):
        method(mf.rma("yi", "vi", scale="~ 1", data=DATA))
