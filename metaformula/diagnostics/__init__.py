"""Which effects fit badly, and which ones move the result?"""

from metaformula.diagnostics.cumul import cumul
from metaformula.diagnostics.influence import cooks_distance, dfbetas, influence
from metaformula.diagnostics.leave1out import leave1out
from metaformula.diagnostics.residuals import hatvalues, rstandard, rstudent

__all__ = ["cooks_distance", "cumul", "dfbetas", "hatvalues", "influence", "leave1out", "rstandard", "rstudent"]
