"""Hazard ratios with their confidence intervals, and the tests of a fitted model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cuminc import _core
from cuminc._data.labels import find, label_column, select
from cuminc._data.units import effective_units
from cuminc._design.design import Design
from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.nesting import parameters_outside
from cuminc._hazards.results import CauseFit
from cuminc._intervals import Columns, Intervals, chi_square_test, quadratic_test
from cuminc._options import check_number
from cuminc._runtime import Runtime
from cuminc._tables import Report, stack
from cuminc._types import LabelOrList

#: A printed model lists so many reference levels.
_MOST_REFERENCES = 30
#: A test at 5% may reject a true hypothesis this often without a warning.
_MOST_SIZE = 0.075


def ratio_columns(
    fitted: Fitted, estimate: np.ndarray, std_error: np.ndarray, df: np.ndarray
) -> Columns:
    """Log hazard ratios with their intervals and tests, and then the ratios themselves."""
    intervals = Intervals.of(fitted.conf_level).with_df(df)
    columns = intervals.columns(estimate, std_error) | intervals.test(estimate, std_error)
    if np.isfinite(df).any():
        columns["df"] = df
    name = fitted.ratio_name
    with np.errstate(over="ignore"):
        return columns | {
            name: np.exp(estimate),
            f"{name}_low": np.exp(columns["conf_low"]),
            f"{name}_high": np.exp(columns["conf_high"]),
        }


def coefficient_table(fitted: Fitted, cause: LabelOrList = None) -> pd.DataFrame:
    terms = np.array(fitted.periods.names, dtype=object)
    return stack(
        {"cause": label_column(fitted.causes, np.full(len(terms), at)), "term": terms}
        | ratio_columns(fitted, fit.coefficients, fit.std_error, fit.df)
        | {"converged": ~np.isin(np.arange(len(terms)), fit.unsettled)}
        for at, fit in fitted.chosen(cause)
    )


def contrast_table(
    fitted: Fitted, weights: Mapping[Any, Any], times: np.ndarray | None = None
) -> pd.DataFrame:
    """``weights`` maps terms to numbers, or the name of each contrast to such a dict.

    With ``times``, its terms are the design's columns, each with all its parameters.
    """
    if not all(isinstance(value, Mapping) for value in weights.values()):
        weights = {" + ".join(f"{value} * {term}" for term, value in weights.items()): weights}
    periods = fitted.periods
    terms = periods.names if times is None else fitted.design.names
    matrix = np.zeros((len(weights), len(terms)))
    for row, combination in zip(matrix, weights.values(), strict=True):
        for term, value in combination.items():
            at = find("Each term of a contrast", term, terms)
            row[at] = check_number(f"The weight of {term!r}", value)
    keys = {"contrast": np.array(list(weights), dtype=object)}
    unknown = np.zeros(len(matrix), dtype=bool)
    if times is not None:
        by_parameter = matrix[:, periods.column]
        at_times, outside = periods_at(fitted, times, (by_parameter != 0) @ periods.of_functions)
        unknown = outside.ravel()
        matrix = by_parameter[:, None] * periods.multipliers[at_times]
        matrix = matrix.reshape(-1, len(periods.names))
        keys = {
            "contrast": keys["contrast"].repeat(len(times)),
            "time": np.tile(times, len(weights)),
        }
    used = matrix != 0
    parts = []
    for at, fit in enumerate(fitted.fits):
        std_error = np.sqrt(np.maximum((matrix @ fit.covariance * matrix).sum(axis=1), 0))
        std_error[unknown | used[:, fit.unsettled].any(axis=1)] = np.nan
        estimate = np.where(unknown, np.nan, matrix @ fit.coefficients)
        df = np.array([fit.df_of(own) for own in matrix])
        cause = {"cause": label_column(fitted.causes, np.full(len(matrix), at))}
        parts.append(cause | keys | ratio_columns(fitted, estimate, std_error, df))
    return stack(parts)


def periods_at(
    fitted: Fitted, times: np.ndarray, has_function: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The period of the latest event by each time, or else the first; and by contrast and time,
    whether a function of time is wanted outside the events, where the model has no values of it."""
    events = np.unique(np.concatenate([fit.baseline.times for fit in fitted.fits]))
    latest = np.searchsorted(events, fitted.clock.reach(times), side="right") - 1
    outside = (latest < 0) | (times > fitted.clock.reach(events[-1]))
    if outside.any() and has_function.any():
        warn(
            f"Effects at {listing(times[outside])} are NaN: a function of time is fitted only from "
            f"the first event, at {events[0]:g}, to the last, at {events[-1]:g}."
        )
    periods = np.searchsorted(fitted.periods.ends, events[np.maximum(latest, 0)])
    return periods, np.outer(has_function, outside)


