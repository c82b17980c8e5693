"""AIPW with learners as its models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.svm import LinearSVC

from cuminc import AdjustedIncidence, BoostedHazards, InputError, Outcome
from tests.support import curved

TREES = BoostedHazards(cv=None, max_trees=6, l2_penalty=10)
SPLINES = make_pipeline(SplineTransformer(), LogisticRegression())


def confounded(n, seed=0):
    """Treatment, which is ``wears``, follows the U of the first cause's hazard."""
    random = np.random.default_rng(seed)
    X = curved.covariates(random, n).drop(columns="noise")
    X["wears"] = (random.logistic(size=n) < 0.7 * X.curved**2 - 1) * 1
    return X, *curved.follow(random, X)


X, TIME, EVENT = confounded(900)
Y = Outcome(TIME, EVENT)


def test_it_removes_the_bias_of_linear_models():
    rows, time, event = confounded(12_000)
    y = Outcome(time, event)
    truth = np.subtract(*(curved.true_risk(rows.assign(wears=own), 3).mean() for own in (1, 0)))

    def z(**options):
        fit = AdjustedIncidence(cause=1, **options).fit(rows, y, "wears")
        table = fit.compare(3, contrast="difference")
        return abs(table.estimate[0] - truth) / table.std_error[0]

    learner = BoostedHazards(n_models=1)
    assert z() > 10
    assert z(outcome_model=learner, treatment_model=SPLINES, n_folds=2) < 2.5
    assert z(treatment_model=SPLINES) < 2.5


@pytest.mark.parametrize("design", ["plain", "weights", "strata", "arm as strata"])
def test_without_censoring_it_is_the_textbook_formula_on_held_out_predictions(design):
    late = EVENT == 0
    time = np.where(late, 13, TIME)
    y = Outcome(time, EVENT)
    weight = 1 + X.index.to_numpy() % 3 if design == "weights" else np.ones(len(X))
    strata = {"strata": "site", "arm as strata": "wears"}.get(design)
    fit = AdjustedIncidence(
        cause=1, outcome_model=TREES, treatment_model=SPLINES, censoring_formula="1", n_folds=3
    )
    fit.set_params(treatment_formula="curved", formula="curved + straight", stabilize=False)
    fit.fit(X, y, "wears", weight if design == "weights" else None, strata=strata)
    terms = np.zeros((len(X), 2))
    for fold, (trees, classifier) in enumerate(
        zip(fit.outcome_model_, fit.treatment_model_, strict=True)
    ):
        held = fit.folds_ == fold
        assert trees.n_rows_ == (~held).sum()
        chances = classifier.predict_proba(X.curved[held].to_numpy()[:, None])
        assert_allclose(fit.propensity_[held], chances)
        seen = (time[held] <= 3) & (EVENT[held] == 1)
        for arm in (0, 1):
            risk = trees.predict_cif(X[held].assign(wears=arm), 3, cause=1)[:, 0]
            terms[held, arm] = risk + (X.wears[held] == arm) * (seen - risk) / chances[:, arm]
    means = np.average(terms, axis=0, weights=weight)
    influence = weight[:, None] * (terms - means) / weight.sum()
    table = fit.summary(3)
    assert_allclose(table.estimate, means, rtol=1e-8)
    assert_allclose(table.std_error, np.sqrt((influence**2).sum(axis=0)), rtol=1e-7)
    difference = fit.compare(3, contrast="difference").std_error[0]
    assert difference == pytest.approx(np.sqrt((np.diff(influence) ** 2).sum()), rel=1e-7)


def test_with_censoring_and_no_trees_it_is_near_the_parametric_estimate():
    rows, time, event = confounded(6000)
    y = Outcome(time, event)
    rows["wears"] = np.random.default_rng(1).permutation(rows.wears)
    learners = {
        "outcome_model": BoostedHazards(max_trees=0),
        "treatment_model": LogisticRegression(),
    }
    fits = [AdjustedIncidence(cause=2, **own).fit(rows, y, "wears") for own in (learners, {})]
    for found, expected in [
        [own.summary([2, 7]) for own in fits],
        [own.time_lost(7) for own in fits],
    ]:
        assert (abs(found.estimate - expected.estimate) < 0.2 * expected.std_error).all()
        assert_allclose(found.std_error, expected.std_error, rtol=0.02)


def test_three_arms_clusters_and_all_that_follows_a_fit():
    arm = pd.Series(np.array(["a", "b", "c"])[X.index % 3], name="arm")
    forest = RandomForestClassifier(5, min_samples_leaf=60)
    options = {"cause": 1, "outcome_model": TREES, "treatment_model": forest, "treated": "b"}
    fit = AdjustedIncidence(**options, n_folds=3, seed=4).fit(X, Y, arm, cluster=X.index // 10)
    assert (pd.Series(fit.folds_).groupby(X.index // 10).nunique() == 1).all()
    again = AdjustedIncidence(**options, n_folds=3, seed=4).fit(X, Y, arm, cluster=X.index // 10)
    assert_array_equal(pickle.loads(pickle.dumps(again)).summary(4), fit.summary(4))
    assert forest.random_state is None
    assert_allclose(fit.predict_cif([4], group="c"), fit.summary(4, group="c").estimate)
    assert len(fit.plot(times=[0, 2, 4]).lines) >= 3
    assert "(min_samples_leaf=60, n_estimators=5), cross-fitted in 3 folds" in repr(fit)
    assert "outcome and treatment models were cross-fitted in 3 folds" in fit.methods()


@pytest.mark.parametrize(
    ("options", "roles", "message"),
    [
        ({"outcome_model": TREES, "method": "g-formula"}, {}, 'Use method="aipw"'),
        ({"treatment_model": SPLINES, "method": "iptw"}, {}, 'Use method="aipw"'),
        ({"outcome_model": BoostedHazards(hazard="subdistribution")}, {}, "cause-specific"),
        ({"outcome_model": BoostedHazards(formula="curved")}, {}, "must have 'wears'"),
        ({"outcome_model": BoostedHazards(start_time=1)}, {}, "Set that on AdjustedIncidence"),
        ({"treatment_model": LinearSVC()}, {}, "classifier with predict_proba"),
        ({"treatment_model": LogisticRegression}, {}, "classifier with predict_proba"),
        ({"treatment_model": KNeighborsClassifier(1)}, {}, "no chance of the treatment.*trim"),
        ({"treatment_model": KNeighborsClassifier()}, {"sample_weight": np.ones(900)}, "takes no"),
        ({"treatment_model": SPLINES}, {"propensity": np.full(900, 0.5)}, "only one of them"),
        ({"treatment_model": SPLINES, "n_folds": 1}, {}, "n_folds must be"),
        (
            {"outcome_model": TREES, "weight_type": "frequency"},
            {"sample_weight": np.full(900, 2)},
            "Repeat each row by its count",
        ),
        ({"n_folds": 3}, {}, "nothing is cross-fitted"),
    ],
)
def test_what_does_not_go_together(options, roles, message):
    with pytest.raises(InputError, match=message):
        AdjustedIncidence(cause=1, **options).fit(X, Y, "wears", **roles)


def test_an_arm_of_one_person_cannot_be_cross_fitted():
    with pytest.raises(InputError, match="Arm True lies in one fold"):
        AdjustedIncidence(cause=1, treatment_model=SPLINES).fit(X, Y, X.index == 3)
