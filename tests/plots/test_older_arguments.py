"""Less common forms of the arguments of metafor's figures."""

import matplotlib.pyplot as plt
import pytest

import metaformula as mf

FIT = mf.rma([0.1, 0.5, 0.3], [0.04, 0.09, 0.01])


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def names(**options):
    return [text.get_text() for text in mf.funnel(FIT, **options).get_legend().get_texts()]


def test_clim_is_olim():
    old, new, plain = (
        [t.get_text() for t in mf.forest(FIT, **o).texts] for o in ({"clim": (0, 1)}, {"olim": (0, 1)}, {})
    )
    assert old == new != plain
    with pytest.raises(mf.MetaformulaError, match="two names"):
        mf.forest(FIT, olim=(0, 1), clim=(0, 1))


def test_a_level_of_zero_has_no_region():
    bounds = [line.get_xdata() for line in mf.funnel(FIT, level=0).lines if line.get_gid() == "bound"]
    assert [x for bound in bounds for x in (bound.min(), bound.max())] == pytest.approx([FIT.beta[0]] * 4)
    assert names(level=0, legend=True) == ["Studies"]


def test_legend_settings():
    assert names(refline=0, legend={"show": "cis", "studies": False}) == ["95% pseudo confidence region"]
    assert names(legend={"show": "pvals", "x": "topleft"}) == ["p > 0.05", "p ≤ 0.05", "Studies"]
    assert names(legend={"show": None}) == ["Studies"]
    assert not mf.funnel(FIT, legend={"bty": "n"}).get_legend().get_frame_on()
    with pytest.raises(mf.MetaformulaError, match="inset"):
        mf.funnel(FIT, legend={"inset": 0.1})
