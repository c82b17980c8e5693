import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    DataWarning,
    Histories,
    HistoryError,
    InputError,
    MultiState,
    bootstrap,
    simulate,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference, stays

pytestmark = ROUGH_DATA

R = reference("multistate")
WALKS = stays("reversible")


def histories(table):
    return Histories(
        *(table[name] for name in table.columns[:5]),
        censored=0,
        states=range(1, table.to_state.max() + 1),
    )


@pytest.mark.parametrize("case", R["survfit"], ids=case_id)
def test_occupation_equals_survfit(case):
    data = stays(case["data"])
    fit = MultiState().fit(histories(data), sample_weight=data.weight if case["weights"] else None)
    table = fit.summary(case["times"])
    assert_allclose(table.estimate, np.ravel(case["estimate"]), rtol=0, atol=1e-12)
    assert_allclose(table.std_error, np.ravel(case["std_error"]), rtol=1e-8, atol=1e-14)
    assert_allclose(
        fit.time_in_state(case["times"][-1]).estimate, case["time_in_state"], rtol=1e-10
    )


@pytest.mark.parametrize("case", R["etm"], ids=case_id)
def test_transition_matrices_equal_etm(case):
    matrix = (
        MultiState().fit(histories(stays(case["data"]))).transition_matrix(case["s"], case["t"])
    )
    assert_allclose(matrix, case["matrix"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("composite", [False, True])
def test_one_transient_state_is_aalen_johansen_or_kaplan_meier(composite):
    data = load("tied")
    data["event"] = data.event.clip(0, 1 if composite else 3)
    steps = Histories(data.index, data.entry, data.time, ["well"] * 400, data.event, censored=0)
    design = (data.group, data.weight, data.cluster)
    fit = MultiState().fit(steps, *design)
    expected = AalenJohansen().fit(outcome(data, True), *design)
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    assert_allclose(
        fit.summary([3, 8], state=1)[columns], expected.summary([3, 8], cause=1)[columns]
    )
    assert_allclose(fit.summary([3, 8], state="well")[columns], expected.survival([3, 8])[columns])
    assert_allclose(fit.time_in_state(8, state=1)[columns], expected.time_lost(8, cause=1)[columns])
    ours = fit.hazards().query("to_state == 1")
    theirs = expected.hazards(cause=1).query("events > 0")
    assert_allclose(*(table[["time", "at_risk", "cumulative_hazard"]] for table in (ours, theirs)))


def test_standard_errors_are_those_of_nudged_weights():
    cluster = WALKS.subject % 25
    paths = histories(WALKS)

    def table(weight):
        fit = MultiState(start_time=1).fit(paths, sample_weight=weight, cluster=cluster)
        moves = [
            fit.transition_probabilities(3, 8, from_state=2, landmark=own) for own in (False, True)
        ]
        return pd.concat([fit.summary(6), fit.time_in_state(7.5), *moves])

    nudged = naive.nudged_std_error(
        lambda weight: table(weight).estimate.to_numpy(), WALKS.weight, cluster
    )
    assert_allclose(table(WALKS.weight).std_error, nudged, rtol=1e-6)


def test_a_markov_process_is_recovered():
    data = simulate.multistate(50_000)
    fit = MultiState().fit(data.histories)
    assert_allclose(fit.summary(5).estimate, data.true_transition_matrix(5)[0], atol=0.007)
    for landmark in (False, True):
        assert_allclose(
            fit.transition_matrix(2, 6, landmark=landmark),
            data.true_transition_matrix(4),
            atol=0.015,
        )
    assert_allclose(MultiState(initial=2).fit(data.histories).summary(0).estimate, [0, 1, 0])


def test_the_landmark_estimator_needs_no_markov_property():
    # Those who fall ill early survive it; those who fall ill late die at once.
    times = {"ill": [1, 1, 3, 3, None], "dead": [None, None, 4, 4, None]}
    fit = MultiState().fit(Histories.from_event_times(times, end=9, absorbing="dead"))
    assert fit.transition_matrix(2, 5).loc["ill", "dead"] == 0.5
    assert fit.transition_matrix(2, 5, landmark=True).loc["ill", "dead"] == 0
    with pytest.warns(DataWarning, match="are NaN"):
        assert np.isnan(fit.transition_matrix(0.5, 5, landmark=True).loc["ill", "dead"])


def test_stays_from_event_times():
    times = pd.DataFrame(
        {"death": [5, None, 2, None], "a": [1, 7, 2, 1], "b": [3, None, 4, 4]}, index=[*"wxyz"]
    )
    with pytest.warns(
        DataWarning, match="2 events after the end of follow-up, and 1 event at the same time"
    ):
        made = Histories.from_event_times(
            times, end=6, initial="well", absorbing="death", entry=[0, 0, 0, 2]
        )
    assert made.to_frame().fillna("-").to_numpy().tolist() == [
        ["w", 0, 1, "well", "a"],
        ["w", 1, 3, "a", "b"],
        ["w", 3, 5, "b", "death"],
        ["x", 0, 6, "well", "-"],
        ["y", 0, 2, "well", "death"],
        ["z", 2, 4, "a", "b"],
        ["z", 4, 6, "b", "-"],
    ]
    assert made.transitions().query("from_state == 'a'").n.tolist() == [2]
    assert (
        MultiState().fit(made, sample_weight=[1, 1, 2, 1]).summary(2, state="death").estimate[0]
        == 0.5
    )


def test_impossible_histories_are_listed():
    rows = [
        ("overlap", 0, 3, 1, 2), ("overlap", 2, 5, 2, 0), ("gap", 0, 1, 1, 2), ("gap", 2, 5, 2, 0),
        ("jump", 0, 1, 1, 3), ("jump", 1, 5, 2, 0), ("back", 0, 1, 2, 1),
        ("fine", 0, 1, 1, 0), ("fine", 1, 2, 1, 2),
    ]  # fmt: skip
    with pytest.raises(
        HistoryError, match="'overlap' has stays that overlap. Subject 'gap' has a gap"
    ) as caught:
        Histories(*zip(*rows, strict=True), censored=0, transitions={1: [2, 3], 2: 3})
    assert caught.value.problems[["subject", "row"]].to_numpy().tolist() == [
        ["overlap", 1],
        ["gap", 3],
        ["jump", 5],
        ["back", 6],
    ]
    with pytest.raises(HistoryError, match="does not end after it starts"):
        Histories([1], [2], [2], ["a"], ["b"], censored=None)
    with pytest.raises(InputError, match="only in case"):
        Histories([1, 1], [0, 1], [1, 2], ["well", "ill"], ["Ill", "dead"], censored=None)
    with pytest.raises(InputError, match="censored='lost' is not among them"):
        Histories([1], [0], [2], ["a"], ["alive"], censored="lost")
    with pytest.raises(InputError, match="group must be the same in all rows of a subject"):
        MultiState().fit(histories(WALKS), WALKS.from_state)


def test_the_figure_the_bootstrap_and_the_end_of_follow_up():
    fit = MultiState().fit(histories(WALKS))
    absorbed = fit.plot(times=[0, 8]).collections[0].get_paths()[0].vertices[:, 1].max()
    assert absorbed == pytest.approx(fit.summary(8, state=4).estimate[0])
    table = bootstrap(
        MultiState(), histories(WALKS), statistic=lambda own: own.summary(8), n_resamples=300
    )
    assert_allclose(table.std_error, fit.summary(8).std_error, rtol=0.15)
    with pytest.warns(DataWarning, match="at 99.0 are NaN"):
        assert fit.summary([8, 99], state=1).estimate.isna().tolist() == [False, True]


def test_states_that_nobody_is_seen_in_are_not_taken_for_absorbing():
    times = {"ill": [1, 2, None, None], "dead": [3, 4, None, 12]}
    fit = MultiState().fit(Histories.from_event_times(times, end=19, absorbing="dead"))
    with pytest.warns(DataWarning, match="someone in the starting state"):
        assert fit.transition_probabilities(5, 15, from_state="ill").estimate.isna().all()
    unseen = Histories.from_event_times(
        {"ill": [1, None], "dead": [None, 3]}, end=[1, 3], absorbing="dead"
    )
    with pytest.warns(DataWarning, match="are NaN"):
        assert MultiState().fit(unseen).summary(100).estimate.isna().all()


def test_time_in_state_runs_from_the_first_entry():
    later = histories(WALKS.assign(start=WALKS.start + 50, stop=WALKS.stop + 50))
    assert_allclose(
        *(
            MultiState().fit(h).time_in_state(t).estimate
            for h, t in [(later, 58), (histories(WALKS), 8)]
        )
    )
