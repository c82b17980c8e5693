"""What goes into the figure of one scenario, or of two."""

import numpy as np

from cuminc._plots import curves as figures
from cuminc._rates.result import Rates, Span
from cuminc._types import Axes

_POINTS = 200


def draw(fit: Rates, reference: Rates | None, group: int, span: Span, ax: Axes | None) -> Axes:
    end = span.times.max()
    drawn = Span(span.start, np.linspace(span.start, end, _POINTS))
    scenarios = {"": fit} if reference is None else {"scenario": fit, "reference": reference}
    curves = {
        (name, at): rates.risk(group, rates.causes.index(cause), drawn)
        for at, cause in enumerate(fit.causes)
        for name, rates in scenarios.items()
    }
    frame = figures.Frame(
        groups=[],
        causes=fit.causes,
        span=(span.start, end),
        ticks=None,
        unit=fit.clock.unit,
        y_label="Cumulative incidence",
    )
    axes = figures.new_axes(ax)
    figures.scenarios(axes, frame, curves)
    return axes
