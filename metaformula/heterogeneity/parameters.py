"""The variance components of a fit, one at a time, and the likelihood with one of them held at a value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from metaformula.arguments import whole
from metaformula.errors import MetaformulaError, counted, listing
from metaformula.estimation.marginal import Marginal
from metaformula.estimation.reml import MixedEstimator
from metaformula.estimation.working import WorkingModel
from metaformula.models.multilevel.fit import MvFit
from metaformula.models.multilevel.random_terms import SYMBOLS
from metaformula.models.multilevel.semidefinite import semidefinite_fit
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit


@dataclass(frozen=True)
class Parameter:
    """One variance or correlation: entry `position` (from 0) of the `count` in the fit's field `symbol`.

    `scale` is a variance's natural size. The likelihood is best searched on the scale `value ** power`.
    """

    symbol: str
    position: int
    count: int
    term: int
    estimate: float
    free: bool
    lower: float = 0.0
    upper: float = np.inf
    scale: float = 1.0
    power: float = 0.5

    @property
    def is_variance(self) -> bool:
        return self.symbol.endswith("2")

    @property
    def suffix(self) -> str:
        return f".{self.position + 1}" if self.count > 1 else ""

    @property
    def name(self) -> str:
        """As metafor prints it: 'sigma^2.1', 'tau^2', 'rho'."""
        return self.symbol.replace("2", "^2") + self.suffix


def _of_multivariate(fit: MvFit) -> list[Parameter]:
    found, first, typical = [], len(fit._intercepts), float(np.median(fit.working.Phi.diagonal()))
    for t, c in enumerate(fit._intercepts):
        scale = typical / (1.0 if c.term.R is None else float(c.term.R.diagonal().mean()))
        found.append(Parameter("sigma2", t, first, t, float(c.variances[0]), bool(c.term.free[0]), scale=scale))
    for t, (c, (variance, correlation)) in enumerate(zip(fit._structured, SYMBOLS, strict=False), first):
        term, nv = c.term, c.variances.size
        reach = np.mean(np.asarray(term.inner) ** 2, axis=0) if term.structure.slopes else np.ones(nv)
        for i, x in enumerate(c.variances.tolist()):
            found.append(Parameter(variance, i, nv, t, x, bool(term.free[i]), scale=typical / (reach[i] or 1)))
        # In continuous time, the correlation over the shortest gap is free of the unit of time.
        power = float(getattr(fit._Phi.marginal.coordinates[t], "shortest", 1.0))
        for i, x in enumerate(c.correlations.tolist()):
            free, lower = bool(term.free[nv + i]) and not term.absent, 0.0 if term.structure.timed else -1.0
            found.append(Parameter(correlation, i, c.correlations.size, t, x, free, lower, 1.0, power=power))
    return found


def parameters(fit: RmaFit) -> list[Parameter]:
    if isinstance(fit, MvFit):
        return _of_multivariate(fit)
    if not isinstance(fit, UniFit) or not fit._random:
        return []
    scale = float(np.median(fit.working.Phi.diagonal()))
    return [Parameter("tau2", 0, 1, 0, fit.tau2, not fit.tau2_fix and fit.k > fit.p, scale=scale)]


def select(fit: RmaFit, wanted: Mapping[str, Any]) -> list[Parameter]:
    """The one component that the user names by its position, or else all that were estimated."""
    known = parameters(fit)
    given = {symbol: position for symbol, position in wanted.items() if position is not None}
    if len(given) > 1:
        raise MetaformulaError(f"Give only one of {listing(given, quote=False)}, or none for all components.")
    if not given:
        if not (free := [parameter for parameter in known if parameter.free]):
            raise MetaformulaError("The model has no estimated variance component.")
        return free
    ((symbol, position),) = given.items()
    if not (own := [parameter for parameter in known if parameter.symbol == symbol]):
        others = listing(dict.fromkeys(parameter.symbol for parameter in known), quote=False)
        raise MetaformulaError(f"The model has no {symbol}. It has {others or 'no variance components'}.")
    if (position := whole(position, symbol, -np.inf)) not in range(1, len(own) + 1):
        raise MetaformulaError(
            f"{symbol}={position} is not a component: the model has {counted(len(own), f'{symbol} value')}, "
            "and positions start at 1, as in R."
        )
    if not own[position - 1].free:
        raise MetaformulaError(f"{own[position - 1].name} was fixed, not estimated.")
    return [own[position - 1]]


def _hold_multivariate(fit: MvFit, parameter: Parameter, value: float) -> WorkingModel:
    estimator, t = cast(MixedEstimator, fit.working.estimator), parameter.term
    terms, place = list(estimator.marginal.terms), 0 if parameter.symbol == "sigma2" else parameter.position
    term = terms[t]
    if term.structure.unstructured and term.q > 2 and term.free.all():
        # The fit kept G positive semi-definite, so its profile must too.
        levels = [place] if parameter.is_variance else [int(side[place]) for side in np.triu_indices(term.q, 1)]
        return semidefinite_fit(fit, t, levels, value)
    values = np.concatenate([term.variances, term.correlations])
    values[place if parameter.is_variance else term.variances.size + place] = value
    terms[t] = replace(term, variances=values[: term.variances.size], correlations=values[term.variances.size :])
    return replace(estimator, marginal=Marginal(estimator.marginal.V, terms)).fit(fit.working.X, fit.working.y)


def hold(fit: RmaFit, parameter: Parameter, value: float) -> RmaFit | None:
    """The fit with one component held and the others estimated again; None if it has no maximum there."""
    with np.errstate(all="ignore"):
        if isinstance(fit, MvFit):
            model = _hold_multivariate(fit, parameter, value)
        else:
            model = replace(cast(UniFit, fit)._estimator, tau2=value).fit(fit.working.X, fit.working.y)
        if not model.converged or not np.isfinite(model.Phi.solve(model.y[:, None])).all():
            return None
    return fit._with(replace(model, names=fit.working.names, cluster=fit.working.cluster))


def height(fit: RmaFit | None) -> float:
    """The log-likelihood that the variance components maximise, in which the user's weights play no part."""
    if fit is None:
        return np.nan
    with np.errstate(all="ignore"):
        plain = fit if fit.working.W is None else fit._with(replace(fit.working, W=None))
        return float(plain._statistics()[0])
