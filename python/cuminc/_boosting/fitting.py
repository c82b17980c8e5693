"""From the rows to a boosted model: the linear start, the trees, and the baselines."""

from dataclasses import dataclass, replace

import numpy as np

from cuminc._boosting.baselines import model_of_scores, training_of
from cuminc._boosting.ensemble import Ensemble
from cuminc._boosting.folds import NEVER_HELD, Split
from cuminc._boosting.growing import Grower, Stage
from cuminc._boosting.linear import Columns, Start
from cuminc._boosting.nursery import LEAST_FOR_THREADS, THREAD_COUNT, Nursery
from cuminc._boosting.result import Boosted
from cuminc._boosting.rows import Rows
from cuminc._boosting.settings import Settings
from cuminc._boosting.shapes import Shapes
from cuminc._boosting.trees import Trees
from cuminc._data.cohort import Cohort
from cuminc._data.folds import Dealt
from cuminc._data.units import with_matched_sets
from cuminc._design.matrix import Matrix
from cuminc._errors import ConvergenceWarning, CumincError, listing, warn
from cuminc._extras import need
from cuminc._hazards.dependence import warn_of_dependence
from cuminc._hazards.specification import Specification
from cuminc._hazards.subsample import rows_up_to, subsample
from cuminc._progress import Steps, steps
from cuminc._runtime import Runtime, map_in_threads

#: The importance is a mean over at most so many training rows.
_KEPT_ROWS = 2000
_CHECKED_ROWS = 256


