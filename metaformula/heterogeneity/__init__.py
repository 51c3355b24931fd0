"""How much do the true effects vary, and how well is that known?"""

from metaformula.heterogeneity.confint import confint
from metaformula.heterogeneity.hettest import hettest
from metaformula.heterogeneity.i2 import i2
from metaformula.heterogeneity.profile import profile

__all__ = ["confint", "hettest", "i2", "profile"]
