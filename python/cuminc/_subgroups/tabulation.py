"""A subgroup analysis in words and formatted numbers, for its table and its figure."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from cuminc._display import masking
from cuminc._display.layout import Layout, Row
from cuminc._display.table import Table
from cuminc._errors import InputError, listing, show
from cuminc._hazards.inference import ratio_columns
from cuminc._hazards.lines import Listing
from cuminc._hazards.table_notes import notes_on_models
from cuminc._naming import Names
from cuminc._numbers import NO_ESTIMATE, Numbers
from cuminc._subgroups.fitting import FEW
from cuminc._subgroups.result import OVERALL, Analysis, Part
from cuminc._types import LabelOrList

MISSING = "Missing"


@dataclass(frozen=True, kw_only=True)
class Wording:
    analysis: Analysis
    listing: Listing
    #: The places of the causes to show among the model's.
    causes: list[int]
    #: That of masking.
    threshold: int

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        *,
        cause: LabelOrList,
        per: object,
        labels: object,
        style: object,
        mask_below: object,
    ) -> "Wording":
        exposure = analysis.exposure
        chosen = Listing.of([analysis.model], Names.of(labels), Numbers.of(style), per=per)
        if unused := [name for name in chosen.per if name != exposure.term or exposure.arms]:
            raise InputError(
                f"per has {listing(unused)}, but can only name a numeric exposure. The exposure is "
                f"{show(exposure.term)}{', which has levels' * bool(exposure.arms)}."
            )
        return cls(
            analysis=analysis,
            listing=chosen,
            causes=[at for at, _ in analysis.model.chosen(cause)],
            threshold=masking.read_threshold(mask_below),
        )

    def cause(self, at: int) -> str:
        return self.listing.names.cause(self.analysis.model.causes[at])

    def exposure(self) -> str:
        return self.listing.variables(self.analysis.model)[self.analysis.exposure.term].title

    def arms(self) -> list[str]:
        """A number or a truth value would not read as an arm by itself."""
        exposure = self.analysis.exposure
        names = self.listing.names

        def called(arm: Hashable) -> str:
            text = names.level(exposure.term, arm)
            is_bare = not isinstance(arm, str) and text == str(arm)
            return f"{self.exposure()} = {text}" if is_bare else text

        return [called(arm) for arm in exposure.arms or []]

    def effects(self) -> list[str]:
        arms = self.arms()
        return [f"{arm} vs {arms[0]}" for arm in arms[1:]] or [self.exposure()]

    def measure(self) -> str:
        model = self.analysis.model
        return f"{model.ratio_name} ({self.listing.numbers.level(model.conf_level)})"

    def title(self, part: Part) -> str:
        return self.listing.names.variable(part.name)

    def levels(self, part: Part) -> list[str]:
        names = self.listing.names
        if part is self.analysis.overall:
            return [names.variable(OVERALL)]
        return [names.level(part.name, MISSING if own is None else own) for own in part.levels]

    def ratios(self, part: Part, at: int) -> np.ndarray:
        """By group and effect: the ratio and its two limits."""
        model = self.analysis.model
        effects = part.effects[at]
        step = self.listing.per.get(self.analysis.exposure.term, 1.0)
        columns = ratio_columns(
            model, step * effects.estimate, step * effects.std_error, effects.df
        )
        return np.stack([columns[model.ratio_name + end] for end in ("", "_low", "_high")], axis=-1)

    def interaction(self, part: Part, at: int) -> str:
        return self.listing.numbers.p_value(part.effects[at].interaction["p_value"])

    def counts(self, part: Part, at: int) -> list[list[str]]:
        """Events/N by group and arm. Each arm's groups add up to its overall counts."""
        place = self.causes.index(at)
        numbers = self.listing.numbers
        by_arm = []
        for arm in range(self.analysis.exposure.n_arms):
            (total,) = self._tallied(self.analysis.overall, arm)
            table = self._tallied(part, arm)
            hidden = np.full(
                len(table), masking.withheld(total[:, None], self.threshold).cells[place, 0]
            )
            if part is not self.analysis.overall:
                withheld = masking.withheld(table, self.threshold)
                hidden |= withheld.cells[:, place] | withheld.totals
            texts = (f"{numbers.fixed(row[place])}/{numbers.fixed(row.sum())}" for row in table)
            by_arm.append(
                [masking.MARK if own else text for own, text in zip(hidden, texts, strict=True)]
            )
        return [list(own) for own in zip(*by_arm, strict=True)]

    def _tallied(self, part: Part, arm: int) -> np.ndarray:
        """By group: the events of each cause that is shown, and everyone else."""
        analysis = self.analysis
        counts = part.counts[:, arm]
        events = counts[:, [analysis.status(analysis.model.causes[at]) for at in self.causes]]
        return np.column_stack([events, counts.sum(axis=1) - events.sum(axis=1)])


def subgroup_table(wording: Wording) -> Table:
    """Several causes stand one below another."""
    analysis = wording.analysis
    numbers = wording.listing.numbers
    headers: list[tuple[str, ...]] = [("Events/N", arm) for arm in wording.arms()]
    headers = headers or [("Events/N",)]
    headers += [(effect, wording.measure()) for effect in wording.effects()]
    headers += [("p for interaction",)]
    rows = []
    for at in wording.causes:
        rows.append(Row(wording.cause(at), bold=True))
        for part in [analysis.overall, *analysis.variables]:
            is_variable = part is not analysis.overall
            if is_variable:
                cells = ("",) * (len(headers) - 1) + (wording.interaction(part, at),)
                rows.append(Row(wording.title(part), cells))
            groups = zip(
                wording.levels(part),
                wording.counts(part, at),
                wording.ratios(part, at),
                strict=True,
            )
            for label, counts, ratios in groups:
                cells = (*counts, *(numbers.ratio(*own) for own in ratios), "")
                rows.append(Row(label, cells, indented=is_variable))
    shown = [cell for row in rows for cell in row.cells]
    notes = [
        *notes_on_models([("", analysis.model)], wording.listing),
        *_notes_on_method(wording),
        *(_notes_on_gaps(wording) if NO_ESTIMATE in shown else []),
        masking.note(wording.threshold) * (masking.MARK in shown),
    ]
    return Table(Layout.of("Subgroup", headers, rows, notes))


def _notes_on_method(wording: Wording) -> Iterator[str]:
    analysis = wording.analysis
    variables = wording.listing.variables(analysis.model)
    yield (
        f"Ratios are for {wording.exposure()}. Each subgroup variable has one model with its "
        "interaction with the exposure; p is the Wald test of that."
    )
    if others := [own.title for key, own in variables.items() if key != analysis.exposure.term]:
        yield f"Adjusted for: {'; '.join(others)}."
    if any(None in part.levels for part in analysis.variables):
        yield "Those with a missing value are not in the test of interaction."


def _notes_on_gaps(wording: Wording) -> Iterator[str]:
    """The reasons would give away counts that are withheld."""
    analysis = wording.analysis
    parts = [analysis.overall, *analysis.variables]
    notes = (
        note for at in wording.causes for part in parts for note in part.effects[at].notes.ravel()
    )
    reasons = "; ".join(dict.fromkeys(note for note in notes if note not in ("", FEW)))
    why = f" ({reasons})" if reasons and not wording.threshold else ""
    yield f"{NO_ESTIMATE}, not estimable{why}. Such a ratio is not in the test of interaction."
