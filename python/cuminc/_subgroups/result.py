"""The frozen result of a subgroup analysis, and its numbers in long form."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._data.columns import object_array
from cuminc._data.labels import label_column
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.inference import ratio_columns
from cuminc._subgroups.fitting import Effects
from cuminc._subgroups.rows import Exposure
from cuminc._tables import stack
from cuminc._types import LabelOrList

OVERALL = "Overall"


@dataclass(frozen=True, kw_only=True)
class Part:
    """One subgroup variable, or everyone together."""

    name: str
    #: By group. None stands for those without a value, and for everyone.
    levels: list[Hashable]
    #: People by group, arm and status.
    counts: np.ndarray
    #: In the order of the model's causes.
    effects: list[Effects]


@dataclass(frozen=True, kw_only=True)
class Analysis:
    model: Fitted
    exposure: Exposure
    overall: Part
    variables: list[Part]

    def status(self, cause: Hashable) -> int:
        return self.model.require_training("subgroups").status(cause)

    def summary(self, cause: LabelOrList) -> pd.DataFrame:
        parts = [self.overall, *self.variables]
        return stack(self._rows(part, at) for at, _ in self.model.chosen(cause) for part in parts)

    def _rows(self, part: Part, at: int) -> dict[str, np.ndarray]:
        model = self.model
        exposure = self.exposure
        effects = part.effects[at]
        groups, arms = np.indices(effects.estimate.shape).reshape(2, -1)
        terms = [exposure.term]
        people = part.counts.sum(axis=2)
        events = part.counts[:, :, self.status(model.causes[at])]
        counts = {"n": people.sum(axis=1)[groups], "n_events": events.sum(axis=1)[groups]}
        if exposure.arms is not None:
            if model.design.names[exposure.columns[0]] != exposure.term:
                terms = [f"{exposure.term}[T.{arm}]" for arm in exposure.arms[1:]]
            counts |= {
                "n_exposed": people[groups, arms + 1],
                "n_events_exposed": events[groups, arms + 1],
                "n_reference": people[groups, 0],
                "n_events_reference": events[groups, 0],
            }
        df = effects.df.ravel()
        ratios = ratio_columns(model, effects.estimate.ravel(), effects.std_error.ravel(), df)
        if np.isfinite(model.fits[at].df).any():
            ratios["df"] = np.where(np.isinf(df), np.nan, df)
        return {
            "cause": label_column(model.causes, np.full(len(groups), at)),
            "variable": object_array([part.name] * len(groups)),
            "level": object_array(part.levels)[groups],
            "term": object_array(terms)[arms],
            **counts,
            **ratios,
            "p_interaction": np.full(len(groups), effects.interaction["p_value"]),
            "note": effects.notes.ravel(),
        }

    def tests(self, cause: LabelOrList) -> pd.DataFrame:
        return pd.DataFrame(
            {"cause": fit.cause, "variable": part.name} | part.effects[at].interaction
            for at, fit in self.model.chosen(cause)
            for part in self.variables
        )
