"""What a paragraph on methods says of a proportional-hazards model."""

from cuminc._data.paragraph import add_design, add_landmark_and_weights, allowances, clusters_of
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.lines import Listing
from cuminc._hazards.specification import Ties
from cuminc._numbers import Numbers
from cuminc._paragraph import Paragraph, in_words

_TIES = {"efron": "Efron's method (Efron, 1977)", "breslow": "Breslow's method (Breslow, 1974)"}


def add_model(paragraph: Paragraph, model: Fitted, ties: Ties) -> None:
    """``ties`` is the estimator's option, for a model that does not hold its rows."""
    causes = paragraph.causes(model.causes)
    others = paragraph.causes(own for own in model.all_causes if own not in model.causes)
    if model.hazard == "subdistribution":
        competing = others and f", with {others} competing"
        paragraph.add(
            f"We modelled the subdistribution hazard of {causes} by Fine-Gray regression (Fine and "
            f"Gray, 1999){competing}."
        )
    else:
        censored = ", censoring follow-up at events of any other cause" * (
            len(model.all_causes) > 1
        )
        hazards = "hazards" if len(model.causes) > 1 else "hazard"
        paragraph.add(
            f"We modelled the cause-specific {hazards} of {causes} by Cox regression (Cox, 1972){censored}."
        )
    events = in_words(f"{fit.n_events:,}" for fit in model.fits)
    paragraph.add(f"The fit used {model.n_rows:,} rows with {events} events.")
    paragraph.add_dropped(model.n_dropped)
    if model.design.is_wide:
        _add_counts_of_terms(paragraph, model)
    else:
        _add_terms(paragraph, model)
    _add_strata_and_offset(paragraph, model)
    if model.training is None:
        add_landmark_and_weights(paragraph, model.start_time, weighted=model.sampling_weights)
    else:
        add_design(paragraph, model.training.cohort, model.n_rows)
        ties = model.training.ties
    paragraph.add(f"Tied event times were handled by {_TIES[ties]}.")
    if model.hazard == "subdistribution":
        _add_censoring(paragraph, model)
    if failed := [fit.cause for fit in model.fits if not fit.converged]:
        paragraph.add(f"The fit for {paragraph.causes(failed)} did not converge.")


def _add_terms(paragraph: Paragraph, model: Fitted) -> None:
    names = paragraph.names
    listing = Listing(names=names, numbers=Numbers.of("default"), per={}, at={}, binary=())
    described = []
    changing = []
    for variable in listing.variables(model).values():
        details = [f"reference {line.label}" for line in variable.lines if line.weights is None]
        title = variable.title.removesuffix(" (changes with time)")
        if title.endswith(("(spline)", "(polynomial)")):
            title = f"{title[:-1]} with {len(variable.columns)} degrees of freedom)"
        described.append(title + "".join(f" ({own})" for own in details))
        if len(variable.parameters) > len(variable.columns):
            changing.append(title)
    paragraph.add(
        f"The model had {in_words(described)} as {'covariates' if described[1:] else 'its covariate'}."
        if described
        else "It had no covariates."
    )
    if changing:
        paragraph.add(f"The effect of {in_words(changing)} was allowed to change with time.")


def _add_counts_of_terms(paragraph: Paragraph, model: Fitted) -> None:
    """For a penalised model with too many to name."""
    kept = in_words(f"{(fit.coefficients != 0).sum():,}" for fit in model.fits)
    paragraph.add(f"Of {len(model.design.names):,} candidate terms, {kept} were selected.")


def _add_strata_and_offset(paragraph: Paragraph, model: Fitted) -> None:
    if model.strata is not None:
        columns = in_words(map(paragraph.names.variable, model.named_columns.get("strata", [])))
        by = columns and f" of {columns}"
        paragraph.add(f"Each of {len(model.strata):,} strata{by} had its own baseline hazard.")
    if model.offset_centre is not None:
        paragraph.add("The linear predictor included an offset.")


def _add_censoring(paragraph: Paragraph, model: Fitted) -> None:
    start = "People stayed in the risk set after a competing event"
    if (training := model.training) is None:
        paragraph.add(f"{start}, weighted by their probability of still being followed.")
        return
    cohort = training.cohort
    source = "the Kaplan-Meier estimate of the censoring distribution"
    if training.loss is not None:
        covariates = in_words(map(paragraph.names.variable, training.loss.variables))
        source = f"a proportional hazards model of censoring on {covariates}"
    if cohort.censoring_group is not None:
        groups = in_words(map(paragraph.names.variable, cohort.censoring_group.headings))
        source += f", within each {f'level of {groups}' if groups else 'censoring group'}"
    if cohort.enters_late:
        source += ", and from the distribution of entry times (Geskus, 2011)"
    until = " until their follow-up would have closed" * (cohort.closing is not None)
    paragraph.add(f"{start}{until}, with weights from {source}.")


def add_variance(paragraph: Paragraph, model: Fitted) -> None:
    if model.variance == "model":
        variance = "model-based, from the inverse of the information matrix"
    elif model.hazard == "subdistribution":
        variance = "robust (sandwich) ones that allow for the estimation of those weights"
    else:
        variance = "robust (sandwich) ones (Lin and Wei, 1989)"
    clusters = "" if model.training is None else clusters_of(model.training.cohort)
    paragraph.add(f"Standard errors were {variance}{allowances(clusters, df=model.fits[0].df)}.")
    paragraph.add(
        f"Hazard ratios are given with {100 * model.conf_level:g}% Wald confidence intervals, computed "
        "on the log scale, and two-sided p-values."
    )
