"""The extension module. Its records are dicts of arrays, named as in ``rust/bindings``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cuminc._blocks.evaluation import Point, Wanted
from cuminc._blocks.search import Size
from cuminc._boosting.ensemble import Ensemble
from cuminc._boosting.folds import Split
from cuminc._causal.adjustment import Adjustment, Extras
from cuminc._causal.weighting import Arms
from cuminc._censoring.loss import LossModel
from cuminc._censoring.measures import Term
from cuminc._censoring.model import CensoringModel
from cuminc._data.cohort import Cohort
from cuminc._data.totals import Moves
from cuminc._design.matrix import Matrix
from cuminc._hazards.prediction import Hazards, Query, Subjects
from cuminc._hazards.training import Maxima, Training
from cuminc._hazards.wide_rows import WideRows
from cuminc._incidence.measures import Horizons, Simulation
from cuminc._incidence.steps import Target
from cuminc._penalized.path import Penalty
from cuminc._penalized.wide import Position
from cuminc._runtime import Runtime

_Record = dict[str, Any]

__version__: str

class Failure(Exception): ...
class Folds: ...

def kernel_name() -> str: ...
def time_grid(
    settings: Runtime, values: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]: ...
def chain_rows(settings: Runtime, cohort: Cohort) -> _Record: ...
def condense(settings: Runtime, cohort: Cohort) -> _Record | None: ...
def pack(
    settings: Runtime, cohort: Cohort, matrix: Matrix, *, may_split: bool = False
) -> _Record: ...
def b_splines(settings: Runtime, knots: np.ndarray, degree: int, x: np.ndarray) -> np.ndarray: ...
def piecewise_cubics(
    settings: Runtime, knots: np.ndarray, coefficients: np.ndarray, x: np.ndarray
) -> np.ndarray: ...
def curves(
    settings: Runtime, cohort: Cohort, targets: Sequence[tuple[str, int]], variance: str
) -> _Record: ...
def hazard_tables(settings: Runtime, cohort: Cohort, causes: list[int]) -> list[_Record]: ...
def risk_table(
    settings: Runtime, cohort: Cohort, groups: np.ndarray, keys: np.ndarray
) -> np.ndarray: ...
def withheld(
    settings: Runtime, cohort: Cohort, groups: np.ndarray, keys: np.ndarray, threshold: float
) -> np.ndarray: ...
def thin_stretches(settings: Runtime, cohort: Cohort) -> list[tuple[int, int, int, float]]: ...
def fit_regression(
    settings: Runtime, training: Training, cause: int, *, max_iter: int, tol: float, robust: bool
) -> _Record: ...
def null_score(settings: Runtime, training: Training, cause: int, rho: float) -> _Record: ...
def predict(
    settings: Runtime, hazards: Hazards, subjects: Subjects, query: Query
) -> np.ndarray: ...
def linear_predictors(
    settings: Runtime, covariates: Matrix, coefficients: np.ndarray
) -> np.ndarray: ...
def risk_std_errors(
    settings: Runtime,
    fit: Maxima,
    hazards: Hazards,
    subjects: Subjects,
    query: Query,
) -> np.ndarray: ...
def lay_out_folds(settings: Runtime, split: Split, starts: np.ndarray) -> Folds: ...
def boosting_round(
    settings: Runtime, folds: Folds, scores: np.ndarray, multipliers: np.ndarray, score: int
) -> _Record: ...
def ensemble_scores(settings: Runtime, ensemble: Ensemble, values: np.ndarray) -> np.ndarray: ...
def ensemble_contributions(
    settings: Runtime, ensemble: Ensemble, values: np.ndarray, score: int
) -> np.ndarray: ...
def rank_scores(
    settings: Runtime, cohort: Cohort, n_groups: int, rho: float | None
) -> list[_Record]: ...
def mixed_measures(
    settings: Runtime,
    cohort: Cohort,
    horizons: Horizons,
    variance: str,
    mix: list[tuple[int, float] | None],
    pooled: int | None,
) -> list[_Record]: ...
def largest_errors(
    settings: Runtime, cohort: Cohort, cause: int, simulation: Simulation
) -> np.ndarray: ...
def pseudo_values(settings: Runtime, cohort: Cohort, horizons: Horizons) -> np.ndarray: ...
def fit_propensity(settings: Runtime, cohort: Cohort, design: Matrix) -> _Record: ...
def treatment_weights(settings: Runtime, arms: Arms, design: Matrix, rare: float) -> _Record: ...
def adjusted_risks(
    settings: Runtime, adjustment: Adjustment, query: Query, extras: Extras
) -> _Record: ...
def fit_censoring(
    settings: Runtime, cohort: Cohort, start: LossModel, ties: str
) -> _Record | None: ...
def occupation(
    settings: Runtime,
    cohort: Cohort,
    origin: float,
    initial: list[float] | None,
    horizons: Horizons,
) -> _Record: ...
def person_time(
    settings: Runtime, cohort: Cohort, breaks: list[float], reach: list[float]
) -> np.ndarray: ...
def residuals(
    settings: Runtime, training: Training, cause: int, parameters: list[float], kind: str
) -> np.ndarray: ...
def drift(
    settings: Runtime,
    training: Training,
    cause: int,
    parameters: list[float],
    g: np.ndarray,
    robust: bool,
) -> _Record: ...
def likelihoods(
    settings: Runtime, training: Training, cause: int, parameters: list[list[float]]
) -> _Record: ...
def penalized_path(
    settings: Runtime, training: Training, cause: int, penalty: Penalty, alphas: list[float]
) -> _Record: ...
def column_spreads(settings: Runtime, training: Training, matrix: Matrix) -> _Record: ...
def wide_path(
    settings: Runtime,
    rows: WideRows,
    cause: int,
    penalty: Penalty,
    alphas: list[float],
    *,
    start: Position | None,
    persists: bool,
) -> _Record: ...
def wide_likelihoods(
    settings: Runtime, rows: WideRows, cause: int, columns: list[int], coefficients: np.ndarray
) -> _Record: ...
def risk_columns(settings: Runtime, risks: Matrix) -> tuple[np.ndarray, bool]: ...
def score_terms(
    settings: Runtime,
    censoring: CensoringModel,
    cause: int,
    terms: list[Term],
    *,
    tail_counts: list[int] = ...,
) -> _Record: ...
def censoring_tails(
    settings: Runtime, censoring: CensoringModel, counts: list[int]
) -> list[tuple[float, float]]: ...
def roc(settings: Runtime, censoring: CensoringModel, cause: int, term: Term) -> _Record: ...
def concordance(
    settings: Runtime, censoring: CensoringModel, cause: int, terms: list[Term]
) -> list[float]: ...
def tally(settings: Runtime, keys: list[np.ndarray], values: list[np.ndarray]) -> _Record: ...
def pair_totals(settings: Runtime, entries: Moves, exits: Moves) -> _Record: ...
def choose_nodes(
    settings: Runtime,
    training: Training,
    parameters: list[float],
    points: np.ndarray,
    *,
    are_corners: bool,
) -> tuple[list[_Record], bool]: ...
def block_pass(
    settings: Runtime, point: Point, cohort: Cohort, covariates: Matrix, wanted: Wanted
) -> _Record: ...
def forecast_sweep(
    settings: Runtime, point: Point, sums: np.ndarray, target: list[float], *, for_variance: bool
) -> np.ndarray: ...
def digests(settings: Runtime, arrays: list[np.ndarray]) -> list[int]: ...
def sweep_sums(
    settings: Runtime, point: Point, sums: np.ndarray, observed: list[float], forecast: np.ndarray
) -> _Record: ...
def solve(
    settings: Runtime,
    evaluate: Any,
    reach: list[float],
    *,
    size: Size,
    start: tuple[list[float], int] | None,
    max_iter: int,
    tol: float,
) -> _Record: ...
def block_curve_variance(
    settings: Runtime, summary: Cohort, block: Cohort, target: Target, horizons: Horizons
) -> list[np.ndarray]: ...
def grid_keys(
    settings: Runtime, times: np.ndarray, values: np.ndarray, tolerance: float
) -> np.ndarray: ...
def openings(settings: Runtime, cohort: Cohort, origin: float) -> _Record: ...
def loss_sensitivity(
    settings: Runtime, cohort: Cohort, cause: int, keys: list[int], factors: list[float]
) -> list[_Record]: ...
def derivatives(
    settings: Runtime, training: Training, cause: int, parameters: list[float]
) -> _Record: ...
def weight_sensitivity(
    settings: Runtime, training: Training, cause: int, parameters: list[float], level: np.ndarray
) -> np.ndarray: ...
def leverage(
    settings: Runtime, training: Training, cause: int, parameters: list[float], with_scores: bool
) -> _Record: ...
