"""Does the effect differ between groups of studies?"""

from metaformula.subgrouping.subgroups import subgroups

__all__ = ["subgroups"]
