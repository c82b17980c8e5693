"""The engines refuse what would give a new estimator wrong numbers."""

import pytest

from cuminc import CumincError, scan_parquet
from cuminc._data.sample import RowOptions
from cuminc._hazards.specification import Specification
from cuminc._incidence.measures import Question, mixed
from cuminc._incidence.steps import Steps, Target
from cuminc._runtime import Runtime
from cuminc._sources.opening import open_source
from tests.support.datasets import load, outcome

DATA = load("tied")
RUNTIME = Runtime.of()
COX = {"hazard": "cause-specific", "cause": 1, "formula": "x1", "ties": "efron"}


@pytest.fixture
def scan(tmp_path):
    DATA.to_parquet(tmp_path / "rows.parquet")
    return scan_parquet(tmp_path / "rows.parquet", time="time", event="event")


def test_both_sources_take_the_same_roles(scan):
    for data in ({"X": DATA, "y": outcome(DATA)}, {"X": scan, "y": None}):
        source = open_source(RUNTIME, {}, RowOptions(), **data)
        assert source.grouped().n_rows == len(DATA)
        assert source.likelihood(Specification(**COX)).inputs.n_rows == len(DATA)
        with pytest.raises(CumincError, match="not 'offset'"):
            open_source(RUNTIME, {"offset": "offset"}, RowOptions(), **data).grouped()


def test_totals_give_no_robust_variance(scan):
    cohort = open_source(RUNTIME, {"cluster": "cluster"}, RowOptions(), y=scan).grouped().cohort
    with pytest.raises(CumincError, match="totals do not give"):
        Steps.fit(RUNTIME, cohort, "robust", Target.of_causes(cohort))


def test_a_measure_is_not_read_off_another_curve():
    cohort = open_source(RUNTIME, {}, RowOptions(), y=outcome(DATA)).grouped().cohort
    steps = Steps.fit(RUNTIME, cohort, "delta", [Target("cause", 2)])
    with pytest.raises(CumincError, match="each cause, in order"):
        mixed(RUNTIME, steps, Question(0, "risk", cohort.times[:1]), [{0: 1.0}])


def test_a_cox_model_cannot_have_fine_gray_s_weights():
    with pytest.raises(CumincError, match="censoring_ties"):
        Specification(**COX, censoring_ties="cmprsk")
