"""The first argument of the tests: a fit, or effect sizes with their variances."""

from typing import Any

from metaformula.errors import MetaformulaError
from metaformula.hints import Tau2Method
from metaformula.models.fit import Fit, as_fit, is_fit
from metaformula.models.univariate.rma import rma


def fit_or_effects(function: str, x: Any, vi: Any, sei: Any, subset: Any, data: Any, method: Tau2Method) -> Fit:
    """`x` if it is a fit, and otherwise the model without moderators of the effect sizes `x`."""
    if not is_fit(x):
        if vi is None and sei is None:
            raise MetaformulaError(f"{function}() needs a fitted model, or effect sizes with vi or sei.")
        return rma(x, vi, sei, data=data, subset=subset, method=method)
    for name, value in {"vi": vi, "sei": sei, "subset": subset, "data": data}.items():
        if value is not None:
            raise MetaformulaError(f"{function}() takes its data from the fit, so {name} cannot be given with one.")
    return as_fit(x, function)
