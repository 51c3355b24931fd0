"""R's generic functions for fitted models."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from metaformula.arguments import choose, flag, number, public
from metaformula.display import Printable, Report, Table
from metaformula.display.table import plain_layout
from metaformula.errors import MetaformulaError
from metaformula.models.fit import Fit, coverage, decimals
from metaformula.models.normal.fit import RmaFit


@dataclass(frozen=True, repr=False)
class Summary(Printable):
    """A fit that also prints its fit statistics. It has the fit's fields."""

    fit: Fit

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "fit":
            raise AttributeError(name)
        return getattr(self.fit, name)

    def _report(self) -> Report:
        return self.fit._report(statistics=True) if isinstance(self.fit, RmaFit) else self.fit._report()


def as_fit(obj: Any, function: str) -> Fit:
    fit = obj.fit if isinstance(obj, Summary) else obj
    if not isinstance(fit, Fit):
        raise MetaformulaError(f"{function}() needs a fitted model, not a {type(obj).__name__}.")
    return fit


def as_rma_fit(obj: Any, function: str) -> RmaFit:
    fit = as_fit(obj, function)
    if not isinstance(fit, RmaFit):
        raise MetaformulaError(f"{function}() needs a fit from rma() or rma_mv().")
    return fit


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


@public
def coef(object: Fit | Summary) -> Any:
    """The coefficients, by name. For a `summary`, the table of their tests.

    Examples
    --------
    >>> mf.coef(mf.rma("yi ~ I(year - 1990)", "vi", data=mf.load_data("hackshaw1998"))).round(3).to_dict()
    {'intrcpt': 0.216, 'I(year - 1990)': -0.006}
    """
    fit = as_fit(object, "coef")
    names = list(fit.working.names)
    if not isinstance(object, Summary):
        return pd.Series(fit.beta.copy(), names)
    tests = {"zval": fit.zval} if np.isinf(fit._table.df).all() else {"tval": fit.zval, "df": fit._table.df}
    columns = {"estimate": fit.beta, "se": fit.se, **tests, "pval": fit.pval, "ci_lb": fit.ci_lb, "ci_ub": fit.ci_ub}
    return Table(columns, index=names, copy=True).printed_as(partial(plain_layout, digits=fit.digits))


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
    columns = {"term": list(fit.working.names), "estimate": shown(fit.beta), "std_error": fit.se}
    columns |= {"statistic": fit.zval, "df": fit._table.df, "p_value": fit.pval}
    if flag(conf_int, "conf_int"):
        low, high = fit._table.interval(coverage(fit, conf_level))
        columns |= {"conf_low": shown(low), "conf_high": shown(high)}
    return pd.DataFrame(columns, copy=True)


@public
def vcov(object: Fit, type: str = "fixed") -> pd.DataFrame:
    """The covariance of the coefficients ("fixed"), the effects ("obs"), the "fitted" values or the "resid"uals.

    Examples
    --------
    >>> mf.vcov(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))).round(5)
             intrcpt
    intrcpt  0.00244
    """
    fit, type = as_fit(object, "vcov"), choose(type, ("fixed", "beta", "obs", "fitted", "resid"), "type")
    if fit.variance is not None and type in ("fixed", "beta", "fitted"):
        fit.variance.supported(np.eye(fit.p), list(fit.working.names), "its variance cannot be trusted")
    if type in ("fixed", "beta"):
        return pd.DataFrame(fit.vb.copy(), list(fit.working.names), list(fit.working.names))
    matrix = np.asarray(fit.working.Phi.blocks())
    if type == "fitted":
        matrix = fit.X @ fit.vb @ fit.X.T
    elif type == "resid":
        Q, WQ, _ = fit.working.basis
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
def residuals(object: Fit, type: str = "response") -> pd.Series:
    """The effects less their fitted values; with type="pearson", divided by the effects' marginal SDs.

    See also `rstandard` and `rstudent`.

    Examples
    --------
    >>> mf.residuals(mf.rma([1, 2, 6], [1, 1, 1])).round(3).tolist()
    [-2.0, -1.0, 3.0]
    """
    fit = as_fit(object, "residuals")
    pearson = choose(type, ("response", "pearson"), "type") == "pearson"
    return pd.Series(fit.working.residuals / (np.sqrt(fit.working.Phi.diagonal()) if pearson else 1), fit.source.labels)


resid = residuals


