import numpy as np
import pandas as pd
import pytest

import metaformula as mf


@pytest.fixture
def model(assink):
    return mf.rma_mv("yi ~ deltype + year | study/esid", "vi", data=pd.DataFrame(assink.to_dict("list")))


def test_orchard_plot_draws_the_table(model, look):
    means = mf.mod_results(model, "deltype", "study", by="year", at={"year": [-5, 5]})
    ax = mf.orchard_plot(means, transfm="invlogit", est=True)
    np.testing.assert_allclose(look.points(ax, "means")[:, 0], mf.transf_ilogit(means.mod_table.estimate))
    np.testing.assert_allclose(look.spans(ax, "PI")[:, :2], mf.transf_ilogit(means.mod_table[["lowerPR", "upperPR"]]))
    np.testing.assert_allclose(np.sort(look.points(ax)[:, 0]), np.sort(mf.transf_ilogit(model.yi)))
    look.assert_tidy(ax.figure)


def test_order_and_turning(model, look):
    ax = mf.orchard_plot(model, "deltype", mod_order=["overt", "Covert", "general"], flip=False)
    assert [label.get_text() for label in ax.get_xticklabels()][-1] == "Overt\nk = 13 (3)"
    estimates = mf.mod_results(model, "deltype").mod_table.estimate
    np.testing.assert_allclose(look.points(ax, "means").T, [[2, 3, 1], estimates])


def test_bubble_plot_has_a_panel_for_each_level(model, assink, look):
    table = mf.mod_results(model, "year", by="deltype").mod_table
    for ax, (level, line) in zip(mf.bubble_plot(model, "year", by="deltype"), table.groupby("condition"), strict=True):
        np.testing.assert_allclose(look.one(ax, "line").get_xydata(), line[["moderator", "estimate"]])
        assert sorted(look.points(ax)[:, 1]) == sorted(assink.yi[assink.deltype == level])


def test_caterpillars(model, assink, look):
    ax = mf.caterpillars(model, "deltype")
    x, depth = look.points(ax).T
    assert x[np.argsort(depth)].tolist() == assink.sort_values(["deltype", "yi"], ascending=[True, False]).yi.tolist()
    corners = [patch.get_xy()[:3, 0] for patch in look.all(ax, "summary")]
    np.testing.assert_allclose(corners, mf.mod_results(model, "deltype").mod_table[["lowerCL", "estimate", "upperCL"]])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m: mf.orchard_plot(m, "year"), "Use bubble_plot"),
        (lambda m: mf.bubble_plot(m, "deltype"), "use orchard_plot"),
        (lambda m: mf.orchard_plot(m, "deltype", mod_order=["overt"]), "each level once"),
        (lambda m: mf.orchard_plot(mf.mod_results(m, "deltype"), weights="equal"), "already computed"),
        (lambda m: mf.caterpillars(mf.mod_results(m, transf=np.cbrt)), "not transformed"),
        (lambda m: mf.orchard_plot(m, transfm="inv_ft"), "go together"),
    ],
)
def test_mistakes(model, draw, message):
    with pytest.raises(mf.MetaformulaError, match=message):
        draw(model)
