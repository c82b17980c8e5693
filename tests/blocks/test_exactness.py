"""A scanned cohort gives the numbers of the same rows in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cuminc
from cuminc import (
    AalenJohansen,
    CauseSpecificCox,
    DataWarning,
    FineGray,
    from_dask,
    gray_test,
    log_rank_test,
    scan_parquet,
)
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied")
COLUMNS = {"time": "time", "event": "event"}
EVERYTHING = {
    "sample_weight": "weight",
    "strata": "stratum",
    "cluster": "cluster",
    "offset": "offset",
}


def assert_same_model(scanned, expected, rows=DATA):
    for name in ("coef_", "covariance_", "log_likelihood_", "n_events_", "n_rows_"):
        assert_allclose(getattr(scanned, name), getattr(expected, name), rtol=1e-10)
    assert scanned.terms_ == expected.terms_
    assert_allclose(
        *(model.predict_cif(rows, [3, 8], cause=1) for model in (scanned, expected)), rtol=1e-10
    )


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (FineGray(cause=1), {}),
        (
            FineGray(cause=1, ties="efron", censoring_ties="survival"),
            EVERYTHING | {"censoring_group": ["group", "x2"]},
        ),
        (
            FineGray(cause=1, start_time=2, formula="x1 * C(stratum) + log(x3)"),
            {"sample_weight": "weight"},
        ),
        (CauseSpecificCox(), {}),
        (CauseSpecificCox(), EVERYTHING),
        (
            CauseSpecificCox(weight_type="frequency", variance="robust"),
            {"sample_weight": "stratum"},
        ),
    ],
    ids=lambda value: " ".join(repr(value).split()),
)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_regression(model, design, entry, write, parts):
    cohort = scan_parquet(
        write(parts), covariates=["x1", "group"], entry=entry, block_rows=64, **COLUMNS
    )
    scanned = type(model)(**model.get_params()).fit(cohort, **design)
    expected = type(model)(**model.get_params() | {"formula": model.formula or "x1 + group"})
    assert_same_model(scanned, expected.fit(DATA, outcome(DATA, entry is not None), **design))


@pytest.mark.parametrize("count", [1, 7, 40])
def test_any_partitioning_of_a_dask_frame_and_a_saved_result(count, tmp_path):
    data = load("untied").sort_values("time")
    frame = dd.from_pandas(data.reset_index(drop=True), npartitions=count)
    cohort = from_dask(frame, entry="entry", at_risk_on_entry=True, **COLUMNS)
    model = FineGray(cause=1, formula="x1 + group")
    model.fit(cohort, censoring_group="x2", **EVERYTHING).save(tmp_path / "m")
    model.fit(data, outcome(data, True, at_risk_on_entry=True), censoring_group="x2", **EVERYTHING)
    assert_same_model(cuminc.load(tmp_path / "m"), model)


def test_a_stretch_with_nobody_at_risk(write):
    data = DATA.assign(time=DATA.time + 20 * DATA.x2, entry=DATA.entry + 20 * DATA.x2)
    cohort = scan_parquet(write([data[:150], data[150:]]), entry="entry", **COLUMNS)
    with pytest.warns(DataWarning, match="nobody at risk from 12 to 20"):
        scanned = FineGray(cause=1, formula="x1").fit(cohort, sample_weight="weight")
    with pytest.warns(DataWarning, match="nobody at risk from 12 to 20"):
        assert_same_model(
            scanned, FineGray(cause=1, formula="x1").fit(data, outcome(data, True), "weight")
        )


@pytest.mark.parametrize(
    "design",
    [{}, {"sample_weight": "weight"}, {"sample_weight": "weight", "cluster": "cluster"}],
    ids=str,
)
@pytest.mark.parametrize("entry", [None, "entry"])
def test_curves_and_tests(design, entry, write, parts):
    cohort = scan_parquet(write(parts), entry=entry, block_rows=64, **COLUMNS)
    y = outcome(DATA, entry is not None)
    values = {name: DATA[column] for name, column in design.items()}
    fits = [
        AalenJohansen().fit(cohort, "group", **design),
        AalenJohansen().fit(y, DATA.group, **values),
    ]
    for method in ("summary", "survival", "net_risk", "risk_table", "compare", "time_lost"):
        assert_frame_equal(*(getattr(fit, method)([8, 3]) for fit in fits), rtol=1e-10)
    assert_frame_equal(*(fit.hazards() for fit in fits), rtol=1e-10)
    assert len(fits[0].plot(cause=1).lines) == 3
    for test in (gray_test, log_rank_test):
        assert_frame_equal(
            test(cohort, "group", strata="x2", **design),
            test(y, DATA.group, strata=DATA.x2, **values),
            rtol=1e-10,
        )


def test_globs_hive_folders_filters_and_row_groups(tmp_path):
    DATA.to_parquet(tmp_path / "hive", partition_cols=["group"], row_group_size=20)
    rows = DATA[(DATA.x3 > 30) & (DATA.group != "b")]
    expected = FineGray(cause=1, formula="x1 + group").fit(rows, outcome(rows))
    for chosen in (
        [("x3", ">", 30), ("group", "!=", "b")],
        (ds.field("x3") > 30) & (ds.field("group") != "b"),
    ):
        cohort = scan_parquet(
            tmp_path / "hive", covariates=["x1", "group"], filter=chosen, block_rows=10, **COLUMNS
        )
        assert_same_model(FineGray(cause=1).fit(cohort), expected, rows)
    assert (
        AalenJohansen().fit(scan_parquet(str(tmp_path / "hive/*/*.parquet"), **COLUMNS)).n_rows_
        == 400
    )


def test_rounding_and_dropping_happen_only_when_asked(write):
    data = load("untied")
    data.loc[0, "x1"] = np.nan
    cohort = scan_parquet(write([data]), entry="entry", time_resolution=1, **COLUMNS)
    with pytest.warns(DataWarning, match="Dropped 1 rows"):
        model = FineGray(cause=1, formula="x1", missing="drop").fit(cohort)
    assert_same_model(model, FineGray(cause=1, formula="x1").fit(DATA[1:], outcome(DATA[1:], True)))


def test_predictions_stream_to_parquet_or_a_dask_frame(write, parts, tmp_path):
    cohort = scan_parquet(write(parts), covariates=["x1", "group"], block_rows=64, **COLUMNS)
    model = CauseSpecificCox().fit(cohort, strata="stratum")
    rows = pd.concat(parts[1:]).astype({"group": str})
    cohort.predict_cif(model, [3, 7.5], cause=2, keep="cluster", path=tmp_path / "risks")
    for table in (
        pd.read_parquet(tmp_path / "risks"),
        cohort.predict_cif(model, [3, 7.5], cause=2, keep="cluster").compute(),
    ):
        assert table.cluster.tolist() == rows.cluster.tolist()
        assert_allclose(
            table[["risk_3", "risk_7.5"]], model.predict_cif(rows, [3, 7.5], cause=2), atol=1e-12
        )


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("resolution", [None, 0.1])
def test_times_that_round_off_moves_past_a_landmark_or_a_multiple(write, kind, resolution):
    data = load("tied").assign(time=lambda d: (np.ceil(d.time) * 0.1).astype(kind))
    model = FineGray(cause=1, formula="x1", start_time=0.3)
    expected = model.fit(data, outcome(data)).covariance_
    folder = write([data[:200], data[200:]])
    cohort = scan_parquet(folder, time="time", event="event", time_resolution=resolution)
    assert_allclose(model.fit(cohort).covariance_, expected, rtol=1e-10)


def test_files_may_declare_part_of_an_order_or_hold_no_value(write):
    data = load("tied")
    model = FineGray(cause=1, formula="group", missing="drop")
    rare = data.group == "a"
    order = pd.CategoricalDtype(["c", "b", "a"], ordered=True)
    parts = [
        data[~rare].astype({"group": pd.CategoricalDtype(["c", "b"], True)}),
        data[rare].astype({"group": order}),
    ]
    cohort = scan_parquet(write([*parts, data[:5].assign(group=None)]), time="time", event="event")
    with pytest.warns(cuminc.DataWarning, match="Dropped 5"):
        found = model.fit(cohort).summary()
    expected = model.fit(data.astype({"group": order}), outcome(data)).summary()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("event_type", [int, str, "category"])
@pytest.mark.parametrize(
    "options", [{"start_time": 3}, {"missing": "drop"}, {}], ids=["landmark", "gaps", "weights"]
)
def test_a_cause_that_no_row_in_use_has_is_still_a_cause(options, event_type, write):
    data = DATA[(DATA.event != 2) | (DATA.time <= 3)].sort_values("event")
    lost = data.event == 2
    data = data.assign(
        event=data.event.astype(event_type),
        weight=np.where(lost & (not options), 0, 1),
        x1=data.x1.mask(lost & ("missing" in options)),
    )
    censored = "0" if event_type is str else 0
    cohort = scan_parquet(write([data[:-5], data[-5:]]), **COLUMNS, censored=censored)
    y = cuminc.Outcome(data.time, data.event, censored=censored)
    for rows in [(cohort,), (data, y)]:
        with pytest.raises(cuminc.InputError, match="Cause '?2'? has no events among the rows"):
            CauseSpecificCox(formula="x1", **options).fit(*rows, sample_weight="weight")


def test_a_boolean_category_has_the_names_of_memory_if_its_levels_are_listed(write):
    data = DATA.assign(high=DATA.x1 > 0)
    cohort = scan_parquet(write([data]), **COLUMNS)
    in_memory = FineGray(cause=1, formula="C(high)").fit(data, outcome(data))
    listed = FineGray(cause=1, formula="C(high, levels=[False, True])").fit(cohort)
    assert_same_model(listed, in_memory, data)
    # Programs address this term by its released name.
    assert FineGray(cause=1, formula="C(high)").fit(cohort).terms_ == ("high[T.1]",)
