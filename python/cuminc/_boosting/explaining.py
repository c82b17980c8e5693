"""What each covariate adds to a row's log hazard, and how much each matters over all rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._boosting.result import Boosted
from cuminc._data.labels import find, label_column, select
from cuminc._errors import InputError
from cuminc._runtime import Runtime
from cuminc._tables import stack
from cuminc._types import Label, LabelOrList, Time


@dataclass(frozen=True)
class LogHazard:
    """That of one cause, at one time or averaged over the times of its events."""

    model: Boosted
    at: int
    #: By score.
    multipliers: np.ndarray

    @classmethod
    def of(cls, model: Boosted, cause: Label, time: Time | None) -> "LogHazard":
        fitted = model.fitted
        at = find("cause", cause, fitted.causes)
        if time is None:
            return cls(model, at, np.eye(model.shapes.n_scores)[0])
        moment = fitted.clock.read_one("time", time)
        first = max(fitted.start_time or 0.0, fitted.support.first_time.min())
        last = fitted.last_time.max()
        if fitted.clock.reach(moment) < first or moment > fitted.clock.reach(last):
            raise InputError(
                f"time must lie within follow-up, from {first:g} to {last:g}, not be {moment:g}."
            )
        period = np.searchsorted(fitted.clock.reach(model.shapes.ends), moment)
        return cls(model, at, model.shapes.multipliers[at, period])

    def totals(self, runtime: Runtime, values: np.ndarray) -> np.ndarray:
        return self.model.ensembles[self.at].scores(runtime, values) @ self.multipliers

    def contributions(self, runtime: Runtime, values: np.ndarray) -> np.ndarray:
        """Of shape (rows, variables)."""
        ensemble = self.model.ensembles[self.at]
        parts = ensemble.contributions(runtime, values, 0)
        for score in ensemble.used_scores()[1:]:
            if multiplier := self.multipliers[score]:
                parts += multiplier * ensemble.contributions(runtime, values, score)
        return parts


def mean_sizes(runtime: Runtime, model: Boosted, values: np.ndarray | None = None) -> np.ndarray:
    """By cause and variable: the mean size of its contribution, and of that one's change over time.

    Without ``values``, they are those of the training rows.
    """
    values = model.sample if values is None else values
    if values is None:
        assert model.importance is not None
        return model.importance
    sizes = np.zeros((len(model.ensembles), values.shape[1], 2))
    for at, ensemble in enumerate(model.ensembles):
        used = ensemble.used_scores()
        parts = np.array([ensemble.contributions(runtime, values, score) for score in used])
        periods = zip(model.shapes.shares[at], model.shapes.multipliers[at][:, used], strict=True)
        for share, multipliers in periods if used[1:] else [(1.0, np.ones(1))]:
            change = np.tensordot(multipliers[1:], parts[1:], 1)
            sizes[at, :, 0] += share * np.abs(parts[0] + change).mean(axis=0)
            sizes[at, :, 1] += share * np.abs(change).mean(axis=0)
    return sizes


def importance_table(model: Boosted, sizes: np.ndarray, cause: LabelOrList) -> pd.DataFrame:
    """``sizes`` are the :func:`mean_sizes`."""
    names = np.array(model.features.names, dtype=object)
    parts = []
    for at in select("cause", cause, model.fitted.causes):
        order = np.argsort(-sizes[at, :, 0], kind="stable")
        importance, change = sizes[at, order].T
        parts.append(
            {
                "cause": label_column(model.fitted.causes, np.full(len(names), at)),
                "variable": names[order],
                "importance": importance,
                "share": importance / (importance.sum() or 1.0),
                "change_with_time": change,
            }
        )
    return stack(parts)
