"""Parquet files and Dask frames as other programs make them."""

import os
import shutil
import subprocess
import sys
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import cuminc
from cuminc import AalenJohansen, CauseSpecificCox, DataWarning, FineGray, InputError
from tests.support.people import outcome_of, people
from tests.support.registries import said

DATA = people(600)
Y = outcome_of(DATA)
MODEL = CauseSpecificCox(formula="x").fit(DATA, Y)


def scan(source, **options):
    return cuminc.scan_parquet(source, time="time", event="event", **options)


def cox(formula, *data, **arguments):
    return CauseSpecificCox(cause=1, formula=formula, n_jobs=1).fit(*data, **arguments)


def assert_same(found, expected):
    assert (found.terms_, found.n_rows_) == (expected.terms_, expected.n_rows_)
    assert_allclose(found.coef_, expected.coef_, rtol=1e-8)
    assert_allclose(found.covariance_, expected.covariance_, rtol=1e-7, atol=1e-14)


def like_spark(data, folder, key):
    """Its markers and checksums, and what a task that was run twice left behind."""
    for value, part in data.groupby(key, dropna=False):
        name = "__HIVE_DEFAULT_PARTITION__" if pd.isna(value) else str(value).replace("/", "%2F")
        (own := folder / f"{key}={name}").mkdir(parents=True)
        table = pa.table(part.drop(columns=key).reset_index(drop=True)).replace_schema_metadata()
        pq.write_table(
            table,
            own / "part-00000-c000.snappy.parquet",
            flavor="spark",
            store_schema=False,
            write_page_checksum=True,
        )
        (own / ".part-00000-c000.snappy.parquet.crc").write_bytes(b"crc")
    (folder / "_SUCCESS").touch()
    shutil.copytree(own, folder / "_temporary" / "0" / own.name)


def with_duckdb(data, folder, key):
    with duckdb.connect() as database:
        database.register("people", pa.table(data))
        database.sql(f"COPY people TO '{folder}' (FORMAT parquet, PARTITION_BY ({key}))")


