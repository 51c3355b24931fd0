"""Other faults of the kinds in test_reported.py. Numbers are from metafor 5.1 and clubSandwich 0.6."""

import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from faults.test_reported import said, six
from pytest import approx

import metaformula as mf
from metaformula import limits
from metaformula.cli import main
from metaformula.io.write import write_file

SAVED = Path(__file__).parents[1] / "io" / "saved"
ASSINK = mf.load_data("assink2016")
BCG = mf.escalc("RR", ai="tpos", bi="tneg", ci="cpos", di="cneg", data=mf.load_data("bcg"))
CROSSED = ["~ 1 | study/esid", "~ 1 | deltype"]
pytestmark = pytest.mark.filterwarnings("ignore")


def uni(formula="yi", **arguments):
    return mf.rma(formula, "vi", **{"data": BCG} | arguments)


def mv(**arguments):
    return mf.rma_mv("yi", "vi", **{"data": ASSINK} | arguments)


LOUD = {
    "'ablat' was used": lambda: uni("yi ~ Ablat"),
    "has no '~'": lambda: uni(mods="ablat + year"),
    "has a bar but no '~'": lambda: uni(mods="ablat | trial"),
    "not read as a formula": lambda: mf.robust(mv(), "study/esid"),
    "taken for the coefficient 'ablat'": lambda: mf.predict(uni("yi ~ ablat + year"), {"abl": 1, "year": 2}),
    "taken for the coefficient 'I(year - 1950)'": lambda: mf.regplot(uni("yi ~ ablat + I(year - 1950)"), "1950"),
    "taken as the keyword": lambda: mf.forest(uni(data=BCG.assign(fit=1)), order="fit"),
    "Choose with group=": lambda: mf.orchard(mv(random=CROSSED)),
    "taken in the order": lambda: mf.Wald_test(uni("yi ~ ablat | trial"), pd.DataFrame({"b": [1], "a": [0]}), "CR2"),
    "among its own moderators": lambda: uni("yi ~ yi + ablat"),
    "struct has no effect": lambda: mv(random="~ 1 | study", struct="UN"),
    "Rscale has no effect": lambda: mv(random="~ 1 | study", Rscale="none"),
    "rho has no effect": lambda: mf.aggregate(ASSINK, "study", struct="ID", rho=0.5),
    "adjust has no effect": lambda: mf.robust(uni(), "trial", adjust=False, clubSandwich=True),
    "ni has no effect": lambda: mf.regtest(uni(), ni="tpos"),
    "ri has no effect": lambda: mf.escalc("MD", m1i=2, m2i=1, sd1i=1, sd2i=1, n1i=9, n2i=9, ri=0.5),
    "named like a variance": lambda: mf.rma("yi", sei="vi", data=BCG),
    "'std_err' is named like a standard error": lambda: mf.vcalc("std_err", "yi", data=six(std_err=0.1)),
    "SD = SE": lambda: mf.escalc("MN", mi="yi", sdi="SE", ni=9, data=six(SE=0.1)),
    "swamps the CVRC": lambda: mf.escalc("CVRC", m1i=0.1, m2i=3, sd1i=2, sd2i=2, ri=0.5, ni=5),
    "does not undo the measure RR": lambda: mf.forest(uni(), atransf=mf.transf_ztor),
    "transf_ilogit does not undo": lambda: mf.leave1out(uni(), transf=mf.transf_ilogit),
    "cannot be trusted": lambda: mf.vcov(mf.robust(mv(mods="~ deltype"), "study")),
    "row 2 (by index label)": lambda: uni(data=BCG.assign(vi=BCG.vi.mask(BCG.index == 2))),
    "4,095 terms": lambda: uni("yi ~ " + " * ".join(f"I(year + {i})" for i in range(12))),
    "cannot estimate 253 variance components": lambda: mv(random="~ esid | study", struct="UN"),
    "in another order": lambda: mf.rma_mv("yi", {s: np.eye(2) for s in "abc"}, data=six(s=list("bbaacc"))),
}


