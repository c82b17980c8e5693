"""The counts under a figure's curves, which account for everyone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cuminc._errors import InputError, show
from cuminc._incidence.counts import AT_RISK, CENSORED, FIRST_CAUSE, Counts, warn_of_larger
from cuminc._incidence.result import Incidence
from cuminc._incidence.tables import check_counted
from cuminc._options import check_count
from cuminc._plots.counts import CountRow
from cuminc._plots.look import Look
from cuminc._runtime import Runtime

#: The argument ``risk_table``.
RiskTable = bool | Literal["at_risk"]
#: By the label of a row: the columns of :class:`Counts` that it sums.
Sums = Sequence[tuple[str, list[int]]]
#: If so large a share of a group leaves exactly at a tick, the figure says how it counts them.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Tally:
    """The arguments ``risk_table`` and ``mask_below``."""

    kind: RiskTable
    mask_below: int | None

    @classmethod
    def of(cls, risk_table: object, mask_below: int | None, look: Look) -> "Tally":
        kind: RiskTable
        if isinstance(risk_table, bool | np.bool_):
            kind = bool(risk_table)
        elif isinstance(risk_table, str) and risk_table == "at_risk":
            kind = "at_risk"
        else:
            raise InputError(
                f"risk_table must be True, False or 'at_risk', not {show(risk_table)}."
            )
        if kind and any(text.get_gid() == "risk table" for text in getattr(look.ax, "texts", [])):
            raise InputError("ax already has a risk table below it. Pass risk_table=False.")
        if mask_below is not None and not kind:
            raise InputError("mask_below applies to the risk table. Pass risk_table=True too.")
        return cls(kind, None if mask_below is None else check_count("mask_below", mask_below))

    def tables(
        self,
        runtime: Runtime,
        fit: Incidence,
        look: Look,
        *,
        groups: list[int],
        times: np.ndarray,
        events: Sequence[Sequence[tuple[str, list[int]]]],
    ) -> list[list[CountRow]]:
        """One for each panel, whose ``events`` are rows with a label and causes of the cohort.

        Whoever leaves exactly at a time is at risk at it, and joins the other rows after it. Masked
        counts are those of ``risk_table`` instead, which has such a person in both: two tables that
        differed in this would give away how many there are.
        """
        places = fit.steps.places(groups, fit.read_times(times))
        check_counted(fit, places)
        cohort = fit.steps.cohort
        counts = fit.counts(
            runtime, places, mask_below=self.mask_below, before=self.mask_below is None
        )
        panels = [self._sums(own, cohort.n_causes) for own in events]
        texts = _texts(counts, [columns for sums in panels for _, columns in sums], look)
        by_group = {key: own.reshape(len(groups), -1).tolist() for key, own in texts.items()}
        notes = []
        if self.kind is True and self.mask_below is None:
            at_times = fit.counts(runtime, places).table - counts.table
            if (at_times.sum(axis=1) > _NOTABLE_SHARE * counts.table.sum(axis=1)).any():
                notes.append("Events and censorings are those before each time.")
        if any("*" in own for own in texts.values()):
            notes.append("* Withheld, to protect small counts.")
        last = [CountRow(note, is_note=True) for note in notes]
        return [self._rows(fit, look, groups, sums, by_group) + last for sums in panels]

    def _sums(self, events: Sums, n_causes: int) -> Sums:
        sums = [("At risk", [AT_RISK])]
        if self.kind == "at_risk":
            return sums
        shown = {cause for _, causes in events for cause in causes}
        competing = ("Competing events", [at for at in range(n_causes) if at not in shown])
        for label, causes in [*events, competing]:
            if causes:
                sums.append((label, [FIRST_CAUSE + at for at in causes]))
        return [*sums, ("Censored", [CENSORED])]

    def _rows(
        self,
        fit: Incidence,
        look: Look,
        groups: list[int],
        sums: Sums,
        texts: Mapping[tuple[int, ...], list[list[str]]],
    ) -> list[CountRow]:
        is_grouped = len(fit.groups) > 1
        is_brief = is_grouped and self.kind == "at_risk"
        rows = [CountRow("Number at risk")] * is_brief
        for at, group in enumerate(groups):
            name = look.names.group_alone(fit.group_variables, fit.groups[group])
            rows += [CountRow(name)] * (is_grouped and not is_brief)
            for label, columns in sums:
                rows.append(CountRow(name if is_brief else label, texts[tuple(columns)][at]))
        return rows


def _texts(counts: Counts, sums: list[list[int]], look: Look) -> dict[tuple[int, ...], np.ndarray]:
    """Each sum by place. One with a withheld part is withheld, so it tells no more than its parts."""
    keys = list(dict.fromkeys(map(tuple, sums)))
    withheld = np.zeros(counts.table.shape, bool) if counts.withheld is None else counts.withheld
    values = np.array([counts.table[:, list(own)].sum(axis=1) for own in keys])
    hidden = np.array([withheld[:, list(own)].any(axis=1) for own in keys])
    texts = np.array([[look.numbers.fixed(value) for value in row] for row in values], dtype=object)
    if counts.mask_below is not None:
        warn_of_larger(values[hidden], counts.mask_below)
        # "<5" must be true, and must not help to find a 4.
        is_small = values[hidden].max(initial=0) < max(counts.mask_below - 1, 1)
        texts[hidden] = f"<{counts.mask_below}" if is_small else "*"
    return dict(zip(keys, texts, strict=True))
