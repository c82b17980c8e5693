from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from numpy.testing import assert_array_equal

from cuminc import FineGray, simulate
from tests.support.datasets import ROUGH_DATA
from tests.trust.analyses import ANALYSES, Setting, cohort

pytestmark = ROUGH_DATA


def analyse(name):
    return ANALYSES[name](cohort(0, rows=9000), Setting(options={"n_jobs": 2}))


@pytest.fixture(scope="module")
def alone():
    return [analyse(name) for name in ANALYSES]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_fits_at_once_give_the_same_bits(backend, alone):
    found = joblib.Parallel(3, backend=backend)(map(joblib.delayed(analyse), ANALYSES))
    for own, expected in zip(found, alone, strict=True):
        assert_array_equal(own, expected)


def test_threads_may_share_an_outcome_and_a_model():
    data = simulate.registry(20_000, days=False)
    model = FineGray(cause=1).fit(data.X, data.y[:])

    def work(_):
        risks = model.predict_risk(data.X[:2], 5).std_error
        return [*FineGray(cause=1).fit(data.X, data.y).std_error_, *risks]

    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(work, range(12)))
    assert_array_equal(found, [work(0)] * 12)
