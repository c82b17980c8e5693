"""From rows with very many columns to a penalised model."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cuminc import _core
from cuminc._design.design import MAX_COLUMNS, Design
from cuminc._errors import InputError
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.fitting import check_assumptions
from cuminc._hazards.results import CauseFit
from cuminc._hazards.specification import Specification
from cuminc._hazards.subsample import sample_rows, sample_stride, subsample
from cuminc._hazards.wide_rows import WideRows
from cuminc._penalized.path import Path
from cuminc._penalized.wide import likelihoods
from cuminc._runtime import Runtime

#: Censoring and entry are checked for dependence on at most so many selected columns.
_MOST_CHECKED = 50


def require_penalty(argument: str, alphas: np.ndarray, n_columns: int) -> None:
    if (alphas == 0).any():
        raise InputError(
            f"{argument} must be above 0 with {n_columns:,} columns, not 0: a fit without a penalty "
            f"can have at most {MAX_COLUMNS:,}. Pass a positive penalty, or fewer columns."
        )


def fit_at(runtime: Runtime, rows: WideRows, path: Path, at: int, names: list[str]) -> CauseFit:
    """As :meth:`Path.fit_at`."""
    chosen = path.coefficients[[at]]
    fits = sparse.csr_array(sparse.vstack([sparse.csr_array(chosen.shape), chosen]))
    result = likelihoods(runtime, rows, path.cause, fits)
    return path.fit_from(result, at, names, rows.training.cohort.times)


def check_selected(
    runtime: Runtime, model: Fitted, rows: WideRows, specification: Specification
) -> Fitted:
    """:func:`check_assumptions`, with the strongest columns as terms and the others as an offset."""
    few_rows = subsample(rows.training)
    if model.hazard == "cause-specific":
        return check_assumptions(runtime, model, few_rows, specification)
    (fit,) = model.fits
    sizes = np.abs(fit.coefficients) * rows.deviation
    strongest = np.sort(np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_CHECKED)])
    n_rows = len(rows.training.order)
    sampled = rows.training.order[sample_rows(n_rows, sample_stride(n_rows))]
    others = fit.coefficients * fit.converged
    others[strongest] = 0
    if others.any():
        offset = runtime.call(_core.linear_predictors, rows.matrix, others[None])[sampled, 0]
        if few_rows.cohort.offset is not None:
            offset += few_rows.cohort.offset
        few_rows = replace(few_rows, cohort=replace(few_rows.cohort, offset=offset - offset.mean()))
    columns = rows.matrix.pick(sampled, strongest) - rows.centre[strongest]
    design = _with_columns(model.design, strongest)
    smaller = replace(
        model,
        design=design,
        periods=Periods.constant(design.names),
        centre=rows.centre[strongest],
        fits=[replace(fit, coefficients=fit.coefficients[strongest])],
    )
    check_assumptions(runtime, smaller, few_rows.with_columns(columns), specification)
    return model


def _with_columns(design: Design, columns: np.ndarray) -> Design:
    """It names those columns and their terms, and cannot make a matrix."""
    kept, owners = np.unique(np.array(design.owners)[columns], return_inverse=True)
    return replace(
        design,
        terms=[design.terms[at] for at in kept],
        names=[design.names[at] for at in columns],
        owners=owners.tolist(),
    )
