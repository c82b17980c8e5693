"""Whether a treatment's effect is too far from proportional for the g-formula."""

import numpy as np

from cuminc._errors import held_warnings, show, warn
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray

#: The chance of a false alarm under proportional hazards, over all causes.
_FALSE_ALARMS = 0.01
#: A drift matters from this standard deviation of the log hazard ratio over the events on.
_NOTABLE_DRIFT = 0.08


def warn_of_crossing_hazards(
    model: CauseSpecificCox | FineGray, treatment: str, strata: list[str]
) -> None:
    """``model`` is the fitted outcome model, and ``strata`` the names of its strata."""
    fitted = model._model
    own = {
        term.name
        for term in fitted.design.terms
        if [factor.variables() for factor in term.factors] == [[treatment]]
    }
    if treatment in strata or not own or not fitted.periods.is_constant:
        return
    with held_warnings():
        tests = model.test_proportionality()
    used = np.isin(fitted.periods.terms, list(own))
    by_cause = dict(zip(fitted.causes, fitted.fits, strict=True))
    for test in tests[tests["term"].isin(own)].itertuples():
        # The statistic is about the square of the drift over the effect's own standard error.
        drift = np.sqrt(test.statistic) * by_cause[test.cause].std_error[used].max()
        if test.p_value < _FALSE_ALARMS / len(by_cause) and drift > _NOTABLE_DRIFT:
            warn(
                f"The effect of {show(treatment)} on cause {show(test.cause)} is far from proportional "
                f"(p = {test.p_value:.1g}), which the outcome model assumes, so the g-formula's risks "
                "can be wrong even in their order. Give each arm its own baseline with "
                f'strata={show([*strata, treatment] if strata else treatment)} in fit, or use method="aipw".'
            )
            return
