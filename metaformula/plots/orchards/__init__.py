"""Orchard plots, and the figures of orchaRd under its own names."""
