"""Meta-analysis of correlations, and of matrices of them."""

from metaformula.correlations.matreg import matreg
from metaformula.correlations.meta_cor import meta_cor
from metaformula.correlations.rcalc import rcalc
from metaformula.correlations.vec2mat import vec2mat
from metaformula.correlations.ztor import transf_ztor_int

__all__ = ["matreg", "meta_cor", "rcalc", "transf_ztor_int", "vec2mat"]
