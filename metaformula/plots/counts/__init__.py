"""Figures of the counts behind the effects."""

from metaformula.plots.counts.labbe import labbe
from metaformula.plots.counts.llplot import llplot

__all__ = ["labbe", "llplot"]
