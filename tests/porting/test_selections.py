"""Choosing columns as dplyr does."""

import pandas as pd

from metaformula.porting import base


def test_matches_reads_the_classes_of_r():
    table = pd.DataFrame(columns=["x1", "yi", "a[:digit:]"])
    assert list(base.select(table, base.matches("[[:digit:]]"))) == ["x1"]
    assert list(base.select(table, base.contains("[:digit:]"))) == ["a[:digit:]"]
