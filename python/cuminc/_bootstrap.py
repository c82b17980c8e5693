"""The bootstrap, by reweighting rows."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from cuminc._data.columns import Column
from cuminc._data.frames import Frame, read_frame
from cuminc._data.roles import sources
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.units import small_strata, with_matched_sets
from cuminc._errors import ConvergenceWarning, InputError, held_warnings, show, warn
from cuminc._estimator import Estimator
from cuminc._hazards.fitted import Fitted
from cuminc._intervals import on_edge
from cuminc._options import check_count, check_number
from cuminc._progress import watched
from cuminc._runtime import Runtime, map_in_threads
from cuminc._states.multistate import read_stays
from cuminc._types import NumberOrList

Fit = TypeVar("Fit", bound=Estimator[Any])

_KEYS = (
    "row",
    "group",
    "reference",
    "cause",
    "state",
    "from_state",
    "to_state",
    "start",
    "term",
    "contrast",
    "time",
    "probability",
)


@dataclass(frozen=True)
class _Resampler:
    """Draws the weights of a resample for all of the user's rows."""

    #: Each row's unit; -1 if the row is dropped.
    unit: np.ndarray
    #: By unit: how many independent copies of it there are.
    copies: np.ndarray
    #: By row: what its unit's count is multiplied by.
    weight: np.ndarray
    frequency: bool

    @classmethod
    def of(
        cls, estimator: Estimator[Any], arguments: dict[str, Any], frame: Frame | None
    ) -> _Resampler:
        """``estimator`` has been fitted to the ``arguments``."""
        given = {name: arguments.get(name) for name in ("sample_weight", "cluster")}
        if isinstance(estimator._model, Fitted):
            given["strata"] = arguments.get("strata")
        weighted = given["sample_weight"] is not None
        options = RowOptions(weight_type=estimator.weight_type if weighted else "sampling")
        if (histories := arguments.get("histories")) is None:
            options = replace(options, missing=estimator.missing)
            sample = Sample.read(Runtime.of(1), arguments.get("y"), given, options, frame=frame)
        else:
            sample = read_stays(Runtime.of(1), histories, given, options)
        cohort = sample.cohort
        frequency = not cohort.sampling_weights
        if not cohort.replicated:
            cohort = with_matched_sets(replace(cohort, stratum=sample.labels("strata")))
            # The copies of a matched set are sets of their own, which Efron's rule must not tie.
            if not weighted and small_strata(cohort).any() and estimator.ties == "efron":
                frequency = False
        weight = np.ones(cohort.n_rows) if cohort.weight is None else cohort.weight
        units = np.arange(cohort.n_rows) if cohort.cluster is None else cohort.cluster.codes
        copies = np.zeros(units.max() + 1)
        np.maximum.at(copies, units, weight if cohort.replicated else weight > 0)
        rows = np.arange(cohort.n_rows)
        size = sample.n_given
        if sample.rows is not None:
            rows = sample.rows
        elif histories is not None and histories._source is not None:
            rows = histories._source.rows
            size = histories._source.n_rows
        unit = np.full(size, -1)
        scale = np.zeros(size)
        unit[rows] = units
        scale[rows] = 1.0 if cohort.replicated else weight
        return cls(unit, copies, scale, frequency)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        total = int(self.copies.sum())
        if total == len(self.copies) and self.copies.all():
            counts = np.bincount(random.integers(total, size=total), minlength=total)
        else:
            counts = random.multinomial(total, self.copies / total)
        return np.append(counts, 0)[self.unit] * self.weight


