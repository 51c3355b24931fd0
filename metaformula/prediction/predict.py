"""`predict`: average effects with confidence and prediction intervals."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metaformula import limits
from metaformula.arguments import choose, flag, numbers, public
from metaformula.arrays import Array
from metaformula.display import Grid, Report, Table, fixed
from metaformula.distributions import critical
from metaformula.effects.transformation import Transformation, combinations
from metaformula.errors import MetaformulaError, counted
from metaformula.formula import Frame
from metaformula.formula.tables import as_dataframe
from metaformula.models.extractors import as_fit
from metaformula.models.fit import Estimates, Fit, coverage, decimals
from metaformula.models.normal.fit import RmaFit
from metaformula.models.normal.new_effects import Spread, Targets, all_levels, heterogeneity, read_levels
from metaformula.prediction.new_rows import design_rows, read_rows
from metaformula.sandwich.layouts import LOW_DF


class Prediction(Table):
    """A table of predicted values. `ddf` has each row's degrees of freedom, or NaN for a normal interval."""

    _metadata = [*Table._metadata, "ddf"]
    ddf: Array

    @property
    def cr_lb(self) -> pd.Series:
        """The old name of `pi_lb`."""
        return self.pi_lb

    @property
    def cr_ub(self) -> pd.Series:
        """The old name of `pi_ub`."""
        return self.pi_ub

    @property
    def X(self) -> pd.DataFrame:
        """The rows of the design, if they were asked for with `addx`."""
        if not (names := [name for name in self.columns if str(name).startswith("X_")]):
            raise AttributeError("X")
        return self[names].rename(columns=lambda name: name[2:])


class WithCovariance(NamedTuple):
    pred: Prediction
    vcov: pd.DataFrame

    def __repr__(self) -> str:
        return f"pred:\n{self.pred!r}\n\nvcov:\n{self.vcov!r}"


def _layout(table: pd.DataFrame, digits: int) -> Report:
    def cell(x: object) -> str:
        return fixed(x, digits) if isinstance(x, float) else "NA" if x is None else str(x)

    columns = [(name.replace("_", ".", 1), [cell(x) for x in column]) for name, column in table.items()]
    unlabelled = len(table) == 1 and table.index[0] == 0
    return [Grid(columns, None if unlabelled else [str(label) for label in table.index])]


def _targets(
    fit: Fit, newmods: Any, newdata: Any, intercept: Any, codes: dict[str, Array]
) -> tuple[Targets, pd.Index, dict[str, Array]]:
    if newmods is not None and newdata is not None:
        raise MetaformulaError("Give newmods or newdata, not both.")
    if newmods is not None:
        if fit.int_only:
            raise MetaformulaError("newmods was given, but the model has no moderators.")
        X, labels = read_rows(fit, newmods, "newmods", intercept)
        return Targets(X), labels, codes
    if intercept is not None and flag(intercept, "intercept") != fit.int_incl:
        raise MetaformulaError("intercept applies only to newmods.")
    if newdata is not None:
        frame = Frame(as_dataframe(newdata, "newdata"))
        return Targets(design_rows(fit, frame), frame=frame), frame.index, codes
    if not fit.int_only:
        return Targets(fit.X, fitted=True), fit.source.labels, codes
    codes = all_levels(fit, codes)
    n = max((levels.size for levels in codes.values()), default=1)
    return Targets(np.ones((n, 1))), pd.RangeIndex(n), codes


def _variances(given: Any, n: int, argument: str) -> Array:
    values = numbers(given, argument).ravel()
    if values.size not in (1, n):
        raise MetaformulaError(f"{argument} has {counted(values.size, 'value')}, for {counted(n, 'predicted value')}.")
    if not (np.isfinite(values) & (values >= 0)).all():
        raise MetaformulaError(f"{argument} must be finite and not negative.")
    return np.zeros(n) + values


def _half_width(fit: Fit, mean: Estimates, variance: Array, level: float, kind: str) -> Array:
    """Of the prediction interval (Higgins et al., 2009; Riley et al., 2011)."""
    if kind == "simple":
        return critical(level, np.inf) * np.sqrt(variance)
    df = mean.df if kind == "default" else np.where(np.isinf(mean.df), fit.k - fit.p, mean.df)
    if kind == "riley" and isinstance(fit, RmaFit):
        df = np.maximum(df - (fit.parms - fit.p), 1)
    return critical(level, df) * np.sqrt(mean.se**2 + variance)


def _covariance(fit: Fit, X: Array, se: Array, labels: pd.Index) -> pd.DataFrame:
    limits.check_entries(float(len(X)) ** 2, "The covariance matrix of the predictions")
    if fit.variance is not None:
        withheld = np.isnan(se)
        return pd.DataFrame(np.where(withheld | withheld[:, None], np.nan, X @ fit.vb @ X.T), labels, labels)
    root = X @ fit._root
    return pd.DataFrame(root @ root.T, labels, labels)