@public
def weights(object: Fit, type: str = "diagonal") -> Any:
    """The weights in percent, from the weight matrix's "diagonal" or each "rowsum"; or that "matrix" itself.

    Row sums are the weights of the pooled estimate, and need a model without moderators.

    Examples
    --------
    >>> mf.weights(mf.rma([1, 2], [1, 3], method="EE")).round(1).tolist()
    [75.0, 25.0]
    """
    fit, type = as_fit(object, "weights"), choose(type, ("diagonal", "rowsum", "matrix"), "type")
    if type == "matrix":
        return pd.DataFrame(np.asarray(fit.working.weights()), fit.source.labels, fit.source.labels)
    if type == "rowsum" and not fit.int_only:
        raise MetaformulaError("Row-sum weights exist only for a model without moderators.")
    w = fit.working.weigh(fit.X)[:, 0] if type == "rowsum" else fit.working.weights().diagonal()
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
    return pd.DataFrame(fit.X.copy(), fit.source.labels, list(fit.working.names))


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
def update(object: Fit, formula: str | None = None, **changes: Any) -> Any:
    """Fit a model again with some arguments changed. In `formula`, a dot stands for the old moderators.

    Examples
    --------
    >>> res = mf.rma("yi ~ year", "vi", data=mf.load_data("hackshaw1998"))
    >>> list(mf.coef(mf.update(res, "~ . + design", method="ML")).index)
    ['intrcpt', 'year', 'designcohort']
    """
    return as_fit(object, "update").call.repeat(formula, **changes)


def _statistics(obj: Any, function: str, REML: bool | None = None) -> Any:
    return as_rma_fit(obj, function)._statistics(None if REML is None else flag(REML, "REML"))


@public
def logLik(object: Fit, REML: bool | None = None) -> float:
    """The log-likelihood: the restricted one for a REML fit, unless `REML` says otherwise.

    Examples
    --------
    >>> round(mf.logLik(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))), 4)
    -10.4407
    """
    return float(_statistics(object, "logLik", REML)[0])


@public
def deviance(object: Fit, REML: bool | None = None) -> float:
    """-2 times the restricted log-likelihood, or twice the gap between the full one and the saturated model's.

    Examples
    --------
    >>> round(mf.deviance(mf.rma([1, 2, 6], [1, 1, 1], method="EE")), 4)
    14.0
    """
    return float(_statistics(object, "deviance", REML)[1])


def _compared(name: str, fits: tuple[Fit, ...], values: list[float]) -> Any:
    if len(fits) == 1:
        return float(values[0])
    columns = {"df": [as_rma_fit(fit, name).parms for fit in fits], name: values}
    return Table(columns, index=[f"model {i + 1}" for i in range(len(fits))]).printed_as()


@public
def AIC(object: Fit, *others: Fit, k: float = 2, correct: bool = False) -> Any:
    """Akaike's criterion with penalty `k`, or with `correct` the AICc. Several fits give a table.

    Examples
    --------
    >>> round(mf.AIC(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))), 4)
    24.8814
    """
    fits, correct, k = (
        [as_rma_fit(fit, "AIC") for fit in (object, *others)],
        flag(correct, "correct"),
        number(k, "k", 0),
    )
    values = [fit._statistics()[4] if correct else k * fit.parms - 2 * fit._statistics()[0] for fit in fits]
    return _compared("AICc" if correct else "AIC", tuple(fits), values)


@public
def BIC(object: Fit, *others: Fit) -> Any:
    """The Bayesian information criterion. Several fits give a table.

    Examples
    --------
    >>> round(mf.BIC(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))), 4)
    28.0484
    """
    return _compared("BIC", (object, *others), [_statistics(fit, "BIC")[3] for fit in (object, *others)])


@public
def fitstats(object: Fit, *others: Fit, REML: bool | None = None) -> Table:
    """The log-likelihood, deviance, AIC, BIC and AICc, with a column for each fit.

    All columns use the kind of likelihood of the first fit, unless `REML` says which.

    Examples
    --------
    >>> list(mf.fitstats(mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))).index)
    ['logLik', 'deviance', 'AIC', 'BIC', 'AICc']
    """
    REML = as_rma_fit(object, "fitstats").method == "REML" if REML is None else flag(REML, "REML")
    names = [f"model {i + 1}" for i in range(len(others) + 1)] if others else ["REML" if REML else "ML"]
    columns = {name: _statistics(fit, "fitstats", REML) for name, fit in zip(names, (object, *others), strict=True)}
    return Table(columns, index=["logLik", "deviance", "AIC", "BIC", "AICc"]).printed_as()
