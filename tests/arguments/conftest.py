import gc

import matplotlib
import pytest
from matplotlib.backends.backend_agg import RendererAgg

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="module")
def with_brief_garbage_collections():
    """Hundreds of figures set off many collections, which need not search all that pytest holds."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True, scope="module")
def with_each_text_measured_once():
    """The figures repeat the same words, and matplotlib remembers their sizes only within one figure."""
    measure, sizes = RendererAgg.get_text_width_height_descent, {}

    def remembered(renderer, s, prop, ismath):
        key = renderer.dpi, s, hash(prop), ismath
        if key not in sizes:
            sizes[key] = measure(renderer, s, prop, ismath)
        return sizes[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RendererAgg, "get_text_width_height_descent", remembered)
        yield


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """The walk counts the files that appear in the current folder as part of a result."""
    monkeypatch.chdir(tmp_path)
