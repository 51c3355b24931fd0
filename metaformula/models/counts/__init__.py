"""Models of the counts themselves, for rare events: Mantel-Haenszel, Peto and generalised linear mixed models."""

from metaformula.models.counts.rma_glmm import rma_glmm
from metaformula.models.counts.rma_mh import rma_mh
from metaformula.models.counts.rma_peto import rma_peto

__all__ = ["rma_glmm", "rma_mh", "rma_peto"]
