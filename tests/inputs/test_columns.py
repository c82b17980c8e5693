"""The same numbers from every container, and a named cause for every refusal."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from cuminc import AalenJohansen, DataWarning, FineGray, InputError, Outcome
from tests.support.datasets import ROUGH_DATA, load
from tests.support.registries import said

pytestmark = ROUGH_DATA

DATA = load("tied")
TIME = DATA.time.to_numpy()
EVENT = DATA.event.to_numpy()
X = np.ascontiguousarray(np.c_[np.round(DATA.x1 * 10 + 50), DATA.x2, np.round(DATA.x3)])
Y = Outcome(TIME, EVENT)
EXPECTED = said(FineGray(cause=1).fit, X, Y)[0]
TEXT = np.array(["alive", "relapse", "death", "other"], dtype=object)[EVENT]


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def unaligned(values):
    return np.frombuffer(b"x" + values.tobytes(), values.dtype, offset=1).reshape(values.shape)


ARRAYS = {
    "list": np.ndarray.tolist,
    **{
        t: (lambda v, t=t: v.astype(t))
        for t in ["i1", "u1", "u8", "f2", "f4", "g", ">f8", ">i4", "O"]
    },
    "fortran": np.asfortranarray,
    "strided": lambda v: np.repeat(v, 2, axis=0)[::2],
    "reversed": lambda v: v[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "masked": np.ma.masked_invalid,
}
SERIES = {
    "pandas": pd.Series,
    "index": pd.Index,
    "nullable": lambda v: pd.Series(v).astype("Int32"),
    "nullable float": lambda v: pd.array(v, "Float64"),
    "categorical": lambda v: pd.Series(v).astype("category"),
    "arrow-backed": lambda v: pd.Series(v).astype("int64[pyarrow]"),
    "decimal": lambda v: [decimal.Decimal(int(x)) for x in v],
    "polars": pl.Series,
    "arrow": pa.array,
    "chunked": lambda v: pa.chunked_array([v[:7], v[7:]]),
    "column vector": lambda v: v[:, None],
    "one-column frame": pl.DataFrame,
}
FRAMES = {
    "pandas": pd.DataFrame,
    "pandas view": lambda v: pd.DataFrame(v, copy=False),
    "pandas nullable": lambda v: pd.DataFrame(v).convert_dtypes(),
    "pandas arrow": lambda v: pd.DataFrame(v).convert_dtypes(dtype_backend="pyarrow"),
    "booleans": lambda v: pd.DataFrame(v).astype({1: bool}),
    "polars": lambda v: pl.DataFrame(v, orient="row"),
    "arrow": lambda v: pa.table(dict(zip("abc", v.T, strict=True))),
    "dict": lambda v: dict(zip("abc", v.T, strict=True)),
    "sparse": sparse.csr_array,
}


@pytest.mark.parametrize("kind", ARRAYS | SERIES)
def test_any_column(kind):
    convert = (ARRAYS | SERIES)[kind]
    y = Outcome(convert(TIME), convert(EVENT))
    assert y.causes == (1, 2, 3)
    assert_array_equal(y.time, TIME)
    assert_array_equal(y.status, EVENT)


@pytest.mark.parametrize("kind", ARRAYS | FRAMES)
def test_any_matrix(kind):
    table = (ARRAYS | FRAMES)[kind](X)
    model = FineGray(cause=1).fit(table, Y)
    assert_array_equal(model.coef_, EXPECTED.coef_)
    assert_array_equal(model.predict_cif(table, 5), EXPECTED.predict_cif(X, 5))


def test_memory_maps_work_and_inputs_are_neither_changed_nor_kept(tmp_path):
    np.save(tmp_path / "X.npy", X)
    assert_array_equal(
        FineGray(cause=1).fit(np.load(tmp_path / "X.npy", "r"), Y).coef_, EXPECTED.coef_
    )
    inputs = [
        X.copy(),
        TIME.astype(float),
        EVENT.copy(),
        np.array(DATA.weight),
        np.array(DATA.offset),
    ]
    before = [values.copy() for values in inputs]
    model = FineGray(cause=1).fit(inputs[0], Outcome(*inputs[1:3]), inputs[3], offset=inputs[4])
    tests = model.test_global()
    for values, original in zip(inputs, before, strict=True):
        assert_array_equal(values, original)
        values[:] = 0
    pd.testing.assert_frame_equal(model.test_global(), tests)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda v: v.astype("U"),
        lambda v: v.astype("S"),
        pd.Categorical,
        lambda v: pd.Series(v, dtype="string"),
        lambda v: pd.Series(v, dtype=pd.ArrowDtype(pa.string())),
        lambda v: pl.Series(list(v)),
        lambda v: pl.Series(list(v), dtype=pl.Categorical),
        lambda v: pa.array(v).dictionary_encode(),
    ],
)
def test_text_events(convert):
    y = Outcome(TIME, convert(TEXT), censored="alive")
    assert y.causes == ("death", "other", "relapse")
    assert_array_equal(FineGray(cause="relapse").fit(X, y).coef_, EXPECTED.coef_)


def test_declared_orders_names_and_several_censoring_labels():
    order = ["relapse", "alive", "other", "death"]
    for events in (pd.Categorical(TEXT, order), pl.Series(list(TEXT), dtype=pl.Enum(order))):
        assert Outcome(TIME, events, censored="alive").causes == ("relapse", "other", "death")
    assert_array_equal(Outcome(TIME, TEXT, censored=["alive", "other"]).status > 0, EVENT % 3 > 0)
    named = Outcome(TIME, EVENT, causes={3: "c", 1: "a", 2: "b"})
    assert named.causes == ("c", "a", "b")
    assert_array_equal(FineGray(cause="a").fit(X, named).coef_, EXPECTED.coef_)
    assert Outcome([1, 2], [True, False]).causes == (1,)
    assert Outcome([1, 2, 3], [-5, 0, 10**12]).causes == (-5, 10**12)


def test_suspicious_censoring_labels_warn():
    with pytest.warns(DataWarning, match="Nobody is censored.*censored="):
        assert Outcome([1, 2, 3], [1, 2, 2]).causes == (1, 2)
    assert Outcome([1, 2, 3], [1, 2, 2], censored=None).causes == (1, 2)
    with pytest.warns(DataWarning, match="censoring label 'lsot'"):
        Outcome([1, 2, 3], ["alive", "lost", "dead"], censored=["alive", "lsot"])


@pytest.mark.parametrize(
    "convert",
    [
        *((lambda v, u=unit: v.astype(f"m8[{u}]")) for unit in ("D", "h", "s", "ns")),
        lambda v: v.astype(datetime.timedelta).tolist(),
        lambda v: pd.Series(v.astype("m8[s]")),
        lambda v: pl.Series(v.astype("m8[ms]")),
        lambda v: pa.array(v.astype("m8[s]")),
    ],
)
def test_timedeltas_are_days(convert):
    y = Outcome(convert(TIME.astype("m8[D]")), EVENT)
    assert_array_equal(y.time, TIME)
    curves = AalenJohansen().fit(y)
    assert curves.predict_cif(pd.Timedelta(hours=120), cause=1) == curves.predict_cif(5, cause=1)


@pytest.mark.parametrize(
    "time",
    [
        [1, None, np.nan],
        [1, np.inf, -np.inf],
        np.ma.array([1, 2, 3], mask=[0, 1, 1]),
        pd.array([1, None, None], "Int64"),
        pl.Series([1, None, None]),
        pa.array([1.0, None, np.nan]),
        np.array([1, "NaT", "NaT"], "m8[D]"),
    ],
)
def test_missing_values_are_counted_and_located(time):
    with pytest.raises(
        InputError, match="time must not be missing.*2 rows break this, first row 1"
    ):
        Outcome(time, [1, 0, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"time": [1, -2]},
            r"time must not be negative: 1 row breaks this, first row 1 \(value=-2.0\)",
        ),
        (
            {"entry": [0, 2]},
            r"entry must be before time.*\(entry=2.0, time=2.0\).*at_risk_on_entry",
        ),
        ({"entry": [0, 3], "at_risk_on_entry": True}, "entry must not be after time"),
        ({"at_risk_on_entry": True}, "needs entry"),
        ({"event": [1, 0, 1]}, "event has 3 rows but time has 2"),
        ({"time": [], "event": []}, "empty"),
        ({"time": [1, 0], "event": [2.5, 7.25]}, "whole numbers.*swapped"),
        ({"time": ["3,5", "4"]}, "time must hold numbers, not text such as '3,5'"),
        ({"time": np.array(["2020-01-01"] * 2, "M8[D]")}, "not dates.*from_dates"),
        ({"time": 5}, "one value per row"),
        ({"time": [[1, 2], [3, 4]]}, "one column"),
        ({"event": ["dead", "alive"]}, "labels 'alive', 'dead', and censored=0 is not among"),
        ({"event": ["Death", "death "], "censored": None}, "only in case.*'Death' and 'death '"),
        ({"event": ["dead", None]}, "event must not be missing"),
        ({"causes": [2]}, "labels 1, which are neither in causes"),
        (
            {"time": pd.Series([1, 2]), "event": pd.Series([1, 0], [1, 0])},
            "different pandas indexes",
        ),
        ({"time": range(2000), "event": range(2000)}, "2,000 different labels.*id column"),
        ({"time": np.array([1, 2], "m8[D]"), "entry": [0, 0]}, "both be timedeltas"),
    ],
)
def test_bad_outcomes(arguments, message):
    with pytest.raises(InputError, match=message):
        Outcome(**{"time": [1, 2], "event": [1, 0]} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[1:]}, "X has 399 rows but y has 400"),
        ({"X": np.where(X == 1, np.nan, X)}, "column 'x1' of X must not be missing.*first row"),
        ({"X": np.ma.masked_equal(X, 1)}, "column 'x1' of X must not be missing"),
        ({"X": X[:, :, None]}, "shape"),
        ({"X": Y, "y": X}, "covariates come first"),
        ({"y": TIME}, "y must be an Outcome"),
        ({"y": None}, "y is missing"),
        ({"sample_weight": -DATA.x2}, "sample_weight must not be negative"),
        ({"sample_weight": 0 * TIME}, "0 in every row"),
        ({"strata": "hospital"}, "only where X is a data frame"),
        ({"X": DATA[["x1"]], "strata": "hospital"}, "no column 'hospital'"),
        ({"X": DATA[["x1"]], "cluster": DATA.cluster[::-1]}, "different pandas indexes"),
        ({"X": DATA[["x1", "x1"]]}, "several columns named 'x1'"),
        ({"X": DATA[["x1", "time"]], "y": Outcome(DATA.time, EVENT)}, "outcome's own 'time'"),
        ({"X": pl.DataFrame({"a": X[:, 0]}).lazy()}, "collect"),
        (
            {"X": {"dose": [f"{x:.1f}".replace(".", ",") for x in DATA.x3]}},
            "'dose'.*as text, such as '20,",
        ),
        (
            {"X": {"born": ["01/02/2020", "03/02/2020"] * 200}},
            "'born'.*as text, such as '01/02/2020'",
        ),
        ({"X": {"age": [*DATA.x3[1:], "unknown"]}}, "'age'.*as text, such as 'unknown'"),
        ({"X": {"id": [f"p{row}" for row in range(400)]}}, "'id' of X has 400 levels"),
        ({"X": {"born": TIME.astype("M8[D]")}}, "'born' of X must hold numbers, not dates"),
    ],
)
def test_bad_rows(arguments, message):
    with pytest.raises(InputError, match=message):
        FineGray(cause=1).fit(**{"X": X, "y": Y} | arguments)


def test_dropping_takes_rows_from_all_inputs_together():
    data = DATA.astype({"time": float, "group": object})
    data.loc[0, "time"] = np.nan
    data.loc[1, "x1"] = np.inf
    data.loc[2, "group"] = None
    data.loc[[2, 3], "weight"] = np.nan
    data.loc[9, "x3"] = np.nan
    y = Outcome(data.time, data.event, missing="drop")
    model = FineGray(cause=1, formula="x1 + group", missing="drop")
    with pytest.warns(DataWarning, match="Dropped 4 of 400 rows.*1 in y, 2 in column 'weight'"):
        model.fit(data, y, sample_weight="weight")
    expected = FineGray(cause=1, formula="x1 + group").fit(DATA[4:], Y[4:], sample_weight="weight")
    assert (model.n_rows_, model.n_dropped_) == (396, 4)
    assert_allclose(model.coef_, expected.coef_)
    with pytest.warns(DataWarning, match="Dropped 1 of 400"):
        assert AalenJohansen().fit(y).n_dropped_ == 1
    with pytest.raises(InputError, match="group must not be missing.*first row 2"):
        AalenJohansen().fit(y, data.group)


@pytest.mark.parametrize(
    "y",
    [
        np.rec.fromarrays([EVENT, TIME], names=["Cause", "Survival_in_days"]),
        np.rec.fromarrays([TIME, EVENT], names=["time", "status"]),
        pd.DataFrame({"duration": TIME, "event": EVENT}),
        pl.DataFrame({"event": EVENT, "duration": TIME}),
        np.asarray(Y),
    ],
)
def test_other_libraries_outcomes(y):
    assert_array_equal(FineGray(cause=1).fit(X, y).coef_, EXPECTED.coef_)
