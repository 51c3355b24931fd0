"""What is the mean of some correlations?"""

from metaformula.correlations.meta_cor import meta_cor
from metaformula.correlations.ztor import transf_ztor_int

__all__ = ["meta_cor", "transf_ztor_int"]
