"""Each learner with its defaults, from a task to risks by row, cause and horizon."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import cuminc
from benches.learners.cohorts import Task

#: A learner that is quicker than this runs three times, and its best time counts.
QUICK_SECONDS = 2.0


def _ours(model: cuminc.BoostedHazards | cuminc.CauseSpecificCox, task: Task) -> np.ndarray:
    y = cuminc.Outcome(task.train.time, task.train.event)
    model.fit(task.train.X, y)
    risks = [model.predict_cif(task.test.X, task.horizons, cause=cause) for cause in y.causes]
    return np.stack(risks, axis=1)


def survival_boost(task: Task) -> np.ndarray:
    from hazardous import SurvivalBoost

    y = pd.DataFrame({"event": task.train.event, "duration": task.train.time})
    model = SurvivalBoost(show_progressbar=False, random_state=0).fit(task.train.X, y)
    return model.predict_cumulative_incidence(task.test.X, times=task.horizons)[:, 1:]


def forest(task: Task) -> np.ndarray:
    from comprisk import CompetingRiskForest

    model = CompetingRiskForest(random_state=0)
    model.fit(task.train.X, task.train.time, task.train.event)  # type: ignore[no-untyped-call, unused-ignore]
    return model.predict_cif(task.test.X, times=task.horizons)


LEARNERS: dict[str, Callable[[Task], np.ndarray]] = {
    "BoostedHazards": lambda task: _ours(cuminc.BoostedHazards(), task),
    "CauseSpecificCox": lambda task: _ours(cuminc.CauseSpecificCox(), task),
    "SurvivalBoost": survival_boost,
    "forest": forest,
}


def run(learner: str, tasks: list[Task]) -> tuple[np.ndarray, float]:
    """The risks of all tested rows, and the mean seconds of a task. Imports and JIT do not count."""
    warnings.simplefilter("ignore")
    first = tasks[0]
    LEARNERS[learner](replace(first, train=first.train.take(slice(None, None, 10))))
    risks = []
    seconds = []
    for task in tasks:
        times: list[float] = []
        while len(times) < 3 and max(times, default=0) < QUICK_SECONDS:
            start = time.perf_counter()
            found = LEARNERS[learner](task)
            times.append(time.perf_counter() - start)
        risks.append(found)
        seconds.append(min(times))
    return np.concatenate(risks), float(np.mean(seconds))
