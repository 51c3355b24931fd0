import subprocess
import sys
from importlib import import_module, metadata

import metaformula as mf


def test_names_that_load_on_first_use_are_those_that_their_packages_export():
    for module, names in mf._LAZY.items():
        exported = import_module(f"metaformula.{module}").__all__
        assert module == "simulation" or sorted(names.split()) == sorted(exported)
    assert all(callable(getattr(mf, name)) for name in mf.__all__ if name != "simulation")
    assert set(mf.__all__) <= set(dir(mf))


def test_heavy_libraries_load_on_first_use():
    heavy = "matplotlib joblib tqdm pyreadstat python_calamine scipy.stats scipy.optimize"
    script = f"import sys, metaformula; print([name for name in {heavy.split()} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"


def test_version_is_that_of_the_distribution():
    assert mf.__version__ == metadata.version("metaformula")
