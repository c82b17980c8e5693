"""Values keep their meaning, however they are stored."""

import datetime
import pickle
import uuid
from decimal import Decimal

import dask.dataframe as dd
import narwhals
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import cuminc
from cuminc import (
    AalenJohansen,
    CauseSpecificCox,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    metrics,
)
from tests.support.people import outcome_of, people
from tests.support.registries import said

DATA = people()
Y = outcome_of(DATA)
TENTHS = 3 + np.arange(400) % 6
DECIMALS = [Decimal(int(own)) / 10 for own in TENTHS]
DOSES = {
    "objects": DECIMALS,
    "arrow": pa.array(DECIMALS, pa.decimal128(5, 1)),
    "arrow-backed": pd.Series(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(5, 1))),
    "polars": pl.Series(DECIMALS),
    "float32": np.float32(TENTHS / 10),
    "Float32": pd.array(TENTHS / 10, dtype="Float32"),
    "float32 category": pd.Categorical(np.float32(TENTHS / 10)),
}


def fit(formula, X=DATA, **arguments):
    return CauseSpecificCox(cause=1, formula=formula).fit(X, Y, **arguments)


@pytest.mark.parametrize("dose", DOSES.values(), ids=DOSES)
def test_a_cut_point_falls_where_it_is_written(dose):
    for formula in (
        "I(d > 0.6)",
        "I(d >= 0.7)",
        "I(d == 0.6)",
        "isin(d, [0.3, 0.7])",
        "floor(d * 10)",
        "C(d, reference=0.6)",
    ):
        model = fit(formula, {"d": dose})
        expected = fit(formula, {"d": TENTHS / 10})
        assert model.terms_ == expected.terms_
        assert_allclose(model.coef_, expected.coef_)
        assert_allclose(expected.predict({"d": dose}), model.predict({"d": TENTHS / 10}))
    assert AalenJohansen().fit(Y, dose).groups_ == (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


def test_a_cut_point_or_label_taken_from_single_precision():
    dose = DOSES["float32"]
    expected = fit("I(d >= 0.6)", {"d": dose}).coef_
    assert_allclose(fit(f"I(d >= {float(dose[3])})", {"d": dose}).coef_, expected)
    assert AalenJohansen().fit(Y, dose).summary(1, group=dose[3]).group[0] == 0.6


@pytest.mark.parametrize("first", [10**16, 10**19, 10**25])
def test_long_ids_stay_distinct(first):
    ids = [first + at // 2 for at in range(400)]
    forms = [ids, list(map(Decimal, ids)), pa.array(map(Decimal, ids), pa.decimal128(30, 0))]
    forms += [pl.Series(ids, dtype=getattr(pl, kind, pl.Int128)) for kind in ("Int128", "UInt128")]
    for column in forms:
        assert fit("x", strata=column).strata_ == tuple(ids[::2])
    with pytest.warns(DataWarning, match="Dropped 2"):
        model = CauseSpecificCox(cause=1, formula="x", missing="drop").fit(
            DATA, Y, strata=[np.nan] * 2 + ids[2:]
        )
    assert len(model.strata_) == 199


@pytest.mark.parametrize(("first", "kind"), [(2**24, np.float32), (2**53, np.float64)])
def test_ids_that_were_rounded_before_we_saw_them_get_a_warning(first, kind):
    ids = (first + np.arange(400)).astype(kind)
    with pytest.warns(DataWarning, match=f"cluster holds ids as large as.*{kind.__name__}"):
        AalenJohansen().fit(Y, cluster=ids)


SPELLINGS = {
    "decomposed": lambda text: text.replace("\u00e9", "e\u0301"),
    "utf-8": str.encode,
    "latin-1": lambda text: text.encode("latin-1"),
}


@pytest.mark.parametrize("respell", SPELLINGS.values(), ids=SPELLINGS)
@pytest.mark.parametrize("convert", [list, pd.Categorical])
def test_two_ways_to_store_a_label_are_one_label(respell, convert):
    town = DATA.stage.map({"I": "Orl\u00e9ans", "II": "Orl\u00e8ans", "III": "Lyon"}).tolist()
    other = list(map(respell, town))
    expected = fit("t", {"t": town})
    assert_allclose(expected.predict({"t": convert(other)}), expected.predict({"t": town}))
    mixed = fit("t", {"t": convert(town[:200] + other[200:])})
    assert_allclose(mixed.log_likelihood_, expected.log_likelihood_)
    for formula in ("I(t == 'Orl\u00e9ans')", "C(t, reference='Orl\u00e9ans')"):
        assert_allclose(
            *(np.sort(fit(formula, {"t": own}).coef_) for own in (town, convert(other)))
        )
    y = Outcome(DATA.time, convert(other), censored="Orl\u00e9ans", causes=["Lyon", "Orl\u00e8ans"])
    assert_array_equal(y.status == 0, DATA.stage == "I")


def test_labels_that_only_look_alike_are_refused_and_fixed_width_bytes_stay_apart():
    for twin in ("\ufeffOrl\u00e9ans", "Orl\u00c3\u00a9ans", "Orl\u00e9ans\u00a0"):
        with pytest.raises(InputError, match="differ only in case, spaces, encoding or type"):
            AalenJohansen().fit(Y, ["Orl\u00e9ans", twin] * 200)
    labels = np.array(["M\u00e5r".encode("latin-1"), "M\u00f6r".encode("latin-1")] * 200)
    assert AalenJohansen().fit(Y, labels).groups_ == ("M\u00e5r", "M\u00f6r")


def test_a_declared_order_sets_the_reference_and_an_accidental_one_does_not():
    order = ["III", "I", "II"]
    declared = DATA.assign(stage=pd.Categorical(DATA.stage, order))
    enum = pl.from_pandas(DATA).cast({"stage": pl.Enum(order)})
    for X in (
        declared,
        pa.table(declared),
        pa.table(declared).to_batches()[0],
        enum,
        enum.to_arrow(),
    ):
        assert fit("stage", X).terms_ == ("stage[T.I]", "stage[T.II]")
    for column in (
        pa.array(DATA.stage).dictionary_encode(),
        pl.Series(DATA.stage, dtype=pl.Categorical),
    ):
        assert fit("stage", {"stage": column}).terms_ == ("stage[T.II]", "stage[T.III]")


def test_value_labels_name_the_causes():
    labels = {0.0: "Alive", 1.0: "Cancer", 2.0: "CVD"}
    for censored in (0, "Alive"):
        y = Outcome([1, 2, 3], [0, 1, 2], causes=labels, censored=censored)
        assert (y.causes, y.status.tolist()) == (("Cancer", "CVD"), [0, 1, 2])
    shifted = {0: "Cancer", 1: "CVD", 2: "Alive"}
    with pytest.raises(InputError, match="causes calls 2 'Alive', but censored is 0"):
        Outcome([1, 2, 3], [0, 1, 2], causes=shifted)
    assert Outcome([1, 2, 3], [0, 1, 2], causes=shifted, censored=2).status.tolist() == [1, 2, 0]


WRAPPERS = {
    "dask": lambda data: dd.from_pandas(data, npartitions=2),
    "narwhals": narwhals.from_native,
    "narwhals of polars": lambda data: narwhals.from_native(pl.from_pandas(data)),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_frames_of_other_libraries_are_matched_by_name(wrap):
    table = wrap(DATA)
    y = Outcome(table["time"], table["event"])
    model = CauseSpecificCox(cause=1).fit(wrap(DATA[["x", "stage", "w"]]), y, table["w"])
    expected = fit("x + stage", sample_weight="w")
    assert model.terms_ == expected.terms_
    assert_allclose(model.predict(wrap(DATA[["stage", "z", "x"]])), expected.predict(DATA))
    assert AalenJohansen().fit(wrap(DATA[["time", "event"]]), wrap(DATA[["sex"]])).groups_ == (
        "F",
        "M",
    )


def test_lazy_and_sparse_tables():
    for lazy in (pl.from_pandas(DATA).lazy(), narwhals.from_native(pl.from_pandas(DATA).lazy())):
        with pytest.raises(InputError, match="collect"):
            fit("x", lazy)
    dense = DATA[["x", "site"]].to_numpy()
    for kind in (sparse.csr_matrix, sparse.coo_array):
        assert_allclose(
            fit(None, kind(dense)).predict(kind(dense)), fit(None, dense).predict(dense)
        )


def test_indexes_are_checked_on_every_path():
    other = DATA[::-1]
    gappy = Outcome(DATA.time.mask(DATA.index == 0), DATA.event, missing="drop")
    bare = Outcome(DATA.time.to_numpy(), DATA.event.to_numpy())
    model = FineGray(cause=1, formula="x").fit(DATA, Y, strata=DATA.sex)
    start = pd.Series(pd.Timestamp("2000-01-01"), DATA.index)
    histories = cuminc.Histories(
        np.arange(400), 0 * DATA.time, DATA.time, [9] * 400, DATA.event, censored=0
    )
    for call in (
        lambda: metrics.auc(gappy, other.z / 5, 3, cause=1),
        lambda: metrics.auc(bare, other.z / 5, 3, cause=1, sample_weight=DATA.w),
        lambda: metrics.compare(bare, {"a": DATA.z / 5, "b": other.z / 5}, 3, cause=1),
        lambda: metrics.auc(Y, DATA.z / 5, 3, cause=1, censoring_covariates=other[["x"]]),
        lambda: model.predict_cif(DATA, 3, strata=other.sex),
        lambda: model.score(other, Y),
        lambda: fit("x", narwhals.from_native(other)),
        lambda: fit("x", strata=[DATA.sex, other.site]),
        lambda: FineGray(cause=1, formula="x").fit(DATA, Y, closing_time=other.time + 99),
        lambda: cuminc.AdjustedIncidence(cause=1).fit(DATA[["x"]], Y, other.sex),
        lambda: cuminc.pseudo_values(Y, 3, cause=1, group=other.sex),
        lambda: cuminc.MultiState().fit(histories, other.sex),
        lambda: Outcome.from_dates(start, "2010-01-01", other.event),
        lambda: Outcome.from_event_times({"a": DATA.time}, end=99, entry=0 * other.time),
        lambda: Y[other.sex == "F"],
        lambda: Y[(other.sex == "F").astype("boolean")],
    ):
        with pytest.raises(InputError, match="different pandas indexes.*another order"):
            said(call)


def test_the_error_shows_where_indexes_part():
    data = DATA.drop(index=10)
    with pytest.raises(InputError, match="row 10 is 10 in one and 11 in the other.*to_numpy"):
        CauseSpecificCox(formula="x").fit(data.reset_index(drop=True), outcome_of(data))


def test_objects_that_arrive_misaligned():
    def sent(value):
        buffers = []
        message = pickle.dumps(value, 5, buffer_callback=buffers.append)
        return pickle.loads(
            message, buffers=[memoryview(b"\0" + bytes(b.raw()))[1:] for b in buffers]
        )

    model = fit("x", sample_weight=DATA.w)
    again = CauseSpecificCox(cause=1, formula="x").fit(sent(DATA), sent(Y), sent(DATA.w.to_numpy()))
    assert_array_equal(again.coef_, model.coef_)
    curves = AalenJohansen().fit(Y)
    cox = CauseSpecificCox(formula="x").fit(DATA, Y)
    assert sent(curves).summary(3).equals(curves.summary(3))
    assert (
        sent(cox).predict_risk(DATA[:2], 3, cause=1).equals(cox.predict_risk(DATA[:2], 3, cause=1))
    )


LABELS = {
    "bytes": [b"a", b"\xe5"],
    "decimal": [Decimal("0.1"), Decimal("2.5")],
    "mixed": [Decimal("0.1"), "none"],
    "period": list(pd.period_range("2020-01", periods=2, freq="M")),
    "time": [datetime.time(8), datetime.time(20, 30)],
    "date": [datetime.date(2020, 1, 1), datetime.date(9999, 12, 31)],
    "zoned": list(pd.date_range("2020-01-01", periods=2, tz="Europe/Oslo")),
    "duration": list(pd.to_timedelta([1, 2], "D")),
    "interval": list(pd.interval_range(pd.Timestamp("2020-01-01"), periods=2)),
    "uuid": [uuid.UUID(int=1), uuid.UUID(int=2)],
    "long": [10**25, 10**25 + 1],
    "flag": [False, True],
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("convert", [list, pd.Categorical])
def test_any_label_fits_predicts_and_saves(labels, convert, tmp_path):
    X = {"c": convert([labels[at] for at in DATA.site % 2]), "s": convert(labels * 200)}
    model = CauseSpecificCox(formula="C(c)").fit(X, Y, strata="s")
    model.save(tmp_path / "model")
    risks = cuminc.load(tmp_path / "model").predict_cif(X, 3, cause=1)
    expected = CauseSpecificCox().fit({"c": DATA.site % 2}, Y, strata=[0, 1] * 200)
    assert_allclose(
        risks, expected.predict_cif({"c": DATA.site % 2}, 3, cause=1, strata=[0, 1] * 200)
    )


def test_a_single_precision_risk_reaches_its_threshold():
    risk = TENTHS / 10
    for measure in (
        lambda own: metrics.net_benefit(Y, own, 5, cause=1, thresholds=[0.6, 0.7]),
        lambda own: metrics.fairness(Y, own, 5, cause=1, group=DATA.sex, threshold=0.7),
    ):
        single, double = (said(measure, own)[0].estimate for own in (np.float32(risk), risk))
        assert_allclose(single, double, atol=1e-6)


def test_very_large_numbers_among_whole_ones_stay_numbers():
    for large in (1e30, 10**30):
        assert Outcome([1, 2, large], [1, 0, 0]).time.tolist() == [1, 2, 1e30]
    assert Outcome([1, 2], [1, 0], censored=np.array(0)).causes == (1,)
    with pytest.raises(InputError, match="causes must hold labels"):
        Outcome([1, 2], [1, 2], causes={1: "a", 2: np.array([1, 2])}, censored=9)


def test_a_model_saved_without_the_rule_for_cut_points_predicts_as_it_was_fitted(tmp_path):
    model = fit("I(d > 0.6)", {"d": DOSES["float32"]})
    assert model.predict({"d": np.float32([0.6])}) == 0
    model._model.design.state.clear()
    model.save(tmp_path / "model")
    assert cuminc.load(tmp_path / "model").predict({"d": np.float32([0.6])}) == model.coef_[0]


def test_arrow_dictionaries_of_nothing_or_with_a_null_among_their_values():
    halves = [
        pa.array(own).dictionary_encode("encode") for own in (["a", None] * 100, [None, "b"] * 100)
    ]
    with pytest.warns(DataWarning, match="Dropped 200"):
        assert AalenJohansen(missing="drop").fit(Y, pa.chunked_array(halves)).groups_ == ("a", "b")
    with pytest.raises(InputError, match="group must not be missing"):
        AalenJohansen().fit(Y, pa.chunked_array([pa.nulls(200).dictionary_encode()] * 2))
