import math
import pickle

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import metaformula as mf

Z = 1.959963984540054
ROWS = np.arange(13, 0, -1)


def ticks(ax):
    return [label.get_text().replace("\N{MINUS SIGN}", "-") for label in ax.get_xticklabels()]


def test_effects_and_summary_stand_in_metafors_rows(res, bcg, look):
    ax = mf.forest(res, showweights=True, addpred=True)
    half, p = Z * np.sqrt(bcg.vi), mf.predict(res)
    assert_allclose(look.points(ax), np.column_stack([bcg.yi, ROWS]))
    assert_allclose(look.spans(ax, "intervals"), np.column_stack([bcg.yi - half, bcg.yi + half, ROWS]))
    assert_allclose(look.diamonds(ax), [[res.ci_lb[0], res.beta[0], res.ci_ub[0], -1]])
    assert_allclose(look.spans(ax, "prediction"), [[p.pi_lb[0], p.pi_ub[0], -1]])
    # As metafor writes them.
    assert look.row(ax, 15) == "Study Weight Estimate [95% CI]"
    assert look.row(ax, 13) == "Aronson, 1948 5.06% -0.89 [-2.01, 0.23]"
    assert look.row(ax, -1) == "Random-Effects Model 100% -0.71 [-1.07, -0.36]"
    assert (np.argsort(look.one(ax, "estimates").get_sizes()) == np.argsort(mf.weights(res).to_numpy())).all()


def test_atransf_changes_the_numbers_and_transf_the_places(res, bcg, look):
    on_log, moved = mf.forest(res, atransf=np.exp), mf.forest(res, transf=math.exp, refline=1)
    assert_allclose(look.points(on_log)[:, 0], bcg.yi)
    assert_allclose(look.points(moved)[:, 0], np.exp(bcg.yi))
    assert look.row(on_log, -1) == look.row(moved, -1) == "Random-Effects Model 0.49 [0.34, 0.70]"
    assert ticks(on_log) == ["0.1", "0.3", "1", "3", "10"]
    assert_allclose(np.exp(on_log.get_xticks()), [0.1, 0.3, 1, 3, 10])


@pytest.mark.parametrize("function", [np.tanh, lambda x: 1 / (1 + np.exp(-x)), lambda x: np.exp(-x)])
def test_ticks_say_truly_where_they_are(res, look, function):
    ax = mf.forest(res, atransf=function)
    assert_allclose([float(t) for t in ticks(ax)], function(ax.get_xticks()), atol=1e-5)
    lower, upper = sorted(function(np.r_[res.ci_lb, res.ci_ub]))
    assert look.row(ax, -1).endswith(f"[{lower:.2f}, {upper:.2f}]")


def test_the_axis_is_named_for_the_measure(bcg, look):
    fit = mf.rma("yi", "vi", data=bcg, measure="RR")
    assert mf.forest(fit).get_xlabel() == "Log Risk Ratio"
    ax = mf.forest(fit, atransf=np.exp)
    assert (ax.get_xlabel(), look.row(ax, 15)) == ("Risk Ratio (log scale)", "Study Risk Ratio [95% CI]")
    with pytest.warns(mf.MetaformulaWarning, match="does not undo"):
        assert mf.forest(fit, transf=np.tanh).get_xlabel() == "Transformed Log Risk Ratio"


def test_intervals_that_leave_the_axis_end_in_arrows(res, look):
    ax = mf.forest(res, alim=[-1, 1])
    assert_allclose(look.spans(ax, "intervals")[0], [-1, res.yi[0] + Z * np.sqrt(res.vi[0]), 13])
    assert [-1, 13] in look.points(ax, "arrows").tolist() and [1, 2] in look.points(ax, "arrows").tolist()
    assert np.abs(look.points(ax)[:, 0]).max() <= 1 and look.diamonds(ax)[0, 0] == -1
    assert look.row(ax, 13).endswith("[-2.01, 0.23]")


def test_subgroup_idiom(res, bcg, look):
    ax = mf.forest(
        res, xlim=[-16, 4.6], at=np.log([0.05, 0.25, 1, 4]), atransf=np.exp, cex=0.75, ylim=[-1, 27],
        ilab="cbind(tpos, tneg, cpos, cneg)", ilab_xpos=[-9.5, -8, -6, -4.5], ilab_lab=["TB+", "TB-"] * 2,
        order="alloc", rows=np.r_[3:5, 9:16, 20:24], header="Author(s) and Year",
    )  # fmt: skip
    for alloc, row in {"systematic": 18.5, "random": 7.5, "alternate": 1.5}.items():
        mf.addpoly(mf.rma("yi", "vi", data=bcg, subset=bcg.alloc == alloc), row=row, mlab=alloc)
    look.assert_tidy(ax.figure)
    assert look.row(ax, 3) == "Frimodt-Moller et al, 1973 33 5036 47 5761 0.80 [0.52, 1.25]"
    assert look.row(ax, 18.5) == "systematic 0.65 [0.32, 1.32]"
    assert look.row(ax, 26) == "Author(s) and Year TB+ TB- TB+ TB- Estimate [95% CI]"
    assert [t.get_position()[0] for t in ax.texts if t.get_text() == "5036"] == [pytest.approx(-8)]
    assert_allclose(ax.get_xlim(), [-16, 4.6])


