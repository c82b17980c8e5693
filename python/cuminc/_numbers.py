"""Numbers as journals print them."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from cuminc._errors import InputError, listing, show
from cuminc._options import check_count, check_flag

#: Stands for a number that cannot be estimated.
NO_ESTIMATE = "NE"
#: The most decimals that are added to keep a number from reading as 0, or an interval as a point.
_MORE_DECIMALS = 4


@dataclass(frozen=True, kw_only=True)
class NumberFormat:
    """How tables and figures write numbers, for a journal that ``style=`` has no name for.

    A number gets more decimals where it would otherwise read as 0, or its confidence limits as equal.

    Parameters
    ----------
    decimal_mark, thousands_mark : str, default "." and ","
        The second may be empty.
    range_mark : str, default " to "
        What stands between two limits. If one is negative, it is always " to ".
    ratio_decimals, percent_decimals : int, default 2 and 1
        Those of hazard and risk ratios, and of percentages.
    p_decimals : int, default 3
        The most that a p-value gets; with 3, the smallest reads "<0.001".
    p_significant_figures : bool, default False
        Whether p-values have two significant figures. Otherwise they have two decimals, and more only
        under 0.01 and where they would round to 0.05.
    p_leading_zero : bool, default True
        Whether p-values have a zero before the decimal mark.

    Examples
    --------
    >>> from cuminc import AalenJohansen, NumberFormat, Outcome
    >>> curves = AalenJohansen().fit(Outcome([1, 2, 3, 4] * 500, [1, 1, 0, 0] * 500))
    >>> nordic = NumberFormat(decimal_mark=",", thousands_mark=" ", range_mark="; ")
    >>> curves.table(2, style=nordic).to_frame().iloc[0].tolist()
    ['Cause 1', '', '2 000', '1 000', '50,0 (47,8; 52,2)']
    """

    decimal_mark: str = "."
    thousands_mark: str = ","
    range_mark: str = " to "
    ratio_decimals: int = 2
    percent_decimals: int = 1
    p_decimals: int = 3
    p_significant_figures: bool = False
    p_leading_zero: bool = True

    def __post_init__(self) -> None:
        for name in ("decimal_mark", "thousands_mark", "range_mark"):
            mark = getattr(self, name)
            if not isinstance(mark, str) or not (mark or name == "thousands_mark"):
                raise InputError(f"{name} must be some text, not {show(mark)}.")
        if self.decimal_mark == self.thousands_mark:
            raise InputError(
                f"decimal_mark and thousands_mark are both {show(self.decimal_mark)}. Pass another "
                "thousands_mark, such as ' ' or ''."
            )
        check_count("ratio_decimals", self.ratio_decimals, 0, 10)
        check_count("percent_decimals", self.percent_decimals, 0, 10)
        check_count("p_decimals", self.p_decimals, 2, 10)
        check_flag("p_significant_figures", self.p_significant_figures)
        check_flag("p_leading_zero", self.p_leading_zero)


Journal = Literal["default", "jama", "lancet", "nejm"]
#: The argument ``style``.
Style: TypeAlias = Journal | NumberFormat

_JOURNALS = {
    "default": NumberFormat(),
    "jama": NumberFormat(thousands_mark="\N{NO-BREAK SPACE}", range_mark="-", p_leading_zero=False),
    "lancet": NumberFormat(
        decimal_mark="\N{MIDDLE DOT}",
        thousands_mark="\N{NO-BREAK SPACE}",
        range_mark="\N{EN DASH}",
        p_decimals=4,
        p_significant_figures=True,
    ),
    "nejm": NumberFormat(range_mark="\N{EN DASH}"),
}


@dataclass(frozen=True)
class Numbers:
    """Writes numbers in a format."""

    format: NumberFormat

    @classmethod
    def of(cls, style: object) -> "Numbers":
        if isinstance(style, NumberFormat):
            return cls(style)
        if isinstance(style, str) and style.lower() in _JOURNALS:
            return cls(_JOURNALS[style.lower()])
        raise InputError(
            f"style must be one of {listing(_JOURNALS)}, or a cuminc.NumberFormat, not {show(style)}."
        )

    def fixed(self, value: float, decimals: int = 0, *, grouped: bool = True) -> str:
        """A number that may be a year is not ``grouped`` into thousands."""
        if math.isnan(value):
            return NO_ESTIMATE
        if math.isinf(value):
            return "\N{INFINITY}" if value > 0 else "-\N{INFINITY}"
        text = f"{value:z{',' * grouped}.{decimals}f}" if abs(value) < 1e15 else f"{value:.1e}"
        marks = {ord("."): self.format.decimal_mark, ord(","): self.format.thousands_mark}
        return text.translate(marks)

    def exact(self, value: float) -> str:
        """A number that the user chose, such as a time or a year."""
        return f"{value:.10g}".replace(".", self.format.decimal_mark)

    def visible(self, value: float, decimals: int) -> str:
        """With more decimals if it would read as 0."""
        return self.fixed(value, _decimals_to_see(value, decimals))

    def between(self, low: str, high: str) -> str:
        plain = all(text[0].isdigit() for text in (low, high))
        return f"{low}{self.format.range_mark if plain else ' to '}{high}"

    def _with_limits(self, estimate: float, low: float, high: float, decimals: int) -> str:
        if math.isnan(estimate):
            return NO_ESTIMATE
        if math.isnan(low) or math.isnan(high):
            return f"{self.visible(estimate, decimals)} ({NO_ESTIMATE})"
        if low < high:
            more = range(decimals, decimals + _MORE_DECIMALS + 1)
            apart = (own for own in more if round(low, own) != round(high, own))
            decimals = next(apart, decimals)
        limits = self.between(self.visible(low, decimals), self.visible(high, decimals))
        return f"{self.visible(estimate, decimals)} ({limits})"

    def ratio(self, estimate: float, low: float, high: float) -> str:
        return self._with_limits(estimate, low, high, self.format.ratio_decimals)

    def percent(self, estimate: float, low: float, high: float) -> str:
        """A share with its limits, in per cent. A rare one keeps two significant figures."""
        decimals = self.format.percent_decimals
        largest = 100 * max(abs(estimate), abs(low), abs(high))
        if 0 < largest < 1:
            decimals = max(decimals, min(decimals_for(largest, 2), decimals + _MORE_DECIMALS))
        return self._with_limits(100 * estimate, 100 * low, 100 * high, decimals)

    def share(self, count: float, total: float) -> str:
        """A count with its percentage, which reads as 0 or 100 only if it is."""
        decimals = self.format.percent_decimals
        percent = 100 * count / total if total else math.nan
        text = self.fixed(percent, decimals)
        if count > 0 and round(percent, decimals) == 0:
            text = "<" + self.fixed(10**-decimals, decimals)
        elif percent < 100 - 1e-9 and round(percent, decimals) == 100:
            text = ">" + self.fixed(100 - 10**-decimals, decimals)
        return f"{self.fixed(count)} ({text})"

    def p_value(self, value: float) -> str:
        if math.isnan(value):
            return NO_ESTIMATE
        most = self.format.p_decimals
        if value < 10**-most:
            return "<" + self._probability(10**-most, most)
        if value > 0.99:
            return ">" + self._probability(0.99, 2)
        decimals = 2
        if self.format.p_significant_figures:
            decimals = min(decimals_for(value, 2), most)
        elif value < 0.01:
            decimals = most
        elif round(value, 2) == 0.05:
            decimals = min(3, most)
        return self._probability(value, decimals)

    def p_phrase(self, value: float) -> str:
        """For running text, as "p = 0.04" or "p < 0.001"."""
        text = self.p_value(value)
        return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"

    def _probability(self, value: float, decimals: int) -> str:
        text = self.fixed(value, decimals)
        return text if self.format.p_leading_zero else text.removeprefix("0")

    def level(self, conf_level: float) -> str:
        """As in "95% CI"."""
        return f"{self.exact(100 * conf_level)}% CI"


def decimals_for(value: float, figures: int) -> int:
    """The decimals that show so many significant figures."""
    if value == 0 or not math.isfinite(value):
        return 0
    exponent = int(f"{value:.{figures - 1}e}".partition("e")[2])
    return max(figures - 1 - exponent, 0)


def _decimals_to_see(value: float, decimals: int) -> int:
    more = range(decimals, decimals + _MORE_DECIMALS + 1)
    if not math.isfinite(value):
        return decimals
    return next((own for own in more if round(value, own) != 0), decimals)
