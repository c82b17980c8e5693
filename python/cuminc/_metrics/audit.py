"""The error rates of a risk score in each group, and the gaps between groups."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc._censoring.measures import CASE, COMPETING, FREE, Term
from cuminc._data.labels import label_column
from cuminc._errors import listing, show, warn
from cuminc._information import FEW_UNITS, VARIABLE_WEIGHTS, effective_people
from cuminc._intervals import Columns, Intervals
from cuminc._metrics.scoring import Place, Scoring, without_certainty
from cuminc._tables import stack

METRICS = ("observed", "predicted", "tpr", "fpr", "ppv", "npv", "auc")
_TPR = METRICS.index("tpr")
#: The true and the false positive rate.
_RATES = slice(_TPR, _TPR + 2)
_NON_CASE = COMPETING | FREE


@dataclass(frozen=True)
class GroupRates:
    """The ``METRICS`` of one group."""

    #: By time and metric.
    estimate: np.ndarray
    std_error: np.ndarray
    #: By time.
    n_cases: np.ndarray

    @classmethod
    def of(cls, scoring: Scoring, threshold: float, label: Hashable) -> "GroupRates":
        """``scoring`` has one model, and the rows of the group that is called ``label``."""
        (model,) = scoring.risks
        threshold = scoring.as_stored(model, threshold)
        sets = [_terms(scoring, place, threshold) for place in scoring.places()]
        found = [own.derived(_metrics) for own in scoring.each(sets)]
        known = scoring.known[:, None]
        estimate = np.where(known, [own.value for own in found], np.nan)
        std_error = np.where(known, [own.std_error for own in found], np.nan)
        std_error = without_certainty(estimate, std_error)
        if (blank := np.isnan(std_error[scoring.known]).any(axis=0)).any():
            warn(
                f"In group {show(label)}, there are no limits for "
                f"{listing(np.array(METRICS)[blank])}: each is 0 or 1 in these rows, which is no "
                "certainty, or is NaN because nobody is in its denominator. Choose another threshold, "
                "or merge groups."
            )
        cohort = scoring.cohort
        exits = np.sort(cohort.exit[cohort.status == scoring.status])
        return cls(estimate, std_error, np.searchsorted(exits, cohort.count_until(scoring.times)))


def _terms(scoring: Scoring, place: Place, threshold: float) -> list[Term]:
    """What :func:`_metrics` takes."""
    positive = (threshold, np.inf)
    negative = (0.0, threshold)
    return [
        scoring.term("observed", place, states=CASE, span=positive),
        scoring.term("observed", place, states=CASE, span=negative),
        scoring.term("observed", place, states=_NON_CASE, span=positive),
        scoring.term("observed", place, states=_NON_CASE, span=negative),
        scoring.term("predicted", place),
        scoring.term("auc", place, states=_NON_CASE),
    ]


def _metrics(values: np.ndarray) -> np.ndarray:
    true_positive, false_negative, false_positive, true_negative, predicted, auc = values
    observed = true_positive + false_negative
    tpr = true_positive / observed
    fpr = false_positive / (false_positive + true_negative)
    ppv = true_positive / (true_positive + false_positive)
    npv = true_negative / (true_negative + false_negative)
    return np.array([observed, predicted, tpr, fpr, ppv, npv, auc])


@dataclass(frozen=True, kw_only=True)
class Audit:
    """The ``METRICS`` of all groups."""

    labels: list[Hashable]
    cause: Hashable
    times: np.ndarray
    #: By group, time and metric.
    estimate: np.ndarray
    std_error: np.ndarray
    #: By group and time.
    n_cases: np.ndarray
    min_events: int
    conf_level: float

    @property
    def few(self) -> np.ndarray:
        """By group and time: whether there are too few cases."""
        return self.n_cases < self.min_events

    def warn_of_few_cases(self) -> None:
        worth = effective_people(self.estimate[..., _TPR], self.std_error[..., _TPR])
        uneven = (worth < FEW_UNITS) & (VARIABLE_WEIGHTS * worth < self.n_cases) & ~self.few
        if uneven.any():
            warn(
                f"The cases in {self._named(uneven)} have such unequal "
                f"weights that they are worth only about {worth[uneven].min():.0f}. The limits of rates and "
                "gaps are then too narrow. If censoring is heavy, choose an earlier time."
            )
        if self.few.any():
            warn(
                f"Group {self._named(self.few)} has fewer than {self.min_events} cases, so its "
                "rates and gaps are unreliable."
            )

    def _named(self, flags: np.ndarray) -> str:
        """The groups that are flagged at some time."""
        return listing(self.labels[group] for group in np.flatnonzero(flags.any(axis=1)))

    def table(self, intervals: Intervals, reference: int) -> pd.DataFrame:
        parts = []
        for at in range(len(self.times)):
            for group in range(len(self.labels)):
                parts.append(self._own_rows(intervals, group, at))
                if group != reference:
                    parts.append(self._gap_rows(intervals, group, at, reference=reference))
            parts.append(self._largest_gap_row(at))
        return stack(parts)

    def _own_rows(self, intervals: Intervals, group: int, at: int) -> Columns:
        on_logit = intervals.on("logit")
        columns = on_logit.probability(self.estimate[group, at], self.std_error[group, at])
        return self._labelled(METRICS, columns, group=group, at=at, few=self.few[group, at])

    def _gap_rows(self, intervals: Intervals, group: int, at: int, *, reference: int) -> Columns:
        rates = self.estimate[:, at, _RATES]
        errors = self.std_error[:, at, _RATES]
        gaps = rates[group] - rates[reference]
        columns = intervals.columns(gaps, np.hypot(errors[group], errors[reference]))
        few = self.few[[group, reference], at].any()
        return self._labelled(("tpr_gap", "fpr_gap"), columns, group=group, at=at, few=few)

    def _largest_gap_row(self, at: int) -> Columns:
        """Its confidence interval holds for all differences at once, by Bonferroni's rule."""
        rates = self.estimate[:, at, _RATES]
        errors = self.std_error[:, at, _RATES]
        left, right = np.triu_indices(len(rates), 1)
        gaps = np.abs(rates[left] - rates[right])
        critical = Intervals.of(1 - (1 - self.conf_level) / gaps.size).critical
        margin = critical * np.hypot(errors[left], errors[right])
        columns = {
            "estimate": np.array([gaps.max()]),
            "std_error": np.array([np.nan]),
            "conf_low": np.array([np.maximum((gaps - margin).max(), 0)]),
            "conf_high": np.array([np.minimum((gaps + margin).max(), 1)]),
        }
        few = self.few[:, at].any()
        return self._labelled(("equalized_odds_gap",), columns, group=None, at=at, few=few)

    def _labelled(
        self,
        metrics: tuple[str, ...],
        columns: Columns,
        *,
        group: int | None,
        at: int,
        few: bool | np.bool_,
    ) -> Columns:
        """A row for each of ``metrics``. Without a ``group``, they are about all groups."""
        size = len(metrics)
        n_cases = self.n_cases[:, at].sum() if group is None else self.n_cases[group, at]
        positions = np.full(size, -1 if group is None else group)
        return {
            "group": label_column([*self.labels, None], positions),
            "cause": label_column([self.cause], np.zeros(size, int)),
            "time": np.full(size, self.times[at]),
            "metric": np.array(metrics, dtype=object),
            **columns,
            "n_events": np.full(size, n_cases),
            "few_events": np.full(size, few),
        }
