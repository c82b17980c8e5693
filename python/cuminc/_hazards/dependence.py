"""Whether censoring or entry depends on a model's terms, which Fine-Gray's weights assume it does not.

Each is a counting process of its own: censoring forwards in time, and entry backwards. A Cox model
of either is the same engine on a cohort with other exits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._design.design import Design
from cuminc._errors import listing, warn
from cuminc._hazards.effects import Periods
from cuminc._hazards.training import Training
from cuminc._information import NOTABLE_BIAS
from cuminc._intervals import chi_square_test, quadratic_test
from cuminc._runtime import ColumnError, Runtime

#: The chance of a false alarm in an independent cohort, shared among all terms and processes.
FALSE_ALARMS = 0.01
#: A smaller bias in a log hazard ratio, per standard deviation, is no matter at any size.
_NEGLIGIBLE_BIAS = 0.005
#: Two halves hold about this share of a continuous covariate's variance.
_SHARE_IN_HALVES = 0.6
#: Up to so many strata are checked as one more term.
_MOST_STRATA = 20
_STRATA = "strata"


@dataclass(frozen=True)
class Process:
    """Censoring or entry as the event of a Cox model of the training rows."""

    name: Literal["censoring", "entry"]
    training: Training

    @classmethod
    def both(cls, training: Training) -> list["Process"]:
        """Those of the two that vary within a censoring group."""
        found = [cls.of_censoring(training), cls._of_entry(training)]
        return [process for process in found if process is not None]

    @classmethod
    def of_censoring(cls, training: Training) -> "Process | None":
        cohort = training.cohort
        lost = cohort.lost()
        offset = None
        if (loss := training.loss) is not None:
            offset = np.zeros(cohort.n_rows)
            columns = loss.values.reshape(len(loss.order), -1)[:, : len(loss.coefficients)]
            offset[loss.order] = columns @ loss.coefficients
        # Each time gets two positions, so that its events leave before its losses.
        exit = 2 * cohort.exit + lost
        reverse = replace(
            cohort,
            times=np.repeat(cohort.times, 2),
            exit=exit,
            entry=None if cohort.entry is None else 4 * ((cohort.entry + 1) // 2),
            offset=offset,
        )
        return cls._of("censoring", training, reverse, lost)

    @classmethod
    def _of_entry(cls, training: Training) -> "Process | None":
        cohort = training.cohort
        if cohort.entry is None:
            return None
        last = len(cohort.times) - 1
        first = np.maximum((cohort.entry + 1) // 2, cohort.landmark)
        reverse = replace(cohort, exit=last - first, entry=2 * (last - cohort.exit), offset=None)
        return cls._of("entry", training, reverse, np.ones(cohort.n_rows, dtype=bool))

    @classmethod
    def _of(
        cls,
        name: Literal["censoring", "entry"],
        training: Training,
        cohort: Cohort,
        moves: np.ndarray,
    ) -> "Process | None":
        cohort = replace(cohort, stratum=cohort.censoring_group)
        # A time at which everyone left in a group moves says nothing of who does.
        ends = np.zeros(len(cohort.strata), np.uint32)
        np.maximum.at(ends, cohort.stratum_codes(), cohort.exit)
        moves = moves & (cohort.exit < ends[cohort.stratum_codes()])
        if not moves.any():
            return None
        cohort = replace(
            cohort, causes=(name,), status=moves.astype(np.uint16), start_time=None, closing=None
        )
        return cls(name, _constant(training, cohort, censoring_ties=None))

    def suspects(self, runtime: Runtime, terms: dict[str, np.ndarray], level: float) -> "Suspects":
        """The terms whose score tests, both model-based and robust, have p-values under ``level``."""
        null = runtime.call(_core.derivatives, self.training, 1, [0.0] * len(self.training.centre))
        score = null["score"]
        information = null["information"]
        varies = np.diag(information) > _round_off(self.training)

        def passing(names: Any, variance: np.ndarray) -> list[str]:
            tests = {name: _marginal_test(score, variance, terms[name] & varies) for name in names}
            return [name for name, test in tests.items() if test["p_value"] < level]

        names = passing(terms, _unit_weight(self.training.cohort) * information)
        if names:
            names = passing(
                names, runtime.call(_core.null_score, self.training, 1, 0.0)["variance"]
            )
        used = varies & np.logical_or.reduce([varies & False] + [terms[name] for name in names])
        effects = np.zeros(len(score))
        if names:
            effects[used] = _inverse(information[np.ix_(used, used)]) @ score[used]
        return Suspects(names, effects)

    def level(self) -> np.ndarray:
        """By grid position: minus the log of the process's part in the weights, over all groups."""
        cohort = self.training.cohort
        size = len(cohort.times)
        weight = np.ones(cohort.n_rows) if cohort.weight is None else cohort.weight
        first = np.zeros(cohort.n_rows, np.intp) if cohort.entry is None else cohort.entry // 2
        leaving = np.bincount(cohort.exit, weight, size)
        at_risk = np.cumsum(np.bincount(first, weight, size) - leaving) + leaving
        moving = np.bincount(cohort.exit, weight * cohort.status, size)
        hazard = np.divide(moving, at_risk, out=np.zeros(size), where=moving > 0)
        cumulative = np.cumsum(hazard) - hazard
        return cumulative[::2].copy() if self.name == "censoring" else cumulative[::-1].copy()