WRITERS = {
    "pandas": lambda data, folder, key: data.to_parquet(folder, partition_cols=[key]),
    "polars": lambda data, folder, key: pl.from_pandas(data).write_parquet(
        folder, partition_by=key
    ),
    "duckdb": with_duckdb,
    "spark": like_spark,
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_hive_folders_by_folder_pattern_and_list(write, tmp_path):
    names = {"I": "Z\u00fcrich Nord", "II": "a/b", "III": "Lyon"}
    data = DATA.assign(region=DATA.stage.map(names).mask(DATA.index < 30))
    (tmp_path / "year=2020").mkdir()
    write(data, folder := tmp_path / "year=2020" / "cohort", "region")
    options = {"cause": 1, "formula": ". - stage", "missing": "drop"}
    expected = said(CauseSpecificCox(**options).fit, data, Y)[0]
    for source in (
        folder,
        f"{folder}/**/*.parquet",
        f"{folder}/*",
        sorted(folder.glob("region=*")),
    ):
        with pytest.warns(DataWarning, match="Dropped 30 rows"):
            assert_same(CauseSpecificCox(**options).fit(scan(source)), expected)
    chosen = data[(data.region == "a/b") & (data.z > 2)]
    filtered = scan(folder, filter=[("region", "==", "a/b"), ("z", ">", 2), ("year", "==", 2020)])
    assert_same(cox("x", filtered), cox("x", chosen, outcome_of(chosen)))


@pytest.mark.parametrize("write", [WRITERS["pandas"], with_duckdb, like_spark])
def test_a_key_is_a_category_that_also_serves_as_a_number(write, tmp_path):
    write(DATA.assign(site=DATA.site.map({1: "01", 2: "07", 3: "25"})), tmp_path / "a", "site")
    memory = DATA.assign(site=DATA.site.map({1: 1, 2: 7, 3: 25}))
    assert_same(cox("site", scan(tmp_path / "a")), cox("C(site)", memory, Y))
    assert_same(cox("I(site)", scan(tmp_path / "a")), cox("I(site)", memory, Y))
    write(DATA, tmp_path / "b", "event")
    assert_same(cox("x", scan(tmp_path / "b")), cox("x", DATA, Y))


def test_a_file_s_own_column_wins_over_a_folder_s(tmp_path):
    (folder := tmp_path / "sex=both").mkdir()
    DATA.to_parquet(folder / "a.parquet")
    for source in (folder, folder / "a.parquet", tmp_path):
        assert AalenJohansen().fit(scan(source), group="sex").groups_ == ("F", "M")


def test_links_and_tables_with_a_log(tmp_path):
    (folder := tmp_path / "cohort").mkdir()
    DATA.to_parquet(tmp_path / "elsewhere.parquet")
    (folder / "a.parquet").symlink_to(tmp_path / "elsewhere.parquet")
    assert AalenJohansen().fit(scan(folder)).n_rows_ == 600
    for name, target, message in [
        ("latest.parquet", folder / "a.parquet", "twice"),
        ("loop", folder, "link to a folder above it"),
        ("broken.parquet", tmp_path / "nothing", "broken.parquet"),
    ]:
        (folder / name).symlink_to(target)
        with pytest.raises(InputError, match=message):
            scan(folder)
        (folder / name).unlink()
    os.link(tmp_path / "elsewhere.parquet", tmp_path / "hard.parquet")
    with pytest.raises(InputError, match="twice"):
        scan(f"{tmp_path}/*.parquet")
    (folder / "_delta_log").mkdir()
    (folder / "wave=1").mkdir()
    for source in (folder, folder / "wave=1", f"{folder}/*.parquet"):
        with pytest.raises(InputError, match="Delta Lake"):
            scan(source)
    assert AalenJohansen().fit(scan([folder / "a.parquet"])).n_rows_ == 600


STAGES = {
    "text": lambda stage: stage,
    "declared": lambda stage: pd.Categorical(stage, ["III", "unused", "I", "II"]),
    "ordered": lambda stage: pd.Categorical(stage, ["II", "III", "I"], ordered=True),
    "mostly numbers": lambda stage: stage.map({"I": "1", "II": "2", "III": "unknown"}),
    "two spellings": lambda stage: stage.replace("I", "\u00e9").mask(
        (stage == "I") & (stage.index > 300), "e\u0301"
    ),
    "period": lambda stage: pd.PeriodIndex.from_ordinals(600 + stage.str.len(), freq="M"),
    "bytes": lambda stage: stage.str.encode("ascii"),
}
DOSES = {
    "double": lambda dose: dose / 10,
    "single": lambda dose: np.float32(dose / 10),
    "decimal": lambda dose: [Decimal(int(own)) / 10 for own in dose],
}
EVENTS = {
    "codes": (lambda event: event, {}),
    "blank numbers": (lambda event: event.mask(event == 0), {"censored": np.nan}),
    "blank text": (
        lambda event: event.map({0: "", 1: "a", 2: "b"}),
        {"censored": np.nan, "causes": {"a": 1, "b": 2}},
    ),
    "value labels": (
        lambda event: event + 4,
        {"censored": "Alive", "causes": {4: "Alive", 5: 1, 6: 2}},
    ),
}


@settings(max_examples=14)
@given(
    stage=st.sampled_from(list(STAGES)),
    dose=st.sampled_from(list(DOSES)),
    event=st.sampled_from(list(EVENTS)),
    entry=st.sampled_from([0, 0.5]),
    order=st.sampled_from(["x", "stage", "event"]),
    cuts=st.lists(st.integers(1, 599), max_size=2, unique=True),
    index=st.booleans(),
    block_rows=st.sampled_from([150, 1000]),
)
def test_a_scanned_cohort_equals_the_same_files_in_memory(
    tmp_path_factory, stage, dose, event, entry, order, cuts, index, block_rows
):
    data = DATA.sort_values(order, ignore_index=True).drop(columns=["z", "w"])
    recode, options = EVENTS[event]
    data = data.assign(
        stage=STAGES[stage](data.stage),
        site=DOSES[dose](data.site + 4),
        entry=np.minimum(entry, data.time / 2) * (data.index % 2),
        event=recode(data.event),
    )
    data = data.set_axis(pd.Index(data.index**2, name="patient")) if index else data
    folder = tmp_path_factory.mktemp("cohort")
    for at, rows in enumerate(np.split(np.arange(600), sorted(cuts))):
        data.iloc[rows].to_parquet(folder / f"{at}.parquet", row_group_size=200)
    memory = pd.read_parquet(folder)
    y = outcome_of(memory, entry=memory.entry, **options)
    scanned = scan(folder, entry="entry", block_rows=block_rows, **options)
    formula = ". - site + I(site > 0.6) + x:sex"
    assert_same(cox(formula, scanned, strata="sex"), cox(formula, memory, y, strata="sex"))
    for analysis in (lambda *rows: AalenJohansen().fit(*rows).summary([1, 3]), cuminc.gray_test):
        assert_frame_equal(
            said(analysis, scanned, "stage")[0], said(analysis, y, memory.stage)[0], rtol=1e-8
        )


def test_an_enum_of_polars_keeps_its_order(tmp_path):
    frame = (
        pl.from_pandas(DATA)
        .cast({"stage": pl.Enum(["III", "I", "II"])})
        .sort("stage", descending=True)
    )
    frame.write_parquet(tmp_path / "a.parquet", row_group_size=100)
    assert_same(
        cox("stage", scan(tmp_path, block_rows=100)), cox("stage", frame, outcome_of(frame))
    )


def test_blanks_in_files_get_the_warnings_that_they_get_in_memory(tmp_path):
    data = DATA.assign(
        stage=DATA.stage.mask(DATA.index > 560, ""), event=DATA.event.mask(DATA.event == 0)
    )
    data.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="censored=np.nan"):
        AalenJohansen().fit(scan(tmp_path))
    with pytest.warns(DataWarning, match="censored=np.nan"):
        AalenJohansen(missing="drop").fit(scan(tmp_path, censored=None))
    with pytest.warns(DataWarning, match="'stage' of the data has empty text"):
        cox("stage", scan(tmp_path, censored=np.nan))
    with pytest.warns(DataWarning, match="Dropped 39 rows"):
        AalenJohansen(missing="drop").fit(scan(tmp_path, censored=np.nan), "stage")


