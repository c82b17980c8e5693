"""Whether censoring depends on the predicted risk, which Kaplan-Meier weights assume it does not."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE, Term
from cuminc._censoring.model import CensoringModel
from cuminc._data.cohort import Cohort
from cuminc._data.frames import read_frame
from cuminc._design.matrix import Matrix
from cuminc._errors import held_warnings, show, warn
from cuminc._hazards.dependence import FALSE_ALARMS, Process
from cuminc._hazards.effects import Periods
from cuminc._hazards.subsample import on_own_grid, sample_rows, sample_stride
from cuminc._hazards.training import Training
from cuminc._information import NOTABLE_BIAS
from cuminc._runtime import Runtime

#: A smaller change in a measure is no matter at any size.
_NEGLIGIBLE_SHIFT = 0.001
_MEASURES = {"observed": "observed risk", "brier": "Brier score", "auc": "AUC"}


def warn_of_dependent_censoring(
    runtime: Runtime,
    cohort: Cohort,
    *,
    status: int,
    horizon: float,
    risks: Mapping[Hashable, np.ndarray],
) -> None:
    """On a sample of the rows: test each model's ``risks``, and if one is beyond chance, see
    whether weights that allow for it move a measure."""
    n_rows = cohort.n_rows
    chosen = sample_rows(n_rows, sample_stride(n_rows))
    sample = cohort if len(chosen) == n_rows else on_own_grid(cohort.take(chosen))
    key = int(sample.keys(np.array([horizon]))[0])
    # Censoring from the horizon on has no part in the weights, as if follow-up closed there.
    closed = replace(sample, stratum=None, closing=np.maximum(2 * sample.exit + 1, key))
    sampled = {model: risk[chosen] for model, risk in risks.items()}
    columns = [_logit(risk) for risk in sampled.values()]
    matrix = Matrix.of_columns(sample.n_rows, columns)
    training = Training.of(runtime, closed, matrix, Periods.constant([""] * len(columns)))
    if (process := Process.of_censoring(training)) is None:
        return
    terms = {str(at): np.arange(len(columns)) == at for at in range(len(columns))}
    for at in map(int, process.suspects(runtime, terms, FALSE_ALARMS / len(terms)).names):
        model, risk = list(sampled.items())[at]
        measures = partial(_measures, runtime, sample, status=status, key=key, risk=risk)
        plain = measures(covariate=None)
        shifts = measures(covariate=columns[at])["estimate"] - plain["estimate"]
        std_error = np.sqrt(np.abs(np.diag(plain["covariance"])) * sample.n_rows / n_rows)
        notable = np.maximum(NOTABLE_BIAS * std_error, _NEGLIGIBLE_SHIFT)
        excess = np.nan_to_num(np.abs(shifts) / notable)
        if excess.max() > 1:
            whose = f" of {show(model)}" if len(risks) > 1 else ""
            warn(
                f"Censoring depends on the predicted risk{whose}, and the weights assume that it does "
                f"not. Allowing for it moves the {list(_MEASURES.values())[excess.argmax()]} at "
                f"{horizon:g} by about {abs(shifts[excess.argmax()]):.2g}. Pass censoring_covariates= "
                "with what censoring depends on, or with the risk itself; for the concordance, pass "
                "bands of it as censoring_group=."
            )
            return


def _logit(risk: np.ndarray) -> np.ndarray:
    return np.log(np.clip(risk, 1e-4, None) / np.clip(1 - risk, 1e-4, None))


def _measures(
    runtime: Runtime,
    cohort: Cohort,
    *,
    status: int,
    key: int,
    risk: np.ndarray,
    covariate: np.ndarray | None,
) -> dict[str, np.ndarray]:
    frame = None if covariate is None else read_frame("risk", covariate)
    with held_warnings():
        censoring = CensoringModel.of(runtime, cohort, cohort.censoring_group, frame=frame)
    terms = [
        Term("observed", risk, key, column=0),
        Term("brier", risk, key, column=1),
        Term("auc", risk, key, states=COMPETING | FREE, column=2),
    ]
    return runtime.call(_core.score_terms, censoring, status, terms)
