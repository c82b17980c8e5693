"""No small count follows from a masked table: a search of all the cohorts that fit it finds none."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import cuminc
from cuminc import AalenJohansen, DataWarning, Outcome
from tests.support.people import outcome_of, people
from tests.support.registries import said

COUNTS = ["n_at_risk", "n_events", "n_censored"]


def cohort_of(kinds, sizes):
    """``kinds`` has a row of entry, time and status for each size."""
    entry, time, status = np.repeat(kinds, sizes, axis=0).T
    return said(lambda: AalenJohansen().fit(Outcome(time, status, entry=entry, causes=[1, 2])))[0]


def what_is_shown(table, kinds):
    """Each shown count, and the cohort's size, as a sum over kinds of people."""
    entry, time, status = kinds.T
    sums = [np.ones(len(kinds))]
    for row in table.itertuples():
        gone = time <= row.time
        members = [
            ((entry < row.time) | (entry == 0)) & (time >= row.time),
            gone & (status == row.cause),
            gone & (status == 0),
        ]
        sums += [
            own for own, name in zip(members, COUNTS, strict=True) if pd.notna(getattr(row, name))
        ]
    return np.array(sums, dtype=int)


def all_cohorts(total, n_kinds):
    bars = np.array(list(itertools.combinations(range(total + n_kinds - 1), n_kinds - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=total + n_kinds - 1) - 1


#: Nobody leaves at a tick, and the reader knows it.
BETWEEN = np.array([[0, time, status] for time in (1, 3) for status in (0, 1, 2)] + [[0, 9, 0]])


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([0, 1, 1, 2, 3, 4]), min_size=7, max_size=7),
    st.sampled_from([None, 1]),
)
def test_no_set_of_few_people_has_one_size_in_all_cohorts_that_fit(sizes, cause):
    sizes = np.array(sizes) + [0, 0, 0, 0, 0, 0, 3]
    table = said(cohort_of(BETWEEN, sizes).risk_table, [0, 2, 4], cause=cause, mask_below=3)[0]
    shown = what_is_shown(table, BETWEEN)
    candidates = all_cohorts(sizes.sum(), 7)
    fitting = candidates[(candidates @ shown.T == shown @ sizes).all(axis=1)]
    sets = np.array(list(itertools.product([0, 1], repeat=7)))
    small = sets[(sets @ sizes > 0) & (sets @ sizes < 3)]
    assert ((fitting @ small.T).max(axis=0, initial=0) >= 3).all()


@pytest.mark.parametrize("entries", [[0], [0, 1.5, 3.5]], ids=["from 0", "delayed entry"])
@pytest.mark.parametrize(
    "times", [[1, 3, 5, 7], [2, 4, 6], [1, 2, 3, 4, 5, 6]], ids=["between", "on ticks", "both"]
)
@pytest.mark.parametrize("seed", range(4))
def test_in_larger_tables_each_small_count_could_be_the_threshold(entries, times, seed):
    kinds = np.array(
        [own for own in itertools.product(entries, [*times, 9], range(3)) if own[0] < own[1]]
    )
    sizes = np.random.default_rng(seed).choice([0, 1, 2, 4, 9, 20, 30], len(kinds))
    table = said(cohort_of(kinds, sizes).risk_table, [0, 2, 4, 6], mask_below=5)[0]
    shown = what_is_shown(table, kinds)
    _, time, status = kinds.T
    for own, early, late in itertools.product(range(3), [0, 2, 4], [2, 4, 6]):
        members = (status == own) & (time > early) & (time <= late)
        if 0 < sizes @ members < 5:
            assert -linprog(-1.0 * members, A_eq=shown, b_eq=shown @ sizes).fun >= 5 - 1e-9
    assert table[COUNTS].notna().any(axis=None)


def test_one_more_count_is_withheld_where_that_is_enough():
    fit = cohort_of(BETWEEN, [10, 20, 1, 0, 0, 0, 69])
    with pytest.warns(DataWarning, match="Also withheld: 1 count of 5 or more"):
        table = fit.risk_table([0, 2], cause=1, mask_below=5)
    assert table[COUNTS].iloc[1].tolist() == [69, 20, pd.NA]
    assert table.weighted_censored.isna().all()


def test_a_table_without_small_counts_loses_only_its_zeros():
    data = people(20_000)
    fit = AalenJohansen().fit(outcome_of(data), data.sex)
    times = np.arange(10) + 0.0005
    masked, plain = (fit.risk_table(times, mask_below=own)[COUNTS] for own in (5, None))
    assert masked.equals(plain.astype("Int64").mask(plain == 0))


def test_every_table_and_choice_of_causes_withholds_the_same_counts():
    data = people(150)
    y = outcome_of(data)
    times = [8, 0, 2, 4, 2, 12]
    crude = AalenJohansen().fit(y, data.sex)
    expected = said(crude.risk_table, times, mask_below=5)[0].query("cause == 1")[COUNTS]
    adjusted = cuminc.AdjustedIncidence(cause=1).fit(data[["x"]], y, data.sex)
    for table in (crude.risk_table, crude.summary, adjusted.summary, adjusted.risk_table):
        found, text = said(table, times, cause=1, mask_below=5)
        assert found[COUNTS].equals(expected.reset_index(drop=True))
        assert "by subtraction" in text


def test_a_table_of_all_event_times_shows_only_steps_that_are_large_enough():
    data = people(3000)
    table = said(AalenJohansen().fit(outcome_of(data)).summary, cause=1, mask_below=5)[0]
    for name in COUNTS:
        steps = table[name].dropna().diff().abs()
        assert not steps.between(1, 4).any()


def test_a_figure_says_under_5_only_where_that_is_true_and_tells_nothing():
    def marks(sizes):
        ax = said(cohort_of(BETWEEN, sizes).plot, times=[0, 2], mask_below=5)[0]
        return {text.get_text() for text in ax.texts} & {"<5", "*"}

    assert marks([10, 20, 30, 0, 0, 0, 69]) == {"<5"}
    assert marks([10, 20, 1, 0, 0, 0, 69]) == {"*"}
    assert marks([10, 4, 4, 0, 0, 0, 69]) == {"*"}


def test_a_reader_may_know_that_follow_up_ends_at_the_last_time():
    y = Outcome(
        np.r_[np.arange(1, 61) / 20, 5, [9] * 40], np.r_[[1, 2] * 30, 1, [0] * 40]
    ).truncate(5)
    last = said(AalenJohansen().fit(y).risk_table, [0, 5], mask_below=5)[0].iloc[-1]
    assert pd.isna(last.n_at_risk) or pd.isna(last.n_censored)
