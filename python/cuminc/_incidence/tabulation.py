"""The table of cumulative incidence for a paper: causes and groups down, and times across."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._display import masking
from cuminc._display.layout import Layout, Row
from cuminc._display.table import Table
from cuminc._errors import once_each
from cuminc._incidence import tables
from cuminc._incidence.contrasts import Contrast
from cuminc._incidence.measures import Question
from cuminc._incidence.result import Incidence
from cuminc._naming import Names
from cuminc._numbers import NO_ESTIMATE, Numbers, decimals_for
from cuminc._runtime import Runtime

#: The estimator's own method, so that the table has its numbers and its warnings.
Summary = Callable[..., pd.DataFrame]

_CONTRASTS = {"difference": "Difference", "ratio": "Ratio", "nnt": "Number needed"}


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the table is to show. Causes and groups are positions in the fit's."""

    times: np.ndarray
    causes: list[int]
    groups: list[int]
    contrasts: list[Contrast]
    reference: int
    harmful: bool
    time_unit: str | None
    names: Names
    numbers: Numbers
    #: That of masking; 0 for none.
    threshold: int


@dataclass(frozen=True)
class GroupTests:
    #: By cause of the fit.
    p_values: np.ndarray
    name: str


def incidence_table(
    runtime: Runtime, fit: Incidence, request: Request, summary: Summary, tests: GroupTests | None
) -> Table:
    with once_each():
        rows = list(_rows(runtime, fit, request, summary, tests))
    numbers = request.numbers
    measure = f"{fit.y_label}, % ({numbers.level(fit.intervals.level)})"
    headers: list[tuple[str, ...]] = [("N",), ("Events",)]
    headers += [(measure, _time_title(time, request)) for time in request.times]
    headers += [("p",)] * (tests is not None)
    corner = request.names.grouping(fit.group_variables) or "Group"
    return Table(Layout.of(corner, headers, rows, _notes(fit, request, tests, rows)))


def _time_title(time: float, request: Request) -> str:
    unit = request.time_unit
    number = request.numbers.exact(time)
    if unit is None:
        return f"Time {number}"
    return f"{number} {unit.removesuffix('s') if time == 1 else unit}"


def _rows(
    runtime: Runtime, fit: Incidence, request: Request, summary: Summary, tests: GroupTests | None
) -> Iterator[Row]:
    numbers = request.numbers
    times = request.times
    cohort = fit.steps.cohort
    everyone = [*range(len(fit.groups))]
    # A last time, after all follow-up, gives the totals.
    places = fit.steps.places(
        everyone, np.append(times, 2 * max(cohort.times[-1], times.max()) + 1)
    )
    counts = fit.counts(runtime, places, mask_below=request.threshold or None)
    shape = (len(everyone), len(times) + 1)
    sizes = counts.table[:, 1:].sum(axis=1).reshape(shape)[:, -1]
    if cohort.resumed is not None:
        heads = cohort.heads()
        returning = (
            cohort.resumed * heads.active() * (1.0 if heads.weight is None else heads.weight)
        )
        sizes = sizes - np.bincount(cohort.stratum_codes(), returning, len(everyone))
    tail = ("",) * (tests is not None)
    for cause in request.causes:
        events = counts.columns(fit.counted_cause(cause))["n_events"].reshape(shape)
        hidden = np.isnan(events)
        title = request.names.cause(fit.causes[cause])
        if cohort.stratum is not None:
            p_value = () if tests is None else (numbers.p_value(tests.p_values[cause]),)
            yield Row(title, ("",) * (2 + len(times)) + p_value, bold=True)
        frame = summary(
            times, cause=[fit.causes[cause]], group=[fit.groups[at] for at in request.groups]
        )
        risks = frame[["estimate", "conf_low", "conf_high"]].to_numpy().reshape(-1, len(times), 3)
        for group, own in zip(request.groups, risks, strict=True):
            size = masking.MARK if sizes[group] < request.threshold else numbers.fixed(sizes[group])
            total = masking.MARK if hidden[group, -1] else numbers.fixed(events[group, -1])
            # A risk is close to its events over N, so it is withheld with them.
            texts = masking.masked([numbers.percent(*limits) for limits in own], hidden[group, :-1])
            cells = (size, total, *texts, *tail)
            if cohort.stratum is None:
                yield Row(title, cells)
            else:
                yield Row(_group_title(fit, request, group), cells, indented=True)
        for group, label, texts in _contrasts(runtime, fit, request, cause):
            texts = masking.masked(texts, hidden[group, :-1] | hidden[request.reference, :-1])
            yield Row(label, ("", "", *texts, *tail), indented=True)


