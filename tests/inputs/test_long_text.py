"""Long columns of text are read by their distinct values, which must change nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from cuminc._data.columns import read_column
from cuminc._data.labels import encode

#: The two of "north" are equal, but not one object.
TEXTS = np.array(["south", "north", "".join(["nor", "th"]), "", "east"], dtype=object)
CODES = np.random.default_rng(0).integers(5, size=20_000)
FORMS = {
    "objects": lambda values: values,
    "every other": lambda values: values.repeat(2)[::2],
    "pandas": lambda values: pd.Series(values, dtype="string[pyarrow]"),
    "Polars": lambda values: pl.Series(values.tolist()),
    "Arrow": pa.array,
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_are_those_of_the_rows(form):
    values = TEXTS[CODES]
    values[-1] = "west"
    column = read_column("place", FORMS[form](values))
    assert column.repeated is not None
    labels = encode(column)
    assert labels.levels.tolist() == ["", "east", "north", "south", "west"]
    assert_array_equal(labels.levels[labels.codes], values)
    assert_array_equal(column.gaps(), values == "")
    assert encode(column.take(np.flatnonzero(values == "east"))).levels.tolist() == ["east"]


@pytest.mark.parametrize("form", FORMS)
def test_missing_values_are_found(form):
    values = TEXTS[CODES]
    values[[7, 15_000]] = None
    column = read_column("place", FORMS[form](values))
    assert np.flatnonzero(column.missing()).tolist() == [7, 15_000]
    assert_array_equal(np.delete(column.values, [7, 15_000]), np.delete(values, [7, 15_000]))


def test_objects_that_are_numbers_become_numbers():
    column = read_column("dose", np.array([1, 2.5, None, 1.0, 7], dtype=object)[CODES])
    assert_array_equal(column.numbers(), np.array([1, 2.5, np.nan, 1, 7])[CODES])
