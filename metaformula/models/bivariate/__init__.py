"""`riley`: two outcomes without their within-study correlations."""

from metaformula.models.bivariate.riley import riley

__all__ = ["riley"]
