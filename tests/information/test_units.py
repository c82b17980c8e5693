"""Robust variances and rank tests with small strata, few clusters and variable weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cuminc
from cuminc import AalenJohansen, CauseSpecificCox, DataWarning, FineGray, InputError, Outcome
from tests.support import naive
from tests.support.people import outcome_of, people
from tests.support.registries import censor, constant_hazards, none_of_thirty, said, subdistribution

TESTS = [cuminc.gray_test, cuminc.log_rank_test]


def matched(pairs=1500, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"pair": np.repeat(np.arange(pairs), 2), "x": np.tile([1.0, 0.0], pairs)})
    time, event = censor(
        *subdistribution(random, 0.2 * data.x.to_numpy()), random.uniform(0, 4, 2 * pairs)
    )
    return data.assign(time=time, event=event), Outcome(time, event)


def test_in_pairs_the_robust_variance_is_that_of_a_sign_test():
    data, y = matched()
    cox = CauseSpecificCox(cause=1, formula="x", variance="robust").fit(data, y, strata="pair")
    first = data.loc[data.groupby("pair").time.idxmin()].query("event == 1")
    wins = (first.x == 1).sum()
    losses = (first.x == 0).sum()
    assert cox.std_error_.item() == pytest.approx(np.sqrt(1 / wins + 1 / losses))
    sign_test = (wins - losses) ** 2 / (wins + losses)
    assert cox.test_global().statistic[1] == pytest.approx(sign_test)
    weighted = cuminc.log_rank_test(y, data.x, strata=data.pair, sample_weight=np.full(len(y), 3))
    assert weighted.statistic[0] == pytest.approx(sign_test)


def test_small_strata_are_units_in_every_test_and_on_scanned_cohorts(tmp_path):
    data, y = matched()
    model = FineGray(cause=1, formula="x")

    def results(**design):
        model.fit(data, y, strata="pair", **design)
        return np.r_[
            model.std_error_, model.test_global().statistic, model.test_proportionality().statistic
        ]

    expected = results(cluster="pair")
    assert_allclose(results(), expected, rtol=1e-12)
    assert_allclose(results(cluster=data.index), expected, rtol=1e-12)
    data.to_parquet(tmp_path / "data.parquet")
    files = cuminc.scan_parquet(tmp_path, time="time", event="event", block_rows=999)
    assert_allclose(model.fit(files, strata="pair").std_error_, expected[0], rtol=1e-9)
    resampled = cuminc.bootstrap(model, data, y, strata="pair", n_resamples=100)
    assert resampled.std_error[0] == pytest.approx(expected[0], rel=0.2)


def test_clusters_that_cut_across_small_strata_count_with_them():
    data, y = matched(300)
    data["family"] = (data.index + 1) // 4
    model = FineGray(cause=1, formula="x").fit(data, y, strata="pair", cluster="family")
    changes = pd.Series(model.residuals(kind="dfbeta")[:, 0])
    squares = [
        (changes.groupby([data[name] for name in keys]).sum() ** 2).sum()
        for keys in (["pair"], ["family"], ["pair", "family"])
    ]
    assert model.std_error_[0] ** 2 == pytest.approx(squares[0] + squares[1] - squares[2])


def test_a_baseline_from_few_units_is_flagged():
    data, y = matched()
    model = FineGray(cause=1, formula="x").fit(
        data, y, strata=data.pair % 40, cluster=data.pair % 40
    )
    with pytest.warns(
        DataWarning, match="baseline of stratum 3 rests on about 1 effective cluster,"
    ):
        model.predict_risk({"x": [0]}, 1, strata=3)


@pytest.mark.parametrize("test", TESTS)
def test_a_small_group_without_events_is_no_evidence_under_any_design(test):
    time, event, group = none_of_thirty()
    plain = test(Outcome(time, event), group).p_value[0]
    assert test(Outcome(time + 50, event, entry=np.full(len(time), 50)), group).p_value[
        0
    ] == pytest.approx(plain)
    for y, design in [
        (Outcome(time, event, entry=0.05 * (np.arange(len(time)) % 2)), {}),
        (Outcome(time, event), {"sample_weight": np.full(len(time), 7.0)}),
        (Outcome(time, event), {"cluster": np.arange(len(time))}),
    ]:
        assert test(y, group, **design).p_value[0] == pytest.approx(plain, abs=0.03)


def test_the_log_rank_test_with_entry_is_the_score_test_of_a_cox_model():
    random = np.random.default_rng(0)
    n = 500
    entry = random.uniform(0, 3, n)
    group = random.choice(list("abc"), n)
    time, event = censor(*constant_hazards(random, np.full(n, 0.2), 0.1), random.uniform(0, 9, n))
    y = Outcome(entry + time, event, entry=entry)
    strata = np.arange(n) % 2
    cox = (
        CauseSpecificCox()
        .fit({"group": group}, y, strata=strata)
        .test_global()
        .query("test == 'score'")
    )
    assert_allclose(
        cuminc.log_rank_test(y, group, strata=strata).statistic, cox.statistic, rtol=1e-9
    )


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("design", ["entry", "weights"])
def test_twenty_small_hospitals_hold_the_size(test, design):
    rejected = []
    for seed in range(200):
        random = np.random.default_rng(seed)
        n = 1000
        entry = random.uniform(0, 2, n) * (random.random(n) < 0.5) * (design == "entry")
        time, event = censor(
            *constant_hazards(random, np.full(n, 0.04), 0.1), random.uniform(0, 6, n)
        )
        weight = random.uniform(0.5, 3, n) if design == "weights" else None
        y = Outcome(entry + time, event, entry=entry)
        table = said(test, y, np.arange(n) % 20, sample_weight=weight)[0]
        rejected.append(table.p_value[0] < 0.05)
    assert np.mean(rejected) <= 0.075


def clustered(sizes, seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"cluster": np.repeat(np.arange(len(sizes)), sizes)})
    n = len(data)
    time, event = censor(*constant_hazards(random, np.full(n, 0.3), 0.2), random.uniform(1, 6, n))
    data = data.assign(
        x=random.normal(size=n), arm=np.arange(n) % 2, time=np.ceil(20 * time) / 20, event=event
    )
    return data, Outcome(data.time, data.event)


def everything(data, y, **options):
    """Each estimator that takes clusters, as a function that gives a table."""
    design = {"cluster": data.cluster}
    stays = cuminc.Histories(
        data.index, 0 * data.time, data.time, np.full(len(y), 3), y.status, censored=0
    )
    risk = 0.3 + 0.1 * np.tanh(data.x)
    return {
        "curves": lambda: AalenJohansen(**options).fit(y, data.arm, **design).summary(2),
        "contrasts": lambda: (
            AalenJohansen(**options).fit(y, data.arm, **design).compare(2, contrast="difference")
        ),
        "bands": lambda: AalenJohansen(**options).fit(y, **design).bands(n_simulations=100),
        "standardised": lambda: (
            cuminc.StandardizedIncidence(**options).fit(y, None, data.arm, **design).summary(2)
        ),
        "sensitivity": lambda: cuminc.censoring_sensitivity(y, 2, cause=1, **design, **options),
        "states": lambda: cuminc.MultiState(**options).fit(stays, **design).summary(2),
        "Fine-Gray": lambda: (
            FineGray(cause=1, formula="x + arm", **options).fit(data, y, **design).summary()
        ),
        "Cox risks": lambda: (
            CauseSpecificCox(formula="x", **options)
            .fit(data, y, **design)
            .predict_risk(data[:2], 2)
        ),
        "Wald": lambda: (
            FineGray(cause=1, formula="x + arm", **options).fit(data, y, **design).test_global()
        ),
        "AIPW": lambda: (
            cuminc.AdjustedIncidence(cause=1, formula="x", **options)
            .fit(data, y, "arm", **design)
            .summary(2)
        ),
        "weighted": lambda: (
            cuminc.CensoringWeightedIncidence(censoring_formula="x", **options)
            .fit(data, y, **design)
            .summary(2)
        ),
        "AUC": lambda: cuminc.metrics.auc(y, risk, 2, cause=1, **design, **options),
        "Gray": lambda: cuminc.gray_test(y, data.arm, **design, **options),
        "log-rank": lambda: cuminc.log_rank_test(y, data.arm, **design, **options),
    }


@pytest.mark.parametrize("name", everything(*clustered([9, 9])))
def test_unequal_clusters_warn_and_the_correction_widens_the_limits(name):
    everything(*clustered([20] * 60))[name]()
    unequal = clustered([100] * 8 + [8] * 52)
    with pytest.warns(DataWarning, match=r"about 1\d effective clusters.*small_sample=True"):
        plain = everything(*unequal)[name]()
    corrected = everything(*unequal, small_sample=True)[name]()
    if "estimate" in plain:
        assert_allclose(corrected.estimate, plain.estimate)
        assert (
            corrected.conf_high - corrected.conf_low > 1.05 * (plain.conf_high - plain.conf_low)
        ).all()
    else:
        assert ((corrected.p_value > plain.p_value) | (plain.p_value > 0.5)).all()


def test_for_an_uncensored_risk_it_is_the_jackknife_and_for_equal_clusters_the_t_interval():
    for sizes in ([30] * 8, [10, 20, 30, 40, 50, 90]):
        data, _ = clustered(sizes)
        case = data.x > 0
        y = Outcome(2 - case, case)
        row = (
            AalenJohansen(small_sample=True, conf_type="plain")
            .fit(y, cluster=data.cluster)
            .summary(1)
            .iloc[0]
        )
        without = np.array([case[data.cluster != own].mean() for own in range(len(sizes))])
        assert row.std_error**2 == pytest.approx(
            (1 - 1 / len(sizes)) * np.sum((without - case.mean()) ** 2)
        )
        if len(sizes) == 8:
            expected = stats.ttest_1samp(case.groupby(data.cluster).mean(), 0).confidence_interval()
            assert_allclose([row.conf_low, row.conf_high], expected)


@pytest.mark.parametrize("formula", ["x", "I(cluster % 2)"])
def test_for_a_coefficient_it_is_near_the_jackknife(formula, tmp_path):
    data, y = clustered([40, 60, 80, 100, 150, 250] * 2)
    model = FineGray(cause=1, formula=formula)
    without = np.array(
        [model.fit(data, y, (data.cluster != own) * 1.0).coef_[0] for own in range(12)]
    )
    model.set_params(small_sample=True).fit(data, y, cluster="cluster").save(tmp_path / "model")
    jackknife = np.sqrt(11 / 12 * np.sum((without - model.coef_) ** 2))
    if formula == "x":
        # Within clusters the leverage is bounded from above, here by at most the largest share.
        assert jackknife < model.std_error_[0] < jackknife / (1 - 250 / len(data))
    else:
        assert model.std_error_[0] == pytest.approx(jackknife, rel=0.12)
    row = cuminc.load(tmp_path / "model").summary().iloc[0]
    assert 5 < row.df < 11
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.statistic), row.df))
    assert model.test_terms().p_value[0] == pytest.approx(row.p_value)


def test_an_exposure_that_few_clusters_have_is_named():
    data, y = clustered([20] * 200)
    with pytest.warns(
        DataWarning, match=r"effect of 'exposed' on cause 1 rests on about [2-4] effective"
    ):
        FineGray(cause=1, formula="x + exposed").fit(
            data.assign(exposed=1.0 * (data.cluster < 4)), y, cluster="cluster"
        )


def test_frequency_weights_are_so_many_units():
    data, y = clustered([80])
    counts = 1 + data.index.to_numpy() % 3
    rows = np.repeat(data.index, counts)
    for fit in (
        lambda data, y, **o: (
            AalenJohansen(small_sample=True, **o).fit(y, None, data.get("n")).summary(2)
        ),
        lambda data, y, **o: (
            FineGray(cause=1, formula="x", small_sample=True, **o)
            .fit(data, y, data.get("n"))
            .summary()
        ),
    ):
        counted = said(fit, data.assign(n=counts), y, weight_type="frequency")[0]
        repeated = said(fit, data.loc[rows], y[rows])[0]
        assert_allclose(counted.conf_low, repeated.conf_low, rtol=1e-8)


def test_variable_weights_and_few_events_warn():
    data, y = clustered([400])
    weight = np.exp(1.5 * data.x)
    with pytest.warns(DataWarning, match=r"about \d+ effective rows, given their weights"):
        AalenJohansen().fit(y, None, weight)
    with pytest.warns(DataWarning, match=r"only 1\d events for 1 coefficient"):
        FineGray(cause=1, formula="x").fit(data[:30], y[:30])
    plain = naive.nudged_std_error(
        lambda own: said(lambda: AalenJohansen().fit(y, None, own).predict_cif(2, cause=1))[0],
        weight,
        data.index // 1,
    )
    corrected = said(
        lambda: AalenJohansen(small_sample=True).fit(y, None, weight).summary(2, cause=1)
    )[0]
    assert corrected.std_error[0] > plain[0]


def test_it_needs_a_robust_variance():
    data, y = clustered([80])
    with pytest.raises(InputError, match="small_sample corrects the robust variance"):
        AalenJohansen(small_sample=True, variance="aalen").fit(y)
    with pytest.raises(InputError, match="small_sample corrects the robust variance"):
        CauseSpecificCox(formula="x", small_sample=True, variance="model").fit(data, y)
    with pytest.raises(InputError, match="small_sample must be True or False"):
        AalenJohansen(small_sample="yes").fit(y)


@pytest.mark.parametrize("test", TESTS)
def test_many_tiny_groups_are_flagged(test):
    random = np.random.default_rng(0)
    n = 100
    y = Outcome(*censor(*constant_hazards(random, np.full(n, 0.1), 0.1), 10.0))
    assert "groups are so small, from 5 rows on" in said(test, y, np.arange(n) % 20)[1]
    test(y, np.arange(n) % 3)


def test_yearly_times_are_flagged_in_grays_test_and_in_rates():
    random = np.random.default_rng(0)
    n = 4000
    time, event = censor(*constant_hazards(random, np.full(n, 0.3), 0.2), 8.0)
    yearly = Outcome(np.ceil(time), event)
    hospital = np.arange(n) % 20
    with pytest.warns(DataWarning, match="heavily tied.*small_sample=True"):
        cuminc.gray_test(yearly, hospital)
    cuminc.gray_test(yearly, hospital, small_sample=True)
    cuminc.gray_test(Outcome(np.ceil(12 * time), event), hospital)
    with pytest.warns(DataWarning, match="multiples of 1.*middle of its period"):
        cuminc.PiecewiseHazards().fit(yearly)
    middle = Outcome(np.ceil(time) - 0.5 * (event > 0), event)
    row = cuminc.PiecewiseHazards().fit(middle).rates(cause=1).iloc[0]
    assert row.estimate == pytest.approx(0.3, abs=3 * row.std_error)


def test_the_bootstrap_does_not_tie_the_copies_of_a_matched_pair():
    random = np.random.default_rng(0)
    n = 2000
    X = pd.DataFrame({"x": random.normal(size=n), "pair": np.arange(n) // 2})
    y = Outcome(*censor(*constant_hazards(random, 0.1 * np.exp(0.5 * X.x), 0.1), 10.0))
    efron, breslow = (
        cuminc.bootstrap(CauseSpecificCox(cause=1, ties=ties), X, y, strata="pair", n_resamples=30)
        for ties in ("efron", "breslow")
    )
    columns = ["std_error", "conf_low", "conf_high"]
    assert_allclose(efron[columns], breslow[columns], rtol=1e-6)


def test_two_clusters_are_too_few_for_any_correction():
    data, y = clustered([300, 300])
    text = said(FineGray(cause=1, formula="arm").fit, data, y, cluster=data.arm)[1]
    assert "do not use its standard errors" in text


def test_large_cells_in_few_clusters_are_not_called_small():
    data, y = clustered([200] * 8)
    cuminc.StandardizedIncidence(small_sample=True).fit(y, None, data.x > 0, cluster=data.cluster)


def test_a_few_events_with_large_censoring_weights_are_flagged():
    random = np.random.default_rng(0)
    n = 2000
    X = pd.DataFrame({"x": random.normal(size=n), "arm": np.arange(n) % 2})
    end = np.where(random.random(n) < 0.1, 2, random.uniform(0, 0.6, n))
    y = Outcome(*censor(*constant_hazards(random, np.full(n, 0.1), 0.1), end))
    fit = cuminc.CensoringWeightedIncidence(censoring_formula="x").fit(X, y, "arm")
    fit.summary(0.2)
    with pytest.warns(DataWarning, match="such unequal weights"):
        fit.summary(1)
    risk = 0.1 + 0.05 * np.tanh(X.x)
    text = said(cuminc.metrics.fairness, y, risk, 1, cause=1, group=X.arm, threshold=0.1)[1]
    assert "such unequal weights" in text


def test_bands_under_variable_weights_start_later_and_cover():
    covered = []
    for seed in range(100):
        random = np.random.default_rng(seed)
        n = 6000
        y = Outcome(*censor(*constant_hazards(random, np.full(n, 0.1), 0.1), 5.0))
        fit = AalenJohansen(n_jobs=1).fit(y, sample_weight=np.exp(0.8 * random.normal(size=n)))
        band = fit.bands(cause=1, n_simulations=200)
        truth = -np.expm1(-0.2 * band.time) / 2
        covered.append(((band.conf_low <= truth) & (truth <= band.conf_high)).all())
    assert np.mean(covered) >= 0.9
    with pytest.warns(DataWarning, match="starts on too few events"):
        fit.bands(cause=1, start=0.02, n_simulations=200)


def test_a_band_from_few_clusters_warns_even_when_corrected():
    data, y = clustered([100] * 6)
    fit = AalenJohansen(small_sample=True).fit(y, cluster=data.cluster)
    with pytest.warns(DataWarning, match="so few clusters"):
        fit.bands(cause=1, n_simulations=100)


@pytest.mark.parametrize("method", ["test_terms", "test_global", "table"])
def test_a_joint_test_of_many_levels_needs_more_clusters_than_one_coefficient(method):
    data = people(3000).assign(region=np.arange(3000) % 20, family=np.arange(3000) // 50)
    model = CauseSpecificCox(cause=1, formula="C(region)").fit(
        data, outcome_of(data), cluster="family"
    )
    with pytest.warns(DataWarning, match="19 degrees of freedom and about 60 effective clusters"):
        getattr(model, method)()