def test_addpoly_takes_predictions_and_vectors_and_makes_room(res, bcg, look):
    ax = mf.forest(res, atransf=np.exp)
    height = ax.figure.get_figheight()
    p = mf.predict(mf.rma("yi ~ ablat", "vi", data=bcg), newmods=[10, 50])
    mf.addpoly(p, rows=-3, mlab=["At 10 degrees, with a label longer than any other", "At 50"], addpred=True)
    mf.addpoly([0.0], sei=[0.1], rows=-6, mlab="Given", ax=ax)
    assert_allclose(look.diamonds(ax)[1:3], np.column_stack([p.ci_lb, p.pred, p.ci_ub, [-3, -4]]))
    assert_allclose(look.spans(ax, "prediction")[:, 0], p.pi_lb)
    assert look.row(ax, -6) == "Given 1.00 [0.82, 1.22]"
    assert ax.get_ylim()[0] < -6.5 and ax.figure.get_figheight() > height
    look.assert_tidy(ax.figure)


def test_a_prediction_bar_has_its_numbers(res, look):
    assert look.row(mf.forest(res, predstyle="bar"), -2) == "Prediction Interval [-1.87, 0.44]"


@pytest.mark.parametrize("addpred", [False, True])
def test_moderators_give_fitted_values(bcg, look, addpred):
    fit = mf.rma("yi ~ ablat", "vi", data=bcg, test="knha")
    p, ax = mf.predict(fit), mf.forest(fit, addpred=addpred, order="fit")
    bounds = (p.pi_lb, p.pi_ub) if addpred else (p.ci_lb, p.ci_ub)
    drawn = look.diamonds(ax, "fitted")
    assert_allclose(drawn[:, :3], np.column_stack([bounds[0], p.pred, bounds[1]]))
    assert (np.diff(drawn[np.argsort(-drawn[:, 3]), 1]) >= 0).all() and not look.all(ax, "summary")


def test_clusters_are_brought_together_and_robust_intervals_are_the_tables(shuffled, look):
    fit = mf.robust(mf.rma_mv("yi ~ 1 | study", "vi", data=shuffled), clubSandwich=True)
    ax = mf.forest(fit)
    x, rows = look.points(ax).T
    downward = shuffled.study.to_numpy()[np.argsort(-rows)]
    assert_allclose(x, shuffled.yi)
    assert (downward[1:] != downward[:-1]).sum() == 26 and len(look.one(ax, "shade").get_paths()) == 14
    assert str(downward[0]) in look.row(ax, 80)
    assert_allclose(look.diamonds(ax)[0, [0, 2]], [fit.ci_lb[0], fit.ci_ub[0]])
    assert (look.points(mf.forest(fit, cluster=False))[:, 1] == np.arange(80, 0, -1)).all()


def test_robu_and_riley(assink, look):
    fit = mf.robu("yi ~ 1 | study", var_eff_size="vi", data=assink[:30])
    assert_allclose(look.diamonds(mf.forest(fit))[0, [0, 2]], [fit.ci_lb[0], fit.ci_ub[0]])
    fit = mf.riley("yi ~ 0 + outcome | trial", vi="vi", outcome="outcome", data=mf.load_data("berkey1998"))
    ax = mf.forest(fit)
    assert_allclose(look.diamonds(ax), np.column_stack([fit.ci_lb, fit.beta, fit.ci_ub, [-1, -2]]))
    assert look.row(ax, -1).startswith("Pooled: AL") and look.row(ax, 10).startswith("Trial 1 PD")


def test_a_prediction_interval_by_level_needs_the_level(look):
    fit = mf.rma_mv("yi", "vi", random="~ outcome | trial", struct="DIAG", data=mf.load_data("berkey1998"))
    with pytest.raises(mf.MetaformulaError, match="inner factor"):
        mf.forest(fit, addpred=True)
    drawn = look.spans(mf.forest(fit, addpred="PD"), "prediction")
    assert_allclose(drawn[0, 0], mf.predict(fit, tau2_levels="PD").pi_lb)


def test_vectors_and_cumulative_analyses(res, look):
    with pytest.warns(mf.MetaformulaWarning, match="missing"):
        ax = mf.forest([1, None, 3], ci_lb=[0, 1, 2.5], ci_ub=[1.5, 3, 5], slab=["a", "b", "c"])
    assert look.spans(ax, "intervals").tolist() == [[0, 1.5, 2], [2.5, 5, 1]]
    assert look.row(ax, 1) == "c 3.00 [2.50, 5.00]"
    steps = mf.cumul(res, order="year")
    ax = mf.forest(steps, ilab="k")
    assert_allclose(look.spans(ax, "intervals"), np.column_stack([steps.ci_lb, steps.ci_ub, ROWS]))
    assert look.row(ax, 1) == "+ TPT Madras, 1980 13 -0.71 [-1.07, -0.36]"
    with pytest.raises(mf.MetaformulaError, match="sorted"):
        mf.forest(steps, ilab=np.arange(13))


