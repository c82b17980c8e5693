"""Metrics and scorers under delayed entry."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score

from benches.coverage.ages import by_age, true_risk
from cuminc import CauseSpecificCox, InputError, Outcome, metrics

X, Y = by_age(np.random.default_rng(0), 8000)
MODEL = CauseSpecificCox(formula="marker + smoker").fit(X, Y)
EARLY = X.age <= 60


def test_risks_from_each_entry_are_calibrated_against_the_time_since():
    risk = MODEL.predict_cif(X, 10, cause="stroke", start_time="age", since_start=True)
    table = metrics.calibration(Y.since_entry(), risk, 10, cause="stroke").set_index("metric")
    ideal = pd.Series({"observed": true_risk(X, 10).mean(), "intercept": 0, "slope": 1})
    assert ((table.estimate - ideal).abs() / table.std_error).max() < 3


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        (metrics.auc, {}),
        (metrics.brier_score, {"censoring_covariates": X[["marker"]]}),
        (metrics.ipa, {}),
        (metrics.concordance, {"conf_level": 0.9}),
        (metrics.calibration, {"method": "pseudo-values"}),
        (metrics.calibration_curve, {}),
        (metrics.roc_curve, {}),
        (metrics.net_benefit, {}),
        (metrics.threshold_table, {"thresholds": 0.1}),
        (metrics.fairness, {"group": X.region, "threshold": 0.1}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_landmark_is_a_new_origin_for_those_still_followed(measure, options):
    def on(rows):
        return {name: own[rows] if np.ndim(own) else own for name, own in options.items()}

    risk = MODEL.predict_cif(X, 65, cause="stroke", start_time=60)
    found = measure(Y[EARLY], risk[EARLY], 65, cause="stroke", start_time=60, **on(EARLY))
    rows = EARLY & (Y.time > 60)
    moved = Outcome(Y.time[rows] - 60, Y.status[rows], causes={1: "stroke", 2: "death"})
    expected = measure(moved, risk[rows], 5, cause="stroke", **on(rows))
    pd.testing.assert_frame_equal(found, expected.assign(time=65.0), rtol=1e-8)


def test_late_entrants_are_refused_with_both_ways_out():
    risk = np.full(len(X), 0.1)
    for start in (None, 60):
        with pytest.raises(InputError, match=r"y.since_entry\(\).*last entry is at 7"):
            metrics.auc(Y, risk, 70, cause="stroke", start_time=start)
    with pytest.raises(InputError, match="times must be after start_time=60"):
        metrics.auc(Y[EARLY], risk[EARLY], 5, cause="stroke", start_time=60)
    with pytest.raises(InputError, match="since_entry=True"):
        MODEL.score(X, Y)
    with pytest.raises(InputError, match="since_entry=True"):
        metrics.scorer("auc", 10, cause="stroke")(MODEL, X, Y)
    pieces = Outcome([61, 63, 70], [0, 1, 0], entry=[60, 61, 65], subject=[1, 1, 2])
    with pytest.raises(InputError, match="Join each subject's rows"):
        metrics.auc(pieces.since_entry(), [0.1, 0.1, 0.2], 4)


@pytest.mark.filterwarnings("ignore:Delayed entry leaves")
def test_scorers():
    scorer = metrics.scorer("auc", 10, cause="stroke", since_entry=True)
    risk = MODEL.predict_cif(X, 10, cause="stroke", start_time="age", since_start=True)
    assert scorer(MODEL, X, Y) == metrics.auc(Y.since_entry(), risk, 10, cause="stroke").estimate[0]
    assert (cross_val_score(MODEL, X, Y, scoring=scorer, cv=2, error_score="raise") > 0.7).all()
    with pytest.raises(InputError, match="needs an outcome with entry"):
        scorer(MODEL, X, Y.since_entry())

    landmark = metrics.scorer("brier_score", 65, cause="stroke", start_time=60)
    risk = MODEL.predict_cif(X[EARLY], 65, cause="stroke", start_time=60)
    table = metrics.brier_score(Y[EARLY], risk, 65, cause="stroke", start_time=60)
    assert landmark(MODEL, X[EARLY], Y[EARLY]) == -table.estimate[0]
