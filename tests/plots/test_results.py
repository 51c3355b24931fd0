import numpy as np
import pytest
from numpy.testing import assert_allclose

import metaformula as mf


def test_the_cutoff_of_a_profile_meets_it_at_the_interval(assink, look):
    fit = mf.rma_mv("yi ~ 1 | study/esid", "vi", data=assink)
    profiles = mf.profile(fit)
    axes = mf.plot(profiles, cline=True)
    assert [ax.get_xlabel() for ax in axes] == ["σ²₁", "σ²₂"]
    for ax, part, estimate in zip(axes, profiles, fit.sigma2, strict=True):
        assert_allclose(look.one(ax, "profile").get_data(), [part.values, part.ll])
        assert look.one(ax, "estimate").get_xdata()[0] == estimate
        assert look.one(ax, "cutoff").get_ydata()[0] == pytest.approx(mf.logLik(fit) - 3.841459 / 2)
    look.assert_tidy(axes[0].figure)


def test_influence_panels(bcg, look, plt):
    bcg.loc[3, "yi"] = 3
    found = mf.influence(mf.rma("yi ~ ablat", "vi", data=bcg, slab="name"))
    axes = mf.plot(found, plotdfbs=[2])
    columns = [*(found.inf[name] for name in found.inf.columns[:8]), found.dfbs.iloc[:, 1]]
    for ax, column in zip(axes, columns, strict=True):
        assert_allclose(look.points(ax, "cases"), np.column_stack([np.arange(1, 14), column]))
    assert ((look.one(axes[0], "cases").get_facecolors()[:, 0] > 0) == found.is_infl).all() and found.is_infl.any()
    assert_allclose([line.get_ydata()[0] for line in look.all(axes[0], "guide")], [0, -1.96, 1.96])
    assert (axes[3].get_yscale(), axes[8].get_title("left")) == ("log", "DFBETAS: ablat")
    ax = mf.plot(found, plotinf=3, slab_style=2, ax=plt.subplots()[1])
    assert [label.get_text() for label in ax.get_xticklabels()] == bcg.name.tolist()
    look.assert_tidy(ax.figure)
    with pytest.raises(mf.MetaformulaError, match="8 panels"):
        mf.plot(found, ax=ax)


def test_the_bootstraps_tail_is_the_p_value(assink, look):
    fit = mf.robu("yi ~ year | study", var_eff_size="vi", data=assink)
    test = mf.Wald_test_cwb(fit, mf.constrain_zero(2), R=199, seed=1)
    ax = mf.plot(test, xlim=[0, 1.01 * test.bootstraps.max()])
    areas = np.array([(bar.get_x(), bar.get_width() * bar.get_height()) for bar in ax.patches])
    assert look.one(ax, "observed").get_xdata()[0] == test.original and test.p_val > 0
    assert areas[:, 1].sum() == pytest.approx(1)
    assert areas[areas[:, 0] >= test.original - 1e-9, 1].sum() == pytest.approx(test.p_val)
    look.assert_tidy(mf.plot(test).figure)


@pytest.mark.parametrize("control", [{}, {"alternative": "less"}, {"stat": "coef"}])
def test_the_marked_permutations_are_the_p_value(control, look):
    fit = mf.rma("yi ~ year + design", "vi", data=mf.load_data("hackshaw1998"))
    test = mf.permutest(fit, iter=200, seed=1, control=control)
    panels = mf.plot(test, beta=[2, 3], QM=True, legend=True)
    for ax, p in zip(panels, [*test.pval[1:], test.QMp], strict=True):
        areas = {"extreme": 0, "bars": 0}
        for bar in ax.patches:
            areas[bar.get_gid()] += bar.get_width() * bar.get_height()
        assert areas == pytest.approx({"extreme": p, "bars": 1 - p})
    assert look.one(panels[2], "observed").get_xdata()[0] == pytest.approx(fit.QM)
    assert [ax.get_xlabel().split(": ")[1] for ax in mf.plot(test)] == list(fit.coef_names[1:])
    look.assert_tidy(panels[0].figure)
    with pytest.raises(mf.MetaformulaError, match="location-scale"):
        mf.plot(test, QS=True)


def test_plot_names_what_it_cannot_draw(res):
    with pytest.raises(mf.MetaformulaError, match="forest"):
        mf.plot(res.data)
    with pytest.raises(mf.MetaformulaError, match="'cline'"):
        mf.plot(mf.profile(res), clines=True)


def test_the_outline_of_a_region_is_its_boundary(look):
    data = mf.load_data("riley2003")
    fit = mf.rma_mv("yi ~ 0 + outcome | study", "vi", r=0.5, random="~ outcome | study", struct="UN", data=data)
    region = mf.conf_region(fit, vcov="CR3*")
    ax = mf.plot(region)
    offsets = look.one(ax, "region").get_xydata() - region.center
    assert region.contains(region.center + 0.999 * offsets).all()
    assert not region.contains(region.center + 1.001 * offsets).any()
    mf.plot(mf.conf_region(fit, vcov="CR3*", level=0.99), ax=ax)
    assert [t.get_text() for t in ax.get_legend().get_texts()] == ["95% confidence region", "99% confidence region"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == region.names
    look.assert_tidy(ax.figure)


def test_a_larger_region_is_projected(assink, look):
    region = mf.conf_region(mf.rma("yi ~ year + pubstatus | study", "vi", data=assink), vcov="CR2")
    reach = region.center + np.sqrt(region.critical * region.matrix.diagonal())
    for ax, pair in zip(mf.plot(region), ([0, 1], [0, 2], [1, 2]), strict=True):
        assert_allclose(look.one(ax, "region").get_xydata().max(0), reach[pair], 1e-3)


def test_the_sorted_effects_of_a_large_fit_have_its_confidence_level(assink, look):
    lower, upper, _ = look.spans(mf.plot(mf.rma("yi", "vi", data=assink, level=80))[0], "intervals").T
    assert_allclose(np.sort(upper - lower), 2 * 1.2815516 * np.sort(np.sqrt(assink.vi)), rtol=1e-6)
