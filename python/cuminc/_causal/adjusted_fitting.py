"""Fits the models of treatment, censoring and outcome that an adjusted analysis needs."""

from dataclasses import dataclass, replace

from sklearn.base import BaseEstimator, clone

from cuminc._boosting.estimator import BoostedHazards
from cuminc._causal.adjusted_result import Adjusted
from cuminc._causal.adjustment import Adjustment
from cuminc._causal.cross_fitting import Folds, boosted_variables, classify, cross_fit, name_of
from cuminc._causal.crossing import warn_of_crossing_hazards
from cuminc._causal.formulas import Formulas
from cuminc._causal.inputs import Arguments, under
from cuminc._causal.late_entry import (
    ENTRY_TERM,
    check_late_entry,
    entry_times,
    warn_of_unbalanced_entry,
)
from cuminc._causal.options import Options, check_options
from cuminc._causal.outcome_model import Regression, causes_to_model, fit_to_sample, share_options
from cuminc._causal.weighting import Arms, Diagnostics, PropensityFit, read_scores
from cuminc._censoring.loss import loss_recipe
from cuminc._censoring.model import CensoringModel
from cuminc._data.labels import find
from cuminc._data.sample import Roles, RowOptions, Sample
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units
from cuminc._design.design import Recipe
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, listing
from cuminc._incidence.steps import Steps, Target
from cuminc._intervals import Intervals
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._runtime import Runtime


@dataclass(frozen=True)
class Models:
    """The fitted estimators that the user can look at. A cross-fitted one is a list by fold."""

    outcome: Regression | list[BoostedHazards] | None
    treatment: list[BaseEstimator] | None


@dataclass(frozen=True, kw_only=True)
class Weighting:
    arms: Arms
    diagnostics: Diagnostics
    #: One of these, unless the scores were given.
    regression: PropensityFit | None
    classifiers: list[BaseEstimator] | None


def fit_adjusted(
    runtime: Runtime, options: Options, X: object, y: object, roles: Roles
) -> tuple[Adjusted, Models]:
    intervals = Intervals.of(options.conf_level, options.conf_type)
    check_options(options, roles)
    model = None if options.method == "iptw" else clone(options.outcome_model or CauseSpecificCox())
    own = _own_formulas(options, model)
    loss_formula = model.censoring_formula if isinstance(model, FineGray) else None
    texts = [options.formula if text is None else text for text in own.values()]
    arguments = Arguments.of(
        X, y, roles, missing=options.missing, formulas=[*texts, loss_formula or ""]
    )
    formulas = _formulas(options, arguments, own)
    loss_variables = loss_recipe(arguments.frame, loss_formula, arguments.reserved).variables()
    variables = formulas.variables() + loss_variables
    sample = arguments.sample(runtime, variables, RowOptions.of(options), arms="treatment")
    units, cohort = Units.judge(sample.cohort, small_sample=options.small_sample)
    sample = replace(sample, cohort=cohort)
    if cohort.stratum is None or cohort.stratum.size < 2:
        raise InputError(
            f"treatment must have two or more arms, not only {listing(cohort.strata)}."
        )
    at = find("cause", options.cause, cohort.causes)
    (treatment,) = arguments.roles["treatment"]
    observed = under(sample, treatment, cohort.stratum.codes)
    weights_risk_sets = options.method != "g-formula" and cohort.enters_late
    if weights_risk_sets:
        check_late_entry(
            cohort,
            method=options.method,
            censoring_formula=options.censoring_formula,
            grouped=bool(arguments.roles["censoring_group"]),
            stabilize=options.stabilize,
        )
    if not isinstance(model, FineGray):
        analysis = "IPTW" if weights_risk_sets else "The g-formula"
        warn_of_split_rows(cohort, analysis, "use StandardizedIncidence with subject=")

    folds = Folds.draw(cohort, options.n_folds, options.seed) if options.cross_fits else None
    try:
        weighting = _weigh(runtime, options, sample, formulas.recipes["treatment"], folds)
    except InputError as error:
        if not _checks_every_column(options, own):
            raise
        raise InputError(
            f"{error} Without formula= or treatment_formula=, the g-formula checks the overlap of the "
            "arms on every column of X. Pass treatment_formula= with the confounders."
        ) from None
    propensity = weighting.regression
    adjustment = Adjustment(weighting.arms, CensoringModel(cohort, weighted=False), status=at + 1)
    covariates = {name: tuple(terms.names()) for name, terms in formulas.recipes.items()}
    if weights_risk_sets:
        adjustment = replace(adjustment, propensity=propensity, weights_risk_sets=True)
        del covariates["censoring"]
        warn_of_unbalanced_entry(weighting.diagnostics)
        Beginnings.of(runtime, cohort, cohort.stratum).warn()
    elif options.method != "g-formula":
        censoring = CensoringModel.of(
            runtime,
            replace(cohort, entry=None),
            sample.labels("censoring_group"),
            terms=formulas.recipes["censoring"],
            frame=observed,
        )
        adjustment = replace(adjustment, censoring=censoring, propensity=propensity)
    outcome = None
    cross_fitted = None
    fitted_model: Regression | list[BoostedHazards] | None = None
    if model is not None:
        model.set_params(n_jobs=model.n_jobs or options.n_jobs)
        shared = {
            "weight_type": options.weight_type,
            "start_time": options.start_time,
            "missing": options.missing,
            "small_sample": options.small_sample,
            "cause": causes_to_model(model, sample, cohort.causes[at]),
        }
        share_options(model, shared)
    if isinstance(model, BoostedHazards):
        assert folds is not None
        terms = formulas.recipes["outcome"]
        covariates["outcome"] = tuple(terms.variables())
        cross_fitted, fitted_model = cross_fit(
            model,
            sample,
            folds,
            variables=boosted_variables(model, terms),
            treatment=treatment,
            strata=arguments.roles["strata"],
        )
        outcome = cross_fitted.outline
    elif model is not None:
        model.set_params(formula=formulas.texts["outcome"])
        needed = formulas.recipes["outcome"].variables() + loss_variables
        fit_to_sample(model, sample, observed, arguments.roles, needed)
        if options.method == "g-formula":
            warn_of_crossing_hazards(model, treatment, arguments.roles["strata"])
        fitted_model = model
        outcome = model._model
    adjusted = Adjusted(
        causes=(cohort.causes[at],),
        groups=tuple(cohort.strata),
        steps=Steps.fit(runtime, cohort, "delta", [Target("any")]),
        intervals=intervals,
        units=units,
        n_rows=cohort.n_rows,
        n_dropped=sample.n_dropped,
        method=options.method,
        sample=sample,
        roles=arguments.roles,
        covariates=covariates,
        adjustment=adjustment,
        diagnostics=weighting.diagnostics,
        outcome=outcome,
        product_limit=isinstance(model, CauseSpecificCox) and model.product_limit,
        folds=folds,
        cross_fitted=cross_fitted,
        classifier=name_of(options.treatment_model),
    )
    return adjusted, Models(fitted_model, weighting.classifiers)


