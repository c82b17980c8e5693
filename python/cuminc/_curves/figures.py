"""What goes into the figures that only Aalen-Johansen curves have."""

import numpy as np

from cuminc._curves import tables
from cuminc._curves.group_tests import gray_tests
from cuminc._errors import held_warnings
from cuminc._incidence.curves import Curves, ScannedCurves
from cuminc._incidence.figure import Drawing
from cuminc._incidence.steps import Target
from cuminc._intervals import Columns
from cuminc._plots import curves as figures
from cuminc._plots.curves import Levels
from cuminc._types import Axes

#: A scan's robust variance takes a pass for its times, so a curve has only so many.
_SCANNED_TIMES = 60
_NET_RISK = ("Cumulative incidence", "1 \N{MINUS SIGN} Kaplan-Meier (hypothetical)")


def gray_notes(drawing: Drawing, fit: Curves, *, small_sample: bool) -> dict[int, str]:
    """By cause: the p-value of Gray's test among the groups that are drawn."""
    table = gray_tests(drawing.runtime, fit, drawing.groups, small_sample=small_sample)
    notes = {}
    for cause, row in enumerate(table.itertuples()):
        name = "Gray's test" if row.test == "Gray" else "Robust score test"
        notes[cause] = f"{name}: {drawing.look.numbers.p_phrase(row.p_value)}"
    return notes


def stacked(drawing: Drawing, fit: Curves) -> Axes:
    steps = fit.steps
    (group,) = drawing.groups
    causes = fit.chosen_causes(None)
    figures.check_size(causes, [group])
    heights = np.array([steps.curves[at].incidence[steps.points(group)] for at in causes])
    times = steps.times(group)
    rest = drawing.look.names.variable("Event-free")
    return figures.stacked(
        drawing.frame([times]), drawing.cause_levels(causes), times, heights, rest=rest
    )


def against_net_risk(drawing: Drawing, fit: Curves, cause: int) -> Axes:
    steps = fit.steps
    look = drawing.look
    figures.check_size([cause], drawing.groups)
    both = [steps.curves[cause], fit.kaplan_meier(drawing.runtime, Target("net", cause + 1))]
    frame = drawing.frame([steps.times(group) for group in drawing.groups])
    pairs = [
        [
            frame.from_start({"time": steps.times(at), "estimate": own.incidence[steps.points(at)]})
            for own in both
        ]
        for at in drawing.groups
    ]
    named = drawing.cause_levels([cause])
    sheet = look.sheet()
    if len(pairs) == 1:
        levels = Levels(["incidence", "net risk"], _NET_RISK, named.title)
        entries, top = figures.steps(sheet.ax, look, levels, pairs[0], limits=False)
    else:
        levels = drawing.group_levels()
        entries, top = figures.crossed_steps(sheet.ax, look, levels, _NET_RISK, pairs, limits=False)
    frame.apply(sheet, top, "Probability", named.texts[0])
    sheet.key.add(entries, levels.title)
    return look.finish(sheet)


def survival(drawing: Drawing, fit: Curves) -> Axes:
    look = drawing.look
    figures.check_size([0], drawing.groups)
    found = [_event_free(drawing, fit, group) for group in drawing.groups]
    frame = drawing.frame([curve["time"] for curve in found])
    curves = [frame.from_start(curve, first=1.0) for curve in found]
    groups = drawing.group_levels()
    sheet = look.sheet()
    entries, top = figures.steps(sheet.ax, look, groups, curves, limits=drawing.limits)
    frame.apply(sheet, top, "Event-free survival")
    if len(fit.groups) > 1:
        sheet.key.add(entries, groups.title)
    drawing.add_counts(frame, [sheet], [[("Events", [*range(len(fit.causes))])]])
    return look.finish(sheet)


def _event_free(drawing: Drawing, fit: Curves, group: int) -> Columns:
    times = fit.steps.times(group)
    if isinstance(fit, ScannedCurves) and len(times) > _SCANNED_TIMES:
        last = times[-1] if drawing.ticks is None else min(times[-1], drawing.ticks[-1])
        times = np.linspace(min(times[0], last), last, _SCANNED_TIMES)
    names = ("time", "estimate", "conf_low", "conf_high")
    if not len(times):
        return dict.fromkeys(names, times)
    # The whole curve is drawn, so its thin tail is no surprise.
    with held_warnings():
        table = tables.survival(drawing.runtime, fit, times, [fit.groups[group]])
    return {name: table[name].to_numpy() for name in names}
