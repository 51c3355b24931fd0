"""Figures. matplotlib is imported when the first one is drawn."""

from metaformula.plots.forest.addpoly import addpoly
from metaformula.plots.forest.forest import forest
from metaformula.plots.funnel import funnel
from metaformula.plots.orchard import orchard
from metaformula.plots.plot import plot
from metaformula.plots.regplot import regplot

__all__ = ["addpoly", "forest", "funnel", "orchard", "plot", "regplot"]
