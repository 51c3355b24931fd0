"""The fitting functions, each in a folder with its fit, and the capabilities through which analyses use any fit."""

from metaformula.models.bivariate.riley import riley
from metaformula.models.extractors import (
    coef,
    df_residual,
    findCluster_rma_mv,
    fitted,
    formula,
    model_matrix,
    nobs,
    se,
    summary,
    tidy,
    update,
    vcov,
    weights,
)
from metaformula.models.fit_statistics import AIC, BIC, deviance, fitstats, logLik
from metaformula.models.multilevel.rma_mv import rma_mv
from metaformula.models.robust import robust
from metaformula.models.rve.groups import group_center, group_mean
from metaformula.models.rve.robu import robu
from metaformula.models.rve.sensitivity import sensitivity
from metaformula.models.univariate.rma import rma, rma_uni

__all__ = [
    "AIC",
    "BIC",
    "coef",
    "deviance",
    "df_residual",
    "findCluster_rma_mv",
    "fitstats",
    "fitted",
    "formula",
    "group_center",
    "group_mean",
    "logLik",
    "model_matrix",
    "nobs",
    "riley",
    "rma",
    "rma_mv",
    "rma_uni",
    "robu",
    "robust",
    "se",
    "sensitivity",
    "summary",
    "tidy",
    "update",
    "vcov",
    "weights",
]
