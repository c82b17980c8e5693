"""The options of boosting, checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cuminc._boosting.features import Features
from cuminc._data.labels import find
from cuminc._errors import InputError, show
from cuminc._options import check_count, check_flag, check_number
from cuminc._types import ByLabel

#: By variable: 1 or -1 for every cause, or one of them for each of some causes.
Monotone: TypeAlias = Mapping[str, int | ByLabel[int]]

PATIENCE = 15
_MOST_TREES = 1000
#: By default, as many models are averaged as have about so many rows together.
_ROWS_OF_ALL_MODELS = 40_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Those of :class:`BoostedHazards` that decide how its trees are grown."""

    learning_rate: float
    max_trees: int | None
    max_depth: int
    min_leaf_events: float
    l2_penalty: float
    column_share: float
    monotone: Monotone | None
    n_periods: int
    linear_start: bool
    cv: int | None
    n_models: int | None
    patience: int
    seed: int

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 1e-6, 1)
        check_count("max_trees", self.most_trees, 0, 100_000)
        check_count("max_depth", self.max_depth, 1, 12)
        check_number("min_leaf_events", self.min_leaf_events, 0.01, 1e12)
        check_number("l2_penalty", self.l2_penalty, 0, 1e12)
        check_number("column_share", self.column_share, 1e-6, 1)
        check_count("n_periods", self.n_periods, 1, 50)
        check_flag("linear_start", self.linear_start)
        check_count("patience", self.patience)
        check_count("seed", self.seed, 0, 2**31 - 1)
        if self.cv is not None:
            check_count("cv", self.cv, 2, 100)
        elif self.max_trees is None:
            raise InputError(
                "With cv=None nothing stops the trees, and too many fit noise. Pass max_trees=, such "
                "as the n_trees of a fit with early stopping."
            )
        elif (self.n_models, self.patience) != (None, PATIENCE):
            raise InputError(
                "n_models and patience have no effect with cv=None, which holds nobody out. Leave "
                "them out."
            )
        if self.n_models is not None and self.cv is not None:
            check_count(f"With cv={self.cv}, n_models", self.n_models, 1, self.cv)

    @property
    def most_trees(self) -> int:
        return _MOST_TREES if self.max_trees is None else self.max_trees

    def models_for(self, n_rows: int) -> int:
        if self.cv is None:
            return 1
        return int(self.n_models or np.clip(_ROWS_OF_ALL_MODELS // n_rows, 1, self.cv))

    def signs(self, features: Features, causes: list[Hashable]) -> np.ndarray:
        """By cause and variable: its monotone constraint, or 0."""
        signs = np.zeros((len(causes), len(features.variables)), np.intp)
        if not isinstance(self.monotone, Mapping | None):
            raise InputError(
                "monotone must be a dict such as {'age': 1} or {'age': {'death': 1}}, not "
                f"{show(self.monotone)}."
            )
        for name, wanted in (self.monotone or {}).items():
            at = find("Each key of monotone", name, features.names)
            if features.variables[at].levels is not None:
                raise InputError(
                    f"monotone has {show(name)}, which is a category. Give its levels as numbers."
                )
            by_cause = wanted if isinstance(wanted, Mapping) else dict.fromkeys(causes, wanted)
            for cause, sign in by_cause.items():
                place = find(f"Each cause in monotone[{show(name)}]", cause, causes)
                signs[place, at] = check_count(f"monotone[{show(name)}]", sign, -1, 1)
        return signs
