"""REML and ML estimates of the variance components of any random terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metaformula.arrays import Array, matvec, transpose
from metaformula.blocks import BlockMatrix
from metaformula.estimation.likelihood import Likelihood, Objective
from metaformula.estimation.marginal import FittedMarginal, Marginal
from metaformula.estimation.newton import Bounds, Solution, fall_back, maximise
from metaformula.estimation.structures import Term
from metaformula.estimation.two_level import TwoLevel, TwoLevelLikelihood
from metaformula.estimation.working import Estimator, WorkingModel

# Small samples can have several local maxima. Extra starts cost little there, since they run as one
# batch, and are dropped as the numbers in play pass this budget.
_START_BUDGET = 20_000
_CORRELATED_BUDGET = 50 * _START_BUDGET  # estimated correlations have several maxima in large samples too
_FEWEST_CORRELATED_STARTS = 3  # a correlation that is moderate, negative or high
_SECOND_TRY_STARTS = 4  # for a climb that failed or ended on a boundary
_RUGGED_BATCH_STARTS = 12  # the most for each replicate of a batch
_FALL_BACK_STARTS = 5
_LARGE_BATCH = 10_000  # effects in all replicates, from which a likelihood made for batches repays setting it up
# The two things that give a likelihood several maxima.
_FEW_STUDIES = 12
UNEVEN_VARIANCES = 100  # the largest sampling variance over the smallest
MANY_STUDIES = 40  # for each component, from which the likelihood is close to a parabola
# Differences in the log-likelihood: one that shows a higher point, and one that is only rounding.
_CLEARLY_HIGHER = 1e-6
_EQUALLY_HIGH = 1e-9
_NEARLY_ZERO = 1e-5  # a standard deviation, in the data's unit

Guess = Sequence[tuple[Array, Array]]  # each term's variances and correlations in a fit to similar data


def variance_unit(residuals: Array, v: Array, df: int) -> tuple[Array, Array]:
    """A variance on the data's scale, and a first guess at the share of it that is heterogeneity."""
    spread = np.sum(residuals**2, axis=-1, keepdims=True) / max(df, 1)
    middle = v.shape[-1] // 2
    typical = np.partition(v, middle, axis=-1)[..., [middle]]
    unit = np.where(spread + typical > 0, spread + typical, np.maximum(v.max(-1, keepdims=True), 1e-300))
    # Weighting keeps a few very imprecise effects from deciding the guess.
    w = 1 / (v + unit / 2)
    beyond_sampling = residuals**2 * v.shape[-1] / max(df, 1) - v
    excess = np.sum(w * beyond_sampling, axis=-1, keepdims=True) / w.sum(-1, keepdims=True)
    return unit, np.clip(excess / unit, 0.05, 1)


def starting_points(marginal: Marginal, share: Array, count: int) -> Array:
    """(replicates, count, m): heterogeneity split evenly, then at other sizes, then split at random."""
    rng = np.random.default_rng(0) if count > 3 else None
    sizes = np.resize([1, 0.01, 8, 1, 0.2, 2], count)[:, None]
    parts = []
    for t in marginal.order:
        term = marginal.terms[t]
        weights, correlations = np.empty((count, term.variances.size)), np.empty((count, term.correlations.size))
        if rng is not None:
            weights = np.exp(rng.normal(0, 1.5, (count, 1)) + rng.normal(0, 1.2, weights.shape))
            correlations = rng.uniform(-0.95, 0.98, correlations.shape)
            weights[6:] *= np.where(rng.random(weights[6:].shape) < 0.4, 1e-4, 1)  # maxima often lie on a boundary
        weights[:3], correlations[:3] = 1, np.array([[0.3], [-0.3], [0.9]])[:count]
        variances = share[:, :, None] * sizes * weights / len(marginal.order)
        correlations = np.broadcast_to(correlations, (len(share), *correlations.shape))
        parts.append(marginal.coordinates[t].start(variances, correlations))
    return np.concatenate(parts, axis=-1)


