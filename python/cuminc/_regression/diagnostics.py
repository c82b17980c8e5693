"""Residuals, and the check that effects do not drift with time."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.labels import find, select
from cuminc._data.outcome import as_outcome
from cuminc._errors import InputError
from cuminc._hazards.prediction import read_new_rows
from cuminc._hazards.results import CauseFit
from cuminc._hazards.training import Training
from cuminc._incidence.steps import Steps, Target
from cuminc._intervals import Intervals, quadratic_test
from cuminc._options import check_choice
from cuminc._plots import metrics as figures
from cuminc._regression.inference import LikelihoodModel

Residual = Literal["martingale", "schoenfeld", "score", "dfbeta"]
Transform = Literal["km", "rank", "identity", "log"]


class CheckedModel(LikelihoodModel):
    def _own_rows(self, purpose: str, X: Any, y: Any) -> Training:
        """The training rows, after checking that ``X`` and ``y``, if given, are those."""
        training = self._rows(purpose)
        fitted = self._model
        cohort = training.cohort
        same = True
        rows = np.arange(cohort.n_rows) if training.rows is None else training.rows
        if y is not None:
            outcome = as_outcome(y, "drop")
            same = len(outcome) == training.n_given and np.array_equal(
                outcome.status[rows], cohort.status % (cohort.n_causes + 1)
            )
            same = same and np.allclose(
                outcome.time[rows],
                cohort.times[cohort.exit],
                rtol=2 * cohort.clock.tolerance,
                atol=0,
            )
        if X is not None and (
            same := same and (frame := read_new_rows(fitted, X)).n_rows == training.n_given
        ):
            matrix = fitted.design.matrix(frame if training.rows is None else frame.take(rows))
            packed = training.values.reshape(len(training.order), -1).T
            pairs = zip(matrix.columns(), training.centre, packed, strict=False)
            same = all(
                np.allclose(own[training.order] - centre, kept, rtol=1e-6, atol=1e-6 * abs(centre))
                for own, centre, kept in pairs
            )
        if not same:
            raise InputError(
                f"{purpose} is of the rows that the model was fitted on, and these differ. Leave X and y out."
            )
        return training

    def _residuals(self, training: Training, fit: CauseFit, kind: str) -> np.ndarray:
        return self._runtime().call(
            _core.residuals, training, training.status(fit.cause), fit.coefficients.tolist(), kind
        )

    def residuals(
        self, X: Any = None, y: Any = None, *, kind: Residual = "martingale", cause: Any = None
    ) -> np.ndarray:
        """Residuals of the rows that the model was fitted on, in their order; NaN if one was left out.

        "martingale" is observed less expected events, of shape (rows,). The others have the shape
        (rows, terms). "schoenfeld" is an event's terms less their mean in its risk set, and NaN for
        other rows. "score" is the row's influence on the score, and "dfbeta" the approximate drop
        in ``coef_`` if it were left out. ``X`` and ``y`` may be left out.
        """
        check_choice("kind", kind, get_args(Residual))
        training = self._own_rows("A residual", X, y)
        fitted = self._trusted()
        fit = fitted.fits[find("cause", cause, fitted.causes)]
        cohort = training.cohort
        values = self._residuals(training, fit, "score" if kind == "dfbeta" else kind)
        if kind == "dfbeta":
            values = (
                values
                @ fit.inverse_information
                * (1.0 if cohort.weight is None else cohort.weight[:, None])
            )
        elif kind == "schoenfeld":
            values[cohort.status != training.status(fit.cause)] = np.nan
        if training.rows is not None:
            values, own = np.full((training.n_given, values.shape[1]), np.nan), values
            values[training.rows] = own
        return values[:, 0] if kind == "martingale" else values

    def _constant_rows(self, X: Any, y: Any) -> Training:
        if not self._trusted().periods.is_constant:
            raise InputError(
                "The model already has effects that vary with time. Test those with contrast or test_terms."
            )
        return self._own_rows("The check of proportionality", X, y)

    def test_proportionality(
        self, X: Any = None, y: Any = None, *, transform: Transform = "km", cause: Any = None
    ) -> pd.DataFrame:
        """The score test that each term's effect, and then all ("GLOBAL"), drifts with ``g(time)``.

        ``transform`` is ``g``: "km" is one minus Kaplan-Meier for Cox, and the incidence for
        Fine-Gray. The test is that of ``cox.zph``, but uses the robust variance if the model does.
        """
        check_choice("transform", transform, get_args(Transform))
        training = self._constant_rows(X, y)
        fitted = self._model
        rows = []
        for fit in (fitted.fits[at] for at in select("cause", cause, fitted.causes)):
            g = self._transformed(training, fit, transform)
            at = (training.status(fit.cause), fit.coefficients.tolist())
            drift = self._runtime().call(
                _core.drift, training.for_scores(), at, g - g.mean(), fitted.variance == "robust"
            )
            # The score for the drift, less its regression on the score for the constant effects.
            _, mixed, squared = drift["information"]
            adjust = np.hstack([-mixed @ fit.inverse_information, np.eye(len(mixed))])
            variance = squared + adjust[:, : len(mixed)] @ mixed
            if drift["variance"] is not None:
                variance = adjust @ drift["variance"] @ adjust.T
            variance[fit.unsettled] = np.nan
            terms = np.array(fitted.periods.terms)
            for name, used in [
                *((term, terms == term) for term in dict.fromkeys(fitted.periods.terms)),
                ("GLOBAL", terms == terms),
            ]:
                rows.append(
                    {"cause": fit.cause, "term": name}
                    | quadratic_test(
                        drift["score"][used], variance[np.ix_(used, used)], fit.least_df(used)
                    )
                )
        return self._test_table(rows)

    def _transformed(self, training: Training, fit: CauseFit, transform: Transform) -> np.ndarray:
        """``g`` at each jump of the baseline."""
        cohort = training.cohort
        times = fit.baseline.times
        if transform == "log" and times.min() <= 0:
            raise InputError('transform="log" needs event times above 0. Use "km" or "rank".')
        if transform in ("identity", "log"):
            return np.log(times) if transform == "log" else times
        positions = np.searchsorted(cohort.times, times)
        if transform == "rank":
            exits = np.bincount(cohort.exit, cohort.heads().weight, len(cohort.times))
            return (np.cumsum(exits) - exits / 2)[positions]
        target: Target = ("cause" if self._subdistribution else "net", training.status(fit.cause))
        steps = Steps.fit(self._runtime(), replace(cohort, stratum=None), "delta", [target])
        return np.r_[0, steps.curves[0].incidence][np.searchsorted(steps.position, positions)]

    def plot_proportionality(self, term: Any = None, *, cause: Any = None, ax: Any = None) -> Any:
        """Draw one coefficient as estimated in successive groups of events; returns the axes.

        Each point is a mean of scaled Schoenfeld residuals. With a proportional effect they scatter
        around the fitted constant.
        """
        training = self._constant_rows(None, None)
        fitted = self._model
        fit = fitted.fits[find("cause", cause, fitted.causes)]
        column = find("term", term, fitted.periods.names)
        cohort = training.cohort
        events = np.flatnonzero(cohort.status == training.status(fit.cause))
        weight = np.ones(len(events)) if cohort.weight is None else cohort.weight[events]
        scaled = (
            self._residuals(training, fit, "schoenfeld")[events]
            @ fit.inverse_information[column]
            * weight.sum()
        )
        times = cohort.times[cohort.exit[events]]
        count = int(np.clip(len(events) // 25, 2, 12))
        cuts = np.quantile(times, np.arange(1, count) / count, method="lower")
        group = np.unique(np.searchsorted(cuts, times), return_inverse=True)[1]
        size = np.bincount(group, weight)
        mean = np.bincount(group, weight * scaled) / size
        spread = (
            np.sqrt(
                np.bincount(group, weight ** (2 - cohort.frequency) * (scaled - mean[group]) ** 2)
            )
            / size
        )
        bins = Intervals.of(fitted.conf_level).columns(fit.coefficients[column] + mean, spread)
        table = pd.DataFrame({"time": np.bincount(group, weight * times) / size, **bins})
        return figures.effect_over_time(
            ax,
            table,
            fit.coefficients[column],
            f"Log {self._measure} of {fitted.periods.names[column]}",
        )
