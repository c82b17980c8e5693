"""Whether predicted risks are as large as the observed ones."""

from collections.abc import Hashable
from itertools import pairwise
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from cuminc._errors import InputError, warn
from cuminc._intervals import Columns
from cuminc._metrics.scoring import Estimates, Options, Scoring, without_certainty
from cuminc._options import check_choice, check_count, check_number
from cuminc._plots import metrics as figures
from cuminc._tables import stack

_SMOOTH_POINTS = 40


def calibration(
    y: Any, risk: Any, times: Any, *, cause: Any = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """Rows for the ``metric`` "observed", "expected", "observed/expected", "intercept" and "slope".

    The last two are from a censoring-weighted logistic regression on the risk's logit: the
    intercept with the slope held at 1, ideally 0, and the slope, ideally 1.
    """
    scoring = Scoring.of(y, risk, times, cause, options)
    parts = []
    if any((np.abs(risks - 0.5) > 0.5 - 1e-6).any() for risks in scoring.risks.values()):
        warn("Risks within 1e-6 of 0 or 1 are taken at that distance for the intercept and slope.")
    sets = [
        [scoring.term(kind, *place) for kind in ("observed", "predicted", "intercept", "slope")]
        for place in scoring.places()
    ]
    names = np.array(
        ["observed", "expected", "observed/expected", "intercept", "slope"], dtype=object
    )
    for place, own in zip(scoring.places(), scoring.each(sets), strict=True):
        blocks = [
            scoring.limits(own.derived(lambda v: v[:2]), "logit"),
            scoring.limits(own.derived(lambda v: v[0] / v[1]), "log"),
            scoring.limits(own.derived(lambda v: v[2:])),
        ]
        parts.append(
            (place, {"metric": names} | {name: v.to_numpy() for name, v in stack(blocks).items()})
        )
    return scoring.table(parts)


def calibration_curve(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    method: Literal["grouped", "smooth"] = "grouped",
    groups: int | None = None,
    span: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The observed risk, as ``estimate``, against the ``predicted`` one.

    "grouped" uses ``groups`` quantiles of the risk, by default 10. "smooth" fits a local line to
    the nearest share ``span`` of the rows, by default 0.5, at points between the 1st and 99th
    percentile.
    """
    smooth = check_choice("method", method, ["grouped", "smooth"]) == "smooth"
    if (groups if smooth else span) is not None:
        raise InputError(
            f"{'groups' if smooth else 'span'} has no effect with method={method!r}. Leave it out."
        )
    count = check_count("groups", 10 if groups is None else groups, 1, 200)
    share = check_number("span", 0.5 if span is None else span, 0.01, 1)
    scoring = Scoring.of(y, risk, times, cause, options)
    places = scoring.places()
    return scoring.table(
        [(p, _smooth(scoring, p, share) if smooth else _grouped(scoring, p, count)) for p in places]
    )


def _joined(parts: list[Estimates]) -> Estimates:
    return Estimates(
        np.array([own.value[0] for own in parts]), np.diag([own.covariance[0, 0] for own in parts])
    )


def _grouped(scoring: Scoring, place: tuple[Hashable, int], count: int) -> Columns:
    cuts = np.quantile(scoring.risks[place[0]][place[1]], np.arange(count) / count, method="higher")
    edges = [*np.unique(cuts), np.inf]
    sets = [
        [scoring.term(kind, *place, span=span) for kind in ("observed", "predicted", "share")]
        for span in pairwise(edges)
    ]
    ratios = [own.derived(lambda v: v[:2] / v[2]) for own in scoring.each(sets)]
    return {"predicted": np.array([own.value[1] for own in ratios])} | scoring.limits(
        _joined(ratios), "logit"
    )


def _smooth(scoring: Scoring, place: tuple[Hashable, int], span: float) -> Columns:
    percentiles = np.quantile(scoring.risks[place[0]][place[1]], np.linspace(0, 1, 1001))
    points = np.unique(np.linspace(percentiles[10], percentiles[990], _SMOOTH_POINTS))
    widths = 1.001 * np.quantile(np.abs(percentiles - points[:, None]), span, axis=1) + 1e-9
    found = scoring.each(
        [[scoring.term("smooth", *place, span=own)] for own in zip(points, widths, strict=True)]
    )
    joined = _joined(list(found))
    columns = scoring.intervals.columns(
        joined.value, without_certainty(joined.value, joined.std_error)
    )
    return {"predicted": points} | {name: np.clip(values, 0, 1) for name, values in columns.items()}


def plot_calibration(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw a table from :func:`calibration_curve` against the diagonal; returns the axes."""
    return figures.calibration(ax, figures.require(table, "calibration_curve", "predicted"))
