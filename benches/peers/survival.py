"""survival, from PyPI."""

from importlib import import_module

import numpy as np
import pandas as pd

from benches.workload import Call, Estimates, Workload


def cox(data: Workload) -> Call:
    # Its entry point for arrays. `coxph` gives the same fit, but many times more slowly.
    fit = import_module("survival.regression").coxph_fit  # Missing from its type stubs.

    def call() -> Estimates:
        model = fit(data.time, (data.event == 1).astype(np.int32), data.X, method="efron")
        return Estimates(model.coefficients, np.sqrt(np.diag(model.var)))

    return call


def multistate(data: Workload) -> Call:
    survival = import_module("survival")
    frame = pd.DataFrame(data.stay_columns())
    frame["event"] = pd.Categorical(frame["to_state"].astype(str), [*"012345"])
    frame["state"] = pd.Categorical(frame["from_state"].astype(str), [*"12345"])

    def call() -> Estimates:
        fit = survival.survfit("Surv(start, stop, event) ~ 1", frame, id="subject", istate="state")
        rows = np.searchsorted(fit.time, data.horizons, side="right") - 1
        order = [list(fit.states).index(state) for state in "12345"]
        return Estimates(
            *(np.asarray(table)[rows][:, order].T for table in (fit.pstate, fit.std_err))
        )

    return call
