import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, DataWarning, InputError, StandardizedIncidence, pseudo_values
from tests.support import naive
from tests.support.datasets import case_id, load, outcome, reference

DATA = load("tied")


@pytest.mark.parametrize("standard", [None, {0: 30, 1: 10, 7: 0}])
def test_risks_are_averaged_and_a_pooled_standard_is_estimated(standard):
    def estimate(weight):
        shares = np.bincount(DATA.x2, weight) if standard is None else [30, 10]
        risks = [
            [
                naive.aalen_johansen(
                    DATA.time,
                    DATA.event,
                    [6],
                    1,
                    DATA.entry,
                    weight * (DATA.group == g) * (DATA.x2 == s),
                )[0]
                for s in (0, 1)
            ]
            for g in "abc"
        ]
        risks = np.average(risks, axis=1, weights=shares)
        return np.r_[risks, risks[1:] - risks[0]]

    fit = StandardizedIncidence().fit(
        outcome(DATA, True), DATA.group, DATA.x2, standard, DATA.weight, DATA.cluster
    )
    tables = [fit.summary(6, cause=1), fit.compare(6, cause=1, contrast="difference")]
    assert_allclose(np.concatenate([table.estimate for table in tables]), estimate(DATA.weight))
    nudged = naive.nudged_std_error(estimate, DATA.weight, DATA.cluster)
    assert_allclose(np.concatenate([table.std_error for table in tables]), nudged, rtol=1e-7)
    assert fit.time_lost(7, cause=1).estimate[0] == pytest.approx(
        fit.predict_cif(range(7), cause=1, group="a").sum()
    )
    assert len(fit.plot(cause=1).lines) == 3


def test_empty_and_exhausted_strata_are_named():
    rare = np.where((DATA.group == "a") & (DATA.time < 4), "rare", "usual")
    with pytest.raises(InputError, match=r"Nobody is in .*\('b', 'rare'\), \('c', 'rare'\)"):
        StandardizedIncidence().fit(outcome(DATA), DATA.group, rare)
    with pytest.raises(InputError, match="It lacks 'usual'. Nobody is in 'old'"):
        StandardizedIncidence().fit(outcome(DATA), strata=rare, standard={"rare": 1, "old": 1})
    with pytest.warns(DataWarning, match=r"at 6.0 are NaN.*\('all', 'rare'\)"):
        risks = StandardizedIncidence().fit(outcome(DATA), strata=rare).predict_cif([2, 6], cause=1)
    assert np.isnan(risks).tolist() == [False, True]


@pytest.mark.parametrize("case", reference("adjusted")["pseudo"], ids=case_id)
@pytest.mark.parametrize("measure", ["risk", "time_lost"])
def test_pseudo_values_equal_survivals(case, measure):
    values = pseudo_values(outcome(load(case["data"])), case["times"], cause=1, measure=measure)
    assert_allclose(values[:25], case[measure], rtol=1e-8, atol=1e-10)


def test_pseudo_values_average_to_each_groups_estimate():
    with pytest.warns(DataWarning, match="99.0 are NaN"):
        values = pseudo_values(
            outcome(DATA), [6, 99], cause=2, group=DATA.group, sample_weight=DATA.weight
        )
    own = DATA.group == "c"
    expected = (
        AalenJohansen()
        .fit(outcome(DATA), DATA.group, DATA.weight)
        .predict_cif(6, cause=2, group="c")
    )
    assert_allclose(np.average(values[own], axis=0, weights=DATA.weight[own]), [*expected, np.nan])
    with pytest.raises(InputError, match="delayed entry"):
        pseudo_values(outcome(DATA, True), 6, cause=1)
