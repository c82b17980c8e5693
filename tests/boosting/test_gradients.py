"""The gradients that trees are grown on, against differences of the likelihood's definition."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, Outcome, _core
from cuminc._boosting.folds import NEVER_HELD, Split
from cuminc._boosting.shapes import Shapes
from cuminc._data.sample import RowOptions, Sample
from cuminc._runtime import Runtime
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load

pytestmark = ROUGH_DATA

RUNTIME = Runtime.of(2)
DESIGNS = ["plain", "entry", "weight", "stratum", "group", "split", "everything"]


def rows_of(name, design):
    data = load(name).assign(offset=0.0, subject=lambda own: np.arange(len(own)))
    plain = {"entry": -1.0, "weight": 1.0, "stratum": 0, "group": 0}
    if design != "everything":
        data = data.assign(**{key: value for key, value in plain.items() if key != design})
    if design == "split":
        cut = data[data.time > 3]
        first = data.assign(time=data.time.clip(upper=3), event=data.event * (data.time <= 3))
        data = type(data)(np.r_[first, cut.assign(entry=3.0)], columns=data.columns).infer_objects()
    return data


def cohort_of(data, design):
    entry = None if design in ("plain", "weight", "stratum", "group") else data.entry.clip(lower=0)
    subject = data.subject if design == "split" else None
    y = Outcome(data.time, data.event, entry=entry, subject=subject)
    roles = {"strata": data.stratum, "group": data.group}
    roles["sample_weight"] = data.weight if design in ("weight", "everything") else None
    sample = Sample.read(RUNTIME, y, roles, RowOptions())
    return replace(sample.by("strata"), censoring_group=sample.labels("group"))


def one_round(cohort, shapes, scores, score, fold, **rules):
    split = Split(cohort=cohort, status=1, fold=fold, n_models=len(scores), **rules)
    folds = RUNTIME.call(_core.lay_out_folds, split, shapes.starts)
    return RUNTIME.call(_core.boosting_round, folds, scores, shapes.multipliers[0], score)


def definition(data, shapes, scores, score, *, ties, censoring_ties):
    """The log likelihood as a function of a change in each row's ``score``, after a leading 1."""

    def covariates(time):
        multipliers = shapes.multipliers[0, np.searchsorted(shapes.ends, time)]
        return np.c_[multipliers @ scores, multipliers[score] * np.eye(len(data))]

    return naive.partial_likelihood(data, covariates, ties == "efron", censoring_ties)


@pytest.mark.parametrize(
    ("name", "ties"), [("tied", "efron"), ("tied", "breslow"), ("untied", "efron")]
)
@pytest.mark.parametrize(
    ("design", "censoring_ties"),
    [(own, None) for own in DESIGNS if own != "group"]
    + [(own, "survival") for own in DESIGNS if own != "split"],
)
@pytest.mark.parametrize(("n_periods", "score"), [(1, 0), (4, 0), (4, 2)])
def test_gradients_are_differences_of_the_likelihood(
    name, ties, design, censoring_ties, n_periods, score
):
    data = rows_of(name, design)
    cohort = cohort_of(data, design)
    shapes = Shapes.of(cohort, [1], n_periods)
    random = np.random.default_rng(0)
    scores = 0.5 * random.normal(size=(2, shapes.n_scores, len(data)))
    fold = (data.subject.to_numpy() % 3).astype(np.uint32)
    rules = {"ties": ties, "censoring_ties": censoring_ties}
    found = one_round(cohort, shapes, scores, score, fold, **rules)

    held_out = 0.0
    for model in range(2):
        held = fold == model
        tested = definition(data[held], shapes, scores[model][:, held], score, **rules)
        held_out += tested(np.eye(held.sum() + 1)[0])
        assert not found["gradient"][model, held].any()
        assert not found["hessian"][model, held].any()
    assert found["held_out"] == pytest.approx(held_out, rel=1e-11)

    learning = fold != 1
    likelihood = definition(data[learning], shapes, scores[1][:, learning], score, **rules)
    at = np.eye(learning.sum() + 1)[0]
    for direction in random.normal(size=(3, learning.sum())):
        step = 1e-5 * np.r_[0, direction]
        slope = (likelihood(at + step) - likelihood(at - step)) / 2e-5
        assert found["gradient"][1, learning] @ direction == pytest.approx(-slope, abs=1e-6)


def test_the_hessian_is_the_expected_events_times_the_squared_multiplier():
    data = rows_of("tied", "entry")
    cohort = cohort_of(data, "entry")
    y = Outcome(data.time, data.event, entry=data.entry)
    cox = CauseSpecificCox(cause=1, formula="x1 + x2").fit(data, y)
    expected = (data.event == 1) - np.ravel(cox.residuals(kind="martingale"))
    shapes = Shapes.of(cohort, [1], 1)
    halved = replace(shapes, multipliers=shapes.multipliers / 2)
    fold = np.full(len(data), NEVER_HELD, np.uint32)
    scores = 2 * cox.predict(data)[None, None]
    found = one_round(cohort, halved, scores, 0, fold, ties="efron", censoring_ties=None)
    assert_allclose(found["hessian"][0], expected / 4, atol=1e-12)


@pytest.mark.parametrize("censoring_ties", [None, "survival"])
def test_many_rows_in_many_periods_give_what_one_period_does(censoring_ties):
    """With only the first score, the periods change nothing. Threads share these rows."""
    random = np.random.default_rng(0)
    size = 30_000
    time = np.sort(np.ceil(random.exponential(40, size)))
    y = Outcome(time, random.integers(3, size=size), entry=np.floor(time * random.random(size)))
    cohort = Sample.read(RUNTIME, y, {}, RowOptions()).cohort
    fold = random.integers(4, size=size).astype(np.uint32)
    scores = np.zeros((1, 3, size))
    scores[0, 0] = random.normal(size=size)
    rules = {"ties": "efron", "censoring_ties": censoring_ties}
    many = one_round(cohort, Shapes.of(cohort, [1], 8), scores, 0, fold, **rules)
    one = one_round(cohort, Shapes.of(cohort, [1], 1), scores[:, :1], 0, fold, **rules)
    for key, expected in one.items():
        assert_allclose(many[key], expected, rtol=1e-10, atol=1e-11)


def test_the_shapes_are_orthonormal_over_a_cause_s_events():
    cohort = cohort_of(rows_of("untied", "weight"), "weight")
    shapes = Shapes.of(cohort, [1, 2], 5)
    periods = np.searchsorted(shapes.ends, cohort.times[cohort.exit])
    for status, multipliers in enumerate(shapes.multipliers, 1):
        weights = cohort.weight * (cohort.status == status)
        by_row = multipliers[periods]
        assert_allclose(by_row.T * weights @ by_row / weights.sum(), np.eye(3), atol=1e-12)
