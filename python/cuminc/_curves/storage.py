"""Fitted curves as the content of a file, and back.

A file holds totals by group, time and status, from which the curves are made again. Totals do not
give a robust variance where rows have entries, weights or clusters, so that is stored beside them.
The names here are the file format.
"""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._data.columns import object_array
from cuminc._data.labels import Labels
from cuminc._data.totals import Moves, Totals, with_entries
from cuminc._data.units import Units
from cuminc._errors import InputError
from cuminc._incidence.curves import Curves
from cuminc._incidence.measures import Joint, Question
from cuminc._incidence.steps import MAX_GROUPS, Curve, Steps, Target, Variance
from cuminc._runtime import Runtime
from cuminc._storage import fields
from cuminc._storage.fields import Number, check, pick

_SCALARS = {
    "n_rows": int,
    "n_dropped": int,
    "start_time": Number | None,
    "sampling_weights": bool,
    "plain": bool,
    "clustered": bool,
}
_UNITS = ("df", "people_per_weight", "most_people")


@dataclass(frozen=True, kw_only=True)
class SavedCurves(Curves):
    """Loaded curves whose rows had entries, weights or clusters, which the totals only stand in for."""

    #: What the file held, to be saved again as it is.
    content: dict[str, Any]
    #: If the variance is robust: each curve's, by point.
    variances: dict[Target, np.ndarray] | None
    #: Whether clusters may tie the groups' estimates to each other.
    clustered: bool

    def joint(self, runtime: Runtime, question: Question, groups: list[int]) -> Joint:
        if self.variances is None:
            return super().joint(runtime, question, groups)
        if question.measure != "risk":
            self.require_rows("The robust variance of the time lost")
        if self.clustered and len(groups) > 1:
            self.require_rows("A comparison of groups that may share clusters")
        curve = self.steps.curves[question.cause]
        places = self.steps.places(groups, question.times)
        estimate = places.read(curve, curve.incidence).reshape(len(groups), -1).T
        variance = np.nan_to_num(places.read(curve, curve.variance)).reshape(len(groups), -1).T
        return Joint(estimate, variance[:, :, None] * np.eye(len(groups)))

    def kaplan_meier(self, runtime: Runtime, target: Target) -> Curve:
        curve = super().kaplan_meier(runtime, target)
        return curve if self.variances is None else replace(curve, variance=self.variances[target])

    def require_rows(self, what: str) -> None:
        raise InputError(
            f"{what} needs the rows that the curves were fitted on. With delayed entry, sampling "
            "weights, clusters or small_sample, a file does not stand in for those. Fit them again."
        )


def _kaplan_meier_targets(cohort: Cohort) -> list[Target]:
    return [Target("any"), *(Target("net", own.status) for own in Target.of_causes(cohort))]


def to_content(runtime: Runtime, fit: Curves) -> dict[str, Any]:
    if isinstance(fit, SavedCurves):
        return fit.content
    fit.require_variances("save")
    cohort = fit.steps.cohort
    extras = (cohort.entry, cohort.cluster, cohort.unit_weights)
    plain = not cohort.sampling_weights and all(own is None for own in extras)
    variances = None
    if fit.variance == "robust" and not plain:
        others = Steps.fit(runtime, cohort, "robust", _kaplan_meier_targets(cohort))
        variances = [curve.variance for curve in fit.steps.curves + others.curves]
    active = cohort.take(np.flatnonzero(cohort.active()))
    entries = None if active.entry is None else _totals(runtime, active, key=active.entry)
    return {
        "causes": list(fit.causes),
        "groups": None if cohort.stratum is None else list(fit.groups),
        "group_variables": list(fit.group_variables),
        "times": cohort.times,
        "exits": _totals(runtime, active, position=active.exit, status=active.status),
        "entries": entries,
        "variances": variances,
        "units": pick(fit.units, *_UNITS, "total_df"),
        "clock": pick(cohort.clock, "tolerance", "unit"),
        "intervals": pick(fit.intervals, "level", "conf_type"),
        "plain": plain,
        "clustered": cohort.cluster is not None,
        **pick(cohort, "start_time", "sampling_weights"),
        **pick(fit, "variance", "n_rows", "n_dropped"),
    }


