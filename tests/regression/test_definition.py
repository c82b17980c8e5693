"""Combinations that R has no answer for, against the definition and nudged weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, CauseSpecificCox, DataWarning, FineGray, InputError, Outcome
from tests.support import naive
from tests.support.datasets import COVARIATES, ROUGH_DATA, load, outcome
from tests.support.episodes import split

pytestmark = ROUGH_DATA

DESIGN = {"strata": "stratum", "censoring_group": "group", "offset": "offset"}


@pytest.mark.parametrize("name", ["tied", "untied"])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("censoring_ties", ["cmprsk", "survival"])
@pytest.mark.parametrize("variant", ["plain", "at risk on entry", "piecewise"])
def test_fine_gray_with_every_option(name, ties, censoring_ties, variant):
    data = load(name)
    closed = variant == "at risk on entry"
    piecewise = variant == "piecewise"
    y = outcome(data, entry=True, at_risk_on_entry=closed)
    X = data[COVARIATES].to_numpy()
    model = FineGray(
        cause=1,
        formula="x1 + x2 + x3",
        ties=ties,
        censoring_ties=censoring_ties,
        time_varying={"x1": [4]} if piecewise else None,
    )

    def estimate(weight):
        return model.fit(data, y, sample_weight=weight, cluster="cluster", **DESIGN).coef_

    def covariates(t):
        return np.c_[X[:, 0] * (t <= 4), X[:, 0] * (t > 4), X[:, 1:]] if piecewise else X

    coefficients = estimate(data.weight)
    std_error = model.std_error_
    value = model.log_likelihood_
    shifted = data.assign(entry=data.entry - 1e-8 * closed)
    likelihood = naive.partial_likelihood(shifted, covariates, ties == "efron", censoring_ties)
    assert value == pytest.approx(likelihood(coefficients), rel=1e-12)
    assert_allclose(naive.gradient(likelihood, coefficients) * std_error, 0, atol=1e-7)
    if name == "tied" or variant == "plain":
        # crr's term for the censoring weights is the large-sample one; the other is exact.
        tolerance = 0.01 if censoring_ties == "cmprsk" else 1e-6
        nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
        assert_allclose(std_error, nudged, rtol=tolerance)


@pytest.mark.parametrize("entry", [False, True])
def test_the_null_model_multiplies_out_to_aalen_johansen(entry):
    data = load("tied")
    y = outcome(data, entry)
    baseline = FineGray(cause=2, formula="1", censoring_ties="survival").fit(data, y).baseline()
    expected = AalenJohansen().fit(y).predict_cif(baseline.time, cause=2)
    assert_allclose(1 - np.cumprod(1 - baseline.hazard), expected, rtol=1e-12)


def test_a_closed_form():
    # Risk sets {r, r, 1} and {r, 1}: the score 1/(2r + 1) - r/(r + 1) vanishes at 2r² = 1.
    X = [1, 0, 1]
    y = Outcome([1, 2, 3], [1, 1, 0])
    r = 0.5**0.5
    for model in (CauseSpecificCox().fit(X, y), FineGray(variance="model").fit(X, y)):
        assert_allclose(model.coef_, np.log(r), rtol=1e-10)
        assert_allclose(
            model.std_error_**-2, 2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2, rtol=1e-9
        )


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("cluster", [None, "cluster"])
@pytest.mark.parametrize("variance", ["auto", "robust"])
def test_frequency_weights_repeat_rows(estimator, ties, cluster, variance):
    data = load("tied").assign(count=lambda d: np.round(d.weight))
    repeated = data.loc[data.index.repeat(data["count"])]
    options = {"cause": 1, "formula": "x1 + x2", "ties": ties, "variance": variance}
    design = {"strata": "stratum", "cluster": cluster}
    weighted = estimator(weight_type="frequency", **options)
    weighted.fit(data, outcome(data, True), sample_weight="count", **design)
    plain = estimator(**options).fit(repeated, outcome(repeated, True), **design)
    for name in ("coef_", "covariance_", "log_likelihood_", "n_events_"):
        assert_allclose(getattr(weighted, name), getattr(plain, name), rtol=1e-9)


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
def test_a_landmark_is_a_fit_to_those_still_followed(estimator):
    data = load("untied")
    late = data[data.time > 3].assign(entry=lambda d: d.entry.clip(3))
    model = estimator(cause=1, formula="x1 + x2", start_time=3).fit(data, outcome(data, True))
    subset = estimator(cause=1, formula="x1 + x2").fit(late, outcome(late, True))
    assert_allclose(model.coef_, subset.coef_, rtol=1e-10)
    assert_allclose(model.covariance_, subset.covariance_, rtol=1e-9)


def test_cohorts_that_never_overlap_are_separate_censoring_groups():
    data = load("tied")
    shift = 20 * (data.index % 2)
    y = Outcome(data.time + shift, data.event, entry=data.entry + shift)
    with pytest.warns(DataWarning, match="nobody at risk from 12 to 20"):
        model = FineGray(cause=1).fit(data[COVARIATES], y)
    with pytest.warns(DataWarning, match="nobody at risk from 0 to 20"):
        grouped = FineGray(cause=1).fit(data[COVARIATES], y, censoring_group=shift)
    assert_allclose(model.coef_, grouped.coef_, rtol=1e-12)
    assert_allclose(model.covariance_, grouped.covariance_, rtol=1e-10)


def test_fine_gray_refuses_several_rows_per_subject():
    rows = split(load("tied"), [3])
    with pytest.raises(InputError, match="one row per subject.*covariates are unknown"):
        FineGray(cause=1).fit(rows[COVARIATES], outcome(rows, True, subject=rows.id))


def test_a_hundred_thousand_matched_pairs_give_the_ratio_of_discordant_pairs():
    random = np.random.default_rng(0)
    exposed = (random.random((100_000, 2)) < [0.5, 0.3]).astype(float)
    time = random.random((100_000, 1)) + [0, 1]
    y = Outcome(time.ravel(), np.tile([1, 0], 100_000))
    pair = np.repeat(np.arange(100_000), 2)
    case, control = exposed.T
    for estimator in (CauseSpecificCox, FineGray):
        model = estimator().fit(exposed.ravel(), y, strata=pair)
        assert_allclose(
            np.exp(model.coef_), (case > control).sum() / (case < control).sum(), rtol=1e-9
        )


@pytest.mark.parametrize("name", ["tied", "untied"])
def test_copies_in_strata_of_their_own_only_shrink_the_errors(name):
    """So many event times are swept in several pieces, whose ends fall inside strata."""
    data = load(name)
    model = FineGray(cause=1, formula="x1 + x2 + x3", ties="efron")
    model.fit(data, outcome(data, entry=True), "weight", **DESIGN)
    coefficients = model.coef_
    std_error = model.std_error_
    copies = data.loc[data.index.repeat(100)].reset_index(drop=True)
    model.fit(
        copies,
        outcome(copies, entry=True),
        "weight",
        **DESIGN | {"strata": [copies.stratum, copies.index % 100]},
    )
    assert len(model.baseline()) > 2000
    assert_allclose([model.coef_, 10 * model.std_error_], [coefficients, std_error], rtol=1e-9)