@pytest.mark.parametrize("message", LOUD)
def test_a_guess_or_a_lost_argument_is_named(message):
    assert message in said(LOUD[message])[0]


def test_ordinary_names_give_no_warning():
    table = six(var_se=0.01, se2=0.01, sqrt_vi=0.1, seed=0.01, se=0.1, dose=1)
    for arguments in [{"vi": name} for name in ("var_se", "se2", "seed", "se^2")] + [{"sei": "sqrt_vi"}, {"sei": "se"}]:
        assert not said(lambda: mf.rma("yi", **arguments, data=table, subset=range(1, 6)))[0]  # noqa: B023


def test_a_warning_is_given_once():
    assert said(lambda: uni("yi ~ I(ablat * (alloc == 'x')) + I(year * (alloc == 'x'))"))[0].count("No row") == 1


def test_r_stays_within_studies_that_are_nested_in_another_factor():
    table = ASSINK.assign(lab=ASSINK.study % 4)
    text, res = said(lambda: mv(random=["~ 1 | study", "~ 1 | lab"], r=0.6, data=table))
    assert "'study'" in text and "r = 0.6 assumed within study" in str(res)
    assert np.asarray(res.V) == approx(np.asarray(mf.vcalc("vi", "study", obs="esid", rho=0.6, data=table)))
    assert mf.robust(res).n == 4


def test_what_rests_on_one_cluster_is_explained_and_withheld():
    rob = mf.robust(mv(mods="~ 0 + deltype"), "study", clubSandwich=True)
    for table in (rob, mf.coef_test(rob), mf.conf_int(rob), mf.Wald_test(rob, mf.constrain_zero(1))):
        assert "single cluster (study '16')" in str(table)
    assert np.isnan(np.diag(mf.predict(rob, np.eye(3), vcov=True).vcov)).tolist() == [True, False, False]


def test_ranef_after_an_impossible_correlation():
    assert "No random effects can have" in said(lambda: mf.ranef(mv(random="~ esid | study", tau2=1e-3, rho=-0.1)))[0]


class TestZeroWeights:
    y, v = [0.1, 0.5, 0.3, 0.9, 0.2, 0.7, 0.4, 0.6], [0.1, 0.2, 0.1, 0.3, 0.2, 0.1, 0.2, 0.1]
    w, cluster = [1, 2, 1, 3, 2, 0, 0, 0], [1, 1, 2, 3, 4, 4, 5, 6]

    @pytest.mark.parametrize(("kind", "expected"), [("CR2", (0.2036441, 1.6534887)), ("CR3", (0.2289462, 1.7768263))])
    def test_equal_clubsandwich(self, kind, expected):
        test = mf.coef_test(mf.rma(self.y, self.v, weights=self.w, method="EE"), kind, cluster=self.cluster)
        assert (test.SE.iloc[0], test.df_Satt.iloc[0]) == approx(expected)

    def test_do_not_hide_that_a_coefficient_rests_on_one_cluster(self):
        res = mf.rma(self.y, self.v, weights=self.w, mods=[1, 1, 0, 0, 0, 0, 1, 1], method="EE")
        assert np.isnan(mf.coef_test(res, "CR2", cluster=self.cluster).SE.iloc[1])
        assert np.isnan(mf.robust(res, self.cluster).se[1])


def test_cr4_keeps_its_accuracy_with_an_uncentred_year():
    res = uni("yi ~ year", weights="ablat", method="EE")
    assert mf.coef_test(res, "CR4", cluster=[*range(1, 8), *range(1, 7)]).SE.iloc[0] == approx(30.996, abs=1e-3)


def test_a_missing_covariance_leaves_out_both_effects():
    V = np.eye(6) / 10
    V[1, 2] = V[2, 1] = np.nan
    assert mf.rma_mv("yi", V, data=six()).not_na.tolist() == [True, False, False, True, True, True]


