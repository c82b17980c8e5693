"""Every kind of figure, with long labels, six groups and four causes."""

import functools
import warnings

import numpy as np
import pandas as pd

import cuminc
from cuminc import metrics

CAUSES = [
    "Death from colorectal cancer",
    "Death from cardiovascular disease",
    "Death from other causes, including accidents and poisoning",
    "Suicide",
]
GROUPS = [
    "Surgery alone",
    "Surgery with adjuvant chemotherapy",
    "Neoadjuvant chemoradiotherapy and surgery",
    "Palliative chemotherapy",
    "Best supportive care",
    "Unknown",
]
LABELS = {
    "age": "Age at diagnosis of the primary tumour, years",
    "treatment": "Treatment within six months of diagnosis",
    "sex": "Sex",
}
CAUSE = CAUSES[1]
N = 3000
_random = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": _random.normal(60, 9, N),
        "sex": _random.choice(["Female", "Male"], N),
        "treatment": _random.choice(GROUPS, N),
    }
)
TIME = np.ceil(_random.exponential(400 * np.exp((60 - X.age) / 30))).clip(1, 1500) * 2
EVENT = _random.choice(["alive", *CAUSES], N)
Y = cuminc.Outcome(TIME, EVENT, censored="alive")
RISKS = {
    f"A model of age with {name.lower()}": 1 / (1 + np.exp((90 - X.age - noise) / 20))
    for name, noise in zip(GROUPS, _random.normal(0, 5, (6, N)), strict=True)
}


@functools.cache
def drawings():
    """By kind: a function that takes ``ax`` or ``width``."""
    with warnings.catch_warnings(action="ignore", category=cuminc.DataWarning):
        return _estimates() | _regressions() | _validations()


def _estimates():
    bound = functools.partial
    curves = cuminc.AalenJohansen().fit(Y, X.treatment)
    by_sex = cuminc.AalenJohansen().fit(Y, X.sex)
    adjusted = cuminc.AdjustedIncidence(cause=CAUSE).fit(X[["age", "treatment"]], Y, X.sex)
    arms = np.where(X.age > 60, GROUPS[1], GROUPS[2])
    lost = cuminc.censoring_sensitivity(Y, 1000, cause=CAUSE, group=arms)
    lost_in_six = cuminc.censoring_sensitivity(Y, 1000, cause=CAUSE, group=X.treatment)
    histories = cuminc.Histories.from_event_times(
        {cause: np.where(cause == EVENT, TIME, np.nan) for cause in CAUSES},
        end=TIME,
        absorbing=CAUSES,
    )
    rates = cuminc.PiecewiseHazards(breaks=[500]).fit(Y)
    return {
        "curves": bound(curves.plot, cause=CAUSE, gray=True, labels=LABELS),
        "causes": bound(curves.plot, gray=True, risk_table="at_risk", labels=LABELS),
        "counts of causes": bound(by_sex.plot, percent=True, title=LABELS["treatment"]),
        "survival": bound(curves.plot_survival, risk_table="at_risk"),
        "adjusted": adjusted.plot,
        "balance": bound(adjusted.plot_balance, labels=LABELS),
        "stacked": bound(curves.plot_stacked, group=GROUPS[2], labels=LABELS),
        "net risk": bound(curves.plot_net_risk, cause=CAUSE),
        "sensitivity": bound(cuminc.plot_censoring_sensitivity, lost),
        "sensitivity by group": bound(cuminc.plot_censoring_sensitivity, lost_in_six),
        "multistate": cuminc.MultiState().fit(histories).plot,
        "rates": bound(rates.scale({CAUSE: 0.5}).plot, 2000, reference=rates),
    }


def _regressions():
    bound = functools.partial
    cox = cuminc.CauseSpecificCox().fit(X, Y)
    fine_gray = cuminc.FineGray(cause=CAUSE).fit(X, Y)
    lasso = cuminc.PenalizedFineGray(cause=CAUSE, alpha=0.001).fit(X, Y)
    gaps = X.assign(age=X.age.where(X.index % 9 > 0))
    boosted = cuminc.BoostedHazards(cv=None, max_trees=3).fit(gaps, Y)
    columns = {"counts": True, "p_values": True, "per": {"age": 10}}
    return {
        "forest": bound(cox.plot, fine_gray, cause=CAUSE, labels=LABELS, **columns),
        "forest of causes": bound(cox.plot, terms=["age", "sex"], labels=LABELS),
        "proportionality": bound(fine_gray.plot_proportionality, "age", labels=LABELS),
        "path": bound(lasso.plot_path, labels=LABELS),
        "importance": bound(boosted.plot_importance, labels=LABELS),
        "explanation": bound(boosted.plot_explanation, X[:1], cause=CAUSE, time=500, labels=LABELS),
        "dependence": bound(boosted.plot_dependence, gaps, "age", cause=CAUSE, labels=LABELS),
        "dependence on levels": bound(
            boosted.plot_dependence, X, "treatment", cause=CAUSE, labels=LABELS
        ),
    }


def _validations():
    bound = functools.partial
    first = next(iter(RISKS.values()))
    question = {"times": 1000, "cause": CAUSE}
    twice = {name: np.column_stack([risk, risk]) for name, risk in RISKS.items()}
    audit = metrics.fairness(Y, first, **question, group=X.treatment, threshold=0.2)
    calibration = metrics.calibration_curve(Y, RISKS, **question, groups=5)
    return {
        "roc": bound(metrics.plot_roc, metrics.roc_curve(Y, RISKS, **question)),
        "calibration": bound(metrics.plot_calibration, calibration, percent=True),
        "net benefit": bound(metrics.plot_net_benefit, metrics.net_benefit(Y, RISKS, **question)),
        "over time": bound(metrics.plot_over_time, metrics.auc(Y, twice, [500, 1000], cause=CAUSE)),
        "fairness": bound(metrics.plot_fairness, audit),
    }
