"""Do small studies differ from large ones, as if some were unpublished?"""

from metaformula.bias.bias_checks import bias_checks
from metaformula.bias.fsn import fsn
from metaformula.bias.hc import hc
from metaformula.bias.ranktest import ranktest
from metaformula.bias.regtest import regtest
from metaformula.bias.tes import tes
from metaformula.bias.trimfill import trimfill

__all__ = ["bias_checks", "fsn", "hc", "ranktest", "regtest", "tes", "trimfill"]
