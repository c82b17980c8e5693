"""The ``table`` method of every estimator of incidence by group."""

from __future__ import annotations

from collections.abc import Sequence
from typing import get_args

from cuminc._data.labels import find, select
from cuminc._display import masking
from cuminc._display.table import Table
from cuminc._errors import InputError
from cuminc._incidence.contrasts import Contrast
from cuminc._incidence.tabulation import Request, incidence_table
from cuminc._methods.incidence import IncidenceEstimator
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import check_flag
from cuminc._types import ByLabel, Label, LabelOrList, Times

_MOST_TIMES = 30


def table(
    self: IncidenceEstimator,
    times: Times,
    *,
    cause: LabelOrList = None,
    group: LabelOrList = None,
    contrast: Contrast | Sequence[Contrast] | None = None,
    reference: Label = None,
    harmful: bool = True,
    gray: bool | None = None,
    time_unit: str | None = None,
    labels: ByLabel[str] | None = None,
    style: Style = "default",
    mask_below: int | None = None,
) -> Table:
    """The cumulative incidence as a paper's table: by cause and group, with N, events and intervals.

    Parameters
    ----------
    times : float or array-like of shape (times,)
        A column for each, in the unit of the outcome.
    cause, group : label or list of labels, optional
        The rows to list; by default all.
    contrast : {"difference", "ratio", "nnt"} or a list of them, optional
        Add rows that set each group against the reference, as :meth:`compare` does.
    reference : label, optional
        That group; by default the first that is listed.
    harmful : bool, default True
        Whether the event is a harm, which decides the wording of a number needed.
    gray : bool, optional
        Whether to give the p-value of Gray's test among the listed groups. By default the crude curves
        of :class:`AalenJohansen` have it, unless it needs rows that they do not hold.
    time_unit : str, optional
        Such as "years", for the columns' titles. An outcome made from dates knows its own.
    labels : dict, optional
        Your own words for the groups' variable, its levels and the causes, as in
        ``{"sex": "Sex", ("sex", 1): "Male", ("cause", 2): "Death"}``. A variable without a name is
        "group". A level or cause that is text can also be a key by itself.
    style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
        How numbers are written.
    mask_below : int, optional
        For disclosure rules: withhold counts as :meth:`risk_table` does, and the risks that would
        give them away.

    Returns
    -------
    Table

    Examples
    --------
    >>> from cuminc import AalenJohansen, Outcome
    >>> y = Outcome([1, 1, 2, 3, 1, 2, 3, 3] * 25, [1, 1, 2, 0, 1, 2, 0, 0] * 25)
    >>> curves = AalenJohansen().fit(y, group=(["control"] * 4 + ["treated"] * 4) * 25)
    >>> curves.table(2, cause=1, contrast="ratio", gray=False).to_frame().iloc[-1, [1, 4]].tolist()
    ['Ratio, treated vs control', '0.50 (0.34 to 0.74)']
    """
    fit = self._model
    runtime = self._runtime()
    horizons = fit.read_times(times)
    if not 0 < len(horizons) <= _MOST_TIMES:
        raise InputError(
            f"A table takes from 1 to {_MOST_TIMES} times, not {len(horizons):,}. For more, use summary."
        )
    groups = fit.chosen_groups(group)
    known = get_args(Contrast)
    contrasts = (
        [] if contrast is None else [known[at] for at in select("contrast", contrast, known)]
    )
    base = groups[0] if reference is None else find("reference", reference, fit.groups)
    if contrasts and set(groups) == {base}:
        raise InputError("contrast needs two or more groups. Fit with group=, and list them.")
    if not contrasts and reference is not None:
        raise InputError("reference applies to a contrast. Pass contrast='difference' too.")
    request = Request(
        times=horizons,
        causes=fit.chosen_causes(cause),
        groups=groups,
        contrasts=contrasts,
        reference=base,
        harmful=check_flag("harmful", harmful),
        time_unit=fit.steps.cohort.clock.named_unit(time_unit),
        names=Names.of(labels),
        numbers=Numbers.of(style),
        threshold=masking.read_threshold(mask_below),
    )
    wanted = None if gray is None else check_flag("gray", gray)
    tests = None if wanted is False else self._group_tests(groups, required=bool(wanted))
    result = incidence_table(runtime, fit, request, self.summary, tests)
    request.names.warn_of_unused()
    return result


def no_group_tests(self: IncidenceEstimator, groups: list[int], *, required: bool) -> None:
    if required:
        raise InputError(
            f"Gray's test compares the crude curves of one data set, which {type(self).__name__} "
            "does not give. Pass contrast= instead of gray=True."
        )
