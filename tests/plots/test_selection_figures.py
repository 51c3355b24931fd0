import numpy as np
import pytest

import metaformula as mf


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.fixture(scope="module")
def smoke():
    return mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))


def test_a_step_function_is_drawn_with_its_limits_and_p_values(smoke):
    sel = mf.selmodel(smoke, "stepfun", steps=[0.025, 0.5])
    ax = mf.plot(sel, ci="wald")
    p, weights = drawn(ax, "selection")[0].get_data()
    interval = (p > 0.025).astype(int) + (p > 0.5)
    np.testing.assert_allclose(weights, sel.delta[interval])
    np.testing.assert_allclose(drawn(ax, "limit")[1].get_ydata(), np.r_[1, sel.ci_ub_delta[1:]][interval])
    assert len(drawn(ax, "rug")[0].get_segments()) == sel.k


def test_a_curve_is_drawn_at_the_chosen_precision_and_can_be_added(smoke):
    sel = mf.selmodel(smoke, "negexp", prec="sei")
    ax = mf.plot(sel)
    assert mf.plot(sel, prec=0.5, add=True, col="red") is ax
    for line, imprecision in zip(drawn(ax, "selection"), (1, 0.5), strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.exp(-sel.delta * imprecision * line.get_xdata()))


def test_selection_plot_draws_every_replicate():
    data = mf.load_data("lehmann2018")
    sel = mf.selection_model(data, "yi", "vi", cluster="Full_Citation", bootstrap="exponential", R=9, seed=1)
    ax = mf.selection_plot(sel, transform="sqrt")
    ends = [curve[-1, 1] for curve in drawn(ax, "replicates")[0].get_segments()]
    np.testing.assert_allclose(ends, np.exp(sel.bootstrap_reps.query("param == 'zeta1'").Est))
    np.testing.assert_allclose(ends, mf.selection_wts(sel, 1).boot_wts.wt)
    assert drawn(mf.selection_plot(sel, draw_boots=False, ref_pval=0.5), "selection")[0].get_ydata()[-1] == 1


def test_fits_without_one_function_of_the_p_value_are_refused(smoke):
    for fit in (smoke, mf.selmodel(smoke, "trunc"), mf.selection_model(smoke, sel_mods="~ design")):
        with pytest.raises(mf.MetaformulaError, match="selection"):
            mf.selection_plot(fit)
