"""Checks that two fits have the same data, and that one can be a special case of the other."""

import numpy as np

from metaformula.arrays import Array, ranks
from metaformula.errors import DataError
from metaformula.estimation.parameters import coordinates
from metaformula.estimation.structures import Term
from metaformula.models.multilevel.fit import MvFit
from metaformula.models.normal.fit import RmaFit
from metaformula.models.univariate.fit import UniFit

_PROBED_ROWS = 3000  # what holds for all rows holds for some, so a large model is checked on a part
_MOST_DRAWS = 300


def _same(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() <= 1e-8 * np.abs(a).max())


def matching_rows(first: RmaFit, second: RmaFit) -> Array:
    """The rows of `second` in the order of those of `first`. Fits to different data are refused."""
    if first.k != second.k:
        raise DataError(
            f"The models were fitted to different data: {first.k:,} and {second.k:,} effects. If a moderator has "
            "missing values, fit both to the complete rows with subset=."
        )
    rows, (mine, theirs) = np.arange(first.k), (fit.source.labels for fit in (first, second))
    if not (_same(first.yi, second.yi) and _same(first.vi, second.vi)):
        if mine.is_unique and theirs.is_unique and mine.isin(theirs).all() and not mine.equals(theirs):
            rows = theirs.get_indexer(mine)
        else:
            rows[np.lexsort((first.vi, first.yi))] = np.lexsort((second.vi, second.yi))
    if not _same(first.yi, second.yi[rows]):
        raise DataError("The models were fitted to different data: their effect sizes differ.")
    u = np.random.default_rng(0).normal(size=(first.k, 1))
    if not _same(first._V.dot(u), second._V.take(rows).dot(u)):
        raise DataError("The models were fitted to different data: their sampling variances or covariances differ.")
    return rows


def spans(A: Array, B: Array, tolerance: float = 1e-6) -> bool:
    """Whether every column of B is a combination of the independent columns of A."""
    Q = np.linalg.qr(A)[0]
    return bool((np.linalg.norm(B - Q @ (Q.T @ B), axis=0) <= tolerance * np.linalg.norm(B, axis=0)).all())


def _terms(fit: RmaFit) -> list[Term]:
    if isinstance(fit, MvFit):
        return [term for term in fit._Phi.marginal.terms if not term.absent]
    if isinstance(fit, UniFit) and fit._random:
        return [Term.intercepts("effect", np.arange(fit.k), fit.tau2 if fit.tau2_fix else np.nan)]
    return []


def _draws(term: Term) -> int:
    """Enough values of the term's components to span all its covariance matrices."""
    if term.structure.separate:
        return 5 + (term.q * (term.q + 1) // 2 if term.correlations.size else term.q)
    return 80 if term.correlations.size else 2


def _products(term: Term, rows: Array, u: Array, unit: float, count: int) -> Array:
    """(count, rows): the term's covariance matrix times u, at random values of its free components."""
    rng, space = np.random.default_rng(count), coordinates(term)
    variances = rng.uniform(0.2, 2, (count, term.variances.size))
    correlations = rng.uniform(-0.9, 0.9, (count, term.correlations.size))
    if count > 20:  # the ends of the range, which are other structures
        correlations[:2] = [[0.0], [1.0]]
    drawn = zip(*space.components(space.start(variances, correlations), np.array([unit])), strict=True)
    outer = term.outer[rows] if term.R is not None else ranks(term.outer[rows])
    if term.inner is None:
        sums = np.bincount(outer, u, 0 if term.R is None else len(term.R))
        pattern = (sums if term.R is None else term.R @ sums)[outer]
        return np.array([variance * pattern for variance, _ in drawn])
    inner, totals = term.inner[rows], np.zeros((outer.max() + 1, term.q))
    if term.structure.slopes:
        np.add.at(totals, outer, inner * u[:, None])
        return np.array([np.sum((totals @ term.matrix(*values))[outer] * inner, axis=1) for values in drawn])
    np.add.at(totals, (outer, inner), u)
    return np.array([(totals @ term.matrix(*values))[outer, inner] for values in drawn])


def _has_pattern(wide: list[Term], term: Term) -> bool:
    """Whether constant or decaying correlations can arise from these terms, whose flat is too large to tell."""
    if term.q < 3 or not term.correlations.size or term.structure.unstructured or term.correlations[0] in (0, 1):
        return True
    alike = any(t.structure.unstructured or t.structure.correlation is term.structure.correlation for t in wide)
    return alike or (term.structure.constant and len(wide) > 1)


def covers(full: RmaFit, reduced: RmaFit, rows: Array) -> bool:
    """Whether the reduced model's covariance matrices lie in the smallest flat that holds the full model's.

    This is necessary for nesting, and does not depend on how the terms are named or written. The matrices
    are compared through their products with one random vector.
    """
    wide, narrow = _terms(full), _terms(reduced)
    if not all(_has_pattern(wide, term) for term in narrow):
        return False
    if any(_draws(term) > _MOST_DRAWS for term in wide):
        return True
    probed = np.arange(full.k) if not wide else np.argsort(min(wide, key=lambda t: t.outer.max()).outer, kind="stable")
    probed = probed[:_PROBED_ROWS]
    u, unit = np.random.default_rng(1).normal(size=probed.size), float(np.median(reduced.working.Phi.diagonal()))
    products = [_products(term, probed, u, unit, _draws(term)) for term in wide]
    origin = sum((part[-1] for part in products), np.zeros(u.size))
    target = sum((_products(term, rows[probed], u, unit, 1)[0] for term in narrow), np.zeros(u.size))
    directions = np.vstack([np.zeros(u.size), *(part[:-1] - part[-1] for part in products)]).T
    miss = target - origin - directions @ np.linalg.lstsq(directions, target - origin, rcond=1e-11)[0]
    return bool(np.linalg.norm(miss) <= 1e-4 * (np.linalg.norm(target) + np.linalg.norm(origin)))
