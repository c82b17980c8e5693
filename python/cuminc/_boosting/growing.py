"""Grows one cause's trees, in stages.

A *stage* adds trees to one score until the held-out likelihood stops rising, and is then cut back to its
best round. The scores take turns for as long as that gains anything.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cuminc import _core
from cuminc._boosting.folds import Split
from cuminc._boosting.nursery import Nursery
from cuminc._boosting.shapes import SHAPES
from cuminc._boosting.trees import Trees
from cuminc._progress import Steps
from cuminc._runtime import Runtime

#: Trees that fit only noise seldom raise the held-out log likelihood by this much, so a stage that gains
#: less is dropped.
_LEAST_GAIN = 2.0
#: The most stages of each score.
_TURNS = 3


@dataclass(frozen=True, kw_only=True)
class Stage:
    score: int
    #: The rounds that were kept, and those that were grown.
    n_kept: int
    n_grown: int
    #: What the kept ones add to the held-out log likelihood; NaN if nobody is held out.
    gain: float


@dataclass(kw_only=True)
class Grower:
    """One cause's models as they grow."""

    runtime: Runtime
    nursery: Nursery
    split: Split
    #: The first grid position of each period; by period and score; and by variable.
    period_starts: np.ndarray
    multipliers: np.ndarray
    signs: np.ndarray
    #: By model, score and row.
    scores: np.ndarray
    progress: Steps | None
    stages: list[Stage] = field(default_factory=list)
    trees: list[Trees] = field(default_factory=list)
    #: Whether ``max_trees`` ended a stage that was still gaining.
    was_cut_short: bool = False
    #: By the number of periods that they have.
    _folds: dict[int, _core.Folds] = field(default_factory=dict)

    def grow(self) -> None:
        changing = np.flatnonzero(self.multipliers.any(axis=0))[1:].tolist()
        self._stage(0)
        for _ in range(_TURNS):
            changing = [score for score in changing if self._stage(score)]
            if not (changing and self._stage(0)):
                return

    def _stage(self, score: int) -> bool:
        """Whether it kept any trees."""
        settings = self.nursery.settings
        stops_early = settings.cv is not None
        room = settings.most_trees - sum(own.n_kept for own in self.stages if own.score == score)
        if not room:
            return False
        booster = self.nursery.booster(
            n_models=self.split.n_models, signs=self.signs, score=score, stage=len(self.stages)
        )
        if booster is None:
            return False
        count = 1 + max([score] + [own.score for own in self.stages if own.n_kept])
        before = self.scores[:, score] - booster.earlier_sums
        current = self.scores[:, :count].copy()
        found = self._round(current, score)
        first = found["held_out"]
        best = first + _LEAST_GAIN
        highest = first
        last_rise = 0
        n_kept = 0
        n_stored = 0
        while booster.n_rounds < min(room, last_rise + settings.patience):
            sums = booster.grow(found["gradient"], found["hessian"])
            np.add(before, sums, out=current[:, score])
            found = self._round(current, score)
            if self.progress is not None:
                self.progress.description = f"{SHAPES[score]} tree {booster.n_rounds}"
            if found["held_out"] > highest or not stops_early:
                highest = found["held_out"]
                last_rise = booster.n_rounds
            if found["held_out"] > best or not stops_early:
                best = found["held_out"]
                n_kept = booster.n_rounds
                n_stored = booster.n_stored()
                self.scores[:, score] = current[:, score]
        gain = (best - first) * (n_kept > 0) if stops_early else np.nan
        self.stages.append(Stage(score=score, n_kept=n_kept, n_grown=booster.n_rounds, gain=gain))
        if n_kept:
            self.trees.append(booster.trees(n_stored))
            self.was_cut_short |= stops_early and n_kept == room
        return n_kept > 0

    def _round(self, scores: np.ndarray, score: int) -> dict[str, Any]:
        """While only the first score is in use, all of time is one period."""
        count = scores.shape[1]
        starts = self.period_starts[: 1 if count == 1 else None]
        if len(starts) not in self._folds:
            self._folds = {len(starts): self.runtime.call(_core.lay_out_folds, self.split, starts)}
        multipliers = np.ascontiguousarray(self.multipliers[: len(starts), :count])
        folds = self._folds[len(starts)]
        return self.runtime.call(_core.boosting_round, folds, scores, multipliers, score)
