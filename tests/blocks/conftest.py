import pytest

from cuminc._blocks.partitions import Partitions
from tests.support.datasets import load


@pytest.fixture
def write(tmp_path):
    """Write frames as the files of a folder, which is returned."""

    def write(parts, **options):
        (folder := tmp_path / "cohort").mkdir(exist_ok=True)
        for at, part in enumerate(parts):
            part.to_parquet(folder / f"part-{at}.parquet", index=False, **options)
        return folder

    return write


@pytest.fixture
def parts():
    """An empty part, one without events, and ones that each lack some levels of group."""
    data = load("tied")
    quiet = (data.event == 0) & (data.index < 100)
    parts = [data[:0], data[quiet], *(part for _, part in data[~quiet].groupby("group"))]
    return [
        part.astype({"group": "category"}) if len(part) else part.astype({"group": "string"})
        for part in parts
    ]


@pytest.fixture
def passes(monkeypatch):
    """What each pass over the rows is for, as it is made."""
    made = []
    fold = Partitions.fold

    def counted(partitions, job, threads, description):
        made.append((description, job.columns))
        return fold(partitions, job, threads, description)

    monkeypatch.setattr(Partitions, "fold", counted)
    return made
