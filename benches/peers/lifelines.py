"""lifelines, from PyPI."""

import lifelines
import numpy as np
import pandas as pd

from benches.workload import CAUSES, Call, Estimates, Workload


def cox(data: Workload) -> Call:
    frame = pd.DataFrame(data.columns()).assign(time=data.time, event=data.event == 1)

    def call() -> Estimates:
        model = lifelines.CoxPHFitter().fit(frame, "time", "event")
        return Estimates(model.params_, model.standard_errors_)

    return call


def aalen_johansen(data: Workload) -> Call:
    def call() -> Estimates:
        estimate = []
        variance = []
        for cause in CAUSES:
            curve = lifelines.AalenJohansenFitter(seed=0).fit(data.time, data.event, cause)
            incidence = curve.cumulative_density_
            # A tied time may have been jittered to just past the horizon that it equals.
            horizons = np.floor(data.horizons) + 0.5 if data.days else data.horizons
            steps = np.searchsorted(incidence.index, horizons, side="right") - 1
            estimate.append(incidence.to_numpy()[steps, 0])
            variance.append(curve.variance_.to_numpy()[steps])
        return Estimates(np.array(estimate), np.sqrt(variance))

    return call
