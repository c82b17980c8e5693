import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cuminc import AalenJohansen, DataWarning, InputError, NotFittedError, Outcome, simulate


def fit(time, event, group=None, **options):
    return AalenJohansen().fit(Outcome(time, event, **options), group)


@pytest.mark.parametrize(
    ("hazards", "t", "incidence", "net"),
    [((0.04, 0.06), 5, 0.157, 0.181), ((0.02, 0.03), 12, 0.180, 0.213)],
)
def test_constant_hazards(hazards, t, incidence, net):
    data = simulate.cause_specific(400_000, coefficients=[[0], [0]], hazards=hazards)
    assert data.true_cif([0], t, cause=1).item() == pytest.approx(incidence, abs=5e-4)
    row = AalenJohansen().fit(data.y).net_risk(t, cause=1).iloc[0]
    assert row.incidence == pytest.approx(incidence, abs=3 * row.std_error)
    assert row.estimate == pytest.approx(net, abs=3 * row.std_error)
    assert row.excess == pytest.approx(row.estimate - row.incidence)
    assert "hypothetical" in row.quantity


def test_one_cause_is_one_minus_kaplan_meier():
    curves = fit([3, 4, 4, 6, 8, 11, 4, 6, 12, 14], [1] * 6 + [0] * 4)
    assert_array_equal(curves.hazards().at_risk, [10, 9, 6, 4, 3])
    survival = np.cumprod([9 / 10, 7 / 9, 5 / 6, 3 / 4, 2 / 3])
    assert_allclose(curves.survival().estimate, survival)
    assert_allclose(curves.summary().estimate, 1 - survival)
    assert_allclose(curves.net_risk().estimate, 1 - survival)


def test_the_two_hazards_have_different_risk_sets():
    table = fit([3, 4, 4, 4] + [9] * 16, [1, 1, 1, 2] + [0] * 16).hazards().query("time == 4")
    assert_allclose(table.hazard, [2 / 19, 1 / 19])
    assert_allclose(table.subdistribution_at_risk, [19, 20])
    assert_allclose(table.subdistribution_hazard, [2 / 19, 1 / 20])
    assert_allclose(table.cumulative_hazard, [1 / 20 + 2 / 19, 1 / 19])
    assert_allclose(table.cumulative_subdistribution_hazard, [1 / 20 + 2 / 19, 1 / 20])


def test_subdistribution_hazards_multiply_out_to_the_incidence():
    curves = AalenJohansen().fit(simulate.registry(2000).y)
    product = np.cumprod(1 - curves.hazards(cause=1).subdistribution_hazard)
    assert_allclose(1 - product, curves.summary(cause=1).estimate, atol=1e-12)


def test_tied_causes_and_time_zero():
    assert_allclose(fit([1, 1, 2], [1, 2, 0]).summary(1).estimate, [1 / 3, 1 / 3])
    assert_allclose(fit([0, 1, 2], [1, 2, 0]).summary(0).estimate, [1 / 3, 0])


@pytest.mark.parametrize(("closed", "risk"), [(False, 1 / 2), (True, 1 / 3)])
def test_entry_at_an_event_time(closed, risk):
    curves = fit([1, 2, 2], [1, 0, 0], entry=[0, 0, 1], at_risk_on_entry=closed)
    assert curves.predict_cif(1) == pytest.approx([risk])
    assert curves.risk_table([0.5, 1, 1.5]).n_at_risk.tolist() == [2, 1 / risk, 2]


def test_choosing_a_cause_or_a_grid_only_filters():
    assert fit([1, 2], [2, 1], censored=None).summary(2, cause=1).estimate.tolist() == [0.5]
    curves = fit([1, 2, 3, 4, 5, 6], [0, 1, 1, 2, 2, 0])
    assert_allclose(curves.predict_cif([6, 0, 4, 2, 6], cause=2), [0.4, 0, 0.2, 0, 0.4])


def test_absent_causes_have_zero_curves():
    table = fit([1, 2, 3, 4], [1, 0, 3, 0], group=["a", "a", "b", "b"]).summary(2)
    assert table.cause.tolist() == [1, 3, 1, 3]
    assert table.estimate.tolist() == [0.5, 0, 0, 0]
    assert_allclose(table.conf_high[1:], 1 - 0.025 ** (1 / 2))
    assert fit([1, 2], [0, 0], causes=[1, 2]).summary(2).estimate.tolist() == [0, 0]
    censored = fit([1, 2], [0, 0])
    assert censored.survival(2).estimate.tolist() == [1]
    with pytest.raises(InputError, match="causes="):
        censored.summary(1)


