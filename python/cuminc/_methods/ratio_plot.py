"""The ``plot`` method of models that are fitted by maximum partial likelihood."""

from __future__ import annotations

from cuminc._data.labels import select
from cuminc._methods.ratio_table import with_intervals
from cuminc._methods.regression import RegressionModel
from cuminc._plots.forest import forest
from cuminc._types import Axes, LabelOrList


def plot(
    self: RegressionModel,
    *others: RegressionModel,
    cause: LabelOrList = None,
    terms: LabelOrList = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of this model's hazard ratios beside those of ``others``.

    Parameters
    ----------
    *others : FineGray or CauseSpecificCox
        Fitted models. ``cox.plot(fine_gray, cause=...)`` sets the csHR and the SHR of each term
        side by side.
    cause : label or list of labels, optional
        The causes to draw; by default all.
    terms : str or list of str, optional
        The names in ``terms_`` to draw; by default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    summaries = [(with_intervals(model).ratio_name, model.summary()) for model in (self, *others)]
    for column, wanted in {"cause": cause, "term": terms}.items():
        known = list(dict.fromkeys(label for _, table in summaries for label in table[column]))
        chosen = [known[at] for at in select(column, wanted, known)]
        summaries = [(name, table[table[column].isin(chosen)]) for name, table in summaries]
    return forest(ax, summaries)
