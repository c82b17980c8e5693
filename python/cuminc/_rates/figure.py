"""What goes into the figure of one scenario, or of two."""

import numpy as np

from cuminc._plots import curves as figures
from cuminc._plots.look import Look
from cuminc._rates.result import Rates, Span
from cuminc._types import Axes

_POINTS = 200


def draw(
    fit: Rates,
    reference: Rates | None,
    look: Look,
    *,
    group: int,
    span: Span,
    time_unit: str | None,
) -> Axes:
    end = span.times.max()
    drawn = Span(span.start, np.linspace(span.start, end, _POINTS))
    scenarios = {"Scenario": fit} | ({} if reference is None else {"Reference": reference})
    names = look.names
    curves = {
        name: [rates.risk(group, rates.causes.index(cause), drawn) for cause in fit.causes]
        for name, rates in scenarios.items()
    }
    unit = fit.clock.named_unit(time_unit)
    frame = figures.Frame(look=look, span=(span.start, end), ticks=None, unit=unit)
    title = names.group_alone((), fit.groups[group], named=True) if len(fit.groups) > 1 else ""
    causes = figures.Levels(fit.causes, [*map(names.cause, fit.causes)], title)
    return figures.scenarios(frame, causes, curves)
