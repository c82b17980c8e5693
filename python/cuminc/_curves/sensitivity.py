"""What the incidence would be if those who were lost to follow-up differed from the rest."""

from __future__ import annotations

import itertools
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.closing import for_each_row, with_closing
from cuminc._data.labels import find, label_column
from cuminc._data.outcome import OutcomeLike, as_outcome
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._data.units import Units
from cuminc._errors import InputError, listing, show
from cuminc._incidence.contrasts import Pair, difference_columns
from cuminc._incidence.measures import Joint
from cuminc._incidence.steps import Steps, Target
from cuminc._intervals import Columns, Intervals
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import Missing, WeightType
from cuminc._plots import sensitivity as figures
from cuminc._plots.look import Colours, Look
from cuminc._plots.metrics import require
from cuminc._progress import watched
from cuminc._runtime import Runtime
from cuminc._tables import stack
from cuminc._types import (
    Axes,
    ByLabel,
    ColumnLike,
    Grouping,
    Label,
    NumberOrList,
    Time,
    Times,
)

MAX_GROUPS = 20
MAX_FACTORS = 30


@watched
def censoring_sensitivity(
    y: OutcomeLike,
    times: Times,
    *,
    cause: Label = None,
    group: Grouping | None = None,
    factors: NumberOrList = (0, 0.5, 1, 2, np.inf),
    reference: Label = None,
    closing_time: ColumnLike | Time | None = None,
    sample_weight: ColumnLike | None = None,
    cluster: Grouping | None = None,
    small_sample: bool = False,
    weight_type: WeightType = "sampling",
    start_time: Time | None = None,
    missing: Missing = "raise",
    conf_level: float = 0.95,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The incidence, and differences between groups, if those lost had a multiple of the others'
    hazard of the cause.

    Their hazard of competing events stays that of the others.

    Parameters
    ----------
    y : Outcome
        Each row's follow-up and how it ended.
    times : float or array-like
        The horizons. Someone who is censored at a horizon is known until then.
    cause : label
        May be left out if the outcome has only one.
    group : array-like of shape (rows,), optional
        One column, or several for each combination.
    factors : sequence of float
        The multiples. 1 gives Aalen-Johansen's estimate. With 0 nobody lost ever has the cause, and
        with infinity they all have it at once: these are the bounds that need no assumption.
    reference : label, optional
        The group that the others are set against; by default the first.
    closing_time : float or array-like of shape (rows,), optional
        When each row's follow-up would have ended anyway. Only those censored before then count as
        lost. Without it, everyone censored does.
    sample_weight, cluster : array-like of shape (rows,), optional
        As in :meth:`AalenJohansen.fit`.
    small_sample, weight_type, start_time, missing, conf_level, n_jobs
        As in :class:`AalenJohansen`.

    Returns
    -------
    DataFrame
        Rows whose ``contrast`` is "risk", by ``group``, ``time`` and ``factor``. Then rows whose
        ``contrast`` is "difference", for each ``factor`` in a group and each ``reference_factor``
        in the ``reference``, with a ``p_value``. Standard errors are robust.

    Examples
    --------
    >>> from cuminc import Outcome, censoring_sensitivity
    >>> y = Outcome([1, 2, 3, 4, 5], [1, 0, 1, 2, 0])
    >>> censoring_sensitivity(y, 5, cause=1).estimate.round(2).tolist()
    [0.4, 0.44, 0.47, 0.51, 0.6]
    """
    runtime = Runtime.of(n_jobs)
    intervals = Intervals.of(conf_level, "log-log")
    multiples = _read_factors(factors)
    outcome = as_outcome(y, missing)
    arguments = {
        "group": group,
        "closing_time": for_each_row(closing_time, len(outcome)),
        "sample_weight": sample_weight,
        "cluster": cluster,
    }
    options = RowOptions(weight_type=weight_type, start_time=start_time, missing=missing)
    sample = Sample.read(runtime, outcome, arguments, options)
    cohort = with_closing(runtime, sample.by("group"), sample.columns["closing_time"])
    labels = cohort.strata
    if len(labels) > MAX_GROUPS:
        raise InputError(
            f"group has {len(labels):,} labels ({listing(labels, 3)}), and at most {MAX_GROUPS} are "
            "supported here. Analyse some at a time."
        )
    if reference is not None and len(labels) < 2:
        raise InputError("reference needs two or more groups. Pass group=, or leave it out.")
    base = 0 if reference is None else find("reference", reference, labels)
    status = find("cause", cause, cohort.causes) + 1
    times = cohort.clock.read("times", times)
    units, cohort = Units.judge(cohort, small_sample=small_sample)
    Beginnings.of(runtime, cohort, cohort.stratum).warn()
    warn_of_split_rows(cohort, "The sensitivity analysis", "pass subject= to Outcome")

    steps = Steps.fit(runtime, cohort, "delta", [Target("any")])
    places = steps.places([*range(len(labels))], times)
    curve = steps.curves[0]
    steps.warn_of_unknown(places, curve)
    steps.warn_of_thin_tails(runtime, places, curve)
    results = runtime.call(
        _core.loss_sensitivity, cohort, status, cohort.keys(times).tolist(), multiples
    )

    def by_column(values: np.ndarray) -> np.ndarray:
        """From by group and then time, to by time, group and factor."""
        return np.repeat(values.reshape(len(labels), -1).T, len(multiples), axis=1)

    estimate = np.clip([result["estimate"] for result in results], 0, 1)
    joint = Joint(
        np.where(by_column(places.known(curve)), estimate, np.nan),
        np.array([result["covariance"] for result in results]),
    )
    std_error = joint.std_error
    sizes = by_column(steps.sizes(places, curve, units))

    def keys(own: int, factor: int, against: int | None = None) -> Columns:
        size = len(times)
        return {
            "contrast": np.full(size, "risk" if against is None else "difference", dtype=object),
            "group": label_column(labels, np.full(size, own)),
            "reference": label_column(
                [None, labels[base]], np.full(size, int(against is not None))
            ),
            "cause": label_column(cohort.causes, np.full(size, status - 1)),
            "time": times,
            "factor": np.full(size, multiples[factor]),
            "reference_factor": np.full(size, np.nan if against is None else multiples[against]),
        }

    parts = []
    each_factor = range(len(multiples))
    for own, factor in itertools.product(range(len(labels)), each_factor):
        at = own * len(multiples) + factor
        limits = intervals.with_df(units.df[own]).probability(
            joint.estimate[:, at], std_error[:, at], sizes[:, at]
        )
        parts.append(keys(own, factor) | limits | {"p_value": np.full(len(times), np.nan)})
    others = [own for own in range(len(labels)) if own != base]
    for own, factor, against in itertools.product(others, each_factor, each_factor):
        both = [own * len(multiples) + factor, base * len(multiples) + against]
        pair = Pair(
            joint.estimate[:, both],
            std_error[:, both],
            sizes[:, both],
            joint.covariance[:, both[0], both[1]],
        )
        df = units.difference_df(pair.std_error**2, [own, base])
        parts.append(keys(own, factor, against) | difference_columns(pair, intervals.with_df(df)))
    table = stack(parts)
    return table if others else table.drop(columns=["reference", "reference_factor", "p_value"])


def _read_factors(factors: Any) -> list[float]:
    values = np.ravel(np.asarray(factors, dtype=object)).tolist()
    valid = all(
        isinstance(own, Real) and not isinstance(own, bool) and float(own) >= 0 for own in values
    )
    if not valid or not 0 < len(set(values)) == len(values) <= MAX_FACTORS:
        raise InputError(
            f"factors must be from 1 to {MAX_FACTORS} different numbers from 0 to infinity, "
            f"not {show(factors)}."
        )
    return [float(own) for own in values]


@watched
def plot_censoring_sensitivity(
    table: pd.DataFrame,
    *,
    contrast: Literal["risk", "difference"] | None = None,
    ax: Axes | None = None,
    percent: bool = False,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    style: Style = "default",
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw one horizon of a table from :func:`censoring_sensitivity`.

    Parameters
    ----------
    table : DataFrame
        Its rows for one ``time``.
    contrast : {"risk", "difference"}, optional
        Each group's risk against the factor; or the difference from the reference, with a line for
        each factor there. By default the difference if there are two groups, and else the risks.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    percent : bool, default False
        Whether probabilities are written in per cent. Limits such as ``set_ylim`` stay from 0 to 1.
    labels : dict, optional
        Your own words for the groups and the cause, as in ``{("group", 1): "Treated"}``.
    colors : list or dict, optional
        A colour for each line, in order or by its group or factor.
    style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
        How numbers are written.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from cuminc import censoring_sensitivity, plot_censoring_sensitivity, simulate
    >>> table = censoring_sensitivity(simulate.cause_specific(500).y, 5, cause=1)
    >>> ax = plot_censoring_sensitivity(table)
    """
    look = Look(
        ax=ax,
        width=width,
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        colors=colors,
        percent=percent,
        names=Names.of(labels),
        numbers=Numbers.of(style),
    )
    return figures.against_factors(
        look, require(table, "censoring_sensitivity", "factor"), contrast
    )
