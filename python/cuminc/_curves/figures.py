"""What goes into the figures that only Aalen-Johansen curves have."""

from dataclasses import replace

import numpy as np

from cuminc._curves.group_tests import gray_tests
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
    table = gray_tests(runtime, fit, fit.chosen_groups(group), small_sample=small_sample)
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
