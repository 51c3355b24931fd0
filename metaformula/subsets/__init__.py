"""A model fitted to many subsets of its studies."""

from metaformula.subsets.gosh import gosh

__all__ = ["gosh"]
