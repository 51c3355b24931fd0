"""Forest plots of subgroups, of whole studies, and with predictive distributions."""

import numpy as np
import pytest
from scipy import stats

import metaformula as mf


def test_subgroups(res, bcg, look):
    groups = mf.subgroups(res, "alloc")
    ax = mf.forest(groups, predstyle="bar")
    overall, *levels = look.diamonds(ax)
    np.testing.assert_allclose(overall[:3], [res.ci_lb[0], res.b[0], res.ci_ub[0]])
    points, texts = look.points(ax), {text.get_text(): text.get_position()[1] for text in ax.texts}
    for (name, own), diamond, bar in zip(bcg.groupby("alloc"), levels, look.spans(ax, "bar")[1:], strict=True):
        want = mf.predict(mf.rma("yi", "vi", data=own)).iloc[0]
        np.testing.assert_allclose([*diamond[:3], *bar[:2]], want[["ci_lb", "pred", "ci_ub", "pi_lb", "pi_ub"]], 1e-6)
        between = (points[:, 1] < texts[name]) & (points[:, 1] > diamond[3])
        np.testing.assert_allclose(points[between, 0], own.yi)
    assert groups.test_note() in texts
    look.assert_tidy(ax.figure)


def test_studies_that_span_subgroups_get_a_row_in_each(assink, look):
    dat = assink[assink.deltype != "covert"]
    ax = mf.forest(mf.subgroups(mf.rma_mv("yi ~ 1 | study/esid", "vi", data=dat), "deltype"), aggregate=True)
    assert len(look.points(ax)) == len(dat.groupby(["study", "deltype"]))
    look.assert_tidy(ax.figure)


def test_rows_of_studies_average_to_the_estimate(assink, look):
    res = mf.rma_mv("yi ~ 1 | study/esid", "vi", r=0.6, data=assink)
    ax = mf.forest(res, aggregate=True, showweights=True, ilab="pubstatus")
    weights = mf.weights(res, "rowsum").groupby(assink.study).sum()
    assert np.average(look.points(ax)[:, 0], weights=weights) == pytest.approx(res.b[0])
    assert look.row(ax, 17).startswith(f"Study 1 6 1 {weights[1]:.2f}%")
    shares = (mf.weights(res, "rowsum") / weights[1]).to_numpy()[:6]
    sd = np.sqrt(assink.vi.to_numpy()[:6])
    se = np.sqrt(shares @ (np.outer(sd, sd) * (0.6 + 0.4 * np.eye(6))) @ shares)
    assert np.ptp(look.spans(ax, "intervals")[0, :2]) == pytest.approx(2 * 1.959964 * se)
    with pytest.raises(mf.DataError, match="one value for each study, but varies in 'Study 3'"):
        mf.forest(res, aggregate=True, ilab="year")


def test_rows_of_studies_without_a_covariance_matrix(assink, look):
    dat = assink[assink.study <= 6]
    for x, options in ((mf.robu("yi ~ year | study", dat, var_eff_size="vi", rho=0.5), {}), (dat, {"rho": 0.5})):
        spans = look.spans(mf.forest(x, aggregate=True, cluster="study", **options), "intervals")
        v = dat.vi[dat.study == 2].to_numpy()
        w = (np.ones(3) / 3) if not options else (1 / v) / np.sum(1 / v)
        variance = w @ (np.sqrt(np.outer(v, v)) * (0.5 + 0.5 * np.eye(3))) @ w
        assert np.ptp(spans[1, :2]) == pytest.approx(2 * 1.959964 * np.sqrt(variance))
    with pytest.raises(mf.MetaformulaError, match="needs rho="):
        mf.forest(dat, aggregate=True, cluster="study")


def test_the_predictive_density(bcg, res, look):
    student = mf.rma("yi", "vi", data=bcg, test="t")
    x, y = look.one(mf.forest(student, predstyle="dist", predlim=[-2, 0.5]), "density").get_xydata().T
    want = stats.t.pdf(x, 12, student.b[0], np.sqrt(student.tau2 + student.se[0] ** 2))
    np.testing.assert_allclose((y + 2.4) / 0.85, want / want.max(), atol=1e-3)
    assert (x.min(), x.max()) == (-2, 0.5)
    x, y = look.one(mf.forest(res, predstyle="dist", transf=np.exp), "density").get_xydata().T
    assert x[y.argmax()] == pytest.approx(np.exp(res.b[0] - res.tau2 - res.se[0] ** 2), 0.01)  # a log-normal's mode
    slices = look.one(mf.forest(res, predstyle="shade"), "density").get_paths()
    ends = [slices[0].vertices[:, 0].min(), slices[-1].vertices[:, 0].max()]
    np.testing.assert_allclose(ends, mf.predict(res)[["pi_lb", "pi_ub"]].iloc[0])


def test_long_labels_stay_in_their_bands(look):
    ax = mf.forest([0.1, 0.3, 0.5], [0.01] * 3, slab=["a", "one\ntwo\nthree", "c"], shade="zebra2")
    box = dict(look.boxes(ax.figure))["one\ntwo\nthree"].transformed(ax.transData.inverted())
    assert 1.5 < box.y0 < box.y1 < 2.5
