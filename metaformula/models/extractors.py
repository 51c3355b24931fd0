"""R's generic functions for fitted models."""

from dataclasses import replace
from typing import Any, Literal, cast, overload

import numpy as np
import pandas as pd

from metaformula.arguments import complete, flag, public
from metaformula.display import Table
from metaformula.display.table import PlainLayout
from metaformula.errors import MetaformulaError
from metaformula.hints import ModelFormula
from metaformula.models.capabilities import F, need
from metaformula.models.fit import Fit, Summary, as_fit, coverage, decimals
from metaformula.models.linear import LinearFit


@public
def summary(object: Fit, digits: int | None = None) -> Summary:
    """Print a fit with its likelihood and information criteria. `coef(summary(res))` is its table.

    Examples
    --------
    >>> mf.coef(mf.summary(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))))
             estimate      se    zval    pval   ci_lb   ci_ub
    intrcpt    0.2189  0.0494  4.4314  0.0000  0.1221  0.3157
    """
    fit = as_fit(object, "summary")
    return Summary(fit if digits is None else replace(fit, digits=decimals(fit, digits)))


@overload
def coef(object: Fit) -> pd.Series: ...
@overload
def coef(object: Summary) -> Table: ...
@public
def coef(object: Fit | Summary) -> pd.Series | Table:
    """The coefficients, by name. For a `summary`, the table of their tests.

    Examples
    --------
    >>> mf.coef(mf.rma("yi ~ I(year - 1990)", "vi", data=mf.load_data("hackshaw1998"))).round(3).to_dict()
    {'intrcpt': 0.216, 'I(year - 1990)': -0.006}
    """
    fit = as_fit(object, "coef")
    names = list(fit.coef_names)
    if not isinstance(object, Summary):
        return pd.Series(fit.beta.copy(), names)
    tests = {"zval": fit.zval} if np.isinf(fit.estimates.df).all() else {"tval": fit.zval, "df": fit.estimates.df}
    columns = {"estimate": fit.beta, "se": fit.se, **tests, "pval": fit.pval, "ci_lb": fit.ci_lb, "ci_ub": fit.ci_ub}
    return Table(columns, index=names, copy=True).printed_as(PlainLayout(fit.digits))


@public
def tidy(x: Fit, conf_int: bool = True, conf_level: float | None = None, exponentiate: bool = False) -> pd.DataFrame:
    """A plain table of the coefficients, with broom's column names.

    `exponentiate` applies to the estimates and their intervals. The level defaults to the fit's.

    Examples
    --------
    >>> list(mf.tidy(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))))
    ['term', 'estimate', 'std_error', 'statistic', 'df', 'p_value', 'conf_low', 'conf_high']
    """
    fit = as_fit(x, "tidy")
    shown = np.exp if flag(exponentiate, "exponentiate") else np.array
    columns = {"term": list(fit.coef_names), "estimate": shown(fit.beta), "std_error": fit.se}
    columns |= {"statistic": fit.zval, "df": fit.estimates.df, "p_value": fit.pval}
    if flag(conf_int, "conf_int"):
        low, high = fit.estimates.interval(coverage(fit, conf_level))
        columns |= {"conf_low": shown(low), "conf_high": shown(high)}
    return pd.DataFrame(columns, copy=True)


@public
def vcov(object: Fit, type: Literal["fixed", "beta", "obs", "fitted", "resid"] = "fixed") -> pd.DataFrame:
    """The covariance of the coefficients ("fixed"), the effects ("obs"), the "fitted" values or the "resid"uals.

    Examples
    --------
    >>> mf.vcov(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))).round(5)
             intrcpt
    intrcpt  0.00244
    """
    fit, type = as_fit(object, "vcov"), complete(type, ("fixed", "beta", "obs", "fitted", "resid"), "type")
    if fit.variance is not None and type in ("fixed", "beta", "fitted"):
        fit.variance.supported(np.eye(fit.p), list(fit.coef_names), "its variance cannot be trusted")
    if type in ("fixed", "beta"):
        return pd.DataFrame(fit.vb.copy(), list(fit.coef_names), list(fit.coef_names))
    if type == "fitted":
        return pd.DataFrame(fit.X @ fit.vb @ fit.X.T, fit.source.labels, fit.source.labels)
    model = need(fit, LinearFit, "vcov").working
    matrix = np.asarray(model.Phi.blocks())
    if type == "resid":
        Q, WQ, _ = model.basis
        matrix = matrix - Q @ (WQ.T @ matrix)
        matrix = matrix - (matrix @ WQ) @ Q.T
    return pd.DataFrame(matrix, fit.source.labels, fit.source.labels)