def test_two_grouping_columns_give_a_curve_for_each_combination():
    data = simulate.cause_specific(600)
    groups = pd.DataFrame({"sex": ["f", "m"] * 300, "stage": [1, 2, 3] * 200})
    curves = AalenJohansen().fit(data.y, groups)
    assert curves.groups_ == tuple((sex, stage) for sex in "fm" for stage in (1, 2, 3))
    alone = AalenJohansen().fit(data.y[(groups.sex == "m") & (groups.stage == 2)])
    assert curves.predict_cif(5, cause=1, group=("m", 2)) == alone.predict_cif(5, cause=1)
    assert AalenJohansen().fit(data.y, [groups.sex, groups.stage]).groups_ == curves.groups_
    with pytest.raises(InputError, match="group must be one of"):
        curves.predict_cif(5, cause=1)


def test_risk_table_separates_heads_from_weights():
    y = Outcome([5, 6], [1, 0], entry=[0, 2])
    with pytest.warns(DataWarning, match="1 effective row,"):
        table = AalenJohansen().fit(y, sample_weight=[0.1, 2.2]).risk_table([0, 1, 2, 3, 5, 6, 7])
    assert table.n_at_risk.tolist() == [1, 1, 1, 2, 2, 1, 0]
    assert_allclose(table.weighted_at_risk, [0.1, 0.1, 0.1, 2.3, 2.3, 2.2, 0], atol=0, rtol=1e-12)
    assert table.n_events.tolist() == [0, 0, 0, 0, 1, 1, 1]
    assert table.weighted_censored.tolist() == [0, 0, 0, 0, 0, 2.2, 2.2]


def test_past_follow_up_is_unknown_unless_nobody_is_left():
    with pytest.warns(DataWarning, match="at 9.0 are NaN.*at 3"):
        assert_allclose(fit([1, 2, 3], [1, 2, 0]).predict_cif([1, 9], cause=1), [1 / 3, np.nan])
    assert fit([1, 2, 3], [0, 2, 1]).predict_cif(9, cause=1) == [0.5]


def test_times_that_differ_by_round_off_are_one():
    assert fit([0.1 + 0.2, 0.3, 1], [1, 0, 0]).predict_cif(0.3) == pytest.approx([1 / 3])
    exact = fit([0.1 + 0.2, 0.3, 1], [1, 0, 0], time_tolerance=0)
    assert exact.predict_cif([0.3, 0.4]).tolist() == [0, 0.5]


def test_thin_early_risk_sets_warn_and_a_landmark_mends_them():
    y = Outcome([1, 5, 6, 7], [1, 1, 2, 0], entry=[0, 3, 3, 3])
    with pytest.warns(
        DataWarning, match="1 at risk at time 1; nobody at risk from 1 to 3.*start_time=3"
    ):
        assert AalenJohansen().fit(y).predict_cif(6, cause=1) == [1]
    curves = AalenJohansen(start_time=3).fit(y)
    assert curves.predict_cif([3, 6], cause=1) == pytest.approx([0, 1 / 3])
    with pytest.warns(DataWarning, match="before start_time"):
        assert np.isnan(curves.predict_cif(2, cause=1)).all()


@pytest.mark.parametrize("variance", ["aalen", "delta", "robust"])
def test_variance_is_binomial_for_three_million_uncensored_rows(variance):
    n = 3_000_000
    event = np.tile([1, 2, 0, 0], n // 4)
    curves = AalenJohansen(variance=variance).fit(Outcome(np.where(event, event, 3), event))
    assert_allclose(curves.summary(2).std_error ** 2, 0.25 * 0.75 / n, rtol=1e-6)


def test_repr_and_unfitted():
    assert repr(AalenJohansen(conf_level=0.9)) == "AalenJohansen(conf_level=0.9)"
    assert "3 rows, aalen variance" in repr(fit([1, 2, 3], [1, 2, 0]))
    with pytest.raises(NotFittedError):
        AalenJohansen().summary()
