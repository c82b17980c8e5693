import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, DataWarning, InputError, Outcome
from cuminc._data.cohort import Cohort
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome
from tests.support.episodes import split

pytestmark = ROUGH_DATA

TIMES = [2, 5, 9]


@pytest.mark.parametrize("closed", [False, True])
def test_robust_variance_is_that_of_nudged_weights(closed):
    data = load("tied")
    y = outcome(data, entry=True, at_risk_on_entry=closed)
    fit = AalenJohansen().fit(y, data.group, data.weight, data.cluster)

    def estimate(weight):
        own = weight * (data.group == "b")
        return naive.aalen_johansen(data.time, data.event, TIMES, 2, data.entry - closed / 2, own)

    table = fit.summary(TIMES, cause=2, group="b")
    assert_allclose(table.estimate, estimate(data.weight), rtol=1e-12)
    assert_allclose(
        table.std_error, naive.nudged_std_error(estimate, data.weight, data.cluster), rtol=1e-7
    )


@pytest.mark.parametrize("name", ["tied", "untied"])
def test_delta_variance_is_the_jackknife_for_right_censored_data(name):
    y = outcome(load(name))
    delta, robust = (AalenJohansen(variance=v).fit(y).summary() for v in ("delta", "robust"))
    assert_allclose(delta.std_error, robust.std_error, rtol=1e-9)


@pytest.mark.parametrize("variance", ["aalen", "delta", "robust"])
@pytest.mark.parametrize("clustered", [False, True])
def test_frequency_weights_repeat_rows(variance, clustered):
    data = load("tied").assign(count=lambda d: np.round(d.weight))
    repeated = data.loc[data.index.repeat(data["count"])]
    options = {"variance": "robust" if clustered else variance}
    weighted = AalenJohansen(weight_type="frequency", **options).fit(
        outcome(data, True), data.group, data["count"], data.cluster if clustered else None
    )
    plain = AalenJohansen(**options).fit(
        outcome(repeated, True), repeated.group, cluster=repeated.cluster if clustered else None
    )
    pd.testing.assert_frame_equal(weighted.summary(TIMES), plain.summary(TIMES), rtol=1e-10)


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("weight_type", ["sampling", "frequency"])
def test_splitting_subjects_into_rows_changes_nothing(closed, weight_type):
    data = load("tied").assign(weight=lambda d: np.ceil(d.weight))
    rows = split(data, [3, 7]).sample(frac=1, random_state=0)
    curves = AalenJohansen(weight_type=weight_type)
    options = {"entry": True, "at_risk_on_entry": closed}
    whole = curves.fit(outcome(data, **options), data.group, data.weight).summary([3, 3.5, 7, 9])
    curves.fit(outcome(rows, subject=rows.id, **options), rows.group, rows.weight)
    pd.testing.assert_frame_equal(curves.summary([3, 3.5, 7, 9]), whole, rtol=1e-10)


def test_limits_follow_their_scale():
    fit = AalenJohansen(conf_type="logit", conf_level=0.8).fit(outcome(load("bmt")))
    row = fit.summary(365, cause=1).iloc[0]
    odds = row.estimate / (1 - row.estimate)
    spread = row.std_error / (row.estimate * (1 - row.estimate))
    assert row.conf_high / (1 - row.conf_high) == pytest.approx(
        odds * np.exp(1.2815515655 * spread)
    )


def test_auto_picks_the_valid_variance_and_others_are_refused():
    data = load("tied")
    assert AalenJohansen().fit(outcome(data)).variance_ == "aalen"
    assert AalenJohansen().fit(outcome(data, True)).variance_ == "robust"
    for design in ({"sample_weight": data.weight}, {"cluster": data.cluster}):
        assert AalenJohansen().fit(outcome(data), **design).variance_ == "robust"
        with pytest.raises(InputError, match="not valid with sampling weights or clusters"):
            AalenJohansen(variance="aalen").fit(outcome(data), **design)
    with pytest.warns(DataWarning, match="about 3 effective clusters"):
        AalenJohansen().fit(outcome(data), cluster=data.stratum)


def test_a_group_without_weight_is_unknown():
    fit = AalenJohansen().fit(Outcome([1, 2, 3], [1, 0, 1]), ["a", "a", "b"], [1, 1, 0])
    with pytest.warns(DataWarning, match="group 'b', which has no rows"):
        assert_allclose(fit.summary(1).estimate, [0.5, np.nan])


def test_clusters_are_counted_where_they_take_part():
    data = load("tied")
    with pytest.raises(InputError, match="one label among the rows in use"):
        AalenJohansen().fit(outcome(data), sample_weight=data.cluster == 1, cluster=data.cluster)
    with pytest.raises(InputError, match="lies in a single cluster"):
        AalenJohansen().fit(outcome(data), data.cluster, cluster=data.cluster)
    with pytest.warns(DataWarning, match="Group True rests on about 3 effective clusters"):
        AalenJohansen().fit(outcome(data), data.cluster < 4, cluster=data.cluster)


@pytest.mark.parametrize("variance", ["aalen", "robust"])
def test_condensing_tied_rows_changes_no_table(variance, monkeypatch):
    data = pd.concat([load("tied")] * 5, ignore_index=True)

    def tables():
        fit = AalenJohansen(variance=variance, start_time=1).fit(outcome(data), data.group)
        found = [fit.summary(), fit.risk_table(), fit.hazards(), fit.net_risk(5), fit.time_lost(5)]
        return len(fit._steps.cohort.exit), [*found, fit.compare(5), fit.bands(), fit.survival()]

    rows, condensed = tables()
    monkeypatch.setattr(Cohort, "condensed", lambda cohort, _: cohort)
    assert rows < len(data) / 4
    for own, expected in zip(condensed, tables()[1], strict=True):
        pd.testing.assert_frame_equal(own, expected, rtol=1e-10)
