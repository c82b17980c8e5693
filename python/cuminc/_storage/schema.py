"""A fitted model as the content of a file, and back.

The names here are the file format: they are spelt out so that renaming a field in the code cannot
change it. Reading checks every type and shape, as a file may come from anywhere.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from cuminc._data.timeline import DAYS_IN, Clock
from cuminc._design.design import MAX_COLUMNS, Design, Term
from cuminc._design.factors import MAX_LEVELS, Factor
from cuminc._hazards.effects import Periods
from cuminc._hazards.results import Baseline, CauseFit, Fitted
from cuminc._hazards.support import Support

_OptionalText = str | None
_Number = int | float

_FACTOR = {"name": str, "expression": _OptionalText}
_FIT = {
    "log_likelihood": _Number,
    "null_log_likelihood": _Number,
    "score_statistic": _Number,
    "n_events": int,
    "n_iter": int,
    "converged": bool,
}
_MODEL = {
    "offset_centre": _Number | None,
    "start_time": _Number | None,
    "sampling_weights": bool,
    "conf_level": float,
    "n_rows": int,
    "n_dropped": int,
    "thin_risk_sets": _OptionalText,
    "heavy_ties": _OptionalText,
}
_SUPPORT = ("first_time", "thin_until", "thin_from")


def _pick(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def to_content(fitted: Fitted) -> dict[str, Any]:
    design = fitted.design
    terms = [
        [
            _pick(factor, *_FACTOR, "levels", "contrast_names", "contrasts") | {"full": full}
            for factor, full in zip(term.factors, term.full, strict=True)
        ]
        for term in design.terms
    ]
    fits = [
        _pick(
            fit,
            "cause",
            "coefficients",
            "covariance",
            "inverse_information",
            "unsettled",
            "df",
            *_FIT,
        )
        | {"baseline": _pick(fit.baseline, "starts", "times", "jumps")}
        for fit in fitted.fits
    ]
    return {
        "design": {"terms": terms} | _pick(design, "state", "names", "owners", "width"),
        "periods": _pick(fitted.periods, "names", "terms", "column", "multipliers", "ends"),
        "fits": fits,
        "support": _pick(fitted.support, *_SUPPORT),
        "clock": _pick(fitted.clock, "tolerance", "unit"),
        **_pick(fitted, "all_causes", "centre", "strata", "last_time", "named_columns", "variance"),
        **_pick(fitted, *_MODEL),
    }


def _check(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} is not valid")


def _typed(record: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    for name, kind in kinds.items():
        _check(isinstance(record[name], kind), name)
    return {name: record[name] for name in kinds}


def _list(values: Any, kind: Any, length: int | None = None) -> list[Any]:
    valid = isinstance(values, list) and all(isinstance(value, kind) for value in values)
    _check(valid and length in (None, len(values)), "a list")
    return values


def _labels(values: Any) -> list[Hashable]:
    _check(len(set(_list(values, Hashable))) == len(values) > 0, "a list of labels")
    return values


def _numbers(values: Any, below: int, length: int | None = None) -> list[int]:
    _check(all(0 <= value < below for value in _list(values, int, length)), "a list of positions")
    return values


def _array(values: Any, *shape: int, dtype: Any = np.float64, finite: bool = True) -> np.ndarray:
    _check(
        isinstance(values, np.ndarray) and (values.dtype, values.shape) == (dtype, shape),
        "an array",
    )
    _check(
        np.isfinite(values).all() if finite else not np.isnan(values).any(), "an array's content"
    )
    return values


def _factor(record: dict[str, Any]) -> Factor:
    categorical: dict[str, Any] = {}
    if record["levels"] is not None:
        levels = _labels(record["levels"])
        names = _list(record["contrast_names"], str)
        _check(len(levels) <= MAX_LEVELS, "the number of levels")
        _array(np.array(record["contrasts"], dtype=np.float64), len(levels), len(names))
        categorical = {"levels": levels, "contrast_names": names, "contrasts": record["contrasts"]}
    factor = Factor(**_typed(record, _FACTOR), **categorical)
    factor.variables()  # Refuses an expression that is more than arithmetic.
    return factor


def _design(record: dict[str, Any]) -> Design:
    terms = []
    for factors in _list(record["terms"], list):
        _check(factors, "a term")
        terms.append(Term([_factor(f) for f in factors], _list([f["full"] for f in factors], bool)))
    names = _list(record["names"], str)
    width = record["width"]
    _check(len(names) <= MAX_COLUMNS and isinstance(width, int | None), "the width")
    _check(all(isinstance(state, dict) for state in record["state"].values()), "the state")
    return Design(
        terms, record["state"], names, _numbers(record["owners"], len(terms), len(names)), width
    )


def _periods(record: dict[str, Any], n_columns: int) -> Periods:
    names = _list(record["names"], str)
    ends = _array(record["ends"], len(record["ends"]))
    _check((np.diff(ends) >= 0).all(), "the periods")
    return Periods(
        names,
        _list(record["terms"], str, len(names)),
        _numbers(record["column"], n_columns, len(names)),
        _array(record["multipliers"], len(ends) + 1, len(names)),
        starts=np.zeros(0, np.uint32),
        ends=ends,
    )


def _fit(record: dict[str, Any], size: int, n_strata: int) -> CauseFit:
    table = record["baseline"]
    starts = _array(table["starts"], n_strata + 1, dtype=np.uint32)
    times, jumps = (_array(table[name], int(starts[-1])) for name in ("times", "jumps"))
    falls = np.flatnonzero(np.diff(times) <= 0) + 1
    ordered = starts[0] == 0 and (starts[1:] >= starts[:-1]).all() and np.isin(falls, starts).all()
    _check(ordered and (jumps >= 0).all(), "the baseline")
    df = _array(record["df"], size, finite=False)
    _check((df >= 1).all(), "the degrees of freedom")
    return CauseFit(
        cause=record["cause"],
        coefficients=_array(record["coefficients"], size),
        covariance=_array(record["covariance"], *record["covariance"].shape[:1] * 2),
        inverse_information=_array(record["inverse_information"], *record["covariance"].shape),
        unsettled=_numbers(record["unsettled"], size),
        df=df,
        baseline=Baseline(starts, times, jumps),
        **_typed(record, _FIT),
    )


def upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
    """The ``model`` of a file in an earlier format, as the current one would hold it."""
    if version > 1:
        return content
    support = Support.everywhere(len(content["last_time"]))
    fits = [fit | {"df": np.full(len(fit["coefficients"]), np.inf)} for fit in content["fits"]]
    return content | {"fits": fits, "support": _pick(support, *_SUPPORT), "heavy_ties": None}


def from_content(content: dict[str, Any], *, with_covariance: bool = True) -> Fitted:
    design = _design(content["design"])
    periods = _periods(content["periods"], len(design.names))
    strata = None if content["strata"] is None else _labels(content["strata"])
    n_strata = len(strata or [0])
    size = len(periods.names)
    fits = [_fit(record, size, n_strata) for record in _list(content["fits"], dict)]
    _check(
        set(_labels([fit.cause for fit in fits])) <= set(_labels(content["all_causes"])), "a cause"
    )
    _check(all(len(fit.covariance) == size * with_covariance for fit in fits), "a covariance")
    clock = Clock(**_typed(content["clock"], {"tolerance": _Number, "unit": _OptionalText}))
    _check(0 <= clock.tolerance < 1 and clock.unit in (None, *DAYS_IN), "the clock")
    _check(
        content["variance"] in ("model", "robust") and 0 < content["conf_level"] < 1, "the variance"
    )
    _check(
        np.isfinite([content["offset_centre"] or 0, content["start_time"] or 0]).all(), "a number"
    )
    return Fitted(
        design=design,
        periods=periods,
        fits=fits,
        all_causes=content["all_causes"],
        centre=_array(content["centre"], len(design.names)),
        strata=strata,
        last_time=_array(content["last_time"], n_strata, finite=False),
        named_columns={
            name: _list(content["named_columns"][name], str) for name in ("strata", "offset")
        },
        support=Support(
            *(_array(content["support"][name], n_strata, finite=False) for name in _SUPPORT)
        ),
        clock=clock,
        variance=content["variance"],
        **_typed(content, _MODEL),
    )
