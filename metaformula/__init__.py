"""Meta-analysis with dependent effect sizes: R's metafor, clubSandwich, robumeta and wildmeta, in Python.

The public interface is the names listed in `__all__` and in `simulation.__all__`. The other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from metaformula import absent, effects, io, models, sandwich
from metaformula.effects import *  # noqa: F403
from metaformula.errors import ConvergenceError, DataError, FormulaError, MetaformulaError, MetaformulaWarning
from metaformula.io import *  # noqa: F403
from metaformula.models import *  # noqa: F403
from metaformula.sandwich import *  # noqa: F403

__version__ = "0.1.0"

# These load on first use, which keeps start-up short.
_LAZY = {
    "bias": "ranktest regtest trimfill",
    "correlations": "meta_cor transf_ztor_int",
    "diagnostics": "cooks_distance cumul dfbetas hatvalues influence leave1out rstandard rstudent",
    "heterogeneity": "confint i2 profile",
    "hypotheses": "anova compare_vcov conf_region",
    "prediction": "blup predict predict_rma ranef",
    "bootstrap": "Wald_test_cwb conf_int_cwb run_cwb",
    "plots": "addpoly forest funnel orchard plot regplot",
    "simulation": "calibrate",
}
_HOMES = {name: module for module, names in _LAZY.items() for name in names.split()}

__all__ = ["ConvergenceError", "DataError", "FormulaError", "MetaformulaError", "MetaformulaWarning", "simulation"]
__all__ += effects.__all__
__all__ += io.__all__
__all__ += models.__all__
__all__ += sandwich.__all__
__all__ += list(_HOMES)

if TYPE_CHECKING:
    from metaformula import simulation
    from metaformula.bias import *  # noqa: F403
    from metaformula.bootstrap import *  # noqa: F403
    from metaformula.correlations import *  # noqa: F403
    from metaformula.diagnostics import *  # noqa: F403
    from metaformula.heterogeneity import *  # noqa: F403
    from metaformula.hypotheses import *  # noqa: F403
    from metaformula.plots import *  # noqa: F403
    from metaformula.prediction import *  # noqa: F403
    from metaformula.simulation import calibrate as calibrate
else:

    def __getattr__(name: str) -> Any:
        if name == "simulation":
            return import_module("metaformula.simulation")
        if name not in _HOMES:
            raise AttributeError(f"module 'metaformula' has no attribute '{name}'. {absent.advice(name, __all__)}")
        return getattr(import_module(f"metaformula.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
