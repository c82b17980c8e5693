"""Learners as the models of AIPW. Each row gets its predictions from fits that have not seen it."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from cuminc._boosting.ensemble import scores_in_use, used_scores
from cuminc._boosting.estimator import BoostedHazards
from cuminc._boosting.features import Features, declared_variables
from cuminc._boosting.fitting import fit_boosted
from cuminc._boosting.result import Boosted
from cuminc._boosting.rows import Rows
from cuminc._boosting.shapes import Shapes
from cuminc._causal.inputs import under
from cuminc._data.cohort import Cohort
from cuminc._data.folds import draw_folds, has_copies
from cuminc._data.frames import Frame
from cuminc._data.labels import Labels, encode_jointly, match
from cuminc._data.sample import Sample
from cuminc._design.design import Recipe
from cuminc._design.factors import Declared, Factor
from cuminc._design.matrix import Matrix
from cuminc._errors import InputError, once_each, plural, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import Hazards, Subjects
from cuminc._hazards.results import Baseline
from cuminc._progress import steps
from cuminc._runtime import Runtime

#: A row whose own arm is given less chance than this would outweigh any cohort.
_LEAST_CHANCE = 1e-6


@dataclass(frozen=True)
class Folds:
    #: By row in use.
    codes: np.ndarray
    count: int
    seed: int

    @classmethod
    def draw(cls, cohort: Cohort, count: int, seed: int) -> "Folds":
        """The cohort's strata are the arms, of which each fold gets its share."""
        if has_copies(cohort):
            raise InputError(
                'Cross-fitting deals people into folds, but with weight_type="frequency" a row stands for '
                "several. Repeat each row by its count, as in data.loc[data.index.repeat(data.n)]."
            )
        arms = cohort.stratum_codes()
        folds = cls(draw_folds(cohort, count, seed, option="n_folds", within=arms), count, seed)
        present = np.zeros((len(cohort.strata), count), dtype=bool)
        present[arms, folds.codes] = True
        if len(lonely := np.flatnonzero(present.sum(axis=1) < 2)):
            raise InputError(
                f"Arm {show(cohort.strata[lonely[0]])} lies in one fold, so the others cannot learn "
                "about it. Cross-fitting needs several people, or clusters, in each arm."
            )
        return folds


@dataclass(frozen=True, kw_only=True)
class CrossFitted:
    """The outcome models of all folds as one, whose strata are each fold's in turn."""

    hazards: Hazards
    #: By arm: all rows as they would be under it.
    subjects: list[Subjects]
    #: One fold's model, for its causes and strata, with the last follow-up of all rows.
    outline: Fitted


def classify(
    classifier: BaseEstimator,
    cohort: Cohort,
    matrix: Matrix,
    folds: Folds,
    *,
    trim: float,
    seed: int,
) -> tuple[np.ndarray, list[BaseEstimator]]:
    """The probabilities of treatment by row and arm, and each fold's classifier."""
    if not (columns := matrix.columns()):
        raise InputError("treatment_model has no covariates to learn from. Leave it out.")
    values = np.column_stack(columns).astype(np.float64)
    arms = cohort.stratum_codes().astype(np.intp)
    template = clone(classifier)
    options = template.get_params()
    unseeded = [name for name in options if name.endswith("random_state") and options[name] is None]
    template.set_params(**dict.fromkeys(unseeded, seed))
    probabilities = np.empty((cohort.n_rows, len(cohort.strata)))
    fits = []
    with steps("treatment model", folds.count, "fold") as progress:
        for fold in range(folds.count):
            held = folds.codes == fold
            weights = {}
            if cohort.weight is not None:
                scale = 1.0 if cohort.frequency else cohort.weight.mean()
                weights[_weight_keyword(template)] = cohort.weight[~held] / scale
            fits.append(clone(template).fit(values[~held], arms[~held], **weights))
            probabilities[held] = fits[-1].predict_proba(values[held])
            progress.done += 1
    if not (np.abs(probabilities.sum(axis=1) - 1) < 1e-5).all():
        raise InputError("treatment_model gave probabilities that do not sum to 1. Use another.")
    impossible = probabilities[np.arange(len(arms)), arms] < _LEAST_CHANCE
    if impossible.any() and trim < _LEAST_CHANCE:
        raise InputError(
            f"treatment_model gives {plural(impossible.sum(), 'row')} no chance of the treatment that "
            "they had, and so an infinite weight. Use a smoother classifier, such as one with a larger "
            "min_samples_leaf or in CalibratedClassifierCV, or pass trim=0.01."
        )
    return np.clip(probabilities, _LEAST_CHANCE**2, 1), fits


def name_of(classifier: BaseEstimator | None) -> str | None:
    """With its options, on one line."""
    return None if classifier is None else " ".join(repr(classifier).split())


def _weight_keyword(classifier: BaseEstimator) -> str:
    """Under which its ``fit`` takes weights. A pipeline hands them to its last step."""
    if isinstance(classifier, Pipeline):
        name, last = classifier.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if not has_fit_parameter(classifier, "sample_weight"):
        raise InputError(
            f"treatment_model, a {type(classifier).__name__}, takes no sample_weight. Use a "
            "classifier that does."
        )
    return "sample_weight"


