"""Which covariates an adjusted analysis uses, and what its outcome model assumes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    CauseSpecificCox,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    simulate,
)
from tests.support.registries import censor, closing_registry

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame({"age": RANDOM.normal(size=800), "the arm": RANDOM.integers(2, size=800)})
DATA["response"] = (RANDOM.random(800) < 0.15 + 0.7 * DATA["the arm"]) * 1
LATENT = np.c_[
    RANDOM.uniform(3, 15, 800),
    RANDOM.exponential(4 * np.exp(1.5 * DATA.response)),
    RANDOM.exponential(20, 800),
]
Y = Outcome(np.ceil(LATENT.min(axis=1) * 12) / 12, LATENT.argmin(axis=1))


def effect(X, **options):
    return AdjustedIncidence(cause=1, **options).fit(X, Y, "the arm").compare(5).estimate[0]


@pytest.mark.parametrize("method", ["aipw", "iptw", "g-formula"])
def test_one_formula_serves_every_model(method):
    assert effect(DATA, method=method, formula="age") == pytest.approx(
        effect(DATA[["age", "the arm"]], method=method)
    )


def test_each_models_terms_are_printed_and_its_own_formula_comes_first():
    fit = AdjustedIncidence(cause=1, formula="`the arm` * age", censoring_formula="1").fit(
        DATA, Y, "the arm"
    )
    assert fit.covariates_ == {
        "treatment": ("age",),
        "censoring": (),
        "outcome": ("the arm", "age", "the arm:age"),
    }
    assert (
        "Treatment model: age.\nCensoring model: no covariates.\nOutcome model: the arm + age"
        in repr(fit)
    )
    assert fit.outcome_model is None
    with pytest.raises(InputError, match="formula has no effect"):
        effect(DATA, method="iptw", formula="age", treatment_formula="age", censoring_formula="1")


def test_a_formula_for_one_model_alone_warns_and_keeps_its_result():
    with pytest.warns(
        DataWarning, match="censoring and outcome models have no formula.*'response'.*formula="
    ):
        found = effect(DATA, treatment_formula="age")
    spelt_out = {
        "censoring_formula": "age + `the arm` + response",
        "outcome_model": CauseSpecificCox(formula="age + `the arm` + response"),
    }
    assert found == pytest.approx(effect(DATA, treatment_formula="age", **spelt_out))
    effect(DATA[["age", "the arm"]], treatment_formula="age")
    effect(DATA, censoring_formula="1")


@pytest.mark.parametrize("model", [None, FineGray()])
def test_crossing_hazards_warn_and_a_baseline_for_each_arm_gives_the_right_sign(model):
    """Surgery is dangerous at first, and protects later."""
    random = np.random.default_rng(0)
    n = 4000
    X = pd.DataFrame({"age": random.normal(size=n), "surgery": np.arange(n) % 2})
    time = np.where(X.surgery, 25 * random.weibull(0.4, n), 6 * random.weibull(1.6, n))
    y = Outcome(*censor(np.ceil(20 * time) / 20, 1, random.integers(40, 200, n) / 20))
    crude = AalenJohansen().fit(y, X.surgery).compare([1, 8], contrast="difference").estimate
    fit = AdjustedIncidence(method="g-formula", formula="age", outcome_model=model)
    with pytest.warns(
        DataWarning, match="'surgery' on cause 1 is far from proportional.*strata='surgery'"
    ):
        assert fit.fit(X, y, "surgery").compare(1).estimate[0] < 0 < crude[0]
    fit.fit(X, y, "surgery", strata="surgery")
    assert_allclose(fit.compare([1, 8], contrast="difference").estimate, crude, atol=0.01)


def test_a_fine_gray_outcome_model_takes_the_ways_out_of_dependent_censoring():
    data = closing_registry(np.random.default_rng(0), 4000)
    y = Outcome(data.time, data.event)
    fit = AdjustedIncidence(cause=1, method="g-formula", formula="age", outcome_model=FineGray())
    assert fit.fit(data, y, "late", closing_time="closing").compare(4).p_value[0] > 0.05
    fit.set_params(outcome_model=FineGray(censoring_formula="late"))
    assert fit.fit(data, y, "late").compare(4).p_value[0] > 0.05
    with pytest.raises(InputError, match="closing_time has no effect"):
        AdjustedIncidence(cause=1).fit(data, y, "late", closing_time="closing")


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_the_g_formula_loses_no_rows_to_a_column_that_only_its_check_of_overlap_would_read(missing):
    data = simulate.cause_specific(1000, coefficients=[[0.5, 0.2], [0.1, 0.0]], seed=1)
    X = pd.DataFrame({"age": data.X[:, 0], "treated": data.X[:, 1] > 0})
    model = CauseSpecificCox(formula="age + treated")
    estimator = AdjustedIncidence(cause=1, method="g-formula", outcome_model=model, missing=missing)
    expected = estimator.fit(X, data.y, "treated").summary(2)
    estimator.fit(X.assign(bmi=X.age.where(X.index % 3 > 0) ** 2), data.y, "treated")
    pd.testing.assert_frame_equal(estimator.summary(2), expected)
    with pytest.raises(InputError, match="Pass treatment_formula= with the confounders"):
        estimator.fit(X.assign(person=[f"P{at}" for at in X.index]), data.y, "treated")
