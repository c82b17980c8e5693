"""The forest plot of hazard ratios: causes and variables down, and a series for each model."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cuminc._data.labels import select
from cuminc._errors import InputError
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.level_counts import LevelCounts
from cuminc._hazards.lines import Line, Listing, Variable, joint_p_value, ratio
from cuminc._hazards.tabulation import Tabulated, event_counts, have_same_rows, only_first_shown
from cuminc._plots.forest import Estimate, Forest, Row
from cuminc._types import LabelOrList

_COUNTS = "Events/N"
_P_VALUE = "p"


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What a forest plot is to show."""

    terms: LabelOrList = None
    cause: LabelOrList = None
    counts: bool = False
    p_values: bool = False
    #: That of masking; 0 for none.
    threshold: int = 0


def ratio_forest(
    models: Sequence[Fitted], names: Sequence[str], listing: Listing, contents: Contents
) -> Forest:
    """``names`` are the models', which are empty where their measures tell them apart."""
    known = list(dict.fromkeys(own for model in models for own in model.causes))
    causes = [known[at] for at in select("cause", contents.cause, known)]
    chosen = _chosen(models, listing, contents.terms)
    drawn = [
        _tabulated(model, name, listing, chosen, counts=contents.counts)
        for model, name in zip(models, names, strict=True)
        if any(own in causes for own in model.causes)
    ]
    levels = {own.model.conf_level for own in drawn}
    series = {}
    for own in drawn:
        level = listing.numbers.level(own.model.conf_level) * (len(levels) > 1)
        series[", ".join(filter(None, [own.name, own.model.ratio_name, level]))] = own
    rows = []
    for cause in causes:
        section = _Section.of(series, cause, causes, listing, contents)
        if own_rows := [row for key in chosen for row in section.rows(key)]:
            rows += [Row(listing.names.cause(cause), heading=True), *own_rows]
    if not rows:
        raise InputError("There are no terms to draw for this cause. Check terms= and cause=.")
    first = drawn[0].model
    is_mixed = len({own.model.hazard for own in drawn}) > 1
    interval = "CI" if len(levels) > 1 else listing.numbers.level(first.conf_level)
    return Forest(
        rows=rows,
        axis_title="Hazard ratio" if is_mixed else f"{first.hazard.capitalize()} hazard ratio",
        estimate_title=f"{'HR' if is_mixed else first.ratio_name} ({interval})",
        left=[_COUNTS] * contents.counts,
        right=[_P_VALUE] * contents.p_values,
    )


def _chosen(
    models: Sequence[Fitted], listing: Listing, terms: LabelOrList
) -> dict[str, set[str] | None]:
    """By the key of each variable to draw: the parameters that were named, or None for all of it."""
    by_model = [listing.variables(model) for model in models]
    if terms is None:
        return dict.fromkeys(listing.order(by_model))
    whole = listing.keys_by_name(models)
    parts = {
        model.periods.names[at]: key
        for model, variables in zip(models, by_model, strict=True)
        for key, variable in variables.items()
        for at in variable.parameters
    }
    known = list(whole | parts)
    chosen: dict[str, set[str] | None] = {}
    for name in (known[at] for at in select("terms", terms, known)):
        if name in whole:
            chosen |= dict.fromkeys(whole[name])
        elif (named := chosen.setdefault(parts[name], set())) is not None:
            named.add(name)
    return chosen


def _tabulated(
    model: Fitted,
    name: str,
    listing: Listing,
    chosen: Mapping[str, Collection[str] | None],
    *,
    counts: bool,
) -> Tabulated:
    for own in model.each_imputation() if counts else []:
        own.require_training("counts=True")
    variables = listing.variables(model)
    for key, named in chosen.items():
        if named is not None and key in variables:
            wanted = np.isin(model.periods.names, list(named))
            lines = variables[key].lines
            kept = [own for own in lines if own.weights is None or own.weights[wanted].any()]
            variables[key] = replace(variables[key], lines=kept)
    return Tabulated(
        model=model,
        name=name,
        variables=variables,
        fits={fit.cause: fit for fit in model.fits},
        univariable={},
        counts=LevelCounts.of_model(model) if counts else None,
    )


@dataclass(frozen=True)
class _Section:
    """The rows of one cause."""

    cause: Hashable
    #: The models that have it, by the name of their series.
    models: Mapping[str, Tabulated]
    #: By series, and then by variable and label.
    counts: Mapping[str, Mapping[tuple[str, str], str]]
    listing: Listing

    @classmethod
    def of(
        cls,
        series: Mapping[str, Tabulated],
        cause: Hashable,
        causes: Sequence[Hashable],
        listing: Listing,
        contents: Contents,
    ) -> "_Section":
        models = {name: own for name, own in series.items() if cause in own.fits}
        counts = {
            name: event_counts(own, cause, causes, listing.numbers, contents.threshold)
            for name, own in models.items()
        }
        if contents.threshold and not have_same_rows(models.values()):
            counts = dict(zip(counts, only_first_shown(list(counts.values())), strict=True))
        return cls(cause, models, counts, listing)

    def rows(self, key: str) -> Iterator[Row]:
        variables = {
            name: own.variables[key] for name, own in self.models.items() if key in own.variables
        }
        if variables:
            labels = [line.label for own in variables.values() for line in own.lines]
            yield from (self._row(variables, label) for label in dict.fromkeys(["", *labels]))

    def _row(self, variables: Mapping[str, Variable], label: str) -> Row:
        """Without a label, that of the variable's title."""
        first = next(iter(variables.values()))
        found = {}
        lines = []
        for name, variable in variables.items():
            line = next((own for own in variable.lines if own.label == label), None)
            if line is not None:
                lines.append(line)
                found[name] = self._estimate(name, line)
            elif not label and not variable.lines:
                found[name] = self._joint_test(name, variable)
        is_reference = bool(lines) and all(own.weights is None for own in lines)
        counts = [self.counts[name].get((first.key, label), "") for name in found]
        cells: dict[str, str | list[str]] = {_P_VALUE: [p_value for _, p_value in found.values()]}
        if counts:
            cells[_COUNTS] = counts[0] if len(set(counts)) == 1 else counts
        estimates = {name: estimate for name, (estimate, _) in found.items()}
        if is_reference and isinstance(cells[_COUNTS], str):
            estimates = {}
        return Row(
            label or first.title,
            estimates,
            cells,
            indent=int(bool(label)),
            reference=is_reference and not estimates,
        )

    def _estimate(self, name: str, line: Line) -> tuple[Estimate, str]:
        """With its p-value."""
        if line.weights is None:
            return Estimate(1, 1, 1, "Reference"), ""
        numbers = self.listing.numbers
        own = self.models[name]
        value, low, high, p_value = ratio(own.fits[self.cause], line.weights, own.model.conf_level)
        return Estimate(value, low, high, numbers.ratio(value, low, high)), numbers.p_value(p_value)

    def _joint_test(self, name: str, variable: Variable) -> tuple[Estimate, str]:
        """For a variable without one ratio. No mark tells its series, so its text may have to."""
        p_value = joint_p_value(self.models[name].fits[self.cause], variable)
        whose = f"{name}:" if len(self.models) > 1 else "Overall"
        return Estimate.only(f"{whose} {self.listing.numbers.p_phrase(p_value)}"), ""