@dataclass(frozen=True)
class Suspects:
    names: list[str]
    #: By column: one Newton step from 0 in the model of these terms alone.
    effects: np.ndarray


def _constant(training: Training, cohort: Cohort, **changes: Any) -> Training:
    """The same covariates with constant effects, for another cohort of the same rows."""
    periods = Periods.constant([""] * len(training.centre))
    return replace(training, cohort=cohort, periods=periods, ties="breslow", loss=None, **changes)


def _unit_weight(cohort: Cohort) -> float:
    """About what the information is multiplied by to give the variance of the score."""
    return 1.0 if cohort.weight is None or cohort.frequency else float(cohort.weight.mean())


def _round_off(process: Training) -> np.ndarray:
    """By column: the most information that it can seem to have if it is constant within groups."""
    cohort = process.cohort
    events = np.sum(cohort.status if cohort.weight is None else cohort.weight * cohort.status)
    return 1e-12 * process.range**2 * events


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """A generalised inverse that does not depend on the columns' units."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    outer = np.outer(scale, scale)
    return np.linalg.pinv(matrix / outer, rcond=1e-10, hermitian=True) / outer


def _marginal_test(score: np.ndarray, variance: np.ndarray, used: np.ndarray) -> dict[str, float]:
    columns = np.flatnonzero(used & (np.diag(variance) > 0))
    if len(columns) == 1:
        return chi_square_test(score[columns[0]] ** 2 / variance[columns[0], columns[0]], 1)
    if len(columns) == 0 or not np.isfinite(variance).all():
        return chi_square_test(np.nan, 0)
    statistic = score[columns] @ _inverse(variance[np.ix_(columns, columns)]) @ score[columns]
    return chi_square_test(float(statistic), len(columns))


def _terms(design: Design, training: Training, process: Process) -> dict[str, np.ndarray]:
    """The columns of each term, but for those that a model of censoring already allows for."""
    modelled = set(training.loss.variables if training.loss and process.name == "censoring" else [])
    owners = np.array(design.owners + [-1] * (len(training.centre) - len(design.owners)))
    terms = {
        term.name: owners == at
        for at, term in enumerate(design.terms)
        if not {name for factor in term.factors for name in factor.variables()} <= modelled
    }
    return terms | ({_STRATA: owners == -1} if (owners == -1).any() else {})


def _with_strata_as_columns(training: Training) -> Training:
    """Without strata; a few of them become indicator columns after the others."""
    cohort = training.cohort
    plain = replace(training, cohort=replace(cohort, stratum=None))
    if cohort.stratum is None or not 1 < cohort.stratum.size <= _MOST_STRATA:
        return plain
    indicators = cohort.stratum.codes[training.order, None] == np.arange(1, cohort.stratum.size)
    return plain.with_more_columns(indicators)


def warn_of_dependence(
    runtime: Runtime,
    sample: Training,
    design: Design,
    status: int,
    coefficients: np.ndarray,
    *,
    groups_only: bool = False,
) -> None:
    """Warn where the dependence is beyond chance, and by a first-order estimate biases the fit.

    ``coefficients`` are by column of the design. ``groups_only`` is for an estimator whose only
    remedy is ``censoring_group``.
    """
    cohort = sample.cohort
    competing = (cohort.status > 0) & (cohort.status != status)
    if not (competing.any() and (cohort.status == status).any()):
        return
    sample = _with_strata_as_columns(sample)
    processes = Process.both(sample) if len(sample.centre) else []
    for process in processes:
        terms = _terms(design, sample, process)
        suspects = process.suspects(
            runtime, terms, FALSE_ALARMS / max(len(terms), 1) / len(processes)
        )
        if not suspects.names:
            continue
        columns = sample.columns()
        spread = np.maximum(columns.std(axis=0), 1e-300)
        centred = sample.with_columns(columns - columns.mean(axis=0))
        model = _constant(centred, replace(sample.cohort, closing=None))
        parameters = [*coefficients, *[0.0] * (len(spread) - len(coefficients))]
        information = runtime.call(_core.derivatives, model, status, parameters)["information"]
        slopes = runtime.call(_core.weight_sensitivity, model, status, parameters, process.level())
        if not np.isfinite(information + slopes).all():
            continue
        inverse = _inverse(information)
        share = cohort.n_rows / sample.n_given
        std_error = np.sqrt(np.abs(np.diag(inverse)) * _unit_weight(cohort) * share)
        notable = np.maximum(NOTABLE_BIAS * std_error, _NEGLIGIBLE_BIAS / spread)
        shifts = inverse @ slopes / notable[:, None]
        excess = np.abs(shifts @ suspects.effects).max()
        if excess > 1 and cohort.censoring_group is not None:
            # The first-order estimate pools the groups' distributions, which overstates narrow bands'.
            rows = _constant(centred, sample.cohort)
            change = _score_change(runtime, rows, status, parameters, columns @ suspects.effects)
            excess = np.abs(inverse @ change / notable).max() / _SHARE_IN_HALVES
        if excess > 1:
            parts = {
                name: np.abs(shifts @ (suspects.effects * terms[name])).max()
                for name in suspects.names
            }
            named = [name for name, part in parts.items() if part >= max(parts.values()) / 3]
            warn(_dependence_message(process, sample, named, groups_only=groups_only))


def _score_change(
    runtime: Runtime, model: Training, status: int, parameters: list[float], predictor: np.ndarray
) -> np.ndarray:
    """How the score moves if each censoring group is halved by a predictor."""
    groups = model.cohort.censoring_group
    assert groups is not None
    upper = predictor > pd.Series(predictor).groupby(groups.codes).transform("mean").to_numpy()
    halves = Labels(2 * groups.codes + upper, np.arange(2 * groups.size))
    finer = replace(model, cohort=replace(model.cohort, censoring_group=halves))
    before = runtime.call(_core.derivatives, model, status, parameters)
    after = runtime.call(_core.derivatives, finer, status, parameters)
    return after["score"] - before["score"]


def _dependence_message(
    process: Process, sample: Training, names: list[str], *, groups_only: bool
) -> str:
    covariates = listing(name for name in names if name != _STRATA)
    strata = "the strata" if _STRATA in names else ""
    terms = " and ".join(filter(None, [covariates, strata]))
    way_out = "Pass censoring_group=, with bands of what it depends on"
    if process.name == "entry":
        way_out += ", and a start_time= by which each band has people at risk"
    if process.name == "censoring" and not (sample.cohort.enters_late or groups_only):
        way_out = "Pass censoring_formula= or censoring_group= with what it depends on"
        if sample.cohort.closing is None:
            way_out += ", or closing_time= if follow-up ends on a known date"
    other = 'hazard="cause-specific"' if groups_only else "CauseSpecificCox"
    return (
        f"{process.name.capitalize()} depends on {terms}, strongly enough to bias Fine-Gray's "
        f"estimates, whose weights assume that it does not. {way_out}. {other} needs no "
        "such assumption."
    )


def dependence_by_term(
    runtime: Runtime, training: Training, design: Design
) -> Iterator[dict[str, Any]]:
    """Each term's robust test in the Cox model of each process on all terms."""
    training = _with_strata_as_columns(training)
    for process in Process.both(training):
        terms = _terms(design, training, process)
        rows = process.training
        size = len(rows.centre)
        information = runtime.call(_core.derivatives, rows, 1, [0.0] * size)["information"]
        used = _independent(information, rows) & np.logical_or.reduce(
            [np.zeros(size, bool), *terms.values()]
        )
        if not used.any():
            continue
        if not used.all():
            rows = rows.without_columns(~used)
        name, estimate, covariance = _estimate(runtime, rows)
        for term, columns in terms.items():
            if (own := columns[used]).any():
                test = quadratic_test(estimate[own], covariance[np.ix_(own, own)])
                yield {"process": process.name, "term": term, "test": name} | test


