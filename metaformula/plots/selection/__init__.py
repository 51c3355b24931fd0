"""Figures of a fitted selection function."""

from metaformula.plots.selection.selection_plot import selection_plot

__all__ = ["selection_plot"]
