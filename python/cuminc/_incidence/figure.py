"""What goes into the figure of any estimator of incidence by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cuminc._errors import InputError
from cuminc._incidence.figure_counts import Tally
from cuminc._incidence.result import Incidence
from cuminc._intervals import Columns
from cuminc._options import check_flag
from cuminc._plots import curves as figures
from cuminc._plots.counts import CountRow, CountsTable
from cuminc._plots.curves import Frame, Levels
from cuminc._plots.key import Entry, sample
from cuminc._plots.look import Look
from cuminc._plots.sheet import Sheet
from cuminc._plots.style import PLAIN
from cuminc._runtime import Runtime
from cuminc._types import Axes, Times


@dataclass(frozen=True, kw_only=True)
class Drawing:
    """One figure of some groups' curves. Causes and groups are positions in the fit's."""

    runtime: Runtime
    fit: Incidence
    look: Look
    groups: list[int]
    times: Times | None
    time_unit: str | None
    limits: bool = False
    tally: Tally = field(default_factory=lambda: Tally(kind=False, mask_below=None))

    def __post_init__(self) -> None:
        check_flag("limits", self.limits)

    @property
    def ticks(self) -> np.ndarray | None:
        return None if self.times is None else np.unique(self.fit.read_times(self.times))

    def frame(self, drawn: Sequence[np.ndarray]) -> Frame:
        """The axes for curves that are ``drawn`` at these times."""
        cohort = self.fit.steps.cohort
        end = max(float(times.max(initial=cohort.origin)) for times in drawn)
        unit = cohort.clock.named_unit(self.time_unit)
        return Frame(look=self.look, span=(cohort.origin, end), ticks=self.ticks, unit=unit)

    def group_levels(self) -> Levels:
        names = self.look.names
        variables = self.fit.group_variables
        labels = [self.fit.groups[at] for at in self.groups]
        title = names.grouping(variables)
        name = names.group if title else names.group_alone
        return Levels(labels, [name(variables, label) for label in labels], title)

    def cause_levels(self, causes: list[int]) -> Levels:
        """Their title is the first group, if the fit has others."""
        fit = self.fit
        names = self.look.names
        labels = [fit.causes[at] for at in causes]
        group = names.group_alone(fit.group_variables, fit.groups[self.groups[0]], named=True)
        return Levels(labels, [*map(names.cause, labels)], group if len(fit.groups) > 1 else "")

    def add_counts(
        self, frame: Frame, sheets: Sequence[Sheet], events: Sequence[list[tuple[str, list[int]]]]
    ) -> None:
        """By sheet, ``events`` has rows with a label and the causes of the cohort that they count."""
        if self.tally.kind:
            times = frame.ticks_on(sheets[0])
            tables = self.tally.tables(
                self.runtime, self.fit, self.look, groups=self.groups, times=times, events=events
            )
            when = CountRow("Time", [self.look.numbers.exact(time) for time in times])
            for sheet, rows in zip(sheets, tables, strict=True):
                sheet.parts.append(CountsTable(sheet.ax, times, rows, when))


def incidence(
    drawing: Drawing, causes: list[int], *, panels: bool | None, notes: Mapping[int, str]
) -> Axes:
    """``notes`` has a line of text for some causes, such as a test."""
    fit = drawing.fit
    look = drawing.look
    figures.check_size(causes, drawing.groups)
    if panels is None:
        panels = look.ax is None and len(drawing.groups) > 1
    elif check_flag("panels", panels) and look.ax is not None and len(causes) > 1:
        raise InputError(
            "panels=True needs a new figure. Leave out ax, or draw each cause= on axes of its own."
        )
    end = None if drawing.ticks is None else float(drawing.ticks[-1])
    found = {
        cause: [fit.drawn(drawing.runtime, cause, group, end) for group in drawing.groups]
        for cause in causes
    }
    frame = drawing.frame([curve["time"] for own in found.values() for curve in own])
    curves = {cause: [*map(frame.from_start, own)] for cause, own in found.items()}
    if panels and len(causes) > 1:
        return _in_panels(drawing, frame, curves, notes)
    return _together(drawing, frame, curves, notes)


def _together(
    drawing: Drawing, frame: Frame, curves: Mapping[int, list[Columns]], notes: Mapping[int, str]
) -> Axes:
    fit = drawing.fit
    look = drawing.look
    groups = drawing.group_levels()
    causes = drawing.cause_levels(list(curves))
    by_group = list(zip(*curves.values(), strict=True))
    is_one = len(curves) == 1
    sheet = look.sheet()
    ax = sheet.ax
    if is_one and len(fit.groups) > 1:
        title = groups.title
        own = [curve for (curve,) in by_group]
        entries, top = figures.steps(ax, look, groups, own, limits=drawing.limits)
    elif len(by_group) == 1:
        title = causes.title
        entries, top = figures.steps(ax, look, causes, by_group[0], limits=drawing.limits)
    else:
        title = groups.title
        entries, top = figures.crossed_steps(
            ax, look, groups, causes.texts, by_group, limits=drawing.limits
        )
    frame.apply(sheet, top, fit.y_label, causes.texts[0] if is_one else "")
    named = list(zip(curves, causes.texts, strict=True))
    for cause, text in named:
        if cause in notes:
            entries.append(sample(notes[cause] if is_one else f"{text}, {notes[cause]}"))
    sheet.key.add(entries, title)
    events = [("Events" if is_one else text, [fit.counted_cause(at)]) for at, text in named]
    drawing.add_counts(frame, [sheet], [events])
    return look.finish(sheet)


def _in_panels(
    drawing: Drawing, frame: Frame, curves: Mapping[int, list[Columns]], notes: Mapping[int, str]
) -> Axes:
    fit = drawing.fit
    look = drawing.look
    groups = drawing.group_levels()
    causes = drawing.cause_levels(list(curves))
    sheets = look.panels(len(curves))
    entries: list[Entry] = []
    for sheet, cause, text in zip(sheets, curves, causes.texts, strict=True):
        entries, top = figures.steps(sheet.ax, look, groups, curves[cause], limits=drawing.limits)
        frame.apply(sheet, top, fit.y_label)
        title = f"{text}\n{notes[cause]}" if cause in notes else text
        sheet.ax.set_title(title, fontsize=sheet.ax.xaxis.label.get_fontsize(), **PLAIN)
    if len(fit.groups) > 1:
        # matplotlib would put a figure's title and its legend in the same place.
        sheets[0].key.figure_place = f"outside {'lower' if look.title else 'upper'} center"
        sheets[0].key.add(entries, groups.title)
    drawing.add_counts(frame, sheets, [[("Events", [fit.counted_cause(at)])] for at in curves])
    return look.finish(*sheets, shape=0.7)
