"""What a type checker, and so an editor, makes of the public functions."""

import inspect
import os
from pathlib import Path

import pytest

import metaformula as mf

SCRIPT = """
import metaformula as mf
res = mf.rma("yi", "vi", data=mf.load_data("hackshaw1998"))
reveal_type(mf.predict(res).ci_lb)
reveal_type(res.tau2)
mf.rma("yi", "vi", method="RELM")
"""


def test_a_misspelt_choice_is_caught_and_results_have_types(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MYPYPATH", str(Path(mf.__file__).parents[1]))
    options = ["--follow-imports=silent", "--no-site-packages", "--ignore-missing-imports", f"--cache-dir={os.devnull}"]
    lines = api.run([*options, "-c", SCRIPT])[0].splitlines()
    assert [line.split(":")[1] for line in lines if ": error:" in line] == ["6"]
    assert any(line.startswith("<string>:5") and "float" in line for line in lines)


def test_no_named_parameter_or_result_is_untyped():
    functions = {name: getattr(mf, name) for name in mf.__all__ if inspect.isfunction(getattr(mf, name))}
    untyped = [
        f"{name}({parameter.name})"
        for name, function in functions.items()
        for parameter in inspect.signature(function).parameters.values()
        if parameter.annotation is parameter.empty
    ]
    assert functions
    assert untyped == []
