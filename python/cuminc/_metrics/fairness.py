"""Whether a risk score errs alike in all groups."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cuminc._censoring.measures import CASE, COMPETING, FREE
from cuminc._data.frames import read_frame
from cuminc._data.labels import find, label_column
from cuminc._design.design import Recipe
from cuminc._errors import InputError, held_warnings, listing, show, warn
from cuminc._information import FEW_UNITS, VARIABLE_WEIGHTS, effective_people
from cuminc._intervals import Columns, Intervals
from cuminc._metrics.scoring import Estimates, Scoring, read_rows, read_sample, without_certainty
from cuminc._options import check_count, check_number
from cuminc._plots import metrics as figures
from cuminc._runtime import Runtime
from cuminc._tables import stack

_METRICS = ("observed", "predicted", "tpr", "fpr", "ppv", "npv", "auc")
_MOST_GROUPS = 200


def fairness(
    y: Any,
    risk: Any,
    times: Any,
    *,
    group: Any,
    threshold: float,
    cause: Any = None,
    reference: Hashable = None,
    min_events: int = 20,
    sample_weight: Any = None,
    censoring_covariates: Any = None,
    conf_level: float = 0.95,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Audit one model by group, calling a risk at or above ``threshold`` positive.

    Censoring is estimated within each group, by a Cox model if there are ``censoring_covariates``,
    and those with a competing event are non-cases.

    For each group, the column ``metric`` has the "observed" and mean "predicted" risk, the true and
    false positive rates "tpr" and "fpr", the predictive values "ppv" and "npv", and the "auc". Then
    come "tpr_gap" and "fpr_gap", the group's rate less that of ``reference``, by default the first.

    A last row has the "equalized_odds_gap": the largest difference in either rate between any two
    groups. Its limits hold for all those differences at once (Bonferroni), so they are conservative.
    ``few_events`` flags what rests on a group with fewer than ``min_events`` cases.
    """
    runtime = Runtime.of(n_jobs)
    threshold = check_number("threshold", threshold, 0, 1)
    min_events = check_count("min_events", min_events, 0)
    intervals = Intervals.of(conf_level)
    if isinstance(risk, Mapping):
        raise InputError("fairness audits one model at a time. Pass its risks, not a dict.")
    frame = (
        None
        if censoring_covariates is None
        else read_frame("censoring_covariates", censoring_covariates)
    )
    sample = read_sample(runtime, y, {"group": group, "sample_weight": sample_weight}, frame)
    cohort, times, risks, (groups,), frame = read_rows(runtime, sample, (risk, times), ["group"])
    present = np.zeros(0, int) if groups is None else np.unique(groups.codes)
    if groups is None or not 2 <= len(present) <= _MOST_GROUPS:
        raise InputError(f"group must have from 2 to {_MOST_GROUPS} labels, not {len(present):,}.")
    labels = groups.levels[present].tolist()
    status = find("cause", cause, cohort.causes) + 1
    base = 0 if reference is None else find("reference", reference, labels)

    # By group, time and metric.
    values, errors = np.zeros((2, len(labels), len(times), len(_METRICS)))
    cases = np.zeros((len(labels), len(times)), dtype=np.int64)
    for at, code in enumerate(present):
        rows = np.flatnonzero(groups.codes == code)
        own = cohort.take(rows)
        design = frame and (Recipe.of(frame, None), frame.take(rows))
        with held_warnings() as held:
            scoring = Scoring.on(
                runtime,
                own,
                (cause, times, {"": risks["model"].take(rows, axis=1)}),
                conf_level,
                design,
            )
        for message, kind in held:
            warn(f"In group {show(labels[at])}: {message}", kind)
        values[at], errors[at] = _rates(
            scoring, scoring.as_stored(next(iter(scoring.risks)), threshold)
        )
        errors[at] = without_certainty(values[at], errors[at])
        if (blank := np.isnan(errors[at][scoring.known]).any(axis=0)).any():
            warn(
                f"In group {show(labels[at])}, there are no limits for "
                f"{listing(np.array(_METRICS)[blank])}: each is 0 or 1 in these rows, which is no "
                "certainty, or is NaN because nobody is in its denominator. Choose another threshold, "
                "or merge groups."
            )
        cases[at] = np.searchsorted(np.sort(own.exit[own.status == status]), own.count_until(times))
    few = cases < min_events
    tpr = _METRICS.index("tpr")
    worth = effective_people(values[..., tpr], errors[..., tpr])
    if (uneven := (worth < FEW_UNITS) & (VARIABLE_WEIGHTS * worth < cases) & ~few).any():
        flagged = listing(labels[at] for at in np.flatnonzero(uneven.any(axis=1)))
        warn(
            f"The cases in {flagged} have such unequal "
            f"weights that they are worth only about {worth[uneven].min():.0f}. The limits of rates and "
            "gaps are then too narrow. If censoring is heavy, choose an earlier time."
        )
    if few.any():
        flagged = listing(label for label, flags in zip(labels, few, strict=True) if flags.any())
        warn(
            f"Group {flagged} has fewer than {min_events} cases, so its rates and gaps are unreliable."
        )

    def block(
        at: int | None, time: int, metrics: tuple[str, ...], columns: Columns, flag: Any
    ) -> Columns:
        keys: dict[str, list[Any]] = {
            "group": [*labels, None],
            "cause": [cohort.causes[status - 1]],
            "time": [float(times[time])],
        }
        places = {"group": -1 if at is None else at, "cause": 0, "time": 0}
        n_cases = cases[:, time].sum() if at is None else cases[at, time]
        keyed = {
            name: label_column(own, np.full(len(metrics), places[name]))
            for name, own in keys.items()
        }
        extra = {
            "n_events": np.full(len(metrics), n_cases),
            "few_events": np.full(len(metrics), flag),
        }
        return keyed | {"metric": np.array(metrics, dtype=object)} | columns | extra

    parts = []
    for time in range(len(times)):
        rates = values[:, time, 2:4]
        spread = errors[:, time, 2:4]
        for at in range(len(labels)):
            own_limits = intervals.on("logit").probability(values[at, time], errors[at, time])
            parts.append(block(at, time, _METRICS, own_limits, few[at, time]))
            if at != base:
                gaps = intervals.columns(
                    rates[at] - rates[base], np.hypot(spread[at], spread[base])
                )
                parts.append(
                    block(at, time, ("tpr_gap", "fpr_gap"), gaps, few[[at, base], time].any())
                )
        parts.append(
            block(
                None,
                time,
                ("equalized_odds_gap",),
                _largest_gap(rates, spread, conf_level),
                few[:, time].any(),
            )
        )
    return stack(parts)