@watched
def bootstrap(
    estimator: Fit,
    *data: object,
    statistic: Callable[[Fit], pd.DataFrame | NumberOrList] | None = None,
    n_resamples: int = 1000,
    conf_level: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    **options: object,
) -> pd.DataFrame:
    """Standard errors and percentile confidence intervals for anything computed from a fitted estimator.

    Each resample draws people, or with ``cluster=`` clusters, or a regression's small ``strata``
    whole. It fits a clone with the draws as weights, so all nuisance models are fitted anew.

    Parameters
    ----------
    estimator : any of cuminc's
        For its options. It is not changed.
    *data, **options
        The arguments of that estimator's ``fit``, by position and by name.
    statistic : callable, optional
        It takes the fitted estimator, and returns numbers or a table with a column ``estimate``.
        By default it is ``summary()``.
    n_resamples : int, default 1000
        Those that cannot be fitted are left out, with a warning.
    conf_level : float, default 0.95
        The level of the intervals.
    seed : int, default 0
        The result depends on this, but not on ``n_jobs``.
    n_jobs : int, optional
        The resamples that are fitted at once; by default one for each core.

    Returns
    -------
    DataFrame
        The statistic's keys and ``estimate``, with ``std_error``, ``conf_low``, ``conf_high`` and
        the ``n_resamples`` that each rests on.

    Examples
    --------
    >>> from cuminc import AalenJohansen, bootstrap, simulate
    >>> y = simulate.cause_specific(500).y
    >>> table = bootstrap(AalenJohansen(), y, statistic=lambda fit: fit.summary(5), n_resamples=200)
    >>> table.columns[3:].tolist()
    ['estimate', 'std_error', 'conf_low', 'conf_high', 'n_resamples']
    """
    if not isinstance(estimator, Estimator):
        raise InputError(f"estimator must be one of cuminc's, not {show(estimator)}.")
    count = check_count("n_resamples", n_resamples, 2, 10**7)
    seed = check_count("seed", seed, 0)
    level = check_number("conf_level", conf_level, 0, 1, ends=False)
    if not callable(statistic := statistic or _summary):
        raise InputError(
            f"statistic must be a function of the fitted estimator, not {show(statistic)}."
        )
    try:
        arguments = dict(inspect.signature(estimator.fit).bind(*data, **options).arguments)
    except TypeError as error:
        raise InputError(
            f"The arguments do not suit {type(estimator).__name__}.fit: {error}."
        ) from None
    fitted = clone(estimator).fit(**arguments)
    table = _as_table(statistic(fitted))
    frame = read_frame("X", arguments["X"]) if "X" in arguments else None
    with held_warnings():
        resampler = _Resampler.of(fitted, arguments, frame)
    weight_type = "frequency" if resampler.frequency else "sampling"
    template = clone(estimator).set_params(weight_type=weight_type, n_jobs=1)
    if not resampler.frequency and getattr(template, "variance", None) == "model":
        template.set_params(variance="robust")
    replaced: tuple[str, ...] = ()
    if frame is not None:
        with held_warnings():
            replaced = tuple(sources(frame, "sample_weight", arguments.get("sample_weight")))

    if resampler.copies.max() == 1 and arguments.get("cluster") is None and _has_folds(fitted):
        # The copies of one person must not be on both sides of a fold.
        arguments["cluster"] = resampler.unit

    def resample(number: int) -> np.ndarray | str:
        weight = resampler.draw(np.random.default_rng([seed, number]))
        changed = {"sample_weight": Column("sample_weight", weight, replaces=replaced)}
        try:
            with held_warnings() as held:
                result = _as_table(statistic(clone(template).fit(**arguments | changed)))
        except InputError as error:
            return str(error)
        if not result.iloc[:, :-1].equals(table.iloc[:, :-1]):
            return "The statistic has other rows, as when a level or an event time is not drawn."
        failures = (message for message, kind in held if kind is ConvergenceWarning)
        return next(failures, None) or result["estimate"].to_numpy()

    results = map_in_threads(resample, count, Runtime.of(n_jobs).threads, "refitting", "resample")
    return _summarise(table, results, level)


def _has_folds(fitted: Estimator[Any]) -> bool:
    return any(getattr(fitted, name, None) is not None for name in ("cv", "folds_"))


def _summary(fitted: Any) -> Any:
    times = inspect.signature(fitted.summary).parameters.get("times")
    if times is not None:
        raise InputError("Say what to estimate, as in statistic=lambda fit: fit.summary([1, 5]).")
    if "estimate" not in (table := fitted.summary()):
        raise InputError(
            "Say what to estimate, as in statistic=lambda fit: fit.predict_cif(rows, 5, cause=1)."
        )
    return table


def _as_table(result: Any) -> pd.DataFrame:
    """The columns that identify each number, and then ``estimate``."""
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        if "contrast" in result and (result["contrast"] == "nnt").any():
            raise InputError(
                'A number needed has no percentile limits. Resample contrast="difference", and invert those.'
            )
        keys = [name for name in result if name in _KEYS]
        return result[[*keys, "estimate"]].reset_index(drop=True)
    try:
        values = np.ravel(np.asarray(result, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(
            "statistic must return numbers, or a table with a column 'estimate'."
        ) from None
    return pd.DataFrame({"row": np.arange(len(values)), "estimate": values})


def _summarise(table: pd.DataFrame, results: list[np.ndarray | str], level: float) -> pd.DataFrame:
    failures = Counter(result for result in results if isinstance(result, str))
    estimates = pd.DataFrame([result for result in results if not isinstance(result, str)])
    if failures:
        message = (
            f"{failures.total():,} of {len(results):,} resamples failed, most often with: "
            f"{failures.most_common(1)[0][0]}"
        )
        if len(estimates) < 2:
            raise InputError(message)
        warn(f"{message} They are left out, so the limits may be too narrow.")
    estimates = estimates.where(np.isfinite(estimates))
    if (estimates.count() < len(estimates)).any():
        warn("Some resamples gave NaN or infinity, and are left out there: see n_resamples.")
    constant = (estimates.min() == estimates.max()) & on_edge(table["estimate"].to_numpy())
    if constant.any():
        warn(
            "Some estimates are 0 or 1 in every resample, as a risk without events is. That is no "
            "certainty, so they have no limits."
        )
    counts = estimates.count()
    estimates = estimates.mask(np.broadcast_to(constant, estimates.shape))
    return table.assign(
        std_error=estimates.std(),
        conf_low=estimates.quantile((1 - level) / 2),
        conf_high=estimates.quantile((1 + level) / 2),
        n_resamples=counts,
    )
