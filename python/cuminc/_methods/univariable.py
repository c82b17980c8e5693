"""Each variable of a model fitted alone, on the same rows."""

from dataclasses import replace

import numpy as np

from cuminc._errors import held_warnings, once_each, show, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.likelihood import Inputs, fit_cause
from cuminc._hazards.pooled import PooledFit
from cuminc._hazards.results import CauseFit
from cuminc._hazards.robust import with_small_sample_variances
from cuminc._hazards.specification import Control
from cuminc._hazards.training import Training
from cuminc._progress import steps
from cuminc._runtime import Runtime
from cuminc._sources.memory import MemoryLikelihood


def univariable_fits(
    runtime: Runtime, model: Fitted, fits: list[CauseFit], control: Control, wanted: set[int]
) -> list[CauseFit]:
    """Fits with the parameters of the model's own, where each comes from its variable's fit alone.

    Only the variables that have some of the ``wanted`` columns are fitted, and interactions never.
    Other parameters are NaN. Strata, offset, weights and the variance stay as they are.
    """
    if model.imputations:
        return _pooled(runtime, model, fits, control, wanted)
    training = model.require_training("univariable=True")
    training = replace(training, cohort=replace(training.cohort, unit_weights=None))
    size = len(model.periods.names)
    results = [
        replace(
            fit,
            coefficients=np.full(size, np.nan),
            covariance=np.zeros((size, size)),
            df=np.full(size, np.inf),
            unsettled=[],
        )
        for fit in fits
    ]
    sets = {name: own for name, own in _columns_by_variable(model).items() if wanted & set(own)}
    with steps("Univariable fits", len(sets), "variable") as loop:
        for name, columns in sets.items():
            parameters = np.flatnonzero(np.isin(model.periods.column, columns))
            rows = _alone(training, columns, parameters)
            with held_warnings() as held:
                alone = _refitted(runtime, model, rows, fits, control)
            for message, category in held:
                warn(f"With {show(name)} alone: {message}", category)
            for result, fit in zip(results, alone, strict=True):
                result.coefficients[parameters] = fit.coefficients
                result.covariance[np.ix_(parameters, parameters)] = fit.covariance
                result.df[parameters] = fit.df
                result.unsettled.extend(parameters[fit.unsettled].tolist())
            loop.done += 1
    return results


def _pooled(
    runtime: Runtime, model: Fitted, fits: list[CauseFit], control: Control, wanted: set[int]
) -> list[CauseFit]:
    places = [model.causes.index(fit.cause) for fit in fits]
    with once_each():
        each = [
            univariable_fits(runtime, own, [own.fits[at] for at in places], control, wanted)
            for own in model.imputations
        ]
    sizes = np.zeros(len(model.periods.names))
    for columns in _columns_by_variable(model).values():
        parameters = np.isin(model.periods.column, columns)
        sizes[parameters] = parameters.sum()
    return [PooledFit.of(own, sizes) for own in zip(*each, strict=True)]


def _columns_by_variable(model: Fitted) -> dict[str, list[int]]:
    """Such terms as ``age`` and ``I(age**2)`` are one variable."""
    design = model.design
    names = [
        ", ".join(term.factors[0].variables()) if len(term.factors) == 1 else None
        for term in design.terms
    ]
    columns: dict[str, list[int]] = {}
    for at, owner in enumerate(design.owners):
        if (name := names[owner]) is not None:
            columns.setdefault(name, []).append(at)
    return columns


def _alone(training: Training, columns: list[int], parameters: np.ndarray) -> Training:
    periods = training.periods
    names = [periods.names[at] for at in parameters]
    multipliers = np.ascontiguousarray(periods.multipliers[:, parameters])
    own = Periods.constant(names)
    if not (multipliers == 1).all():
        places = [columns.index(periods.column[at]) for at in parameters]
        own = replace(periods, names=names, terms=names, column=places, multipliers=multipliers)
    unwanted = ~np.isin(np.arange(len(training.centre)), columns)
    return replace(training.without_columns(unwanted), periods=own)


def _refitted(
    runtime: Runtime, model: Fitted, rows: Training, fits: list[CauseFit], control: Control
) -> list[CauseFit]:
    inputs = Inputs(
        design=model.design,
        offset_centre=model.offset_centre,
        named_columns=model.named_columns,
        n_rows=model.n_rows,
        n_dropped=model.n_dropped,
    )
    likelihood = MemoryLikelihood(runtime, inputs, rows)
    alone = [fit_cause(likelihood, fit.cause, control) for fit in fits]
    if np.isfinite(fits[0].df).any():
        alone, _ = with_small_sample_variances(runtime, rows, likelihood.scoring, alone)
    return alone
