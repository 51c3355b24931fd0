"""Do small studies differ from large ones, as if some were unpublished?"""

from metaformula.bias.ranktest import ranktest
from metaformula.bias.regtest import regtest
from metaformula.bias.trimfill import trimfill

__all__ = ["ranktest", "regtest", "trimfill"]
