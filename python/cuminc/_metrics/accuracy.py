"""Discrimination and overall accuracy."""

from collections.abc import Hashable, Iterator
from typing import Any, Literal, Unpack, get_args

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE, Term
from cuminc._data.labels import find, label_column
from cuminc._errors import InputError, listing
from cuminc._metrics.scoring import Estimates, Options, Scoring
from cuminc._options import check_choice, check_flag

MAX_CONCORDANCE_GROUPS = 10_000

Controls = Literal["non-cases", "event-free"]
_Compared = Literal["auc", "brier_score", "ipa"]


def control_states(controls: Controls) -> int:
    return FREE | COMPETING * (
        check_choice("controls", controls, get_args(Controls)) == "non-cases"
    )


def _measure(
    scoring: Scoring, metric: _Compared, states: int, places: list[tuple[list[Hashable], int]]
) -> Iterator[Estimates]:
    """The metric of several models jointly, for each list of them and time."""
    kind = "auc" if metric == "auc" else "brier"
    sets: list[list[Term]] = [
        [scoring.term(kind, model, time, states=states) for model in models]
        for models, time in places
    ]
    if metric != "ipa":
        return scoring.each(sets)
    # The model without covariates gives everyone the observed risk F, and has the score F (1 - F).
    sets = [
        [*own, scoring.term("observed", models[0], time)]
        for own, (models, time) in zip(sets, places, strict=True)
    ]
    return (own.derived(lambda v: 1 - v[:-1] / (v[-1] * (1 - v[-1]))) for own in scoring.each(sets))


def _table(scoring: Scoring, metric: _Compared, states: int = 0) -> pd.DataFrame:
    places = scoring.places()
    found = _measure(scoring, metric, states, [([model], time) for model, time in places])
    limits = (scoring.limits(own, "plain" if metric == "ipa" else "logit") for own in found)
    return scoring.table(list(zip(places, limits, strict=True)))


def auc(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    controls: Controls = "non-cases",
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The chance that someone with the event by each time has a higher risk than a control.

    ``controls`` are all "non-cases", those with a competing event included, or only the "event-free".
    """
    return _table(Scoring.of(y, risk, times, cause, options), "auc", control_states(controls))


def brier_score(
    y: Any, risk: Any, times: Any, *, cause: Any = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """The mean squared difference between the risk and whether the event occurred by each time."""
    return _table(Scoring.of(y, risk, times, cause, options), "brier_score")


def ipa(
    y: Any, risk: Any, times: Any, *, cause: Any = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """The index of prediction accuracy: the share of the null model's Brier score that is removed."""
    return _table(Scoring.of(y, risk, times, cause, options), "ipa")


def integrated_brier_score(
    y: Any, risk: Any, times: Any, *, cause: Any = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """The mean Brier score from the first of ``times`` to the last, by the trapezoidal rule."""
    scoring = Scoring.of(y, risk, times, cause, options)
    widths = np.diff(scoring.times)
    if len(widths) == 0 or (widths <= 0).any():
        raise InputError(f"times must be two or more that rise, not {listing(scoring.times)}.")
    shares = (np.r_[widths, 0] + np.r_[0, widths]) / (2 * widths.sum())

    def mean(model: Hashable) -> Estimates:
        return scoring.joint(
            [scoring.term("brier", model, at, scale=share) for at, share in enumerate(shares)]
        )

    return scoring.table(
        [((model, len(widths)), scoring.limits(mean(model), "logit")) for model in scoring.risks]
    )


def compare(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    metric: _Compared = "auc",
    reference: Hashable = None,
    controls: Controls = "non-cases",
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Each model's ``metric`` less that of ``reference``, by default the first, on the same rows."""
    scoring = Scoring.of(y, risk, times, cause, options)
    states = control_states(controls)
    if check_choice("metric", metric, get_args(_Compared)) != "auc" and controls != "non-cases":
        raise InputError(f"controls has no effect with metric={metric!r}. Leave it out.")
    if len(models := list(scoring.risks)) < 2:
        raise InputError(
            'risk must be a dict of two or more models, such as {"old": ..., "new": ...}.'
        )
    base = models[0 if reference is None else find("reference", reference, models)]
    places = [place for place in scoring.places() if place[0] != base]
    parts = []
    for place, pair in zip(
        places, _measure(scoring, metric, states, [([m, base], t) for m, t in places]), strict=True
    ):
        difference = pair.derived(lambda values: values[0] - values[1])
        columns = scoring.limits(difference) | scoring.intervals.test(
            difference.value, difference.std_error
        )
        parts.append((place, {"reference": label_column([base], [0])} | columns))
    return scoring.table(parts)


def concordance(
    y: Any,
    risk: Any,
    times: Any,
    *,
    cause: Any = None,
    weighted: bool = True,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """The share of pairs in which the one who has the event first, by each time, has the higher risk.

    The other may be event-free then, or have had a competing event. ``weighted`` corrects for the
    pairs that censoring hides; without it, the value depends on the censoring. It has no standard
    error, and takes ``sample_weight``, ``censoring_group`` and ``n_jobs`` only.
    """
    idle = ["cluster", "censoring_covariates", "small_sample", "conf_level"] + [
        "censoring_group"
    ] * (not check_flag("weighted", weighted))
    if given := [name for name in idle if options.get(name) is not None]:
        raise InputError(
            f"{given[0]} is not supported by this concordance. Leave it out, or use auc."
        )
    scoring = Scoring.of(y, risk, times, cause, options, censoring=weighted, with_limits=False)
    if len(scoring.cohort.strata) > MAX_CONCORDANCE_GROUPS:
        raise InputError(
            f"censoring_group has {len(scoring.cohort.strata):,} labels, and concordance supports at most "
            f"{MAX_CONCORDANCE_GROUPS:,}, as each costs a pass over the rows. Is it an id column?"
        )
    terms = [scoring.term("auc", *place, states=COMPETING | FREE) for place in scoring.places()]
    values = scoring.runtime.call(_core.concordance, scoring, terms)
    return scoring.table(
        [
            (place, {"estimate": np.array([v])})
            for place, v in zip(scoring.places(), values, strict=True)
        ]
    )
