"""The table of hazard ratios for a paper: variables down, and causes and models across."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cuminc._display import masking
from cuminc._display.layout import Layout, Row
from cuminc._display.table import Table
from cuminc._errors import InputError, show
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.inference import warn_of_wide_test
from cuminc._hazards.level_counts import LevelCounts
from cuminc._hazards.lines import Listing, Variable, joint_p_value, ratio
from cuminc._hazards.results import CauseFit
from cuminc._hazards.table_notes import notes_on_models, notes_on_rows
from cuminc._numbers import NO_ESTIMATE, Numbers

#: A row: its variable's key, and its line's label, which is empty for the title's row.
_Place = tuple[str, str]
_Cells = dict[_Place, str]


@dataclass(frozen=True, kw_only=True)
class Tabulated:
    """One model of a table."""

    model: Fitted
    #: Empty if its measure tells it from the others.
    name: str
    variables: dict[str, Variable]
    #: By cause: the fit with all variables, and if asked for that with each alone.
    fits: dict[Hashable, CauseFit]
    univariable: dict[Hashable, CauseFit]
    #: None if the model does not hold its rows.
    counts: LevelCounts | None


def model_names(models: Sequence[Fitted], given: object) -> list[str]:
    if given is None:
        measures = Counter((own.hazard, cause) for own in models for cause in own.causes)
        alike = max(measures.values()) > 1
        return [f"Model {at}" * alike for at in range(1, len(models) + 1)]
    names = [given] if isinstance(given, str) else given
    if not (
        isinstance(names, list | tuple)
        and all(isinstance(name, str) for name in names)
        and len(set(names)) == len(names) == len(models)
    ):
        raise InputError(
            f"names must list a different text for each model, {len(models)} in all, not {show(given)}."
        )
    return list(names)


def ratio_table(
    models: Sequence[Tabulated],
    causes: Sequence[Hashable],
    listing: Listing,
    *,
    p_values: bool,
    threshold: int,
) -> Table:
    """``threshold`` is that of masking."""
    keys = listing.order([own.variables for own in models])
    if not keys:
        raise InputError("The model has no terms to list.")
    for model in models if p_values else []:
        if listed := [own for key, own in model.variables.items() if key in keys]:
            widest = max(listed, key=lambda own: len(own.parameters))
            warn_of_wide_test(
                model.model, f"The test of {show(widest.key)}", len(widest.parameters)
            )
    columns = [
        column
        for cause in causes
        for column in _columns(
            models, cause, causes, listing, p_values=p_values, threshold=threshold
        )
    ]
    rows = []
    for key in keys:
        variables = [own.variables[key] for own in models if key in own.variables]
        labels = dict.fromkeys(["", *(line.label for own in variables for line in own.lines)])
        for label in labels:
            cells = tuple(own.get((key, label), "") for _, own in columns)
            rows.append(Row(label or variables[0].title, cells, indented=bool(label)))
    shown = [cell for row in rows for cell in row.cells]
    every = [
        *notes_on_models([(own.name, own.model) for own in models], listing, threshold),
        *notes_on_rows(
            [(own.name, own.variables) for own in models],
            keys,
            univariable=any(own.univariable for own in models),
            p_values=p_values,
        ),
        f"{NO_ESTIMATE}, not estimable." * any(NO_ESTIMATE in cell for cell in shown),
        masking.note(threshold) * (masking.MARK in shown),
    ]
    return Table(Layout.of("Variable", [header for header, _ in columns], rows, every))


def _columns(
    models: Sequence[Tabulated],
    cause: Hashable,
    causes: Sequence[Hashable],
    listing: Listing,
    *,
    p_values: bool,
    threshold: int,
) -> Iterator[tuple[tuple[str, ...], _Cells]]:
    """One cause's, each with its titles. Models with the same counts share that column."""
    numbers = listing.numbers
    top = listing.names.cause(cause)
    own_models = [own for own in models if cause in own.fits]
    counts = [event_counts(own, cause, causes, numbers, threshold) for own in own_models]
    merged = {place: text for own in counts for place, text in own.items()}
    shared = have_same_rows(own_models) and all(
        own and own.items() <= merged.items() for own in counts
    )
    if shared:
        yield (top, "", "Events/N"), merged
    elif threshold:
        counts = only_first_shown(counts)
    both = any(own.univariable for own in own_models)
    for kind in ["Univariable", "Multivariable"] if both else [""]:
        for model, counted in zip(own_models, counts, strict=True):
            alone = kind == "Univariable"
            middle = ", ".join(filter(None, [kind, model.name]))
            if counted and not shared and alone == both:
                yield (top, middle, "Events/N"), counted
            fit = (model.univariable if alone else model.fits)[cause]
            ratios, tests = _estimates(model, fit, numbers, alone=alone)
            title = f"{model.model.ratio_name} ({numbers.level(model.model.conf_level)})"
            yield (top, middle, title), ratios
            if p_values:
                yield (top, middle, "p"), tests


