"""Set each measurement against cuminc's on the same data."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from benches.jobs import YARDSTICK, Job, Times
from benches.runner import Case, Measurement
from benches.workload import COVARIATES


@dataclass(frozen=True)
class Result:
    """One line of the report.

    ``ratio`` is this case's time over that of ``ratio_to``. The differences are the largest
    ones: absolute for estimates, relative for standard errors.
    """

    case: Case
    measurement: Measurement
    note: str = ""
    ratio_to: Case | None = None
    ratio: float | None = None
    estimate_difference: float | None = None
    std_error_difference: float | None = None

    @property
    def seconds(self) -> float | None:
        return min(self.measurement.runs, default=None)

    @property
    def peak_over_x(self) -> float | None:
        peak = self.measurement.peak_bytes
        return None if peak is None else peak / (self.case.rows * COVARIATES * 8)


def results(
    job: Job, times: Times, rows: int, peers: Collection[str], run: Callable[[Case], Measurement]
) -> Iterator[Result]:
    """Run ``job`` at each size that a peer needs, largest first, and cuminc first at each.

    ``run`` should remember its answers, as a baseline is asked for again.
    """
    chosen = [peer for peer in job.peers if peer.library in peers]
    for size in sorted({rows, *(peer.rows(rows, times) for peer in chosen)}, reverse=True):
        case = Case(job.name, "cuminc", times, size)
        ours = Result(case, run(case))
        if job.target is not None and size == rows and YARDSTICK[1] in peers:
            yield _in_yardsticks(ours, run(Case(*YARDSTICK, times, size)), job.target)
        elif job.baseline is None:
            yield ours
        else:
            baseline = replace(case, job=job.baseline)
            yield _against(ours, Result(baseline, run(baseline)), job.same_estimates_as_baseline)
        for peer in chosen:
            if peer.rows(rows, times) == size:
                theirs = replace(case, library=peer.library)
                yield _against(Result(theirs, run(theirs), peer.note), ours, same_estimates=True)


def _in_yardsticks(result: Result, yardstick: Measurement, target: int) -> Result:
    if result.seconds is None or not yardstick.runs:
        return result
    whole = min(yardstick.runs)
    note = f"C/{whole / result.seconds:.1f}, target C/{target}; C = {whole:.2f} s"
    return replace(result, note=note)


def _against(result: Result, reference: Result, same_estimates: bool) -> Result:
    if result.seconds is None or reference.seconds is None:
        return result
    result = replace(result, ratio_to=reference.case, ratio=result.seconds / reference.seconds)
    if not same_estimates:
        return result
    theirs = result.measurement
    ours = reference.measurement
    return replace(
        result,
        estimate_difference=_difference(theirs.estimate, ours.estimate, relative=False),
        std_error_difference=_difference(theirs.std_error, ours.std_error, relative=True),
    )


def _difference(theirs: list[float], ours: list[float], *, relative: bool) -> float | None:
    if not 0 < len(theirs) <= len(ours):
        return None
    reference = np.array(ours[: len(theirs)])
    scale = np.where(reference == 0, 1, reference) if relative else 1
    return float(np.abs((theirs - reference) / scale).max())
