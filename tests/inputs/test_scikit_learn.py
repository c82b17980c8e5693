import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.fixes import parse_version

from cuminc import AalenJohansen, CauseSpecificCox, DataWarning, FineGray, metrics
from tests.support.datasets import COVARIATES, ROUGH_DATA, load, outcome

DATA = load("untied")
X = DATA[COVARIATES]
Y = outcome(DATA)


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
def test_clone_and_pipeline(estimator):
    model = estimator(cause=1, ties="efron").fit(X, Y, sample_weight=DATA.weight)
    fresh = clone(model)
    assert fresh.get_params() == model.get_params()
    assert not hasattr(fresh, "coef_")
    pipeline = make_pipeline(StandardScaler(), fresh)
    pipeline.fit(X, Y, **{f"{estimator.__name__.lower()}__sample_weight": DATA.weight})
    assert_allclose(pipeline.predict(X), model.predict(X) - model.predict(X).mean(), atol=1e-9)


def test_splitting_keeps_rows_together():
    train, _, y_train, y_test = train_test_split(DATA, Y, random_state=0)
    assert_array_equal(y_train.time, train.time)
    assert len(y_test) == 100
    held_out = cross_val_predict(FineGray(cause=1), X, Y, cv=KFold(2))
    assert_allclose(held_out[:200], FineGray(cause=1).fit(X[200:], Y[200:]).predict(X[:200]))


def test_pickles():
    y = pickle.loads(pickle.dumps(Y))
    curves = AalenJohansen().fit(y, DATA.group)
    assert pickle.loads(pickle.dumps(curves)).summary(5).equals(curves.summary(5))
    model = FineGray(cause=1, formula="bs(x3, df=4) + group + x1", time_varying={"x1": np.sqrt})
    copy = pickle.loads(pickle.dumps(model.fit(DATA, y, strata="stratum")))
    assert_array_equal(copy.predict_cif(DATA, 5), model.predict_cif(DATA, 5))
    assert copy.test_global().equals(model.test_global())


WEIGHTS = DATA.weight.to_numpy()
SCORERS = {name: metrics.scorer(name, 4) for name in ("auc", "brier_score")}


def by_hand(name, weights):
    """A scorer's value in each of two folds, for a weighted fit."""
    scores = []
    for train, test in KFold(2).split(X):
        model = FineGray(cause=1).fit(X.iloc[train], Y[train], WEIGHTS[train])
        risk = model.predict_cif(X.iloc[test], 4)
        own = None if weights is None else weights[test]
        scores.append(
            getattr(metrics, name)(Y[test], risk, 4, cause=1, sample_weight=own).estimate[0]
        )
    return np.array(scores) * (-1 if name == "brier_score" else 1)


@ROUGH_DATA
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_each_of_several_scorers(routing):
    with config_context(enable_metadata_routing=routing):
        model = FineGray(cause=1)
        model = model.set_fit_request(sample_weight=True) if routing else model
        search = GridSearchCV(model, {"ties": ["breslow"]}, cv=2, scoring=SCORERS, refit="auc")
        results = search.fit(X, Y, sample_weight=WEIGHTS).cv_results_
    # Without routing, scikit-learn passes weights to scorers from version 1.7 on.
    passed = routing or parse_version(sklearn.__version__) >= parse_version("1.7")
    for name in SCORERS:
        found = [results[f"split{at}_test_{name}"][0] for at in range(2)]
        assert_allclose(found, by_hand(name, WEIGHTS if passed else None))


@ROUGH_DATA
@pytest.mark.parametrize(
    ("request_", "weights"), [(True, WEIGHTS), (False, None), ("other", WEIGHTS[::-1])]
)
def test_a_scorer_takes_the_weights_that_it_asks_for(request_, weights):
    given = {"sample_weight": WEIGHTS} | ({"other": weights} if request_ == "other" else {})
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(FineGray(cause=1).set_fit_request(sample_weight=True))
        scorer = metrics.scorer("auc", 4).set_score_request(sample_weight=request_)
        found = cross_val_score(
            pipeline, X, Y, cv=2, scoring=pickle.loads(pickle.dumps(scorer)), params=given
        )
    assert_allclose(found, by_hand("auc", weights))


def test_score_drops_incomplete_rows_of_an_array():
    gappy = X.to_numpy(copy=True)
    gappy[0] = np.nan
    model = FineGray(cause=1, missing="drop").fit(gappy[1:], Y[1:])
    with pytest.warns(DataWarning, match="Dropped 1 of 400"):
        assert model.score(gappy, Y) == model.score(gappy[1:], Y[1:])


@ROUGH_DATA
def test_a_scorer_finds_weights_by_name():
    model = FineGray(cause=1).fit(X, Y)
    assert SCORERS["auc"](model, DATA, Y, "weight") == SCORERS["auc"](model, DATA, Y, WEIGHTS)
