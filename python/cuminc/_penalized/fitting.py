"""From a likelihood to a penalised model: the penalty, its strength, and the fit there."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Protocol, get_args

import numpy as np

from cuminc._data.folds import Dealt
from cuminc._design.design import Design
from cuminc._errors import InputError, listing, show, warn
from cuminc._hazards.effects import Periods, by_column
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.fitting import check_assumptions, without_fits
from cuminc._hazards.specification import Specification
from cuminc._hazards.training import Training
from cuminc._hazards.wide_rows import WideRows
from cuminc._options import check_choice, check_count, check_flag, check_number
from cuminc._penalized import wide, wide_fitting
from cuminc._penalized.cautions import (
    warn_if_saturated,
    warn_if_still_falling,
    warn_of_unlike_scales,
)
from cuminc._penalized.path import Folds, Path, Penalty, cross_validate
from cuminc._runtime import Runtime
from cuminc._sources.memory import MemoryLikelihood
from cuminc._types import NumberOrList

Shape = Literal["elastic-net", "scad", "mcp"]
Rule = Literal["min", "1se"]
#: Each concave penalty's usual gamma, and the least that it can have.
_GAMMAS = {"scad": (3.7, 2.0), "mcp": (3.0, 1.0)}


class PenaltyOptions(Protocol):
    """What every penalised estimator has."""

    penalty: Shape
    l1_ratio: float
    gamma: float | None
    penalty_factor: Mapping[str, float] | None
    standardize: bool
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Choice:
    """A cause's path, and the place on it to use."""

    path: Path
    at: int
    #: By penalty, if it was cross-validated.
    deviance: np.ndarray | None = None
    std_error: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class PenalizedFit(Fitted):
    """A file keeps all of it but the ``choices`` and the training rows."""

    choices: list[Choice]
    #: For a wide design, whose ``training`` has no covariates: each column's standard deviation.
    deviation: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class FixedAlpha:
    alpha: float
    n_alphas: int

    def _steps(self, largest: float) -> np.ndarray:
        alpha = check_number("alpha", self.alpha, 0, 1e12)
        count = check_count("n_alphas", self.n_alphas, 1, 10_000)
        if largest <= alpha:
            return np.array([alpha])
        return np.append(np.geomspace(largest, max(alpha, 1e-6 * largest), count)[:-1], alpha)

    def choose(
        self, runtime: Runtime, training: Training, cause: Hashable, penalty: Penalty
    ) -> Choice:
        alphas = self._steps(penalty.largest_alpha(runtime, training, cause))
        return Choice(Path.of(runtime, training, cause, penalty, alphas), at=len(alphas) - 1)

    def choose_wide(
        self, runtime: Runtime, rows: WideRows, cause: Hashable, penalty: Penalty
    ) -> Choice:
        start = wide.Walk.start(runtime, rows, cause, penalty)
        alphas = self._steps(start.largest_alpha)
        wide_fitting.require_penalty("alpha", alphas, len(rows.centre))
        return Choice(start.further(runtime, alphas).path, at=len(alphas) - 1)


@dataclass(frozen=True, kw_only=True)
class ValidatedAlpha:
    alphas: NumberOrList | None
    n_alphas: int
    alpha_min_ratio: float
    cv: int
    rule: Rule
    seed: int

    def _folds(self, training: Training, cause: Hashable) -> Folds:
        check_choice("rule", self.rule, get_args(Rule))
        n_folds = check_count("cv", self.cv, 2, 1000)
        dealt = Dealt.of(training.cohort, n_folds, check_count("seed", self.seed, 0))
        return Folds.of(training, cause, dealt)

    def _steps(self, find_largest: Callable[[], float]) -> np.ndarray:
        if self.alphas is None:
            ratio = check_number("alpha_min_ratio", self.alpha_min_ratio, 0, 1, ends=False)
            steps = np.geomspace(1, ratio, check_count("n_alphas", self.n_alphas, 2, 10_000))
            return find_largest() * steps
        given = np.ravel(np.asarray(self.alphas))
        checked = [check_number("Each of alphas", alpha, 0, 1e12) for alpha in given]
        return np.unique(checked or [np.nan])[::-1]

    def _best(
        self, path: Path, folds: Folds, deviance: np.ndarray, std_error: np.ndarray
    ) -> Choice:
        at = int(np.argmin(np.nan_to_num(deviance, nan=np.inf)))
        if self.rule == "1se":
            at = int(np.argmax(deviance <= deviance[at] + std_error[at]))
        if at == len(deviance) - 1:
            warn_if_still_falling(
                path, deviance * folds.effective_events, given=self.alphas is not None
            )
        return Choice(path, at, deviance, std_error)

    def choose(
        self, runtime: Runtime, training: Training, cause: Hashable, penalty: Penalty
    ) -> Choice:
        folds = self._folds(training, cause)
        alphas = self._steps(lambda: penalty.largest_alpha(runtime, training, cause))
        path = Path.of(runtime, training, cause, penalty, alphas)
        return self._best(path, folds, *cross_validate(runtime, training, path, penalty, folds))

    def choose_wide(
        self, runtime: Runtime, rows: WideRows, cause: Hashable, penalty: Penalty
    ) -> Choice:
        folds = self._folds(rows.training, cause)
        start = wide.Walk.start(runtime, rows, cause, penalty)
        alphas = self._steps(lambda: start.largest_alpha)
        if self.alphas is not None:
            wide_fitting.require_penalty("Each of alphas", alphas, len(rows.centre))
        deviance, std_error = wide.cross_validate(
            runtime, start, alphas, folds, may_stop=self.alphas is None
        )
        path = start.further(runtime, alphas[: len(deviance)]).path
        return self._best(path, folds, deviance, std_error)


