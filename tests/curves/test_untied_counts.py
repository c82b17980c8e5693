"""Nearly distinct times are counted in single bytes, unless one time has too many."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, Outcome, simulate
from tests.support import naive


@pytest.mark.parametrize("n_tied", [0, 255, 256, 600])
def test_one_crowded_time_among_distinct_ones(n_tied):
    data = simulate.registry(2000, days=False)
    time = data.time.copy()
    event = data.event.copy()
    time[:n_tied] = 3.0
    event[:n_tied] = 1
    y = Outcome(time, event)
    table = AalenJohansen().fit(y).summary([2, 3, 8], cause=1)
    weighted = AalenJohansen(weight_type="frequency").fit(y, sample_weight=np.ones(2000))
    assert_allclose(table.estimate, naive.aalen_johansen(time, event, [2, 3, 8], 1), rtol=1e-12)
    assert_allclose(table.std_error, weighted.summary([2, 3, 8], cause=1).std_error, rtol=1e-12)
