"""Penalised fits and validations that would mislead, and the warnings that they get."""

import numpy as np
import pandas as pd
import pytest

from cuminc import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    Outcome,
    PenalizedCauseSpecificCoxCV,
    PenalizedFineGray,
    metrics,
    simulate,
)


def genotypes(columns):
    random = np.random.default_rng(1)
    X = random.binomial(2, 0.2, (500, columns))
    times = random.exponential(size=(500, 3))
    times[:, 1] /= np.exp(0.8 * X[:, :3].sum(axis=1) - 1)
    return X, Outcome(times.min(axis=1), times.argmin(axis=1))


def test_a_saturated_fit():
    with pytest.warns(ConvergenceWarning, match="the fit is saturated: its 3.. terms"):
        PenalizedFineGray(cause=1, alpha=0.001).fit(*genotypes(2100))


def test_a_wide_path_goes_on_after_a_fit_that_was_given_up():
    with pytest.warns(ConvergenceWarning, match="did not converge at alpha="):
        assert not PenalizedFineGray(cause=1, max_iter=2).fit(*genotypes(2100)).converged_


def test_a_mistyped_factor_names_its_argument():
    with pytest.raises(InputError, match="^penalty_factor must name terms.*'agee'"):
        PenalizedFineGray(cause=1, penalty_factor={"agee": 0}).fit(*genotypes(5))


@pytest.mark.parametrize("columns", [20, 2100])
def test_a_path_that_ends_too_soon(columns):
    X, y = genotypes(columns)
    with pytest.warns(DataWarning, match="smallest that was tried, 0.08.*Add smaller alphas"):
        PenalizedCauseSpecificCoxCV(cause=1, alphas=[0.2, 0.08]).fit(X, y)
    table = pd.DataFrame(X).assign(income=np.random.default_rng(0).normal(4e6, 1e6, 500))
    model = PenalizedCauseSpecificCoxCV(cause=1, standardize=False, n_alphas=20)
    with pytest.warns(DataWarning, match="'income' varies over 100 times as much"):
        assert not model.fit(table, y).coef_[0, :3].any()
    assert model.set_params(penalty_factor={"income": 0}).fit(table, y).coef_[0, :3].all()


def test_a_table_of_counts_is_cross_validated_person_by_person():
    data = simulate.cause_specific(30_000, coefficients=[[0.3, 0.15], [0, 0]])
    people = pd.DataFrame(data.X > 0, columns=["a", "b"])
    people = people.assign(time=np.ceil(data.time / 5), event=data.event)
    totals = people.value_counts().reset_index()
    model = PenalizedCauseSpecificCoxCV(cause=1, formula="a + b", n_alphas=30)
    expected = model.fit(people, Outcome(people.time, people.event)).cv_results()
    model.set_params(weight_type="frequency")
    found = model.fit(totals, Outcome(totals.time, totals.event), "count").cv_results()
    gains = [own.deviance[0] - own.deviance.min() for own in (found, expected)]
    assert gains[0] == pytest.approx(gains[1], rel=0.03)


def test_a_slope_from_pseudo_values_with_a_rare_cause():
    data = simulate.cause_specific(5000, hazards=[0.002, 0.06])
    arguments = (data.y, data.true_cif(data.X, 5, cause=1), 5)
    with pytest.warns(DataWarning, match="rare and has under 200 cases"):
        metrics.calibration(*arguments, cause=1, method="pseudo-values")
    metrics.calibration(*arguments, cause=1)


def test_events_on_entry_in_a_validation():
    data = simulate.cause_specific(2000)
    age = 50 + np.arange(2000) % 20
    y = Outcome(age + np.floor(data.time), data.event, entry=age, at_risk_on_entry=True)
    risk = data.true_cif(data.X, 5, cause=1)
    with pytest.warns(DataWarning, match="cases by time 5 had their event on entry"):
        metrics.brier_score(y.since_entry(), risk, 5, cause=1)
    later = y.time > y.entry
    metrics.brier_score(y[later].since_entry(), risk[later], 5, cause=1)
