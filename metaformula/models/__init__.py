"""The capabilities through which analyses use any fit, and its extractors. Each model's folder exports its function."""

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
from metaformula.models.robust import robust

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
    "logLik",
    "model_matrix",
    "nobs",
    "robust",
    "se",
    "summary",
    "tidy",
    "update",
    "vcov",
    "weights",
]
