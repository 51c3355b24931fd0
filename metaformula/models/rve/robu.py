"""`robu`: robust variance estimation as in robumeta, and the functions that go with it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from metaformula.arguments import choose, flag, number, public, unused
from metaformula.arrays import Array
from metaformula.blocks import Partition
from metaformula.display import Grid, Report, Table, significant
from metaformula.effects.record import recall
from metaformula.errors import DataError, FormulaError, MetaformulaError
from metaformula.estimation.rve import WEIGHTINGS, MomentEstimator
from metaformula.estimation.working import WorkingModel
from metaformula.formula import Factor, Frame
from metaformula.formula.frame import describe
from metaformula.formula.source import complete_factor
from metaformula.models.call import ModelCall
from metaformula.models.extractors import as_fit
from metaformula.models.inputs import Inputs, Rows
from metaformula.models.rve.fit import RobuFit, own_variance, robumeta_names

_SENSITIVITY_RHOS = (0, 0.2, 0.4, 0.6, 0.8, 1)


def _studies(inputs: Inputs, rows: Rows, studynum: Any) -> Factor:
    studies = rows.cluster if studynum is None else inputs.grouping(studynum, rows.keep, "studynum")
    if studies is None:
        raise DataError("robu() needs the studies. Pass studynum=, or write the formula as 'yi ~ x | study'.")
    if rows.cluster is not None and not np.array_equal(*(pd.factorize(f.codes)[0] for f in (studies, rows.cluster))):
        raise FormulaError(f"studynum differs from '{rows.cluster.name}' after the bar. Give the studies once.")
    if studies.nlevels < 2:
        raise DataError(f"robu() needs at least two studies, but {studies.name} is always '{studies.label(0)}'.")
    return studies


def _fit(estimator: MomentEstimator, rows: Rows, inputs: Inputs) -> WorkingModel:
    hierarchical = estimator.weighting == "HIER" and estimator.weights is None
    if (zero := (estimator.v if hierarchical else estimator.mean_v) == 0).any():
        raise DataError(
            f"The sampling variance is 0 in {inputs.frame.rows(np.flatnonzero(rows.keep)[zero])}, which the "
            "working model cannot hold. Correct the variance, or leave the effect out with subset=."
        )
    if hierarchical and estimator.studies.count == len(rows.y):
        raise DataError("Every study has one effect, so HIER cannot tell omega^2 from tau^2. Use modelweights='CORR'.")
    model = estimator.fit(rows.X, rows.y)
    if not model.converged:
        raise DataError(
            f"The variance components of the {estimator.weighting} weights cannot be estimated: the moderators leave "
            f"no variation between{' or within' * hierarchical} the {estimator.studies.count} studies, or one study "
            "has all the weight. Use fewer moderators, or pass userweights."
        )
    if not np.isfinite(model.beta).all():
        raise DataError("The coefficients cannot be estimated: too few effects have a weight that is not close to 0.")
    return model


@public
def robu(
    formula: str,
    data: Any = None,
    studynum: Any = None,
    var_eff_size: Any = None,
    userweights: Any = None,
    modelweights: str = "CORR",
    rho: float = 0.8,
    small: bool = True,
    *,
    subset: Any = None,
) -> RobuFit:
    """Fit a meta-regression with robust variance estimation (Hedges, Tipton and Johnson, 2010).

    The jackknife test RVE-JKH is `coef_test(res, vcov="CR3", test="naive-tp")` on this fit.

    Parameters
    ----------
    formula
        Such as "yi ~ x", or "yi ~ x | study" in place of `studynum`.
    data
        The table in which to look up names.
    studynum
        The independent studies: a name, an expression or a vector.
    var_eff_size
        The sampling variances.
    userweights
        Weights to use in place of `modelweights`. The working variance of an effect is then its study's mean
        sampling variance, as in clubSandwich.
    modelweights
        "CORR" for effects measured on the same participants, or "HIER" for separate samples within a study.
    rho
        The correlation that "CORR" assumes within a study, from 0 to 1. See `sensitivity`.
    small
        Use the small-sample corrections of Tipton (2015): CR2 with Satterthwaite's degrees of freedom.
        False gives CR1p, with as many degrees of freedom as studies less coefficients.
    subset
        A condition, or row numbers counted from 1.

    Returns
    -------
    RobuFit
        With robumeta's fields, such as `reg_table`, `mod_info`, `b_r`, `VR_r`, `dfs`, `N` and `M`.
        The coefficients have robumeta's names, such as "X.Intercept.".

    Examples
    --------
    >>> dat = mf.load_data("hierdat")
    >>> res = mf.robu("effectsize ~ males + binge | studyid", dat, var_eff_size="var", modelweights="HIER")
    >>> res.reg_table
                   Estimate  StdErr t-value  dfs P(|t|>) 95% CI.L 95% CI.U Sig
    1 X.Intercept.  -0.0989 0.32140  -0.308 1.79 0.79045  -1.6511   1.4533
    2        males   0.0020 0.00441   0.454 1.88 0.69689  -0.0182   0.0222
    3        binge   0.6799 0.12156   5.594 4.18 0.00439   0.3482   1.0117 ***
    >>> round(res.mod_info.tau_sq, 4)
    0.068
    """
    arguments = dict(locals())
    weighting, rho = choose(modelweights, WEIGHTINGS, "modelweights"), number(rho, "rho", 0, 1)
    small = flag(small, "small")
    if not isinstance(formula, str) or "~" not in formula:
        raise FormulaError("robu() needs a formula first, such as 'yi ~ 1' or 'yi ~ x | study'.")
    if var_eff_size is None:
        raise DataError("robu() needs the sampling variances. Pass var_eff_size=.")
    if userweights is not None and weighting != "CORR":
        unused("beside userweights", modelweights=weighting)
    inputs = Inputs(formula, None, data, subset)
    v = inputs.nonnegative(var_eff_size, "var_eff_size")
    w = None if userweights is None else inputs.nonnegative(userweights, "userweights")
    rows = inputs.rows()
    studies = _studies(inputs, rows, studynum)
    rows.require_residuals("robu()")
    w = None if w is None else w[rows.keep]
    estimator = MomentEstimator(v[rows.keep], Partition(studies.codes), weighting, rho, w)
    model = replace(_fit(estimator, rows, inputs), names=robumeta_names(rows.names), cluster=studies)
    fit = RobuFit(
        working=model,
        source=rows.source,
        call=ModelCall.of(robu, arguments, rows.source),
        variance=own_variance(model, small),
        ml=" ".join(formula.split()),
        small=small,
        measure=recall(data, inputs.y, rows.keep).measure,
    )
    _ = fit.se  # so that any warning comes now
    return fit


def _sensitivity_layout(table: pd.DataFrame, heading: Report) -> Report:
    terms = table["term"].mask(table["term"] == table["term"].shift(), "")
    width = max(map(len, terms), default=0)
    labels = [f"{term:{width}} {statistic}" for term, statistic in zip(terms, table["statistic"], strict=True)]
    columns = [(str(name), significant(table[name])) for name in table.columns[2:]]
    return [*heading, "Sensitivity Analysis", Grid(columns, labels)]


@public
def sensitivity(x: RobuFit) -> Table:
    """Fit a correlated-effects `robu` model again with rho = 0, 0.2, ..., 1.

    Returns
    -------
    DataFrame
        `term`, `statistic`, and a column of numbers for each rho, such as "Rho = 0.2". The rows are each
        coefficient and its standard error, and then tau^2.

    Examples
    --------
    >>> res = mf.robu("effectsize ~ males + binge | studyid", mf.load_data("corrdat"), var_eff_size="var")
    >>> mf.sensitivity(res).iloc[-1, 2:].astype(float).round(5).tolist()
    [0.16165, 0.16205, 0.16245, 0.16285, 0.16325, 0.16365]
    """
    fit = as_fit(x, "sensitivity")
    if not isinstance(fit, RobuFit):
        raise MetaformulaError("sensitivity() needs a fit from robu().")
    if fit.user_weighting or fit.modelweights != "CORR":
        kind = "userweights" if fit.user_weighting else "HIER weights"
        raise MetaformulaError(f"sensitivity() varies rho, which only CORR weights use. This fit has {kind}.")
    columns: dict[str, Any] = {
        "term": [*(name for name in fit.labels for _ in range(2)), "Tau.sq"],
        "statistic": ["Coefficient", "Std. Error"] * fit.p + ["Estimate"],
    }
    for rho in _SENSITIVITY_RHOS:
        other = fit._with(replace(fit.working, estimator=replace(fit._estimator, rho=rho)).refit(fit.yi))
        columns[f"Rho = {rho}"] = np.append(np.column_stack([other.beta, other.se]), other.mod_info.tau_sq)
    return Table(columns).printed_as(partial(_sensitivity_layout, heading=fit._heading()))


def _by_group(var: Any, grp: Any, data: Any, center: bool) -> Array | pd.Series:
    frame = Frame(data)
    x = frame.numeric(var, "var")
    frame.require(~np.isinf(x), x, describe(var, "var"), "must be finite")
    groups = complete_factor(frame.factor(grp, "grp"), frame, np.ones(frame.k, bool), describe(grp, "grp"))
    known, codes = ~np.isnan(x), groups.codes
    # Measuring from a member of the group makes a constant group centre to exactly 0.
    members = np.full(groups.nlevels, np.nan)
    members[codes[known]] = x[known]
    origin = members[codes]
    shift = (np.bincount(codes, np.where(known, x - origin, 0)) / np.maximum(np.bincount(codes, known), 1))[codes]
    values = x - origin - shift if center else origin + shift
    return pd.Series(values, frame.index) if frame.labelled else values


@public
def group_mean(var: Any, grp: Any, *, data: Any = None) -> Array | pd.Series:
    """Replace each value by the mean of its group: the between-study part of a moderator.

    `var` and `grp` are vectors, or names in `data`. Missing values are left out of the means, as in R.
    The result is a Series if the rows have labels.

    Examples
    --------
    >>> mf.group_mean([1, 10, 3], ["a", "b", "a"])
    array([ 2., 10.,  2.])
    """
    return _by_group(var, grp, data, center=False)


@public
def group_center(var: Any, grp: Any, *, data: Any = None) -> Array | pd.Series:
    """Subtract from each value its `group_mean`, which leaves the within-study part of a moderator.

    Examples
    --------
    >>> mf.group_center([1, 10, 3], ["a", "b", "a"])
    array([-1.,  0.,  1.])
    """
    return _by_group(var, grp, data, center=True)
