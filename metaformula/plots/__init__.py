"""Figures. matplotlib is imported when the first one is drawn."""

from metaformula.plots.baujat import baujat
from metaformula.plots.forest.addpoly import addpoly
from metaformula.plots.forest.forest import forest
from metaformula.plots.funnel import funnel
from metaformula.plots.orchards.bubble_plot import bubble_plot
from metaformula.plots.orchards.caterpillars import caterpillars
from metaformula.plots.orchards.orchard import orchard
from metaformula.plots.orchards.orchard_plot import orchard_plot
from metaformula.plots.plot import plot
from metaformula.plots.qqnorm import qqnorm
from metaformula.plots.radial import galbraith, radial
from metaformula.plots.regplot import regplot

__all__ = [
    "addpoly",
    "baujat",
    "bubble_plot",
    "caterpillars",
    "forest",
    "funnel",
    "galbraith",
    "orchard",
    "orchard_plot",
    "plot",
    "qqnorm",
    "radial",
    "regplot",
]
