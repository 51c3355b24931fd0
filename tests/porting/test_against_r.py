"""Ported scripts give the numbers that R gave: whole scripts, and single lines that follow lines.R."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import metaformula as mf
from metaformula.porting.base.values import vector
from metaformula.porting.script import parse_script

HERE = Path(__file__).parent
START = (HERE / "lines.R").read_text()
LINES = json.loads((HERE / "lines.json").read_text(encoding="utf-8"))
MARK = "# the line"

pytestmark = pytest.mark.filterwarnings("ignore::metaformula.MetaformulaWarning", "ignore:.*non-interactive")


@pytest.fixture(scope="module", autouse=True)
def beside_the_data():
    plt.switch_backend("agg")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(HERE.parent / "conformance")
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def variables(beside_the_data):
    scope = {"np": np, "plt": plt}
    exec(mf.port(START), scope)
    return scope


@pytest.mark.parametrize("script", sorted((HERE / "scripts").glob("*.R")), ids=lambda path: path.name)
def test_scripts(script):
    python, scope = mf.port(script), {}
    assert not python.problems
    exec(python, scope)
    for name, expected in json.loads(script.with_suffix(".json").read_text()).items():
        np.testing.assert_allclose(np.asarray(scope[name], float).ravel(), expected, rtol=5e-4, atol=5e-5, err_msg=name)


@pytest.mark.parametrize("line", LINES)
def test_lines(line, variables):
    last = parse_script(line).statements[-1].source
    python = mf.port(f"{START}{MARK}\n{line.removesuffix(last)}out <- {last}")
    scope = dict(variables)
    exec(python.partition(MARK)[2], scope)
    found, expected = vector(scope["out"]), LINES[line]
    if any(isinstance(value, str) for value in expected):
        assert found.tolist() == expected
    else:
        numbers = found.to_numpy(float, na_value=np.nan)
        np.testing.assert_allclose(numbers, np.array(expected, float), rtol=5e-4, atol=5e-5, strict=True)