def _wald_test(fit: CauseFit, used: np.ndarray) -> dict[str, float]:
    return fit.joint_test(np.eye(len(used))[used])


def warn_of_wide_test(fitted: Fitted, subject: str, df: int) -> None:
    """A joint test needs more clusters the more it tests. Hotelling's T² tells how often it rejects."""
    fitted = fitted.each_imputation()[0]
    cohort = None if fitted.training is None else fitted.training.cohort
    if cohort is None or not cohort.in_clusters or df < 2 or np.isfinite(fitted.fits[0].df).any():
        return
    (clusters,) = effective_units(replace(cohort, stratum=None))
    size = chi_square_test(special.chdtri(df, 0.05), df, clusters - 1)["p_value"]
    if size > _MOST_SIZE:
        warn(
            f"{subject} has {df} degrees of freedom and about {plural(clusters, 'effective cluster')}, so "
            f"by chance alone its p-value is under 0.05 about {size:.0%} of the time. Use fewer levels "
            "or knots, or give the model small_sample=True."
        )


def term_tests(fitted: Fitted, terms: LabelOrList) -> pd.DataFrame:
    """Wald's test of each term, or one of all ``terms`` together."""
    names = list(dict.fromkeys(fitted.periods.terms))
    sets = [[name] for name in names]
    if terms is not None:
        sets = [[names[at] for at in select("terms", terms, names)]]
    sizes = {" + ".join(own): int(np.isin(fitted.periods.terms, own).sum()) for own in sets}
    if sizes:
        widest = max(sizes, key=sizes.__getitem__)
        warn_of_wide_test(fitted, f"The test of {show(widest)}", sizes[widest])
    rows = (
        {"cause": fit.cause, "term": " + ".join(chosen)}
        | _wald_test(fit, np.isin(fitted.periods.terms, chosen))
        for fit in fitted.fits
        for chosen in sets
    )
    return table_of_tests(fitted, rows)


def global_tests(runtime: Runtime, fitted: Fitted) -> pd.DataFrame:
    rows = []
    df = len(fitted.periods.names)
    warn_of_wide_test(fitted, "The global Wald test", df)
    for fit in fitted.fits:
        tests = {"Wald": quadratic_test(fit.coefficients, fit.settled_covariance, fit.least_df())}
        if fitted.variance == "robust":
            training = fitted.require_training("The robust score test").for_scores()
            null = runtime.call(_core.null_score, training, training.status(fit.cause), 0.0)
            tests["robust score"] = quadratic_test(null["score"], null["variance"], fit.least_df())
        else:
            tests["score"] = chi_square_test(fit.score_statistic, df)
        if has_likelihood(fitted):
            tests["likelihood ratio"] = _ratio_test(
                fit.log_likelihood - fit.null_log_likelihood, df
            )
        rows += [{"cause": fit.cause, "test": name, **test} for name, test in tests.items()]
    return table_of_tests(fitted, rows)


def has_likelihood(fitted: Fitted) -> bool:
    """Whether likelihood ratios have their usual distribution."""
    return fitted.variance == "model" and fitted.hazard == "cause-specific"


def _ratio_test(gain: float, df: int) -> dict[str, float]:
    return chi_square_test(max(2 * gain, 0.0), df)