def test_dicts_stand_for_named_lists():
    assert mv(random={"a": "~ 1 | study"}).sigma2 == approx(mv(random="~ 1 | study").sigma2)
    res, constraints = uni("yi ~ ablat | trial"), mf.constrain_zero({"a": 1, "b": 2})
    tests = mf.Wald_test(res, constraints, "CR2", null_constant={"b": res.beta[1], "a": res.beta[0]})
    assert [test.Fstat.item() for test in tests.values()] == approx([0, 0])


def test_aggregate_gives_a_tie_to_the_last_level():
    table = six(study=[1, 1, 2, 2, 3, 3], arm=pd.Categorical([*"xyyxx", None], ["y", "x"]))
    assert mf.aggregate(table, "study", rho=0.5).arm.tolist() == ["x", "x", "x"]
    assert mf.aggregate(table, "study", rho=0.5, na_rm=False).arm.isna().tolist() == [False, False, True]


WHEN = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 0, 30, 30, 90, 90], "D")


@pytest.mark.parametrize(
    ("term", "column", "new"),
    [
        ("x", WHEN, "2020-01-31"),
        ("x", WHEN + pd.Timedelta(hours=1), pd.Timestamp("2020-01-31 01:00")),
        ("x", WHEN - WHEN[0], pd.Timedelta(days=30)),
        ("x", [False, False, True, True, False, True], 1),
        ("factor(x, labels = c('a', 'b', 'c'))", [1, 1, 5, 5, 9, 9], 5),
        ("I(x > 'low')", pd.Categorical(["low", "low", "high", "high", "low", "high"], ["low", "high"], True), "high"),
    ],
)
def test_new_data_are_coded_as_the_fitted_ones(term, column, new):
    res = uni(f"yi ~ {term}", data=six(x=column))
    assert res.p <= 3
    assert mf.predict(res, newdata={"x": [new]}).pred.item() == approx(mf.fitted(res).iloc[2])


