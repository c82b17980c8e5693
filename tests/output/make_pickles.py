"""Pickles estimators with what they answer: ``python -m tests.output.make_pickles FILE``.

Run it with a release installed, and the lowest NumPy that is supported. A file is never made again.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import cuminc

DATA = cuminc.simulate.cause_specific(150)
ROWS = np.arange(150)
TIME = np.ceil(DATA.time)
X = {"a": DATA.X[:, 0], "b": DATA.X[:, 1], "g": np.where(ROWS % 3, "u", "v")}
NUMBERS = {name: X[name] for name in "ab"}
NEW = {name: values[:3] for name, values in X.items()}
Y = cuminc.Outcome(TIME, DATA.event)
LATE = cuminc.Outcome(TIME + 1, DATA.event, entry=np.where(ROWS % 4, 0.5, 1.5))
DESIGN = {"sample_weight": 1 + ROWS % 2 / 2, "cluster": ROWS // 2}


def estimators():
    rates = cuminc.PiecewiseHazards(breaks=[3]).fit(LATE, X["g"])
    return {
        "unfitted": cuminc.FineGray(cause=1, formula="a", ties="efron"),
        "Fine-Gray": cuminc.FineGray(cause=1, formula="bs(a, df=3) + b + g").fit(X, LATE, **DESIGN),
        "Cox": cuminc.CauseSpecificCox(time_varying={"a": [4]}).fit(X, LATE, strata="g"),
        "lasso": cuminc.PenalizedFineGrayCV(cause=1, n_alphas=4).fit(X, Y),
        "curves": cuminc.AalenJohansen(conf_level=0.9).fit(Y, X["g"]),
        "robust curves": cuminc.AalenJohansen().fit(LATE, X["g"], **DESIGN),
        "rates": (rates, rates.scale({1: 0.5})),
        "adjusted": cuminc.AdjustedIncidence(cause=1, method="aipw").fit(NUMBERS, Y, X["g"]),
        "log time": cuminc.FineGray(cause=1, time_varying={"a": np.log}).fit(X, Y),
        "standardised": cuminc.StandardizedIncidence().fit(Y, strata=X["g"]),
        "multistate": cuminc.MultiState().fit(cuminc.simulate.multistate(60).histories),
    }


def answers(name, fit):
    if name == "unfitted":
        return fit.fit(X, Y).coef_
    if name == "lasso":
        return np.r_[
            fit.predict_cif(NEW, 6).ravel(), fit.cv_results().deviance, fit.path().iloc[-1]
        ]
    if name == "rates":
        tables = [fit[0].summary(6), fit[1].compare(6, reference=fit[0])]
    elif name in ("Fine-Gray", "Cox", "log time"):
        tables = [fit.summary(), fit.predict_risk(NEW, 6)]
    elif "curves" in name:
        tables = [fit.summary(6), fit.survival(6), fit.compare(9, contrast="ratio")]
    else:
        tables = [fit.summary(6)]
    return np.vstack(
        [table[["estimate", "std_error", "conf_low", "conf_high"]] for table in tables]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {
        name: (pickle.dumps(fit, protocol=4), answers(name, fit).tolist())
        for name, fit in estimators().items()
    }
    Path(sys.argv[1]).write_bytes(pickle.dumps(found, protocol=4))
