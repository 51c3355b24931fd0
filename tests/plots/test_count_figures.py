import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metaformula as mf

CELLS = {"ai": "tpos", "bi": "tneg", "ci": "cpos", "di": "cneg"}


def points(ax):
    return np.array(next(c for c in ax.collections if c.get_gid() == "studies").get_offsets())


@pytest.mark.parametrize("fit", [mf.rma_mh, mf.rma, mf.rma_glmm])
def test_labbe_shows_each_effect_as_a_height_above_the_diagonal(fit, bcg):
    res = fit(**CELLS, measure="OR", data=bcg, subset="year > 1950")
    ax = mf.labbe(res, ci=True, legend=True)
    assert_allclose(np.sort(np.diff(points(ax))[:, 0]), np.sort(res.yi))
    assert_allclose(np.diff(ax.lines[1].get_xydata()), res.beta[0])
    assert_allclose(points(mf.labbe(res, flip=True)), points(ax)[:, ::-1])


def test_labbe_of_risks(bcg):
    ax = mf.labbe(mf.rma_mh(**CELLS, measure="RR", data=bcg), transf="auto")
    assert_allclose(np.sort(points(ax)[:, 0]), np.sort(bcg.cpos / (bcg.cpos + bcg.cneg)))
    assert ax.get_xlabel() == "Risk (Group 2)"


def test_labbe_refuses_what_it_cannot_draw(bcg, res):
    with pytest.raises(mf.MetaformulaError, match="counts of two groups"):
        mf.labbe(res)
    with pytest.raises(mf.MetaformulaError, match="random-effects"):
        mf.labbe(mf.rma_peto(**CELLS, data=bcg), pi=True)
    with pytest.warns(mf.MetaformulaWarning, match="no place in the figure for row 0"):
        assert len(points(mf.labbe(mf.rma_mh(ai=[0, 2, 3], ci=[3, 4, 1], n1i=20, n2i=20), to="none"))) == 2


def test_llplot_draws_exact_likelihoods():
    ax = mf.llplot("OR", ai=[4, 0, 0], ci=[9, 3, 0], n1i=30, n2i=40, drop00=False, scale=False, xvals=50)
    curves = {line.get_gid(): line for line in ax.lines}
    x, y = curves["study 1"].get_xydata().T
    assert_allclose(y[~np.isnan(y)], stats.nchypergeom_fisher.pmf(4, 70, 30, 13, np.exp(x[~np.isnan(y)])), 1e-6)
    assert [curves[f"study {i}"].get_linestyle() for i in (1, 2, 3)] == ["-", "--", ":"]


def test_llplot_of_estimates():
    x, y = mf.llplot("GEN", [0.3], sei=[0.2], col="red", lty=2, lwd=3).lines[0].get_xydata()[1:-1].T
    assert_allclose(y, stats.norm.pdf(x, 0.3, 0.2), 2e-4)
