import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cuminc
from cuminc import BoostedHazards, InputError, Outcome
from tests.output.test_saved_models import rewrite
from tests.support import curved

X, TIME, EVENT = curved.cohort(1500, missing=0.1)
Y = Outcome(TIME, EVENT)
X["clinic"] = np.where(X.index % 2, "north", "south")
NAMED = Outcome(TIME, EVENT, causes={1: "relapse", 2: "death"})
FORMAT_2 = Path(__file__).parents[1] / "output" / "format_2_boosted.cuminc"


@pytest.fixture(scope="module")
def model():
    return BoostedHazards(n_models=2, monotone={"straight": {"death": 1}}).fit(
        X, NAMED, strata="clinic"
    )


@pytest.fixture
def path(model, tmp_path):
    model.save(tmp_path / "model.cuminc")
    return tmp_path / "model.cuminc"


def test_a_loaded_model_answers_the_same_without_lightgbm(model, path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    loaded = cuminc.load(path)
    loaded.save(path)
    for other in (loaded, cuminc.load(path), pickle.loads(pickle.dumps(model))):
        assert other.get_params() == model.get_params()
        assert_array_equal(*(own.predict_cif(X, [1, 6], cause="death") for own in (other, model)))
        assert other.explain(X, cause="relapse", time=1).equals(
            model.explain(X, cause="relapse", time=1)
        )
        assert other.importance().equals(model.importance())
        assert (repr(other), other.methods()) == (repr(model), model.methods())


def test_the_subdistribution_hazard_of_an_array_without_early_stopping(tmp_path):
    array = X[["curved", "straight"]].to_numpy()
    model = BoostedHazards(hazard="subdistribution", cause=2, cv=None, max_trees=3).fit(array, Y)
    model.save(tmp_path / "model")
    assert_array_equal(
        cuminc.load(tmp_path / "model").predict_cif(array, 4), model.predict_cif(array, 4)
    )


def test_the_file_holds_no_row(path):
    content = path.read_bytes()
    assert not any(value.tobytes() in content for value in X.noise.to_numpy())


@pytest.mark.parametrize(
    "change",
    [
        lambda own: own["causes"].pop(),
        lambda own: own["variables"].pop(),
        lambda own: own["variables"][3]["levels"].pop(),
        lambda own: own["variables"][3].update(typical=6),
        lambda own: own["causes"][0]["starts"][0].update(knots=[2, 1], values=[0, 0]),
        lambda own: own["causes"][0]["trees"].update(
            left=own["causes"][1]["trees"].pop("left"),
        ),
        lambda own: own["causes"].reverse(),
        lambda own: own["causes"][0]["stages"][0].update(score=7),
    ],
)
def test_a_damaged_file_gets_an_error(path, change):
    rewrite(path, lambda document: change(document["boosting"]))
    with pytest.raises(InputError, match="truncated, damaged or not a cuminc model"):
        cuminc.load(path)


def test_a_truncated_file_gets_an_error(path):
    path.write_bytes(path.read_bytes()[:-999])
    with pytest.raises(InputError, match="truncated"):
        cuminc.load(path)


def test_the_file_of_format_2_gives_the_numbers_that_it_did():
    """It was written once, from the ``model`` above."""
    model = cuminc.load(FORMAT_2)
    rows = {
        "curved": [np.nan, 1.5],
        "straight": [0.0, 1.0],
        "wears": [1, 0],
        "site": ["b", "c"],
        "noise": [0.0, 0.0],
        "clinic": ["north", "south"],
    }
    expected = [[0.4736002428, 0.7935285102], [0.1493777763, 0.3369435598]]
    assert_allclose(model.predict_cif(rows, [1, 6], cause="relapse"), expected, rtol=1e-7)
    assert model.importance().variable[0] == "curved"
