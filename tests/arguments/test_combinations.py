"""Arguments that work alone must not be lost beside another, or on another kind of fit."""

import numpy as np
import pytest
from arguments.calls import DATA, FEW, NESTED, POOLED, ROBU, SLOPE, TABLES, Call
from arguments.of_figures import ADDPOLY
from arguments.walk import Fate, fate, outcome_of

import metaformula as mf

CLUSTERED = POOLED.but(yi="yi ~ 1 | study", method="DL")
FITS = {
    "equal effects": CLUSTERED.but(method="EE"),
    "weights": CLUSTERED.but(weights="w"),
    "robust": Call("robust", x=CLUSTERED),
    "multilevel": NESTED.but(yi="yi ~ 1 | study"),
    "robu": ROBU.but(formula="yi ~ 1 | study"),
}
# Each function with the name under which it takes a fit, and the arguments that must work on every kind.
USES = {
    "predict": ("object", {}, "level digits transf"),
    "leave1out": ("x", {}, "digits transf cluster"),
    "cumul": ("x", {}, "digits transf cluster"),
    "subgroups": ("res", {"by": "group"}, "level digits transf tau2 vcov"),
    "mod_results": ("model", {}, "level digits transf"),
    "summary_table": ("x", {}, "level digits transf"),
    "conf_int": ("obj", {"vcov": "CR2"}, "level vcov cluster test"),
}
# A setting of a fit, as the fit without it and the fit with it.
SETTINGS = {
    "level": (POOLED, POOLED.but(level=80)),
    "test": (POOLED, POOLED.but(test="knha")),
    "weights": (POOLED, POOLED.but(weights="w")),
    "weighted": (POOLED, POOLED.but(weighted=False)),
    "tau2": (POOLED, POOLED.but(tau2=0.3)),
    "method": (POOLED, POOLED.but(method="HE")),
    "robust": (CLUSTERED, FITS["robust"]),
    "dfs": (NESTED.but(test="t"), NESTED.but(dfs=2.5)),
    "W": (NESTED, NESTED.but(W="w")),
    "sigma2": (NESTED, NESTED.but(sigma2=[0.3, None])),
}
REFITS = {
    "leave1out": lambda fit: Call("leave1out", x=fit, cluster="lab"),
    "cumul": lambda fit: Call("cumul", x=fit, cluster="lab"),
    "update": lambda fit: Call("update", object=fit, formula="~ x"),
    "separate subgroups": lambda fit: Call(_levels, fit=fit, tau2="separate"),
    "common subgroups": lambda fit: Call(_levels, fit=fit, tau2="common"),
}


def _levels(fit, tau2):
    """The numbers alone, since the printout also describes the whole fit."""
    return mf.subgroups(fit, "group", tau2).table


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("function", USES)
def test_an_argument_works_on_every_kind_of_fit(function, kind):
    first, others, names = USES[function]
    call = Call(function, **{first: FITS[kind]}, **others)
    if function == "subgroups":
        call.trying(tau2="common", vcov="CR3")
        names = names.replace("tau2", "") if kind in ("equal effects", "weights") else names
    fates = {name: fate(call, name) for name in names.split()}
    assert {name: found for name, found in fates.items() if found[0] not in (Fate.CHANGES, Fate.DECLINED)} == {}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("refit", REFITS)
def test_a_refit_keeps_a_setting_of_the_fit_or_warns(refit, setting):
    without, having = (outcome_of(REFITS[refit](fit)) for fit in SETTINGS[setting])
    assert having.seen != without.seen


@pytest.mark.parametrize(
    ("call", "name", "value"),
    [
        (NESTED.but(method="EE"), "sigma2", [0.1, None]),
        (ROBU.but(modelweights="HIER"), "rho", 0.3),
        (ROBU.but(userweights="w"), "rho", 0.3),
        (Call("robust", x=NESTED, clubSandwich=True), "adjust", False),
        (Call("rma_mh", measure="RR", **TABLES), "correct", False),
        (Call("AIC", object=SLOPE, correct=True), "k", 3),
        (Call("tidy", x=SLOPE, conf_int=False), "conf_level", 0.8),
        (Call("fsn", x=POOLED, type="Orwin"), "alpha", 0.2),
        (Call("fsn", x=POOLED, target=0.1), "alpha", 0.2),
        (ADDPOLY, "cex", 3),
    ],
    ids=lambda value: value.name if isinstance(value, Call) else value if isinstance(value, str) else "",
)
def test_an_argument_that_another_makes_idle_is_declined(call, name, value):
    assert fate(call.but().trying(**{name: value}), name)[0] is Fate.DECLINED


@pytest.mark.parametrize("tau2", ["separate", "common"])
def test_subgroups_keep_degrees_of_freedom_given_as_a_number(tau2):
    fit = mf.rma_mv("yi ~ 1 | study", "vi", data=DATA, dfs=2.5)
    np.testing.assert_array_equal(mf.subgroups(fit, "group", tau2).estimates.df, [2.5] * 3)


def test_update_says_that_robust_errors_do_not_carry_over():
    with pytest.warns(mf.MetaformulaWarning, match=r"Call robust\(\)"):
        mf.update(FITS["robust"].result, method="ML")


def test_gosh_refuses_two_numbers_of_workers():
    with pytest.raises(mf.MetaformulaError, match="both give the number of workers"):
        mf.gosh(FEW.result, ncpus=2, n_jobs=3)
