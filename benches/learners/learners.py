"""Each learner with its defaults, from a task to risks by row, cause and horizon."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import cuminc
from benches.learners.cohorts import Task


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
