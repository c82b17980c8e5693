"""The methods that the four penalised models share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc._data.labels import find, label_column
from cuminc._errors import plural, show
from cuminc._hazards.fitted import Fitted
from cuminc._methods.regression import RegressionModel
from cuminc._naming import Names
from cuminc._penalized.fitting import Choice, PenalizedFit
from cuminc._plots import metrics as figures
from cuminc._plots.look import Colours, Look
from cuminc._tables import Report, stack
from cuminc._types import Axes, ByLabel, Label, LabelOrList

#: The terms that a wide model's figure draws.
_MOST_LINES = 100


def summary(self: RegressionModel, *, cause: LabelOrList = None) -> pd.DataFrame:
    """The shrunken coefficients and hazard ratios, and which terms are selected.

    There are no standard errors or p-values: the usual ones are not valid after selection.

    Parameters
    ----------
    cause : label or list of labels, optional
        Only filters the rows.

    Returns
    -------
    DataFrame
        A row for each ``cause`` and ``term``, with the ``estimate``, its hazard ratio as ``SHR`` or
        ``csHR``, and whether it is ``selected``.
    """
    fitted = self._model
    terms = np.array(fitted.periods.names, dtype=object)
    return stack(
        {
            "cause": label_column(fitted.causes, np.full(len(terms), at)),
            "term": terms,
            "estimate": fit.coefficients,
            fitted.ratio_name: np.exp(np.minimum(fit.coefficients, 700)),
            "selected": fit.coefficients != 0,
        }
        for at, fit in fitted.chosen(cause)
    )


def _choice(fitted: Fitted, cause: Label) -> Choice:
    fitted.require_training("The path")
    assert isinstance(fitted, PenalizedFit)
    return fitted.choices[find("cause", cause, fitted.causes)]


def path(self: RegressionModel, *, cause: Label = None) -> pd.DataFrame:
    """One cause's coefficients at each penalty that was fitted.

    Parameters
    ----------
    cause : label, optional
        Whose model is meant. Needed if several causes were fitted.

    Returns
    -------
    DataFrame
        A row for each ``alpha``, from the largest down, and a column for each term.
    """
    found = _choice(self._model, cause).path
    index = pd.Index(found.alphas, name="alpha")
    return pd.DataFrame(found.table(), index, list(self.terms_), copy=False)


def plot_path(
    self: RegressionModel,
    *,
    cause: Label = None,
    ax: Axes | None = None,
    labels: ByLabel[str] | None = None,
    colors: Colours | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    width: float | None = None,
) -> Axes:
    """Draw each coefficient, per standard deviation, as the penalty falls.

    Of more than 2,000 columns, it draws the 100 that are largest at the chosen penalty.

    Parameters
    ----------
    cause : label, optional
        Whose model is meant. Needed if several causes were fitted.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    labels : dict, optional
        Your own words for variables and levels, as in ``{"age": "Age", ("sex", 1): "Male"}``.
    colors : list or dict, optional
        A colour for each of the eight largest terms, which are named, in order or by term.
    title, xlabel, ylabel : str, optional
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
        ylabel=ylabel,
        colors=colors,
        names=Names.of(labels),
    )
    fitted = self._model
    choice = _choice(fitted, cause)
    assert isinstance(fitted, PenalizedFit)
    alphas = choice.path.alphas
    if fitted.deviation is None:
        table = self.path(cause=cause) * fitted.require_training("The path").deviations()
        return figures.path(look, alphas, table, alphas[choice.at])
    table, n_selected = _strongest(choice, fitted.deviation, fitted.design.names)
    if title is None and n_selected > table.shape[1]:
        look = replace(
            look, title=f"The {table.shape[1]} largest of {n_selected:,} terms on the path"
        )
    return figures.path(look, alphas, table, alphas[choice.at])


def _strongest(choice: Choice, deviation: np.ndarray, names: list[str]) -> tuple[pd.DataFrame, int]:
    """A wide path's largest coefficients per standard deviation, and how many ever leave 0."""
    path = choice.path
    selected = np.unique(path.coefficients.indices)
    values = path.coefficients[:, selected].toarray() * deviation[selected]
    sizes = np.abs(values)
    drawn = np.sort(np.lexsort((-sizes.max(axis=0), -sizes[choice.at]))[:_MOST_LINES])
    table = pd.DataFrame(values[:, drawn], columns=[names[at] for at in selected[drawn]])
    return table, len(selected)


def cv_results(self: RegressionModel, *, cause: Label = None) -> pd.DataFrame:
    """What cross-validation found at each penalty.

    Parameters
    ----------
    cause : label, optional
        Whose model is meant. Needed if several causes were fitted.

    Returns
    -------
    DataFrame
        By ``alpha``: the number ``n_selected``, and the cross-validated ``deviance`` per event with
        its ``std_error`` over the folds.
    """
    choice = _choice(self._model, cause)
    return pd.DataFrame(
        {
            "alpha": choice.path.alphas,
            "n_selected": np.ravel((choice.path.coefficients != 0).sum(axis=1)),
            "deviance": choice.deviance,
            "std_error": choice.std_error,
        }
    )


def report(self: RegressionModel) -> Report:
    fitted = self._model
    lines = [f"{plural(fitted.n_rows, 'row')}. Shrunken estimates, without standard errors."]
    for fit, alpha in zip(fitted.fits, fitted.alphas or [], strict=True):
        counts = f"{np.count_nonzero(fit.coefficients)} of {plural(len(fit.coefficients), 'term')}"
        ending = "" if fit.converged else "; NOT CONVERGED"
        lines.append(f"Cause {show(fit.cause)}: {counts} at alpha={alpha:.3g}{ending}.")
    return lines, summary(self).query("selected").drop(columns="selected")
