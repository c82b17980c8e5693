"""The ``plot`` method of models that are fitted by maximum partial likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from cuminc._display import masking
from cuminc._errors import InputError
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.forest import Contents, ratio_forest
from cuminc._hazards.lines import Listing
from cuminc._hazards.tabulation import model_names
from cuminc._methods.ratio_table import with_intervals
from cuminc._methods.regression import RegressionModel
from cuminc._naming import Names
from cuminc._numbers import Numbers, Style
from cuminc._options import check_flag
from cuminc._plots.forest import draw_forest
from cuminc._plots.look import Colours, Look
from cuminc._types import Axes, ByLabel, LabelOrList, NumberOrList


def plot(
    self: RegressionModel,
    *others: RegressionModel,
    cause: LabelOrList = None,
    terms: LabelOrList = None,
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    style: Style = "default",
    title: str | None = None,
    xlabel: str | None = None,
    width: float | None = None,
    per: Mapping[str, float] | None = None,
    at: Mapping[str, NumberOrList] | None = None,
    names: Sequence[str] | None = None,
    counts: bool = False,
    p_values: bool = False,
    mask_below: int | None = None,
) -> Axes:
    """Draw a forest plot of the hazard ratios: each variable with its levels and its reference.

    Parameters
    ----------
    *others : FineGray or CauseSpecificCox
        Fitted models. ``cox.plot(fine_gray, cause=...)`` sets the csHR and the SHR of each term
        side by side.
    cause : label or list of labels, optional
        The causes to draw, each under its own heading; by default all.
    terms : str or list of str, optional
        The variables or terms to draw, in this order; by default all. A name in ``terms_`` stands
        for that level alone, beside its reference.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    per : dict, optional
        For a numeric term, the step that its ratio is for, as in ``{"age": 10}``.
    at : dict, optional
        For a numeric variable, such as one with a spline: a reference value and then others to set
        against it, as in ``{"age": [60, 50, 70, 80]}``. Without it, a spline has only its joint test.
    names : list of str, optional
        A name for each model in the legend, such as ``["Crude", "Adjusted"]``.
    counts, p_values : bool, default False
        Whether to add a column of events/N, which needs models that hold their rows, and one of
        Wald tests.
    mask_below : int, optional
        For disclosure rules: withhold counts under this, and any from which one would follow.
    labels : dict, optional
        Your own words for variables, levels and causes, as in
        ``{"age": "Age, years", ("sex", 1): "Male", ("cause", 2): "Death"}``.
    colors : list or dict, optional
        A colour for each model, in order or by its entry in the legend.
    style : {"default", "jama", "lancet", "nejm"} or NumberFormat, default "default"
        How numbers are written.
    title, xlabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib.axes.Axes
    """
    look = Look(
        ax=ax,
        width=width,
        title=title,
        xlabel=xlabel,
        colors=colors,
        names=Names.of(labels),
        numbers=Numbers.of(style),
    )
    if mask_below is not None and not counts:
        raise InputError("mask_below applies to the column of events/N. Pass counts=True too.")
    contents = Contents(
        terms=terms,
        cause=cause,
        counts=check_flag("counts", counts),
        p_values=check_flag("p_values", p_values),
        threshold=masking.read_threshold(mask_below),
    )
    models = [with_intervals(own) for own in (self, *others)]
    return plot_ratios(models, look, contents, per=per, at=at, names=names)


def plot_ratios(
    models: Sequence[Fitted],
    look: Look,
    contents: Contents,
    *,
    per: object = None,
    at: object = None,
    names: object = None,
) -> Axes:
    """The forest plot of any results with covariances. It checks the last three, which are the user's."""
    for model in models:
        model.warn_unless_converged()
    listing = Listing.of(models, look.names, look.numbers, per=per, at=at)
    return draw_forest(ratio_forest(models, model_names(models, names), listing, contents), look)