def fit_penalized(
    runtime: Runtime,
    likelihood: MemoryLikelihood,
    specification: Specification,
    options: PenaltyOptions,
    strength: FixedAlpha | ValidatedAlpha,
) -> Fitted:
    training = likelihood.training
    rows = likelihood.wide
    model = without_fits(runtime, likelihood, specification)
    names = model.design.names
    penalty = _penalty(options, model.design)
    spread = training.range if rows is None else rows.deviation
    if constant := [names[at] for at in np.flatnonzero(spread == 0)]:
        warn(f"{listing(constant)} is constant, so its coefficient stays 0.")
    if isinstance(strength, ValidatedAlpha) and strength.alphas is None and not penalty.standardize:
        deviations = training.deviations() if rows is None else rows.deviation
        warn_of_unlike_scales(names, deviations, np.array(penalty.factors))
    causes = specification.causes(training.cohort)
    if rows is None:
        choices = [strength.choose(runtime, training, cause, penalty) for cause in causes]
        fits = [choice.path.fit_at(runtime, training, choice.at) for choice in choices]
        model = replace(model, fits=fits)
        model = check_assumptions(runtime, model, likelihood.subsample(), specification)
    else:
        choices = [strength.choose_wide(runtime, rows, cause, penalty) for cause in causes]
        fits = [wide_fitting.fit_at(runtime, rows, own.path, own.at, names) for own in choices]
        periods = Periods.of(model.design, None, training.cohort, [])
        model = replace(model, fits=fits, periods=periods, centre=rows.centre)
        model = wide_fitting.check_selected(runtime, model, rows, specification)
    for fit in fits:
        warn_if_saturated(runtime, likelihood, fit)
    model = replace(model, alphas=[float(choice.path.alphas[choice.at]) for choice in choices])
    deviation = None if rows is None else rows.deviation
    return PenalizedFit(**vars(model), choices=choices, deviation=deviation)


def _penalty(options: PenaltyOptions, design: Design) -> Penalty:
    shape = check_choice("penalty", options.penalty, get_args(Shape))
    if shape == "elastic-net" and options.gamma is not None:
        raise InputError('gamma has no effect with penalty="elastic-net". Leave it out.')
    usual, least = _GAMMAS.get(shape, (3.0, 1.0))
    gamma = usual if options.gamma is None else options.gamma
    return Penalty(
        shape=shape,
        factors=_factors(options.penalty_factor, design),
        gamma=check_number("gamma", gamma, least, 1e12, ends=False),
        l1_ratio=check_number("l1_ratio", options.l1_ratio, 0, 1),
        standardize=check_flag("standardize", options.standardize),
        max_iter=check_count("max_iter", options.max_iter),
        tol=check_number("tol", options.tol, 0, 1, ends=False),
    )


def _factors(by_term: Mapping[str, float] | None, design: Design) -> list[float]:
    if not isinstance(by_term, Mapping | None):
        raise InputError(f"penalty_factor must map terms to numbers, not {show(by_term)}.")
    factors = [1.0] * len(design.names)
    for at, factor in by_column("penalty_factor", design, by_term or {}).items():
        factors[at] = check_number(f"The penalty_factor of {design.names[at]!r}", factor, 0, 1e12)
    if not any(factors):
        raise InputError(
            "No term is penalised. Use FineGray or CauseSpecificCox, which give standard errors."
        )
    return factors
