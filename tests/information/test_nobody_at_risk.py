"""Where nobody, or almost nobody, is at risk; and who is counted where curves start."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import AalenJohansen, CauseSpecificCox, DataWarning, FineGray, Outcome
from tests.support.registries import censor, constant_hazards, said


def two_ages(n=4000):
    """The hazards are the same, but nobody in group "old" is seen before 60."""
    random = np.random.default_rng(0)
    old = np.arange(n) % 2
    entry = 40 + 20 * old + np.maximum(random.uniform(-5, 15, n), 0)
    time, event = censor(*constant_hazards(random, np.full(n, 0.02), 0.01), 30.0)
    return Outcome(entry + time, event, entry=entry), np.where(old, "old", "young")


def analyses(y, group, start):
    X = {"x": np.sin(np.arange(len(y))), "group": group}
    row = {"x": [0], "group": ["old"]}
    stays = cuminc.Histories(
        np.arange(len(y)), y.entry, y.time, np.full(len(y), 3), y.status, censored=0
    )
    at = {"start_time": start}
    return {
        "curves": lambda: AalenJohansen(**at).fit(y, group).compare(75),
        "Gray": lambda: cuminc.gray_test(y, group, **at),
        "standardised": lambda: cuminc.StandardizedIncidence(**at).fit(y, group, X["x"] > 0),
        "sensitivity": lambda: cuminc.censoring_sensitivity(y, 75, cause=1, group=group, **at),
        "states": lambda: cuminc.MultiState(**at).fit(stays, group),
        "rates": lambda: (
            cuminc.PiecewiseHazards().fit(y, group).summary(75, start_time=start or 40)
        ),
        "Cox": lambda: (
            CauseSpecificCox(**at).fit(X, y, strata="group").predict_cif(row, 75, cause=1)
        ),
        "Fine-Gray": lambda: FineGray(cause=1, **at).fit(X, y, censoring_group="group"),
        "g-formula": lambda: (
            cuminc.AdjustedIncidence(cause=1, method="g-formula", **at)
            .fit(X, y, "group", strata="group")
            .compare(75)
        ),
    }


@pytest.mark.parametrize("name", analyses(*two_ages(10), None))
def test_a_group_that_enters_later_is_named_and_the_landmark_mends_it(name):
    y, group = two_ages()
    for start in (None, 50):
        text = said(analyses(y, group, start)[name])[1]
        assert "'old'" in text
        assert "start_time=60" in text
    analyses(y, group, 60)[name]()


def test_from_the_landmark_they_are_alike_and_before_entry_nothing_is_known():
    y, group = two_ages()
    assert AalenJohansen(start_time=60).fit(y, group).compare(75, cause=1).p_value.min() > 0.05
    assert cuminc.log_rank_test(y, group).p_value.min() > 0.05
    fit = said(lambda: AalenJohansen().fit(y, group))[0]
    with pytest.warns(DataWarning, match="before the first entry of group 'old', which is at 60"):
        assert fit.summary(50, cause=1).estimate.isna().tolist() == [True, False]
    model = CauseSpecificCox().fit({"x": np.sin(np.arange(len(y)))}, y, strata=group)
    risks, text = said(
        lambda: model.predict_cif({"x": [0, 0]}, 50, cause=1, strata=["old", "young"])
    )
    assert np.isnan(risks).ravel().tolist() == [True, False]
    assert "nobody has entered in stratum 'old'" in text
    model.predict_cif({"x": [0]}, 50, cause=1, strata="young")
    with pytest.warns(DataWarning, match="start_time=40"):
        model.predict_cif({"x": [0]}, 50, cause=1, strata="young", start_time=20)


@pytest.mark.parametrize("kind", [CauseSpecificCox, FineGray])
def test_one_thin_stratum_is_named_by_a_saved_model_too(kind, tmp_path):
    random = np.random.default_rng(0)
    n = 2000
    stratum = np.arange(n) % 2
    entry = np.where(stratum, random.uniform(5, 8, n), 0.0)
    time, event = censor(*constant_hazards(random, np.full(n, 0.02), 0), 8.0)
    time += entry
    entry[1] = 0
    time[1] = 1
    event[1] = 1
    kind().fit(
        {"x": random.normal(size=n)}, Outcome(time, event, entry=entry), strata=stratum
    ).save(tmp_path / "m")
    model = cuminc.load(tmp_path / "m")
    with pytest.warns(DataWarning, match="at risk in stratum 1 at times up to 5"):
        model.predict_cif({"x": [0]}, 10, strata=1)
    model.predict_cif({"x": [0]}, 7, strata=0)


def test_a_tail_that_censoring_thins_is_flagged_and_one_that_events_end_is_not():
    random = np.random.default_rng(0)
    n = 1000
    latent = constant_hazards(random, np.full(n, 0.1), 0.1)
    X = {"x": random.normal(size=n)}
    for y, flagged in [
        (Outcome(*censor(*latent, random.uniform(0, 5, n))), True),
        (Outcome(*latent, censored=None), False),
    ]:
        late = np.sort(y.time)[-3]
        for call in (
            lambda: AalenJohansen().fit(y).summary(late),  # noqa: B023
            lambda: CauseSpecificCox().fit(X, y).predict_cif(X, late, cause=1),  # noqa: B023
            lambda: cuminc.CensoringWeightedIncidence().fit(X, y).summary(late),  # noqa: B023
        ):
            assert ("censoring leaves at most 5 at risk" in said(call)[1]) == flagged
        AalenJohansen().fit(y).summary()


def test_a_state_that_nobody_is_followed_in_is_named():
    """All who fall ill are lost a year later, so their later deaths are never seen."""
    ill = np.linspace(0.1, 2, 100)
    stays = {
        "subject": np.r_[np.arange(300), np.arange(100)],
        "start": np.r_[np.zeros(300), ill],
        "stop": np.r_[ill, np.linspace(1, 9, 200), ill + 1],
        "from_state": ["well"] * 300 + ["ill"] * 100,
        "to_state": ["ill"] * 100 + ["dead", "lost"] * 100 + ["lost"] * 99 + ["dead"],
    }
    stays["to_state"][-1] = "lost"
    stays["to_state"][-90] = "dead"
    fit = cuminc.MultiState().fit(cuminc.Histories(**stays, censored="lost"))
    fit.summary(2)
    with pytest.warns(DataWarning, match="at risk in state 'ill'"):
        fit.summary(6)


def test_a_stratum_that_ends_early_is_named_in_adjusted_risks():
    X = pd.DataFrame({"arm": [0, 1] * 4, "site": ["big"] * 6 + ["tiny"] * 2})
    y = Outcome([2, 3, 4, 6, 9, 9, 1, 1], [1, 1, 1, 1, 0, 0, 1, 1])
    fit = cuminc.AdjustedIncidence(method="g-formula")
    table, text = said(lambda: fit.fit(X, y, "arm", strata="site").summary(5))
    assert table.estimate.isna().all()
    assert "past its last follow-up: 'tiny'" in text
    assert "of group" not in text


def test_counts_where_curves_start_are_of_those_who_go_on():
    y = Outcome([2, 5, 4], [0, 1, 0], entry=[0, 2, 0], subject=[1, 1, 2])
    assert AalenJohansen().fit(y).risk_table([0, 2]).n_at_risk.tolist() == [2, 2]
    y = Outcome([2, 2, 5, 6, 7], [1, 0, 1, 0, 1], entry=[0, 0, 0, 2, 3])
    landmark = AalenJohansen(start_time=2).fit(y)
    assert landmark.risk_table([2, 3, 4]).n_at_risk.tolist() == [2, 2, 3]
    assert landmark.n_rows_ == 3


@pytest.mark.parametrize("test", [cuminc.gray_test, cuminc.log_rank_test])
def test_a_test_from_a_landmark_is_that_of_those_event_free_then(test, tmp_path):
    random = np.random.default_rng(0)
    n = 600
    time, event = censor(*constant_hazards(random, np.full(n, 0.2), 0.1), random.uniform(0, 9, n))
    data = pd.DataFrame({"time": np.ceil(4 * time) / 4, "event": event, "group": np.arange(n) % 3})
    y = Outcome(data.time, data.event)
    later = data.time > 2
    expected = test(y[later], data.group[later]).statistic
    assert_allclose(test(y, data.group, start_time=2).statistic, expected, rtol=1e-12)
    data.to_parquet(tmp_path / "data.parquet")
    files = cuminc.scan_parquet(tmp_path, time="time", event="event")
    assert_allclose(test(files, "group", start_time=2).statistic, expected, rtol=1e-12)


def test_a_cohort_that_grows_from_nothing_is_flagged_and_the_way_out_works():
    random = np.random.default_rng(0)
    n = 2000
    entry = random.uniform(0, 3, n)
    time, event = censor(*constant_hazards(random, np.full(n, 0.1), 0.1), 10.0)
    y = Outcome(entry + time, event, entry=entry)
    text = said(AalenJohansen().fit, y)[1]
    assert "too few at risk from" in text
    AalenJohansen(start_time=float(text.split("start_time=")[1].split()[0])).fit(y)