def useful_starts(marginal: Marginal) -> int:
    useful = min(coordinates.most_starts for coordinates in marginal.coordinates)
    if marginal.linear:  # maxima differ in which variance takes the heterogeneity from which: three for each pair
        return min(useful, 3 * marginal.m * max(marginal.m - 1, 1))
    return useful


def rounding_error(k: int) -> float:
    """Of a log-likelihood that adds up k effects."""
    return 1e-13 * (k + 100)


def _objectives(
    marginal: Marginal, Q: Array, y: Array, unit: Array, restricted: bool
) -> tuple[Objective, Objective | None]:
    """The fastest form of the likelihood, and any form with the exact Hessian."""
    is_large_batch = len(y) > 1 and y.size >= _LARGE_BATCH
    if is_large_batch and len(Q) == 1 and TwoLevel.suits(marginal.solver, Q.shape[-1]):
        return TwoLevelLikelihood(TwoLevel(marginal.solver, Q[0]), y, unit, restricted), None
    likelihood = Likelihood(marginal.solver, Q, y, unit, restricted)
    return likelihood, likelihood.exact(marginal.m)


def _studies_per_component(term: Term) -> int:
    """The fewest outer levels that any one variance or unstructured correlation rests on."""
    sizes = np.bincount(term.outer)
    if term.inner is None:
        return int(np.count_nonzero(sizes))
    if term.structure.slopes:
        return int(np.count_nonzero(sizes >= term.q))
    counts = term.cooccurrence() if term.structure.separate else np.count_nonzero(sizes)
    return int(np.min(counts if term.structure.unstructured or np.ndim(counts) == 0 else np.diagonal(counts)))


def is_well_determined(marginal: Marginal) -> bool:
    """Whether the likelihood is nearly a parabola over a convex set of covariances, and so has one peak."""
    return all(
        (own.linear or own.convex) and _studies_per_component(own.term) >= MANY_STUDIES
        for own in (marginal.coordinates[t] for t in marginal.order)
        if own.lower.size
    )


def _best(first: Solution, others: Solution) -> Solution:
    """For each problem, the highest converged maximum; `others` has the same number of rows for each."""
    R = len(first.x)
    x, value, converged = (
        np.concatenate([a[:, None], b.reshape(R, -1, *a.shape[1:])], axis=1) for a, b in zip(first, others, strict=True)
    )
    height = np.where(converged, value, -np.inf)
    pick = np.arange(R), np.argmax(height >= height.max(1, keepdims=True) - _EQUALLY_HIGH, axis=1)
    return Solution(x[pick], value[pick], converged[pick])


def improve(found: Solution, rows: Array, others: Solution) -> None:
    """Put in place of these rows whichever of `others` is better."""
    current = Solution(*(part[rows] for part in found))
    for part, better in zip(found, _best(current, others), strict=True):
        part[rows] = better


