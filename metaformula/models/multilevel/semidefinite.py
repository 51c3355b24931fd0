"""The maximum of the likelihood when an unstructured G has one component held and must stay a covariance matrix.

G = L L' with L triangular. With the held level, or pair of levels, put first, a held variance fixes the first
row of L and a held correlation fixes the direction of the second. Both constraints are linear in L.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from metaformula.arrays import Array, places
from metaformula.estimation.likelihood import Likelihood, Point
from metaformula.estimation.marginal import FittedMarginal, Marginal
from metaformula.estimation.newton import Bounds, maximise
from metaformula.estimation.parameters import Cholesky
from metaformula.estimation.reml import MixedEstimator, starting_points
from metaformula.estimation.structures import Term
from metaformula.estimation.working import WorkingModel
from metaformula.models.multilevel.fit import MvFit

_STARTS = 10


def _reordered(term: Term, order: Array) -> tuple[Term, Array]:
    """The same random effects in another basis, and the lower triangle that maps it to the levels in `order`."""
    inner = np.asarray(term.inner)
    if not term.structure.slopes:
        return replace(term, inner=places(order)[inner]), np.eye(term.q)
    Q, R = np.linalg.qr(inner[:, order[::-1]])
    size = np.sqrt(len(inner))
    return replace(term, inner=size * Q[:, ::-1]), size * np.linalg.inv(R[::-1, ::-1])


def _constraint(marginal: Marginal, t: int, A: Array, held: int, value: float) -> tuple[Array, Array, Bounds]:
    """Coordinates x = origin + z J in which the variance (held=1) or correlation (held=2) of A L has the value."""
    first, origin, J = marginal.spans[t].start, np.zeros(marginal.m), np.eye(marginal.m)
    lower, upper, root = (marginal.gather(field) for field in ("lower", "upper", "root"))
    if held == 1:
        origin[first], dropped = np.sqrt(value) / A[0, 0], first
    else:  # the first two coordinates become multiples of the two standard deviations
        signs, dropped = np.sign(A.diagonal()), first + 2
        J[first, first : first + 2] = signs[0] * np.array([1, -A[1, 0] / A[1, 1]])
        J[first + 1, first + 1 : first + 3] = signs[1] * np.array([value, np.sqrt(1 - value**2)])
        lower[first : first + 2] = 0
    kept = np.arange(marginal.m) != dropped
    return origin, J[kept], Bounds(lower[kept], upper[kept], root[kept])


def semidefinite_fit(fit: MvFit, t: int, levels: list[int], value: float) -> WorkingModel:
    """Hold the variance of one level of term t, or the correlation of two. The model has the term in a new basis."""
    old, estimator = fit._Phi, cast(MixedEstimator, fit.working.estimator)
    terms, q = list(old.marginal.terms), old.marginal.terms[t].q
    order = np.array([*levels, *(level for level in range(q) if level not in levels)])
    G = terms[t].matrix(*old.components[t])[np.ix_(order, order)] / old.unit[0]
    terms[t], A = _reordered(terms[t], order)
    marginal, Q = Marginal(old.marginal.V, terms), np.linalg.qr(fit.X)[0]
    A = A @ cast(Cholesky, marginal.coordinates[t]).basis
    origin, J, bounds = _constraint(marginal, t, A, len(levels), value / old.unit.item() if len(levels) == 1 else value)
    residuals = fit.yi - Q @ (Q.T @ fit.yi)
    likelihood = Likelihood(marginal.solver, Q[None], residuals[None], old.unit, estimator.restricted)

    def objective(z: Array, problems: Array) -> Point:
        point = likelihood(origin + z @ J, problems)
        return Point(point.value, point.gradient @ J.T, J @ point.information @ J.T)

    starts = np.vstack([old.x, starting_points(marginal, np.full((1, 1), 0.5), _STARTS - 1)[0]])
    G = np.linalg.solve(A, np.linalg.solve(A, G).T)
    starts[0, marginal.spans[t]] = np.linalg.cholesky(G + 1e-4 * (1 + G.max()) * np.eye(q))[np.tril_indices(q)]
    starts = (starts - origin) @ np.linalg.pinv(J)
    starts = np.where(bounds.root & (bounds.lower == 0), np.abs(starts) + 1e-2, starts)
    found = maximise(objective, starts, np.zeros(_STARTS, int), bounds, 1e-13 * (fit.k + 100))
    best = int(np.argmax(np.where(found.converged, found.value, -np.inf)))
    Phi = FittedMarginal(marginal, origin + found.x[[best]] @ J, old.unit, ())
    return replace(fit.working, Phi=Phi, converged=bool(found.converged[best]))
