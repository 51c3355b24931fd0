"""A model written outside the package gets tables, tests, refits and figures from the capabilities alone."""

from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import metaformula as mf
from metaformula.models.capabilities import Refitting
from metaformula.models.inputs import Inputs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnrestrictedFit(Refitting):
    """Weighted least squares, with the variances known up to a factor (Stanley and Doucouliagos, 2015)."""

    made_by = "unrestricted()"

    X: np.ndarray
    yi: np.ndarray
    vi: np.ndarray
    coef_names: tuple

    @property
    def beta(self):
        return self._bread() @ (self.X.T @ (self.yi / self.vi))

    @property
    def vb(self):
        return self._bread() * np.sum(self.raw_residuals() ** 2 / self.vi) / (self.k - self.p)

    def _bread(self):
        return np.linalg.inv(self.X.T @ (self.X / self.vi[:, None]))

    def coefficient_df(self):
        return np.full(self.p, self.k - self.p, float)

    def on_rows(self, rows):
        return replace(self, X=self.X[rows], yi=self.yi[rows], vi=self.vi[rows], source=self.source.take(rows))


def unrestricted(formula, vi, data):
    inputs = Inputs(formula, None, data, None)
    variances = inputs.nonnegative(vi, "vi")
    rows = inputs.rows()
    return UnrestrictedFit(X=rows.X, yi=rows.y, vi=variances[rows.keep], coef_names=rows.names, source=rows.source)


def pair(formula):
    """The toy, and the fit of the package that is the same model."""
    dat = mf.load_data("hackshaw1998")
    return unrestricted(formula, "vi", dat), mf.rma(formula, "vi", data=dat, method="FE", test="knha")


def test_tables_predictions_and_tests():
    toy, known = pair("yi ~ year + design")
    columns = ["estimate", "std_error", "p_value"]
    np.testing.assert_allclose(mf.tidy(toy)[columns], mf.tidy(known)[columns])
    new = {"year": [1990], "design": ["cohort"]}
    np.testing.assert_allclose(*(mf.predict(fit, newdata=new).ci_ub for fit in (toy, known)))
    assert mf.anova(toy, btt=[2, 3]).QMp == pytest.approx(known.QMp)


def test_refits_and_the_forest_plot():
    toy, known = pair("yi ~ 1")
    columns = ["estimate", "se", "ci_lb"]
    np.testing.assert_allclose(mf.leave1out(toy)[columns], mf.leave1out(known)[columns])
    texts = {text.get_text() for ax in mf.forest(toy).figure.axes for text in ax.texts}
    plt.close("all")
    assert "Pooled Estimate" in texts


def test_what_it_lacks_is_named():
    with pytest.raises(mf.MetaformulaError, match=r"confint\(\) needs a fit with a likelihood, which unrestricted"):
        mf.confint(pair("yi ~ 1")[0])
