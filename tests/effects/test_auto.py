import numpy as np
import pytest

import metaformula as mf
from metaformula.effects.transformation import Transformation

SIZES = np.array([20.0, 60.0])


@pytest.mark.parametrize(
    ("measure", "inputs", "natural"),
    [
        *[(m, {"xi": [4, 12], "ni": SIZES}, 0.2) for m in ("PR", "PLN", "PLO", "PRZ", "PAS", "PFT")],
        *[(m, {"xi": [4, 12], "ti": SIZES}, 0.2) for m in ("IR", "IRLN", "IRS", "IRFT")],
        *[(m, {"ai": 0.8, "mi": 5, "ni": SIZES}, 0.8) for m in ("ARAW", "AHW", "ABT")],
        ("ZR2", {"r2i": 0.3, "mi": 2, "ni": SIZES}, 0.3),
        ("ZCOR", {"ri": 0.3, "ni": SIZES}, 0.3),
        ("OR", {"ai": [2, 4], "bi": 1, "ci": [1, 2], "di": 3}, 6),
    ],
)
def test_auto_leads_back_to_the_natural_scale(measure, inputs, natural):
    y = mf.escalc(measure, **inputs).yi.to_numpy()
    assert Transformation("auto", None, measure, SIZES).of_studies(y, SIZES) == pytest.approx([natural] * 2)


@pytest.mark.parametrize(
    ("transf", "measure", "title", "null"),
    [
        ("auto", "OR", "Odds Ratio", 1),
        (None, "OR", "Log Odds Ratio", 0),
        (lambda x: np.e**x, "HR", "Hazard Ratio", 1),
        ("auto", "SMD", "Standardized Mean Difference", 0),
        ("auto", "AUC", "Area under the Curve", 0.5),
        ("auto", "PFT", "Proportion", None),
        (np.exp, "PLO", "Odds", None),
        (mf.transf_dtou3, "SMD", "Transformed Standardized Mean Difference", 0.5),
    ],
)
def test_title_and_value_of_no_effect(transf, measure, title, null):
    shown = Transformation(transf, None, measure, SIZES)
    assert (shown.title, shown.null) == (title, null)


def test_a_pooled_double_arcsine_is_undone_at_the_harmonic_mean():
    res = mf.rma(measure="PFT", xi=[4, 30], ni=SIZES)
    assert Transformation.of(res, "auto")(res.beta) == pytest.approx(mf.transf_ipft(res.beta, 30))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("auto", None), "needs the measure"), (("auto", None, "PFT"), "sizes"), (("auto", 1, "OR"), "targs")],
)
def test_auto_does_not_guess(arguments, message):
    with pytest.raises(mf.MetaformulaError, match=message):
        Transformation(*arguments)
