"""Fits whose sample is only a part of the rows: how many passes they take, and that they are exact."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from cuminc import (
    CauseSpecificCox,
    ConvergenceWarning,
    FineGray,
    InputError,
    Outcome,
    gray_test,
    scan_parquet,
    simulate,
)
from cuminc._blocks import sampling
from cuminc._blocks.partitions import Place
from cuminc._data.labels import Labels

N_ROWS = 24_000
EVERYTHING = {
    "sample_weight": "weight",
    "strata": "stratum",
    "cluster": "family",
    "offset": "offset",
}


def registry():
    drawn = simulate.cause_specific(N_ROWS, coefficients=[[0.5, -0.3], [0.2, 0.4]], seed=2)
    random = np.random.default_rng(2)
    time = np.ceil(drawn.time * 10)
    columns = {
        "time": time,
        "event": drawn.event,
        "entry": np.floor(time * random.random(N_ROWS) * (random.random(N_ROWS) < 0.3)),
        "a": drawn.X[:, 0],
        "b": drawn.X[:, 1],
        "treated": random.integers(2, size=N_ROWS),
        "weight": random.uniform(0.5, 2, N_ROWS),
        "stratum": random.integers(3, size=N_ROWS),
        "family": random.integers(500, size=N_ROWS),
        "offset": random.normal(0, 0.3, N_ROWS),
        "pair": np.arange(N_ROWS) // 2,
        "spared": (drawn.event != 1) & (random.random(N_ROWS) < 0.01),
    }
    data = pd.DataFrame(columns)
    first_rows = data.groupby("event").head(2).index
    return data.assign(rare=data.index.isin(first_rows), outlier=data.a.mask(data.index == 7, 15))


DATA = registry()


@pytest.fixture
def both(write, monkeypatch):
    """Fit a model to files, of which the survey keeps only some rows, and to the rows in memory."""

    def both(model, data=DATA, entry=None, sample=6000, **roles):
        monkeypatch.setattr(sampling, "MOST_ROWS", sample)
        folder = write([data[:9000], data[9000:]])
        cohort = scan_parquet(folder, time="time", event="event", entry=entry)
        y = Outcome(data.time, data.event, entry=entry and data[entry])
        fits = []
        troubles = []
        for rows in [(cohort,), (data, y)]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fits.append(clone(model).fit(*rows, **roles))
            troubles.append([str(w.message) for w in caught if w.category is ConvergenceWarning])
        assert troubles[0] == troubles[1]
        return fits

    return both


def assert_same_fit(scanned, expected):
    assert scanned.terms_ == expected.terms_
    assert_allclose(scanned.coef_, expected.coef_, rtol=0, atol=1e-8)
    assert_allclose(scanned.std_error_, expected.std_error_, rtol=2e-9)
    for own, other in zip(scanned._model.fits, expected._model.fits, strict=True):
        for name in ("log_likelihood", "null_log_likelihood", "score_statistic"):
            assert_allclose(getattr(own, name), getattr(other, name), rtol=1e-10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        risks = [fit.predict_cif(DATA[:5], [10, 40], cause=1) for fit in (scanned, expected)]
    assert_allclose(*risks, rtol=0, atol=1e-9)


@pytest.mark.parametrize("model", [FineGray(cause=1), CauseSpecificCox()], ids=["FineGray", "Cox"])
@pytest.mark.parametrize("roles", [{}, EVERYTHING | {"entry": "entry"}], ids=["plain", "all"])
@pytest.mark.parametrize(("sample", "most"), [(6000, 5), (2 * N_ROWS, 2)])
def test_all_causes_share_a_few_passes(model, roles, sample, most, both, passes):
    assert_same_fit(*both(clone(model).set_params(formula="a + b"), sample=sample, **roles))
    assert len(passes) <= most


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("a + b", {"data": DATA.sort_values("a")}),
        ("a + b", {"data": DATA.sort_values(["event", "time"])}),
        ("a + rare", {"sample": 200}),
        ("a + b", {"sample": 2}),
        ("weight", {"offset": "offset"}),
    ],
    ids=["sorted by covariate", "sorted by outcome", "rare level", "tiny sample", "no effect"],
)
def test_a_poor_sample_costs_only_passes(formula, options, both):
    assert_same_fit(*both(FineGray(cause=1, formula=formula, ties="efron"), **options))


@pytest.mark.parametrize("time_varying", [None, {"a": [20]}])
def test_a_category_with_many_levels(time_varying, both):
    model = FineGray(cause=1, formula="a + C(family % 20)", time_varying=time_varying)
    assert_same_fit(*both(model, data=DATA.sort_values("family")))


def test_matched_pairs_that_the_sample_breaks_up(both):
    model = CauseSpecificCox(formula="a + b", variance="robust")
    assert_same_fit(*both(model, strata="pair"))


@pytest.mark.parametrize("sample", [6000, 2 * N_ROWS])
def test_separation_warns_as_in_memory(sample, both):
    scanned, expected = both(CauseSpecificCox(formula="a + spared"), sample=sample)
    assert scanned.converged_.tolist() == [False, True]
    assert_allclose(scanned.coef_[:, 0], expected.coef_[:, 0], rtol=1e-7)
    assert_allclose(scanned.std_error_, expected.std_error_, rtol=1e-7)


def test_too_few_steps_warn_and_a_singular_model_is_explained(both):
    assert not both(FineGray(cause=1, formula="a", max_iter=1))[0].converged_
    with pytest.raises(InputError, match="'stratum'.*constant among those at risk in the same"):
        both(CauseSpecificCox(formula="a + stratum"), strata="stratum", offset="offset")


@pytest.mark.parametrize(
    ("model", "time_varying", "roles", "most"),
    [
        (FineGray(cause=1), {"a": [10, 30]}, {}, 6),
        (FineGray(cause=1), {"a": np.log}, {"sample": 12_000}, 5),
        (FineGray(cause=1), {"treated": np.log}, {"sample": 12_000}, 5),
        (FineGray(cause=1, ties="efron"), {"a": np.log}, EVERYTHING | {"entry": "entry"}, 7),
        (CauseSpecificCox(), {"treated": "log(t)"}, {}, 5),
        (CauseSpecificCox(), {"a": np.sqrt, "b": [20]}, {"cluster": "family"}, 6),
    ],
)
def test_effects_that_change_with_time(model, time_varying, roles, most, both, passes):
    model.set_params(formula="a + b + treated", time_varying=time_varying)
    assert_same_fit(*both(model, **roles))
    assert len(passes) <= most


@pytest.mark.parametrize("column", ["outlier", "rare"])
def test_a_function_of_time_for_values_that_the_sample_lacks(column, both):
    model = FineGray(cause=1, formula=f"b + {column}", time_varying={column: np.log})
    assert_same_fit(*both(model, sample=500))


def test_the_causes_of_a_robust_test_share_two_passes(write, passes, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 100)
    cohort = scan_parquet(write([DATA]), time="time", event="event")
    expected = gray_test(Outcome(DATA.time, DATA.event), DATA.treated, cluster=DATA.family)
    assert_frame_equal(gray_test(cohort, "treated", cluster="family"), expected, rtol=1e-9)
    assert len(passes) == 3


def test_the_sample_keeps_rare_events_and_its_weights_stand_for_all_rows():
    codes = (np.arange(50_000) % 500 == 0).astype(np.uint32)
    events = Labels(codes, np.arange(2))
    first, second = (sampling.RowSample.of({}, events, Place(0, at), 2000) for at in range(2))
    weights = np.concatenate([piece.weight for piece in (first + second).pieces])
    assert len(weights) <= 2000
    assert (weights == 1).sum() == 200
    assert_allclose(weights.sum(), 100_000, rtol=0.1)
