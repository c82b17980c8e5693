"""Finds where delayed entry leaves too few at risk to estimate from."""

from dataclasses import replace

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.labels import Labels
from cuminc._errors import show
from cuminc._runtime import Runtime


def thin_risk_sets(runtime: Runtime, cohort: Cohort, groups: Labels | None) -> str | None:
    """The text of a warning that names the times and the way out; None if all is well."""
    if cohort.entry is None:
        return None
    if cohort.counted is not None:
        groups = groups and (cohort.counted.censoring_group or cohort.counted.stratum)
    found = runtime.call(_core.thin_stretches, replace(cohort.counted or cohort, stratum=groups))
    if not found:
        return None
    places = []
    for group, start, end, at_risk in found[:5]:
        place = f"{at_risk:.0f} at risk at time {cohort.times[start]:g}"
        if start != end:
            place = f"nobody at risk from {cohort.times[start]:g} to {cohort.times[end]:g}"
        places.append(place + ("" if groups is None else f" in {show(groups.levels[group])}"))
    last = float(cohort.times[max(end for _, _, end, _ in found)])
    return (
        f"Delayed entry leaves {'; '.join(places)}{'; and more' * (len(found) > 5)}. All later "
        f"risks rest on these few. Pass start_time={last!r} or later, which conditions on being "
        "event-free at that time."
    )
