"""The fitting functions. Each reads the user's arguments and returns a frozen fit that holds a `WorkingModel`."""

from metaformula.models.bivariate.riley import riley
from metaformula.models.extractors import (
    AIC,
    BIC,
    coef,
    deviance,
    fitstats,
    fitted,
    logLik,
    model_matrix,
    nobs,
    resid,
    residuals,
    summary,
    tidy,
    update,
    vcov,
    weights,
)
from metaformula.models.multilevel.rma_mv import rma_mv
from metaformula.models.robust import robust
from metaformula.models.rve.robu import group_center, group_mean, robu, sensitivity
from metaformula.models.univariate.rma import rma, rma_uni

__all__ = [
    "AIC",
    "BIC",
    "coef",
    "deviance",
    "fitstats",
    "fitted",
    "group_center",
    "group_mean",
    "logLik",
    "model_matrix",
    "nobs",
    "resid",
    "residuals",
    "riley",
    "rma",
    "rma_mv",
    "rma_uni",
    "robu",
    "robust",
    "sensitivity",
    "summary",
    "tidy",
    "update",
    "vcov",
    "weights",
]
