"""Penalties that are too weak to hold a fit, and paths that end too soon."""

import numpy as np

from cuminc import _core
from cuminc._errors import ConvergenceWarning, listing, show, warn
from cuminc._hazards.results import CauseFit
from cuminc._penalized.path import Path
from cuminc._runtime import Runtime
from cuminc._sources.memory import MemoryLikelihood

#: No real log hazard has a standard deviation of this much.
_SATURATED = 8.0
#: A column's spread may be so many times that of most others before it crowds them off the path.
_UNLIKE = 100.0
#: A fall of the deviance by this much, over the last halving of the penalty, is more than noise.
_FALLING = 10.0


def warn_if_saturated(runtime: Runtime, likelihood: MemoryLikelihood, fit: CauseFit) -> None:
    """Many terms together can put the events in their order, though none does so alone."""
    if not fit.converged:
        return
    if (rows := likelihood.wide) is None:
        predictor = likelihood.training.times(fit.coefficients)
    else:
        predictor = runtime.call(_core.linear_predictors, rows.matrix, fit.coefficients[None])
    # Quartiles, so that a few outliers do not count. They are 1.35 standard deviations apart.
    lower, upper = np.quantile(predictor, [0.25, 0.75])
    if upper - lower > 1.35 * _SATURATED:
        warn(
            f"For cause {show(fit.cause)}, the fit is saturated: its {np.count_nonzero(fit.coefficients):,} "
            "terms nearly put the events in their order, so its hazard ratios and risks are far too "
            "extreme. Raise alpha, or choose it by cross-validation.",
            ConvergenceWarning,
        )


def warn_of_unlike_scales(names: list[str], deviations: np.ndarray, factors: np.ndarray) -> None:
    """For a path that starts where the first column enters, without standardising."""
    penalised = np.flatnonzero((factors > 0) & (deviations > 0))
    if not len(spreads := deviations[penalised] / factors[penalised]):
        return
    usual = np.quantile(spreads, 0.75, method="lower")
    if len(large := penalised[spreads > _UNLIKE * usual]):
        warn(
            f"With standardize=False, {listing(names[at] for at in large)} varies over {_UNLIKE:.0f} "
            "times as much as most columns. It is hardly penalised, and the path may end before the "
            "others can enter. Rescale it, or give it a penalty_factor of 0."
        )


def warn_if_still_falling(path: Path, deviance: np.ndarray, *, given: bool) -> None:
    """For a choice of the last penalty. ``given`` says whether the user listed them."""
    last = path.alphas[-1]
    earlier = max(int(np.count_nonzero(path.alphas >= 2 * last)) - 1, 0)
    if last > 0 and deviance[earlier] - deviance[-1] > _FALLING:
        way_out = "Add smaller alphas" if given else "Lower alpha_min_ratio"
        warn(
            f"For cause {show(path.cause)}, the best penalty is the smallest that was tried, {last:.3g}, "
            f"and the deviance is still falling there. {way_out}."
        )