def boosted_variables(model: BoostedHazards, terms: Recipe) -> list[Declared]:
    """Of a formula that the other models share, trees need only the columns."""
    if model.formula is not None:
        return declared_variables(terms)
    parts = [part for term in terms.terms for part in term]
    categories = {part.factor.name for part in parts if part.categorical}
    return [Declared(Factor(name), name in categories) for name in terms.variables()]


def cross_fit(
    model: BoostedHazards,
    sample: Sample,
    folds: Folds,
    *,
    variables: list[Declared],
    treatment: str,
    strata: list[str],
) -> tuple[CrossFitted, list[BoostedHazards]]:
    """The sample's strata are the arms. ``treatment`` and ``strata`` name columns of its frame."""
    runtime = model._runtime()
    observed = under(sample, treatment, sample.cohort.stratum_codes())
    under_arms = (
        under(sample, treatment, np.full(sample.cohort.n_rows, arm, np.uint8))
        for arm in range(len(sample.cohort.strata))
    )
    specification = model._specification()
    settings = model._settings()
    cohort = sample.by("strata")
    features, values = Features.learn(observed, variables)
    rows = Rows(cohort=cohort, features=features, values=values, strata_columns=strata)
    statuses = [cohort.causes.index(cause) + 1 for cause in specification.causes(cohort)]
    shapes = Shapes.of(cohort, statuses, settings.n_periods)
    fits = []
    with once_each(by_start=True), steps("outcome model", folds.count, "fold") as progress:
        for fold in range(folds.count):
            others = rows.take(np.flatnonzero(folds.codes != fold))
            _require_events(others.cohort, statuses)
            fits.append(fit_boosted(runtime, others, specification, settings, shapes))
            progress.done += 1
    last_time = np.max([fit.fitted.last_time for fit in fits], axis=0)
    together = CrossFitted(
        hazards=_hazards(fits, shapes, product_limit=specification.product_limit),
        subjects=[_subjects(runtime, fits, folds, frame, strata) for frame in under_arms],
        outline=replace(fits[0].fitted, last_time=last_time),
    )
    estimators = [clone(model) for _ in fits]
    for estimator, fit in zip(estimators, fits, strict=True):
        estimator._publish(fit)
    return together, estimators


def _require_events(cohort: Cohort, statuses: list[int]) -> None:
    for status in statuses:
        if not (cohort.status == status).any():
            raise InputError(
                f"All events of cause {show(cohort.causes[status - 1])} lie in one fold, too few to "
                "cross-fit. Combine it with another cause, or use the Cox model."
            )


def _hazards(fits: list[Boosted], shapes: Shapes, *, product_limit: bool) -> Hazards:
    """Its covariates are each cause's scores in turn, less their centres."""
    n_causes, n_periods, n_scores = shapes.multipliers.shape
    coefficients = np.einsum("cps,cd->pcds", shapes.multipliers, np.eye(n_causes))
    coefficients = coefficients.reshape(n_periods, n_causes, n_causes * n_scores)
    changes = not all(fit.fitted.periods.is_constant for fit in fits)
    baselines = []
    for at in range(n_causes):
        parts = [fit.fitted.fits[at].baseline for fit in fits]
        lengths = np.concatenate([np.diff(part.starts) for part in parts])
        baselines.append(
            Baseline(
                starts=np.r_[0, np.cumsum(lengths)].astype(np.uint32),
                times=np.concatenate([part.times for part in parts]),
                jumps=np.concatenate([part.jumps for part in parts]),
            )
        )
    return Hazards(
        baselines=baselines,
        centre=np.zeros(n_causes * n_scores),
        period_ends=shapes.ends if changes else np.zeros(0),
        coefficients=np.ascontiguousarray(coefficients if changes else coefficients[:1]),
        product_limit=product_limit,
    )


def _subjects(
    runtime: Runtime, fits: list[Boosted], folds: Folds, frame: Frame, strata: list[str]
) -> Subjects:
    first = fits[0]
    values = first.features.values(frame)
    n_scores = first.shapes.n_scores
    scores = np.zeros((frame.n_rows, len(first.ensembles) * n_scores))
    for fold, fit in enumerate(fits):
        held = np.flatnonzero(folds.codes == fold)
        columns = [at * n_scores + score for at, score in scores_in_use(fit.ensembles)]
        own = used_scores(runtime, fit.ensembles, values[held])
        scores[held[:, None], columns] = own - fit.fitted.centre
    n_strata = len(first.fitted.last_time)
    codes = folds.codes * n_strata
    if first.fitted.strata is not None:
        labels = encode_jointly([frame.column(name) for name in strata])
        codes = codes + match("strata", labels, first.fitted.strata)
    stratum = Labels(codes.astype(np.uint32), np.arange(folds.count * n_strata))
    return Subjects(Matrix.of_array(scores), None, stratum)