@dataclass(frozen=True, kw_only=True)
class Grown:
    ensemble: Ensemble
    stages: list[Stage]
    was_cut_short: bool


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What the causes' trees are grown from. The rows are by fold, and then by exit."""

    rows: Rows
    specification: Specification
    settings: Settings
    shapes: Shapes
    fold: np.ndarray
    n_models: int
    #: By cause; the last two then by variable.
    statuses: list[int]
    signs: np.ndarray
    starts: list[list[Start]]

    def grow(self, runtime: Runtime) -> list[Grown]:
        """In a large cohort the threads share each tree, and in a small one they share the causes."""
        cohort = self.rows.cohort
        counts = cohort.weight if cohort.frequency else None
        count = len(self.statuses)
        threads = runtime.threads if self.rows.values.size >= LEAST_FOR_THREADS else 1
        workers = min(runtime.threads // threads, count)
        nursery = Nursery(
            settings=self.settings,
            features=self.rows.features,
            values=self.rows.values,
            n_people=float(cohort.n_rows if counts is None else counts.sum()),
            threads=threads,
        )
        with THREAD_COUNT.held_at(threads, runtime):
            if workers > 1:
                own = replace(runtime, threads=runtime.threads // workers)

                def grow(at: int) -> Grown:
                    return self._grow_cause(own, replace(nursery), at, None)

                return map_in_threads(grow, count, workers, "boosting", "cause")
            grown = []
            with steps("boosting", count, "cause") as progress:
                for at in range(count):
                    grown.append(self._grow_cause(runtime, nursery, at, progress))
                    progress.done += 1
            return grown

    def _grow_cause(
        self, runtime: Runtime, nursery: Nursery, at: int, progress: Steps | None
    ) -> Grown:
        values = self.rows.values
        linear = Ensemble(self.starts[at], Trees.joined([]), self.shapes.n_scores)
        split = Split(
            cohort=_weighted_as_events(self.rows.cohort, self.statuses[at]),
            status=self.statuses[at],
            ties=self.specification.ties,
            censoring_ties=self.specification.censoring_ties,
            fold=self.fold,
            n_models=self.n_models,
        )
        scores = np.zeros((self.n_models, linear.n_scores, len(values)))
        scores[:, 0] = replace(linear, n_scores=1).scores(runtime, values)[:, 0]
        grower = Grower(
            runtime=runtime,
            nursery=nursery,
            split=split,
            period_starts=self.shapes.starts,
            multipliers=self.shapes.multipliers[at],
            signs=self.signs[at],
            scores=scores,
            progress=progress,
        )
        grower.grow()
        ensemble = replace(linear, trees=Trees.joined(grower.trees))
        # A release of LightGBM that wrote its trees differently must not give wrong risks.
        some = rows_up_to(_CHECKED_ROWS, len(values))
        errors = ensemble.scores(runtime, values[some]) - scores[:, :, some].mean(axis=0).T
        if not np.ptp(errors, axis=0).max() < 1e-6:
            version = need("lightgbm", "Boosting").__version__
            raise CumincError(f"The trees of LightGBM {version} were misread. Please report this.")
        return Grown(ensemble=ensemble, stages=grower.stages, was_cut_short=grower.was_cut_short)


def fit_boosted(
    runtime: Runtime,
    rows: Rows,
    specification: Specification,
    settings: Settings,
    shapes: Shapes | None = None,
) -> Boosted:
    """Models of parts of one cohort may share their ``shapes``."""
    need("lightgbm", "Boosting")
    cohort = rows.cohort
    causes = specification.causes(cohort)
    statuses = [cohort.causes.index(cause) + 1 for cause in causes]
    signs = settings.signs(rows.features, causes)
    units = with_matched_sets(cohort)
    dealt = Dealt(np.arange(cohort.n_rows), np.full(cohort.n_rows, NEVER_HELD), cohort.weight)
    if settings.cv is not None:
        dealt = Dealt.of(units, settings.cv, settings.seed)
    in_folds = replace(cohort.take(dealt.rows), weight=dealt.weight)
    order = training_of(runtime, in_folds, Matrix(in_folds.n_rows, []), specification).order
    # Rows that each model treats alike are kept together, which the core takes much faster.
    n_models = settings.models_for(cohort.n_rows)
    order = order[
        np.argsort(np.minimum(dealt.fold[order], n_models).astype(np.uint8), kind="stable")
    ]
    values = rows.values.take(dealt.rows[order], axis=0)
    in_order = replace(rows, cohort=in_folds.take(order), values=values)
    plan = Plan(
        rows=in_order,
        specification=specification,
        settings=settings,
        shapes=shapes or Shapes.of(cohort, statuses, settings.n_periods),
        fold=dealt.fold[order].astype(np.uint32),
        n_models=n_models,
        statuses=statuses,
        signs=signs,
        starts=_linear_starts(runtime, in_order, specification, statuses, signs, settings),
    )
    grown = plan.grow(runtime)
    if short := [cause for cause, own in zip(causes, grown, strict=True) if own.was_cut_short]:
        warn(
            f"For cause {listing(short)}, the trees were still gaining on held-out rows at "
            f"max_trees={settings.most_trees}. Raise it, or learning_rate.",
            ConvergenceWarning,
        )
    ensembles = [own.ensemble for own in grown]
    fitted = model_of_scores(runtime, in_order, specification, plan.shapes, ensembles)
    return Boosted(
        features=rows.features,
        shapes=plan.shapes,
        ensembles=ensembles,
        stages=[own.stages for own in grown],
        n_models=plan.n_models,
        held_out="cluster" if units.in_clusters else "person" if units.by_subject else "row",
        enters_late=cohort.enters_late and not cohort.has_split_rows,
        fitted=replace(fitted, n_rows=cohort.n_rows),
        sample=rows.values[rows_up_to(_KEPT_ROWS, cohort.n_rows)],
    )


def _weighted_as_events(cohort: Cohort, status: int) -> Cohort:
    """With sampling weights on the scale where a cause's events sum to their effective number.

    Penalties, the size of a leaf and the least gain then mean the same as without weights.
    """
    if cohort.weight is None or cohort.frequency:
        return cohort
    events = cohort.weight[cohort.status == status]
    return replace(cohort, weight=cohort.weight * (events.sum() / (events @ events)))


def _linear_starts(
    runtime: Runtime,
    rows: Rows,
    specification: Specification,
    statuses: list[int],
    signs: np.ndarray,
    settings: Settings,
) -> list[list[Start]]:
    """By cause and variable. Fine-Gray's weights are checked on the linear model, start or not."""
    flat = [[Start.flat()] * len(rows.features.variables)] * len(statuses)
    checks_weights = specification.hazard == "subdistribution"
    if not (settings.linear_start or (checks_weights and Columns.can_hold(rows.features))):
        return flat
    columns, matrix = Columns.of(rows.features, rows.values, rows.cohort.weight)
    training = training_of(runtime, rows.cohort, matrix, specification)
    starts = []
    for status, own_signs in zip(statuses, signs, strict=True):
        weighted = replace(training, cohort=_weighted_as_events(rows.cohort, status))
        coefficients = columns.fit(runtime, weighted, status, own_signs)
        starts.append(columns.starts(coefficients))
        if checks_weights:
            few_rows = subsample(training)
            design = columns.design()
            warn_of_dependence(runtime, few_rows, design, status, coefficients, groups_only=True)
    return starts if settings.linear_start else flat