def only_first_shown(counts: list[_Cells]) -> list[_Cells]:
    """For masking, as the difference between two models' counts may be small."""
    later = [at for at, own in enumerate(counts) if own][1:]
    return [
        dict.fromkeys(own, masking.MARK) if at in later else own for at, own in enumerate(counts)
    ]


def have_same_rows(models: Iterable[Tabulated]) -> bool:
    """As far as their totals tell."""
    return len({tuple(own.counts.totals) for own in models if own.counts is not None}) == 1


def _estimates(
    model: Tabulated, fit: CauseFit, numbers: Numbers, *, alone: bool
) -> tuple[_Cells, _Cells]:
    """The ratios, and the p-values."""
    ratios = {}
    tests = {}
    for key, variable in model.variables.items():
        if alone and np.isnan(fit.coefficients[variable.parameters]).all():
            continue
        estimated = [line for line in variable.lines if line.weights is not None]
        if len(variable.parameters) > 1 or not estimated:
            tests[key, ""] = numbers.p_value(joint_p_value(fit, variable))
        for line in variable.lines:
            if line.weights is None:
                ratios[key, line.label] = "Reference"
                continue
            found = ratio(fit, line.weights, model.model.conf_level)
            ratios[key, line.label] = numbers.ratio(found.estimate, found.low, found.high)
            tests[key, line.label] = numbers.p_value(found.p_value)
    return ratios, tests


def event_counts(
    model: Tabulated, cause: Hashable, causes: Sequence[Hashable], numbers: Numbers, threshold: int
) -> _Cells:
    """Masking looks at all the ``causes`` that the table shows, and at the rest together."""
    if (counts := model.counts) is None:
        return {}
    # A cause with very few events is withheld whole, and so costs the others none of their counts.
    totals = dict(zip(counts.causes, counts.totals[1:], strict=True))
    common = [own for own in causes if totals.get(own, -1) >= 2 * threshold]
    shown = list(dict.fromkeys([*common, cause]))
    statuses = [counts.causes.index(own) + 1 for own in shown]
    place = shown.index(cause)

    def tallied(by_status: np.ndarray) -> np.ndarray:
        events = by_status[:, statuses]
        return np.column_stack([events, by_status.sum(axis=1) - events.sum(axis=1)])

    def text(row: np.ndarray, *, hidden: bool) -> str:
        return masking.MARK if hidden else f"{numbers.fixed(row[place])}/{numbers.fixed(row.sum())}"

    (total,) = tallied(counts.totals[None])
    total_hidden = bool(masking.withheld(total[:, None], threshold).cells[place, 0])
    is_rare = cause not in common
    cells = {}
    for key, variable in model.variables.items():
        levelled = [line for line in variable.lines if line.level is not None]
        if not levelled:
            if not variable.is_interaction:
                cells[key, ""] = text(total, hidden=total_hidden)
            continue
        table = tallied(counts.by_level(variable))
        withheld = masking.withheld(table, threshold)
        hidden = withheld.cells[:, place] | withheld.totals | total_hidden | is_rare
        for line in levelled:
            cells[key, line.label] = text(table[line.level], hidden=bool(hidden[line.level]))
    return cells
