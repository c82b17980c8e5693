"""Whether one model predicts better than another."""

from __future__ import annotations

from typing import get_args

import pandas as pd

from cuminc._data.labels import find
from cuminc._data.outcome import OutcomeLike
from cuminc._errors import InputError
from cuminc._metrics.discrimination import check_concordance_censoring
from cuminc._metrics.inputs import Options, Risk
from cuminc._metrics.paired import (
    ComparedMetric,
    Controls,
    control_states,
    difference_table,
)
from cuminc._metrics.scoring import Scoring
from cuminc._options import check_choice, checks_keywords
from cuminc._progress import watched
from cuminc._types import ByLabel, ColumnOrName, FrameLike, Grouping, Label, Time, Times


@watched
@checks_keywords
def compare(
    y: OutcomeLike,
    risk: ByLabel[Risk],
    times: Times,
    *,
    cause: Label | None = None,
    metric: ComparedMetric = "auc",
    reference: Label | None = None,
    controls: Controls = "non-cases",
    sample_weight: ColumnOrName | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    censoring_covariates: FrameLike | None = None,
    small_sample: bool = False,
    conf_level: float = 0.95,
    start_time: Time | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Each model's AUC, Brier score, IPA or concordance less that of a reference model on the same
    rows, with a confidence interval and a p-value.

    Parameters
    ----------
    y : Outcome
        The follow-up of the people to validate on, with one row each. With delayed entry, pass
        ``y.since_entry()``, or a ``start_time``.
    risk : dict of arrays of shape (rows, times)
        Two or more models by name, such as ``{"old": ..., "new": ...}``. Each array holds every
        row's predicted probability, from 0 to 1, of having had the cause by each time.
    times : float or list of floats
        The horizons that the columns of ``risk`` are for, in the unit of ``y``. One that lies
        beyond follow-up gives NaN and a warning, unless nobody was left event-free.
    cause : label, optional
        The cause that ``risk`` is for. It may be left out if ``y`` has only one.
    metric : {"auc", "brier_score", "ipa", "concordance"}, default "auc"
        The function whose values are compared. A better model has a higher AUC, concordance and IPA
        (index of prediction accuracy), and a lower Brier score. The concordance takes no
        ``censoring_covariates``.
    reference : label, optional
        The key in ``risk`` of the model that the others are compared with. By default the first.
    controls : {"non-cases", "event-free"}, default "non-cases"
        Whom the cases are compared with: everyone who has not had the cause by the horizon, those
        with a competing event included, or only those who have had no event at all.
        Only the AUC has controls.
    sample_weight : array of shape (rows,), optional
        Sampling weights, by default all 1. A row of weight 0 is left out.
    cluster : array of shape (rows,), optional
        A label, such as the hospital, that is shared by rows that are not independent. The
        standard errors then allow for that.
    censoring_group : array of shape (rows,), optional
        Estimate censoring within these groups, rather than by one Kaplan-Meier curve.
    censoring_covariates : data frame or array of shape (rows, covariates), optional
        Model censoring by a Cox model of these columns. Without them, a warning comes if censoring
        depends on the predicted risk enough to move a measure.
    small_sample : bool, default False
        For few or unequal clusters, or variable weights: correct the variance, and take confidence
        intervals from Student's t distribution.
    conf_level : float, default 0.95
        The level of the confidence intervals.
    start_time : float, optional
        A landmark by which everyone has entered. Only those still followed and event-free after it
        count, and ``risk`` must be predicted from it.
    n_jobs : int, optional
        The number of threads. By default ``RAYON_NUM_THREADS``, else ``OMP_NUM_THREADS``, else
        all cores.

    Returns
    -------
    DataFrame
        A row for each time and each model but the reference: ``model``, ``cause``, ``time``,
        ``reference``, the difference as ``estimate``, ``std_error``, the confidence interval from
        ``conf_low`` to ``conf_high``, and the ``statistic`` (estimate over standard error) and
        two-sided ``p_value`` of the test of no difference.

    Examples
    --------
    >>> from cuminc import metrics, simulate
    >>> data = simulate.fine_gray(1000)
    >>> risks = {
    ...     "one covariate": data.true_cif(data.X * [1, 0], 1, cause=1),
    ...     "both": data.true_cif(data.X, 1, cause=1),
    ... }
    >>> table = metrics.compare(data.y, risks, 1, cause=1)
    >>> table[["model", "reference", "estimate", "conf_low", "conf_high"]].round(2)
      model      reference  estimate  conf_low  conf_high
    0  both  one covariate      0.05      0.01       0.08
    """
    options = Options(
        sample_weight=sample_weight,
        cluster=cluster,
        censoring_group=censoring_group,
        censoring_covariates=censoring_covariates,
        small_sample=small_sample,
        conf_level=conf_level,
        start_time=start_time,
        n_jobs=n_jobs,
    )
    scoring = Scoring.of(y, risk, times, cause=cause, options=options)
    states = control_states(controls)
    check_choice("metric", metric, get_args(ComparedMetric))
    if metric != "auc" and controls != "non-cases":
        raise InputError(f"controls has no effect with metric={metric!r}. Leave it out.")
    if metric == "concordance":
        check_concordance_censoring(scoring, censoring_covariates)
    models = list(scoring.risks)
    if len(models) < 2:
        raise InputError(
            'risk must be a dict of two or more models, such as {"old": ..., "new": ...}.'
        )
    base = 0 if reference is None else find("reference", reference, models)
    return difference_table(scoring, metric, reference=models[base], states=states)
