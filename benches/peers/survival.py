"""survival, from PyPI."""

from importlib import import_module

import numpy as np

from benches.workload import Call, Estimates, Workload


def cox(data: Workload) -> Call:
    # Its entry point for arrays. `coxph` gives the same fit, but many times more slowly.
    fit = import_module("survival.regression").coxph_fit  # Missing from its type stubs.

    def call() -> Estimates:
        model = fit(data.time, (data.event == 1).astype(np.int32), data.X, method="efron")
        return Estimates(model.coefficients, np.sqrt(np.diag(model.var)))

    return call
