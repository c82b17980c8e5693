import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cuminc import AalenJohansen, CauseSpecificCox, FineGray
from tests.support.datasets import COVARIATES, load, outcome

DATA = load("untied")
X, Y = DATA[COVARIATES], outcome(DATA)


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
