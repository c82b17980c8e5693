import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, Outcome, simulate
from tests.support import naive
from tests.support.datasets import load, outcome
from tests.support.episodes import split

DATA = load("untied")
TIMES = [2, 5, 9]


@pytest.mark.parametrize("n_causes", [1, 2, 3, 4, 6, 30])
@pytest.mark.parametrize("product_limit", [False, True])
def test_cox_risks_equal_the_direct_sum_for_extreme_rows_too(n_causes, product_limit):
    random = np.random.default_rng(n_causes)
    coefficients = random.uniform(-0.6, 0.6, (n_causes, 2))
    data = simulate.cause_specific(
        3000, coefficients=coefficients, hazards=[0.1 / n_causes] * n_causes
    )
    model = CauseSpecificCox(product_limit=product_limit).fit(data.X, data.y)
    X = random.standard_normal((120, 2)) * np.geomspace(0.1, 60, 120)[:, None]
    times = [15, 0, 0.01, 3, 3, 8]
    expected = naive.cox_risks(model, X, times, product_limit)
    later = naive.cox_risks(model, X, [8, 15], product_limit, 3)[1]
    # Few rows go step by step, and many by series.
    for rows in (np.arange(120), np.arange(1200) % 120):
        for found, wanted in [
            (model.predict_survival(X[rows], times), expected[0]),
            (model.predict_cif(X[rows], times, cause=n_causes), expected[-1]),
            (model.predict_cif(X[rows], [8, 15], cause=1, start_time=3), later),
        ]:
            assert_allclose(found, wanted[rows], rtol=0, atol=1e-11)


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
def test_absurd_rows_stay_probabilities_and_one_row_is_as_in_a_batch(estimator):
    model = estimator(cause=None if estimator is CauseSpecificCox else 1)
    model.fit(DATA[["x1", "x3"]].to_numpy(), outcome(DATA))
    X = np.array(
        [[a, b] for a in (-1e9, -300, -9, 0, 9, 300, 1e9) for b in (-1e9, -1e3, 50, 1e3, 1e9)]
    )
    risk = model.predict_cif(X, np.arange(12), cause=1)
    assert ((risk >= 0) & (risk <= 1)).all()
    assert (np.diff(risk) >= 0).all()
    alone = np.vstack([model.predict_cif(row, np.arange(12), cause=1) for row in X])
    assert_allclose(alone, risk, rtol=0, atol=1e-12)
    among_many = model.predict_cif(np.tile(X, (30, 1)), np.arange(12), cause=1)
    assert_allclose(among_many, np.tile(risk, (30, 1)), rtol=0, atol=1e-12)


def test_strata_and_offsets_are_honoured():
    model = CauseSpecificCox(formula="x1 + x2").fit(DATA, outcome(DATA), strata="stratum")
    rows = DATA[DATA.stratum == 2]
    expected = naive.cox_risks(model, rows[["x1", "x2"]], TIMES, stratum=2)[1]
    assert_allclose(model.predict_cif(DATA, TIMES, cause=1)[rows.index], expected, atol=1e-11)
    assert_allclose(
        model.predict_cif(rows[["x2", "x1"]], TIMES, cause=1, strata=2), expected, atol=1e-11
    )

    full = FineGray(cause=1, formula="x1 + x2").fit(DATA, outcome(DATA))
    offset = full.coef_[1] * DATA.x2 + 1000
    fixed = FineGray(cause=1, formula="x1").fit(DATA, outcome(DATA), offset=offset)
    assert_allclose(fixed.predict_cif(DATA, TIMES, offset=offset), full.predict_cif(DATA, TIMES))
    assert_allclose(fixed.predict(DATA, offset=offset), DATA[["x1", "x2"]] @ full.coef_ + 1000)
    with pytest.raises(InputError, match="fitted with offset"):
        fixed.predict_cif(DATA, TIMES)
    with pytest.raises(InputError, match="fitted without strata"):
        full.predict_cif(DATA, TIMES, strata=DATA.stratum)
    with pytest.raises(InputError, match="not fitted on: 9"):
        model.predict_cif(DATA, TIMES, cause=1, strata=9)


def test_piecewise_effects_chain_the_periods():
    model = CauseSpecificCox(formula="x1", time_varying={"x1": [4]}).fit(DATA, outcome(DATA, True))
    rows = split(DATA, [4])
    early, late = (
        CauseSpecificCox(formula="x1").fit(part, outcome(part, True))
        for _, part in rows.groupby("period")
    )
    expected = early.predict_cif(DATA, 4, cause=2)
    expected = expected + early.predict_survival(DATA, 4) * late.predict_cif(DATA, 9, cause=2)
    assert_allclose(model.predict_cif(DATA, 9, cause=2), expected, rtol=1e-8)
    with pytest.raises(InputError, match="no single linear predictor"):
        model.predict(DATA, cause=1)


def test_a_horizon_past_follow_up_is_nan_and_the_others_come_back():
    model = FineGray(cause=1, formula="x1").fit(DATA, outcome(DATA))
    with pytest.warns(DataWarning, match="at 99.0 are NaN"):
        risk = model.predict_cif(DATA[:2], [99, 5])
    assert np.isnan(risk[:, 0]).all()
    assert_allclose(risk[:, 1:], model.predict_cif(DATA[:2], 5))


def test_cox_warns_of_thin_risk_sets_only_when_they_matter():
    entry = np.r_[0, DATA.entry + 5]
    time = np.r_[1, DATA.time + 5]
    X = pd.DataFrame({"x": np.r_[0, DATA.x1]})
    model = CauseSpecificCox().fit(X, Outcome(time, np.r_[1, DATA.event], entry=entry))
    with pytest.warns(DataWarning, match="1 at risk at time 1"):
        assert model.predict_cif(X[:1], 9, cause=1) > 0.63
    assert model.predict_cif(X[:1], 9, cause=1, start_time=5) < 0.4


def test_risks_need_every_cause_and_finite_rows():
    model = CauseSpecificCox(cause=1, formula="x1").fit(DATA, outcome(DATA))
    with pytest.raises(InputError, match="2, 3 was not fitted. Fit with cause=None"):
        model.predict_cif(DATA, 1)
    with pytest.raises(InputError, match="'x1' of X must not be missing.*first row 1"):
        model.predict({"x1": [0, np.nan]})


def test_a_cause_that_never_occurs_has_no_hazard():
    declared = CauseSpecificCox(cause=[1, 2, 3], formula="x1").fit(
        DATA, outcome(DATA, causes=[1, 2, 3, 4])
    )
    expected = CauseSpecificCox(formula="x1").fit(DATA, outcome(DATA))
    assert_allclose(declared.predict_cif(DATA, 5, cause=1), expected.predict_cif(DATA, 5, cause=1))
