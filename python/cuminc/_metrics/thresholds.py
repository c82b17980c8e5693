"""What follows from calling everyone at or above a threshold positive."""

from collections.abc import Hashable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE
from cuminc._errors import InputError
from cuminc._intervals import Columns
from cuminc._metrics.accuracy import Controls, control_states
from cuminc._metrics.scoring import Options, Scoring
from cuminc._options import check_number
from cuminc._plots import metrics as figures


def _shares(
    scoring: Scoring, place: tuple[Hashable, int], states: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rising thresholds, and the cohort's shares of cases and of controls at or above each."""
    result = scoring.runtime.call(_core.roc, scoring, scoring.term("auc", *place, states=states))
    return np.append(result["threshold"], np.inf), np.vstack([result["shares"], [0, 0]])


def _without_limits(y: Any, risk: Any, times: Any, cause: Any, options: Options) -> Scoring:
    if given := [
        name for name in ("cluster", "small_sample", "conf_level") if options.get(name) is not None
    ]:
        raise InputError(
            f"{given[0]} has no effect here, as this curve has no limits. Leave it out."
        )
    return Scoring.of(y, risk, times, cause, options, with_limits=False)


def roc_curve(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    controls: Controls = "non-cases",
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The ``true_positive_rate`` and ``false_positive_rate`` at each distinct ``threshold``."""
    scoring = _without_limits(y, risk, times, cause, options)

    def columns(place: tuple[Hashable, int]) -> Columns:
        thresholds, shares = _shares(scoring, place, control_states(controls))
        if scoring.known[place[1]] and not shares[0].all():
            raise InputError(
                f"There are no cases, or no controls, at time {scoring.times[place[1]]:g}."
            )
        with np.errstate(invalid="ignore"):
            rates = (shares / shares[0])[::-1]
        return {
            "threshold": thresholds[::-1],
            "true_positive_rate": rates[:, 0],
            "false_positive_rate": rates[:, 1],
        }

    return scoring.table([(place, columns(place)) for place in scoring.places()])


def net_benefit(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    thresholds: Any = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """True positives less false ones times the threshold's odds, per person, beside ``treat_all``.

    ``thresholds`` are by default 0.01, 0.02, ..., 0.99. Treating nobody has a net benefit of 0.
    """
    scoring = _without_limits(y, risk, times, cause, options)
    wanted = np.arange(1, 100) / 100 if thresholds is None else np.ravel(thresholds)
    cuts = np.array([check_number("Each threshold", cut, 0, 1, ends=False) for cut in wanted])

    def columns(place: tuple[Hashable, int]) -> Columns:
        risks, shares = _shares(scoring, place, COMPETING | FREE)
        positive = shares[np.searchsorted(risks, scoring.as_stored(place[0], cuts))]
        odds = cuts / (1 - cuts)
        return {
            "threshold": cuts,
            "estimate": positive[:, 0] - odds * positive[:, 1],
            "treat_all": shares[0, 0] - odds * shares[0, 1],
        }

    return scoring.table([(place, columns(place)) for place in scoring.places()])


def plot_roc(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw a table from :func:`roc_curve`; returns the axes."""
    return figures.roc(ax, figures.require(table, "roc_curve", "true_positive_rate"))


def plot_net_benefit(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw the decision curve in a table from :func:`net_benefit`; returns the axes."""
    return figures.decision_curve(ax, figures.require(table, "net_benefit", "treat_all"))


def plot_over_time(table: pd.DataFrame, *, label: str = "Estimate", ax: Any = None) -> Any:
    """Draw a table from :func:`auc`, :func:`brier_score` or :func:`ipa` against time; returns the axes."""
    return figures.over_time(
        ax, figures.require(table, "auc, brier_score or ipa", "conf_low"), label
    )
