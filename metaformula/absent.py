"""Functions of the R packages that have no counterpart, and what to use instead."""

from collections.abc import Iterable
from difflib import get_close_matches

_OPTIONS = "Use digits=, or Python's format strings."
_RESHAPING = "Reshape with pandas or NumPy."
_BIAS = "regtest() and trimfill() ask related questions."
_NORMAL = "escalc() and rma() give the normal approximation."
_OWN_FUNCTION = "Pass your own function as transf=."
_FIGURES = "The figures are forest(), funnel(), regplot(), orchard() and plot()."

INSTEAD = {
    "rma_glmm": _NORMAL,
    "rma_mh": _NORMAL,
    "rma_peto": "Use rma(measure='PETO', add=0, method='EE', ...).",
    **dict.fromkeys(("selmodel", "tes", "fsn", "hc"), _BIAS),
    "permutest": "Wald_test_cwb() is a resampling test.",
    "deltamethod": "linear_contrast() serves for linear functions.",
    "emmprep": "Use predict(newdata=...) for marginal means.",
    "pairmat": "Use constrain_pairwise().",
    "se": "Use the fit's field se.",
    "df_residual": "Use res.k - res.p.",
    "simulate": "run_cwb() and calibrate() draw new effects.",
    **dict.fromkeys(("to_long", "to_table", "to_wide", "contrmat", "vec2mat"), _RESHAPING),
    "replmiss": "Use Series.fillna().",
    "dfround": "Use DataFrame.round().",
    **dict.fromkeys(("baujat", "gosh", "labbe", "radial", "galbraith", "qqnorm", "llplot"), _FIGURES),
    "points": "Draw on the Axes that regplot() returns.",
    **dict.fromkeys(("setmfopt", "getmfopt", "fmtp", "fmtx", "fmtt"), _OPTIONS),
    "findCluster_rma_mv": "The tests find a fit's clusters themselves.",
    "forest_robu": "forest() takes a fit from robu().",
}


def advice(name: str, available: Iterable[str]) -> str:
    """What to say to someone who asks for this name."""
    if name in INSTEAD:
        return f"This R function is not implemented. {INSTEAD[name]}"
    available = list(available)
    generic = next((known for known in available if name.startswith(f"{known}_")), None)
    if generic is not None and name.removeprefix(generic).startswith(("_rma", "_robu", "_default", "_escalc")):
        return f"Use {generic}(), which takes every kind of fit."
    near = get_close_matches(name, available, n=3, cutoff=0.8)
    hint = f"Did you mean {' or '.join(near)}? " if near else ""
    own = f"{_OWN_FUNCTION} " if name.startswith("transf_") else ""
    return f"{hint}{own}The manual's page 'R functions' lists what has a counterpart."
