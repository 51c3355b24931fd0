"""What all figures share: "auto", R's styling arguments, dark backgrounds, and clear legends."""

import numpy as np
import pytest

import metaformula as mf


@pytest.fixture
def ratios():
    return mf.escalc("RR", ai="tpos", bi="tneg", ci="cpos", di="cneg", data=mf.load_data("bcg"))


@pytest.mark.parametrize(
    "draw",
    [
        lambda d: mf.forest(mf.rma("yi", "vi", data=d), transf="auto"),
        lambda d: mf.forest(d, transf=np.exp),
        lambda d: mf.forest(mf.leave1out(mf.rma("yi", "vi", data=d), transf="auto"), alim=[0, 2]),
        lambda d: mf.orchard(mf.rma("yi ~ alloc", "vi", data=d), transf=np.exp),
        lambda d: mf.orchard_plot(mf.rma("yi", "vi", data=d), transfm="auto"),
        lambda d: mf.caterpillars(mf.rma("yi", "vi", data=d), transfm="auto"),
    ],
)
def test_no_effect_is_1_on_a_ratio_axis(draw, ratios, look):
    ax = draw(ratios)
    assert (ax.get_xlabel(), look.one(ax, "refline").get_xdata()[0]) == ("Risk Ratio", 1)


def test_auto_relabels_an_axis(ratios, look):
    res = mf.rma("yi ~ ablat", "vi", data=ratios)
    ax = mf.regplot(res, atransf="auto")
    assert (ax.get_ylabel(), look.one(ax, "refline").get_ydata()[0]) == ("Risk Ratio (log scale)", 0)
    assert mf.funnel(ratios, atransf="auto").get_xlabel() == "Risk Ratio (log scale)"
    with pytest.raises(mf.MetaformulaError, match="needs the measure"):
        mf.forest([1, 2], [1, 1], atransf="auto")


@pytest.mark.parametrize(("measure", "argument"), [("PLO", "transf"), ("PFT", "transf"), ("PFT", "atransf")])
def test_proportions_come_back_whole_and_without_a_line(measure, argument, look):
    dat = mf.escalc(measure, xi=[1, 5, 30], ni=[10, 40, 60])
    ax = mf.forest(mf.rma("yi", "vi", data=dat), **{argument: "auto"})
    np.testing.assert_allclose(look.points(ax)[:, 0], [0.1, 0.125, 0.5], atol=2e-3)
    assert (ax.get_xlabel(), look.all(ax, "refline")) == ("Proportion", [])


def test_r_styling_arguments(res, plt):
    ax = mf.funnel(res, las=2, bty="o", font_lab=2, yaxt="n", mgp=[2, 1, 0], **{"cex.axis": 0.5})
    tick = ax.get_xticklabels()[0]
    assert (tick.get_rotation(), tick.get_fontsize(), ax.xaxis.label.get_fontweight()) == (90, 6, "bold")
    assert ax.spines["top"].get_visible()
    assert not ax.get_yticklabels()
    assert mf.plot(mf.cumul(res), las=1, main="Path").get_title() == "Path"
    plt.close("all")
    with pytest.raises(mf.MetaformulaError, match="las must be between 0 and 3"):
        mf.forest(res, las=7)
    assert not plt.get_fignums()


@pytest.mark.parametrize("by_style", [True, False])
def test_a_dark_background_gets_light_ink(by_style, res, plt, look):
    from matplotlib.colors import to_rgb

    with plt.style.context("dark_background" if by_style else {}):
        ax = plt.subplots(facecolor="black")[1]
        ax.set_facecolor("black")
        mf.forest(res, shade="zebra", ax=ax)
        inks = [look.one(ax, gid).get_edgecolor()[0] for gid in ("estimates", "intervals", "summary")]
        inks += [text.get_color() for text in (ax.texts[0], ax.xaxis.label, ax.get_xticklabels()[0])]
        assert np.min([to_rgb(ink) for ink in inks]) > 0.9
        assert look.one(ax, "shade").get_facecolor()[0, 0] < 0.2


@pytest.mark.parametrize("options", [{}, {"level": [90, 95, 99], "refline": 0, "xlim": [-1.7, 0.6]}])
def test_the_legend_covers_no_contour(options, res, look):
    ax = mf.funnel(res, legend=True, **options)
    look.assert_tidy(ax.figure)
    drawn = np.vstack([look.points(ax), *(line.get_xydata() for line in look.all(ax, "bound"))])
    drawn = drawn[(drawn[:, 0] >= ax.get_xlim()[0]) & (drawn[:, 0] <= ax.get_xlim()[1])]
    assert not ax.get_legend().get_window_extent().count_contains(ax.transData.transform(drawn))


def test_a_region_shows_where_zero_is(bcg, look):
    ax = mf.plot(mf.conf_region(mf.rma("yi ~ ablat + year", "vi", data=bcg), vcov="HC2", coefs=[2, 3], level=0.5))
    upright, level = look.all(ax, "refline")
    assert (upright.get_xdata()[0], level.get_ydata()[0]) == (0, 0)
    assert look.one(ax, "region").get_xdata().max() < 0 < ax.get_xlim()[1]