def _group_title(fit: Incidence, request: Request, group: int) -> str:
    return request.names.group(fit.group_variables, fit.groups[group])


def _contrasts(
    runtime: Runtime, fit: Incidence, request: Request, cause: int
) -> Iterator[tuple[int, str, list[str]]]:
    """Each with its group and its label."""
    if not request.contrasts:
        return
    parts = tables.comparisons(
        runtime,
        fit,
        Question(cause, "risk", request.times),
        reference=request.reference,
        contrasts=request.contrasts,
        harmful=request.harmful,
    )
    others = [group for group in range(len(fit.groups)) if group != request.reference]
    pairs = ((group, contrast) for group in others for contrast in request.contrasts)
    found = dict(zip(pairs, parts, strict=True))
    reference = _group_title(fit, request, request.reference)
    for contrast in request.contrasts:
        for group in filter(others.__contains__, request.groups):
            label = f"{_CONTRASTS[contrast]}, {_group_title(fit, request, group)} vs {reference}"
            rows = pd.DataFrame(found[group, contrast]).itertuples()
            yield group, label, [_contrast_text(own, contrast, request.numbers) for own in rows]


def _contrast_text(row: pd.Series, contrast: Contrast, numbers: Numbers) -> str:
    if contrast == "difference":
        return numbers.percent(row.estimate, row.conf_low, row.conf_high)
    if contrast == "ratio":
        return numbers.ratio(row.estimate, row.conf_low, row.conf_high)
    if not np.isfinite([row.estimate, row.conf_low]).all():
        return NO_ESTIMATE
    estimate, low, high = (
        numbers.fixed(own, decimals_for(own, 2))
        for own in (row.estimate, row.conf_low, row.conf_high)
    )
    way = "harm" if row.note.startswith("number needed to harm") else "benefit"
    return f"{estimate} to {way} ({numbers.between(low, high)})"


def _notes(
    fit: Incidence, request: Request, tests: GroupTests | None, rows: list[Row]
) -> list[str]:
    cohort = fit.steps.cohort
    numbers = request.numbers
    cells = [cell for row in rows for cell in row.cells]
    competing = "; other causes are competing events" * (cohort.n_causes > 1)
    notes = [f"{fit.method_name(request.names)}{competing}."]
    if cohort.start_time is not None:
        notes.append(f"Among those who are event-free at time {numbers.exact(cohort.start_time)}.")
    unweighted = ", and are not weighted" * cohort.sampling_weights
    averaged = ", as rounded means over the imputations" * (fit.n_imputations > 1)
    notes.append(f"N and events are over all follow-up{averaged}{unweighted}.")
    if fit.n_dropped:
        count = f": {numbers.fixed(fit.n_dropped)}" * (fit.n_dropped >= request.threshold)
        notes.append(f"Incomplete rows were left out{count}.")
    exact = "; exact for a risk of 0" * any(re.match(r"0\D0* \(0\D0*\D", cell) for cell in cells)
    ratios = "; log scale for ratios" * ("ratio" in request.contrasts)
    notes.append(
        f"CI, confidence interval ({fit.intervals.conf_type} scale for risks{exact}{ratios})."
    )
    if "difference" in request.contrasts:
        notes.append("Differences are in percentage points.")
    if "nnt" in request.contrasts and any("\N{INFINITY}" in cell for cell in cells):
        notes.append("Where an interval reaches \N{INFINITY}, the effect may also be the opposite.")
    if tests is not None:
        notes.append(f"p, {tests.name} over all follow-up.")
    if any(NO_ESTIMATE in cell for cell in cells):
        notes.append(f"{NO_ESTIMATE}, not estimable.")
    return [*notes, masking.note(request.threshold) * (masking.MARK in cells)]
