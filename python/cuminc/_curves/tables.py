"""The tables that only Aalen-Johansen curves have."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.labels import label_column
from cuminc._errors import held_warnings, plural, warn
from cuminc._incidence.counts import Counts
from cuminc._incidence.curves import Curves, ScannedCurves
from cuminc._incidence.measures import Band
from cuminc._incidence.steps import Curve, Places, Target
from cuminc._incidence.tables import by_place, key_columns
from cuminc._intervals import Columns, on_edge
from cuminc._runtime import Runtime
from cuminc._tables import Report, stack
from cuminc._types import LabelOrList, Times


def _with_interval(
    fit: Curves, places: Places, curve: Curve, estimate: np.ndarray, std_error: np.ndarray
) -> Columns:
    edge = on_edge(estimate)
    size = fit.steps.sizes(places, curve, fit.units) if edge.any() else np.inf
    if (np.isnan(size) & edge).any():
        warn(
            "A risk of 0 or 1 has no limits on a scanned cohort with sampling weights or clusters."
        )
    return fit.intervals_of(places.group).probability(estimate, std_error, size)


def warn_of_reading(
    runtime: Runtime, fit: Curves, places: Places, curve: Curve, times: Times | None
) -> None:
    """Without ``times``, a table lists the whole curve, and its tail is no surprise."""
    fit.steps.warn_of_unknown(places, curve)
    if times is not None:
        fit.steps.warn_of_thin_tails(runtime, places, curve)


def incidence(
    runtime: Runtime,
    fit: Curves,
    times: Times | None,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
    mask_below: int | None = None,
) -> pd.DataFrame:
    places = fit.places(times, group)
    counts = Counts.of(runtime, fit.steps.cohort, places, mask_below=mask_below)
    chosen = fit.chosen_causes(cause)
    curves = {Target("cause", at + 1): fit.steps.curves[at] for at in chosen}
    errors = fit.std_errors(runtime, places, curves)

    def columns(at: int) -> Columns:
        curve = fit.steps.curves[at]
        estimate = places.read(curve, curve.incidence)
        limits = _with_interval(fit, places, curve, estimate, errors[chosen.index(at)])
        return limits | counts.columns(at)

    table = by_place(fit, places, cause, columns)
    warn_of_reading(runtime, fit, places, fit.steps.curves[0], times)
    return counts.finished(table, chosen)


def _kaplan_meier(
    runtime: Runtime, fit: Curves, target: Target, places: Places, times: Times | None
) -> Columns:
    curve = fit.kaplan_meier(runtime, target)
    warn_of_reading(runtime, fit, places, curve, times)
    estimate = places.read(curve, curve.survival, start=1.0)
    (std_error,) = fit.std_errors(runtime, places, {target: curve})
    return _with_interval(fit, places, curve, estimate, std_error)


def survival(
    runtime: Runtime, fit: Curves, times: Times | None, group: LabelOrList
) -> pd.DataFrame:
    places = fit.places(times, group)
    columns = _kaplan_meier(runtime, fit, Target("any"), places, times)
    groups = label_column(fit.groups, places.group)
    return pd.DataFrame({"group": groups, "time": places.time, **columns})


def net_risk(
    runtime: Runtime, fit: Curves, times: Times | None, *, cause: LabelOrList, group: LabelOrList
) -> pd.DataFrame:
    places = fit.places(times, group)

    def columns(at: int) -> Columns:
        free = _kaplan_meier(runtime, fit, Target("net", at + 1), places, times)
        risk = 1 - free["estimate"]
        actual = places.read(fit.steps.curves[at], fit.steps.curves[at].incidence)
        return {
            "estimate": risk,
            "std_error": free["std_error"],
            "conf_low": 1 - free["conf_high"],
            "conf_high": 1 - free["conf_low"],
            "incidence": actual,
            "excess": risk - actual,
            "quantity": np.full(len(risk), "hypothetical net risk (1 - KM)", dtype=object),
        }

    return by_place(fit, places, cause, columns)


def hazards(
    runtime: Runtime, fit: Curves, *, cause: LabelOrList, group: LabelOrList
) -> pd.DataFrame:
    places = fit.places(None, group)

    def columns(at: int) -> Columns:
        (table,) = runtime.call(_core.hazard_tables, fit.steps.cohort, [at + 1])
        by_point = {"at_risk": fit.steps.at_risk, **table}
        return {name: values[places.point] for name, values in by_point.items()}

    return by_place(fit, places, cause, columns)


def by_curve(
    fit: Curves, columns: Callable[[int, int], Columns], *, cause: LabelOrList, group: LabelOrList
) -> pd.DataFrame:
    """``columns`` gives the rows of one cause in one group."""
    causes = fit.chosen_causes(cause)
    parts = []
    for whose in fit.chosen_groups(group):
        for at in causes:
            part = columns(at, whose)
            parts.append(key_columns(fit, whose, at, len(part["estimate"])) | part)
    return stack(parts)


def bands(
    runtime: Runtime, fit: Curves, band: Band, *, cause: LabelOrList, group: LabelOrList
) -> pd.DataFrame:
    def around(at: int, whose: int) -> Columns:
        columns = band.around(runtime, fit.steps, fit.units, fit.intervals_of(whose), at, whose)
        if len(columns["time"]) == 0:
            warn(
                f"Cause {fit.causes[at]!r} has no band in group {fit.groups[whose]!r}: it has "
                "too few events within the range. Set start= and end=."
            )
        return columns

    return by_curve(fit, around, cause=cause, group=group)


def report(runtime: Runtime, fit: Curves) -> Report:
    line = f"{plural(fit.n_rows, 'row')}, {fit.variance} variance."
    if not fit.causes or isinstance(fit, ScannedCurves):
        return [line], pd.DataFrame()
    last = [fit.steps.times(group)[-1:] for group in range(len(fit.groups))]
    followed = [label for label, time in zip(fit.groups, last, strict=True) if len(time)]
    with held_warnings():
        table = incidence(runtime, fit, np.concatenate(last).min(), group=followed)
    return [f"{line} Cumulative incidence at the last time that all groups reach:"], table
