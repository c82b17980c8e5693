"""What must not move an estimate or its standard error, on seeded random cohorts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, CauseSpecificCox, Histories, MultiState, Outcome, PiecewiseHazards
from tests.trust.analyses import ANALYSES, HORIZONS, WEIGHTED, Setting, cohort

pytestmark = pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
seeds = st.integers(0, 2**32)
cohorts = st.builds(cohort, seeds, tied=st.booleans())
every = pytest.mark.parametrize("name", ANALYSES)


def assert_same(found, expected):
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@every
@given(cohorts, seeds)
def test_the_order_of_rows(name, data, seed):
    shuffled = data.iloc[np.random.default_rng(seed).permutation(len(data))]
    assert_same(ANALYSES[name](shuffled, Setting()), ANALYSES[name](data, Setting()))


@every
@given(cohorts, st.permutations([7, 3, 5]) | st.permutations("zam"), st.permutations("ba"))
def test_labels(name, data, events, groups):
    renamed = data.assign(event=np.take(events, data.event), group=np.take(groups, data.group))
    setting = Setting(events=tuple(events), groups=tuple(groups))
    assert_same(ANALYSES[name](renamed, setting), ANALYSES[name](data, Setting()))


@every
@given(cohorts, st.sampled_from([365.25, 1 / 365.25, 2.0, 1e9]))
def test_the_unit_of_time(name, data, unit):
    found = ANALYSES[name](data.assign(time=data.time * unit), Setting(unit=unit))
    assert_same(found, ANALYSES[name](data, Setting()))


@every
@given(cohorts, st.sampled_from([1e-8, 1e-3, 12.0, 1e8]))
def test_the_scale_of_a_covariate(name, data, scale):
    found = ANALYSES[name](data.assign(x1=data.x1 * scale), Setting(scale=scale))
    assert_same(found, ANALYSES[name](data, Setting()))


@pytest.mark.parametrize("name", WEIGHTED)
@given(cohorts)
def test_frequency_weights_are_repeated_rows(name, data):
    repeated = data.loc[data.index.repeat(data.weight)].reset_index(drop=True)
    assert_same(WEIGHTED[name](data, Setting(frequency=True)), WEIGHTED[name](repeated, Setting()))


@given(cohorts, st.booleans())
def test_incidences_and_survival_sum_to_one(data, product_limit):
    y = Outcome(data.time, data.event)
    X = data[["x1", "x2"]]
    for fit in (AalenJohansen().fit(y, None, data.weight), PiecewiseHazards(breaks=[2]).fit(y)):
        risks = sum(fit.predict_cif(HORIZONS, cause=cause) for cause in y.causes)
        assert_allclose(risks + fit.survival(HORIZONS).estimate, 1, rtol=1e-12)
    cox = CauseSpecificCox(product_limit=product_limit).fit(X, y)
    risks = sum(cox.predict_cif(5 * X, HORIZONS, cause=cause) for cause in y.causes)
    assert_allclose(risks + cox.predict_survival(5 * X, HORIZONS), 1, rtol=1e-11)
    stays = Histories(
        data.index, 0 * data.time, data.time, 9 + 0 * data.event, data.event, censored=0
    )
    assert_allclose(MultiState().fit(stays).summary(HORIZONS).groupby("time").estimate.sum(), 1)


@pytest.mark.parametrize("name", ANALYSES)
def test_tied_rows_give_the_same_with_and_without_their_short_cuts(name):
    """Rows are condensed only where the times are few, which rows of weight 0 can undo."""
    data = cohort(0, rows=3000)
    if name not in WEIGHTED:
        # Times apart by a millionth are distinct, and past the horizons they change nothing.
        spread = data.assign(time=data.time + (data.time > 3) * data.index * 1e-6)
        assert_same(ANALYSES[name](data, Setting()), ANALYSES[name](spread, Setting()))
        return
    idle = cohort(1, rows=3000, tied=False).assign(weight=0)
    both = pd.concat([data, idle], ignore_index=True)
    assert_same(*(WEIGHTED[name](rows, Setting(frequency=True)) for rows in (data, both)))
