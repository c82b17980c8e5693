"""Curves of several imputations, as one set."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from cuminc._errors import InputError, listing, once_each, plural, warn
from cuminc._estimator import Estimator
from cuminc._incidence.counts import Counts
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Places
from cuminc._intervals import Columns
from cuminc._methods import incidence, incidence_table, modelled
from cuminc._naming import Names
from cuminc._paragraph import Paragraph
from cuminc._rubin import Combined, degrees_of_freedom, share_of
from cuminc._runtime import Runtime
from cuminc._tables import Report
from cuminc._types import Label, LabelOrList, Times

#: A curve with more steps is drawn at so many of them, and at as many evenly spaced times.
_DRAWN_STEPS = 2000
_MOST_TESTED = 200


@dataclass(frozen=True, kw_only=True)
class PooledCurves(Incidence):
    """Its ``steps`` are the first imputation's, and serve only for the times."""

    imputations: tuple[Incidence, ...]

    @property
    def n_imputations(self) -> int:
        return len(self.imputations)

    def method_name(self, names: Names) -> str:
        name = self.imputations[0].method_name(names)
        return f"{name}, pooled over {self.n_imputations} imputations by Rubin's rules"

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        with once_each():
            return _pooled([own.joint(runtime, question, groups) for own in self.imputations])

    def judged(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        with once_each():
            return _pooled([own.judged(runtime, question, groups) for own in self.imputations])

    def estimates(self, runtime: Runtime, question: Question, groups: list[int]) -> np.ndarray:
        with once_each():
            return np.mean(
                [own.estimates(runtime, question, groups) for own in self.imputations], axis=0
            )

    def sizes(self, times: np.ndarray, groups: list[int]) -> np.ndarray:
        return np.mean([own.sizes(times, groups) for own in self.imputations], axis=0)

    def warn_of_places(self, runtime: Runtime, times: np.ndarray, groups: list[int]) -> None:
        with once_each(by_start=True):
            for own in self.imputations:
                own.warn_of_places(runtime, times, groups)

    def counts(
        self,
        runtime: Runtime,
        places: Places,
        *,
        mask_below: int | None = None,
        weighted: bool = False,
        before: bool = False,
    ) -> Counts:
        """Their means, of which one is withheld if it is in any imputation."""
        each = [
            own.counts(runtime, places, mask_below=mask_below, weighted=weighted, before=before)
            for own in self.imputations
        ]
        totals = [own.weighted for own in each if own.weighted is not None]
        withheld = [own.withheld for own in each if own.withheld is not None]
        return replace(
            each[0],
            table=np.stack([own.table for own in each]).mean(axis=0).round(),
            weighted=np.mean(totals, axis=0) if totals else None,
            withheld=np.logical_or.reduce(withheld) if withheld else None,
        )

    def drawn(self, runtime: Runtime, cause: int, group: int, end: float | None = None) -> Columns:
        with once_each():
            curves = [own.drawn(runtime, cause, group, end) for own in self.imputations]
        last = min(own["time"].max(initial=-np.inf) for own in curves)
        times = np.unique(np.concatenate([own["time"][own["time"] <= last] for own in curves]))
        if len(times) > _DRAWN_STEPS:
            even = np.linspace(times[0], last, _DRAWN_STEPS)
            times = np.union1d(times[:: len(times) // _DRAWN_STEPS], even)
        joint = _pooled([_read(own, times) for own in curves])
        assert joint.between is not None
        share = share_of(joint.between[:, 0, 0], joint.covariance[:, 0, 0])
        df = degrees_of_freedom(share, self.n_imputations, self.units.df[group])
        size = self.sizes(times, [group])[:, 0]
        limits = self.intervals.with_df(df).probability(
            joint.estimate[:, 0], joint.std_error[:, 0], size
        )
        return {"time": times, **limits}


def _read(curve: Columns, times: np.ndarray) -> Joint:
    steps = np.searchsorted(curve["time"], times, side="right")
    estimate = np.r_[0.0, curve["estimate"]][steps]
    std_error = np.r_[0.0, curve["std_error"]][steps]
    return Joint(estimate[:, None], std_error[:, None, None] ** 2)


def _pooled(joints: list[Joint]) -> Joint:
    estimates = np.array([own.estimate for own in joints])
    combined = Combined.of(estimates, np.array([own.covariance for own in joints]))
    return Joint(combined.estimate, combined.covariance, between=combined.between)


class PooledIncidence(Estimator[PooledCurves]):
    """The cumulative incidence of several imputations together, from :func:`pool`.

    Risks are averaged as they are, so that those of all causes still add up. Intervals and tests use
    Student's t. The tables gain its degrees of freedom as ``df``, and the fraction of missing
    information as ``fmi``. Counts are rounded means over the imputations.

    Attributes
    ----------
    causes_, groups_ : tuple
        As the fits have them.
    n_imputations_ : int
        The number of fits.

    Examples
    --------
    >>> from cuminc import AalenJohansen, Outcome, pool
    >>> y = Outcome([1, 1, 2, 3] * 50, [1, 1, 2, 0] * 50)
    >>> imputed = [["a"] * 100 + ["b"] * 100, ["a"] * 99 + ["b"] * 101]
    >>> pooled = pool([AalenJohansen().fit(y, group) for group in imputed])
    >>> pooled.predict_cif(2, cause=1, group="a").round(3)
    array([0.503])
    """

    causes_: tuple[Label, ...]
    groups_: tuple[Label, ...]
    n_imputations_: int
    #: The first of the fits, for the options that they all have.
    _first: Estimator[Incidence]

    @classmethod
    def _of(cls, estimators: Sequence[Estimator[Incidence]]) -> PooledIncidence:
        results = tuple(own._model for own in estimators)
        first = results[0]
        for at, own in enumerate(results[1:], 1):
            for name in ("causes", "groups"):
                if getattr(own, name) != getattr(first, name):
                    raise InputError(
                        f"fits[{at}] has the {name} {listing(getattr(own, name))}, but fits[0] has "
                        f"{listing(getattr(first, name))}. Every imputation needs the same, in one order."
                    )
        if len(variables := {", ".join(own.group_variables) for own in results} - {""}) > 1:
            warn(
                f"The fits' groups come from columns with different names: {listing(sorted(variables))}. "
                "If those are imputations of one variable, give them one name."
            )
        shared = {own.name: getattr(first, own.name) for own in fields(Incidence)}
        pooled = cls()
        pooled._first = copy.copy(estimators[0])
        pooled.n_jobs = estimators[0].n_jobs
        pooled.n_imputations_ = len(results)
        incidence.publish(pooled, PooledCurves(**shared, imputations=results))
        return pooled

    def test_groups(self, times: Times, *, cause: LabelOrList = None) -> pd.DataFrame:
        """The joint test, over the imputations, that all groups have the same risk at a time.

        Parameters
        ----------
        times : float or array-like of shape (times,)
            In the unit of the outcome. Each gets a test of its own.
        cause : label or list of labels, optional
            The causes to test; by default all.

        Returns
        -------
        DataFrame
            ``cause``, ``time``, the F ``statistic`` on ``df`` and ``denominator_df`` degrees of freedom,
            and ``p_value``. It is a Wald test, so each group needs some ten events.
        """
        fit = self._model
        runtime = self._runtime()
        horizons = fit.read_times(times)
        groups = [*range(len(fit.groups))]
        if not 2 <= len(groups) <= _MOST_TESTED:
            raise InputError(
                f"test_groups needs from 2 to {_MOST_TESTED} groups, not {len(groups):,}."
            )
        differences = np.eye(len(groups))[1:] - np.eye(len(groups))[0]
        rows = []
        for at in fit.chosen_causes(cause):
            joint = fit.judged(runtime, Question(at, "risk", horizons), groups)
            assert joint.between is not None
            estimates = joint.estimate @ differences.T
            between = differences @ joint.between @ differences.T
            within = differences @ joint.covariance @ differences.T - between
            for time, *own in zip(horizons, estimates, within, between, strict=True):
                test = Combined(own[0], own[1], own[2], fit.n_imputations).joint_test(
                    fit.units.total_df
                )
                rows.append({"cause": fit.causes[at], "time": time} | test)
        fit.warn_of_places(runtime, horizons, groups)
        return pd.DataFrame(rows)

    summary = modelled.summary
    predict_cif = modelled.predict_cif
    plot = modelled.plot
    risk_table = incidence.risk_table
    compare = incidence.compare
    time_lost = incidence.time_lost
    table = incidence_table.table
    _group_tests = incidence_table.no_group_tests

    def _describe(self, paragraph: Paragraph) -> None:
        n_imputations = len(self._model.imputations)
        counts = {own.n_rows for own in self._model.imputations}
        self._first._describe(paragraph)
        paragraph.add_pooling(n_imputations, counts_differ=len(counts) > 1)

    def _report(self) -> Report:
        lines, table = modelled.report(self)
        return [
            f"{plural(self.n_imputations_, 'imputation')}, combined by Rubin's rules.",
            *lines,
        ], table
