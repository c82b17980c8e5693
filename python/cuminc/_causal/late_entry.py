"""What the weighting methods allow, and check, when people come under observation at different times."""

import numpy as np

from cuminc._causal.weighting import Diagnostics
from cuminc._censoring.model import SINCE_ENTRY, landmark_advice
from cuminc._data.cohort import Cohort
from cuminc._errors import InputError, show, warn

#: What ``balance()`` calls the time of entry.
ENTRY_TERM = "(entry)"

#: The usual bound on a standardised difference, and the standard errors that chance does not give.
_IMBALANCE = 0.1
_BEYOND_CHANCE = 4.0


def check_late_entry(
    cohort: Cohort, *, method: str, censoring_formula: str | None, grouped: bool, stabilize: bool
) -> None:
    """Refuse what needs each row's chance of being seen from the start. ``grouped`` is for censoring."""
    if method == "aipw":
        raise InputError(
            "method='aipw' does not support delayed entry, as it needs everyone's follow-up from one "
            f'start. Use method="g-formula" or "iptw". Or {SINCE_ENTRY}, with the time of entry among '
            f"the confounders. Or {landmark_advice(cohort)}."
        )
    given = {
        "censoring_formula": censoring_formula is not None and censoring_formula.strip() != "1",
        "censoring_group": grouped,
        "stabilize=False": not stabilize,
    }
    if refused := [name for name, is_given in given.items() if is_given]:
        raise InputError(
            f"{refused[0]} has no effect under delayed entry, where IPTW is the weighted "
            f'Aalen-Johansen estimate of each arm. Leave it out, use method="g-formula", or '
            f"{SINCE_ENTRY}."
        )


def entry_times(cohort: Cohort) -> np.ndarray:
    """By row: when it begins to count."""
    assert cohort.entry is not None
    return np.maximum(cohort.times[cohort.entry // 2], cohort.start_time or 0.0)


def warn_of_unbalanced_entry(diagnostics: Diagnostics) -> None:
    """Weights that balance whole arms balance their risk sets only if the arms enter alike."""
    sizes = dict(
        zip(diagnostics.overlap["group"], diagnostics.overlap["effective_size"], strict=True)
    )
    rows = diagnostics.balance[diagnostics.balance["term"] == ENTRY_TERM]
    for group, reference, after in zip(
        rows["group"], rows["reference"], rows["after"], strict=True
    ):
        chance = np.sqrt(1 / sizes[group] + 1 / sizes[reference])
        if abs(after) > max(_IMBALANCE, _BEYOND_CHANCE * chance):
            warn(
                f"After weighting, arm {show(group)} enters {'later' if after > 0 else 'earlier'} than "
                f"arm {show(reference)}, by {abs(after):.2f} standard deviations. Those at risk at any "
                "one time may then still be confounded. Put the time of entry in X, and in the formula "
                "of the treatment model. If it is there, make it a spline, or keep to the times at "
                "which both arms enter."
            )
            return
