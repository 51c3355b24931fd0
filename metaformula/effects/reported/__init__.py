"""From what a study reported to what `escalc` and the models need."""

from metaformula.effects.reported.cells import conv_2x2
from metaformula.effects.reported.estimates import conv_delta, conv_wald
from metaformula.effects.reported.filling import replmiss
from metaformula.effects.reported.quantiles import conv_fivenum

__all__ = ["conv_2x2", "conv_delta", "conv_fivenum", "conv_wald", "replmiss"]
