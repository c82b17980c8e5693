"""The rows that the calls are given, in each form that one of them takes."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import cuminc
from benches.workload import CONFOUNDERS, RATES, paper_frame

ROWS_IN_CLUSTER = 50


@dataclass
class Study:
    """A registry, perhaps with delayed entry for half of its rows, or with clusters."""

    n_rows: int
    days: bool
    late: bool
    clustered: bool

    def __post_init__(self) -> None:
        data = cuminc.simulate.registry(self.n_rows, days=self.days)
        random = np.random.default_rng(1)
        self.year = 365.25 if self.days else 1.0
        self.times = self.year * np.array([1.0, 5.0, 10.0])
        entry = self.year * random.uniform(-2, 2, self.n_rows).clip(0)
        self.time = data.time
        self.event = data.event
        self.entry = None
        if self.late:
            self.entry = np.floor(entry) if self.days else entry
            self.time = self.entry + data.time
        self.X = paper_frame(data.X)
        self.group = self.X["treated"].to_numpy()
        self.risk = -np.expm1(-np.outer(np.exp(data.X @ data.coefficients[0]), [0.04, 0.15, 0.3]))
        clusters = random.integers(self.n_rows // ROWS_IN_CLUSTER, size=self.n_rows)
        self.roles: dict[str, Any] = {"cluster": clusters} if self.clustered else {}

    def outcome(self) -> cuminc.Outcome:
        return cuminc.Outcome(self.time, self.event, entry=self.entry)

    @cached_property
    def y(self) -> cuminc.Outcome:
        return self.outcome()

    @cached_property
    def stays(self) -> dict[str, Any]:
        walks = cuminc.simulate.multistate(
            self.n_rows // 2, rates=RATES / self.year, follow_up=20 * self.year, whole=self.days
        )
        return {name: np.asarray(walks.stays[name]) for name in walks.stays}

    def histories(self) -> cuminc.Histories:
        return cuminc.Histories(**self.stays, censored=0, states=[1, 2, 3, 4, 5])

    @cached_property
    def event_times(self) -> dict[str, np.ndarray]:
        """A column for each cause, which is NaN for those who do not have it."""
        return {f"cause {at}": np.where(self.event == at, self.time, np.nan) for at in (1, 2)}

    @cached_property
    def fine_grays(self) -> list[cuminc.FineGray]:
        models = (cuminc.FineGray(cause=cause, formula=CONFOUNDERS) for cause in (1, 2))
        return [model.fit(self.X, self.y) for model in models]

    @cached_property
    def folder(self) -> TemporaryDirectory[str]:
        """For the files that calls write and read. It goes when the study does."""
        return TemporaryDirectory()

    def file(self, name: str) -> Path:
        return Path(self.folder.name, name)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The covariates with the outcome and the roles, as a scan reads them."""
        entry = {} if self.entry is None else {"entry": self.entry}
        return self.X.assign(time=self.time, event=self.event, **entry, **self.roles)

    @cached_property
    def parquet(self) -> Path:
        path = self.file("rows.parquet")
        self.table.to_parquet(path)
        return path

    def scan_options(self) -> dict[str, Any]:
        """A scan takes only so many distinct times, so continuous ones are rounded to days."""
        return {
            "time": "time",
            "event": "event",
            "entry": "entry" if self.late else None,
            "time_resolution": None if self.days else 1 / 365.25,
        }
