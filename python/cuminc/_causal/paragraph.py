"""What a paragraph on methods says of adjusted, standardised and censoring-weighted risks."""

from collections.abc import Iterable

from cuminc._causal.adjusted_result import METHOD_NAMES, Adjusted
from cuminc._causal.standardizing import Standardized
from cuminc._incidence.paragraph import add_estimand, add_variance
from cuminc._incidence.result import Incidence
from cuminc._paragraph import Paragraph, in_words


def _terms(paragraph: Paragraph, terms: Iterable[str]) -> str:
    return in_words(map(paragraph.names.variable, terms)) or "no covariates"


def add_adjusted(paragraph: Paragraph, fit: Adjusted) -> None:
    arms = fit.adjustment.arms
    add_estimand(paragraph, fit, f"by {METHOD_NAMES[fit.method]} (Ozenne et al., 2020)")
    population = "the whole cohort"
    if arms.treated is not None:
        population = (
            f"the group {paragraph.names.group(fit.group_variables, fit.groups[arms.treated])}"
        )
    at_entry = " at entry" * fit.adjustment.weights_risk_sets
    paragraph.add(f"The risks were standardised to the covariates of {population}{at_entry}.")
    if (outcome := fit.outcome) is not None:
        kind = "a Fine-Gray model" if outcome.ratio_name == "SHR" else "a Cox model for each cause"
        ties = ""
        if fit.cross_fitted is None:
            ties = (
                f", with {outcome.require_training('methods').ties.capitalize()}'s method for ties"
            )
        else:
            kind = (
                "gradient-boosted trees for each cause's hazard (Friedman, 2001; Ke et al., 2017)"
            )
        strata = _terms(paragraph, fit.roles["strata"])
        stratified = f", stratified by {strata}" * (outcome.strata is not None)
        paragraph.add(
            f"The outcome model was {kind} on {_terms(paragraph, fit.covariates['outcome'])}"
            f"{stratified}{ties}."
        )
    allowance = ", allowing for the estimation of the models"
    if fit.method != "g-formula":
        kind = "logistic" if len(fit.groups) == 2 else "multinomial logistic"
        model = f"the classifier {fit.classifier}" if fit.classifier else f"{kind} regression"
        source = f"came from {model} on {_terms(paragraph, fit.covariates['treatment'])}"
        if fit.adjustment.propensity is None and fit.classifier is None:
            source = "were estimated beforehand, and treated as known"
        trimmed = f"; those under {arms.trim:g} were raised to that" * (arms.trim > 0)
        paragraph.add(f"Propensity scores {source}{trimmed}.")
        _add_weighting(paragraph, fit)
    if fit.folds is not None:
        learners = {"outcome": fit.cross_fitted, "treatment": fit.classifier}
        models = [name for name, learner in learners.items() if learner is not None]
        paragraph.add(
            f"The {in_words(models)} {'models were' if models[1:] else 'model was'} cross-fitted in "
            f"{fit.folds.count} folds, drawn with seed {fit.folds.seed} (Chernozhukov et al., 2018)."
        )
        allowance = ", taking cross-fitted predictions as known"
    add_variance(paragraph, fit, "robust", allowance)


def _add_weighting(paragraph: Paragraph, fit: Adjusted) -> None:
    if fit.adjustment.weights_risk_sets:
        paragraph.add(
            "The weights were applied to each group's risk sets in the Aalen-Johansen estimator (Aalen "
            "and Johansen, 1978), taking the treatment as assigned at entry, and entry and censoring as "
            "independent of the outcome."
        )
        return
    scaled = "were" if fit.adjustment.arms.stabilize else "were not"
    paragraph.add(f"The weights {scaled} normalised in each group.")
    groups = fit.roles["censoring_group"]
    _add_censoring(paragraph, fit.covariates["censoring"], groups and _terms(paragraph, groups))


def _add_censoring(paragraph: Paragraph, terms: Iterable[str], groups: str | list[str]) -> None:
    source = "the Kaplan-Meier estimate"
    if listed := list(terms):
        source = f"a proportional hazards model on {_terms(paragraph, listed)}"
    within = f", within each level of {groups}" if groups else ""
    paragraph.add(f"Inverse probability of censoring weights came from {source}{within}.")


def add_censoring_weighted(paragraph: Paragraph, fit: Incidence, terms: Iterable[str]) -> None:
    add_estimand(paragraph, fit, "by inverse probability of censoring weighting")
    grouped = fit.steps.cohort.stratum is not None
    groups = (paragraph.names.grouping(fit.group_variables) or "the grouping") if grouped else ""
    _add_censoring(paragraph, terms, groups)
    add_variance(paragraph, fit, "robust", ", allowing for the estimation of the weights")


def add_standardized(paragraph: Paragraph, fit: Standardized) -> None:
    add_estimand(paragraph, fit, "by direct standardisation")
    of = f" of {_terms(paragraph, fit.strata_variables)}" * bool(fit.strata_variables)
    standard = (
        "their shares of the whole cohort" if fit.pooled else "those of a standard population"
    )
    paragraph.add(
        f"Aalen-Johansen estimates (Aalen and Johansen, 1978) in {len(fit.strata):,} strata{of} were "
        f"averaged, with weights that were {standard}."
    )
    add_variance(paragraph, fit, "robust")
