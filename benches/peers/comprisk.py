"""comprisk, from PyPI."""

import comprisk
import numpy as np

from benches.workload import Call, Estimates, Workload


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
