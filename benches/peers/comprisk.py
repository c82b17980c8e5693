"""comprisk, from PyPI."""

from dataclasses import replace

import comprisk
import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from benches.workload import PENALTIES, Call, Estimates, Workload, paper_frame


def fine_gray(data: Workload) -> Call:
    def call() -> Estimates:
        # Its standard errors are model-based unless the sandwich is asked for.
        model = comprisk.FineGrayRegression(cause=1, robust_se=True)
        model.fit(data.X, time=data.time, event=data.event)
        return Estimates(model.coef_, model.se_)

    return call


def cox(data: Workload) -> Call:
    def call() -> Estimates:
        model = comprisk.CauseSpecificCox(cause=1).fit(data.X, time=data.time, event=data.event)
        return Estimates(model.coef_, model.se_)

    return call


def aalen_johansen(data: Workload) -> Call:
    def call() -> Estimates:
        curves = comprisk.CumulativeIncidence().fit(data.time, data.event)
        estimate, variance = curves.timepoints(data.horizons)
        return Estimates(estimate, np.sqrt(variance))

    return call


def gray(data: Workload) -> Call:
    group = data.group()
    return lambda: Estimates(comprisk.gray_test(data.time, data.event, group, cause=1).stat)


def auc_and_brier(data: Workload) -> Call:
    risk = data.risks()

    def call() -> Estimates:
        result = comprisk.score_cr({"model": risk}, data.time, data.event, data.horizons[::2])
        return Estimates(np.r_[result.auc["AUC"], result.brier["Brier"]])

    return call


def lasso_path(data: Workload) -> Call:
    X = data.wide()
    model = comprisk.PenalizedFineGrayRegression(lambdas=PENALTIES)
    return lambda: Estimates(model.fit(X, time=data.time, event=data.event).coef_path_[:, -1])


def _paper(data: Workload, more: list[str]) -> Call:
    frame = paper_frame(data.X)
    age = frame["age"].to_numpy()
    knots = np.quantile(age, [0, 0, 0, 0, 1 / 3, 2 / 3, 1, 1, 1, 1])

    def indicators(name: str) -> pd.DataFrame:
        return pd.get_dummies(frame[name], drop_first=True)

    columns = [
        BSpline.design_matrix(age, knots, 3).toarray()[:, 1:],
        frame["bmi"],
        *map(indicators, ["sex", "stage", "region", "treated", *more]),
    ]
    return fine_gray(replace(data, X=np.column_stack(columns)))


def paper_fine_gray(data: Workload) -> Call:
    return _paper(data, [])


def paper_hospitals(data: Workload) -> Call:
    return _paper(data, ["hospital"])
