"""A large fit forecasts its hazards to save passes. Its results must be those of exact steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, FineGray, Outcome, _core, simulate
from cuminc._runtime import Runtime
from tests.support.datasets import ROUGH_DATA

pytestmark = ROUGH_DATA

N_ROWS = 60_000


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize("variant", ["days", "continuous", "years", "every option", "loose"])
def test_the_information_and_the_tests_are_those_of_exact_sums(estimator, variant):
    data = simulate.registry(N_ROWS, days=variant != "continuous")
    X = data.X.copy()
    X[:3, 0] = [-40, 15, 25]
    time = np.ceil(data.time / 365.25) if variant == "years" else data.time
    rows = np.arange(N_ROWS)
    y = Outcome(time, data.event)
    roles = {}
    if variant == "every option":
        y = Outcome(time, data.event, entry=np.floor(time * (rows % 3) / 4))
        roles = {"sample_weight": 1 + rows % 5, "strata": rows % 4, "offset": rows % 7 / 7}
    model = estimator(cause=1, ties="efron", tol=1e-3 if variant == "loose" else 1e-10)
    (fit,) = model.fit(X, y, **roles)._model.fits

    def exact(parameters):
        found = Runtime.of().call(_core.derivatives, model._model.training, 1, list(parameters))
        return found["score"], np.linalg.inv(found["information"])

    score, inverse = exact(fit.coefficients)
    assert_allclose(fit.inverse_information, inverse, rtol=0, atol=1e-10 * inverse.diagonal().min())
    assert np.abs(inverse @ score).max() < 3 * model.tol
    score, inverse = exact(np.zeros(20))
    assert fit.score_statistic == pytest.approx(score @ inverse @ score, rel=1e-11)
