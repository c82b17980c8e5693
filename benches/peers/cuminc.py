"""cuminc. Building the ``Outcome`` is part of every timed fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

import cuminc
from benches.workload import (
    CONFOUNDERS,
    FORMULA,
    GROUP_COLUMN,
    PENALTIES,
    Call,
    Estimates,
    Workload,
    paper_frame,
)


def _fine_gray(data: Workload, X: Any, entry: Any = None, **design: Any) -> Call:
    def call() -> Estimates:
        y = cuminc.Outcome(data.time, data.event, entry=entry)
        model = cuminc.FineGray(cause=1, n_jobs=data.threads).fit(X, y, **design)
        return Estimates(model.coef_, model.std_error_)

    return call


def fine_gray(data: Workload) -> Call:
    return _fine_gray(data, data.X)


def fine_gray_all_options(data: Workload) -> Call:
    rows = len(data.time)
    random = np.random.default_rng(1)
    entry = np.where(random.random(rows) < 0.5, random.random(rows) * data.time, 0.0)
    return _fine_gray(
        data,
        data.X,
        entry=np.floor(entry) if data.days else entry,
        sample_weight=random.uniform(0.5, 2.0, rows),
        strata=random.integers(10, size=rows),
        cluster=random.integers(1_000, size=rows),
        censoring_group=random.integers(4, size=rows),
    )


def fine_gray_float32(data: Workload) -> Call:
    return _fine_gray(data, data.X.astype(np.float32))


def fine_gray_fortran(data: Workload) -> Call:
    return _fine_gray(data, np.asfortranarray(data.X))


def fine_gray_pandas(data: Workload) -> Call:
    import pandas as pd

    return _fine_gray(data, pd.DataFrame(data.columns()))


def fine_gray_polars(data: Workload) -> Call:
    import polars as pl

    return _fine_gray(data, pl.DataFrame(data.columns()))


def _cox(data: Workload, cause: int | None) -> Call:
    def call() -> Estimates:
        y = cuminc.Outcome(data.time, data.event)
        model = cuminc.CauseSpecificCox(cause=cause).fit(data.X, y)
        return Estimates(model.coef_, model.std_error_)

    return call


def cox(data: Workload) -> Call:
    return _cox(data, cause=1)


def cox_all_causes(data: Workload) -> Call:
    return _cox(data, cause=None)


def cox_predict(data: Workload) -> Call:
    model = cuminc.CauseSpecificCox().fit(data.X, cuminc.Outcome(data.time, data.event))
    # Every row is predicted; only the first goes into the report.
    return lambda: Estimates(model.predict_cif(data.X, data.horizons, cause=1)[0].copy())


def aalen_johansen(data: Workload) -> Call:
    def call() -> Estimates:
        curves = cuminc.AalenJohansen().fit(cuminc.Outcome(data.time, data.event))
        table = curves.summary(data.horizons)
        order = np.lexsort((table["time"].to_numpy(), table["cause"].to_numpy()))
        return Estimates(table["estimate"].to_numpy()[order], table["std_error"].to_numpy()[order])

    return call


def gray(data: Workload) -> Call:
    group = data.group()

    def call() -> Estimates:
        table = cuminc.gray_test(cuminc.Outcome(data.time, data.event), group)
        return Estimates(table["statistic"].to_numpy()[np.argsort(table["cause"].to_numpy())])

    return call


def _adjusted(data: Workload, method: Any) -> Call:
    X = np.delete(data.X, GROUP_COLUMN, axis=1)
    arm = data.group()

    def call() -> Estimates:
        fit = cuminc.AdjustedIncidence(cause=1, method=method)
        table = fit.fit(X, cuminc.Outcome(data.time, data.event), arm).summary(data.horizons[::2])
        return Estimates(table["estimate"], table["std_error"])

    return call


def g_formula(data: Workload) -> Call:
    return _adjusted(data, "g-formula")


def iptw(data: Workload) -> Call:
    return _adjusted(data, "iptw")


def aipw(data: Workload) -> Call:
    return _adjusted(data, "aipw")


def multistate(data: Workload) -> Call:
    columns = data.stay_columns()

    def call() -> Estimates:
        histories = cuminc.Histories(**columns, censored=0, states=[1, 2, 3, 4, 5])
        table = cuminc.MultiState().fit(histories).summary(data.horizons)
        return Estimates(table["estimate"], table["std_error"])

    return call


def auc_and_brier(data: Workload) -> Call:
    risk = data.risks()

    def call() -> Estimates:
        arguments = (cuminc.Outcome(data.time, data.event), risk, data.horizons[::2])
        tables = [
            cuminc.metrics.auc(*arguments, cause=1),
            cuminc.metrics.brier_score(*arguments, cause=1),
        ]
        return Estimates(
            *(np.concatenate([t[name] for t in tables]) for name in ("estimate", "std_error"))
        )

    return call


def lasso_path(data: Workload) -> Call:
    X = data.wide()
    model = cuminc.PenalizedFineGray(cause=1, alpha=PENALTIES[-1], n_alphas=len(PENALTIES))
    return lambda: Estimates(model.fit(X, cuminc.Outcome(data.time, data.event)).coef_)


def _fit(model: Any, X: Any, data: Workload) -> Call:
    def call() -> Estimates:
        model.fit(X, cuminc.Outcome(data.time, data.event))
        # A term's function of time comes last, as in the peers.
        order = np.argsort(["(t)" in term for term in model.terms_], kind="stable")
        return Estimates(model.coef_.ravel()[order], model.std_error_.ravel()[order])

    return call


def paper_fine_gray(data: Workload) -> Call:
    return _fit(cuminc.FineGray(cause=1, formula=FORMULA), paper_frame(data.X), data)


def paper_hospitals(data: Workload) -> Call:
    model = cuminc.FineGray(cause=1, formula=f"{FORMULA} + C(hospital)")
    return _fit(model, paper_frame(data.X), data)


def paper_fine_gray_log_time(data: Workload) -> Call:
    return _fit(cuminc.FineGray(cause=1, time_varying={f"x{GROUP_COLUMN}": np.log}), data.X, data)


def paper_cox_log_time(data: Workload) -> Call:
    return _fit(cuminc.CauseSpecificCox(cause=1, time_varying={"x0": np.log}), data.X, data)


def paper_cox_predict(data: Workload) -> Call:
    model = cuminc.CauseSpecificCox().fit(data.X, cuminc.Outcome(data.time, data.event))
    return lambda: Estimates(model.predict_cif(data.X, data.horizons[::2], cause=1)[0].copy())


def paper_cox_predict_errors(data: Workload) -> Call:
    model = cuminc.CauseSpecificCox().fit(data.X, cuminc.Outcome(data.time, data.event))

    def call() -> Estimates:
        table = model.predict_risk(data.X[:10_000], data.horizons[2:7:2], cause=1)[:3]
        return Estimates(table["estimate"], table["std_error"])

    return call


def _adjusted_in_paper(data: Workload, method: Any) -> Callable[[], cuminc.AdjustedIncidence]:
    frame = paper_frame(data.X)
    model = cuminc.AdjustedIncidence(cause=1, method=method, formula=CONFOUNDERS)
    return lambda: model.fit(frame, cuminc.Outcome(data.time, data.event), "treated")


def _difference(data: Workload, method: str) -> Call:
    fit = _adjusted_in_paper(data, method)

    def call() -> Estimates:
        table = fit().compare(data.horizons[::2], contrast="difference")
        return Estimates(table["estimate"], table["std_error"])

    return call


def paper_g_formula(data: Workload) -> Call:
    return _difference(data, "g-formula")


def paper_aipw(data: Workload) -> Call:
    return _difference(data, "aipw")


def paper_aipw_plot(data: Workload) -> Call:
    from matplotlib.figure import Figure

    fit = _adjusted_in_paper(data.head(6_000), "aipw")

    def call() -> Estimates:
        ax = Figure().subplots()
        fit().plot(ax=ax)
        return Estimates(np.asarray(ax.lines[0].get_ydata())[-1:])

    return call
