"""From arms to contrasts and back, for studies that compare several treatments."""

from metaformula.networks.contrmat import contrmat
from metaformula.networks.pairmat import pairmat
from metaformula.networks.to_long import to_long, to_table
from metaformula.networks.to_wide import to_wide

__all__ = ["contrmat", "pairmat", "to_long", "to_table", "to_wide"]
