"""What goes into the figures that only Aalen-Johansen curves have."""

from dataclasses import replace

import numpy as np

from cuminc._curves.rank_tests import rank_test
from cuminc._data.columns import Column
from cuminc._data.labels import encode
from cuminc._errors import InputError
from cuminc._incidence.curves import Curves
from cuminc._incidence.figure import frame_of
from cuminc._incidence.steps import Target
from cuminc._plots import curves as figures
from cuminc._runtime import Runtime
from cuminc._types import Axes, LabelOrList, Times


def gray_lines(
    runtime: Runtime, fit: Curves, *, cause: LabelOrList, group: LabelOrList, small_sample: bool
) -> list[str]:
    """For each chosen cause, the p-value of Gray's test among the chosen groups."""
    fit.require_rows("gray=True")
    cohort = fit.steps.cohort
    groups = fit.chosen_groups(group)
    if cohort.holds_totals and cohort.entry is not None:
        raise InputError(
            "gray=True is not supported on a scanned cohort with entry. Call gray_test."
        )
    if cohort.stratum is not None:
        cohort = cohort.take(np.flatnonzero(np.isin(cohort.stratum.codes, groups)))
    labels = cohort.stratum and encode(Column("group", cohort.stratum.codes))
    rows = replace(cohort, stratum=None, unit_weights=None)
    table = rank_test(runtime, rows, labels, rho=0.0, small_sample=small_sample)
    causes = fit.chosen_causes(cause)
    lines = []
    for row in table.iloc[causes].itertuples():
        name = "Gray's test" if row.test == "Gray" else "Robust score test"
        if len(causes) > 1:
            name += f", {row.cause}"
        p_value = "< 0.001" if row.p_value < 0.001 else f"= {row.p_value:.2g}"
        lines.append(f"{name}: p {p_value}")
    return lines


def stacked(fit: Curves, group: int, ticks: Times | None, ax: Axes | None) -> Axes:
    steps = fit.steps
    causes = fit.chosen_causes(None)
    figures.check_size(causes, [group])
    layers = np.array([steps.curves[at].incidence[steps.points(group)] for at in causes])
    frame = replace(frame_of(fit, [steps.times(group)], ticks), y_label="Probability")
    axes = figures.new_axes(ax)
    figures.stacked(axes, frame, steps.times(group), layers, "Event-free")
    return axes


def against_net_risk(
    runtime: Runtime,
    fit: Curves,
    *,
    cause: int,
    groups: list[int],
    ticks: Times | None,
    ax: Axes | None,
) -> Axes:
    steps = fit.steps
    figures.check_size([cause], groups)
    both = [steps.curves[cause], fit.kaplan_meier(runtime, Target("net", cause + 1))]
    pairs = {
        group: [
            {"time": steps.times(group), "estimate": curve.incidence[steps.points(group)]}
            for curve in both
        ]
        for group in groups
    }
    frame = frame_of(fit, [steps.times(group) for group in groups], ticks)
    axes = figures.new_axes(ax)
    figures.against_net_risk(axes, frame, pairs, cause)
    return axes
