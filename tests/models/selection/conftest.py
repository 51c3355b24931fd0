import pytest

import metaformula as mf


@pytest.fixture(scope="module")
def red():
    """81 effects in 41 studies."""
    data = mf.load_data("lehmann2018").rename(columns={"Full_Citation": "study", "Design": "design"})
    return data[["study", "design", "Preregistered", "Year", "yi", "vi"]]


@pytest.fixture(scope="module")
def smoke():
    return mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))
