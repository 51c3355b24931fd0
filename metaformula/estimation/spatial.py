"""The optimiser's coordinates for a spatial term: its variance, and the logarithm of its range."""

import numpy as np

from metaformula.arrays import Array
from metaformula.estimation.parameters import Coordinates
from metaformula.estimation.structures import Term

# The range is searched from this share of the shortest distance to this multiple of the longest.
SHORTEST_RANGE = 1e-3
LONGEST_RANGE = 1e4


def distances_within(term: Term) -> Array:
    """Between the different places that share an outer level; just 1 if there are none."""
    assert term.positions is not None
    distances = term.positions[(term.cooccurrence() > 0) & (term.positions > 0)]
    return distances if distances.size else np.ones(1)


class Spatial(Coordinates):
    """The range is measured against the longest distance, so the search does not depend on the unit of length."""

    def __init__(self, term: Term) -> None:
        super().__init__(term)
        distances = distances_within(term)
        self.longest = float(distances.max())
        self.near = float(np.log(np.quantile(distances, 0.02) / self.longest))
        self.has_variance, self.has_range = term.free.tolist()
        self.lower = np.array([0, np.log(SHORTEST_RANGE * distances.min() / self.longest)])[term.free]
        self.upper = np.array([np.inf, np.log(LONGEST_RANGE)])[term.free]
        self.root = np.zeros(self.lower.size, bool)
        self.linear = not self.has_range

    def start(self, variances: Array, correlations: Array) -> Array:
        """Correlations from -1 to 1 stand for ranges from well below the nearer distances up to the longest."""
        log_range = (self.near - 1) * (1 - correlations) / 2
        return np.concatenate([variances, log_range], axis=-1)[..., self.term.free]

    def start_near(self, variances: Array, correlations: Array, unit: Array) -> Array:
        log_range = np.log(np.maximum(correlations / self.longest, np.exp(self.near - 1)))
        x = np.concatenate(np.broadcast_arrays(variances / unit, log_range), axis=-1)[..., self.term.free]
        return np.clip(x, self.lower, self.upper)

    def components(self, x: Array, unit: Array) -> tuple[Array, Array]:
        ones = np.ones((*x.shape[:-1], 1))
        variance = x[..., :1] * unit if self.has_variance else ones * self.term.variances
        return variance, self.longest * np.exp(x[..., -1:]) if self.has_range else ones * self.term.correlations

    def covariances(self, x: Array, unit: Array, a: Array, b: Array) -> Array:
        variance, rho = self.components(x, unit)
        return variance * self.term.correlation(rho, a, b)