@public
def predict(
    object: Fit,
    newmods: Any = None,
    intercept: bool | None = None,
    tau2_levels: Any = None,
    gamma2_levels: Any = None,
    *,
    newdata: Any = None,
    addx: bool = False,
    level: float | None = None,
    adjust: bool = False,
    digits: int | None = None,
    transf: Any = None,
    targs: Any = None,
    vcov: bool = False,
    hetvar: Any = None,
    newvi: Any = None,
    pi_type: str | None = None,
    predtype: str | None = None,
    pred_vector: Any = None,
) -> Any:
    """Predict average effects, with confidence intervals and prediction intervals for a new true effect.

    Without `newmods` or `newdata`, this gives the pooled estimate, or with moderators the fitted values.

    Parameters
    ----------
    object
        Any fit. Standard errors and degrees of freedom are of the kind that its own table uses.
    newmods
        Rows of the design matrix, with or without the intercept's column. A vector is one row, unless the
        model has one moderator. A dict, Series or DataFrame is matched to the coefficients by name.
    intercept
        False leaves the intercept out of `newmods`, which gives contrasts.
    tau2_levels, gamma2_levels
        For a term with a variance for each inner level: each row's level, by name or by position from 1.
    newdata
        A table with the variables of the formula, and those of any inner factor or random slope.
    addx
        Add the design's columns to the table.
    level, digits
        The confidence level and the decimals printed, if not the fit's.
    adjust
        Widen the intervals by Bonferroni's correction for the number of rows.
    transf, targs
        A function for the predictions and limits, called as `transf(x)` or `transf(x, targs)`.
    vcov
        Also give the covariance matrix of the predictions.
    hetvar
        The variance of the true effects, in place of the model's.
    newvi
        A sampling variance to add, for an interval for a new observed effect.
    pi_type, predtype
        Two names for the kind of prediction interval: "default"; "t", for a t distribution even after z tests;
        "riley", with one degree of freedom less for each variance component; or "simple", for a known average.
    pred_vector
        robumeta's way to give one row of `newmods`: a value for every coefficient, the intercept included.

    Returns
    -------
    Prediction
        A DataFrame with `pred`, `se` (unless transformed), `ci_lb`, `ci_ub` and, for a model with random
        effects, `pi_lb` and `pi_ub`. Those are NaN, with a note, where a variance component cannot be
        determined. With `vcov=True`, an object with that table as `pred` and the matrix as `vcov`.

    Examples
    --------
    >>> res = mf.rma("yi ~ design", "vi", data=mf.load_data("hackshaw1998"))
    >>> mf.predict(res, newdata={"design": ["cohort", "case-control"]}, transf=np.exp, digits=2)
       pred  ci.lb  ci.ub  pi.lb  pi.ub
    0  1.28   0.99   1.65   0.86   1.91
    1  1.24   1.12   1.38   0.90   1.72
    """
    fit = as_fit(object, "predict")
    shown = Transformation(transf, targs, fit.measure)
    if pi_type is not None and predtype is not None:
        raise MetaformulaError("pi_type and predtype are two names for one argument. Give one of them.")
    kind = predtype if pi_type is None else pi_type
    kind = "default" if kind is None else choose(kind, ("default", "riley", "t", "simple"), "pi_type")
    if flag(vcov, "vcov") and shown:
        raise MetaformulaError("vcov=True cannot be combined with transf.")
    if pred_vector is not None:
        row = numbers(pred_vector, "pred_vector").reshape(1, -1)
        if newmods is not None or row.size != fit.p:
            raise MetaformulaError(f"pred_vector takes the place of newmods, and needs {counted(fit.p, 'value')}.")
        newmods = None if fit.int_only and row.item() == 1 else row
    codes = read_levels(fit, {"tau2": tau2_levels, "gamma2": gamma2_levels})
    rows, labels, codes = _targets(fit, newmods, newdata, intercept, codes)
    n, level = len(rows.X), coverage(fit, level)
    level = 1 - (1 - level) / n if flag(adjust, "adjust") else level

    mean = combinations(fit, rows.X, labels)
    columns: dict[str, Any] = {"pred": shown(mean.estimate)} | ({} if shown else {"se": mean.se})
    columns["ci_lb"], columns["ci_ub"] = shown.limits(*mean.interval(level))
    spread = heterogeneity(fit, rows, codes) if hetvar is None else Spread(_variances(hetvar, n, "hetvar"))
    if spread is None and (newvi is not None or kind != "default"):
        if not isinstance(fit, RmaFit):
            raise MetaformulaError("Prediction intervals need a fit from rma() or rma_mv(), or a variance in hetvar=.")
        spread = None if newvi is None else Spread(np.zeros(n))
    notes = [] if level == 0.95 else [f"Confidence level: {100 * level:g}%"]
    if spread is not None:
        variance = spread.variance + (0 if newvi is None else _variances(newvi, n, "newvi"))
        half = _half_width(fit, mean, variance, level, kind)
        columns["pi_lb"], columns["pi_ub"] = shown.limits(mean.estimate - half, mean.estimate + half)
        columns |= spread.levels
        notes += spread.notes
    if flag(addx, "addx"):
        columns |= {f"X_{name}": x for name, x in zip(fit.working.names, rows.X.T, strict=True)}
    if fit.variance is not None and fit.variance.t_test == "Satterthwaite" and (low := mean.df < LOW_DF).any():
        where = "" if n == 1 else f" in {Frame(index=labels).rows(low)}"
        notes.append(f"Fewer than {LOW_DF} degrees of freedom{where}: do not trust the intervals.")

    if fit.variance is not None:
        notes.append(fit.variance.withheld_note(rows.X))
    table = Prediction(columns, index=labels, copy=True)
    table.printed_as(partial(_layout, digits=decimals(fit, digits)), *notes)
    table.ddf = np.where(np.isinf(mean.df), np.nan, mean.df)
    return WithCovariance(table, _covariance(fit, rows.X, mean.se, labels)) if vcov else table


predict_rma = predict
