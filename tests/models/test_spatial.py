from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metaformula as mf
from metaformula.models.multilevel.places import _great_circle

SITES = pd.read_csv(Path(__file__).parents[1] / "conformance" / "data" / "sites.csv")[:40]
POINTS = SITES[["east", "north"]].to_numpy()
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=-1)


def spatial(struct="SPEXP", data=SITES, random="~ east + north | const", **more):
    return mf.rma_mv("yi", "vi", random=random, struct=struct, data=data, **more)


def test_the_linear_structure_reaches_the_top_of_its_profile():
    fit = spatial("SPLIN")
    expected = fit.tau2 * np.maximum(1 - DISTANCES / fit.rho, 0) + np.diag(SITES.vi)
    np.testing.assert_allclose(np.asarray(fit.M), expected, atol=1e-5)
    assert np.nanmax(mf.profile(fit, rho=1, xlim=[0.2, 15], steps=12).ll) <= mf.logLik(fit) + 1e-6


def test_the_unit_of_length_does_not_matter():
    fit, metres = spatial(), spatial(data=SITES.assign(east=SITES.east * 1e5, north=SITES.north * 1e5))
    np.testing.assert_allclose([metres.rho[0] / 1e5, *metres.se], [*fit.rho, *fit.se], 1e-5)


def test_a_matrix_of_distances_is_matched_by_name():
    table = pd.DataFrame(DISTANCES, SITES.index + 100, SITES.index + 100).iloc[::-1]
    first = SITES.groupby(["east", "north"]).es.transform(lambda rows: rows.index[0]) + 100
    fit = spatial(random="~ place | const", data=SITES.assign(place=first), dist=[table])
    np.testing.assert_allclose(fit.rho, spatial().rho, 1e-6)


def test_exponential_decay_on_a_line_is_the_continuous_autoregression():
    data = SITES.assign(half=SITES.north > 5)
    fit, timed = (spatial(struct, data, "~ east | half") for struct in ("SPEXP", "CAR"))
    np.testing.assert_allclose([np.exp(-1 / fit.rho[0]), *fit.tau2], [*timed.rho, *timed.tau2], 1e-4)


def test_great_circles_give_the_distance_from_paris_to_washington():
    paris, washington = (
        (2 + 20 / 60 + 14 / 3600, 48 + 50 / 60 + 11 / 3600),
        (-77 - 3 / 60 - 56 / 3600, 38 + 55 / 60 + 17 / 3600),
    )
    np.testing.assert_allclose(_great_circle(np.array([paris, washington])), [[0, 6181.63], [6181.63, 0]], atol=0.01)


def test_the_limits_of_the_range_are_where_the_likelihood_has_fallen():
    fit = spatial()
    low = mf.confint(fit, rho=1).random.ci_lb.iloc[0]
    assert 2 * (mf.logLik(fit) - mf.logLik(spatial(rho=low))) == pytest.approx(3.8415, abs=1e-3)


def test_a_range_that_the_data_do_not_determine_is_reported():
    alternating = pd.DataFrame({"yi": [1, -1] * 10, "vi": 0.1, "east": range(20), "north": 0, "const": 1})
    with pytest.warns(mf.MetaformulaWarning, match="No two places correlate"):
        assert spatial(data=alternating).tau2 == pytest.approx(mf.rma("yi", "vi", data=alternating).tau2)


def test_a_trend_in_space_is_reported():
    trend = pd.DataFrame({"yi": np.arange(20) / 5, "vi": 0.1, "east": range(20), "north": 0, "const": 1})
    with pytest.warns(mf.MetaformulaWarning, match="grow without limit"):
        spatial(data=trend)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dist": "crow"}, "euclidean"),
        ({"dist": DISTANCES}, "DataFrame"),
        ({"dist": pd.DataFrame(DISTANCES)}, "names of the places"),
        ({"dist": "gcd", "random": "~ east | const"}, "two coordinates"),
        ({"dist": "gcd", "data": SITES.assign(north=100)}, "latitude"),
        ({"data": SITES.assign(east=SITES.east.mask(SITES.index == 3))}, "coordinate 'east'"),
        ({"random": "~ east:north | const"}, "coordinates go before"),
        ({"rho": -1}, "not negative"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(mf.MetaformulaError, match=message):
        spatial(**arguments)
