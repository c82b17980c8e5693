"""Opens the pickled regressions, curves and rates of releases that did not number their layout.

A pickle names private classes and holds their fields. Importing this module makes the old names
resolve, and gives ``Estimator`` the functions that turn the old fields into a frozen result.
"""

import importlib.util
import sys
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from cuminc._censoring.loss import LossModel
from cuminc._curves.aalen_johansen import AalenJohansen
from cuminc._data.thin import first_entries
from cuminc._data.units import Units
from cuminc._errors import held_warnings
from cuminc._estimator import UPGRADES
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.results import Baseline, CauseFit
from cuminc._hazards.specification import Hazard
from cuminc._hazards.support import Support
from cuminc._hazards.training import Training
from cuminc._incidence.curves import Curves
from cuminc._incidence.steps import Curve, Steps, Target
from cuminc._intervals import Intervals
from cuminc._penalized.cox import PenalizedCauseSpecificCox, PenalizedCauseSpecificCoxCV
from cuminc._penalized.fine_gray import PenalizedFineGray, PenalizedFineGrayCV
from cuminc._penalized.fitting import Choice, PenalizedFit
from cuminc._rates.piecewise import PiecewiseHazards
from cuminc._rates.result import Rates
from cuminc._rates.schedule import BaseRates
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray

_State = dict[str, Any]

#: By old module and name: the class that has the same fields, or one that only holds them.
_OLD_NAMES: dict[str, dict[str, type]] = {
    "_regression.results": {
        "Fitted": SimpleNamespace,
        "CauseFit": SimpleNamespace,
        "Baseline": Baseline,
    },
    "_regression.training": {"Training": SimpleNamespace, "Maximum": SimpleNamespace},
    "_regression.effects": {"Periods": Periods},
    "_regression.support": {"Support": Support},
    "_regression.loss": {"LossModel": LossModel},
    "_curves.steps": {"Steps": SimpleNamespace, "Curve": Curve},
    "_rates.schedule": {"Source": SimpleNamespace},
    # These are needed only to get as far as the error that says what to do.
    "_regression.censoring": {"CensoringModel": SimpleNamespace},
    "_causal.study": {"Study": SimpleNamespace},
    "_causal.problem": {"Problem": SimpleNamespace},
    "_causal.adjusted": {"_Fitted": SimpleNamespace},
    "_causal.standardized": {"_Cells": SimpleNamespace},
    "_states.multistate": {"_Paths": SimpleNamespace},
}


def _fields(record: object, **if_absent: object) -> _State:
    return if_absent | vars(record)


def _regression(hazard: Hazard, state: _State) -> Fitted:
    old = vars(state["_fitted"])
    n_strata = len(old["last_time"])
    training = None
    if (rows := state["_training_"]) is not None:
        training = Training(**_fields(rows, thin_from=np.full(n_strata, np.inf)))
    fits = [
        CauseFit(**_fields(fit, df=np.full(len(fit.coefficients), np.inf))) for fit in old["fits"]
    ]
    current = {"support": Support.everywhere(n_strata), **old, "fits": fits}
    current |= {"hazard": hazard, "training": training}
    if "alpha_" not in state:
        return Fitted(**current)
    alphas = np.ravel(state["alpha_"]).tolist()
    choices = [
        Choice(path, path.alphas.tolist().index(alpha), **columns)
        for (path, columns), alpha in zip(state.get("_paths_", []), alphas, strict=False)
    ]
    return PenalizedFit(**current, alphas=alphas, choices=choices)


def _curves(state: _State) -> Curves | None:
    if state["_scanned_"] is not None:
        return None
    cohort = state["_fitted"].cohort
    with held_warnings():
        units = state.get("_units_") or Units.judge(cohort, small_sample=False)[0]
    return Curves(
        causes=state["causes_"],
        groups=state["groups_"],
        steps=Steps(
            **_fields(
                state["_fitted"], first_time=first_entries(cohort), targets=Target.of_causes(cohort)
            )
        ),
        intervals=Intervals.of(state["_conf_level"], state["_intervals"].conf_type),
        units=units,
        n_rows=state["n_rows_"],
        n_dropped=state["n_dropped_"],
        variance=state["variance_"],
    )


def _rates(state: _State) -> Rates:
    old = state["_fitted"]
    # Scenarios that were pickled together have one source, and so get one identity.
    source = vars(old.source)
    source.setdefault("identity", uuid.uuid4())
    if source["last_time"] is not None:
        n_groups = len(source["rate"])
        source.setdefault("first_time", np.zeros(n_groups))
        source["last_time"] = np.full(n_groups, source["last_time"])
    return Rates(
        schedule=replace(old, source=BaseRates(**source)),
        causes=state["causes_"],
        groups=state["groups_"],
        clock=state["_clock"],
        intervals=Intervals.of(state["_level"], state["_intervals"].conf_type),
        n_rows=state.get("n_rows_"),
        n_dropped=state.get("n_dropped_"),
    )


def _resolve_old_names() -> None:
    for module, classes in _OLD_NAMES.items():
        name = f"cuminc.{module}"
        if importlib.util.find_spec(name) is None:
            sys.modules[name] = ModuleType(name)
        vars(importlib.import_module(name)).update(classes)


def _register(upgrade: Callable[[_State], object], *classes: type) -> None:
    UPGRADES.update(dict.fromkeys(classes, upgrade))


_resolve_old_names()
_register(partial(_regression, "subdistribution"), FineGray, PenalizedFineGray, PenalizedFineGrayCV)
_register(
    partial(_regression, "cause-specific"),
    CauseSpecificCox,
    PenalizedCauseSpecificCox,
    PenalizedCauseSpecificCoxCV,
)
_register(_curves, AalenJohansen)
_register(_rates, PiecewiseHazards)