def test_columns_follow_the_subset_and_the_labels(bcg, look):
    fit = mf.rma("yi", "vi", data=bcg, subset="ablat > 43")
    colours = np.where(bcg.ablat > 50, "red", "gray50")
    ax = mf.forest(fit, slab=bcg.name[::-1], ilab=bcg[["ablat", "alloc"]], colout=colours, annotate=False, order="obs")
    assert look.row(ax, 4) == "Ferguson & Simes, 1949 55 random"
    assert look.one(ax, "estimates").get_facecolors()[:2, 0].tolist() == [0.5, 1]


def test_small_units_get_more_decimals(bcg, look):
    ax = mf.forest(mf.rma(bcg.yi * 1e-4, bcg.vi * 1e-8))
    assert look.row(ax, -1).endswith("-0.00007 [-0.00011, -0.00004]")
    look.assert_tidy(ax.figure)


@pytest.mark.parametrize(
    ("k", "size", "options"),
    [
        (1, None, {}),
        (5, None, {"atransf": np.exp, "showweights": True, "main": "Title", "header": ["Two\nlines", "RR"]}),
        (5, (6.4, 4.8), {"xlim": [-1, 1], "ilab": "n", "ilab_xpos": -1.2}),
        (20, (6.4, 4.8), {"at": np.linspace(-3, 3, 31)}),
        (150, None, {}),
    ],
)
def test_nothing_overlaps_or_clips(k, size, options, look, plt):
    rng = np.random.default_rng(k)
    names = [f"Author {i} $_{{" + " and another author" * (i % 5) for i in range(k)]
    data = {"yi": rng.normal(size=k), "vi": rng.uniform(0.01, 1, k), "n": rng.integers(5, 9999, k)}
    ax = None if size is None else plt.subplots(figsize=size)[1]
    ax = mf.forest(mf.rma("yi", "vi", data=data, slab=names), ax=ax, **options)
    look.assert_tidy(ax.figure)
    left, right = ax.transData.transform([(x, 0) for x in ax.spines["bottom"].get_bounds()])[:, 0]
    assert all(box.x1 < left or box.x0 > right for box in (t.get_window_extent() for t in ax.texts))
    assert size is not None or min(t.get_fontsize() for t in ax.texts) > 8.8


def test_the_layout_follows_the_figure_and_keeps_the_users_changes(res, look):
    before = dict(matplotlib.rcParams)
    figure = pickle.loads(pickle.dumps(mf.forest(res).figure))
    (ax,) = figure.axes
    ax.set_ylim(-4, 18)
    ax.set_xticks([-2, 0])
    figure.set_size_inches(4.5, 3.5)
    look.assert_tidy(figure)
    assert ax.get_ylim() == (-4, 18) and ax.get_xticks().tolist() == [-2, 0]
    assert dict(matplotlib.rcParams) == before


def test_axes_that_are_too_small_get_a_warning(assink, plt):
    with pytest.warns(mf.MetaformulaWarning, match="shrink"):
        mf.forest(assink[:40], ax=plt.subplots(figsize=(4, 2))[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preddist": [0, 1]}, "does not implement"),
        ({"predlim": [0, 1]}, "only to predstyle"),
        ({"transf": np.exp, "atransf": np.exp}, "not both"),
        ({"atransf": "exp"}, "must be a function"),
        ({"rows": [1, 2]}, "2 values"),
        ({"slab": ["a", "b"]}, "2 values"),
        ({"ilab": ["tpos", "tnag"]}, "Did you mean 'tneg'"),
        ({"ilab": "tpos", "ilab_xpos": [1, 2]}, "1 column"),
        ({"alim": [1, 1]}, "two different"),
        ({"colout": "bleu"}, "not a colour"),
        ({"pch": 99}, "not a symbol"),
        ({"vi": [1] * 13}, "does not apply"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_bad_arguments_leave_no_figure(res, options, message, plt):
    with pytest.raises(mf.MetaformulaError, match=message):
        mf.forest(res, **options)
    assert not plt.get_fignums()


def test_bad_vectors_and_polygons(res, bcg):
    with pytest.raises(mf.MetaformulaError, match="no forest plot"):
        mf.addpoly(res)
    with pytest.raises(mf.MetaformulaError, match="vi, sei"):
        mf.forest([1, 2])
    with pytest.raises(mf.DataError, match="negative"):
        mf.forest([1, 2], [1, -1])
    with pytest.raises(mf.DataError, match="exceed"):
        mf.forest([1], ci_lb=[2], ci_ub=[0])
    with pytest.raises(mf.MetaformulaError, match="twice"):
        mf.addpoly(mf.predict(res, transf=np.exp), ax=mf.forest(res, atransf=np.exp))
    with pytest.raises(mf.MetaformulaError, match="predict"):
        mf.addpoly(mf.rma("yi ~ year", "vi", data=bcg), ax=mf.forest(res))
