"""What goes into the figure of any estimator of incidence by group."""

import numpy as np

from cuminc._errors import InputError
from cuminc._incidence import tables
from cuminc._incidence.result import Incidence
from cuminc._options import check_flag
from cuminc._plots import curves as figures
from cuminc._runtime import Runtime
from cuminc._types import Axes, LabelOrList, Times


def frame_of(fit: Incidence, drawn: list[np.ndarray], ticks: Times | None) -> figures.Frame:
    """The axes for curves that are ``drawn`` at these times."""
    cohort = fit.steps.cohort
    start = cohort.origin
    end = max(float(times.max(initial=start)) for times in drawn)
    return figures.Frame(
        groups=fit.groups,
        causes=fit.causes,
        span=(start, end),
        ticks=None if ticks is None else np.unique(fit.read_times(ticks)),
        unit=cohort.clock.unit,
        y_label=fit.y_label,
    )


def draw(
    runtime: Runtime,
    fit: Incidence,
    *,
    cause: LabelOrList,
    group: LabelOrList,
    times: Times | None,
    limits: bool,
    risk_table: bool,
    mask_below: int | None,
    ax: Axes | None,
) -> Axes:
    causes = fit.chosen_causes(cause)
    groups = fit.chosen_groups(group)
    check_flag("limits", limits)
    check_flag("risk_table", risk_table)
    if risk_table and any(text.get_gid() == "risk table" for text in getattr(ax, "texts", [])):
        raise InputError("ax already has a risk table below it. Pass risk_table=False.")
    if mask_below is not None and not risk_table:
        raise InputError("mask_below applies to the risk table. Pass risk_table=True too.")
    figures.check_size(causes, groups)
    end = None if times is None else float(fit.read_times(times).max())
    curves = {(g, c): fit.drawn(runtime, c, g, end) for g in groups for c in causes}
    frame = frame_of(fit, [curve["time"] for curve in curves.values()], times)
    table_rows = len(groups) * (3 + len(causes)) if risk_table else 0
    axes = figures.new_axes(ax, table_rows)
    figures.incidence(axes, frame, curves, limits=limits)
    if risk_table:
        places = fit.steps.places(groups, fit.read_times(axes.get_xticks()))
        labels = [fit.causes[at] for at in causes]
        table, mark = tables.risk_table(runtime, fit, places, cause=labels, mask_below=mask_below)
        figures.counts_below(axes, frame, table, groups=groups, causes=causes, mark=mark)
    return axes
