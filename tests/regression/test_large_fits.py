"""A large fit takes short cuts to save passes. Its results must be those of exact steps."""

import numpy as np
import pandas as pd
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


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize("variant", ["dense", "categories", "extreme rows"])
def test_untied_times_give_the_results_of_the_tables(estimator, variant):
    data = simulate.registry(100_000, days=False)
    rows = np.arange(len(data.time))
    X = pd.DataFrame(data.X[:, :3], columns=["a", "b", "c"]).assign(centre=rows % 30)
    if variant == "extreme rows":
        X.loc[np.argsort(data.time)[[5, 300, -300, -2]], "a"] = [150, -150, 60, -60]
    formula = "a + b + c" + ("" if variant == "dense" else " + C(centre)")
    # An entry before the first event changes no risk set, but only the tables can take it.
    entries = [None, np.r_[data.time.min() / 2, np.zeros(len(rows) - 1)]]
    model, tabled = (
        estimator(cause=1, formula=formula, variance="robust", tol=1e-12).fit(
            X, Outcome(data.time, data.event, entry=entry), sample_weight=1 + rows % 3
        )
        for entry in entries
    )
    assert_allclose(model.coef_, tabled.coef_, rtol=1e-9, atol=1e-11)
    assert_allclose(model.covariance_, tabled.covariance_, rtol=1e-9, atol=1e-13)
    assert_allclose(model.log_likelihood_, tabled.log_likelihood_, rtol=1e-12)
    assert_allclose(model.test_global().statistic, tabled.test_global().statistic, rtol=1e-9)
    assert_allclose(model.baseline().hazard, tabled.baseline().hazard, rtol=1e-8)
