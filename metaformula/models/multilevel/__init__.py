"""`rma_mv`: dependent effects with any random terms."""

from metaformula.models.multilevel.rma_mv import rma_mv

__all__ = ["rma_mv"]
