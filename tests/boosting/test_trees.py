"""Our reading of LightGBM's trees, against its own predictions and the definition of Shapley values."""

import itertools
import math
from dataclasses import replace

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import InputError
from cuminc._boosting.ensemble import Ensemble
from cuminc._boosting.linear import Start
from cuminc._boosting.trees import LEAF, Trees
from cuminc._runtime import Runtime

RUNTIME = Runtime.of(2)


def grown(depth, width=5, rounds=6):
    """On numbers, a number with gaps, and categories with 3 and 70 levels."""
    random = np.random.default_rng(depth)
    X = random.normal(size=(3000, width))
    X[:, 2] = random.integers(3, size=3000)
    X[:, 3] = random.integers(70, size=3000)
    target = X[:, 0] * (X[:, 1] > 0) + (X[:, 2] == 1) + np.sin(X[:, 3]) + X[:, 4:].sum(axis=1)
    X[random.random(3000) < 0.2 * (target > 0), 1] = np.nan
    options = {"max_depth": depth, "num_leaves": 60, "min_data_per_group": 5, "min_data_in_leaf": 3}
    data = lightgbm.Dataset(X, target, categorical_feature=[2, 3])
    booster = lightgbm.train(options | {"verbosity": -1, "num_threads": 1}, data, rounds)
    trees = Trees.of_lightgbm(booster.model_to_string(), score=0, share=1)
    return X, booster, Ensemble([Start.flat()] * width, trees, 1)


@pytest.mark.parametrize(("depth", "width"), [(1, 5), (3, 5), (12, 14)])
def test_scores_and_contributions_are_lightgbm_s(depth, width):
    X, booster, ensemble = grown(depth, width)
    assert depth == 1 or len(ensemble.trees.sets) > 3
    new = X[:300].copy()
    new[::7, 0] = np.nan
    theirs = booster.predict(new, pred_contrib=True, num_threads=1)
    scores = ensemble.scores(RUNTIME, new)[:, 0]
    assert_allclose(scores + theirs[:, -1], booster.predict(new, num_threads=1), atol=1e-12)
    assert_allclose(ensemble.contributions(RUNTIME, new, 0), theirs[:, :-1], atol=1e-12)
    assert_allclose(ensemble.contributions(RUNTIME, new[:3], 0), theirs[:3, :-1], atol=1e-12)
    assert ensemble.scores(RUNTIME, X).mean() == pytest.approx(0, abs=1e-12)


def test_contributions_are_shapley_values():
    X, _, ensemble = grown(4, rounds=1)
    trees = ensemble.trees
    row = X[np.isnan(X[:, 1])][0]

    def worth(known, node=0):
        feature = trees.feature[node]
        if feature == LEAF:
            return trees.value[node]
        sides = [trees.left[node], trees.right[node]]
        if feature not in known:
            return np.average([worth(known, own) for own in sides], weights=trees.cover[sides])
        words = trees.sets[trees.set_starts[node] : trees.set_starts[node + 1]]
        levels = np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little"))
        value = row[feature]
        left = value in levels if len(words) else value <= trees.value[node]
        left = trees.missing_left[node] if np.isnan(value) else left
        return worth(known, sides[not left])

    expected = np.zeros(5)
    for order in itertools.permutations(range(5)):
        for place, feature in enumerate(order):
            expected[feature] += worth(order[: place + 1]) - worth(order[:place])
    found = ensemble.contributions(RUNTIME, row[None], 0)[0]
    assert_allclose(found, expected / math.factorial(5), atol=1e-12)


def test_joined_trees_add_up():
    X, _, first = grown(2)
    second = grown(3)[2]
    later = replace(second.trees, score=second.trees.score + 1)
    both = Ensemble(first.starts, Trees.joined([first.trees, Trees.joined([]), later]), 2)
    expected = np.hstack([own.scores(RUNTIME, X) for own in (first, second)])
    assert_allclose(both.scores(RUNTIME, X), expected, rtol=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [("left", 0), ("right", 999), ("left", 2), ("feature", 5), ("cover", 0), ("value", np.nan)],
)
def test_what_is_no_tree_is_refused(name, value):
    X, _, ensemble = grown(3)
    trees = replace(ensemble.trees, right=ensemble.trees.right.copy())
    trees.right[0] = 2
    trees.left[0] = 1
    getattr(trees, name)[0] = value
    with pytest.raises(InputError, match="tree"):
        replace(ensemble, trees=trees).scores(RUNTIME, X)
