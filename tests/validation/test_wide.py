"""Penalised fits on more than 2,000 columns: are the numbers right?"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import cuminc
from cuminc import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    PenalizedCauseSpecificCox,
    PenalizedCauseSpecificCoxCV,
    PenalizedFineGray,
    PenalizedFineGrayCV,
)
from cuminc._data.frames import read_frame
from tests.support import naive, wide
from tests.support.datasets import ROUGH_DATA, load, outcome, reference

pytestmark = [ROUGH_DATA, pytest.mark.filterwarnings("ignore:.*is constant, so")]

DATA = load("tied")
X = wide.covariates(DATA)
DESIGN = {"sample_weight": DATA.weight, "strata": DATA.stratum, "offset": DATA.offset}
#: Few enough columns for the narrow solver, and the same among zeros that make them wide.
FEW = X[:, :150]
PADDED = np.c_[FEW, np.zeros((len(X), 2000))]


@pytest.mark.parametrize(
    "case", reference("wide"), ids=lambda c: f"{c['l1_ratio']}-{c['weighted']}"
)
def test_fits_equal_glmnet(case):
    data = load("untied")
    design = {"sample_weight": data.weight, "offset": data.offset} if case["weighted"] else {}
    model = PenalizedCauseSpecificCox(
        cause=1, alpha=case["alpha"], l1_ratio=case["l1_ratio"], tol=1e-10
    )
    (beta,) = model.fit(X, outcome(data), **design).coef_
    assert_array_equal(np.flatnonzero(beta), case["columns"])
    assert_allclose(beta[beta != 0], case["coefficients"], atol=1e-7)


@pytest.mark.parametrize("estimator", [PenalizedFineGray, PenalizedCauseSpecificCox])
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.02},
        {"alpha": 0.03, "l1_ratio": 0.5, "standardize": False},
        {"alpha": 0.5, "l1_ratio": 0.005},
        {"alpha": 2, "l1_ratio": 0},
        {"alpha": 0.07, "penalty": "scad", "gamma": 12},
        {"alpha": 0.08, "penalty": "mcp", "gamma": 8, "l1_ratio": 0.8},
    ],
    ids=str,
)
def test_every_column_meets_its_optimality_condition(estimator, options):
    """With ties, delayed entry, weights, strata, an offset, and constant and repeated columns."""
    rough = np.c_[X, X[:, 0], np.full(len(X), 0.1), 1e6 + X[:, 5] ** 2, np.eye(len(X))[:, :50]]
    factors = np.r_[1, 0, 2, np.ones(rough.shape[1] - 3)]
    subdistribution = estimator is PenalizedFineGray
    model = estimator(cause=1, penalty_factor={"x1": 0, "x2": 2}, tol=1e-9, **options)
    beta = model.fit(rough, outcome(DATA, True), **DESIGN).coef_.ravel()

    centred = rough - np.average(rough, axis=0, weights=DATA.weight)
    each_row = sparse.identity(len(X), format="csr")
    likelihood = naive.partial_likelihood(
        DATA.assign(group=0), lambda t: each_row, not subdistribution, "cmprsk" * subdistribution
    )
    score = naive.gradient(likelihood, centred @ beta) @ centred / DATA.weight.sum()
    deviation = np.sqrt(np.average(centred**2, axis=0, weights=DATA.weight))
    unit = np.where(deviation > 1e-9, deviation, 1) if model.standardize else 1
    size = np.abs(beta * unit)
    strength = model.alpha * factors * model.l1_ratio
    pull = score / unit - model.alpha * factors * (1 - model.l1_ratio) * beta * unit
    slope = {
        "elastic-net": strength,
        "scad": np.clip((12 * strength - size) / 11, 0, strength),
        "mcp": np.maximum(strength - size / 8, 0),
    }[model.penalty]
    assert_allclose(pull[beta != 0], (slope * np.sign(beta))[beta != 0], atol=1e-8)
    assert (np.abs(pull) <= strength + 1e-8)[beta == 0].all()
    assert beta[X.shape[1] + 1] == 0
    assert np.count_nonzero(beta) > (len(X) if model.l1_ratio < 0.1 else 5)


@pytest.mark.parametrize(
    ("estimator", "options", "enters", "design"),
    [
        (PenalizedCauseSpecificCoxCV, {}, True, DESIGN | {"cluster": DATA.index // 3}),
        (PenalizedCauseSpecificCoxCV, {"ties": "breslow", "start_time": 1}, False, {}),
        (
            PenalizedCauseSpecificCoxCV,
            {"weight_type": "frequency", "l1_ratio": 0.2},
            False,
            {"sample_weight": DATA.index % 3},
        ),
        (PenalizedFineGrayCV, {"ties": "efron", "rule": "1se"}, True, DESIGN),
        (PenalizedFineGrayCV, {"standardize": False}, True, {"censoring_group": DATA.group}),
        (PenalizedFineGrayCV, {}, False, {"closing_time": DATA.time + DATA.index % 4}),
        (PenalizedFineGrayCV, {"censoring_formula": "x0 + x1"}, False, DESIGN),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the smallest that was tried")
def test_it_equals_the_narrow_solver(estimator, options, enters, design):
    cause = 1 if estimator is PenalizedFineGrayCV else None
    settings = {"cause": cause, "alphas": [0.1, 0.05, 0.03], "cv": 3, "tol": 1e-10} | options
    y = outcome(DATA, enters)
    narrow = estimator(**settings).fit(FEW, y, **design)
    for table in (PADDED, sparse.csr_array(PADDED)):
        model = estimator(**settings).fit(table, y, **design)
        assert_allclose(model.path(cause=1).iloc[:, :150], narrow.path(cause=1), atol=1e-8)
        assert_allclose(model.cv_results(cause=1), narrow.cv_results(cause=1), rtol=1e-7)
        assert_allclose(model.log_likelihood_, narrow.log_likelihood_, rtol=1e-9)
        assert_array_equal(model.n_events_, narrow.n_events_)
        assert_allclose(model.baseline().hazard, narrow.baseline().hazard, rtol=1e-6)
        rows = {"cause": 1} | {
            name: design[name] for name in ("strata", "offset") if name in design
        }
        expected = narrow.predict_cif(FEW, 5, **rows)
        assert_allclose(model.predict_cif(table, 5, **rows), expected, rtol=1e-6)


def test_a_formula_can_expand_to_a_wide_design():
    table = DATA.assign(a=DATA.index % 50, b=DATA.index // 3 % 47)
    options = {"cause": 1, "alpha": 0.05, "l1_ratio": 0.5, "tol": 1e-10}
    model = PenalizedFineGray(formula="x1 + C(a) * C(b)", **options).fit(table, outcome(DATA))
    written = np.stack(model._model.design.matrix(read_frame("X", table)).columns(), axis=1)
    used = written.any(axis=0)
    narrow = PenalizedFineGray(**options).fit(written[:, used], outcome(DATA))
    assert len(model.coef_) == 50 * 47
    assert_allclose(model.coef_[used], narrow.coef_, atol=1e-7)
    assert_allclose(model.predict_cif(table, 5), narrow.predict_cif(written[:, used], 5), rtol=1e-6)


def test_a_column_that_only_matters_beside_another_is_not_screened_out():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((500, 2500))
    signal = table[:, 0].copy()
    table[:, 0] += 2 * table[:, -1]
    y = cuminc.Outcome(rng.exponential(np.exp(-2 * signal)), np.arange(500) % 10 > 0)
    model = PenalizedCauseSpecificCox(alpha=0.08, n_alphas=1, tol=1e-10).fit(table, y)
    used = np.flatnonzero(model.coef_[0])
    assert used[-1] == 2499
    narrow = PenalizedCauseSpecificCox(alpha=0.08, tol=1e-10).fit(table[:, used], y)
    assert_allclose(model.coef_[:, used], narrow.coef_, atol=1e-8)


def test_cross_validation_stops_once_past_its_best_and_ignores_threads():
    y = outcome(DATA)
    model = PenalizedFineGrayCV(cause=1, n_jobs=1).fit(X, y)
    table = model.cv_results()
    assert 5 < len(table) < 50
    assert table.alpha.iloc[-1] <= 0.6 * model.alpha_
    assert not model.path().iloc[0].any()
    assert model.path().iloc[1].any()
    further = table.alpha[0] * np.geomspace(1, 1e-3, 100)[: len(table) + 8]
    longer = PenalizedFineGrayCV(cause=1, alphas=further, n_jobs=3).fit(X, y)
    assert len(longer.cv_results()) == len(further)
    assert_allclose(longer.alpha_, model.alpha_)
    assert_allclose(longer.cv_results().deviance[: len(table)], table.deviance, rtol=1e-6)


def test_a_fit_that_does_not_converge_says_so():
    y = outcome(DATA)
    with pytest.warns(ConvergenceWarning, match="did not converge at alpha"):
        model = PenalizedFineGray(cause=1, alpha=0.002, n_alphas=2, max_iter=1).fit(X, y)
    assert not model.converged_
    with pytest.warns(ConvergenceWarning) as caught:
        PenalizedFineGrayCV(cause=1, max_iter=1, tol=1e-300).fit(X, y)
    assert "the path ends at alpha" in str(caught[0].message)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_unpenalised_column_without_a_finite_coefficient_is_named(sign):
    data = load("untied")
    first_case = data.time[data.event == 1].idxmin()
    separating = data.index == first_case if sign > 0 else data.event == 0
    model = PenalizedCauseSpecificCox(cause=1, alpha=0.08, n_alphas=2, penalty_factor={"x0": 0})
    with pytest.warns(ConvergenceWarning, match="'x0' was still moving"):
        model.fit(np.c_[separating, X], outcome(data))


def test_a_penalty_of_zero_is_refused():
    with pytest.raises(InputError, match="alpha must be above 0 with 2,103 columns"):
        PenalizedFineGray(cause=1, alpha=0).fit(X, outcome(DATA))
    with pytest.raises(InputError, match="Each of alphas must be above 0"):
        PenalizedFineGrayCV(cause=1, alphas=[0.1, 0]).fit(X, outcome(DATA))
    with pytest.raises(InputError, match=r"at most 2,000 .* A penalised model can have 200,000"):
        cuminc.FineGray(cause=1).fit(X, outcome(DATA))
    with pytest.raises(InputError, match="at most 200,000"):
        PenalizedFineGray(cause=1).fit(sparse.csr_array((400, 200_001)), outcome(DATA))


def test_censoring_that_depends_on_a_selected_column_is_warned_of():
    rng = np.random.default_rng(0)
    n_rows = 4000
    late = rng.integers(0, 2, n_rows)
    times = rng.exponential(np.c_[0.3 + 3 * (1 - late), np.exp(-late), np.exp(late - 1)])
    y = cuminc.Outcome(times.min(axis=1), times.argmin(axis=1))
    table = sparse.hstack([late[:, None], sparse.random(n_rows, 2100, 0.002, random_state=0)])
    with pytest.warns(DataWarning, match="Censoring depends on 'x0'"):
        PenalizedFineGray(cause=1, alpha=0.02).fit(table, y)


def test_penalty_factors_for_every_column_equal_rescaled_columns():
    factors = pd.Series(1 + np.arange(X.shape[1]) % 3 / 2).rename("x{}".format)
    options = {"cause": 1, "alpha": 0.03, "standardize": False, "tol": 1e-10}
    model = PenalizedFineGray(penalty_factor=factors.to_dict(), **options).fit(X, outcome(DATA))
    scaled = PenalizedFineGray(**options).fit(X / factors.to_numpy(), outcome(DATA))
    assert_allclose(model.coef_ * factors, scaled.coef_, atol=1e-8)
