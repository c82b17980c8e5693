"""Boosted risks against the truth, in every design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cuminc import (
    AalenJohansen,
    BoostedHazards,
    CauseSpecificCox,
    ConvergenceWarning,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    bootstrap,
    simulate,
)
from tests.support import curved
from tests.support.curved import error, true_risk

N = 12_000
X, TIME, EVENT = curved.cohort(N)
Y = Outcome(TIME, EVENT)
NEW = curved.cohort(1000, seed=1)[0]
#: With these many rows, a fit's risks are this near the truth; Cox's are about 0.15 off.
NEAR = 0.045


def fit(*data, **options):
    roles = {name: options.pop(name) for name in ("sample_weight", "strata") if name in options}
    return BoostedHazards(n_models=1, **options).fit(*data, **roles)


@pytest.fixture(scope="module")
def model():
    return fit(X, Y)


def test_it_finds_what_the_linear_model_misses(model):
    cox = CauseSpecificCox().fit(X, Y)
    for time, cause in [(1, 1), (5, 1), (5, 2)]:
        truth = true_risk(NEW, time, cause)
        found = error(model.predict_cif(NEW, time, cause=cause), truth)
        assert found < min(NEAR, error(cox.predict_cif(NEW, time, cause=cause), truth) / 2)
    table = model.summary().set_index(["cause", "shape"])
    assert table.n_trees[1, "trend"] > 0 == table.n_trees[2, "trend"]
    assert_array_equal(model.n_trees_, table.n_trees.groupby("cause").sum())


def test_an_effect_that_wears_off_needs_the_periods(model):
    def log_ratio(fitted, time):
        rows = [NEW.assign(wears=value) for value in (1, 0)]
        return np.subtract(*(fitted.predict(own, cause=1, time=time) for own in rows)).mean()

    assert log_ratio(model, 0.5) == pytest.approx(1.2, abs=0.25)
    assert log_ratio(model, 6) == pytest.approx(0, abs=0.3)
    proportional = fit(X, Y, n_periods=1, cause=1)
    assert log_ratio(proportional, 0.5) == log_ratio(proportional, 6)


@pytest.mark.parametrize("product_limit", [False, True])
def test_risks_rise_and_sum_with_survival_to_one(product_limit):
    model = BoostedHazards(cv=None, max_trees=5, product_limit=product_limit).fit(
        X[:1500], Y[:1500]
    )
    extreme = NEW.assign(straight=1e6 * NEW.straight)
    times = np.linspace(0, 9, 30)
    risks = np.array([model.predict_cif(extreme, times, cause=cause) for cause in (1, 2)])
    assert (np.diff(risks) >= 0).all()
    assert_allclose(risks.sum(axis=0) + model.predict_survival(extreme, times), 1, atol=1e-10)


def test_risks_are_the_product_integral_of_the_log_hazards_that_it_reports():
    """Breslow's baseline and Aalen-Johansen's product, one event time at a time."""
    time = np.ceil(4 * TIME[:800]) / 4
    event = np.asarray(EVENT[:800])
    options = {
        "cv": None,
        "max_trees": 8,
        "ties": "breslow",
        "product_limit": True,
        "l2_penalty": 5,
    }
    model = BoostedHazards(**options).fit(X[:800], Outcome(time, event))
    free = np.ones(20)
    risk = np.zeros(20)
    for t in np.unique(time[time <= 4]):
        jumps = []
        for cause in (1, 2):
            at_risk = np.exp(model.predict(X[:800], cause=cause, time=t))[time >= t].sum()
            relative = np.exp(model.predict(NEW[:20], cause=cause, time=t))
            jumps.append(relative * np.sum((time == t) & (event == cause)) / at_risk)
        risk += free * jumps[0]
        free *= 1 - sum(jumps)
    assert_allclose(model.predict_cif(NEW[:20], 4, cause=1)[:, 0], risk, rtol=1e-8)


def test_from_a_landmark_and_from_each_row_s_own_start(model):
    assert error(model.predict_cif(NEW, 7, cause=1, start_time=3), true_risk(NEW, 7, 1, 3)) < 0.06
    starts = np.linspace(0, 4, len(NEW))
    found = model.predict_cif(
        NEW.assign(age=starts), 3, cause=2, start_time="age", since_start=True
    )
    assert error(found, true_risk(NEW, starts + 3, 2, starts)) < NEAR
    for row in (5, 700):
        alone = model.predict_cif(NEW.iloc[row], starts[row] + 3, cause=2, start_time=starts[row])
        assert_allclose(found[row], alone[0], rtol=1e-8)


def test_where_the_linear_model_is_true_nothing_is_lost():
    found = []
    for seed in range(8):
        data = simulate.registry(1000, days=False, seed=seed)
        truth = data.true_cif(data.X, 8, cause=1)[:, 0]
        models = [own.fit(data.X, data.y) for own in (BoostedHazards(), CauseSpecificCox())]
        found.append([error(own.predict_cif(data.X, 8, cause=1), truth) for own in models])
    boosted, cox = np.mean(found, axis=0)
    assert boosted < cox


def test_with_many_rows_the_start_is_cox_s_model_and_without_it_aalen_johansen_s():
    data = simulate.cause_specific(30_000, coefficients=[[0.5, -0.5], [0.2, 0.3]])
    start = BoostedHazards(max_trees=0).fit(data.X, data.y)
    cox = CauseSpecificCox().fit(data.X, data.y)
    assert_allclose(*(own.predict_cif(data.X[:50], 9, cause=1) for own in (start, cox)), atol=1e-3)
    flat = BoostedHazards(max_trees=0, linear_start=False, ties="breslow", product_limit=True)
    risks = flat.fit(data.X, data.y).predict_cif(data.X[:1], [3, 9], cause=2)[0]
    assert_allclose(risks, AalenJohansen().fit(data.y).predict_cif([3, 9], cause=2), rtol=1e-9)


def test_without_the_linear_start_the_trees_do_it_all():
    model = fit(X, Y, linear_start=False, column_share=0.6, max_depth=4, learning_rate=0.3)
    assert error(model.predict_cif(NEW, 5, cause=1), true_risk(NEW, 5)) < NEAR


def test_delayed_entry():
    rows, time, event = curved.cohort(2 * N, seed=2)
    entry = np.random.default_rng(0).uniform(-1, 3, 2 * N).clip(0)
    seen = time > entry
    late = Outcome(time[seen], event[seen], entry=entry[seen])
    truth = true_risk(NEW, 5)
    assert error(fit(rows[seen], late).predict_cif(NEW, 5, cause=1), truth) < NEAR
    ignored = fit(rows[seen], Outcome(time[seen], event[seen]))
    assert error(ignored.predict_cif(NEW, 5, cause=1), truth) > NEAR


def test_sampling_weights_of_any_size():
    rows, time, event = curved.cohort(2 * N, seed=3)
    y = Outcome(time, event)
    chance = np.where(event == 1, 1, 0.3)
    drawn = np.random.default_rng(0).random(2 * N) < chance
    fits = [fit(rows[drawn], y[drawn], sample_weight=scale / chance[drawn]) for scale in (1, 1024)]
    risks = [own.predict_cif(NEW, 5, cause=1) for own in fits]
    assert error(risks[0], true_risk(NEW, 5)) < NEAR
    assert_allclose(*risks, rtol=1e-9)


def test_frequency_weights_count_as_rows():
    options = {"cv": None, "max_trees": 1, "formula": "wears + curved", "ties": "breslow"}
    rows = X[["wears", "curved"]].round().assign(time=np.ceil(10 * TIME), event=EVENT)
    totals = rows.value_counts().reset_index()
    counted = BoostedHazards(weight_type="frequency", **options)
    counted.fit(totals, Outcome(totals.time, totals.event), "count")
    plain = BoostedHazards(**options).fit(rows, Outcome(rows.time, rows.event))
    assert_allclose(*(own.predict_cif(NEW, 50, cause=1) for own in (counted, plain)), atol=1e-6)


def test_strata_have_their_own_baselines():
    slow = np.arange(N) % 2
    y = Outcome(TIME * (1 + slow / 2), EVENT)
    model = fit(X.assign(clinic=slow), y, strata="clinic")
    assert "clinic" not in model.feature_names_in_
    truth = true_risk(NEW, 5)
    assert error(model.predict_cif(NEW.assign(clinic=0), 5, cause=1), truth) < NEAR
    assert error(model.predict_cif(NEW, 7.5, cause=1, strata=1), truth) < NEAR


def test_a_subject_s_rows_are_as_good_as_one_and_are_held_out_together():
    size = 3000
    whole = X[:size].assign(id=range(size), entry=0.0, time=TIME[:size], event=EVENT[:size])
    cut = whole[whole.time > 1]
    first = whole.assign(time=whole.time.clip(upper=1), event=whole.event * (whole.time <= 1))
    parts = pd.concat([first, cut.assign(entry=1.0)], ignore_index=True)
    y = Outcome(parts.time, parts.event, entry=parts.entry, subject=parts.id)
    options = {"formula": "wears + site", "max_trees": 6}
    pairs = [(whole, Outcome(whole.time, whole.event)), (parts, y)]
    fits = [
        BoostedHazards(**options, n_models=2, patience=1, l2_penalty=1e9).fit(*own) for own in pairs
    ]
    assert "drawn by person" in fits[1].methods()
    fits = [BoostedHazards(**options, cv=None).fit(*own) for own in pairs]
    assert_allclose(*(own.predict_cif(NEW, 5, cause=1) for own in fits), atol=1e-4)


def test_clusters_are_held_out_whole():
    """Each person comes five times, so trees that learn people by heart gain on held-out rows."""
    data = simulate.cause_specific(300, coefficients=[[0.0] * 4], hazards=[0.1])
    people = np.repeat(np.arange(300), 5)
    model = BoostedHazards(max_trees=40, l2_penalty=1)
    with pytest.warns(ConvergenceWarning, match="still gaining on held-out rows at max_trees=40"):
        assert model.fit(data.X[people], data.y[people]).n_trees_ >= 40
    assert model.fit(data.X[people], data.y[people], cluster=people).n_trees_ < 10


def test_missing_values_have_an_effect_of_their_own():
    rows, time, event = curved.cohort(N, seed=4, missing=0.2)
    y = Outcome(time, event)
    rows["site"] = rows.site.where(rows.site != "e")
    new = curved.cohort(1000, seed=5, missing=0.5)[0]
    model = fit(rows, y, missing="drop")
    assert (model.n_rows_, model.n_dropped_) == (N, 0)
    found = model.predict_cif(new.assign(site=new.site.where(new.site != "e")), 5, cause=1)
    assert error(found, true_risk(new, 5)) < NEAR


def test_the_subdistribution_hazard():
    model = fit(X, Y, hazard="subdistribution", cause=1)
    truth = true_risk(NEW, 5)
    linear = FineGray(cause=1).fit(X, Y)
    assert error(model.predict_cif(NEW, 5), truth) < min(
        NEAR, error(linear.predict_cif(NEW, 5), truth)
    )
    with pytest.raises(InputError, match="its own cause alone"):
        model.predict_survival(NEW, 5)
    with pytest.raises(InputError, match="no risk from a start_time later than its own"):
        model.predict_cif(NEW, 5, start_time=1)


@pytest.mark.parametrize("linear_start", [True, False])
def test_the_subdistribution_hazard_warns_of_censoring_that_depends_on_a_covariate(linear_start):
    end = np.where(X.wears, np.random.default_rng(9).uniform(0, 4, N), 99)
    y = Outcome(np.minimum(TIME, end), np.where(end > TIME, EVENT, 0))
    model = BoostedHazards(
        hazard="subdistribution", cause=2, max_trees=0, linear_start=linear_start
    )
    with pytest.warns(
        DataWarning, match="Censoring depends on 'wears'.*Pass censoring_group=, with"
    ):
        model.fit(X, y)
    model.fit(X, y, censoring_group="wears")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_constrained_effect_is_monotone_at_every_time(sign):
    """The true effects are a U, a rising line, and one that wears off."""
    monotone = {"curved": sign, "wears": sign, "straight": {2: sign}}
    model = fit(X[:4000], Y[:4000], monotone=monotone)
    for name, cause in [("curved", 1), ("wears", 1), ("straight", 2)]:
        values = np.linspace(-3, 3, 25)
        grid = NEW.loc[np.repeat(range(20), 25)].assign(**{name: np.tile(values, 20)})
        for time in (0.1, 3, 9):
            steps = sign * np.diff(model.predict(grid, cause=cause, time=time).reshape(20, 25))
            assert steps.min() > -1e-12
            assert steps.sum(axis=1).min() > 0.5 or sign == -1 or name == "curved"


@pytest.mark.parametrize("column_share", [1, 0.6])
def test_a_seed_fixes_the_model_whatever_the_threads(column_share):
    def risks(**options):
        model = BoostedHazards(column_share=column_share, **options)
        return model.fit(X[:1500], Y[:1500]).predict_cif(NEW, 5, cause=1)

    first = risks(n_jobs=2)
    assert_array_equal(risks(n_jobs=2), first)
    assert_allclose(risks(n_jobs=1), first, atol=1e-9)
    assert 0.001 < error(risks(seed=1), first[:, 0]) < 0.05


def test_explanations_sum_to_the_log_hazard_and_find_the_effects(model):
    rows = NEW.set_axis(NEW.index + 7)
    for time in (None, 0.5, 8):
        parts = model.explain(rows, cause=1, time=time)
        assert_allclose(parts.sum(axis=1), model.predict(rows, cause=1, time=time), atol=1e-12)
    assert parts.index.equals(rows.index)
    parts = model.explain(rows, cause=1)
    assert error(parts.curved, 0.6 * (rows.curved**2 - 4 / 3)) < 0.1
    assert abs(model.predict(X, cause=1).mean()) < 0.01
    table = model.importance(cause=1).set_index("variable")
    assert table.index[:3].tolist() == ["curved", "wears", "site"]
    assert table.change_with_time.idxmax() == "wears"
    assert table.share.sum() == pytest.approx(1)
    second = model.importance(rows, cause=2).set_index("variable").importance
    assert_allclose(second[rows.columns], model.explain(rows, cause=2).abs().mean())


def test_a_table_of_counts_is_held_out_person_by_person():
    rows, time, event = curved.cohort(5 * N, seed=6)
    rows = rows.assign(high=rows.curved > 1, positive=rows.straight > 0)
    people = rows[["high", "positive"]].assign(time=np.ceil(time), event=event)
    totals = people.value_counts().reset_index()
    options = {"formula": "high + positive", "ties": "breslow", "product_limit": True}
    model = BoostedHazards(weight_type="frequency", **options)
    model.fit(totals, Outcome(totals.time, totals.event), "count")
    assert (model.n_rows_, model.n_events_.sum()) == (len(totals), np.count_nonzero(event))
    cell = people.high & people.positive
    expected = AalenJohansen().fit(Outcome(people.time, event)[cell]).predict_cif(4, cause=2)
    start = BoostedHazards(max_trees=0, **options).fit(people, Outcome(people.time, event))
    errors = [
        abs(own.predict_cif(people[cell][:1], 4, cause=2) - expected) for own in (model, start)
    ]
    assert errors[0] < 0.01 < errors[1]


def test_the_bootstrap_keeps_a_person_s_copies_in_one_fold():
    """Otherwise trees would learn them by heart."""
    data = simulate.cause_specific(400, coefficients=[[0.0] * 4], hazards=[0.1])
    model = BoostedHazards(l2_penalty=1)
    with pytest.raises(InputError, match="Say what to estimate"):
        bootstrap(model, data.X, data.y)
    table = bootstrap(model, data.X, data.y, statistic=lambda own: own.n_trees_, n_resamples=4)
    assert table.conf_high[0] < 30
