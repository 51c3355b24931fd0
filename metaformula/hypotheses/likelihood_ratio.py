"""The likelihood ratio test of two nested fits."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from metaformula.display import Grid, Printable, Report, fixed, p_value
from metaformula.distributions import chi2_sf
from metaformula.errors import MetaformulaError, warn
from metaformula.estimation.reml import MixedEstimator
from metaformula.estimation.tau2 import WITHOUT_HETEROGENEITY
from metaformula.estimation.working import Estimator
from metaformula.models.normal.fit import FIT_STATISTICS, RmaFit
from metaformula.models.normal.nesting import covers, matching_rows, spans
from metaformula.models.univariate.fit import UniFit


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """A likelihood ratio test. Fields ending in `_f` are the full model's, and in `_r` the reduced one's.

    `tau2_f`, `tau2_r` and `R2` are NaN unless the fits are from `rma` and the full one has a tau^2.
    """

    LRT: float
    pval: float
    parms_f: int
    parms_r: int
    fit_stats_f: pd.Series
    fit_stats_r: pd.Series
    QE_f: float
    QE_r: float
    tau2_f: float
    tau2_r: float
    R2: float
    method: str
    refitted: bool
    digits: int

    @property
    def p_f(self) -> int:
        """The old name of `parms_f`."""
        return self.parms_f

    @property
    def p_r(self) -> int:
        """The old name of `parms_r`."""
        return self.parms_r

    def _report(self) -> Report:
        def pair(full: float, reduced: float) -> list[str]:
            return [fixed(full, self.digits), fixed(reduced, self.digits)]

        columns = [("df", [str(self.parms_f), str(self.parms_r)])]
        for heading, key in (("AIC", "AIC"), ("BIC", "BIC"), ("AICc", "AICc"), ("logLik", "ll")):
            columns.append((heading, pair(self.fit_stats_f[key], self.fit_stats_r[key])))
        columns += [("LRT", ["", fixed(self.LRT, self.digits)]), ("pval", ["", p_value(self.pval, self.digits)])]
        columns.append(("QE", pair(self.QE_f, self.QE_r)))
        if not np.isnan(self.tau2_f):
            columns.append(("tau^2", pair(self.tau2_f, self.tau2_r)))
        if not np.isnan(self.R2):
            columns.append(("R^2", ["", f"{fixed(self.R2, self.digits)}%"]))
        return [Grid(columns, ["Full", "Reduced"]), *(["The models were fitted again by ML."] * self.refitted)]


def _by_ml(fit: RmaFit) -> RmaFit:
    if fit.method != "REML":
        return fit
    model = fit.working
    estimator: Estimator
    if isinstance(fit, UniFit):
        estimator = replace(fit._estimator, method="ML")
    else:
        estimator = replace(cast(MixedEstimator, model.estimator), restricted=False)
    return replace(fit._with(replace(model, estimator=estimator).refit(model.y)), method="ML")


def _nested(first: RmaFit, second: RmaFit) -> tuple[RmaFit, RmaFit]:
    """The full and the reduced model."""
    if type(first) is not type(second):
        raise MetaformulaError("Both models must come from rma(), or both from rma_mv(). Fit the simpler by rma_mv().")
    if first.variance is not None or second.variance is not None:
        raise MetaformulaError(
            "A likelihood ratio test is not cluster-robust. Compare the fits from before robust(), "
            "or test coefficients of the robust fit with btt=."
        )
    full, reduced = (first, second) if first.parms >= second.parms else (second, first)
    rows = matching_rows(full, reduced)
    if full.parms == reduced.parms:
        raise MetaformulaError(
            f"Both models have {full.parms} parameters, so neither is nested in the other. Compare them with AIC()."
        )
    nested = spans(full.X, reduced.X[rows])
    if not nested or not covers(full, reduced, rows):
        raise MetaformulaError(
            f"The models are not nested: the {'random effects' if nested else 'moderators'} of the one with fewer "
            "parameters are no special case of the other's. Compare them with AIC()."
        )
    return full, reduced


def compare(first: RmaFit, second: RmaFit, refit: bool, digits: int) -> Comparison:
    full, reduced = _nested(first, second)
    methods = {fit.method for fit in (full, reduced)} - set(WITHOUT_HETEROGENEITY)
    if len(methods) > 1 and methods != {"ML", "REML"}:
        raise MetaformulaError(f"The models were fitted by different methods, {full.method} and {reduced.method}.")
    refitted = "REML" in methods and (len(methods) > 1 or full.p != reduced.p)
    if refitted and not refit:
        problem = "A restricted likelihood cannot be compared with a full one"
        problem = problem if len(methods) > 1 else "REML likelihoods of different fixed effects cannot be compared"
        raise MetaformulaError(f"{problem}. Pass refit=True, or fit both models with method='ML'.")
    if refitted:
        full, reduced, methods = _by_ml(full), _by_ml(reduced), {"ML"}
    exact = methods <= {"ML", "REML"} and full.working.W is None and reduced.working.W is None
    if not exact:
        cause = "your own weights" if methods <= {"ML", "REML"} else f"method='{min(methods)}'"
        warn(f"With {cause} the estimates do not maximise the likelihood, so the test is only a rough guide.")
    statistics = [pd.Series(fit._statistics("REML" in methods), FIT_STATISTICS) for fit in (full, reduced)]
    LRT = float(2 * (statistics[0]["ll"] - statistics[1]["ll"]))
    if exact and LRT < -1e-4:
        raise MetaformulaError(
            "The model with more parameters has the lower likelihood, so the other is not nested in it, "
            "or it stopped at a local maximum. Look at its profile(), or compare the models with AIC()."
        )
    LRT, tau2_f, tau2_r, R2 = max(LRT, 0.0), np.nan, np.nan, np.nan
    if isinstance(full, UniFit) and isinstance(reduced, UniFit) and full._random:
        tau2_f, tau2_r = full.tau2, reduced.tau2
        R2 = 100 * (1 - tau2_f / tau2_r) if tau2_r > tau2_f else 0.0
    return Comparison(
        LRT=LRT,
        pval=float(chi2_sf(LRT, full.parms - reduced.parms)),
        parms_f=full.parms,
        parms_r=reduced.parms,
        fit_stats_f=statistics[0],
        fit_stats_r=statistics[1],
        QE_f=full.QE,
        QE_r=reduced.QE,
        tau2_f=tau2_f,
        tau2_r=tau2_r,
        R2=R2,
        method=full.method,
        refitted=refitted,
        digits=digits,
    )