def _totals(runtime: Runtime, cohort: Cohort, **codes: np.ndarray) -> dict[str, np.ndarray]:
    """By group and these codes."""
    keys = {
        name: Labels(own, np.arange(int(own.max()) + 1, dtype=np.uint32))
        for name, own in {"group": cohort.stratum_codes(), **codes}.items()
    }
    totals = Totals.of(runtime, cohort, keys)
    return {name: totals.values(name) for name in keys} | pick(totals, "weight", "people")


def read(document: dict[str, Any]) -> Curves:
    content = document["model"]
    runtime = Runtime.of()
    scalars = fields.typed(content, _SCALARS)
    check(content["variance"] in get_args(Variance), "the variance")
    cohort = _cohort(runtime, content)
    stored = content["variance"] == "robust" and not scalars["plain"]
    targets = Target.of_causes(cohort)
    steps = Steps.fit(runtime, cohort, "delta" if stored else content["variance"], targets)
    curves = Curves(
        causes=cohort.causes,
        groups=tuple(cohort.strata),
        steps=steps,
        intervals=fields.intervals(content["intervals"]),
        units=_units(content["units"], len(cohort.strata)),
        n_rows=scalars["n_rows"],
        n_dropped=scalars["n_dropped"],
        variance=content["variance"],
    )
    if scalars["plain"]:
        return curves
    variances = None
    if stored:
        arrays = [fields.array(own, len(steps.position)) for own in content["variances"]]
        check(all((own >= 0).all() for own in arrays), "a variance")
        variances = dict(zip(targets + _kaplan_meier_targets(cohort), arrays, strict=True))
        robust = [replace(curve, variance=arrays[at]) for at, curve in enumerate(steps.curves)]
        curves = replace(curves, steps=replace(steps, curves=robust))
    return SavedCurves(
        **vars(curves), content=content, variances=variances, clustered=scalars["clustered"]
    )


def _cohort(runtime: Runtime, content: dict[str, Any]) -> Cohort:
    causes = fields.labels(content["causes"], least=0)
    groups = None if content["groups"] is None else fields.labels(content["groups"])
    n_groups = len(groups or ["all"])
    check(n_groups <= MAX_GROUPS, "the number of groups")
    headings = tuple(fields.list_of(content.get("group_variables", []), str))
    times = fields.rising(content["times"])
    check(0 <= (content["start_time"] or 0) < np.inf, "the landmark")
    # The status after the causes' is that of a row which runs on into its subject's next.
    exits = _table(content["exits"], group=n_groups, position=len(times), status=len(causes) + 2)
    cohort = Cohort(
        times=times,
        clock=fields.clock(content["clock"]),
        causes=tuple(causes),
        exit=exits["position"],
        entry=None,
        status=exits["status"].astype(np.uint16),
        start_time=content["start_time"],
        weight=exits["weight"],
        people=None if content["plain"] else exits["people"],
        frequency=not content["sampling_weights"],
        replicated=True,
        stratum=None if groups is None else Labels(exits["group"], object_array(groups), headings),
    )
    if content["entries"] is None:
        return cohort
    check(not content["plain"], "an entry")
    own = _table(content["entries"], group=n_groups, key=2 * len(times))
    entries = Moves(own["group"], own["key"], own["weight"], own["people"])
    return with_entries(runtime, cohort, exits["group"], entries)


def _table(record: dict[str, Any], **bounds: int) -> dict[str, np.ndarray]:
    """Totals by codes, each of which must lie below its bound."""
    size = len(record["weight"])
    table = {name: fields.array(record[name], size) for name in ("weight", "people")}
    check(size > 0 and all(((own > 0) & (own < 1e100)).all() for own in table.values()), "a total")
    for name, bound in bounds.items():
        table[name] = fields.array(record[name], size, dtype=np.uint32)
        check(table[name].max() < bound, f"a total's {name}")
    return table


def _units(record: dict[str, Any], n_groups: int) -> Units:
    # A group without rows in use has NaN.
    arrays = {name: fields.shaped(record[name], n_groups) for name in _UNITS}
    total_df = fields.typed(record, {"total_df": Number})["total_df"]
    check(total_df >= 1 and (arrays["df"] >= 1).all(), "the degrees of freedom")
    check(not any((own < 0).any() for own in arrays.values()), "the number of people")
    return Units(total_df=total_df, **arrays)
