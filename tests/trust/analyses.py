"""Every estimator as a function from one frame to its numbers, for tests that hold across them.

The frame has time, event, group, stratum, x1, x2, risk and weight. ``Setting`` says how to read it.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import cuminc
from cuminc import metrics

HORIZONS = np.array([1.0, 2.0, 3.0])


@dataclass(frozen=True)
class Setting:
    #: The labels of censoring and of the two causes; and of the two groups, the reference first.
    events: tuple = (0, 1, 2)
    groups: tuple = (0, 1)
    unit: float = 1.0
    #: What x1 has been multiplied by.
    scale: float = 1.0
    frequency: bool = False
    options: dict = field(default_factory=dict)

    @property
    def times(self):
        return HORIZONS * self.unit

    @property
    def cause(self):
        return self.events[1]

    def y(self, data):
        return cuminc.Outcome(
            data.time, data.event, censored=self.events[0], causes=self.events[1:]
        )

    def make(self, kind, **options):
        weights = {"weight_type": "frequency"} if self.frequency else {}
        return kind(**options, **weights, **self.options)

    def weight(self, data):
        return data.weight if self.frequency else None


def cohort(seed, rows=120, tied=True):
    """Large enough that every model has a maximum, and followed past the horizons in each cell."""
    random = np.random.default_rng(seed)
    x1, x2 = random.normal(size=(2, rows))
    first = random.exponential([8 / np.exp(0.4 * x1), np.full(rows, 9), np.full(rows, 10)])
    time = first.min(axis=0)
    event = (first.argmin(axis=0) + 1) % 3
    time[:4] = 12
    cells = np.arange(rows)
    columns = {"time": np.ceil(2 * time) / 2 if tied else time, "event": event, "x1": x1, "x2": x2}
    risk = np.round(1 / (1 + np.exp(1 - x1)), 2).clip(0.01, 0.99)
    labels = {"group": cells % 2, "stratum": cells // 2 % 2}
    return pd.DataFrame(columns | labels | {"risk": risk, "weight": random.integers(1, 4, rows)})


def _numbers(table):
    return table[["estimate", "std_error"]].to_numpy()


def _by_group(fit, setting):
    own = {"cause": setting.cause, "group": list(setting.groups)}
    return _numbers(fit.summary(setting.times, **own))


def aalen_johansen(data, s):
    fit = s.make(cuminc.AalenJohansen).fit(s.y(data), data.group, s.weight(data))
    lost = fit.time_lost(s.times[-1], cause=s.cause, group=list(s.groups))
    return np.vstack([_by_group(fit, s), _numbers(lost) / s.unit])


def _rank_test(test):
    def analysis(data, s):
        rows = {"strata": data.stratum, "sample_weight": s.weight(data)}
        return s.make(test, y=s.y(data), group=data.group, **rows)[
            ["statistic", "p_value"]
        ].to_numpy()

    return analysis


def _regression(kind, **options):
    def analysis(data, s):
        X = data[["x1", "x2"]]
        rows = {"sample_weight": s.weight(data), "strata": data.stratum}
        causes = {} if kind is cuminc.CauseSpecificCox else {"cause": s.cause}
        fit = s.make(kind, **causes, **options).fit(X, s.y(data), **rows)
        new = pd.DataFrame({"x1": [s.scale], "x2": [0.5]})
        risks = fit.predict_cif(new, s.times, cause=s.cause, strata=1)
        errors = getattr(fit, "std_error_", fit.coef_)
        return np.r_[np.ravel([fit.coef_, errors] * np.array([s.scale, 1])), risks.ravel()]

    return analysis


def boosted_start(data, s):
    fit = s.make(cuminc.BoostedHazards, max_trees=0, cv=None)
    fit.fit(data[["x1", "x2"]], s.y(data), s.weight(data), data.stratum)
    new = pd.DataFrame({"x1": [s.scale], "x2": [0.5]})
    return fit.predict_cif(new, s.times, cause=s.cause, strata=1)


def standardized(data, s):
    fit = s.make(cuminc.StandardizedIncidence)
    return _by_group(fit.fit(s.y(data), data.group, data.stratum, sample_weight=s.weight(data)), s)


def _adjusted(method):
    def analysis(data, s):
        fit = s.make(cuminc.AdjustedIncidence, cause=s.cause, method=method)
        return _by_group(fit.fit(data[["x1", "x2"]], s.y(data), data.group, s.weight(data)), s)

    return analysis


def censoring_weighted(data, s):
    fit = s.make(cuminc.CensoringWeightedIncidence)
    return _by_group(fit.fit(data[["x1"]], s.y(data), data.group, s.weight(data)), s)


def piecewise(data, s):
    fit = s.make(cuminc.PiecewiseHazards, breaks=s.times[1:2])
    return _by_group(fit.fit(s.y(data), data.group, s.weight(data)), s)


def multistate(data, s):
    rows = np.arange(len(data))
    stays = (rows, 0 * rows, data.time.to_numpy(), ["start"] * len(rows), data.event.to_numpy())
    weight = data.weight.to_numpy() if s.frequency else None
    fit = s.make(cuminc.MultiState)
    fit.fit(cuminc.Histories(*stays, censored=s.events[0]), data.group.to_numpy(), weight)
    return _numbers(fit.summary(s.times, state=s.cause, group=list(s.groups)))


def pseudo_values(data, s):
    values = cuminc.pseudo_values(s.y(data), s.times, cause=s.cause, **s.options)
    return np.sort(values, axis=0)


def accuracy(data, s):
    arguments = (s.y(data), np.repeat(data[["risk"]].to_numpy(), len(s.times), axis=1), s.times)
    options = {"cause": s.cause, "censoring_group": data.group} | s.options
    tables = [own(*arguments, **options) for own in (metrics.auc, metrics.brier_score, metrics.ipa)]
    concordance = metrics.concordance(*arguments, **options).estimate
    return np.r_[_numbers(pd.concat(tables)).ravel(), concordance]


#: Those that take frequency weights.
WEIGHTED = {
    "aalen-johansen": aalen_johansen,
    "gray": _rank_test(cuminc.gray_test),
    "log-rank": _rank_test(cuminc.log_rank_test),
    "fine-gray": _regression(cuminc.FineGray),
    "fine-gray-efron": _regression(cuminc.FineGray, ties="efron", censoring_ties="survival"),
    "cox": _regression(cuminc.CauseSpecificCox),
    "cox-robust": _regression(cuminc.CauseSpecificCox, ties="breslow", variance="robust"),
    "lasso": _regression(cuminc.PenalizedFineGray, alpha=0.01, n_alphas=3, tol=1e-12),
    "boosted-start": boosted_start,
    "standardized": standardized,
    **{method: _adjusted(method) for method in ("g-formula", "iptw", "aipw")},
    "censoring-weighted": censoring_weighted,
    "piecewise": piecewise,
    "multistate": multistate,
}
ANALYSES = WEIGHTED | {"pseudo-values": pseudo_values, "accuracy": accuracy}
