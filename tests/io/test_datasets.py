from pathlib import Path

import pytest

import metaformula as mf
from metaformula.effects.measures import MEASURES

ROOT = Path(__file__).parents[2]
ENTRIES = mf.list_data().to_dict("records")
DESCRIBED = [
    entry for entry in ENTRIES if any(entry["columns"].values()) and "a table" not in entry["columns"].values()
]


@pytest.mark.parametrize("entry", DESCRIBED, ids=lambda entry: entry["name"])
def test_every_column_is_described_in_the_catalogue_and_the_manual(entry):
    data = mf.load_data(entry["name"])
    assert list(entry["columns"]) == list(data.columns)
    page = (ROOT / "docs/data-sets.md").read_text(encoding="utf-8")
    section = page.split(f"## {entry['name']}\n")[1].split("\n## ")[0]
    assert f"{entry['title']}. {len(data)} rows, from {entry['package']}, {entry['licence']}." in section
    assert entry["citation"] in section
    assert all(meaning and f"| `{name}` | {meaning} |" in section for name, meaning in entry["columns"].items())


def test_every_file_is_listed_and_loads():
    names = [path.stem for path in (ROOT / "data").glob("*.csv")]
    assert {name.partition(".")[0] for name in names} == {entry["name"] for entry in ENTRIES}
    assert all(len(mf.load_data(name)) > 1 for name in names)
    assert sum(entry["package"] == "metadat" for entry in ENTRIES) == 83


def test_the_other_sets_are_in_the_manual():
    page = (ROOT / "docs/data-sets.md").read_text(encoding="utf-8")
    for entry in ENTRIES:
        assert entry["measure"] in MEASURES
        assert entry in DESCRIBED or f"| `{entry['name']}` | {entry['title']} | {entry['measure']} |" in page


def test_sets_of_several_tables():
    maire = mf.load_data("dat.maire2019")
    assert list(maire["dmat"].index) == list(maire["dmat"].columns) == list(maire["dat"]["site_station"])
    assert maire["dat"].equals(mf.load_data("maire2019.dat"))
    with pytest.raises(mf.DataError, match="phylogenetic tree"):
        mf.load_data("moura2021")["tree"]


def test_effects_know_their_measure():
    assert mf.rma("yi", "vi", data=mf.load_data("hackshaw1998")).measure == "OR"
    assert mf.rma("d", "V", data=mf.load_data("SATcoaching").query("test == 'Math'")).measure == "SMD"
    assert mf.rma("exp(yi)", "vi", data=mf.load_data("hackshaw1998")).measure == "GEN"


def test_factor_levels_keep_their_order():
    levels = mf.load_data("dropoutPrevention")["evaluator_independence"].cat.categories
    assert list(levels) == ["Independent", "Indirect, influential", "Planning", "Delivery"]


def test_names():
    assert mf.load_data("neuroblastoma").equals(mf.load_data("dat.riley2003"))
    with pytest.raises(mf.DataError, match="Did you mean 'bcg'"):
        mf.load_data("bgc")


def test_printouts():
    assert max(map(len, str(mf.list_data()).splitlines())) <= 80
    assert "ablat   absolute latitude" in str(mf.list_data("dat.bcg"))


def test_numbers_are_read_to_the_last_digit():
    lines = (ROOT / "data/dropoutPrevention.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert mf.load_data("dropoutPrevention")["LOR1"].tolist() == [float(line.split(",")[0]) for line in lines]
