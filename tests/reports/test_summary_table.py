import shutil
import subprocess
from html.parser import HTMLParser

import docx
import numpy as np
import pytest

import metaformula as mf

BCG = mf.escalc("RR", ai="tpos", bi="tneg", ci="cpos", di="cneg", data=mf.load_data("bcg"))
ASSINK = mf.load_data("assink2016")
POOLED = mf.rma("yi", "vi", data=BCG)
SLOPE = mf.rma_mv("yi ~ year | study/esid", "vi", r=0.6, data=ASSINK)
AWKWARD = "[a](b) 50% & $x_1$ \\input{x} ~^#{ <b>|</b> *é* -- ≥ β &amp;\n007"


def cells(x, **options):
    """The rows of the Markdown table, without its rule."""
    lines = [line for line in mf.summary_table(x, **options).splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split(" | ")] for line in lines[:1] + lines[2:]]


def test_a_pooled_estimate_with_its_notes():
    assert cells(POOLED)[1] == ["Pooled estimate", "-0.71", "0.18", "[-1.07, -0.36]", "-3.97", "< .001"]
    assert cells(POOLED, transf="auto") == cells(POOLED, transf=np.exp)
    assert cells(POOLED, transf="auto", digits=3, level=90)[1][1:3] == ["0.489", "[0.364, 0.658]"]
    text = mf.summary_table(POOLED)
    for note in ("k = 13", "log risk ratio", "Random-effects model (REML)", "τ² = 0.313, I² = 92.2%, Q(12) = 152.23"):
        assert note in text


def test_robust_rows_are_those_of_the_robust_tests():
    expected = ["Year", "-0.039", "0.023", "[-0.092, 0.014]", "-1.70", "7.66", ".129"]
    assert cells(SLOPE, vcov="CR2", labels={"year": "Year"})[2] == expected
    assert cells(mf.robust(SLOPE, clubSandwich=True), labels=["Mean", "Year"])[2] == expected
    assert cells(mf.coef_test(SLOPE, "CR2"), labels={"year": "Year"})[2] == expected
    text = mf.summary_table(SLOPE, vcov="CR2")
    for note in ("100 effects in 17 clusters (study)", "assumed r = 0.6", "(CR2)", "Satterthwaite", "σ² (study/esid)"):
        assert note in text


def test_fits_side_by_side_share_their_terms():
    formula = "yi ~ I(year / 10) | study"
    fits = {"Mean": mf.update(SLOPE, "~ 1"), "Slope": mf.update(SLOPE, formula)}
    rows = cells(fits | {"RVE": mf.robu(formula, ASSINK, var_eff_size="vi")}, digits=2)
    assert rows[0] == ["Term", "Mean", "Slope", "RVE"]
    assert [row[0] for row in rows[1:] if row[0]][:4] == ["Intercept", "I(year/10)", "Effects (k)", "Clusters"]
    assert rows[4][1:] == ["", f"{fits['Slope'].beta[1]:.2f}", "-0.33"]
    assert rows[6][3] == "df = 7.78, p = .214"


def test_results_of_tests():
    full = mf.rma("yi ~ alloc", "vi", data=BCG, method="ML")
    lrt = mf.anova(full, mf.update(full, "~ 1"))
    assert cells(lrt)[2][-3:] == [f"{lrt.LRT:.2f}", "2", f"{lrt.pval:.3f}"[1:]]
    assert cells(mf.anova(full))[1][:3] == ["allocrandom = 0, allocsystematic = 0", f"{full.QM:.2f}", "2"]
    assert cells(mf.anova(full, X=[0, 1, 0]), digits=2)[1][3] == f"[{full.ci_lb[1]:.2f}, {full.ci_ub[1]:.2f}]"
    assert cells(mf.Wald_test(SLOPE, "year = 0", "CR2"))[1] == ["HTZ", "2.89", "1", "7.66", ".129"]
    several = mf.Wald_test(SLOPE, {"slope": "year = 0", "mean": "intrcpt = 0"}, "CR2")
    assert [row[0] for row in cells(several)] == ["Hypothesis", "slope", "mean"]
    assert "90% CI" in cells(mf.conf_int(SLOPE, "CR2", level=0.9))[0]
    assert cells(mf.regtest(POOLED))[1][1:] == ["-0.80", ".422"]
    row = cells(mf.subgroups(POOLED, "alloc"), transf="auto")[2]
    assert row == ["random", "7", "0.38", "[0.22, 0.65]", "< .001", "0.393", "89.9%"]


