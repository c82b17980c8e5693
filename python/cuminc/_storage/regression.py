"""A fitted regression as the content of a file, and back.

The names here are the file format: they are spelt out so that renaming a field in the code cannot
change it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cuminc._design.design import MAX_COLUMNS, MAX_PENALIZED_COLUMNS, Design, Term
from cuminc._design.factors import MAX_LEVELS, Factor
from cuminc._hazards.effects import Periods
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.results import Baseline, CauseFit
from cuminc._hazards.specification import Hazard
from cuminc._hazards.support import Support
from cuminc._options import check_number
from cuminc._storage import fields
from cuminc._storage.fields import Number, OptionalText, check, pick

_FACTOR = {"name": str, "expression": OptionalText}
_FIT = {
    "log_likelihood": Number,
    "null_log_likelihood": Number,
    "score_statistic": Number,
    "n_events": int,
    "n_iter": int,
    "converged": bool,
}
_MODEL = {
    "offset_centre": Number | None,
    "start_time": Number | None,
    "sampling_weights": bool,
    "conf_level": float,
    "n_rows": int,
    "n_dropped": int,
    "thin_risk_sets": OptionalText,
    "heavy_ties": OptionalText,
}
_SUPPORT = ("first_time", "thin_until", "thin_from")


def _term_content(term: Term) -> list[dict[str, Any]]:
    return [
        pick(factor, *_FACTOR, "levels", "contrast_names", "contrasts") | {"full": full}
        for factor, full in zip(term.factors, term.full, strict=True)
    ]


def to_content(fitted: Fitted) -> dict[str, Any]:
    design = fitted.design
    # A wide design has a term that is just a column as its name, which is a tenth of the size.
    terms = [(design.is_wide and term.column) or _term_content(term) for term in design.terms]
    fits = [
        pick(
            fit,
            "cause",
            "coefficients",
            "covariance",
            "inverse_information",
            "unsettled",
            "df",
            *_FIT,
        )
        | {"baseline": pick(fit.baseline, "starts", "times", "jumps")}
        for fit in fitted.fits
    ]
    return {
        "design": {"terms": terms} | pick(design, "state", "names", "owners", "width"),
        "periods": pick(fitted.periods, "names", "terms", "column", "multipliers", "ends"),
        "fits": fits,
        "support": pick(fitted.support, *_SUPPORT),
        "clock": pick(fitted.clock, "tolerance", "unit"),
        **pick(fitted, "all_causes", "centre", "strata", "last_time", "named_columns", "variance"),
        **pick(fitted, *_MODEL),
    }


def _factor(record: dict[str, Any]) -> Factor:
    categorical: dict[str, Any] = {}
    if record["levels"] is not None:
        levels = fields.labels(record["levels"])
        names = fields.list_of(record["contrast_names"], str)
        check(len(levels) <= MAX_LEVELS, "the number of levels")
        fields.array(np.array(record["contrasts"], dtype=np.float64), len(levels), len(names))
        categorical = {"levels": levels, "contrast_names": names, "contrasts": record["contrasts"]}
    factor = Factor(**fields.typed(record, _FACTOR), **categorical)
    factor.variables()  # Refuses an expression that is more than arithmetic.
    return factor


def _term(factors: list[dict[str, Any]] | str) -> Term:
    check(factors, "a term")
    if isinstance(factors, str):
        return Term([Factor(factors)], [False])
    return Term([_factor(f) for f in factors], fields.list_of([f["full"] for f in factors], bool))


def _design(record: dict[str, Any], most_columns: int) -> Design:
    terms = [_term(factors) for factors in fields.list_of(record["terms"], list | str)]
    names = fields.list_of(record["names"], str)
    width = record["width"]
    check(len(names) <= most_columns and isinstance(width, int | None), "the width")
    check(all(isinstance(state, dict) for state in record["state"].values()), "the state")
    return Design(
        terms,
        record["state"],
        names,
        fields.positions(record["owners"], len(terms), len(names)),
        width,
    )


def _periods(record: dict[str, Any], n_columns: int) -> Periods:
    names = fields.list_of(record["names"], str)
    ends = fields.array(record["ends"], len(record["ends"]))
    check((np.diff(ends) >= 0).all(), "the periods")
    column = fields.positions(record["column"], n_columns, len(names))
    check(column == sorted(column) and len(set(column)) == n_columns, "the parameters")
    return Periods(
        names,
        fields.list_of(record["terms"], str, len(names)),
        column,
        fields.array(record["multipliers"], len(ends) + 1, len(names)),
        starts=np.zeros(0, np.uint32),
        ends=ends,
    )


def _fit(record: dict[str, Any], size: int, n_strata: int) -> CauseFit:
    table = record["baseline"]
    starts = fields.array(table["starts"], n_strata + 1, dtype=np.uint32)
    times, jumps = (fields.array(table[name], int(starts[-1])) for name in ("times", "jumps"))
    falls = np.flatnonzero(np.diff(times) <= 0) + 1
    ordered = starts[0] == 0 and (starts[1:] >= starts[:-1]).all() and np.isin(falls, starts).all()
    check(ordered and (jumps >= 0).all(), "the baseline")
    df = fields.array(record["df"], size, finite=False)
    check((df >= 1).all(), "the degrees of freedom")
    return CauseFit(
        cause=record["cause"],
        coefficients=fields.array(record["coefficients"], size),
        covariance=fields.array(record["covariance"], *record["covariance"].shape[:1] * 2),
        inverse_information=fields.array(
            record["inverse_information"], *record["covariance"].shape
        ),
        unsettled=fields.positions(record["unsettled"], size),
        df=df,
        baseline=Baseline(starts, times, jumps),
        **fields.typed(record, _FIT),
    )


def reader(hazard: Hazard, *, penalized: bool = False) -> Callable[[dict[str, Any]], Fitted]:
    """What reads the document of such a model, in any format."""

    def read(document: dict[str, Any]) -> Fitted:
        content = _upgraded(document["model"], document["cuminc_format"])
        alphas = list(document["alpha"]) if penalized else None
        return _from_content(content, hazard, alphas)

    return read


def _upgraded(content: dict[str, Any], version: int) -> dict[str, Any]:
    """The ``model`` of a file in an earlier format, as the current one would hold it."""
    if version > 1:
        return content
    support = Support.everywhere(len(content["last_time"]))
    fits = [fit | {"df": np.full(len(fit["coefficients"]), np.inf)} for fit in content["fits"]]
    return content | {"fits": fits, "support": pick(support, *_SUPPORT), "heavy_ties": None}


def _from_content(content: dict[str, Any], hazard: Hazard, alphas: list[float] | None) -> Fitted:
    design = _design(content["design"], MAX_COLUMNS if alphas is None else MAX_PENALIZED_COLUMNS)
    periods = _periods(content["periods"], len(design.names))
    strata = None if content["strata"] is None else fields.labels(content["strata"])
    n_strata = len(strata or [0])
    size = len(periods.names)
    fits = [_fit(record, size, n_strata) for record in fields.list_of(content["fits"], dict)]
    check(
        set(fields.labels([fit.cause for fit in fits]))
        <= set(fields.labels(content["all_causes"])),
        "a cause",
    )
    check(hazard == "cause-specific" or len(fits) == 1, "the number of causes")
    if alphas is not None:
        alphas = [check_number("alpha", alphas[at], 0) for at in range(len(fits))]
    covered = size if alphas is None else 0
    check(all(len(fit.covariance) == covered for fit in fits), "a covariance")
    check(
        content["variance"] in ("model", "robust") and 0 < content["conf_level"] < 1, "the variance"
    )
    check(
        np.isfinite([content["offset_centre"] or 0, content["start_time"] or 0]).all(), "a number"
    )
    return Fitted(
        hazard=hazard,
        design=design,
        periods=periods,
        fits=fits,
        all_causes=content["all_causes"],
        centre=fields.array(content["centre"], len(design.names)),
        strata=strata,
        last_time=fields.array(content["last_time"], n_strata, finite=False),
        named_columns={
            name: fields.list_of(content["named_columns"][name], str)
            for name in ("strata", "offset")
        },
        support=Support(
            *(fields.array(content["support"][name], n_strata, finite=False) for name in _SUPPORT)
        ),
        clock=fields.clock(content["clock"]),
        alphas=alphas,
        variance=content["variance"],
        **fields.typed(content, _MODEL),
    )
