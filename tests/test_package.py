import subprocess
import sys
from importlib import import_module, metadata
from pathlib import Path

import metaformula as mf


def test_names_that_load_on_first_use_are_those_that_their_packages_export():
    for module, names in mf._LAZY.items():
        exported = import_module(f"metaformula.{module}").__all__
        assert module == "simulation" or sorted(names.split()) == sorted(exported)
    assert all(callable(getattr(mf, name)) for name in mf.__all__ if name != "simulation")
    assert set(mf.__all__) <= set(dir(mf))


def test_heavy_libraries_load_on_first_use():
    heavy = "matplotlib joblib tqdm pyreadstat python_calamine formulaic patsy tabulate docx scipy.stats scipy.optimize"
    loaded = f"[name for name in {heavy.split()} if name in sys.modules]"
    script = f"import sys; from metaformula import load_data, rma; print({loaded})"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


def test_version_is_that_of_the_distribution():
    assert mf.__version__ == metadata.version("metaformula")


def test_no_module_can_hide_a_public_function():
    modules = {path.stem for path in Path(mf.__file__).parent.iterdir()}
    assert modules & set(mf.__all__) == {"simulation"}
