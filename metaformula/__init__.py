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

__version__ = "0.2.0"

# These load on first use, which keeps start-up short.
_LAZY = {
    "bias": "bias_checks fsn hc ranktest regtest tes trimfill",
    "bootstrap": "Wald_test_cwb conf_int_cwb run_cwb",
    "correlations": "matreg meta_cor rcalc transf_ztor_int vec2mat",
    "diagnostics": "cooks_distance cumul dfbetas hatvalues influence leave1out rstandard rstudent",
    "effects.reported": "conv_2x2 conv_delta conv_fivenum conv_wald replmiss",
    "heterogeneity": "confint hettest i2 profile",
    "hypotheses": "anova compare_vcov conf_region deltamethod permutest vif",
    "means": "i2_ml mod_results pairwise r2_ml",
    "models.counts": "rma_glmm rma_mh rma_peto",
    "models.selection": "define_priors selection_model selection_wts selmodel",
    "networks": "contrmat pairmat to_long to_table to_wide",
    "plots": (
        "addpoly baujat bubble_plot caterpillars forest funnel galbraith orchard orchard_plot plot qqnorm radial "
        "regplot"
    ),
    "plots.counts": "labbe llplot",
    "plots.selection": "selection_plot",
    "porting": "port",
    "power": "mdes_MADE min_studies_MADE plot_MADE power_MADE",
    "prediction": "blup predict predict_rma ranef resid residuals simulate",
    "reports": "report reporter summary_table",
    "subgrouping": "subgroups",
    "subsets": "gosh",
    "wrangling": "evaluate subset summarise transform",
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
    from metaformula.effects.reported import *  # noqa: F403
    from metaformula.heterogeneity import *  # noqa: F403
    from metaformula.hypotheses import *  # noqa: F403
    from metaformula.means import *  # noqa: F403
    from metaformula.models.counts import *  # noqa: F403
    from metaformula.models.selection import *  # noqa: F403
    from metaformula.networks import *  # noqa: F403
    from metaformula.plots import *  # noqa: F403
    from metaformula.plots.counts import *  # noqa: F403
    from metaformula.plots.selection import *  # noqa: F403
    from metaformula.porting import *  # noqa: F403
    from metaformula.power import *  # noqa: F403
    from metaformula.prediction import *  # noqa: F403
    from metaformula.reports import *  # noqa: F403
    from metaformula.simulation import calibrate as calibrate
    from metaformula.subgrouping import *  # noqa: F403
    from metaformula.subsets import *  # noqa: F403
    from metaformula.wrangling import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "simulation":
            return import_module("metaformula.simulation")
        if name not in _HOMES:
            raise AttributeError(f"module 'metaformula' has no attribute '{name}'. {absent.advice(name, __all__)}")
        return getattr(import_module(f"metaformula.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
