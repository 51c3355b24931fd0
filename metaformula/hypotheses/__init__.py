"""Do the data contradict a hypothesis about the coefficients, or a simpler model?"""

from metaformula.hypotheses.anova import anova
from metaformula.hypotheses.compare_vcov import compare_vcov
from metaformula.hypotheses.conf_region import conf_region
from metaformula.hypotheses.deltamethod import deltamethod
from metaformula.hypotheses.permutest import permutest
from metaformula.hypotheses.vif import vif

__all__ = ["anova", "compare_vcov", "conf_region", "deltamethod", "permutest", "vif"]
