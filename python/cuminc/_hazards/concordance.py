"""The plain concordance of a model's linear predictor, which scikit-learn takes as its score."""

import numpy as np

from cuminc import _core
from cuminc._censoring.measures import COMPETING, FREE, Term
from cuminc._censoring.model import CensoringModel, require_right_censored
from cuminc._data.labels import find, select
from cuminc._data.sample import Sample
from cuminc._errors import warn
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import linear_predictor
from cuminc._runtime import Runtime
from cuminc._types import LabelOrList


def mean_concordance(runtime: Runtime, fitted: Fitted, sample: Sample, cause: LabelOrList) -> float:
    """Over the chosen causes."""
    cohort = sample.cohort
    way_out = (
        'Pass scoring=metrics.scorer("concordance", horizon, since_entry=True), which judges risks '
        "against y.since_entry(); or compare log likelihoods."
    )
    require_right_censored(cohort, "score", way_out)
    censoring = CensoringModel(cohort, weighted=False)
    controls = FREE | COMPETING if fitted.hazard == "subdistribution" else FREE
    values = []
    for at in select("cause", cause, fitted.causes):
        predictor = linear_predictor(runtime, fitted, at, sample.frame, offset=None)
        term = Term("auc", predictor - predictor.min(), key=2 * len(cohort.times), states=controls)
        status = find("cause", fitted.causes[at], cohort.causes) + 1
        values += runtime.call(_core.concordance, censoring, status, [term])
    if np.isnan(values).any():
        warn("The score is NaN: y has no pair of a case and someone to compare it with.")
    return float(np.mean(values))