def _independent(information: np.ndarray, training: Training) -> np.ndarray:
    """The columns that earlier ones, and the censoring groups, leave something of."""
    floor = np.maximum(1e-8 * np.diag(information), _round_off(training))
    left = information.copy()
    used = np.zeros(len(information), dtype=bool)
    for at in range(len(left)):
        if left[at, at] > floor[at]:
            used[at] = True
            left -= np.outer(left[at], left[at] / left[at, at])
    return used


def _estimate(runtime: Runtime, training: Training) -> tuple[str, np.ndarray, np.ndarray]:
    """The name of the test, and the estimates with their robust covariance.

    A term that fixes the time of censoring has no finite estimate. One Newton step from 0 then
    serves, which makes the tests score tests.
    """
    try:
        fit = runtime.call(_core.fit_regression, training, 1, max_iter=12, tol=1e-8, robust=True)
    except ColumnError:
        fit = {"ending": "singular"}
    if fit["ending"] == "converged":
        inverse = fit["inverse_information"]
        return "Wald", fit["coefficients"], inverse @ fit["score_variance"] @ inverse
    null = runtime.call(_core.derivatives, training, 1, [0.0] * len(training.centre))
    inverse = _inverse(null["information"])
    variance = runtime.call(_core.null_score, training, 1, 0.0)["variance"]
    return "score", inverse @ null["score"], inverse @ variance @ inverse
