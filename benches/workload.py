"""What an adapter takes and returns, and the files that carry the data to Python and to R."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

COVARIATES = 20
GROUP_COLUMN = 10
CAUSES = (1, 2)


@dataclass(frozen=True)
class Estimates:
    """What the libraries are compared on. A peer that does one cause returns the first."""

    estimate: ArrayLike
    std_error: ArrayLike | None = None


Call = Callable[[], Estimates]


@dataclass(frozen=True)
class Workload:
    """The simulated registry. ``event`` is 0 for censored, else the cause."""

    X: NDArray[np.float64]
    time: NDArray[np.float64]
    event: NDArray[np.int64]
    horizons: NDArray[np.float64]
    days: bool
    threads: int

    def head(self, rows: int) -> "Workload":
        return replace(self, X=self.X[:rows], time=self.time[:rows], event=self.event[:rows])

    def group(self) -> NDArray[np.int64]:
        return self.X[:, GROUP_COLUMN].astype(np.int64)

    def columns(self) -> dict[str, NDArray[np.float64]]:
        """Each covariate as its own array, so that a frame is laid out as if read from a file."""
        return {f"x{index}": column.copy() for index, column in enumerate(self.X.T)}


def write(folder: Path, *, rows: int, days: bool) -> None:
    """Simulate the registry into ``folder``, as raw float64 in the machine's byte order."""
    # Imported here so that a peer's process never loads cuminc.
    import cuminc

    data = cuminc.simulate.registry(rows, days=days, seed=0)
    arrays = {
        "X_by_row": data.X,
        "X_by_column": data.X.T,
        "time": data.time,
        "event": data.event,
        "group": data.X[:, GROUP_COLUMN],
        "horizons": np.quantile(data.time, np.linspace(0.05, 0.95, 10)),
    }
    folder.mkdir()
    for name, values in arrays.items():
        np.ascontiguousarray(values, dtype=np.float64).tofile(folder / name)


def read(folder: Path, *, days: bool, threads: int) -> Workload:
    return Workload(
        X=np.fromfile(folder / "X_by_row").reshape(-1, COVARIATES),
        time=np.fromfile(folder / "time"),
        event=np.fromfile(folder / "event").astype(np.int64),
        horizons=np.fromfile(folder / "horizons"),
        days=days,
        threads=threads,
    )
