"""A model fitted again to parts of its rows, with what the diagnostics need from each fit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from metaformula.arrays import Array, diagonal
from metaformula.errors import ConvergenceError, DataError, warn, withheld_warnings
from metaformula.models.answers import Batch
from metaformula.models.capabilities import Heterogeneity, Refitting
from metaformula.models.fit import Fit

T = TypeVar("T")


def progress(items: Sequence[T], shown: bool) -> Iterable[T]:
    if not shown:
        return items
    from tqdm.auto import tqdm

    return tqdm(items)


def _components(fit: Fit) -> list[float]:
    return list(fit.components().values()) if isinstance(fit, Heterogeneity) else []


def _statistics(fit: Fit) -> dict[str, float]:
    return fit.heterogeneity_statistics() if isinstance(fit, Heterogeneity) else {}


class Refits:
    """One row of each array for each refit; NaN until it is filled, and where it fails.

    `vb` is robust if the fit's is, and `model_vb` as it would be before `robust`. `scale` is each `error_scale`, and
    `df` belongs to the first coefficient. `statistics` are those of the heterogeneity, if they were asked for.
    """

    def __init__(self, fit: Refitting, count: int, reestimate: bool = True, statistics: bool = False) -> None:
        self.fit, self.reestimate = fit, reestimate
        self.model = fit if reestimate else fit.with_components_fixed()
        self.beta = np.full((count, fit.p), np.nan)
        self.vb, self.model_vb = np.full((2, count, fit.p, fit.p), np.nan)
        self.components = np.full((count, len(_components(fit))), np.nan)
        self.scale, self.df = np.full((2, count), np.nan)
        self.statistics = {name: np.full(count, np.nan) for name in (_statistics(fit) if statistics else ())}
        self.failures: dict[str, list[int]] = defaultdict(list)
        self.notes: dict[str, list[int]] = defaultdict(list)

    @property
    def done(self) -> Array:
        return ~np.isnan(self.beta[:, 0])

    @property
    def se(self) -> Array:
        return np.sqrt(diagonal(self.vb))

    def one_by_one(self, cases: Array, rows_of: Callable[[int], Array], progbar: bool) -> None:
        """Fill these cases from the rows that each keeps."""
        for case in progress(cases.tolist(), progbar):
            try:
                self._refit(case, rows_of(case))
            except (DataError, ConvergenceError) as error:
                self.failures[str(error).rstrip(".")].append(case)

    def _refit(self, case: int, rows: Array) -> None:
        with np.errstate(all="ignore"), withheld_warnings() as notes:
            new = self.model.on_rows(rows)
        for note in notes:
            self.notes[note.rstrip(".")].append(case)
        self.beta[case], self.model_vb[case] = new.beta, new.vb
        self.components[case], self.scale[case] = _components(new), new.error_scale()
        for name, value in _statistics(new).items() if self.statistics else ():
            self.statistics[name][case] = value

        new = self.fit.with_same_errors(new, rows)
        if new.variance is None:
            self.vb[case], self.df[case] = new.vb, new.coefficient_df()[0]
            return
        with withheld_warnings():  # reported once, with the cases named
            if np.isnan(new.se).any():
                raise DataError("a coefficient rests on a single cluster and has no robust standard error")
        self.vb[case], self.df[case] = new.vb, new.estimates.df[0]

    def add(self, batch: Batch) -> None:
        cases = batch.cases
        self.beta[cases], self.components[cases] = batch.beta, batch.components
        self.vb[cases] = self.model_vb[cases] = batch.vb
        self.df[cases], self.scale[cases] = batch.df, batch.scale
        for name, values in self.statistics.items():
            values[cases] = batch.statistics[name]

    def report(self, name: Callable[[list[int]], str], notes: bool = True) -> None:
        """One warning for each kind of failure, beginning with the `name` of its cases."""
        for reason, cases in self.failures.items():
            warn(f"{name(cases)}, {reason}, so the results that need it are NaN.")
        for note, cases in self.notes.items() if notes else ():
            warn(f"{name(cases)}, {note} there.")