class _Search:
    """The search for the highest maximum of one likelihood, or of each in a batch.

    Every problem starts with Newton's method, from many points if it is likely to have several maxima and
    otherwise from one. Only the problems that are still in doubt go on to each later stage:

    1. more starting points, if the climb failed or ended on a boundary;
    2. a search among true covariance matrices alone, if the likelihood kept rising towards impossible ones;
    3. another optimiser.

    A `guess` is the one start where there are many studies, and elsewhere at most one start among many.
    """

    def __init__(
        self, marginal: Marginal, Q: Array, y: Array, unit: Array, share: Array, restricted: bool, guess: Guess | None
    ) -> None:
        self.marginal, self.unit, self.share, self.guess = marginal, unit, share, guess
        self.data = (Q, y, unit, share, restricted, guess)
        self.likelihood, self.exact = _objectives(marginal, Q, y, unit, restricted)
        self.bounds = Bounds(*(marginal.gather(field) for field in ("lower", "upper", "root")))
        self.ceiling = np.full(len(y), -np.inf)  # the highest value reached, at a maximum or not
        self.noise = rounding_error(y.shape[-1])

    def run(self, problems: Array, single: bool) -> Solution:
        """`single` says that this is one fit, which can afford more care than each replicate of a batch."""
        starts = self.affordable_starts()
        if single and starts > 1 and self.may_have_several_maxima():
            found = self.from_many_starts(problems, starts)
        else:
            is_guessed = self.guess is not None and self.is_well_determined
            found = self.climb(problems, self.guessed(problems) if is_guessed else self.starts(problems, 0, 1))
            self.retry_doubtful(found, problems, starts, single)

        passed_by_a_climb = self.ceiling[problems] > found.value + _CLEARLY_HIGHER
        unsettled = np.flatnonzero(~found.converged | passed_by_a_climb)
        if unsettled.size and self.marginal.definite is not None:
            improve(found, unsettled, self.among_definite(self.marginal.definite, problems[unsettled], single))
            unsettled = np.flatnonzero(~found.converged)
        for row in unsettled:
            improve(found, np.array([row]), self.by_another_optimiser(problems[row]))
        return self.with_exact_zeros(found, problems)

    def affordable_starts(self) -> int:
        marginal = self.marginal
        affordable = _START_BUDGET // marginal.solver.footprint
        if not marginal.linear:
            affordable = max(affordable * (_CORRELATED_BUDGET // _START_BUDGET), _FEWEST_CORRELATED_STARTS)
        return max(min(affordable, useful_starts(marginal)), 1)

    def has_few_studies(self) -> bool:
        levels = (np.count_nonzero(np.bincount(self.marginal.terms[t].outer)) for t in self.marginal.order)
        return bool(min(levels) <= _FEW_STUDIES)

    def has_uneven_variances(self) -> bool:
        v = self.marginal.V.diagonal()
        return bool(np.mean(v.max(-1) > UNEVEN_VARIANCES * v.min(-1)) > 0.5)  # in most replicates

    def may_have_several_maxima(self) -> bool:
        has_doubtful_correlations = not self.marginal.linear and not self.is_well_determined
        return has_doubtful_correlations or self.has_few_studies() or self.has_uneven_variances()

    @cached_property
    def is_well_determined(self) -> bool:
        return is_well_determined(self.marginal)

    def starts(self, problems: Array, first: int, last: int) -> Array:
        """The starting points numbered `first` up to `last`: (problems, starts, m)."""
        return starting_points(self.marginal, self.share[problems], last)[:, first:]

    def guessed(self, problems: Array) -> Array:
        """The guess as the only starting point."""
        assert self.guess is not None
        marginal, unit = self.marginal, self.unit[problems]
        parts = [marginal.coordinates[t].start_near(*self.guess[t], unit) for t in marginal.order]
        return np.clip(np.concatenate(parts, axis=-1), self.bounds.lower, self.bounds.upper)[:, None]

    def climb(self, problems: Array, starts: Array) -> Solution:
        """With a row for each problem and start."""
        owners = np.repeat(problems, starts.shape[1])
        found = maximise(
            self.likelihood, starts.reshape(-1, self.marginal.m), owners, self.bounds, self.noise, self.exact
        )
        self.ceiling[problems] = np.maximum(self.ceiling[problems], found.value.reshape(len(problems), -1).max(1))
        return found

    def from_many_starts(self, problem: Array, starts: int) -> Solution:
        guessed = [] if self.guess is None else [self.guessed(problem)]
        found = self.climb(problem, np.concatenate([self.starts(problem, 0, starts), *guessed], axis=1))
        return _best(Solution(*(part[:1] for part in found)), found)

    def retry_doubtful(self, found: Solution, problems: Array, starts: int, single: bool) -> None:
        # A maximum on a boundary may hide another, as when a correlation is stuck at the wrong sign.
        boundaries_matter = starts > 1 if single else not self.marginal.linear
        on_boundary = (found.x <= self.bounds.lower).any(1) & boundaries_matter
        rugged = not single and self.has_few_studies() and self.has_uneven_variances()
        doubtful = np.flatnonzero(on_boundary | ~found.converged | rugged)
        if doubtful.size:
            last = int(np.clip(starts, _SECOND_TRY_STARTS, _RUGGED_BATCH_STARTS)) if rugged else _SECOND_TRY_STARTS
            improve(found, doubtful, self.climb(problems[doubtful], self.starts(problems[doubtful], 1, last)))

    def among_definite(self, definite: Marginal, problems: Array, single: bool) -> Solution:
        """The maximum among true covariance matrices, in this search's coordinates.

        Like metafor, the search lets each correlation range from -1 to 1, although three or more effects cannot
        have all such values. With few studies the likelihood can then rise until Phi is singular.
        """
        found = _Search(definite, *self.data).run(problems, single)
        parts = []
        for t in self.marginal.order:
            x = found.x[:, definite.spans[t]]
            parts.append(x if self.marginal.terms[t].definite else definite.coordinates[t].relaxed(x))
        return found._replace(x=np.concatenate(parts, axis=1))

    def by_another_optimiser(self, problem: int) -> Solution:
        starts = starting_points(self.marginal, self.share[[problem]], _FALL_BACK_STARTS)[0]
        return fall_back(self.likelihood, starts, problem, self.bounds, self.noise)

    def with_exact_zeros(self, found: Solution, problems: Array) -> Solution:
        """Report as zero the standard deviations that only approach it."""
        tiny = self.bounds.root & (np.abs(found.x) < _NEARLY_ZERO) & (found.x != 0)
        rows = np.flatnonzero(tiny.any(1) & found.converged)
        if rows.size:
            snapped = np.where(tiny[rows], 0, found.x[rows])
            harmless = self.likelihood(snapped, problems[rows]).value >= found.value[rows] - _EQUALLY_HIGH
            found.x[rows[harmless]] = snapped[harmless]
        return found


def estimate(
    marginal: Marginal, X: Array, y: Array, restricted: bool, guess: Guess | None = None
) -> tuple[FittedMarginal, Array]:
    """Phi at the maximum of the likelihood, and whether that was found, for y (k,) or (replicates, k)."""
    lead, (k, p) = y.shape[:-1], X.shape[-2:]
    Q, y = np.linalg.qr(X.reshape(-1, k, p))[0], y.reshape(-1, k)
    y = y - matvec(Q, matvec(transpose(Q), y))
    unit, share = variance_unit(y, marginal.V.diagonal(), k - p)
    if not marginal.m:
        return FittedMarginal(marginal, np.empty((len(y), 0)), unit, lead), np.ones(lead, bool)
    with np.errstate(all="ignore"):
        found = _Search(marginal, Q, y, unit, share, restricted, guess).run(np.arange(len(y)), single=not lead)
    return FittedMarginal(marginal, found.x, unit, lead), found.converged.reshape(lead)


@dataclass(frozen=True, eq=False)
class MixedEstimator(Estimator):
    """The estimator of `rma_mv`. V may have a leading axis, one V for each replicate."""

    marginal: Marginal
    restricted: bool = True
    W: BlockMatrix | None = None
    guess: Guess | None = None

    @staticmethod
    def of(V: BlockMatrix, terms: Sequence[Term], restricted: bool = True) -> "MixedEstimator":
        return MixedEstimator(Marginal(V, terms), restricted)

    def fit(self, X: Array, y: Array) -> WorkingModel:
        Phi, converged = estimate(self.marginal, X, y, self.restricted, self.guess)
        dependence = self.marginal.dependence + (() if self.W is None else (("W", self.W.partition.codes),))
        return WorkingModel(X, y, Phi, self, self.W, dependence, converged)

    def near(self, model: WorkingModel) -> "MixedEstimator":
        return replace(self, guess=model.Phi.components) if isinstance(model.Phi, FittedMarginal) else self

    def take(self, rows: Array) -> "MixedEstimator":
        marginal = Marginal(self.marginal.V.take(rows), [term.take(rows) for term in self.marginal.terms])
        return replace(self, marginal=marginal, W=None if self.W is None else self.W.take(rows))
