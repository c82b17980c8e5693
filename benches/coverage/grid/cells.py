"""The hard cohorts. Each has a known truth for every quantity that the estimators give.

Hazards are constant. ``arm`` has no effect, nor has ``z`` in the outcome ``null``, so there every
model holds and every test's hypothesis is true. In ``cox`` and ``fine_gray``, ``z`` has the log
hazard ratio ``EFFECT`` in that model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import cuminc

EFFECT = 0.5
COMPETING_RATE = 0.1
#: The share of the variance of a person's luck that their cluster has in common.
_SHARED_LUCK = 0.1


@dataclass(frozen=True)
class Cell:
    rows: int = 1000
    rate: float = 0.1
    horizon: float = 3.0
    #: Censoring is uniform up to this time, but for the share that is followed as long.
    follow_up: float = 10.0
    followed: float = 0.0
    #: Times are rounded up to multiples of this.
    step: float | None = None
    treated: float = 0.5
    stratum_size: int | None = None
    clusters: int | None = None
    #: The log-SD of the clusters' sizes, and of the sampling weights.
    cluster_spread: float = 0.0
    weight_spread: float = 0.0
    #: Entry is this power of a uniform draw, times 3; None for no delayed entry.
    entry_power: float | None = None
    #: Whether follow-up closes on one date, with the arm and ``z`` telling when it began.
    closing: bool = False
    #: Whether to take the way out that the cell's warnings name.
    remedied: bool = False

    def risk(self, effect: Any = 0.0, time: Any = None) -> Any:
        """Of the first cause, at a log cause-specific hazard ratio, by default at the horizon."""
        rate = self.rate * np.exp(effect)
        time = self.horizon if time is None else time
        return rate / (rate + COMPETING_RATE) * -np.expm1(-(rate + COMPETING_RATE) * time)

    def time_lost(self) -> float:
        total = self.rate + COMPETING_RATE
        return float(self.rate / total * self.horizon - self.risk() / total)


CELLS = {
    "plain": Cell(),
    "monthly times": Cell(rows=2000, step=1 / 12),
    "yearly times": Cell(rows=5000, step=1, rate=0.2),
    "yearly times, remedied": Cell(rows=5000, step=1, rate=0.2, remedied=True),
    "90% censoring": Cell(rows=2000, horizon=1.0, follow_up=0.6, followed=0.1),
    "rare events": Cell(rows=2000, rate=0.002, treated=0.25),
    "rare events, remedied": Cell(rows=2000, rate=0.002, treated=0.25, remedied=True),
    "100 rows": Cell(rows=100),
    "strata of 2": Cell(stratum_size=2),
    "strata of 5": Cell(stratum_size=5),
    "strata of 50": Cell(stratum_size=50),
    "10 clusters": Cell(clusters=10),
    "10 clusters, remedied": Cell(clusters=10, remedied=True),
    "30 unequal clusters": Cell(clusters=30, cluster_spread=1),
    "30 unequal clusters, remedied": Cell(clusters=30, cluster_spread=1, remedied=True),
    "weights, 500 rows": Cell(rows=500, weight_spread=1),
    "weights, 500 rows, remedied": Cell(rows=500, weight_spread=1, remedied=True),
    "weights, 3,000 rows": Cell(rows=3000, weight_spread=1),
    "entry from 0": Cell(entry_power=1),
    "thin early risk sets": Cell(entry_power=0.3),
    "closing date": Cell(rows=2000, closing=True, rate=0.2),
    "closing date, remedied": Cell(rows=2000, closing=True, rate=0.2, remedied=True),
}


@dataclass(frozen=True)
class Draw:
    cell: Cell
    #: ``arm``, ``z``, a ``band`` of it, and ``hospital``, one of 20; then those of the cell's design.
    data: pd.DataFrame
    null: cuminc.Outcome
    cox: cuminc.Outcome
    fine_gray: cuminc.Outcome
    #: By outcome: the rows that came under observation.
    seen: dict[str, np.ndarray]

    def rows(self, outcome: str = "null") -> pd.DataFrame:
        return self.data[self.seen[outcome]]

    def design(self, *roles: str, outcome: str = "null") -> dict[str, Any]:
        """The arguments of ``fit`` that the cell has: weights and clusters, and ``roles``."""
        rows = self.rows(outcome)
        names = ("sample_weight", "cluster", *roles)
        return {name: rows[name].to_numpy() for name in names if name in rows}

    @property
    def options(self) -> dict[str, Any]:
        """Those that every estimator takes."""
        cell = self.cell
        return {"n_jobs": 1, "small_sample": cell.remedied and not (cell.step or cell.closing)}


def _design(random: np.random.Generator, cell: Cell) -> pd.DataFrame:
    n = cell.rows
    data = pd.DataFrame({"z": random.standard_normal(n), "hospital": random.integers(20, size=n)})
    data["arm"] = (random.random(n) < cell.treated) * 1
    data["luck"] = random.standard_normal(n)
    if cell.stratum_size:
        data["strata"] = np.arange(n) // cell.stratum_size
        data["arm"] = np.arange(n) % 2
    if cell.clusters:
        sizes = np.exp(cell.cluster_spread * random.standard_normal(cell.clusters))
        cluster = np.r_[
            np.arange(cell.clusters),
            random.choice(cell.clusters, n - cell.clusters, p=sizes / sizes.sum()),
        ]
        shared = random.standard_normal(cell.clusters)[cluster]
        data["luck"] = np.sqrt(_SHARED_LUCK) * shared + np.sqrt(1 - _SHARED_LUCK) * data["luck"]
        data = data.assign(cluster=cluster, arm=cluster % 2)
    if cell.weight_spread:
        data["sample_weight"] = np.exp(cell.weight_spread * random.standard_normal(n))
    data["band"] = (data["z"] > 0) * 1
    data["end"] = np.where(
        random.random(n) < cell.followed, 2 * cell.horizon, random.uniform(0, cell.follow_up, n)
    )
    data["entry"] = 0.0 if cell.entry_power is None else 3 * random.random(n) ** cell.entry_power
    data["end"] += data["entry"]
    if cell.closing:
        data["end"] = 10 - 3 * data["arm"] - 3 * special.ndtr(data["z"]) * random.random(n) ** 0.3
        data["closing_time"] = data["end"]
    return data


def draw(random: np.random.Generator, cell: Cell) -> Draw:
    data = _design(random, cell)
    z = data["z"].to_numpy()
    uniform = special.ndtr(data["luck"].to_numpy())

    def cause_specific(effect: float) -> tuple[np.ndarray, np.ndarray]:
        total = cell.rate * np.exp(effect * z) + COMPETING_RATE
        return -np.log(uniform) / total, 1 + (random.random(len(z)) < COMPETING_RATE / total)

    def subdistribution() -> tuple[np.ndarray, np.ndarray]:
        total = cell.rate + COMPETING_RATE
        share = (1 - uniform ** np.exp(-EFFECT * z)) * total / cell.rate
        first = share < 1
        return -np.log1p(-np.where(first, share, random.random(len(z)))) / total, 2 - first

    outcomes = {}
    seen = {}
    latent = {
        "null": cause_specific(0),
        "cox": cause_specific(EFFECT),
        "fine_gray": subdistribution(),
    }
    for name, (time, event) in latent.items():
        end = data["end"].to_numpy()
        entry = data["entry"].to_numpy()
        if cell.step:
            time, end = (np.ceil(own / cell.step) * cell.step for own in (time, end))
        own = seen[name] = np.minimum(time, end) > entry * (1 + 1e-6)
        outcomes[name] = cuminc.Outcome(
            np.minimum(time, end)[own],
            np.where(time <= end, event, 0)[own],
            entry=None if cell.entry_power is None else entry[own],
            causes=[1, 2],
        )
    return Draw(cell, data, seen=seen, **outcomes)