def test_damage_and_change_are_noticed(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(
        pa.table(DATA), path, compression=None, use_dictionary=False, write_page_checksum=True
    )
    lazy = scan(path).predict_cif(MODEL, [3], cause=1)
    content = bytearray(path.read_bytes())
    content[content.find(DATA.x.to_numpy()[5:7].tobytes()) + 6] ^= 0x20
    path.write_bytes(content)
    with pytest.raises(InputError, match="changed after it was scanned"):
        lazy.compute()
    with pytest.raises(InputError, match="column 'x' cannot be read.*(?i:crc)"):
        cox("x", scan(path))


def test_sources_and_filters_that_cannot_be_used(tmp_path):
    DATA.to_parquet(path := tmp_path / "a.parquet")
    DATA.to_csv(tmp_path / "a.csv")
    pq.ParquetWriter(tmp_path / "empty.parquet", pa.table(DATA).schema).close()
    for call, message in [
        (lambda: scan(path, filter=[("x", "=>", 1)]), "filter must be"),
        (lambda: scan(path, filter=["x", ">", 1]), "filter must be"),
        (lambda: scan(path, filter=[("age", ">", 1)]), "cannot be filtered"),
        (lambda: scan(path, filter=[("sex", ">", 1)]), "cannot be filtered"),
        (lambda: scan(ds.dataset(path).filter(ds.field("x") > 0)), "passed as filter="),
        (lambda: scan(ds.dataset(tmp_path / "a.csv", format="csv")), "another format"),
        (lambda: scan(tmp_path), "a.csv"),
        (lambda: scan(tmp_path / "empty.parquet").predict_cif(MODEL, 3, cause=1), "no rows"),
        (
            lambda: scan(tmp_path / "empty.parquet").predict_cif(
                MODEL, 3, cause=1, path=tmp_path / "r"
            ),
            "no rows",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_memory_follows_block_rows_in_one_large_row_group(tmp_path):
    random = np.random.default_rng(0)
    columns = {f"v{at}": random.normal(size=800_000) for at in range(6)}
    table = pa.table(
        columns | {"time": random.integers(1, 50, 800_000), "event": np.arange(800_000) % 2}
    )
    pq.write_table(table, tmp_path / "a.parquet", use_dictionary=False)
    program = (
        "import sys, pyarrow, cuminc\n"
        "rows = cuminc.scan_parquet(sys.argv[1], time='time', event='event', block_rows=10_000)\n"
        "cuminc.CauseSpecificCox(formula='.', max_iter=1, n_jobs=1).fit(rows)\n"
        "print(pyarrow.default_memory_pool().max_memory())"
    )
    run = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, check=True)
    assert int(run.stdout) < table.nbytes / 3


def merged(folder):
    data = DATA.assign(id=DATA.index)
    return dd.from_pandas(data.drop(columns="x"), 5).merge(
        dd.from_pandas(data[["id", "x"]], 4), on="id"
    )


def read_back(folder):
    dd.from_pandas(DATA, 8).to_parquet(folder)
    return dd.read_parquet(folder)


def from_array(folder):
    names = ["time", "event", "x", "w"]
    return dd.from_dask_array(da.from_array(np.ascontiguousarray(DATA[names]), (300, 4)), names)


FRAMES = {
    "read_parquet": read_back,
    "filtered": lambda folder: read_back(folder).query("z > 0").assign(more=1),
    "categorized": lambda folder: dd.from_pandas(DATA, 3).categorize(["stage"]),
    "merged": merged,
    "shuffled": lambda folder: dd.from_pandas(DATA, 3).shuffle("site"),
    "indexed": lambda folder: dd.from_pandas(DATA, 3).set_index("z"),
    "array": from_array,
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_dask_frames_however_they_were_made(make, tmp_path):
    scanned = cuminc.from_dask(make(tmp_path), time="time", event="event")
    model = CauseSpecificCox(cause=1, formula="x", n_jobs=2).fit(scanned, sample_weight="w")
    assert_same(model, cox("x", DATA, Y, sample_weight="w"))
    risks = scanned.predict_cif(MODEL, 3, cause=1, keep="x").compute().sort_values("x")
    assert_allclose(risks.risk_3, MODEL.predict_cif(DATA.sort_values("x"), 3, cause=1)[:, 0])


def test_rows_that_come_in_another_order_each_time_call_for_persist():
    frame = dd.from_pandas(DATA, 2).map_partitions(lambda part: part.sample(frac=1))
    with pytest.raises(InputError, match="changed between two passes.*persist"):
        cox("x", cuminc.from_dask(frame, time="time", event="event"))
    assert_same(
        cox("x", cuminc.from_dask(frame.persist(), time="time", event="event")), cox("x", DATA, Y)
    )


def test_written_risks_open_in_pandas_with_what_was_kept(tmp_path):
    data = DATA.assign(
        town=pd.Categorical(np.where(DATA.index < 300, "a", "t" + DATA.index.astype(str))),
        dose=DOSES["decimal"](DATA.site),
        id=pd.array([None, *range(10**17, 10**17 + 599)], dtype="Int64"),
    )
    for at, part in enumerate([data[:300], data[300:]]):
        own = part.assign(town=part.town.cat.remove_unused_categories())
        pq.write_to_dataset(pa.table(own.assign(wave=at)), tmp_path / "in", partition_cols=["wave"])
    keep = ["town", "dose", "id"]
    scan(tmp_path / "in").predict_cif(
        MODEL, 3, cause=1, keep=[*keep, "wave"], path=tmp_path / "out"
    )
    lazy = scan(tmp_path / "in").predict_cif(MODEL, 3, cause=1, keep=[*keep, "wave"])
    for found in (pd.read_parquet(tmp_path / "out"), lazy.compute()):
        assert found.wave.tolist() == [0] * 300 + [1] * 300
        for name in keep:
            assert found[name].tolist() == data[name].tolist()


def test_a_write_that_fails_among_threads_leaves_nothing(tmp_path):
    model = FineGray(cause=1, formula="x", n_jobs=2).fit(DATA, Y)
    frame = dd.from_pandas(DATA.assign(x=DATA.x.mask(DATA.index == 140)), 10)
    scanned = cuminc.from_dask(frame, time="time", event="event", block_rows=4)
    for _ in range(4):
        with pytest.raises(InputError, match="'x' of X must not be missing"):
            scanned.predict_cif(model, [3], keep="sex", path=tmp_path / "risks")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("dose", DOSES.values(), ids=DOSES)
def test_a_filter_cuts_where_it_is_written(dose, tmp_path):
    DATA.assign(dose=dose(DATA.site + 5)).to_parquet(tmp_path / "a.parquet")
    for condition, rows in [
        ((">", 0.6), DATA.site > 1),
        (("==", 0.7), DATA.site == 2),
        (("in", [0.6, 0.7]), DATA.site < 3),
    ]:
        assert (
            AalenJohansen().fit(scan(tmp_path, filter=[("dose", *condition)])).n_rows_ == rows.sum()
        )


def test_keys_that_are_text_and_periods(tmp_path):
    month = pd.PeriodIndex.from_ordinals(600 + DATA.site, freq="M")
    data = DATA.assign(month=month, dose=DATA.site.map({1: "2.5", 2: "10.0", 3: "0.5"}))
    data.to_parquet(tmp_path, partition_cols=["dose"])
    with pytest.raises(InputError, match="alphabetical order"):
        scan(tmp_path, filter=[("dose", ">", "2")])
    assert_same(cox("month", scan(tmp_path)), cox("month", data, Y))
    assert AalenJohansen().fit(Y, pa.table(data)["month"]).groups_ == tuple(
        month.unique().sort_values()
    )


@pytest.mark.parametrize("n_partitions", [1, 3])
def test_lazy_risks_keep_a_dask_frame_s_index(n_partitions):
    frame = dd.from_pandas(DATA.rename_axis("id"), n_partitions)
    for own in (frame[frame.z > 3], frame.sort_values("x")):
        scanned = cuminc.from_dask(own, time="time", event="event", block_rows=50)
        risks = scanned.predict_cif(MODEL, 3, cause=1, keep="id")
        found = own.assign(risk=risks.risk_3).compute()
        assert_allclose(found.risk, MODEL.predict_cif(found, 3, cause=1)[:, 0])
        assert (risks.compute().id == risks.compute().index).all()
    assert cox(". - stage - sex", scanned).terms_ == ("x", "z", "w", "site")
