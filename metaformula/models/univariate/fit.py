"""The fit that `rma` returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from metaformula.arrays import Array
from metaformula.blocks import BlockMatrix
from metaformula.display import Report, fixed
from metaformula.estimation.tau2 import (
    ESTIMATORS,
    WITHOUT_HETEROGENEITY,
    Heterogeneous,
    Sample,
    UnivariateEstimator,
)
from metaformula.formula.design import independent_columns
from metaformula.models.normal.fit import RmaFit

_TITLES = {"EE": "Equal-Effects", "FE": "Fixed-Effects", "CE": "Common-Effects"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UniFit(RmaFit):
    """A univariate model, with the fields of metafor's `rma.uni`."""

    @property
    def _estimator(self) -> UnivariateEstimator:
        return cast(UnivariateEstimator, self.working.estimator)

    @cached_property
    def _sample(self) -> Sample:
        return self._estimator.sample(self.working.X, self.working.y)

    @cached_property
    def _V(self) -> BlockMatrix:
        return BlockMatrix.from_diagonal(self._estimator.v)

    @property
    def _log_determinant(self) -> float:
        variances = self.working.Phi.diagonal()
        return float(np.log(variances).sum()) if variances.all() else np.nan

    @property
    def _random(self) -> bool:
        return self.method not in WITHOUT_HETEROGENEITY

    def _scale(self) -> float:
        """The factor of Knapp and Hartung (2003)."""
        if self.test not in ("knha", "adhoc"):
            return 1.0
        rss = self._rss if self._estimator.weights is None else float(self._sample.at(self.tau2).rss)
        return max(rss / (self.k - self.p), float(self.test == "adhoc"))

    def _coefficient_df(self) -> Array:
        return np.full(self.p, np.inf if self.test == "z" else float(self.k - self.p))

    @property
    def s2w(self) -> float:
        return self._scale()

    @property
    def ddf(self) -> Any:
        if self.variance is None:
            return np.nan if self.test == "z" else self.k - self.p
        return super().ddf

    @property
    def dfs(self) -> Any:
        """The old name of `ddf`."""
        return self.ddf

    @property
    def weighted(self) -> bool:
        return bool(self.call.arguments.get("weighted", True))

    @property
    def weights(self) -> Array | None:
        """The weights that the user gave, if any."""
        given = self._estimator.weights
        return given.copy() if given is not None and self.weighted else None

    @property
    def model(self) -> str:
        return "rma.uni"

    @property
    def tau2(self) -> float:
        return float(cast(Heterogeneous, self.working.Phi).tau2)

    @property
    def tau2_fix(self) -> bool:
        return self._estimator.tau2 is not None

    @property
    def parms(self) -> int:
        return self.p + (self._random and not self.tau2_fix)

    @cached_property
    def se_tau2(self) -> float:
        if self.k == self.p:
            return np.nan
        with np.errstate(all="ignore"):
            return float(ESTIMATORS[self.method].standard_error(self._sample, self.tau2))

    @cached_property
    def vt(self) -> float:
        """The typical sampling variance (Higgins and Thompson, 2002)."""
        if self.k == self.p or not self._estimator.v.all():
            return np.nan
        return float((self.k - self.p) / self._sample.at(0).trace())

    @property
    def H2(self) -> float:
        if self.k == self.p:
            return 1.0
        return self.tau2 / self.vt + 1 if self._random else self.QE / (self.k - self.p)

    @property
    def I2(self) -> float:
        return 0.0 if self.H2 <= 1 else 100 * (1 - 1 / self.H2)

    @cached_property
    def R2(self) -> float:
        """The percentage of heterogeneity that the moderators account for; NaN unless they span an intercept."""
        ones = np.ones((self.k, 1))
        spans_intercept = len(independent_columns(np.hstack([self.X, ones]))) == self.p
        if self.p == 1 or not spans_intercept or self.k == self.p:
            return np.nan
        model = self.working
        if self._random:
            null = replace(self._estimator, tau2=None, weights=None).fit(ones, model.y)
            total, left = float(cast(Heterogeneous, null.Phi).tau2), self.tau2
        else:
            errors = model.refit(model.y, ones).residuals, model.residuals
            total, left = (float(e @ model.weigh(e[:, None])[:, 0]) for e in errors)
            total, left = total / (self.k - 1), left / (self.k - self.p)
        return 0.0 if total <= left else 100 * (1 - left / total)

    def _title(self) -> str:
        if not self._random:
            return f"{_TITLES[self.method] if self.int_only else 'Fixed-Effects with Moderators'} Model (k = {self.k})"
        source = "user-specified tau^2 value" if self.tau2_fix else f"tau^2 estimator: {self.method}"
        return f"{'Random' if self.int_only else 'Mixed'}-Effects Model (k = {self.k}; {source})"

    def _heterogeneity(self) -> Report:
        kind, variability = ("total", "total") if self.int_only else ("residual", "unaccounted")
        lines = {}
        if self._random:
            how = "specified" if self.tau2_fix else "estimated"
            se = "" if self.tau2_fix or np.isnan(self.se_tau2) else f" (SE = {fixed(self.se_tau2, self.digits)})"
            lines[f"tau^2 ({how} amount of {kind} heterogeneity):"] = fixed(self.tau2, self.digits) + se
            lines[f"tau (square root of {how} tau^2 value):"] = fixed(np.sqrt(self.tau2), self.digits)
        if not np.isnan(self.H2):
            lines[f"I^2 ({kind} heterogeneity / {variability} variability):"] = f"{self.I2:.2f}%"
            lines[f"H^2 ({variability} variability / sampling variability):"] = f"{self.H2:.2f}"
        if not np.isnan(self.R2):
            lines["R^2 (amount of heterogeneity accounted for):"] = f"{self.R2:.2f}%"
        width = max(map(len, lines), default=0)
        return ["\n".join(f"{label:{width}} {value}" for label, value in lines.items())] if lines else []
