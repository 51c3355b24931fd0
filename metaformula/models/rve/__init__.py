"""`robu`: robust variance estimation with simple weights."""

from metaformula.models.rve.groups import group_center, group_mean
from metaformula.models.rve.robu import robu
from metaformula.models.rve.sensitivity import sensitivity

__all__ = ["group_center", "group_mean", "robu", "sensitivity"]
