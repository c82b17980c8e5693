import os
import signal
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from cuminc import (
    AalenJohansen,
    FineGray,
    InputError,
    PenalizedFineGray,
    PiecewiseHazards,
    from_dask,
    scan_parquet,
)
from cuminc._progress import Steps
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied")
COLUMNS = {"time": "time", "event": "event", "covariates": ["x1", "x2"]}
DESIGN = {"sample_weight": "weight", "cluster": "cluster", "strata": "group"}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop(columns="x2"), "part-1.parquet' has no column 'x2'"),
        (
            lambda d: d.astype({"x2": str}),
            "'x2' holds text in .*part-1.parquet but numbers in .*part-0",
        ),
        (
            lambda d: d.assign(x1=d.x1.where(d.index != 7)),
            "part-1.parquet: column 'x1' .*missing.*first row 7",
        ),
        (lambda d: d.assign(time=-d.time), "part-1.parquet: column 'time' .*must not be negative"),
    ],
)
def test_a_bad_file_is_named_with_its_column(spoil, message, write):
    with pytest.raises(InputError, match=message):
        FineGray(cause=1).fit(scan_parquet(write([DATA, spoil(DATA)]), **COLUMNS))


def test_corrupt_files(write):
    file = write([DATA, DATA]) / "part-1.parquet"
    content = file.read_bytes()
    column = pq.read_metadata(file).row_group(0).column(0)
    file.write_bytes(
        content[: column.data_page_offset] + b"\xff" * 40 + content[column.data_page_offset + 40 :]
    )
    with pytest.raises(InputError, match="part-1.parquet: column 'x1' cannot be read"):
        FineGray(cause=1).fit(scan_parquet(file.parent, **COLUMNS))
    file.write_bytes(content[:-100])
    with pytest.raises(InputError, match="part-1.parquet cannot be scanned"):
        scan_parquet(file.parent, **COLUMNS)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(x1=d.x1.to_numpy()[::-1]),
        lambda d: d[:0],
        lambda d: d.assign(time=d.time + 1),
    ],
)
def test_data_that_changes_between_passes(change):
    reads = []

    def part(number):
        reads.append(number)
        return change(DATA) if reads.count(1) > 1 and number == 1 else DATA

    cohort = from_dask(dd.from_map(part, [0, 1], meta=DATA[:0]), **COLUMNS)
    with pytest.raises(InputError, match="changed between two passes"):
        FineGray(cause=1).fit(cohort)


def test_too_many_distinct_times_are_refused_unless_rounded(write):
    data = pd.DataFrame({"time": np.arange(1, 60_001) / 1000, "event": np.arange(60_000) % 3})
    folder = write([data[:30_000], data[30_000:]])
    with pytest.raises(InputError, match="over 50,000 distinct times.*time_resolution="):
        AalenJohansen().fit(scan_parquet(folder, time="time", event="event"))
    assert (
        len(
            AalenJohansen()
            .fit(scan_parquet(folder, time="time", event="event", time_resolution=0.5))
            .survival()
        )
        == 120
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda cohort: FineGray(cause=1).fit(cohort, sample_weight=DATA.weight),
            "must name columns",
        ),
        (
            lambda cohort: FineGray(cause=1, formula="x1 + I(2 * x1)").fit(cohort),
            "linear combination of 'x1'",
        ),
        (
            lambda cohort: FineGray(cause=1).fit(cohort).predict_risk(DATA, 3),
            "fitted to a scanned cohort",
        ),
        (lambda cohort: PenalizedFineGray(cause=1).fit(cohort), "not supported here"),
        (lambda cohort: PiecewiseHazards().fit(cohort), "not supported here"),
        (lambda cohort: AalenJohansen().fit(cohort, cluster="cluster").bands(), "not supported"),
    ],
)
def test_what_is_not_supported_raises(call, message, write):
    with pytest.raises(InputError, match=message):
        call(scan_parquet(write([DATA]), **COLUMNS))


def test_failed_output_leaves_nothing_and_replaces_nothing(write, tmp_path):
    model = FineGray(cause=1).fit(DATA[["x1", "x2"]], outcome(DATA))
    cohort = scan_parquet(write([DATA, DATA.assign(x1=np.nan)]), **COLUMNS)
    with pytest.raises(InputError, match="part-1.parquet: column 'x1'"):
        cohort.predict_cif(model.set_params(n_jobs=1), 5, path=tmp_path / "risks")
    with pytest.raises(InputError, match="exists already"):
        cohort.predict_cif(model, 5, path=tmp_path / "cohort")
    assert [path.name for path in tmp_path.iterdir()] == ["cohort"]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_the_passes():
    def part(number):
        time.sleep(0.05)
        return DATA

    cohort = from_dask(dd.from_map(part, range(2000), meta=DATA[:0]), **COLUMNS)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            FineGray(cause=1).fit(cohort)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def read_part(number, folder):
    """The worker that reads part 3 for the second time is killed on the spot."""
    with open(folder / f"reads-{number}", "a+") as log:
        log.write(f"{os.getpid()}\n")
        log.seek(0)
        count = len(log.readlines())
    if (number, count) == (3, 2) and (folder / "armed").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return DATA[40 * number : 40 * (number + 1)]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_of_processes_gives_the_same_bits_even_if_a_worker_is_killed(
    write, parts, tmp_path
):
    model = FineGray(cause=1, formula="x1 + x2")
    expected = model.fit(DATA, outcome(DATA, True), **DESIGN).covariance_
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # The scheduler serves health checks even without a dashboard: keep them off the default port.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        Client(cluster),
    ):
        files = scan_parquet(write(parts), entry="entry", **COLUMNS)
        assert_allclose(model.fit(files, **DESIGN).covariance_, expected, rtol=1e-10)
        (tmp_path / "armed").touch()
        cohort = from_dask(
            dd.from_map(read_part, range(10), args=[tmp_path], meta=DATA[:0]),
            entry="entry",
            **COLUMNS,
        )
        survived = model.fit(cohort, **DESIGN).covariance_
        readers = (tmp_path / "reads-3").read_text().split()
        assert readers[1] not in [*readers[2:], str(os.getpid())]
        assert_array_equal(model.fit(cohort, **DESIGN).covariance_, survived)
    assert_allclose(survived, expected, rtol=1e-10)


def test_a_file_that_is_rewritten_after_the_scan(write):
    cohort = scan_parquet(write([DATA[:200]], row_group_size=100), **COLUMNS)
    write([DATA], row_group_size=100)
    with pytest.raises(InputError, match="part-0.parquet' changed after it was scanned"):
        FineGray(cause=1).fit(cohort)


def test_a_bad_event_code_is_found_in_its_file(write):
    cohort = scan_parquet(write([DATA, DATA.assign(event=DATA.event / 2)]), **COLUMNS)
    with pytest.raises(InputError, match="part-1.parquet: event codes must be whole"):
        FineGray(cause=1).fit(cohort)


def test_the_bar_moves_with_each_partition(write, monkeypatch):
    seen = []

    def record(loop, name, value):
        vars(loop)[name] = value
        seen.append(vars(loop).get("done"))

    monkeypatch.setattr(Steps, "__setattr__", record)
    AalenJohansen().fit(scan_parquet(write([DATA] * 3), **COLUMNS))
    assert set(seen) >= {1, 2, 3}
    assert seen[-1] == 3
