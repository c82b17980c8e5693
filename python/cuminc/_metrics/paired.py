"""The AUC, the concordance, the Brier score and the IPA, of one model or of several on the same rows."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd

from cuminc._censoring.measures import COMPETING, FREE
from cuminc._data.labels import label_column
from cuminc._intervals import ConfType
from cuminc._metrics.scoring import Estimates, Place, Scoring
from cuminc._options import check_choice

Controls = Literal["non-cases", "event-free"]
ComparedMetric = Literal["auc", "brier_score", "ipa", "concordance"]


def control_states(controls: Controls) -> int:
    """The states at the horizon that make a row a control."""
    check_choice("controls", controls, get_args(Controls))
    return FREE | COMPETING if controls == "non-cases" else FREE


def measure_jointly(
    scoring: Scoring, metric: ComparedMetric, sets: Sequence[Sequence[Place]], *, states: int
) -> Iterator[Estimates]:
    """For each set of models, all at one time: their metrics, with the covariance."""
    kind = metric if metric in ("auc", "concordance") else "brier"
    terms = [[scoring.term(kind, place, states=states) for place in places] for places in sets]
    if metric != "ipa":
        return scoring.each(terms)
    for own, places in zip(terms, sets, strict=True):
        own.append(scoring.term("observed", places[0]))
    return (own.derived(_ipa) for own in scoring.each(terms))


def _ipa(values: np.ndarray) -> np.ndarray:
    """The model without covariates gives everyone the observed risk F, and has the score F (1 - F)."""
    brier_scores = values[:-1]
    observed = values[-1]
    return 1 - brier_scores / (observed * (1 - observed))


def metric_table(scoring: Scoring, metric: ComparedMetric, states: int = 0) -> pd.DataFrame:
    """The metric of each model at each time."""
    places = scoring.places()
    found = measure_jointly(scoring, metric, [[place] for place in places], states=states)
    scale: ConfType = "plain" if metric == "ipa" else "logit"
    columns = [scoring.limits(own, scale) for own in found]
    return scoring.table(dict(zip(places, columns, strict=True)))


def difference_table(
    scoring: Scoring, metric: ComparedMetric, *, reference: Hashable, states: int
) -> pd.DataFrame:
    """The metric of each other model less that of ``reference``, at each time."""
    places = [place for place in scoring.places() if place.model != reference]
    pairs = [[place, Place(reference, place.at)] for place in places]
    found = measure_jointly(scoring, metric, pairs, states=states)
    labels = {"reference": label_column([reference], [0])}
    parts = {}
    for place, pair in zip(places, found, strict=True):
        difference = pair.derived(lambda values: values[0] - values[1])
        test = scoring.intervals.test(difference.value, difference.std_error)
        parts[place] = labels | scoring.limits(difference) | test
    return scoring.table(parts)
