"""The proportional-hazards model of the scores, which has the baselines and predicts the risks."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from cuminc import _core
from cuminc._boosting.ensemble import Ensemble, scores_in_use, used_scores
from cuminc._boosting.features import plain_design
from cuminc._boosting.rows import Rows
from cuminc._boosting.shapes import SHAPES, Shapes
from cuminc._data.cohort import Cohort
from cuminc._design.matrix import Matrix
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.fitting import without_fits
from cuminc._hazards.likelihood import Inputs
from cuminc._hazards.results import CauseFit
from cuminc._hazards.specification import Specification
from cuminc._hazards.subsample import subsample
from cuminc._hazards.ties import cox_ties_caution
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime
from cuminc._sources.memory import MemoryLikelihood


def training_of(
    runtime: Runtime,
    cohort: Cohort,
    matrix: Matrix,
    specification: Specification,
    periods: Periods | None = None,
) -> Training:
    training = Training.of(
        runtime,
        cohort,
        matrix,
        Periods.constant([]),
        ties=specification.ties,
        censoring_ties=specification.censoring_ties,
    )
    return replace(training, periods=periods or Periods.constant([""] * len(training.centre)))


def score_names(ensembles: list[Ensemble]) -> list[str]:
    """As no column of a user's is called. Saved files have them."""
    return [f"<{SHAPES[score]} score {at}>" for at, score in scores_in_use(ensembles)]


def model_of_scores(
    runtime: Runtime,
    rows: Rows,
    specification: Specification,
    shapes: Shapes,
    ensembles: list[Ensemble],
) -> Fitted:
    """The baselines are those of all rows, at the scores of the averaged models."""
    cohort = rows.cohort
    used = scores_in_use(ensembles)
    names = score_names(ensembles)
    periods = Periods.constant(names)
    if len(used) > len(ensembles):
        multipliers = np.column_stack([shapes.multipliers[at, :, score] for at, score in used])
        periods = replace(periods, multipliers=multipliers, starts=shapes.starts, ends=shapes.ends)
    matrix = Matrix.of_array(used_scores(runtime, ensembles, rows.values))
    training = training_of(runtime, cohort, matrix, specification, periods)
    inputs = Inputs(
        design=plain_design(names),
        offset_centre=None,
        named_columns={"strata": rows.strata_columns, "offset": []},
        n_rows=cohort.n_rows,
        n_dropped=rows.n_dropped,
    )
    model = without_fits(runtime, MemoryLikelihood(runtime, inputs, training), specification)
    fits = [
        _fit_at(runtime, training, cause, np.array([float(own == at) for own, _ in used]))
        for at, cause in enumerate(specification.causes(cohort))
    ]
    caution = None
    if specification.hazard == "cause-specific":
        caution = cox_ties_caution(
            subsample(training), product_limit=specification.product_limit, model="BoostedHazards"
        )
    return replace(model, fits=fits, alphas=[0.0] * len(fits), heavy_ties=caution, training=None)


def _fit_at(
    runtime: Runtime, training: Training, cause: Hashable, coefficients: np.ndarray
) -> CauseFit:
    points = [[0.0] * len(coefficients), coefficients.tolist()]
    found = runtime.call(_core.likelihoods, training, training.status(cause), points)
    return CauseFit.at(cause, coefficients, found, training.cohort.times)
