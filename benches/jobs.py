"""The table of libraries and jobs.

To add a job, add a row to ``JOBS`` and a function of the same name to ``peers/cuminc.py`` and to
the adapter of each peer that the row names.
"""

from dataclasses import dataclass
from typing import Literal

Times = Literal["days", "continuous"]


@dataclass(frozen=True)
class Library:
    """A package on PyPI or in R, and its adapter's file name under ``peers/``."""

    package: str
    adapter: str


LIBRARIES = {
    "cuminc": Library("cuminc", "cuminc.py"),
    "comprisk": Library("comprisk", "comprisk.py"),
    "survival": Library("survival", "survival.py"),
    "scikit-survival": Library("scikit-survival", "scikit_survival.py"),
    "lifelines": Library("lifelines", "lifelines.py"),
    "r-cmprsk": Library("cmprsk", "cmprsk.R"),
    "r-fastcmprsk": Library("fastcmprsk", "fastcmprsk.R"),
    "r-mets": Library("mets", "mets.R"),
    "r-riskRegression": Library("riskRegression", "riskRegression.R"),
    "r-survival": Library("survival", "survival.R"),
}


@dataclass(frozen=True)
class Peer:
    """A library's part in one job.

    ``max_rows`` is for a peer that cannot do the full size, on the kinds of time in
    ``limited_on``. ``note`` says where its work or its estimand differs from cuminc's.
    """

    library: str
    max_rows: int | None = None
    limited_on: tuple[Times, ...] = ("days", "continuous")
    note: str = ""

    def rows(self, wanted: int, times: Times) -> int:
        if self.max_rows is None or times not in self.limited_on:
            return wanted
        return min(wanted, self.max_rows)


@dataclass(frozen=True)
class Job:
    """A task for cuminc, set against peers or against ``baseline``, an earlier job of its own."""

    name: str
    peers: tuple[Peer, ...] = ()
    baseline: str | None = None
    same_estimates_as_baseline: bool = False
    max_rows: int | None = None
    #: For a step of a paper: it is to take at most one part in so many of the YARDSTICK's time.
    target: int | None = None


#: The job and the library whose time the steps of a paper are measured in.
YARDSTICK = ("fine-gray", "comprisk")
_PRODUCT_LIMIT = "product-limit form"
_READY_MADE = "given the columns ready-made; stops at a looser tolerance"
_FIRST_ORDER = "gains S h at each time, not S (1 - exp(-h))"

#: A registry paper's analysis, in days. "paper" names all its steps.
PAPER = (
    Job("paper-fine-gray", (Peer("comprisk", note=_READY_MADE),), target=20),
    Job("paper-hospitals", (Peer("comprisk", 50_000, note=_READY_MADE),), target=10),
    Job("paper-fine-gray-log-time", (Peer("r-cmprsk", 1_000),), target=8),
    Job("paper-cox-log-time", (Peer("r-survival", 2_000),), target=2),
    Job("paper-cox-predict", (Peer("r-riskRegression", 10_000, note=_FIRST_ORDER),), target=16),
    Job(
        "paper-cox-predict-errors", (Peer("r-riskRegression", 1_000, note=_FIRST_ORDER),), target=4
    ),
    Job("paper-g-formula", (Peer("r-riskRegression", 2_000, note=_PRODUCT_LIMIT),), target=8),
    Job("paper-aipw", (Peer("r-riskRegression", 1_000, note=_PRODUCT_LIMIT),), target=2),
    Job("paper-aipw-plot", target=10),
)

JOBS = (
    Job(
        "fine-gray",
        peers=(
            Peer("comprisk", note="its sandwich has no term for the estimated weights"),
            Peer("r-fastcmprsk", note="no standard errors"),
            Peer("r-mets", max_rows=100_000, note="treats tied times differently"),
            Peer("r-cmprsk", max_rows=5_000),
        ),
    ),
    Job("fine-gray-all-options", baseline="fine-gray"),
    *(
        Job(f"fine-gray-{layout}", baseline="fine-gray", same_estimates_as_baseline=True)
        for layout in ("float32", "fortran", "pandas", "polars")
    ),
    Job(
        "cox",
        peers=(
            Peer("survival"),
            Peer("comprisk", note="Breslow ties; cuminc uses Efron's"),
            Peer("r-survival", note="also computes the concordance"),
            Peer("lifelines", max_rows=100_000),
        ),
    ),
    Job("cox-all-causes"),
    Job("cox-predict", baseline="cox-all-causes"),
    Job(
        "aalen-johansen",
        peers=(
            Peer("comprisk"),
            Peer("r-cmprsk"),
            Peer("scikit-survival", max_rows=5_000, limited_on=("continuous",)),
            Peer("lifelines", max_rows=5_000, note="jitters tied times; delta-method variance"),
        ),
    ),
    Job(
        "gray",
        peers=(
            Peer("comprisk", note="tests one cause; cuminc tests both"),
            Peer("r-cmprsk", note="also estimates the curves"),
        ),
    ),
    Job("multistate", (Peer("survival", max_rows=10_000), Peer("r-survival", max_rows=100_000))),
    Job("auc-and-brier", (Peer("comprisk", note="no standard errors"),)),
    Job("lasso-path", (Peer("comprisk", note="stops at a looser tolerance"),), max_rows=100_000),
    *(
        Job(name, (Peer("r-riskRegression", max_rows=rows, note=note),), baseline="fine-gray")
        for name, rows, note in [
            ("g-formula", 2_000, "product-limit form"),
            ("iptw", 2_000, "weights not stabilised"),
            ("aipw", 1_000, "product-limit form; weights not stabilised"),
        ]
    ),
    *PAPER,
)
