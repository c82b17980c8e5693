"""The rows of the cohort table that describe one column of X."""

from collections.abc import Iterator

import numpy as np

from cuminc._data.columns import Column
from cuminc._description.cells import Cells
from cuminc._description.people import coded
from cuminc._description.statistics import Values, difference_of_means, difference_of_shares
from cuminc._display.layout import Row
from cuminc._display.masking import masked
from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._numbers import NO_ESTIMATE, decimals_for

_MOST_LEVELS = 300
#: Text that is not declared a category is taken for an id beyond so many levels, if few share one.
_FEW_LEVELS = 50
#: So many values show most numbers to be no category.
_PROBE = 100


def is_category(column: Column) -> bool:
    """Text, a categorical type, or numbers of which there are only two, both whole."""
    if column.categories is not None or column.is_text:
        return True
    if column.values.dtype.kind not in "biuf":
        return False
    values = column.numbers()
    for part in (values[:_PROBE], values):
        part = part[np.isfinite(part)]
        if len(part) and not ((part == part.min()) | (part == part.max())).all():
            return False
    return len(part) == 0 or (part.min().is_integer() and part.max().is_integer())


def category_rows(cells: Cells, name: str, column: Column, *, declared: bool) -> Iterator[Row]:
    people = cells.people
    labels, codes = coded([column])
    size = labels.size
    if size > _MOST_LEVELS or (not declared and size > max(_FEW_LEVELS, len(column) / 2)):
        raise InputError(
            f"The column {show(name)} of X has {size:,} levels ({listing(labels.levels, 3)}), too many "
            "to list. Choose the columns to describe with variables=."
        )
    counts = people.tally(codes, size + 1)
    heads = people.tally(codes, size + 1, heads=True) if people.is_weighted else counts
    titles = [cells.names.level(name, level) for level in labels.levels.tolist()]
    titles += ["Missing"] * bool(heads[-1].any())
    hidden = cells.hidden(heads[: len(titles)])
    difference = difference_of_shares(counts[:size, : people.n_labelled])
    title = f"{cells.names.variable(name)}, n (%)"
    yield Row(
        title, cells.row(difference=cells.difference(difference, hidden=bool(hidden[:size].any())))
    )
    for at, title in enumerate(titles):
        yield Row(title, cells.row(cells.shares(counts[at], hidden[at])), indented=True)


def number_rows(cells: Cells, name: str, column: Column, *, as_mean: bool) -> Iterator[Row]:
    people = cells.people
    if column.values.dtype.kind in "mM":
        raise InputError(
            f"The column {show(name)} of X holds dates or durations. Turn it into a number, such as the "
            "year, or choose the columns to describe with variables=."
        )
    values = column.numbers()
    known = np.isfinite(values)
    complete = bool(known.all())
    if not complete and (infinite := int(np.isinf(values).sum())):
        warn(
            f"The column {show(name)} of X has {plural(infinite, 'infinite value')}, counted as missing."
        )

    def of(rows: np.ndarray | slice) -> Values:
        weight = None if people.weight is None else people.weight[rows]
        return Values(values[rows], weight, people.frequency)

    everyone = of(slice(None) if complete else known)
    groups = [everyone]
    summaries = [_summary(everyone, as_mean=as_mean)] * 2
    if people.labels is not None:
        groups = [of(rows if complete else rows[known[rows]]) for rows in people.members]
        summaries[1:] = [_summary(own, as_mean=as_mean) for own in groups]
    whole = not as_mean and all(float(own).is_integer() for own in everyone.values[:_PROBE])
    decimals = _decimals(summaries, whole=whole, as_mean=as_mean)
    texts = [_text(cells, own, decimals) for own in summaries]
    few = [own.n_heads < cells.threshold for own in [everyone, *groups]]
    difference = difference_of_means(groups[: people.n_labelled]) if cells.differences else np.nan
    title = f"{cells.names.variable(name)}, {'mean (SD)' if as_mean else 'median (IQR)'}"
    yield Row(title, cells.row(masked(texts, few), cells.difference(difference, hidden=any(few))))
    if not complete:
        hidden = cells.hidden(people.tally(~known, 2, heads=True))
        shares = cells.shares(people.tally(~known, 2)[1], hidden[1])
        yield Row("Missing", cells.row(shares), indented=True)


def _summary(values: Values, *, as_mean: bool) -> np.ndarray:
    """The mean and the standard deviation, or the three quartiles."""
    if not as_mean:
        return values.quartiles()
    mean, variance = values.moments()
    return np.array([mean, np.sqrt(variance)])


def _decimals(summaries: list[np.ndarray], *, whole: bool, as_mean: bool) -> int:
    """Enough for two figures of everyone's spread; for ``whole`` numbers, those that they need."""
    if whole:
        return int(any(own % 1 for own in np.nan_to_num(np.concatenate(summaries))))
    overall = summaries[0]
    spread = overall[1] if as_mean else overall[2] - overall[0]
    scale = spread if spread > 0 else abs(overall[1 - as_mean])
    return min(max(decimals_for(scale, 2), int(scale < 100)), 8)


def _text(cells: Cells, summary: np.ndarray, decimals: int) -> str:
    if np.isnan(summary[0]):
        return NO_ESTIMATE
    texts = [
        cells.numbers.fixed(value, decimals, grouped=bool(abs(value) >= 1e4)) for value in summary
    ]
    if len(texts) == 2:
        return f"{texts[0]} ({texts[1]})"
    return f"{texts[1]} ({cells.numbers.between(texts[0], texts[2])})"