def nested_test(larger: Fitted, smaller: Fitted) -> pd.DataFrame:
    if smaller.causes != larger.causes:
        raise InputError(
            f"smaller must have this model's causes, {listing(larger.causes)}, not "
            f"{listing(smaller.causes)}. Fit them alike."
        )
    pairs = list(zip(larger.fits, smaller.fits, strict=True))
    for fit, small in pairs:
        if not np.isclose(fit.null_log_likelihood, small.null_log_likelihood, rtol=1e-11, atol=0):
            raise InputError(
                "The models differ in their rows, strata, offset or ties. Fit them alike."
            )
    df = len(larger.periods.names) - len(smaller.periods.names)
    if df <= 0:
        raise InputError(
            f"smaller must have fewer coefficients than this model's {len(larger.periods.names)}, not "
            f"{len(smaller.periods.names)}. Call test_nested on the larger model, or compare them by aic."
        )
    if outside := parameters_outside(larger, smaller):
        has_rows = larger.training is not None and smaller.training is not None
        raise InputError(
            f"smaller must be a special case of this model, but it has {listing(outside)}, which this "
            "one's terms cannot make. Compare models that are not nested by aic."
            + " Without their rows, models are compared by their formulas alone."
            * (not has_rows)
        )
    rows = []
    for fit, small in pairs:
        gain = fit.log_likelihood - small.log_likelihood
        if fit.converged and gain < -1e-6 - 1e-10 * abs(fit.log_likelihood):
            raise InputError(
                f"smaller fits cause {show(fit.cause)} better than this model, so it is no special case "
                "of it. Check that a name means the same column in both."
            )
        rows.append({"cause": fit.cause, "test": "likelihood ratio"} | _ratio_test(gain, df))
    return table_of_tests(larger, rows)


def deviance(fitted: Fitted) -> Any:
    """``-2 log L``, shaped like ``log_likelihood_``."""
    fitted.warn_unless_converged()
    if fitted.sampling_weights:
        raise InputError(
            "AIC and BIC change with the scale of sampling weights, so they mean nothing here. "
            "Compare models with test_terms."
        )
    return -2 * fitted.by_cause([fit.log_likelihood for fit in fitted.fits])


def table_of_tests(fitted: Fitted, rows: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    if not fitted.periods.names:
        raise InputError("The model has no terms to test.")
    table = pd.DataFrame(list(rows))
    if table["statistic"].isna().any() and all(fit.converged for fit in fitted.fits):
        warn("Some tests are NaN: their covariance is singular, as with too few clusters.")
    return table


def report(fitted: Fitted, ties: str) -> Report:
    """``ties`` is the estimator's option, which is all that tells of a fit without its rows."""
    rule = ties if fitted.training is None else fitted.training.ties
    name = fitted.ratio_name
    lines = [
        f"{plural(fitted.n_rows, 'row')}, {fitted.variance} variance, {str(rule).capitalize()} ties."
    ]
    if fitted.n_dropped:
        lines[0] += f" {fitted.n_dropped:,} incomplete rows dropped."
    for fit in fitted.fits:
        unsettled = listing(fitted.periods.names[at] for at in fit.unsettled)
        ending = "" if fit.converged else f"; NOT CONVERGED: {unsettled}"
        lines.append(f"Cause {show(fit.cause)}: {plural(fit.n_events, 'event')}{ending}.")
    if references := _reference_levels(fitted.design):
        shown = ", ".join(references[:_MOST_REFERENCES]) + ", ..." * (
            len(references) > _MOST_REFERENCES
        )
        lines.append(f"Reference {'levels' if references[1:] else 'level'}: {shown}.")
    lines.append(
        f"{name}: {fitted.hazard} hazard ratio, with its {100 * fitted.conf_level:g}% confidence interval."
    )
    columns = ["cause", "term", name, f"{name}_low", f"{name}_high", "p_value"]
    return lines, coefficient_table(fitted)[columns]


def _reference_levels(design: Design) -> list[str]:
    """Of the categories whose other levels are each set against one."""
    found = (
        f"{factor.name} = {show(level)}"
        for term in design.terms
        for factor, full in zip(term.factors, term.full, strict=True)
        for level, row in zip(factor.levels or [], factor.contrasts or [], strict=True)
        if not any(row) and (not full or all(term.full))
    )
    return list(dict.fromkeys(found))
