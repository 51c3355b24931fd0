"""Selection models: the effects as they were before some went unreported."""

from metaformula.models.selection.priors import define_priors
from metaformula.models.selection.selection_model import selection_model
from metaformula.models.selection.selection_wts import selection_wts
from metaformula.models.selection.selmodel import selmodel

__all__ = ["define_priors", "selection_model", "selection_wts", "selmodel"]
