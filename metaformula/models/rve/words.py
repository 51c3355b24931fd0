"""A fit from `robu`, in the words of a methods paragraph."""

from typing import TYPE_CHECKING

from metaformula.models.description import Description

if TYPE_CHECKING:
    from metaformula.models.rve.fit import RobuFit

_SOURCE = "(Hedges, Tipton and Johnson, 2010)"
_STATISTICS = {"tau_sq": "tau2", "omega_sq": "omega2", "I_2": "I2"}


def describe(fit: "RobuFit") -> Description:
    info = vars(fit.mod_info)
    statistics = {name: info[key] for key, name in _STATISTICS.items() if key in info}
    model = "robust variance estimation" if fit.int_only else "a meta-regression with robust variance estimation"
    if fit.user_weighting:
        details = [f"The weights were given by the analyst {_SOURCE}."]
        if fit.df_method == "robumeta":
            details.append("The degrees of freedom were worked out as if all effects had one variance.")
        return Description(model, details, "given weights")
    if fit.modelweights == "CORR":
        details = [
            f"The weights were those of the correlated-effects working model {_SOURCE}.",
            f"The effects of a study were assumed to correlate at ρ = {info['rho']:g}.",
            "The variance between studies, τ², was estimated by the method of moments.",
        ]
        return Description(model, details, f"correlated-effects weights, assumed ρ = {info['rho']:g}", statistics)
    details = [
        f"The weights were those of the hierarchical-effects working model {_SOURCE}.",
        "The variances between studies, τ², and within them, ω², were estimated by the method of moments.",
    ]
    return Description(model, details, "hierarchical-effects weights", statistics)
