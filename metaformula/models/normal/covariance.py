"""The marginal covariance of a fit at any values of its variance components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from metaformula.arrays import Array
from metaformula.blocks import BlockMatrix, Partition
from metaformula.estimation.marginal import Marginal
from metaformula.estimation.reml import MixedEstimator
from metaformula.estimation.structures import Term
from metaformula.estimation.tau2 import UnivariateEstimator
from metaformula.estimation.working import Estimator
from metaformula.models.multilevel.fit import MvFit
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit


def components(fit: RmaFit) -> Array:
    """All variances and correlations in one vector, term by term."""
    if isinstance(fit, MvFit):
        return np.concatenate([np.empty(0), *(part for pair in fit._Phi.components for part in pair)])
    return np.array([cast(UniFit, fit).tau2])


def component_names(fit: RmaFit) -> list[str]:
    """Names for `components`, numbered where a symbol has several."""
    if not isinstance(fit, MvFit):
        return ["tau2"]
    counts = {"sigma2": len(fit._intercepts)}
    for c, (variance, correlation) in zip(fit._structured, (("tau2", "rho"), ("gamma2", "phi")), strict=False):
        counts |= {variance: c.variances.size, correlation: c.correlations.size}
    return [symbol if n == 1 else f"{symbol}_{i + 1}" for symbol, n in counts.items() for i in range(n)]


def terms_at(fit: RmaFit, values: Array) -> list[Term]:
    """The random terms, fixed at a vector of `components`."""
    if not isinstance(fit, MvFit):
        return [Term.intercepts("effect", np.arange(fit.k), values[0])]
    terms = []
    for term in fit._Phi.marginal.terms:
        variances, correlations, values = np.split(values, [term.variances.size, term.free.size])
        terms.append(replace(term, variances=variances, correlations=correlations))
    return terms


def estimator_at(fit: RmaFit, values: Array) -> Estimator:
    """The fit's estimator with nothing left to estimate but the coefficients."""
    estimator = fit.working.estimator
    if isinstance(estimator, UnivariateEstimator):
        return replace(estimator, tau2=float(values[0]))
    return replace(cast(MixedEstimator, estimator), marginal=Marginal(fit._V, terms_at(fit, values)))


def term_covariance(term: Term, i: Array, j: Array) -> Array:
    """What a fixed term adds to the covariance of rows i and j."""
    linked = term.outer[i] == term.outer[j] if term.R is None else term.R[term.outer[i], term.outer[j]]
    if term.inner is None:
        return term.variances[0] * linked
    G = term.matrix(term.variances, term.correlations)
    if term.structure.slopes:
        return linked * np.sum((term.inner[i] @ G) * term.inner[j], axis=-1)
    return linked * G[term.inner[i], term.inner[j]]


def covariance_within(V: BlockMatrix, terms: Sequence[Term], groups: Partition) -> BlockMatrix:
    """The entries of V plus the fixed terms that lie within the groups."""
    pairs = groups.pairs()
    return BlockMatrix(groups, sum((term_covariance(term, *pairs) for term in terms), V.regroup(groups).values))
