"""Designs that are mostly zeros, against the same columns plus 1, which have none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import cuminc
from cuminc import CauseSpecificCox, FineGray, InputError, Outcome
from cuminc._data.frames import read_frame
from cuminc._design.design import Recipe
from tests.support.datasets import ROUGH_DATA

pytestmark = ROUGH_DATA

N_ROWS = 4000
FORMULA = "a + C(centre) + b + b:C(unit)"


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(2)
    data = pd.DataFrame({"a": random.normal(size=N_ROWS), "b": random.normal(size=N_ROWS)})
    data.loc[0, "a"] = 12
    data["centre"] = random.integers(60, size=N_ROWS)
    data["unit"] = random.integers(15, size=N_ROWS)
    data["exact"] = random.exponential(np.exp(-0.2 * data.a - data.centre / 60)).clip(None, 2)
    data["time"] = np.ceil(12 * data.exact)
    data["event"] = random.choice(3, N_ROWS, p=[0.2, 0.5, 0.3])
    data["entry"] = np.floor(data.time * random.random(N_ROWS) * (random.random(N_ROWS) < 0.3))
    data["weight"] = random.uniform(0.5, 2, N_ROWS)
    return data.assign(half=data.index % 2, family=data.index // 4, end=data.time + data.index % 9)


def written_out(data):
    """The columns of FORMULA, made without it."""
    centres = data.centre.to_numpy()[:, None] == np.arange(1, 60)
    units = data.unit.to_numpy()[:, None] == np.arange(1, 15)
    return np.c_[data.a, centres, data.b, units * data.b.to_numpy()[:, None]]


def assert_same(model, X, dense, X_dense):
    assert model._model.training.sparse is not None
    assert dense._model.training.sparse is None
    assert_allclose(model.coef_, dense.coef_, rtol=1e-9, atol=1e-11)
    assert_allclose(model.covariance_, dense.covariance_, rtol=1e-9, atol=1e-12)
    assert_allclose(model.log_likelihood_, dense.log_likelihood_, rtol=1e-12)
    assert_allclose(model.test_global().statistic, dense.test_global().statistic, rtol=1e-9)
    strata = {"strata": [0, 1, 1]} if model._model.strata else {}
    tables = [
        own.predict_risk(rows[:3], 1, cause=1, **strata)
        for own, rows in [(model, X), (dense, X_dense)]
    ]
    assert_allclose(*(table[["estimate", "std_error"]] for table in tables), rtol=1e-9)


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize(
    "variant", ["plain", "continuous", "entry", "design", "clusters", "log time", "closing"]
)
def test_codes_give_the_results_of_dense_columns(data, estimator, variant):
    time = data.exact if variant == "continuous" else data.time
    y = Outcome(time, data.event, entry=data.entry if variant in ("entry", "design") else None)
    options = {"cause": 1 if estimator is FineGray else None, "variance": "robust"}
    roles = {}
    if variant == "design":
        options["ties"] = "efron"
        roles = {"sample_weight": data.weight, "strata": data.half}
        roles |= {"censoring_group": data.family % 3} if estimator is FineGray else {}
    if variant == "clusters":
        options["small_sample"] = True
        roles = {"cluster": data.family}
    if variant == "closing":
        roles = (
            {"closing_time": data.end} if estimator is FineGray else {"sample_weight": data.half}
        )
    varying = variant == "log time"
    model = estimator(formula=FORMULA, time_varying={"a": np.log} if varying else None, **options)
    dense = estimator(time_varying={"x0": np.log} if varying else None, **options)
    X = written_out(data) + (np.arange(75) > 0)
    assert_same(model.fit(data, y, **roles), data, dense.fit(X, y, **roles), X)


def as_pandas(X):
    return pd.DataFrame(
        {at: pd.arrays.SparseArray(own, fill_value=0) for at, own in enumerate(X.T)}
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, sparse.dok_array, as_pandas])
def test_sparse_matrices_give_the_results_of_dense_columns(data, form):
    X = written_out(data)
    y = Outcome(data.time, data.event)
    dense = FineGray(cause=1).fit(X[1:] + 1, y[1:])
    X[0, 5] = np.nan
    with pytest.raises(InputError, match="column '.?5' of X must not be missing.*row 0"):
        FineGray(cause=1).fit(form(X), y)
    with pytest.warns(cuminc.DataWarning, match="Dropped 1 of"):
        model = FineGray(cause=1, missing="drop").fit(form(X), y)
    assert model.n_dropped_ == 1
    assert_same(model, form(X[1:]), dense, X[1:] + 1)


def test_a_sparse_matrix_with_an_entry_twice_adds_them_and_is_left_alone(data):
    X = sparse.csr_array(written_out(data))
    twice = sparse.csr_array((X.data.repeat(2) / 2, X.indices.repeat(2), 2 * X.indptr), X.shape)
    y = Outcome(data.time, data.event)
    models = [cuminc.PenalizedFineGray(cause=1, alpha=0.002).fit(own, y) for own in (X, twice)]
    assert_allclose(models[0].coef_, models[1].coef_, rtol=1e-12)
    assert twice.nnz == 2 * X.nnz


def test_paths_and_diagnostics_are_those_of_dense_columns(data):
    y = Outcome(data.time, data.event)
    X = written_out(data)
    forms = [sparse.csr_array(X), X + 1]
    paths = [cuminc.PenalizedFineGrayCV(cause=1, n_alphas=8, cv=3).fit(own, y) for own in forms]
    assert_allclose(paths[0].path(), paths[1].path(), rtol=1e-9, atol=1e-11)
    assert_allclose(*(own.cv_results().deviance for own in paths), rtol=1e-11)
    models = [FineGray(cause=1).fit(own, y, strata=data.half) for own in forms]
    for kind in ("martingale", "schoenfeld", "dfbeta"):
        found = [own.residuals(X, y, kind=kind) for own, X in zip(models, forms, strict=True)]
        assert_allclose(*found, rtol=1e-9, atol=1e-11)
    for test in ("test_proportionality", "test_censoring"):
        assert_allclose(*(getattr(own, test)().statistic for own in models), rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    "formula",
    ["C(unit):C(half)", "C(unit)*C(half)*a", "poly(a, 2):C(unit)", "C(unit):poly(a, 2):C(half)"],
)
def test_products_of_codes_are_the_products_of_their_columns(data, formula):
    frame = read_frame("X", data)
    design, matrix = Recipe.of(frame, formula).learn(frame)
    factors = {"a": data.a}
    for name in ("unit", "half"):
        for level in data[name].unique():
            factors |= dict.fromkeys(
                [f"{name}[{level}]", f"{name}[T.{level}]"], data[name] == level
            )
    basis, columns = Recipe.of(frame, "poly(a, 2)").learn(frame)
    factors |= dict(zip(basis.names, columns.columns(), strict=True))
    for name, column in zip(design.names, matrix.columns(), strict=True):
        assert_allclose(column, np.prod([factors[own] for own in name.split(":")], axis=0), 1e-14)


def test_sum_contrasts_of_many_levels_span_what_indicators_do(data):
    y = Outcome(data.time, data.event)
    coded = FineGray(cause=1, formula="C(centre, contr.sum)").fit(data, y)
    plain = FineGray(cause=1, formula="C(centre)").fit(data, y)
    effects = np.r_[0, plain.coef_]
    assert_allclose(coded.coef_, (effects - effects.mean())[:-1], atol=1e-10)


def test_a_missing_value_is_refused_even_where_it_meets_the_reference_level(data):
    model = FineGray(cause=1, formula="C(unit) + C(unit):a").fit(
        data, Outcome(data.time, data.event)
    )
    with pytest.raises(InputError, match="must not be missing"):
        model.predict_cif(pd.DataFrame({"unit": [0], "a": [np.nan]}), 3)
