"""What a paragraph on methods says of piecewise-constant rates."""

from cuminc._paragraph import Paragraph, in_words
from cuminc._rates.result import Rates


def add_rates(paragraph: Paragraph, fit: Rates) -> None:
    breaks = in_words(f"{own:g}" for own in fit.schedule.breaks)
    between = breaks and f" between the times {breaks}"
    by = f", in each of {len(fit.groups)} groups" * (len(fit.groups) > 1)
    paragraph.add(
        f"We took the cause-specific rates of {paragraph.causes(fit.causes)} to be constant{between}{by}, "
        "and derived the cumulative incidence from the rates of all causes."
    )
    if (fit.schedule.scale != 1).any():
        paragraph.add("In this scenario, some rates were multiplied by fixed factors.")
    if fit.n_rows is None:
        paragraph.add("The rates were given, and treated as exact.")
        return
    paragraph.add(f"Rates were estimated as events over person-time, from {fit.n_rows:,} rows.")
    paragraph.add_dropped(fit.n_dropped)
    paragraph.add(
        "Standard errors came from the Poisson variance of the events, by the delta method."
    )
    paragraph.add_intervals(fit.intervals)