def test_fields_that_scripts_read():
    res = uni(data=BCG.assign(yi=BCG.yi.mask(BCG.index == 1)), subset="trial < 6", test="t")
    assert (res.k_f, res.k_eff, res.dfs, res.ids.tolist()) == (5, 4, 3, [1, 2, 3, 4, 5])
    assert np.isnan(res.yi_f).tolist() == [False, True, False, False, False]
    two = mf.rma_mv("yi", "vi", random="~ outcome | trial", struct="UN", data=mf.load_data("berkey1998"))
    assert (two.g_nlevels.tolist(), two.g_levels_k.tolist(), two.g_levels_comb_k.tolist()) == ([2, 5], [5, 5], [5])
    rob = mf.robust(mv(random="~ 1 | study/esid"))
    assert (rob.dfs, rob.n, rob.vbest, rob.tcl.iloc[0]) == (16, 17, "CR1", 6)


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_only_the_columns_used_are_converted(make):
    ids = [2**60 + i // 2 for i in range(5)] + [None]
    table = make({"yi": [*six().yi[:5], None], "vi": [0.01] * 6, "id": ids, "nested": [[{"a": 1}]] * 6})
    res = mf.rma_mv("yi ~ 1 | id", "vi", data=table)
    assert res.s_nlevels.tolist() == [3] and "whole" not in vars(res.source.table)
    assert res.data.shape == (6, 4)


def test_arrow_keeps_the_order_of_levels():
    table = pa.Table.from_pandas(six(arm=pd.Categorical(list("abcabc"), list("cab"))))
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert list(mf.coef(uni("yi ~ arm", data=data)).index) == ["intrcpt", "arma", "armb"]


class TestFiles:
    @pytest.mark.parametrize("name", sorted(path.name for path in SAVED.iterdir() if path.name != "fit.rds"))
    def test_equal_what_r_saved(self, name):
        table = mf.read_data(SAVED / name)
        assert table.yi.tolist() == approx([0.1, 0.5, np.nan, 0.3], nan_ok=True)
        assert table.age.dropna().tolist() == ["≥ 18", "child", "child"]
        assert table.id.tolist() == [4, 3, 2, 1]
        if name.startswith("labelled"):
            assert (list(table.arm.cat.categories), table.arm.cat.codes.tolist()) == (
                ["placebo", "drug"],
                [1, 0, -1, 0],
            )
            assert table.n.tolist() == approx([20, np.nan, 30, 40], nan_ok=True)

    def test_columns_that_are_not_plain(self):
        text, table = said(lambda: mf.read_data(SAVED / "columns.rds"))
        assert "'l'" in text and list(table)[3:] == ["z", "m.a", "m.b", "t.u", "text", "gap"]
        assert table.text.isna().tolist() == [False, False, True, False]

    def test_a_saved_fit_is_called_that(self):
        assert "class 'lm'" in said(lambda: mf.read_data(SAVED / "fit.rds"))[0]

    def test_a_zipped_csv(self, tmp_path):
        six().to_csv(tmp_path / "t.csv.zip", index=False)
        assert mf.read_data(tmp_path / "t.csv.zip").equals(six())

    def test_threads_leave_the_warnings_on(self):
        before = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(mf.read_data, [SAVED / "labelled.dta", SAVED / "grouped.rds"] * 20))
        assert warnings.filters == before

    def test_a_far_cell_in_excel(self, tmp_path):
        import openpyxl

        book = openpyxl.Workbook()
        book.active["A1"], book.active["XFD3000"] = "yi", " "
        book.save(tmp_path / "t.xlsx")
        assert "XFD3000" in said(lambda: mf.read_data(tmp_path / "t.xlsx"))[0]

    def test_a_far_cell_in_opendocument(self, tmp_path):
        cell = "<t:table-cell><p>x</p></t:table-cell>"
        rows = """<t:table-row t:number-rows-repeated="1048575"/><t:table-row>"""
        rows += f"""<t:table-cell t:number-columns-repeated="89"/>{cell}"""
        with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
            space = "urn:oasis:names:tc:opendocument:xmlns:table:1.0"
            archive.writestr("content.xml", f'<t:table xmlns:t="{space}">{rows}</t:table-row></t:table>')
        assert "CL1048576" in said(lambda: mf.read_data(tmp_path / "t.ods"))[0]

    def test_a_failed_write_keeps_the_old_file(self, tmp_path, monkeypatch):
        def disk_full(path, content):
            path.write_text("half")
            raise OSError(28, "No space left on device")

        (tmp_path / "t.csv").write_text("old")
        monkeypatch.setattr(Path, "write_bytes", disk_full)
        with pytest.raises(mf.DataError, match="No space"):
            write_file(tmp_path / "t.csv", b"new")
        assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

    def test_the_command_names_lines_and_ignores_unused_columns(self, tmp_path, capsys):
        (tmp_path / "t.csv").write_text("Title\n\nyi,vi,share\n0.1,0.1,5%\n0.2,,9%\n0.4,0.1,2%\n")
        assert main([str(tmp_path / "t.csv"), "yi ~ 1"]) == 0
        errors = capsys.readouterr().err
        assert "line 5 of the file" in errors and "share" not in errors


def test_a_block_too_large_for_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 4e9)
    with pytest.raises(mf.DataError, match="block of 14,000 dependent effects needs about"):
        mf.vcalc(np.ones(14_000), np.ones(14_000), obs=np.arange(14_000), rho=0.5)


def test_levels_that_never_meet_cost_no_parameters():
    assert mf.logLik(mv(random="~ year | study", struct="UN")) > -100.55


def test_a_missing_function_says_what_to_use():
    with pytest.raises(AttributeError, match="DataFrame.round"):
        _ = mf.dfround
