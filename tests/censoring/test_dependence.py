"""The warnings that censoring, entry or coarse times bias an analysis, and the tests behind them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, DataWarning, FineGray, Outcome, metrics
from tests.support.registries import (
    censor,
    closing_registry,
    constant_hazards,
    said,
    subdistribution,
)


@pytest.mark.parametrize("n", [1000, 60_000])
def test_an_era_is_named_with_the_ways_out_and_they_silence_it(n):
    data = closing_registry(np.random.default_rng(0), n)
    y = Outcome(data.time, data.event)
    model = FineGray(cause=1, formula="age + late")
    with pytest.warns(
        DataWarning, match="^Censoring depends on 'late', .*censoring_formula=.*closing_time="
    ):
        table = model.fit(data, y).test_censoring().set_index("term")
    assert table.p_value["late"] < 1e-10
    assert table.p_value["age"] > 0.01
    assert model.fit(data, y, closing_time="closing").test_censoring().empty
    assert model.fit(data, y, censoring_group="late").test_censoring().term.tolist() == ["age"]
    assert model.set_params(censoring_formula="late").fit(
        data, y
    ).test_censoring().term.tolist() == ["age"]
    CauseSpecificCox(formula="age + late").fit(data, y)


def test_strata_penalised_fits_and_scanned_cohorts_get_the_same_warning(tmp_path):
    data = closing_registry(np.random.default_rng(0), 30_000).sort_values("year", ignore_index=True)
    data["time"] = np.ceil(data.time * 365)
    y = Outcome(data.time, data.event)
    with pytest.warns(DataWarning, match="depends on the strata,"):
        FineGray(cause=1, formula="age").fit(data, y, strata="late")
    with pytest.warns(DataWarning, match="depends on 'late',"):
        cuminc.PenalizedFineGray(cause=1, formula="age + late").fit(data, y)
    for era, rows in data.groupby("late"):
        rows.to_parquet(tmp_path / f"{era}.parquet")
    files = cuminc.scan_parquet(tmp_path, time="time", event="event")
    with pytest.warns(DataWarning, match="depends on 'late',"):
        FineGray(cause=1, formula="age + late").fit(files)
    with pytest.raises(cuminc.InputError, match="not supported with a scanned cohort"):
        FineGray(cause=1, formula="late").fit(files, closing_time="closing")


def entering(random, n, shift):
    x = random.integers(2, size=n)
    entry = random.uniform(0, 2, n) * (random.random(n) < 0.5 + shift * (x - 0.5))
    time, event = censor(
        *subdistribution(random, np.zeros(n), 0.3, 0.4, 0.8), 4 + random.uniform(0, 4, n)
    )
    seen = time > entry + 1e-6
    return pd.DataFrame({"x": x, "z": random.normal(size=n)})[seen], Outcome(
        time[seen], event[seen], entry=entry[seen]
    )


def test_entry_that_depends_on_a_term_is_named():
    X, y = entering(np.random.default_rng(0), 20_000, 0.8)
    with pytest.warns(DataWarning, match="^Entry depends on 'x', .*censoring_group="):
        model = FineGray(cause=1).fit(X, y)
    assert abs(model.summary().statistic[0]) > 4
    table = model.test_censoring()
    assert table[table.p_value < 0.01][["process", "term"]].to_numpy().tolist() == [["entry", "x"]]
    assert abs(model.fit(X, y, censoring_group="x").summary().statistic[0]) < 2


def test_the_tests_are_those_of_cox_models_of_censoring_and_of_entry_in_reverse():
    X, y = entering(np.random.default_rng(1), 1500, 0)
    table = FineGray(cause=1).fit(X, y).test_censoring()
    last = y.time == y.time.max()
    outcomes = [
        Outcome(y.time, (y.status == 0) & ~last, entry=y.entry),
        Outcome(10 - y.entry, y.entry > 0, entry=10 - y.time),
    ]
    expected = [
        CauseSpecificCox(variance="robust").fit(X, own).test_terms().statistic for own in outcomes
    ]
    assert_allclose(table.statistic, np.concatenate(expected), rtol=1e-6)


def test_false_alarms_are_rare():
    alarms = []
    for seed in range(300):
        random = np.random.default_rng(seed)
        n = 600
        X = pd.DataFrame(random.normal(size=(n, 3))).assign(
            rare=random.random(n) < 0.05, stage=random.choice(list("abcd"), n)
        )
        y = Outcome(
            *censor(*subdistribution(random, 0.5 * X[0].to_numpy()), random.uniform(0, 3, n))
        )
        model, text = said(lambda: FineGray(cause=1).fit(X, y))  # noqa: B023
        _, more = said(lambda: metrics.auc(y, model.predict_cif(X, 1), 1, cause=1))  # noqa: B023
        alarms.append(["depends on" in text, "depends on" in more])
    assert (np.mean(alarms, axis=0) < 0.02).all()


def test_dependence_without_consequence_is_no_warning():
    """Hardly anyone has a competing event, so the weights have next to no part."""
    random = np.random.default_rng(0)
    n = 5000
    x = random.normal(size=n)
    y = Outcome(
        *censor(
            *constant_hazards(random, np.full(n, 0.3), 0.001),
            random.exponential(np.exp(0.3 * x) * 3),
        )
    )
    assert FineGray(cause=1).fit({"x": x}, y).test_censoring().p_value[0] < 1e-20


@pytest.mark.parametrize("n", [3000, 50_000])
def test_metrics_notice_censoring_by_risk_and_the_way_out_is_right(n):
    random = np.random.default_rng(0)
    x = random.integers(2, size=n)
    rate = 0.1 + 0.4 * x
    y = Outcome(
        *censor(*constant_hazards(random, rate, 0.1), random.exponential(1 / (0.1 + 0.6 * x)))
    )
    risk = rate / (rate + 0.1) * -np.expm1(-2 * (rate + 0.1))
    with pytest.warns(
        DataWarning, match="^Censoring depends on the predicted risk.*censoring_covariates="
    ):
        biased = metrics.calibration(y, risk, 2, cause=1).iloc[2]
    assert biased.conf_high < 1
    mended = metrics.calibration(y, risk, 2, cause=1, censoring_covariates=risk).iloc[2]
    assert mended.conf_low < 1 < mended.conf_high
    metrics.auc(y, risk, 2, cause=1, censoring_group=x)


def yearly(step, n=100_000):
    random = np.random.default_rng(0)
    x = np.arange(n) % 2 * 1.0
    time, event = subdistribution(random, 0.7 * x, 0.4, 0.25, 0.25)
    ends = (np.ceil(own / step) * step for own in (time, random.exponential(5, n)))
    return {"x": x}, Outcome(*censor(next(ends), event, next(ends)))


def test_yearly_times_name_the_rules_that_hold_for_fine_gray():
    truth = 1 - (1 - 0.4 * -np.expm1(-2)) ** np.exp(0.7)
    with pytest.warns(
        DataWarning, match=r'by up to [34]\.\d points.*ties="efron" and censoring_ties="survival"'
    ):
        assert FineGray(cause=1).fit(*yearly(1)).predict_cif({"x": [1]}, 8).item() < truth - 0.03
    advised = FineGray(cause=1, ties="efron", censoring_ties="survival").fit(*yearly(1))
    monthly = FineGray(cause=1).fit(*yearly(1 / 12))
    for model in (advised, monthly):
        assert model.predict_cif({"x": [1]}, 8).item() == pytest.approx(truth, abs=0.01)


def test_yearly_times_name_the_rules_that_hold_for_cox_risks(tmp_path):
    X, y = yearly(1)
    crude = cuminc.AalenJohansen().fit(y).predict_cif([1, 4], cause=2)
    CauseSpecificCox(formula="1").fit(X, y).save(tmp_path / "model")
    with pytest.warns(DataWarning, match='heavily tied.*ties="breslow" and product_limit=True'):
        assert (
            np.abs(
                cuminc.load(tmp_path / "model").predict_cif({"x": [1]}, [1, 4], cause=2) - crude
            ).max()
            > 0.005
        )
    advised = CauseSpecificCox(formula="1", ties="breslow", product_limit=True).fit(X, y)
    assert_allclose(advised.predict_cif({"x": [1]}, [1, 4], cause=2)[0], crude, rtol=1e-9)


def pieces(n, cuts, step, layout):
    random = np.random.default_rng(0)
    time, event = censor(
        *subdistribution(random, np.zeros(n), 0.4, 0.3, 0.3), random.uniform(1, 12, n)
    )
    people = pd.DataFrame({"entry": 0.0, "time": np.ceil(time / step) * step, "event": event})
    people["x"] = random.normal(size=n)
    cut = np.full(n, cuts) if cuts else np.ceil(random.uniform(0, 8, n) / step) * step
    split = people.time > cut
    first = people.assign(time=np.where(split, cut, people.time), event=np.where(split, 0, event))
    rows = pd.concat([first, people.assign(entry=cut)[split]])
    order = {
        "by person": rows.sort_index(kind="stable"),
        "shuffled": rows.sample(frac=1, random_state=0),
    }
    return order[layout].reset_index(drop=True)


@pytest.mark.parametrize(
    ("n", "cuts", "step", "layout"),
    [
        (12, 3, 1e-6, "shuffled"),
        (2000, 3, 1, "shuffled"),
        (500, None, 1e-6, "shuffled"),
        (20_000, None, 1 / 365, "shuffled"),
        (500, None, 1, "by person"),
    ],
)
def test_split_follow_up_without_subjects_is_noticed(n, cuts, step, layout):
    rows = pieces(n, cuts, step, layout)
    y = Outcome(rows.time, rows.event, entry=rows.entry)
    assert "pieces of one person" in said(lambda: FineGray(cause=1, formula="x").fit(rows, y))[1]
    assert "pieces of one person" in said(lambda: cuminc.gray_test(y, rows.x > 0))[1]
    assert "pieces" not in said(lambda: CauseSpecificCox(formula="x").fit(rows, y))[1]


@pytest.mark.parametrize("step", [1e-6, 1 / 12, 1])
@pytest.mark.parametrize("n", [100, 20_000])
def test_true_delayed_entry_is_not_taken_for_it(n, step):
    random = np.random.default_rng(0)
    entry = np.floor(random.uniform(40, 70, n) / step) * step
    time, event = censor(*constant_hazards(random, np.full(n, 0.03), 0.03), 10.0)
    y = Outcome(entry + np.ceil(time / step) * step, event, entry=entry)
    for rows in (y, y[np.argsort(entry)], y[np.argsort(y.time)]):
        assert "pieces" not in said(lambda: cuminc.gray_test(rows, np.arange(n) % 2))[1]  # noqa: B023


def test_fine_bands_of_the_year_leave_no_bias_to_warn_of():
    random = np.random.default_rng(0)
    n = 8000
    X = pd.DataFrame({"year": random.uniform(0, 10, n)})
    y = Outcome(*censor(*constant_hazards(random, np.full(n, 0.07), 0.2), 11 - X.year.to_numpy()))
    assert "depends on 'year'" in said(FineGray(cause=1).fit, X, y)[1]
    assert said(FineGray(cause=1).fit, X, y, censoring_group=X.year // 0.5)[1] == ""
    unrelated = np.arange(n) % 3
    assert "depends on 'year'" in said(FineGray(cause=1).fit, X, y, censoring_group=unrelated)[1]


def test_a_closing_time_in_another_unit_is_noticed():
    random = np.random.default_rng(0)
    n = 1000
    X = random.normal(size=(n, 1))
    closing = random.uniform(1, 11, n)
    y = Outcome(*censor(*constant_hazards(random, np.full(n, 0.07), 0.2), closing))
    assert said(FineGray(cause=1).fit, X, y, closing_time=closing)[1] == ""
    for slip in (365.25 * closing, closing + 1 / 365, 2020):
        assert "Only 0 of" in said(FineGray(cause=1).fit, X, y, closing_time=slip)[1]
        assert (
            "Only 0 of" in said(cuminc.censoring_sensitivity, y, 5, cause=1, closing_time=slip)[1]
        )


def test_split_follow_up_is_noticed_wherever_rows_count_as_people():
    rows = pieces(2000, 3, 1e-6, "shuffled").assign(
        arm=lambda rows: rows.x.round(2) * 100 % 2 > 0.5
    )
    y = Outcome(rows.time, rows.event, entry=rows.entry)
    adjusted = cuminc.AdjustedIncidence(cause=1, method="g-formula", formula="x")
    assert "pieces of one person" in said(adjusted.fit, rows, y, "arm")[1]
    assert "pieces of one person" in said(cuminc.censoring_sensitivity, y, 5, cause=1)[1]