def _own_formulas(
    options: Options, model: Regression | BoostedHazards | None
) -> dict[str, str | None]:
    """By model in use: its own formula, if it has one."""
    own = {"treatment": options.treatment_formula}
    if options.method != "g-formula":
        own["censoring"] = options.censoring_formula
    if model is not None:
        own["outcome"] = model.formula
    return own


def _formulas(options: Options, arguments: Arguments, own: dict[str, str | None]) -> Formulas:
    if options.formula is not None and None not in own.values():
        raise InputError("formula has no effect, as every model has its own. Leave it out.")
    formulas = Formulas.of(arguments, options.formula, own)
    if options.formula is None:
        idle = options.method == "g-formula" or bool(arguments.roles["propensity"])
        models = [name for name in own if name != "treatment" or not idle]
        formulas.warn_of_unnamed(models, arguments.taken)
    if _checks_every_column(options, own):
        return formulas.without_incomplete_extras(arguments.frame)
    return formulas


def _checks_every_column(options: Options, own: dict[str, str | None]) -> bool:
    """Whether a model that serves only to check overlap has columns that the estimate does not use."""
    defaulted = options.formula is None and own["treatment"] is None
    return options.method == "g-formula" and defaulted and own["outcome"] is not None


def _weigh(
    runtime: Runtime, options: Options, sample: Sample, terms: Recipe, folds: Folds | None
) -> Weighting:
    """The model of treatment, unless its scores were given, and the weights that follow."""
    cohort = sample.cohort
    assert sample.frame is not None
    design, matrix = terms.learn(sample.frame)
    fit = None
    classifiers = None
    if given := sample.columns.get("propensity"):
        scores = read_scores(given, cohort)
    elif folds is not None and options.treatment_model is not None:
        matrix.require_finite(design.names, "Change treatment_formula.")
        scores, classifiers = classify(
            options.treatment_model, cohort, matrix, folds, trim=options.trim, seed=options.seed
        )
    else:
        fit = PropensityFit.of(runtime, cohort, matrix, design.names)
        scores = fit.probabilities
    arms = Arms(
        cohort=cohort,
        treated=None
        if options.treated is None
        else find("treated", options.treated, cohort.strata),
        probabilities=scores,
        trim=float(options.trim),
        stabilize=bool(options.stabilize),
    )
    names = design.names
    if options.method == "iptw" and cohort.enters_late:
        matrix = Matrix(matrix.n_rows, [*matrix.blocks, entry_times(cohort)[:, None]])
        names = [*names, ENTRY_TERM]
    diagnostics = Diagnostics.of(runtime, arms, matrix, names)
    diagnostics.warn_of_poor_overlap()
    return Weighting(arms=arms, diagnostics=diagnostics, regression=fit, classifiers=classifiers)