def _rates(scoring: Scoring, threshold: float) -> np.ndarray:
    """The estimates and standard errors of one group, by time and metric."""
    cells = [
        (states, span)
        for states in (CASE, COMPETING | FREE)
        for span in ((threshold, np.inf), (0.0, threshold))
    ]
    sets = [
        [scoring.term("observed", *place, states=states, span=span) for states, span in cells]
        + [scoring.term("predicted", *place), scoring.term("auc", *place, states=COMPETING | FREE)]
        for place in scoring.places()
    ]

    def metrics(values: np.ndarray) -> np.ndarray:
        hit, miss, alarm, clear, predicted, auc = values
        rates = [
            hit / (hit + miss),
            alarm / (alarm + clear),
            hit / (hit + alarm),
            clear / (clear + miss),
        ]
        return np.array([hit + miss, predicted, *rates, auc])

    found: list[Estimates] = [own.derived(metrics) for own in scoring.each(sets)]
    return np.where(
        scoring.known[:, None],
        [[own.value for own in found], [own.std_error for own in found]],
        np.nan,
    )


def _largest_gap(rates: np.ndarray, spread: np.ndarray, conf_level: float) -> Columns:
    left, right = np.triu_indices(len(rates), 1)
    gaps = np.abs(rates[left] - rates[right])
    margin = Intervals.of(1 - (1 - conf_level) / gaps.size).critical * np.hypot(
        spread[left], spread[right]
    )
    values = [
        gaps.max(),
        np.nan,
        np.maximum((gaps - margin).max(), 0),
        np.minimum((gaps + margin).max(), 1),
    ]
    return {
        name: np.array([value])
        for name, value in zip(
            ("estimate", "std_error", "conf_low", "conf_high"), values, strict=True
        )
    }


def plot_fairness(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw one horizon's table from :func:`fairness`, with flagged groups hollow; returns the axes."""
    if figures.require(table, "fairness", "few_events")["time"].nunique() > 1:
        raise InputError("table has several horizons. Choose one, as in table[table.time == 5].")
    return figures.fairness(ax, table[table["metric"].isin(_METRICS)])
