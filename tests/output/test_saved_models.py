import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuminc
from cuminc import CauseSpecificCox, FineGray, InputError
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied").assign(
    band=lambda d: pd.cut(d.x3, [0, 50, 99]), day=lambda d: pd.to_datetime(d.x2, unit="D")
)
Y = outcome(DATA, entry=True, causes={1: "relapse", 2: 2.5, 3: ("other", 1)})
FORMAT_1 = Path(__file__).with_name("format_1.cuminc")
FORMAT_2 = Path(__file__).with_name("format_2.cuminc")
MODELS = {
    "splines": (
        FineGray(
            cause="relapse",
            formula="bs(x3, df=4) + cr(x1, df=3) + C(group, reference='b') * scale(offset)",
        ),
        {"strata": ["stratum", "x2"], "sample_weight": "weight"},
    ),
    "time-varying": (
        CauseSpecificCox(
            formula="poly(x1, 2) + band + I(group == 'a') + x3",
            time_varying={"x3": lambda t: t, "band": [4]},
            product_limit=True,
        ),
        {"strata": "day", "offset": "offset"},
    ),
}


@pytest.fixture
def path(tmp_path):
    model, design = MODELS["splines"]
    model.fit(DATA, Y, **design).save(tmp_path / "model.cuminc")
    return tmp_path / "model.cuminc"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["model.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_predicts_and_summarises_the_same(name, tmp_path):
    model, design = MODELS[name]
    model.fit(DATA, Y, **design).save(tmp_path / "m")
    loaded = cuminc.load(tmp_path / "m")
    assert type(loaded) is type(model)
    assert_array_equal(*(m.predict_cif(DATA, [3, 8], cause="relapse") for m in (loaded, model)))
    for method in ("summary", "baseline", "test_terms"):
        assert getattr(loaded, method)().equals(getattr(model, method)())
    with pytest.raises(InputError, match="predict_risk, unlike predict_cif, needs the rows"):
        loaded.predict_risk(DATA, 3)
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "m").read_bytes()


def test_a_format_1_file_opens():
    """The file holds the model "splines"; it must never be written again."""
    model, design = MODELS["splines"]
    loaded = cuminc.load(FORMAT_1)
    model = model.fit(DATA, Y, **design)
    assert_allclose(loaded.predict_cif(DATA, [3, 8]), model.predict_cif(DATA, [3, 8]), rtol=1e-7)
    assert_allclose(loaded.covariance_, model.covariance_, rtol=1e-6)


def corrected_model():
    model = FineGray(cause=1, formula="x1 + group", censoring_formula="x1", small_sample=True)
    return model.fit(DATA, outcome(DATA), cluster=DATA.cluster % 12, strata="x2")


def test_a_format_2_file_opens():
    """The file holds ``corrected_model``; it must never be written again."""
    loaded = cuminc.load(FORMAT_2)
    model = corrected_model()
    assert (loaded.censoring_formula, loaded.small_sample) == ("x1", True)
    assert_allclose(loaded.predict_cif(DATA, [3, 8]), model.predict_cif(DATA, [3, 8]), rtol=1e-7)
    columns = ["std_error", "df", "p_value"]
    assert_allclose(loaded.summary()[columns], model.summary()[columns], rtol=1e-6)


def test_the_file_does_not_grow_with_the_rows(tmp_path):
    sizes = []
    for rows in (DATA, pd.concat([DATA] * 100, ignore_index=True)):
        FineGray(cause=1, formula="x1 + group").fit(rows, outcome(rows), cluster=rows.index).save(
            tmp_path / "m"
        )
        sizes.append((tmp_path / "m").stat().st_size)
    assert sizes[1] < sizes[0] + 50


@pytest.mark.parametrize(
    "expression",
    [
        "open('{}', 'w')",
        "__import__('os').mkdir('{}')",
        "np.save('{}', x3)",
        "x3.tofile('{}')",
        "bs(x3, open('{}', 'w'))",
    ],
)
def test_loading_runs_no_code(path, expression):
    trace = path.with_name("trace.npy")

    def plant(document):
        document["model"]["design"]["terms"][0][0]["expression"] = expression.format(
            trace.as_posix()
        )

    rewrite(path, plant)
    with pytest.raises(InputError, match="damaged.*formula"):
        cuminc.load(path)
    assert not trace.exists()


def test_truncated_foreign_and_newer_files(path):
    content = path.read_bytes()
    rewrite(path, lambda document: document.update(cuminc_format=3, model={"$": "new"}))
    with pytest.raises(InputError, match="has format 3.*Upgrade"):
        cuminc.load(path)
    for damaged in (
        b"",
        content[:-30],
        content[: len(content) // 2],
        content.replace(b"relapse", b"relapsE"),
    ):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="truncated, damaged or not a cuminc model"):
            cuminc.load(path)
    with pytest.raises(FileNotFoundError):
        cuminc.load(path.with_name("absent"))


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        FineGray(cause=1).fit(DATA[["x1"]], outcome(DATA)).save(path)
    with pytest.raises(InputError, match="cannot be saved"):
        FineGray(cause=1).fit(
            DATA[["x1"]], outcome(DATA), strata=np.where(DATA.x2, frozenset("a"), frozenset("b"))
        ).save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


PLAIN = FineGray(cause="relapse", formula="x1")


@pytest.mark.skipif(os.name != "posix", reason="needs permissions and pipes")
def test_a_save_keeps_permissions_and_links_and_replaces_only_files(tmp_path):
    model = PLAIN.fit(DATA, Y)
    model.save(path := tmp_path / ("\u6a21" * 80))
    (link := tmp_path / "link").symlink_to(path)
    for mode in (0o600, 0o664):
        path.chmod(mode)
        model.save(link)
        assert (path.stat().st_mode & 0o777, link.is_symlink()) == (mode, True)
    os.mkfifo(pipe := tmp_path / "pipe")
    for other in (pipe, tmp_path):
        with pytest.raises(InputError, match="folder, pipe or device"):
            model.save(other)
    assert pipe.is_fifo()
    assert len(os.listdir(tmp_path)) == 3


def test_a_subclass_is_saved_as_the_class_that_it_extends(tmp_path):
    class Noted(FineGray):
        def __init__(self, *, cause=None, note=""):
            super().__init__(cause=cause, ties="efron")
            self.note = note

    model = Noted(cause="relapse", note="first try").fit(DATA[["x1"]], Y)
    model.save(tmp_path / "model")
    loaded = cuminc.load(tmp_path / "model")
    assert (type(loaded), loaded.ties) == (FineGray, "efron")
    assert_array_equal(loaded.predict_cif(DATA, 5), model.predict_cif(DATA, 5))