def test_slopes_of_fishers_z_are_not_transformed_back():
    data = mf.escalc("ZCOR", ri="ri", ni="ni", data=mf.load_data("molloy2014"))
    slope, means = mf.rma("yi ~ meanage", "vi", data=data.dropna()), mf.rma("yi ~ 0 + design", "vi", data=data)
    with pytest.warns(mf.MetaformulaWarning, match="stay on the model's scale"):
        assert cells(slope, transf="auto") == cells(slope)
    assert cells(means, transf="auto", digits=4)[1][1] == f"{np.tanh(means.beta[0]):.4f}"


def test_labels_stay_text_in_html_and_word(tmp_path):
    class Reader(HTMLParser):
        texts, tags = [], set()

        def handle_data(self, data):
            self.texts.append(data.strip())

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

    options, shown = {"labels": ["1e3", AWKWARD], "caption": AWKWARD}, AWKWARD.replace("\n", " ")
    Reader().feed(mf.summary_table(SLOPE, "html", **options))
    assert Reader.texts.count(shown) == 2 and "1e3" in Reader.texts and "b" not in Reader.tags
    mf.summary_table(SLOPE, file=tmp_path / "t.docx", **options)
    table = docx.Document(tmp_path / "t.docx").tables[0]
    assert [cell.text for cell in table.columns[0].cells] == ["Term", "1e3", shown]
    assert table.cell(2, 1).text == "−0.039"


def test_labels_stay_text_in_markdown():
    escaped = r"[a\](b) 50% & \$x_1\$ \\input{x} \~\^#{ &lt;b>\|&lt;/b> \*é\* -- ≥ β &amp;amp; 007"
    assert cells(SLOPE, labels={"year": AWKWARD})[2][0] == escaped


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_without_packages(tmp_path):
    mf.summary_table({"A_1": SLOPE, "B": POOLED}, file=tmp_path / "t.tex", labels={"year": AWKWARD}, caption="R&D")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{t}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (POOLED, {"format": "docx"}, "needs a file"),
        (POOLED, {"file": "t.pdf"}, "must end in"),
        (POOLED, {"file": "t.csv", "format": "text"}, "must end in"),
        (POOLED, {"file": "t.docx", "format": "latex"}, "does not suit"),
        (POOLED, {"file": "no/t.md"}, "folder is missing"),
        (SLOPE, {"labels": {"yaer": "Year"}, "file": "t.md"}, "Did you mean 'year'"),
        (SLOPE, {"labels": ["Year"]}, "1 label, but the table has 2 rows"),
        (SLOPE, {"cluster": "study"}, "vcov='CR2'"),
        (mf.coef_test(SLOPE, "CR2"), {"vcov": "CR1"}, "vcov does not apply"),
        (mf.conf_int(SLOPE, "CR2"), {"level": 90}, "level does not apply"),
        (mf.predict(POOLED, transf=np.exp), {"transf": np.exp}, "transformed already"),
        ({"a": POOLED, "b": 1}, {}, "needs a fitted model"),
        ("yi ~ 1", {}, "not a str"),
    ],
)
def test_mistakes_are_named_and_write_nothing(x, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mf.MetaformulaError, match=message):
        mf.summary_table(x, **options)
    assert not list(tmp_path.iterdir())
