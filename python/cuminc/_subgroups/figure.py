"""A subgroup analysis as the rows of a forest plot."""

from collections.abc import Iterator

from cuminc._plots.forest import Estimate, Forest, Row
from cuminc._subgroups.result import Part
from cuminc._subgroups.tabulation import Wording

_INTERACTION = "p for interaction"


def subgroup_forest(wording: Wording, *, counts: bool) -> Forest:
    """Several causes stand one below another, and each arm but the reference is a series."""
    analysis = wording.analysis
    titles = [f"{arm} (events/N)" for arm in wording.arms()] or ["Events/N"]
    titles = titles if counts else []
    several = len(wording.causes) > 1
    rows = []
    for at in wording.causes:
        if several:
            rows.append(Row(wording.cause(at), heading=True))
        rows += _groups(wording, analysis.overall, at, titles, indent=int(several))
        for part in analysis.variables:
            cells = {_INTERACTION: wording.interaction(part, at)}
            rows.append(
                Row(wording.title(part), cells=cells, indent=int(several), heading=not several)
            )
            rows += _groups(wording, part, at, titles, indent=several + 1)
    effects = wording.effects()
    axis_title = analysis.model.ratio_name
    if not several:
        axis_title += f" for {wording.cause(wording.causes[0])}"
    return Forest(
        rows=rows,
        axis_title=axis_title if effects[1:] else f"{axis_title}: {effects[0]}",
        estimate_title=wording.measure(),
        left=titles,
        right=[_INTERACTION],
    )


def _groups(
    wording: Wording, part: Part, at: int, titles: list[str], *, indent: int
) -> Iterator[Row]:
    numbers = wording.listing.numbers
    effects = wording.effects()
    groups = zip(
        wording.levels(part), wording.counts(part, at), wording.ratios(part, at), strict=True
    )
    for label, counts, ratios in groups:
        estimates = {
            effect: Estimate(value, low, high, numbers.ratio(value, low, high))
            for effect, (value, low, high) in zip(effects, ratios, strict=True)
        }
        yield Row(label, estimates, dict(zip(titles, counts, strict=False)), indent=indent)
