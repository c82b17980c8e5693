"""Boosting on columns as registries have them, on awkward cohorts, and within scikit-learn."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cuminc import BoostedHazards, CauseSpecificCox, DataWarning, InputError, Outcome, metrics
from cuminc._boosting import fitting
from tests.support import curved

X, TIME, EVENT = curved.cohort(1500, missing=0.1)
Y = Outcome(TIME, EVENT)
NUMBERS = X.drop(columns="site")
QUICK = {"cv": None, "max_trees": 4}


def risks(rows, y=Y, new=None, **options):
    model = BoostedHazards(**QUICK | options).fit(rows, y)
    return model.predict_cif(rows if new is None else new, [2, 5], cause=1)


def test_every_kind_of_table_gives_the_same():
    expected = risks(X)
    text = X.assign(site=X.site.astype(object))
    nullable = X.convert_dtypes()
    codes = X.assign(site=X.site.map(ord))
    for rows in (text, nullable, X.astype({"site": "category"}), pl.from_pandas(X), dict(X)):
        assert_array_equal(risks(rows), expected)
    assert_array_equal(
        risks(codes, formula="curved + straight + wears + C(site) + noise"), expected
    )
    assert_array_equal(risks(X.assign(id=1), formula=". - id", new=X[X.columns[::-1]]), expected)
    array = NUMBERS.to_numpy()
    array.flags.writeable = False
    for rows in (array, np.ascontiguousarray(array), array.tolist(), sparse.csr_array(array)):
        assert_array_equal(risks(rows), risks(NUMBERS))


def test_blank_text_and_none_are_missing():
    gaps = [X.assign(site=X.site.astype(object).where(X.index % 5 > 0, own)) for own in ("", None)]
    assert_array_equal(risks(gaps[0]), risks(gaps[1], new=gaps[0]))


def test_labels_and_units_do_not_matter():
    y = Outcome(TIME * 365.25, np.array(["alive", "b", "a"])[EVENT], censored="alive")
    model = BoostedHazards(**QUICK).fit(X.assign(straight=1e6 + 1e3 * X.straight), y)
    found = model.predict_cif(X.assign(straight=1e6 + 1e3 * X.straight), 5 * 365.25, cause="b")
    assert_allclose(found[:, 0], risks(X)[:, 1], atol=0.02)


def test_the_outcome_s_own_columns_are_no_covariates():
    table = X.assign(time=TIME, event=EVENT)
    y = Outcome(table.time, table.event)
    with pytest.raises(InputError, match="X holds the outcome's own 'time', 'event'"):
        BoostedHazards().fit(table, y)
    assert_array_equal(risks(table, y, formula="."), risks(X))


def test_a_gap_that_was_never_seen_is_filled_with_a_warning():
    model = BoostedHazards(**QUICK).fit(X, Y)
    rows = X[:3].assign(straight=[np.nan, 0, np.nan], site=[None, "a", "b"])
    with pytest.warns(DataWarning, match=r"'straight' \(2 rows\), 'site' \(1 row\).*the median"):
        found = model.predict_cif(rows, 5, cause=1)
    filled = rows.fillna({"straight": X.straight.median(), "site": X.site.mode()[0]})
    assert_array_equal(found, model.predict_cif(filled, 5, cause=1))
    assert rows.straight.isna().sum() == 2


def test_columns_that_would_break_a_plain_fit():
    awkward = X.assign(
        twin=X.straight,
        constant=3.0,
        empty=np.nan,
        one="level",
        rare=(X.index == 5) * 1.0,
        outlier=np.where(X.index == 0, 1e200, X.noise),
        hospital=(X.index % 300).astype("category"),
    )
    found = BoostedHazards().fit(awkward, Y).predict_cif(awkward, 5, cause=1)
    assert curved.error(found, curved.true_risk(X, 5)) < 0.1
    only = BoostedHazards().fit(awkward[["constant", "empty"]], Y)
    assert np.ptp(only.predict_cif(awkward, 5, cause=1)) == 0


@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
@pytest.mark.parametrize("rows", [8, 30])
@pytest.mark.parametrize("options", [{}, QUICK, {"hazard": "subdistribution", "cause": 1}])
def test_tiny_cohorts_and_single_events(rows, options):
    event = np.r_[1, 2, 2, np.zeros(rows - 3, int)]
    for times in (np.arange(1.0, rows + 1), np.r_[1, 1, 1, np.full(rows - 3, 9)]):
        model = BoostedHazards(**options).fit(NUMBERS[:rows], Outcome(times, event))
        assert 0 < model.predict_cif(NUMBERS[:rows], 4, cause=1).mean() < 2 / rows


def test_missing_drops_rows_without_an_outcome_or_a_weight():
    weight = np.where(X.index < 10, np.nan, 1.0)
    with pytest.raises(InputError, match='missing="drop"'):
        BoostedHazards(**QUICK).fit(X, Y, weight)
    with pytest.warns(DataWarning, match="Dropped 10 of 1,500 rows .* 10 in sample_weight"):
        model = BoostedHazards(**QUICK, missing="drop").fit(X, Y, weight)
    assert_allclose(model.predict_cif(X, [2, 5], cause=1), risks(X[10:], Y[10:], X), atol=1e-12)


def test_a_landmark_at_fit_leaves_out_the_earlier_events():
    later = TIME > 1
    assert_allclose(risks(X, start_time=1), risks(X[later], Y[later], X), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard": "cox"}, "hazard must be one of"),
        ({"hazard": "subdistribution"}, "cause must be one of 1, 2"),
        ({"hazard": "subdistribution", "product_limit": True}, "is for cause-specific"),
        ({"formula": "curved * site"}, "only chooses columns.*'curved:site'"),
        ({"formula": "bs(straight, df=4)"}, "only chooses columns"),
        ({"formula": "1"}, "from 1 to 2,000 covariates, not 0"),
        ({"formula": "wears + C(wears)"}, "twice"),
        ({"monotone": {"site": 1}}, "'site', which is a category"),
        ({"monotone": {"age": 1}}, "key of monotone must be one of 'curved'.*not 'age'"),
        ({"monotone": {"noise": 2}}, r"monotone\['noise'\] must be .* from -1 to 1, not 2"),
        ({"monotone": {"noise": {3: 1}}}, "must be one of 1, 2, not 3"),
        ({"monotone": [1, 0, 0, 0, 0]}, "must be a dict"),
        ({"learning_rate": 0}, "learning_rate must be"),
        ({"max_depth": 40}, "max_depth must be"),
        ({"cv": 3, "n_models": 4}, "With cv=3, n_models must be .* to 3, not 4"),
        ({"cv": None, "max_trees": 5, "patience": 3}, "no effect with cv=None"),
        ({"cv": None}, "nothing stops the trees"),
        ({"seed": None}, "seed must be a whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        BoostedHazards(**options).fit(X, Y)


def test_bad_rows():
    model = BoostedHazards(**QUICK)
    with pytest.raises(InputError, match="'noise' of X must not be infinite: 1 row .* row 4"):
        model.fit(X.assign(noise=np.where(X.index == 4, np.inf, 0)), Y)
    with pytest.raises(InputError, match="numbers or dates as text"):
        model.fit(X.assign(noise=X.noise.astype(str)), Y)
    with pytest.raises(InputError, match="censoring_group has no effect"):
        model.fit(X, Y, censoring_group="wears")
    with pytest.raises(InputError, match="cv=5 needs as many independent units, but there are 2"):
        BoostedHazards().fit(X, Y, cluster="wears")
    model.fit(X, Y)
    for rows, message in [
        (X.assign(site="z"), "a level that the model was not fitted on: 'z'"),
        (NUMBERS, "no column 'site'"),
        (X.assign(noise="a"), "must hold numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict_cif(rows, 5, cause=1)
    with pytest.raises(InputError, match="time must lie within follow-up"):
        model.explain(X, cause=1, time=50)
    with pytest.raises(InputError, match="must be one person"):
        model.plot_explanation(X, cause=1)
    with pytest.raises(InputError, match="depends on the hazards of all causes"):
        BoostedHazards(**QUICK, cause=1).fit(X, Y).predict_cif(X, 5)


def test_pipelines_and_searches():
    pipeline = make_pipeline(StandardScaler(), BoostedHazards(n_models=1))
    grid = {"boostedhazards__max_trees": [0, 1000]}
    scorer = metrics.scorer("brier_score", [2, 5], cause=1)
    search = GridSearchCV(pipeline, grid, scoring=scorer, cv=2).fit(NUMBERS, Y)
    assert search.best_params_ == {"boostedhazards__max_trees": 1000}
    assert cross_val_score(BoostedHazards(n_models=1), X, Y, cv=2).min() > 0.6


def test_the_score_is_the_concordance_of_predict():
    model = BoostedHazards(**QUICK, cause=1).fit(X, Y)
    column = model.predict(X)[:, None]
    expected = CauseSpecificCox(cause=1).fit(column, Y).score(column, Y)
    assert model.score(X, Y) == pytest.approx(expected)


def test_fits_in_threads_may_each_ask_lightgbm_for_other_threads(monkeypatch):
    monkeypatch.setattr(fitting, "LEAST_FOR_THREADS", 0)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda n_jobs: risks(X, n_jobs=n_jobs), [1, 2, 1, 2]))
    for own in found[1:]:
        assert_allclose(own, found[0], atol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_the_trees(n_jobs):
    program = f"""
import cuminc, lightgbm
data = cuminc.simulate.registry(20_000)
model = cuminc.BoostedHazards(cv=None, max_trees=100_000, learning_rate=0.001, n_jobs={n_jobs})
print(flush=True)
try:
    model.fit(data.X, data.y)
except KeyboardInterrupt:
    print("stopped", model.set_params(max_trees=1).fit(data.X, data.y).n_trees_.tolist())
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            run.stdout.readline()
            time.sleep(1)
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=60)[0].strip() == "stopped [3, 3]"
        finally:
            run.kill()


def test_the_paragraph_and_the_repr():
    model = BoostedHazards(monotone={"straight": 1}).fit(X, Y)
    text = model.methods(labels={"curved": "dose"})
    for part in ("Missing values of dose", "straight was constrained", "5 models", "Ke G, Meng Q"):
        assert part in text
    assert f"1,500 rows, {model.n_events_[0]} and {model.n_events_[1]} events" in repr(model)
    assert "No trees were kept" in repr(BoostedHazards(max_trees=0).fit(X, Y))