@public
def fitted(object: Fit) -> pd.Series:
    """The fitted values, under the data's row labels.

    Examples
    --------
    >>> mf.fitted(mf.rma([1, 2, 3], [1, 1, 1], mods=[0, 1, 2])).round(3).tolist()
    [1.0, 2.0, 3.0]
    """
    fit = as_fit(object, "fitted")
    return pd.Series(fit.X @ fit.beta, fit.source.labels)


@public
def residuals(object: Fit, type: Literal["response", "pearson"] = "response") -> pd.Series:
    """The effects less their fitted values; with type="pearson", divided by the effects' marginal SDs.

    See also `rstandard` and `rstudent`.

    Examples
    --------
    >>> mf.residuals(mf.rma([1, 2, 6], [1, 1, 1])).round(3).tolist()
    [-2.0, -1.0, 3.0]
    """
    fit = as_fit(object, "residuals")
    values = fit.raw_residuals()
    if complete(type, ("response", "pearson"), "type") == "pearson":
        values = values / np.sqrt(need(fit, LinearFit, "residuals").working.Phi.diagonal())
    return pd.Series(values, fit.source.labels, copy=True)


resid = residuals


@overload
def weights(object: Fit, type: Literal["diagonal", "rowsum"] = ...) -> pd.Series: ...
@overload
def weights(object: Fit, type: Literal["matrix"]) -> pd.DataFrame: ...
@public
def weights(object: Fit, type: Literal["diagonal", "rowsum", "matrix"] = "diagonal") -> pd.Series | pd.DataFrame:
    """The weights in percent, from the weight matrix's "diagonal" or each "rowsum"; or that "matrix" itself.

    Row sums are the weights of the pooled estimate, and need a model without moderators.

    Examples
    --------
    >>> mf.weights(mf.rma([1, 2], [1, 3], method="EE")).round(1).tolist()
    [75.0, 25.0]
    """
    fit, type = as_fit(object, "weights"), complete(type, ("diagonal", "rowsum", "matrix"), "type")
    if type == "matrix":
        matrix = fit.working.weights() if isinstance(fit, LinearFit) else np.diag(fit.effect_weights())
        return pd.DataFrame(np.asarray(matrix), fit.source.labels, fit.source.labels)
    if type == "rowsum" and not fit.int_only:
        raise MetaformulaError("Row-sum weights exist only for a model without moderators.")
    w = fit.effect_weights(type)
    return pd.Series(100 * w / w.sum(), fit.source.labels)


@public
def model_matrix(object: Fit, asdf: bool = False) -> pd.DataFrame:
    """The design matrix of the fitted rows. It is a DataFrame whatever `asdf` says.

    Examples
    --------
    >>> list(mf.model_matrix(mf.rma_mv("yi ~ deltype", "vi", data=mf.load_data("assink2016"))))
    ['intrcpt', 'deltypegeneral', 'deltypeovert']
    """
    fit = as_fit(object, "model_matrix")
    return pd.DataFrame(fit.X.copy(), fit.source.labels, list(fit.coef_names))


@public
def nobs(object: Fit) -> int:
    """The number of effects.

    Examples
    --------
    >>> mf.nobs(mf.rma([1, 2, 6], [1, 1, 1], method="ML"))
    3
    """
    return as_fit(object, "nobs").k


@public
def update(object: F, formula: ModelFormula | None = None, **changes: Any) -> F:
    """Fit a model again with some arguments changed. In `formula`, a dot stands for the old moderators.

    Examples
    --------
    >>> res = mf.rma("yi ~ year", "vi", data=mf.load_data("hackshaw1998"))
    >>> list(mf.coef(mf.update(res, "~ . + design", method="ML")).index)
    ['intrcpt', 'year', 'designcohort']
    """
    return cast(F, as_fit(object, "update").repeat(formula, **changes))
