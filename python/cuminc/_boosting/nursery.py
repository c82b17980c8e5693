"""All that is asked of LightGBM: to bin the rows, and to grow trees on given gradients."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cuminc._boosting.features import Features
from cuminc._boosting.settings import Settings
from cuminc._boosting.trees import Trees
from cuminc._extras import need
from cuminc._runtime import Runtime

#: Before the learning rate, no leaf moves a log hazard by more. Rare events could take Newton's step far.
_LARGEST_STEP = 2.0
#: One round in so many finds each variable's best cut point. The others try one at random, which gives
#: smoother effects and fits less noise, but would find a sharp step late.
_EXACT_ONE_IN = 5
#: A number gets a bin for so many people, within these limits.
_PEOPLE_IN_BIN = 100
_BINS = (48, 255)
#: With fewer values than this, LightGBM's threads cost more than they save.
LEAST_FOR_THREADS = 500_000


class _ThreadCount:
    """LightGBM keeps one for the whole process, so only fits that agree on it may run at once."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._users: list[int] = []

    @contextmanager
    def held_at(self, count: int, runtime: Runtime) -> Iterator[None]:
        with self._changed:
            while self._users and self._users[0] != count:
                self._changed.wait(0.1)
                runtime.poll()
            self._users.append(count)
        try:
            yield
        finally:
            with self._changed:
                self._users.pop()
                self._changed.notify_all()


THREAD_COUNT = _ThreadCount()


@dataclass(frozen=True, kw_only=True)
class Nursery:
    """The rows in LightGBM's bins, for one thread's stages."""

    settings: Settings
    features: Features
    values: np.ndarray
    #: More than the rows, if those have frequency weights.
    n_people: float
    threads: int
    #: By their parameters. To make one costs as much as five trees, so stages take turns with it.
    _boosters: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def _shared(self) -> dict[str, Any]:
        rows_per_person = len(self.values) / self.n_people
        return {
            "verbosity": -1,
            "num_threads": self.threads,
            "seed": int(self.settings.seed),
            "max_bin": int(np.clip(self.n_people // _PEOPLE_IN_BIN, *_BINS)),
            "feature_pre_filter": False,
            # LightGBM counts rows, so its usual least counts are turned into those of people.
            "min_data_in_leaf": 0,
            "min_data_in_bin": math.ceil(3 * rows_per_person),
            "min_data_per_group": math.ceil(100 * rows_per_person),
            "cat_smooth": 10 * rows_per_person,
            "deterministic": True,
            # LightGBM would choose by timing both ways, and they round differently.
            "force_row_wise": True,
        }

    @cached_property
    def _dataset(self) -> Any:
        dataset = need("lightgbm", "Boosting").Dataset(
            self.values,
            label=np.zeros(len(self.values), np.float32),
            categorical_feature=[
                at for at, own in enumerate(self.features.variables) if own.n_codes
            ],
            params=self._shared,
        )
        return dataset.construct()

    def booster(
        self, *, n_models: int, signs: np.ndarray, score: int, stage: int
    ) -> "Booster | None":
        """For a stage's trees. None if there is no variable to split on."""
        settings = self.settings
        # A multiplier that changes sign would turn a constraint round, so such effects stay constant.
        free = (signs == 0) | (score == 0)
        if not any(self._dataset.feature_num_bin(at) > 1 for at in np.flatnonzero(free).tolist()):
            return None
        parameters = self._shared | {
            "objective": "custom",
            "metric": "None",
            "num_class": n_models,
            "learning_rate": float(settings.learning_rate),
            "max_depth": int(settings.max_depth),
            "num_leaves": 2 ** int(settings.max_depth),
            "min_sum_hessian_in_leaf": float(settings.min_leaf_events),
            "lambda_l2": float(settings.l2_penalty),
            "max_delta_step": _LARGEST_STEP,
            "feature_fraction": float(settings.column_share),
        }
        if signs.any() and score == 0:
            parameters["monotone_constraints"] = signs.tolist()
        elif signs.any():
            parameters["feature_contri"] = free.astype(float).tolist()
        # Each cause begins afresh, so that its trees are the same whichever thread grows them.
        if (key := repr(parameters)) not in self._boosters or stage == 0:
            self._boosters.clear()
            self._boosters[key] = need("lightgbm", "Boosting").Booster(parameters, self._dataset)
        lightgbm = self._boosters[key]
        return Booster(
            lightgbm=lightgbm,
            n_earlier=lightgbm.current_iteration(),
            earlier_sums=_sums(lightgbm, n_models).copy(),
            n_models=n_models,
            score=score,
            random=np.random.default_rng([settings.seed, stage]),
        )


@dataclass(kw_only=True)
class Booster:
    """The trees of one stage. The models of the folds grow in step, as the classes of one booster."""

    lightgbm: Any
    #: The rounds that it holds from earlier stages, and their sums by model and row.
    n_earlier: int
    earlier_sums: np.ndarray
    n_models: int
    score: int
    random: np.random.Generator
    n_rounds: int = 0

    def grow(self, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Add a tree to each model, and give the sums of their trees, the earlier ones included.

        All are by model and row.
        """
        if (turn := self.n_rounds % _EXACT_ONE_IN) < 2:
            # A change of parameters restarts LightGBM's random numbers.
            seed = int(self.random.integers(2**30))
            self.lightgbm.reset_parameter(
                {"extra_trees": turn == 1, "extra_seed": seed, "feature_fraction_seed": seed}
            )
        by_row = (gradient.T, hessian.T) if self.n_models > 1 else (gradient[0], hessian[0])
        self.lightgbm.update(fobj=lambda *_: by_row)
        self.n_rounds += 1
        return _sums(self.lightgbm, self.n_models)

    def n_stored(self) -> int:
        """The rounds that LightGBM has kept: not those in which no tree found a split."""
        return int(self.lightgbm.current_iteration()) - self.n_earlier

    def trees(self, n_stored: int) -> Trees:
        """Those of the first rounds, as the mean of the models."""
        text = self.lightgbm.model_to_string(start_iteration=self.n_earlier, num_iteration=n_stored)
        return Trees.of_lightgbm(text, score=self.score, share=1 / self.n_models)


def _sums(lightgbm: Any, n_models: int) -> np.ndarray:
    """Of all its trees, by model and row. They last until its next round."""
    found = []

    def keep(predictions: np.ndarray, _: object) -> list[object]:
        found.append(predictions.T)
        return []

    lightgbm.eval_train(keep)
    return found[0].reshape(n_models, -1)
