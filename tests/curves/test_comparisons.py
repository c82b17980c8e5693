import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cuminc import (
    AalenJohansen,
    CauseSpecificCox,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    gray_test,
    log_rank_test,
    simulate,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA

R = reference("comparisons")
TIED = load("tied")


@pytest.mark.parametrize("case", R["tests"], ids=case_id)
def test_gray_and_log_rank_equal_r(case):
    data = load(case["data"])
    strata = data.x1 > data.x1.median() if case["strata"] else None
    table = gray_test(outcome(data), data.group, strata=strata, rho=case["rho"])
    assert_allclose(table.statistic, case["gray"], rtol=1e-10)
    assert_allclose(table.p_value, stats.chi2.sf(case["gray"], case["df"]), rtol=1e-8)
    assert set(table.test) == {"Gray"}
    assert_allclose(
        log_rank_test(outcome(data), data.group, strata=strata).statistic,
        case["log_rank"],
        rtol=1e-10,
    )


@pytest.mark.parametrize("test", [gray_test, log_rank_test])
def test_frequency_weights_repeat_rows(test):
    repeated = TIED.loc[TIED.index.repeat(TIED.stratum - 1)]
    weighted = test(
        outcome(TIED), TIED.group, sample_weight=TIED.stratum - 1, weight_type="frequency"
    )
    pd.testing.assert_frame_equal(weighted, test(outcome(repeated), repeated.group))


def test_complex_designs_get_the_robust_score_test_of_their_model():
    y = outcome(TIED, True)
    design = {"strata": TIED.x2, "sample_weight": TIED.weight, "cluster": TIED.cluster}
    table = log_rank_test(y, TIED.group, **design)
    cox = CauseSpecificCox(ties="breslow").fit(TIED[["group"]], y, **design).test_global()
    expected = cox.query("test == 'robust score'").statistic.to_numpy()
    assert_allclose(table.statistic[:2], expected[:2])
    # The third cause is rare, so its variance gains that of the events which a group lacks.
    assert table.statistic[2] < expected[2]
    assert set(table.test) == {"robust score (Cox)"}
    table = gray_test(y, TIED.group, **design)
    model = FineGray(cause=2, censoring_ties="survival")
    model.fit(TIED[["group"]], y, censoring_group=[TIED.x2, TIED.group], **design)
    assert table.statistic[1] == pytest.approx(model.test_global().statistic[1])
    assert set(table.test) == {"robust score (Fine-Gray)"}


@pytest.mark.parametrize("rho", [0, 2])
def test_the_robust_test_approaches_grays_under_the_hypothesis(rho):
    y = simulate.fine_gray(30_000, share=0.7).y
    group = np.arange(30_000) % 3
    robust = gray_test(y, group, rho=rho, cluster=np.arange(30_000))
    assert_allclose(robust.statistic, gray_test(y, group, rho=rho).statistic, rtol=0.01)


def test_degenerate_tests():
    with pytest.warns(DataWarning, match="cause 9.*NaN"):
        table = gray_test(outcome(TIED, causes=[1, 2, 3, 9]), TIED.group)
    assert table.statistic.isna().tolist() == [False, False, False, True]
    for weight in (None, TIED.weight):
        with pytest.warns(DataWarning, match="never at risk together"):
            assert (
                gray_test(outcome(TIED), TIED.group, strata=TIED.group, sample_weight=weight)
                .statistic.isna()
                .all()
            )
    with pytest.raises(InputError, match="from 2 to 200 labels"):
        log_rank_test(outcome(TIED), TIED.index)


@pytest.mark.parametrize("case", R["time_lost"], ids=case_id)
@pytest.mark.parametrize("variance", ["delta", "robust"])
def test_time_lost_equals_survfit(case, variance):
    table = (
        AalenJohansen(variance=variance).fit(outcome(load(case["data"]))).time_lost(case["horizon"])
    )
    assert_allclose(table.estimate, case["estimate"], rtol=1e-10)
    assert_allclose(table.std_error, case["std_error"], rtol=1e-9)


def test_quantiles_equal_survfit():
    y = outcome(load("melanoma")).combine({"any": [1, 2]})
    table = AalenJohansen(variance="delta", conf_type="plain").fit(y).quantiles([0.1, 0.25, 0.4])
    expected = np.array(
        [R["quantiles"][name] for name in ("quantile", "lower", "upper")], dtype=float
    )
    assert_allclose(table[["estimate", "conf_low", "conf_high"]].T, expected)


def trial(events, n=1000):
    event = np.concatenate([np.arange(n) < count for count in events.values()]).astype(int)
    return AalenJohansen(variance="delta").fit(
        Outcome(2 - event, event), np.repeat(list(events), n)
    )


def test_risks_of_six_and_four_percent():
    difference, ratio, nnt = (
        trial({"treated": 60, "control": 40}).compare(1, reference="control").itertuples()
    )
    spread = np.sqrt((0.06 * 0.94 + 0.04 * 0.96) / 1000)
    assert (difference.group, difference.reference) == ("treated", "control")
    assert_allclose([difference.estimate, difference.std_error], [0.02, spread])
    assert difference.p_value == pytest.approx(2 * stats.norm.sf(0.02 / spread))
    log_spread = np.sqrt(0.94 / 60 + 0.96 / 40)
    assert_allclose([ratio.estimate, ratio.conf_high], 1.5 * np.exp([0, 1.959963985 * log_spread]))
    assert_allclose([nnt.estimate, nnt.conf_low], [50, 1 / difference.conf_high])
    assert nnt.conf_high == pytest.approx(1 / difference.conf_low)
    assert nnt.note == "number needed to harm"


def test_the_number_needed_passes_through_infinity():
    fit = trial({"a": 50, "b": 45, "c": 0})
    difference, nnt = (
        fit.compare(1, contrast=["difference", "nnt"]).query("group == 'b'").itertuples()
    )
    assert (nnt.estimate, nnt.conf_high) == (pytest.approx(200), np.inf)
    assert nnt.note.startswith("number needed to benefit")
    assert nnt.note.endswith(f"through infinity to harm {1 / difference.conf_high:.4g}")
    assert "to harm;" in fit.compare(1, contrast="nnt", harmful=False).note[0]
    ratio = fit.compare(1, contrast="ratio").iloc[1]
    assert (ratio.estimate, ratio.note) == (0, "no limits: a group has no events yet")


@pytest.mark.parametrize("measure", ["risk", "time_lost"])
def test_contrasts_count_the_covariance_of_clusters_that_span_arms(measure):
    y = outcome(TIED, True)

    def estimate(weight):
        a, c = (
            naive.aalen_johansen(
                TIED.time, TIED.event, np.arange(8), 1, TIED.entry, weight * (TIED.group == arm)
            )
            for arm in "ac"
        )
        a, c = (a[7], c[7]) if measure == "risk" else (a[:7].sum(), c[:7].sum())
        return np.array([a - c, a / c])

    fit = AalenJohansen().fit(y, TIED.group, TIED.weight, TIED.cluster)
    table = fit.compare(7, cause=1, reference="c", measure=measure).query(
        "group == 'a' and contrast != 'nnt'"
    )
    assert_allclose(table.estimate, estimate(TIED.weight))
    assert_allclose(
        table.std_error, naive.nudged_std_error(estimate, TIED.weight, TIED.cluster), rtol=1e-7
    )


def test_many_groups_and_unknown_horizons():
    data = simulate.cause_specific(8000)
    fit = AalenJohansen().fit(data.y, np.arange(8000) % 40)
    with pytest.warns(DataWarning, match="at 99.0 are NaN"):
        table = fit.compare([5, 99], cause=1, contrast="difference")
    own = fit.summary(5, cause=1)
    assert_allclose(table.estimate[::2], own.estimate[1:] - own.estimate[0])
    assert_allclose(table.std_error[::2], np.hypot(own.std_error[1:], own.std_error[0]))
    assert table.estimate[1::2].isna().mean() > 0.5
    with pytest.raises(InputError, match="two or more groups"):
        AalenJohansen().fit(data.y).compare(5)


def test_a_band_has_the_critical_value_of_its_gaussian_process():
    y = outcome(TIED, True)
    times = np.arange(2, 11)
    fit = AalenJohansen().fit(y, sample_weight=TIED.weight, cluster=TIED.cluster)
    band = fit.bands(cause=1, start=2.5, end=10, n_simulations=20_000)
    influence = naive.nudged_influence(
        lambda w: naive.aalen_johansen(TIED.time, TIED.event, times, 1, TIED.entry, w),
        TIED.weight,
        TIED.cluster,
    )
    errors = np.random.default_rng(0).standard_normal((20_000, 60)) @ (
        influence / np.linalg.norm(influence, axis=0)
    )
    assert band.critical_value[0] == pytest.approx(
        np.quantile(np.abs(errors).max(axis=1), 0.95), abs=0.05
    )
    assert band.time.tolist() == times.tolist()
    assert (band.conf_low < fit.summary(times, cause=1).conf_low).all()
    assert fit.bands(seed=1).equals(fit.bands(seed=1))
    assert not fit.bands(seed=2).equals(fit.bands(seed=1))
    with pytest.warns(DataWarning, match="no band"):
        assert AalenJohansen().fit(Outcome([1, 2], [1, 0])).bands().empty


def test_small_counts_are_masked():
    y = Outcome([1] * 3 + [2] * 6 + [3] * 20, [1] * 9 + [0] * 20)
    fit = AalenJohansen().fit(y, sample_weight=np.full(29, 10.0))
    table = fit.risk_table([1, 3], mask_below=5)
    assert table.n_events.tolist() == [pd.NA, 9]
    assert_allclose(table.weighted_events, [np.nan, 90])
    assert fit.summary([1, 3], mask_below=5).n_censored.tolist() == [pd.NA, 20]
    with pytest.warns(DataWarning, match="by subtraction"):
        fit.risk_table([1, 2], mask_below=5)
    lone = AalenJohansen().fit(
        Outcome([1] * 20 + [2] * 2 + [3] * 20 + [9] * 30, [1] * 20 + [2] * 2 + [0] * 50)
    )
    with pytest.warns(DataWarning, match="by subtraction"):
        lone.risk_table(5, mask_below=5)
