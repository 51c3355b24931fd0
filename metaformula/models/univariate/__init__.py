"""`rma`: independent effects with one variance component."""

from metaformula.models.univariate.rma import rma, rma_uni

__all__ = ["rma", "rma_uni"]
