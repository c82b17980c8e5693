"""What an adapter takes and returns, and the files that carry the data to Python and to R."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas as pd

COVARIATES = 20
#: A paper's model, and what it adjusts risks for.
FORMULA = "bs(age, df=5) + bmi + sex + stage + region + treated"
CONFOUNDERS = "age + bmi + sex + stage"
GROUP_COLUMN = 10
CAUSES = (1, 2)
#: From a penalty that selects nothing down to a thousandth of it.
PENALTIES = np.geomspace(0.07, 0.00007, 100)
STAY_COLUMNS = ("subject", "start", "stop", "from_state", "to_state")
#: Yearly rates among three living states, in both directions, and from them to two deaths.
RATES = np.array([[0, 12, 3, 1, 2], [8, 0, 10, 3, 2], [0, 6, 0, 15, 3], [0] * 5, [0] * 5]) / 100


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
    #: As many subjects in five states: a row of STAY_COLUMNS for each stay.
    stays: NDArray[np.float64]

    def head(self, rows: int) -> "Workload":
        stays = self.stays[self.stays[:, 0] < rows]
        return replace(
            self, X=self.X[:rows], time=self.time[:rows], event=self.event[:rows], stays=stays
        )

    def stay_columns(self) -> dict[str, Any]:
        kinds = (np.int64, np.float64, np.float64, np.int64, np.int64)
        return {name: self.stays[:, at].astype(kinds[at]) for at, name in enumerate(STAY_COLUMNS)}

    def group(self) -> NDArray[np.int64]:
        return self.X[:, GROUP_COLUMN].astype(np.int64)

    def risks(self) -> NDArray[np.float64]:
        """Plausible risks of cause 1 at every other horizon."""
        relative = np.exp(self.X @ np.tile(np.linspace(-0.3, 0.3, 10), 2))
        return -np.expm1(-np.outer(relative, 0.3 * self.horizons[::2] / self.horizons[-1]))

    def wide(self) -> NDArray[np.float64]:
        """The covariates with 180 of pure noise."""
        return np.hstack([self.X, np.random.default_rng(2).standard_normal((len(self.X), 180))])

    def columns(self) -> dict[str, NDArray[np.float64]]:
        """Each covariate as its own array, so that a frame is laid out as if read from a file."""
        return {f"x{index}": column.copy() for index, column in enumerate(self.X.T)}


def paper_frame(X: NDArray[np.float64]) -> "pd.DataFrame":
    """A paper's variables, made from the registry's. Its categories are Python strings."""
    import pandas as pd

    def text(labels: list[str], codes: NDArray[Any]) -> "pd.Series":
        return pd.Series(np.array(labels, dtype=object)[codes.astype(int)], dtype=object)

    def digits(column: int, count: int) -> NDArray[np.int64]:
        return (np.abs(X[:, column]) * 1e6).astype(np.int64) % count

    return pd.DataFrame(
        {
            "age": 62 + 11 * X[:, 0],
            "bmi": 27 + 4 * X[:, 1],
            "sex": text(["female", "male"], X[:, 11]),
            "stage": text(["I", "II", "III", "IV"], np.digitize(X[:, 9], [-0.6, 0.2, 1])),
            "region": text([f"region {number:02}" for number in range(20)], digits(2, 20)),
            "hospital": digits(3, 200),
            "treated": X[:, GROUP_COLUMN].astype(np.int64),
        }
    )


def write(folder: Path, *, rows: int, days: bool, subjects: int) -> None:
    """Simulate the registry into ``folder``, as raw float64 in the machine's byte order."""
    # Imported here so that a peer's process never loads cuminc.
    import cuminc

    data = cuminc.simulate.registry(rows, days=days, seed=0)
    year = 365.25 if days else 1.0
    stays = cuminc.simulate.multistate(
        subjects, rates=RATES / year, follow_up=20 * year, whole=days
    ).stays
    arrays = {
        "stays": np.column_stack([stays[name] for name in STAY_COLUMNS]),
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
        stays=np.fromfile(folder / "stays").reshape(-1, len(STAY_COLUMNS)),
    )
