import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import cuminc
from cuminc import (
    CauseSpecificCox,
    ConvergenceWarning,
    FineGray,
    InputError,
    PenalizedCauseSpecificCox,
    PenalizedCauseSpecificCoxCV,
    PenalizedFineGray,
    PenalizedFineGrayCV,
    simulate,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

DATA = load("tied")
COLUMNS = ["x1", "x2", "x3", "weight", "offset"]
NOISE = np.random.default_rng(0).standard_normal((400, 30))
X = np.c_[DATA[COLUMNS[:3]], NOISE + 0.7 * NOISE[:, :1]]
DESIGN = {"sample_weight": DATA.weight, "strata": DATA.stratum, "offset": DATA.offset}


@pytest.mark.parametrize("case", reference("penalized"), ids=case_id)
def test_paths_equal_comprisk(case):
    data = load("untied")
    model = PenalizedFineGrayCV(
        cause=1, l1_ratio=case["l1_ratio"], alphas=case["alphas"], tol=1e-10
    )
    assert_allclose(
        model.fit(data[COLUMNS], outcome(data)).path(), case["path"], rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("estimator", [PenalizedFineGray, PenalizedCauseSpecificCox])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.5, "standardize": False},
        {"l1_ratio": 0},
        {"penalty": "scad"},
        {"penalty": "mcp", "gamma": 8, "l1_ratio": 0.9},
    ],
    ids=str,
)
def test_fits_meet_their_optimality_conditions(estimator, options):
    factors = np.r_[1, 0, 2, np.ones(30)]
    subdistribution = estimator is PenalizedFineGray
    model = estimator(cause=1, alpha=0.012, penalty_factor={"x1": 0, "x2": 2}, tol=1e-9, **options)
    beta = model.fit(X, outcome(DATA, True), **DESIGN).coef_.ravel()
    likelihood = naive.partial_likelihood(
        DATA.assign(group=0), lambda t: X, not subdistribution, "cmprsk" * subdistribution
    )
    unit = np.sqrt(np.diag(np.cov(X.T, aweights=DATA.weight, ddof=0))) if model.standardize else 1
    size = np.abs(beta * unit)
    strength = 0.012 * factors * model.l1_ratio
    pull = (
        naive.gradient(likelihood, beta) / DATA.weight.sum() / unit
        - 0.012 * factors * (1 - model.l1_ratio) * beta * unit
    )
    slope = {
        "elastic-net": strength,
        "scad": np.clip((3.7 * strength - size) / 2.7, 0, strength),
        "mcp": np.maximum(strength - size / 8, 0),
    }[model.penalty]
    assert_allclose(pull[beta != 0], (slope * np.sign(beta))[beta != 0], atol=1e-7)
    assert (np.abs(pull) <= strength + 1e-7)[beta == 0].all()
    assert beta[1] != 0
    assert (beta == 0).any() == (model.l1_ratio > 0)


@pytest.mark.parametrize(
    ("penalized", "plain"),
    [(PenalizedFineGray, FineGray), (PenalizedCauseSpecificCox, CauseSpecificCox)],
)
def test_no_penalty_is_the_plain_fit_and_it_saves(penalized, plain, tmp_path):
    cause = 1 if plain is FineGray else None
    model = penalized(cause=cause, alpha=0, tol=1e-10).fit(X, outcome(DATA, True), **DESIGN)
    expected = plain(cause=cause).fit(X, outcome(DATA, True), **DESIGN)
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    model.save(tmp_path / "m")
    loaded = cuminc.load(tmp_path / "m")
    rows = {"cause": 1, "strata": 2, "offset": 0}
    assert_allclose(loaded.predict_cif(X, 5, **rows), expected.predict_cif(X, 5, **rows), rtol=1e-6)
    assert repr(loaded) == repr(model)
    assert not {"p_value", "std_error"} & set(model.summary())
    assert clone(model).get_params() == model.get_params()


def test_more_columns_than_rows():
    wide = np.c_[X[:, 0], np.random.default_rng(1).standard_normal((400, 600))]
    model = PenalizedFineGray(cause=1, alpha=0.05).fit(wide, outcome(DATA))
    path = model.path()
    assert not path.iloc[0].any()
    assert path.iloc[1].any()
    assert np.argmax(np.abs(model.coef_)) == 0
    assert len(model.plot_path().lines) == 602


def test_cross_validation_equals_its_definition_and_ignores_threads():
    data = DATA.assign(cluster=DATA.index % 20, group=0, stratum=0, offset=0.0, weight=1.0, entry=0)
    options = {"cause": 1, "alphas": [0.01, 0.05], "cv": 20}
    model = PenalizedCauseSpecificCoxCV(n_jobs=3, **options).fit(
        X[:, :3], outcome(data), cluster=data.cluster
    )
    total = 0
    whole = naive.partial_likelihood(data, lambda t: X[:, :3], efron=True)
    for fold in range(20):
        rest = PenalizedCauseSpecificCox(cause=1, alpha=0.01).fit(
            X[data.cluster != fold, :3], outcome(data[data.cluster != fold])
        )
        total += -2 * (whole(rest.coef_[0]) - rest.log_likelihood_[0])
    assert model.cv_results().deviance[1] == pytest.approx(
        total / (data.event == 1).sum(), rel=1e-6
    )
    serial = clone(model).set_params(n_jobs=1).fit(X[:, :3], outcome(data), cluster=data.cluster)
    assert_allclose(serial.cv_results(), model.cv_results(), rtol=1e-9)


def test_cross_validation_finds_the_true_terms():
    data = simulate.fine_gray(3000, coefficients=[0.5, -0.5] + [0] * 18)
    best, sparse = (
        PenalizedFineGrayCV(cause=1, rule=rule, seed=1).fit(data.X, data.y)
        for rule in ("min", "1se")
    )
    assert sparse.alpha_ > best.alpha_
    assert_array_equal(np.flatnonzero(sparse.coef_), [0, 1])
    assert_allclose(
        PenalizedFineGrayCV(cause=1, penalty="mcp").fit(data.X, data.y).coef_,
        data.coefficients,
        atol=0.1,
    )


def test_trouble_is_reported():
    with pytest.warns(
        ConvergenceWarning, match="did not converge at alpha=.*'x1' was still moving"
    ):
        model = PenalizedFineGray(cause=1, alpha=0, n_alphas=1, max_iter=10).fit(
            np.c_[X[:, 0], DATA.event == 1], outcome(DATA)
        )
    assert not model.converged_
    for options, message in [
        ({"gamma": 3}, "no effect"),
        ({"alpha": -1}, "alpha must be"),
        ({"penalty_factor": {"age": 0}}, "'age' is not"),
    ]:
        with pytest.raises(InputError, match=message):
            PenalizedFineGray(cause=1, **options).fit(X, outcome(DATA))
