"""The one confidence-interval routine, and the p-values that go with it."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from cuminc._options import check_choice, check_number

ConfType = Literal["log-log", "log", "logit", "plain"]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Intervals:
    """Limits at ``critical`` standard errors, on the scale that ``conf_type`` names."""

    critical: float
    conf_type: ConfType = "plain"

    @classmethod
    def of(cls, conf_level: float, conf_type: ConfType = "plain") -> "Intervals":
        level = check_number("conf_level", conf_level, 0, 1, ends=False)
        check_choice("conf_type", conf_type, get_args(ConfType))
        return cls(float(special.ndtri(0.5 + level / 2)), conf_type)

    def columns(self, estimate: np.ndarray, std_error: np.ndarray) -> Columns:
        """``estimate``, ``std_error``, ``conf_low`` and ``conf_high``."""
        margin = self.critical * std_error
        with np.errstate(all="ignore"):
            if self.conf_type == "plain":
                low, high = estimate - margin, estimate + margin
            elif self.conf_type == "log":
                low, high = (estimate * np.exp(sign * margin / estimate) for sign in (-1, 1))
            elif self.conf_type == "log-log":
                spread = margin / (estimate * -np.log(estimate))
                low, high = (estimate ** np.exp(sign * spread) for sign in (1, -1))
            else:
                spread = margin / (estimate * (1 - estimate))
                logit = special.logit(estimate)
                low, high = special.expit(logit - spread), special.expit(logit + spread)
        # On the edge of a transformed scale, or beyond it, only plain limits are defined.
        edge = (estimate <= 0) | ((estimate >= 1) & (self.conf_type != "log"))
        low, high = np.where(edge, estimate - margin, low), np.where(edge, estimate + margin, high)
        return {"estimate": estimate, "std_error": std_error, "conf_low": low, "conf_high": high}

    def probability(self, estimate: np.ndarray, std_error: np.ndarray) -> Columns:
        """The same columns, with limits kept within 0 and 1."""
        columns = self.columns(estimate, std_error)
        for name in ("conf_low", "conf_high"):
            columns[name] = np.clip(columns[name], 0.0, 1.0)
        return columns


def normal_test(estimate: np.ndarray, std_error: np.ndarray) -> Columns:
    """``statistic`` and the two-sided ``p_value`` against 0; NaN without any variance."""
    statistic = np.divide(
        estimate, std_error, out=np.full(np.shape(estimate), np.nan), where=std_error > 0
    )
    return {"statistic": statistic, "p_value": 2 * special.ndtr(-np.abs(statistic))}


def chi_square_test(statistic: float, df: int) -> dict[str, float]:
    return {"statistic": statistic, "df": df, "p_value": float(special.chdtrc(df, statistic))}


def quadratic_test(estimate: np.ndarray, covariance: np.ndarray) -> dict[str, float]:
    """The chi-square test that all of ``estimate`` is 0; NaN if the covariance is singular."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if len(estimate) and (scale > 0).all() and np.isfinite(covariance).all():
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        if values[0] > 1e-13 * values[-1]:
            statistic = float(np.sum((estimate / scale @ vectors) ** 2 / values))
            return chi_square_test(statistic, len(estimate))
    return chi_square_test(np.nan, len(estimate))
