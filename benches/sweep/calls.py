"""The calls: for each estimator its fit and its methods, and then the plain functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cuminc
from benches.sweep.study import ROWS_IN_CLUSTER, Study
from benches.workload import CONFOUNDERS, FORMULA
from cuminc import metrics

Method = Callable[[Any, Study], object]


@dataclass(frozen=True)
class Subject:
    """Something to make, and what to ask of it then."""

    name: str
    make: Callable[[Study], object]
    methods: dict[str, Method] = field(default_factory=dict)
    #: What must be simulated before the clock starts.
    prepare: Callable[[Study], object] = lambda study: study.y


def _drawn(method: str, *arguments: object, **options: object) -> Method:
    def draw(fit: Any, _: Study) -> None:
        figure = Figure()
        getattr(fit, method)(*arguments, ax=figure.subplots(), **options)
        figure.draw_without_rendering()

    return draw


def _asked(*names: str, **options: object) -> dict[str, Method]:
    def ask(name: str) -> Method:
        return lambda fit, _: getattr(fit, name)(**options)

    return {name: ask(name) for name in names}


def _at_times(*names: str, **options: object) -> dict[str, Method]:
    def ask(name: str) -> Method:
        return lambda fit, study: getattr(fit, name)(study.times, **options)

    return {name: ask(name) for name in names}


_INCIDENCE: dict[str, Method] = {
    **_at_times("summary", "risk_table"),
    **_at_times("compare", "table", cause=1),
    "predict_cif": lambda fit, s: fit.predict_cif(s.times, cause=1, group=1),
    "plot": _drawn("plot", cause=1),
}
_TIME_LOST: dict[str, Method] = {"time_lost": lambda fit, s: fit.time_lost(s.times[1])}
_SAVING: dict[str, Method] = {
    "save": lambda fit, s: fit.save(s.file("fit.cuminc")),
    "load": lambda _, s: cuminc.load(s.file("fit.cuminc")),
}
_CURVES: dict[str, Method] = {
    **_INCIDENCE,
    **_TIME_LOST,
    **_at_times("survival", "net_risk"),
    **_asked("hazards", "bands", cause=1),
    "summary, all times": lambda fit, _: fit.summary(),
    "summary, masked": lambda fit, _: fit.summary(mask_below=5),
    "quantiles": lambda fit, _: fit.quantiles([0.1, 0.2], cause=1),
    "plot_survival": _drawn("plot_survival", group=1),
    "plot_stacked": _drawn("plot_stacked", group=1),
    "plot_net_risk": _drawn("plot_net_risk", cause=1, group=1),
    **_SAVING,
}
_PREDICTIONS: dict[str, Method] = {
    "predict_cif": lambda fit, s: fit.predict_cif(s.X, s.times, cause=1),
    "predict_risk, 1%": lambda fit, s: fit.predict_risk(s.X[: s.n_rows // 100], s.times, cause=1),
    "baseline": lambda fit, _: fit.baseline(),
}
_REGRESSION: dict[str, Method] = {
    **_PREDICTIONS,
    **_asked("test_global", "test_proportionality", "table", "methods"),
    "table, univariable": lambda fit, _: fit.table(univariable=True),
    "predict": lambda fit, s: fit.predict(s.X, cause=1),
    "score": lambda fit, s: fit.score(s.X, s.y, cause=1),
    "residuals, martingale": lambda fit, _: fit.residuals(kind="martingale", cause=1),
    "residuals, dfbeta": lambda fit, _: fit.residuals(kind="dfbeta", cause=1),
    "residuals, schoenfeld of X": lambda fit, s: fit.residuals(
        s.X, s.y, kind="schoenfeld", cause=1
    ),
    "plot_proportionality": _drawn("plot_proportionality", "bmi", cause=1),
    "hazard_ratios": lambda fit, s: fit.hazard_ratios(s.X, reference=s.X[:1]),
    "test_linearity": lambda fit, _: fit.test_linearity("age"),
    "plot_effect": _drawn("plot_effect", "age", distribution=True),
    "metrics.scorer": lambda fit, s: metrics.scorer("auc", s.times[1], cause=1)(fit, s.X, s.y),
    **_SAVING,
}
_PENALIZED = {name: _REGRESSION[name] for name in ("predict_cif", "predict", "score", "baseline")}
_BOOSTED: dict[str, Method] = {
    **{name: _REGRESSION[name] for name in ("predict_cif", "predict", "score")},
    "explain": lambda fit, s: fit.explain(s.X, cause=1),
    **_asked("importance"),
}
_SURVIVAL: dict[str, Method] = {
    "predict_survival": lambda fit, s: fit.predict_survival(s.X, s.times),
    "predict_cif, own starts": lambda fit, s: fit.predict_cif(
        s.X, s.times[0], cause=1, start_time=np.linspace(0, s.times[1], s.n_rows), since_start=True
    ),
}


def _on_scan(fit: Callable[..., object], *arguments: object) -> Method:
    return lambda scan, s: fit(scan, *arguments, **{role: role for role in s.roles})


_SCANNED: dict[str, Method] = {
    "AalenJohansen": _on_scan(cuminc.AalenJohansen().fit, "treated"),
    "gray_test": _on_scan(cuminc.gray_test, "stage"),
    "FineGray": _on_scan(cuminc.FineGray(cause=1, formula=FORMULA).fit),
    "CauseSpecificCox": _on_scan(cuminc.CauseSpecificCox(formula=FORMULA).fit),
    "predict_cif": lambda scan, s: scan.predict_cif(
        s.fine_grays[0], s.times, path=Path(mkdtemp(dir=s.folder.name), "risks")
    ),
}


def _model(kind: Any, name: str, methods: dict[str, Method], **options: object) -> Subject:
    options = {"formula": FORMULA} | options
    return Subject(name, lambda s: kind(**options).fit(s.X, s.y, **s.roles), methods)


def _adjusted(method: Any) -> Subject:
    estimator = cuminc.AdjustedIncidence(cause=1, method=method, formula=CONFOUNDERS)
    methods = _INCIDENCE | _TIME_LOST
    if method != "g-formula":
        methods |= _asked("balance", "overlap")
    return Subject(method, lambda s: estimator.fit(s.X, s.y, "treated", **s.roles), methods)


def _metric(function: Any, **options: object) -> Subject:
    def score(s: Study) -> object:
        return function(s.y, s.risk, s.times, cause=1, **options, **s.roles)

    return Subject(f"metrics.{function.__name__}", score)


def _multistate(s: Study) -> object:
    subjects = s.stays["subject"]
    roles: dict[str, Any] = {"cluster": subjects // ROWS_IN_CLUSTER} if s.clustered else {}
    return cuminc.MultiState().fit(s.histories(), **roles)


def _from_dates(s: Study) -> object:
    origin = np.datetime64("2000-01-01") + np.arange(s.n_rows) % 3000
    exit = origin + np.ceil(s.time * 365.25 / s.year).astype(int)
    return cuminc.Outcome.from_dates(pd.Series(origin), pd.Series(exit), s.event)


_FineGray = cuminc.FineGray
_Cox = cuminc.CauseSpecificCox
_HOSPITALS = FORMULA + " + C(hospital)"
_LOG_TIME = {"bmi": np.log}

SUBJECTS = (
    Subject(
        "Outcome",
        Study.outcome,
        {
            **_asked("describe", "to_frame", "imputation_predictors", "since_entry"),
            "truncate": lambda y, s: y.truncate(s.times[1]),
            "combine": lambda y, _: y.combine({"any": [1, 2]}),
        },
    ),
    Subject("Outcome.from_dates", _from_dates),
    Subject(
        "Outcome.from_event_times",
        lambda s: cuminc.Outcome.from_event_times(s.event_times, end=s.time, entry=s.entry),
        prepare=lambda study: study.event_times,
    ),
    Subject(
        "Histories",
        Study.histories,
        _asked("transitions", "to_frame"),
        prepare=lambda study: study.stays,
    ),
    Subject(
        "Histories.from_event_times",
        lambda s: cuminc.Histories.from_event_times(
            s.event_times, end=s.time, entry=s.entry, absorbing="cause 2"
        ),
        prepare=lambda study: study.event_times,
    ),
    Subject(
        "scan_parquet",
        lambda s: cuminc.scan_parquet(s.parquet, **s.scan_options()),
        _SCANNED,
        prepare=lambda study: (study.parquet, study.fine_grays),
    ),
    Subject(
        "from_dask",
        lambda s: cuminc.from_dask(dd.from_pandas(s.table, npartitions=4), **s.scan_options()),
        {"FineGray": _SCANNED["FineGray"]},
        prepare=lambda study: study.table,
    ),
    Subject(
        "AalenJohansen", lambda s: cuminc.AalenJohansen().fit(s.y, s.group, **s.roles), _CURVES
    ),
    Subject("cohort_table", lambda s: cuminc.cohort_table(s.X, s.y, "treated")),
    Subject(
        "pool",
        lambda s: cuminc.pool(
            cuminc.AalenJohansen().fit(s.y, np.roll(s.group, at), **s.roles) for at in range(5)
        ),
        _INCIDENCE,
    ),
    Subject("gray_test", lambda s: cuminc.gray_test(s.y, s.X["stage"], **s.roles)),
    Subject("log_rank_test", lambda s: cuminc.log_rank_test(s.y, s.X["stage"], **s.roles)),
    Subject("pseudo_values", lambda s: cuminc.pseudo_values(s.y, s.times, cause=1)),
    Subject(
        "censoring_sensitivity",
        lambda s: cuminc.censoring_sensitivity(s.y, s.times, cause=1, group=s.group, **s.roles),
    ),
    _model(_FineGray, "FineGray", _REGRESSION | _asked("test_censoring"), cause=1),
    _model(_FineGray, "FineGray, hospitals", _PREDICTIONS, cause=1, formula=_HOSPITALS),
    _model(_FineGray, "FineGray, log t", _PREDICTIONS, cause=1, time_varying=_LOG_TIME),
    _model(_FineGray, "FineGray, small_sample", {}, cause=1, small_sample=True),
    _model(_FineGray, "FineGray, censoring_formula", {}, cause=1, censoring_formula="age + sex"),
    _model(_Cox, "CauseSpecificCox", _REGRESSION | _SURVIVAL),
    _model(_Cox, "CauseSpecificCox, hospitals", _PREDICTIONS, formula=_HOSPITALS),
    _model(_Cox, "CauseSpecificCox, log t", _PREDICTIONS, time_varying=_LOG_TIME),
    _model(
        cuminc.BoostedHazards,
        "BoostedHazards",
        _BOOSTED | _SURVIVAL | _SAVING,
        formula="age + bmi + sex + stage + region + C(hospital)",
    ),
    _model(cuminc.PenalizedFineGray, "PenalizedFineGray", _PENALIZED, cause=1, alpha=0.001),
    _model(cuminc.PenalizedFineGrayCV, "PenalizedFineGrayCV", {}, cause=1, n_alphas=10, cv=3),
    _model(
        cuminc.PenalizedCauseSpecificCox,
        "PenalizedCauseSpecificCox",
        _PENALIZED | _SURVIVAL,
        alpha=0.001,
    ),
    _model(
        cuminc.PenalizedCauseSpecificCoxCV,
        "PenalizedCauseSpecificCoxCV",
        {},
        cause=1,
        n_alphas=10,
        cv=3,
    ),
    Subject(
        "test_nested",
        lambda s: [_Cox(formula=own).fit(s.X, s.y) for own in (FORMULA, CONFOUNDERS)],
        {"spline against line": lambda fits, _: fits[0].test_nested(fits[1])},
    ),
    Subject(
        "subgroups",
        lambda s: cuminc.subgroups(
            _FineGray(cause=1, formula=FORMULA),
            s.X,
            s.y,
            exposure="treated",
            by=["sex", "stage"],
            **s.roles,
        ),
        _asked("summary", "table") | {"plot": _drawn("plot")},
    ),
    _adjusted("g-formula"),
    _adjusted("iptw"),
    _adjusted("aipw"),
    Subject(
        "StandardizedIncidence",
        lambda s: cuminc.StandardizedIncidence().fit(s.y, s.group, s.X["stage"], **s.roles),
        _INCIDENCE | _TIME_LOST,
    ),
    Subject(
        "CensoringWeightedIncidence",
        lambda s: cuminc.CensoringWeightedIncidence(censoring_formula="age + sex").fit(
            s.X, s.y, s.group, **s.roles
        ),
        _INCIDENCE | _TIME_LOST,
    ),
    Subject(
        "PiecewiseHazards",
        lambda s: cuminc.PiecewiseHazards(breaks=s.times).fit(s.y, s.group),
        _at_times("summary") | _asked("rates"),
    ),
    Subject(
        "MultiState",
        _multistate,
        {
            **_at_times("summary"),
            **_asked("hazards"),
            "time_in_state": lambda fit, s: fit.time_in_state(s.times[1]),
            "transition_matrix": lambda fit, s: fit.transition_matrix(*s.times[:2]),
            "transition_probabilities, landmark": lambda fit, s: fit.transition_probabilities(
                s.times[0], s.times[1:], landmark=True
            ),
            "plot": _drawn("plot"),
        },
        prepare=lambda study: study.stays,
    ),
    Subject(
        "bootstrap, 10 resamples",
        lambda s: cuminc.bootstrap(_Cox(formula=CONFOUNDERS), s.X, s.y, n_resamples=10, **s.roles),
    ),
    *map(
        _metric,
        [
            metrics.auc,
            metrics.brier_score,
            metrics.integrated_brier_score,
            metrics.ipa,
            metrics.concordance,
            metrics.calibration,
            metrics.calibration_curve,
            metrics.roc_curve,
            metrics.net_benefit,
        ],
    ),
    _metric(metrics.threshold_table, thresholds=[0.1, 0.2]),
    Subject(
        "metrics.compare",
        lambda s: metrics.compare(
            s.y, {"a": s.risk, "b": s.risk[::-1]}, s.times, cause=1, **s.roles
        ),
    ),
    Subject(
        "metrics.fairness",
        lambda s: metrics.fairness(s.y, s.risk, s.times, group=s.group, threshold=0.1, cause=1),
    ),
    Subject(
        "metrics.total_risk",
        lambda s: metrics.total_risk(s.fine_grays, s.X, s.times),
        prepare=lambda study: study.fine_grays,
    ),
)
