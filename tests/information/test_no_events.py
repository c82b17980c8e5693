"""No events, or few, is not certainty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cuminc
from cuminc import AalenJohansen, ConvergenceWarning, DataWarning, FineGray, Outcome, metrics
from tests.support.registries import censor, constant_hazards, none_of_thirty, said

TIME, EVENT, GROUP = none_of_thirty()
Y = Outcome(TIME, EVENT)
#: Clopper and Pearson's upper limit for 0 of 30.
EXACT = stats.beta.ppf(0.975, 1, 30)


def test_a_curve_without_events_has_the_exact_upper_limit():
    fit = AalenJohansen().fit(Y, GROUP)
    assert_allclose(fit.summary([0, 5], group=1).conf_high, [0, EXACT])
    assert fit.survival(5, group=1).conf_low[0] == pytest.approx(1 - EXACT)
    assert fit.net_risk(5, group=1).conf_high[0] == pytest.approx(EXACT)
    assert fit.time_lost(5, group=1).conf_high[0] == pytest.approx(5 * EXACT)
    assert cuminc.censoring_sensitivity(Y, 5, group=GROUP, factors=2).conf_high[1] == pytest.approx(
        EXACT
    )
    everyone = AalenJohansen().fit(Outcome(np.arange(1, 31), np.ones(30), censored=None))
    assert everyone.summary(30).conf_low[0] == pytest.approx(1 - EXACT)


def test_it_counts_only_those_still_observed_and_what_weights_and_clusters_leave():
    def upper(time, **design):
        y = Outcome(time, np.zeros(len(time)), causes=[1])
        return said(lambda: AalenJohansen().fit(y, **design).summary(4).conf_high[0])[0]

    assert upper(np.repeat([1, 5], [70, 30])) == pytest.approx(EXACT)
    assert upper(np.full(30, 5), sample_weight=np.full(30, 100)) == pytest.approx(EXACT)
    assert upper(np.full(300, 5), cluster=np.arange(300) % 30) == pytest.approx(EXACT)


def test_a_contrast_with_such_a_group_has_newcombes_limits_and_their_test():
    table = AalenJohansen(variance="delta").fit(Y, GROUP).compare(5).set_index("contrast")
    low, high = stats.beta.ppf([0.025, 0.975], 80.5, 1920.5)
    row = table.loc["difference"]
    assert_allclose([row.conf_low, row.conf_high], [-high, -0.04 + np.hypot(EXACT, 0.04 - low)])
    assert "few events" in row.note
    assert row.p_value > 0.5
    at_that_level = AalenJohansen(variance="delta", conf_level=1 - row.p_value).fit(Y, GROUP)
    assert at_that_level.compare(5).conf_high[0] == pytest.approx(0, abs=1e-9)
    assert np.isnan(table.p_value["ratio"])
    assert (table.conf_low["nnt"], table.conf_high["nnt"]) == (pytest.approx(1 / high), np.inf)
    assert AalenJohansen().fit(Y, GROUP).compare(5, measure="time_lost").p_value[0] > 0.5


@pytest.mark.parametrize("expected", [0.3, 1, 3, 6, 10, 13, 20])
def test_a_small_group_against_a_large_one_covers_exactly_enough(expected):
    """The coverage is summed over every count in the small group."""
    n = 400
    risk = expected / 400
    counts = np.arange(45)
    y = Outcome(np.tile([1, 2], len(counts) + 1), np.tile([1, 0], len(counts) + 1))
    weight = np.c_[
        np.r_[round(risk * 4e7), counts], np.r_[4e7 - round(risk * 4e7), n - counts]
    ].ravel()
    fit = AalenJohansen(weight_type="frequency").fit(
        y, np.repeat(np.arange(len(counts) + 1), 2), weight
    )
    table = fit.compare(2, contrast="difference")
    covered = (table.conf_low <= 0) & (table.conf_high >= 0)
    assert stats.binom.pmf(counts, n, risk) @ covered > 0.925
    assert (covered == (table.p_value > 0.05)).all()


def test_rates_states_and_standardised_risks():
    rates = cuminc.PiecewiseHazards().fit(Y, GROUP)
    assert rates.summary(5, group=1).conf_high[0] == pytest.approx(-np.log(0.025) / 30)
    assert rates.survival(5, group=1).conf_low[0] == pytest.approx(1 + np.log(0.025) / 30)
    assert rates.time_lost(5, group=1).conf_high[0] > 0.25
    assert rates.scale({1: 0.5}).compare(5, reference=rates, group=1).conf_low[0] < -0.05

    to_state = np.where(EVENT == 1, "dead", "censored")
    histories = cuminc.Histories(
        np.arange(len(Y)), 0 * TIME, TIME, ["alive"] * len(Y), to_state, censored="censored"
    )
    states = cuminc.MultiState().fit(histories, GROUP)
    assert states.summary(5, group=1, state="dead").conf_high[0] == pytest.approx(EXACT)
    assert states.summary(5, group=1, state="alive").conf_low[0] == pytest.approx(1 - EXACT)
    impossible = states.transition_probabilities(1, 4, from_state="dead", to_state="alive")
    assert (impossible.conf_high == 0).all()

    standardized = cuminc.StandardizedIncidence().fit(Y, GROUP, np.arange(len(Y)) % 2)
    assert standardized.summary(5, group=1).conf_high[0] == pytest.approx(EXACT)


@pytest.mark.parametrize("method", ["iptw", "aipw", "g-formula"])
def test_an_adjusted_arm_without_events_has_no_limits(method):
    X = {"arm": GROUP, "x": np.sin(np.arange(len(Y)))}
    fit, _ = said(lambda: cuminc.AdjustedIncidence(method=method).fit(X, Y, "arm"))
    table, text = said(lambda: fit.compare(5))
    assert table[["conf_low", "conf_high", "p_value"]].isna().all(axis=None)
    assert "Nobody in 1 has had cause 1 by 5" in text
    assert said(lambda: fit.summary(5))[0].conf_high.isna().tolist() == [False, True]


def test_resamples_and_predictions_without_events_have_no_limits():
    with pytest.warns(DataWarning, match="0 or 1 in every resample"):
        table = cuminc.bootstrap(
            AalenJohansen(), Y, GROUP, statistic=lambda fit: fit.summary(5), n_resamples=20
        )
    assert table.conf_high.isna().tolist() == [False, True]
    model = cuminc.CauseSpecificCox().fit({"x": np.sin(np.arange(len(Y)))}, Y, strata=GROUP)
    with pytest.warns(DataWarning, match="no certainty"):
        table = model.predict_risk({"x": [0, 0]}, 5, strata=[0, 1])
    assert table.conf_high.isna().tolist() == [False, True]


def test_measures_without_variance_or_with_few_cases():
    with pytest.warns(DataWarning, match="no limits"):
        assert np.isnan(metrics.auc(Y, 0.1 + 0.8 * EVENT, 5).conf_low[0])
    with pytest.warns(DataWarning, match="as few as 7 cases"):
        metrics.brier_score(Y, np.full(len(Y), 0.01), 0.5)
    y = Outcome([1, 4, 2, 5], [1, 0, 1, 0])
    table, text = said(
        lambda: metrics.fairness(
            y, [0.9, 0.2, 0.6, 0.1], 3, group=list("aabb"), threshold=0.99, min_events=0
        )
    )
    assert table.query("metric in ['ppv', 'tpr', 'tpr_gap']").conf_high.isna().all()
    assert "'ppv'" in text


@pytest.mark.parametrize("kind", [FineGray, cuminc.CauseSpecificCox])
def test_a_separated_term_has_no_limits_or_p_value_in_any_table(kind, tmp_path):
    random = np.random.default_rng(0)
    y = Outcome(
        *censor(*constant_hazards(random, np.full(400, 0.2), 0.2), random.uniform(0, 9, 400))
    )
    X = pd.DataFrame(
        {"rare": (np.arange(400) % 10 == 0) & (y.status != 1), "x": random.normal(size=400)}
    )
    with pytest.warns(ConvergenceWarning, match="separates"):
        model = kind(cause=1).fit(X, y)
    model.save(tmp_path / "model")
    tables, _ = said(
        lambda: [
            model.summary(),
            cuminc.load(tmp_path / "model").summary(),
            model.test_terms(),
            model.contrast({"a": {model.terms_[0]: 1, "x": 1}, "b": {"x": 2}}),
            model.test_proportionality()[:2],
            model.test_global()[:2],
        ]
    )
    assert [table.p_value.isna().tolist() for table in tables] == [[True, False]] * 6
    assert tables[0].filter(regex="std_error|low|high").iloc[0].isna().all()
    assert np.isnan(model.std_error_).ravel().tolist() == [True, False]
