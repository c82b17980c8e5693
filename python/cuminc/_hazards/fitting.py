"""From a likelihood to a fitted model, with the warnings that it calls for."""

from dataclasses import replace

import numpy as np

from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._hazards.dependence import warn_of_dependence
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.likelihood import Likelihood, fit_cause
from cuminc._hazards.robust import warn_of_thin_variance, with_small_sample_variances
from cuminc._hazards.specification import FitSettings, Specification
from cuminc._hazards.subsample import subsample
from cuminc._hazards.support import Support
from cuminc._hazards.ties import cox_ties_caution, warn_of_fine_gray_ties
from cuminc._hazards.training import Training
from cuminc._runtime import Runtime


def fit_model(
    runtime: Runtime, likelihood: Likelihood, specification: Specification, settings: FitSettings
) -> Fitted:
    """Maximise the likelihood of each cause, and check the assumptions."""
    cohort = likelihood.training.cohort
    causes = specification.causes(cohort)
    model = without_fits(runtime, likelihood, specification)
    control = settings.control(cohort, specification.hazard)
    fits = [fit_cause(likelihood, cause, control) for cause in causes]
    if settings.small_sample:
        fits, corrected = with_small_sample_variances(
            runtime, likelihood.training, likelihood.scoring, fits
        )
        model = replace(model, training=corrected)
        few_rows = subsample(corrected)
    else:
        for fit in fits if control.robust else []:
            warn_of_thin_variance(runtime, likelihood.scoring, fit)
        few_rows = likelihood.subsample()
    model = replace(
        model,
        fits=fits,
        variance="robust" if control.robust else "model",
        conf_level=settings.conf_level,
    )
    return check_assumptions(runtime, model, few_rows, specification)


def without_fits(runtime: Runtime, likelihood: Likelihood, specification: Specification) -> Fitted:
    """All of a model that does not depend on its coefficients.

    Few at risk after delayed entry spoil a Fine-Gray fit, which warns here. In a Cox model they
    spoil only the risks, which warn when they are asked for.
    """
    training = likelihood.training
    inputs = likelihood.inputs
    cohort = training.cohort
    by_group = Beginnings.of(runtime, cohort, cohort.censoring_group)
    if specification.hazard == "subdistribution":
        warn_of_split_rows(cohort, "Fine-Gray", "use CauseSpecificCox with Outcome(subject=)")
        by_group.warn()
    by_stratum = by_group
    if cohort.stratum is not None or cohort.censoring_group is not None:
        by_stratum = Beginnings.of(runtime, cohort, cohort.stratum)
    thin_from = np.minimum(training.thin_from, by_stratum.thin_from)
    return Fitted(
        hazard=specification.hazard,
        design=inputs.design,
        periods=training.periods,
        fits=[],
        all_causes=cohort.occurring_causes(),
        centre=training.centre,
        offset_centre=inputs.offset_centre,
        strata=None if cohort.stratum is None else cohort.strata,
        last_time=training.last_time,
        named_columns=inputs.named_columns,
        clock=cohort.clock,
        start_time=cohort.start_time,
        sampling_weights=cohort.sampling_weights,
        n_rows=inputs.n_rows,
        n_dropped=inputs.n_dropped,
        thin_risk_sets=by_stratum.message if cohort.stratum is None else None,
        support=Support(by_stratum.first_time, by_stratum.thin_until, thin_from),
        training=None if cohort.holds_totals else training,
    )


def check_assumptions(
    runtime: Runtime, model: Fitted, few_rows: Training, specification: Specification
) -> Fitted:
    """Warn of what a subsample shows to bias the fit, or keep that for its risks."""
    if model.hazard == "cause-specific":
        caution = cox_ties_caution(few_rows, product_limit=specification.product_limit)
        return replace(model, heavy_ties=caution)
    (fit,) = model.fits
    status = few_rows.status(fit.cause)
    typical = model.periods.typical_coefficients(model.parameters, len(model.centre))
    coefficients = typical[0] * fit.converged
    warn_of_dependence(runtime, few_rows, model.design, status, coefficients)
    warn_of_fine_gray_ties(runtime, few_rows, status, coefficients)
    return model
