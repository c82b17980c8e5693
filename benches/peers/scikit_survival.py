"""scikit-survival, from PyPI."""

from statistics import NormalDist

import numpy as np
from sksurv.nonparametric import cumulative_incidence_competing_risks

from benches.workload import Call, Estimates, Workload


def aalen_johansen(data: Workload) -> Call:
    def call() -> Estimates:
        times, incidence, limits = cumulative_incidence_competing_risks(
            data.event, data.time, conf_level=0.95, conf_type="log-log", var_type="Aalen"
        )
        steps = np.searchsorted(times, data.horizons, side="right") - 1
        # Row 0 is the sum over causes.
        estimate = incidence[1:, steps]
        limit = limits[1:, 0][:, steps]
        # It returns only limits, F ** exp(+-z se / (F log F)); solve for se.
        log = np.log(estimate)
        std_error = np.abs(np.log(np.log(limit) / log) * estimate * log)
        return Estimates(estimate, std_error / NormalDist().inv_cdf(0.975))

    return call
