"""The figures of :class:`BoostedHazards`."""

from __future__ import annotations

import numpy as np

from cuminc._boosting.explaining import LogHazard, mean_sizes
from cuminc._boosting.features import Variable
from cuminc._boosting.result import Boosted
from cuminc._data.labels import find, select
from cuminc._errors import InputError, plural
from cuminc._estimator import Estimator
from cuminc._hazards.subsample import rows_up_to
from cuminc._naming import Names
from cuminc._options import check_count
from cuminc._plots.contributions import dependence_plot, explanation_plot, importance_plot
from cuminc._plots.look import Colours, Look
from cuminc._types import Axes, ByLabel, FrameLike, Label, LabelOrList, Time

_MOST_BARS = 100
_MOST_POINTS = 5000


def plot_importance(
    self: Estimator[Boosted],
    X: FrameLike | None = None,
    *,
    cause: LabelOrList = None,
    top: int = 15,
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw :meth:`importance` as bars, one for each cause.

    Parameters
    ----------
    X, cause : optional
        As in :meth:`importance`.
    top : int, default 15
        The most covariates to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    labels : dict, optional
        Your own words for variables, levels and causes, as in :func:`cohort_table`.
    colors : list or dict, optional
        One for each cause.
    title, xlabel, ylabel : str, optional
        The titles of the figure and its axes; "" leaves one out.
    width : float, optional
        That of a new figure in inches, such as 3.5 for one column. Its height suits its contents.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = self._model
    names = Names.of(labels)
    look = Look(
        ax=ax, width=width, title=title, xlabel=xlabel, ylabel=ylabel, colors=colors, names=names
    )
    count = check_count("top", top, 1, _MOST_BARS)
    chosen = select("cause", cause, model.fitted.causes)
    values = None if X is None else model.read(X)[1]
    sizes = mean_sizes(self._runtime(), model, values)[chosen, :, 0]
    order = np.argsort(-sizes.max(axis=0), kind="stable")[:count]
    variables = [names.variable(model.features.names[at]) for at in order]
    causes = [model.fitted.causes[at] for at in chosen]
    return importance_plot(look, variables, causes, sizes[:, order])


def plot_explanation(
    self: Estimator[Boosted],
    X: FrameLike,
    *,
    cause: Label = None,
    time: Time | None = None,
    top: int = 10,
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw :meth:`explain` for one person: a bar for each covariate, with its value.

    Parameters
    ----------
    X : data frame or array with one row
        That person.
    cause, time : optional
        As in :meth:`explain`.
    top : int, default 10
        The most covariates to show. The rest share one more bar.
    colors : list or dict, optional
        The colours of "raises" and "lowers".
    ax, labels, title, xlabel, ylabel, width : optional
        As in :meth:`plot_importance`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = self._model
    names = Names.of(labels)
    look = Look(
        ax=ax, width=width, title=title, xlabel=xlabel, ylabel=ylabel, colors=colors, names=names
    )
    count = check_count("top", top, 1, _MOST_BARS)
    hazard = LogHazard.of(model, cause, time)
    _, values = model.read(X)
    if len(values) != 1:
        raise InputError(
            f"X must be one person, such as X.iloc[[0]], but has {len(values):,} rows. For many, use "
            "plot_importance or plot_dependence."
        )
    (parts,) = hazard.contributions(self._runtime(), values)
    order = np.argsort(-np.abs(parts), kind="stable")
    variables = model.features.variables
    texts = [
        f"{names.variable(variables[at].name)}: {_value(names, variables[at], values[0, at])}"
        for at in order[:count]
    ]
    bars = parts[order[:count]]
    if len(rest := order[count:]):
        texts.append(plural(len(rest), "other covariate"))
        bars = np.append(bars, parts[rest].sum())
    heading = f"{_subject(names, hazard, time)}: {np.exp(parts.sum()):.2f} times the typical hazard"
    return explanation_plot(look, texts, bars, heading)


def plot_dependence(
    self: Estimator[Boosted],
    X: FrameLike,
    variable: str,
    *,
    cause: Label = None,
    time: Time | None = None,
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw one covariate's column of :meth:`explain` against its values.

    The points show the shape of its effect. Their spread at one value shows interactions.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The rows to draw. Of more than 5,000, so many are drawn, spread evenly.
    variable : str
        The name of the covariate. Those of an array are "x0", "x1" and so on.
    cause, time : optional
        As in :meth:`explain`.
    colors : str, optional
        The colour of the points.
    ax, labels, title, xlabel, ylabel, width : optional
        As in :meth:`plot_importance`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    model = self._model
    names = Names.of(labels)
    look = Look(
        ax=ax, width=width, title=title, xlabel=xlabel, ylabel=ylabel, colors=colors, names=names
    )
    at = find("variable", variable, model.features.names)
    own = model.features.variables[at]
    if own.n_codes > _MOST_BARS:
        raise InputError(
            f"{own.name!r} has {own.n_codes} levels, and a figure takes at most {_MOST_BARS}. Summarise "
            "its column of explain instead."
        )
    hazard = LogHazard.of(model, cause, time)
    _, values = model.read(X)
    values = values[rows_up_to(_MOST_POINTS, len(values))]
    return dependence_plot(
        look,
        values[:, at],
        hazard.contributions(self._runtime(), values)[:, at],
        levels=[_value(names, own, code) for code in range(own.n_codes)] or None,
        variable=names.variable(own.name),
        effect=f"{_subject(names, hazard, time)}: effect on the log hazard",
    )


def _value(names: Names, variable: Variable, value: float) -> str:
    if np.isnan(value) or (variable.levels is not None and value == len(variable.levels)):
        return "missing"
    if variable.levels is not None:
        return names.level(variable.name, variable.levels[int(value)])
    return names.level(variable.name, int(value)) if value == round(value) else f"{value:.4g}"


def _subject(names: Names, hazard: LogHazard, time: Time | None) -> str:
    fitted = hazard.model.fitted
    cause = names.cause(fitted.causes[hazard.at])
    return cause if time is None else f"{cause} at time {fitted.clock.read_one('time', time):g}"
