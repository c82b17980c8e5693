"""The one confidence-interval routine, and the p-values that go with it."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy import special

from cuminc._information import FEW_EVENTS, effective_events, effective_people
from cuminc._options import check_choice, check_number

ConfType = Literal["log-log", "log", "logit", "plain"]
Columns = dict[str, np.ndarray]
#: One number for all estimates, or one for each.
Numbers = float | np.ndarray


@dataclass(frozen=True)
class Intervals:
    """Limits at ``critical`` standard errors, on the scale that ``conf_type`` names."""

    level: float
    critical: Numbers
    conf_type: ConfType = "plain"
    #: The degrees of freedom of Student's t; infinite for the normal distribution.
    df: Numbers = np.inf

    @classmethod
    def of(cls, conf_level: float, conf_type: ConfType = "plain") -> "Intervals":
        level = check_number("conf_level", conf_level, 0, 1, ends=False)
        check_choice("conf_type", conf_type, get_args(ConfType))
        return cls(level, float(special.ndtri(0.5 + level / 2)), conf_type)

    def on(self, conf_type: ConfType) -> "Intervals":
        return replace(self, conf_type=conf_type)

    def with_df(self, df: Numbers) -> "Intervals":
        if np.isinf(df).all():
            return self
        return replace(self, critical=special.stdtrit(df, 0.5 + self.level / 2), df=df)

    def columns(self, estimate: np.ndarray, std_error: np.ndarray) -> Columns:
        """``estimate``, ``std_error``, ``conf_low`` and ``conf_high``."""
        margin = self.critical * std_error
        with np.errstate(all="ignore"):
            if self.conf_type == "plain":
                low = estimate - margin
                high = estimate + margin
            elif self.conf_type == "log":
                low, high = (estimate * np.exp(sign * margin / estimate) for sign in (-1, 1))
            elif self.conf_type == "log-log":
                spread = margin / (estimate * -np.log(estimate))
                low, high = (estimate ** np.exp(sign * spread) for sign in (1, -1))
            else:
                spread = margin / (estimate * (1 - estimate))
                logit = special.logit(estimate)
                low = special.expit(logit - spread)
                high = special.expit(logit + spread)
        # On the edge of a transformed scale, or beyond it, only plain limits are defined.
        edge = (estimate <= 0) | ((estimate >= 1) & (self.conf_type != "log"))
        low = np.where(edge, estimate - margin, low)
        high = np.where(edge, estimate + margin, high)
        return {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}

    def probability(
        self, estimate: np.ndarray, std_error: np.ndarray, size: Numbers = np.inf
    ) -> Columns:
        """The same columns, with limits kept within 0 and 1.

        An estimate of 0 or 1 gets the exact limits of a sample of ``size`` people. An infinite size
        says that it could not have been otherwise, and NaN that no limits are known.
        """
        columns = self.columns(estimate, std_error)
        low = np.clip(columns["conf_low"], 0.0, 1.0)
        high = np.clip(columns["conf_high"], 0.0, 1.0)
        if (edge := on_edge(estimate)).any():
            # Next to 1, a transform would blow up round-off in the estimate and its standard error.
            low = np.where(edge & (estimate > 0.5) & (std_error < 1e-12), estimate, low)
            with np.errstate(divide="ignore"):
                reach = -np.expm1(np.log((1 - self.level) / 2) / np.asarray(size))
            low = np.where(edge, np.minimum(low, np.maximum(estimate - reach, 0)), low)
            high = np.where(edge, np.maximum(high, np.minimum(estimate + reach, 1)), high)
        return columns | {"conf_low": low, "conf_high": high}

    def test(self, estimate: np.ndarray, std_error: np.ndarray) -> Columns:
        """``statistic`` and the two-sided ``p_value`` against 0; NaN without any variance."""
        statistic = np.divide(
            estimate, std_error, out=np.full(np.shape(estimate), np.nan), where=std_error > 0
        )
        if np.isinf(self.df).all():
            return {"statistic": statistic, "p_value": 2 * special.ndtr(-np.abs(statistic))}
        return {"statistic": statistic, "p_value": 2 * special.stdtr(self.df, -np.abs(statistic))}


def on_edge(probability: np.ndarray) -> np.ndarray:
    """Whether each is 0 or 1, but for round-off."""
    return (np.abs(probability) < 1e-14) | (np.abs(probability - 1) < 1e-14)


def count_limits(
    estimate: np.ndarray, std_error: np.ndarray, size: np.ndarray, critical: Numbers
) -> tuple[np.ndarray, np.ndarray]:
    """Limits for a probability that rests on a few events.

    They are Jeffreys's for the binomial sample that has this standard error, and for an estimate of
    0 or 1 the exact ones of a sample of ``size``.
    """
    tail = special.ndtr(-np.asarray(critical))
    edge = on_edge(estimate)
    with np.errstate(all="ignore"):
        people = effective_people(estimate, std_error)
        events = estimate * people + 0.5
        others = (1 - estimate) * people + 0.5
        low = np.minimum(special.betaincinv(events, others, tail), estimate)
        high = np.maximum(1 - special.betaincinv(others, events, tail), estimate)
        reach = -np.expm1(np.log(tail) / size)
    low = np.where(edge, np.maximum(estimate - reach, 0), low)
    return low, np.where(edge, np.minimum(estimate + reach, 1), high)


def duration_columns(
    intervals: Intervals,
    estimate: np.ndarray,
    std_error: np.ndarray,
    longest: Numbers,
    size: Numbers,
) -> Columns:
    """Symmetric limits for a mean time of at most ``longest``, or with few events those of a count."""
    columns = intervals.on("plain").columns(estimate, std_error)
    with np.errstate(all="ignore"):
        share = estimate / longest
        spread = std_error / longest
    few = (effective_events(share, spread) < FEW_EVENTS) & ((spread > 0) | on_edge(share))
    few &= (share >= 0) & (share <= 1 + 1e-14)
    low, high = count_limits(share, spread, np.asarray(size), intervals.critical)
    return columns | {
        "conf_low": np.where(few, low * longest, np.maximum(columns["conf_low"], 0)),
        "conf_high": np.where(few, high * longest, columns["conf_high"]),
    }


def chi_square_test(statistic: float, df: int, units_df: float = np.inf) -> dict[str, float]:
    """With finite ``units_df``, those of the variance, the p-value is that of Hotelling's T²."""
    p_value = special.chdtrc(df, statistic)
    if np.isfinite(units_df) and df > 0:
        left = max(units_df - df + 1, 1.0)
        p_value = special.fdtrc(df, left, statistic * left / (df * (left + df - 1)))
    return {"statistic": statistic, "df": df, "p_value": float(p_value)}


def quadratic_test(
    estimate: np.ndarray, covariance: np.ndarray, units_df: float = np.inf
) -> dict[str, float]:
    """The test that all of ``estimate`` is 0; NaN if the covariance is singular."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if len(estimate) and (scale > 0).all() and np.isfinite(covariance).all():
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        if values[0] > 1e-13 * values[-1]:
            statistic = float(np.sum((estimate / scale @ vectors) ** 2 / values))
            return chi_square_test(statistic, len(estimate), units_df)
    return chi_square_test(np.nan, len(estimate))
