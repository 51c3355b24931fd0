"""Which back-transformation belongs to which measures."""

from metaformula.errors import warn

_LOG_ODDS_RATIOS = ("OR", "PETO", "D2ORN", "D2ORL", "MPOR", "MPORC", "MPPETO")
_LOG_RATIOS = (*_LOG_ODDS_RATIOS, "RR", "MPRR", "IRR", "ROM", "ROMC", "VR", "VRC", "CVR", "CVRC", "REH")
_LOGS = (*_LOG_RATIOS, "PLN", "PLO", "IRLN", "MNLN", "SDLN", "CVLN")
_FISHER = ("ZCOR", "ZPCOR")
_ARCSINES = ("PAS", "PFT")
_ROOTS = ("IRS", "IRFT")

# By the function's name, so that NumPy's, SciPy's and the standard library's all count.
UNDOES = {
    **dict.fromkeys(("exp", "transf_exp_int"), _LOGS),
    **dict.fromkeys(("tanh", "transf_ztor", "transf_ztor_int"), _FISHER),
    **dict.fromkeys(("expit", "transf_ilogit", "transf_ilogit_int"), ("PLO",)),
    **dict.fromkeys(("transf_logortord", "transf_logortorr"), _LOG_ODDS_RATIOS),
    **dict.fromkeys(("transf_ipft", "transf_ipft_hm"), ("PFT",)),
    "transf_iarcsin": _ARCSINES,
    "transf_isqrt": _ROOTS,
    "transf_iirft": ("IRFT",),
    "transf_iahw": ("AHW",),
    "transf_iabt": ("ABT",),
}


def check_inverse(function: object, measure: str) -> None:
    """Warn if `function` undoes a transformation that the measure does not have."""
    name = getattr(function, "__name__", "")
    if measure == "GEN" or name not in UNDOES or measure in UNDOES[name]:
        return
    fitting = [other for other, measures in UNDOES.items() if measure in measures]
    advice = f"For {measure}, use {' or '.join(fitting)}." if fitting else f"{measure} needs no back-transformation."
    warn(f"{name} does not undo the measure {measure}, so the transformed values may have no meaning. {advice}")
