"""Rubin's rules, which combine the estimates from several imputations of the same data."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cuminc._intervals import Numbers

#: Keeps the degrees of freedom finite where the imputations agree.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Combined:
    """The last axis of ``estimate`` is by quantity, as are the last two of the covariances."""

    estimate: np.ndarray
    #: The mean of the imputations' own covariances.
    within: np.ndarray
    #: What their differences add, with the allowance for there being few of them.
    between: np.ndarray
    n_imputations: int

    @classmethod
    def of(cls, estimates: np.ndarray, covariances: np.ndarray) -> "Combined":
        """The first axis of both is by imputation."""
        count = len(estimates)
        mean = estimates.mean(axis=0)
        gaps = estimates - mean
        spread = np.einsum("m...i,m...j->...ij", gaps, gaps) / (count - 1)
        return cls(mean, covariances.mean(axis=0), (1 + 1 / count) * spread, count)

    @property
    def covariance(self) -> np.ndarray:
        return self.within + self.between

    def joint_test(self, complete_df: float) -> dict[str, float]:
        """The F test that all of one vector of estimates is 0 (Li, Raghunathan and Rubin's D1).

        Its ``statistic`` is on ``df`` and ``denominator_df`` degrees of freedom; NaN if the covariance
        is singular. For one estimate it is the square of the t test.
        """
        size = len(self.estimate)
        scale = np.sqrt(np.abs(np.diag(self.within)))
        unknown = {"statistic": np.nan, "df": size, "denominator_df": np.nan, "p_value": np.nan}
        if not (np.isfinite(self.covariance).all() and (scale > 0).all()):
            return unknown
        within = self.within / np.outer(scale, scale)
        values = np.linalg.eigvalsh(within)
        if values[0] <= 1e-13 * values[-1]:
            return unknown
        increase = np.trace(np.linalg.solve(within, self.between / np.outer(scale, scale))) / size
        scaled = self.estimate / scale
        statistic = float(scaled @ np.linalg.solve(within, scaled) / size / (1 + increase))
        if size == 1:
            df = float(
                degrees_of_freedom(increase / (1 + increase), self.n_imputations, complete_df)
            )
        else:
            df = _denominator_df(max(increase, _LEAST_SHARE), size, self.n_imputations, complete_df)
        p_value = float(special.fdtrc(size, df, statistic))
        return {"statistic": statistic, "df": size, "denominator_df": df, "p_value": p_value}


def share_of(between: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The share of each variance that is due to the missing values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(total == 0, 0.0, between / total)


def degrees_of_freedom(share: Numbers, n_imputations: int, complete_df: Numbers) -> np.ndarray:
    """Barnard and Rubin's, which never exceed the ``complete_df`` of data without gaps."""
    share = np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    inverse = 1 / np.asarray(complete_df, dtype=np.float64)
    of_observed = inverse * (1 + 3 * inverse) / (1 + inverse) / (1 - share)
    return 1 / (share**2 / (n_imputations - 1) + of_observed)


def missing_information(share: np.ndarray, df: np.ndarray) -> np.ndarray:
    return share + (1 - share) * 2 / (df + 3)


def _denominator_df(increase: float, size: int, n_imputations: int, complete_df: float) -> float:
    """Reiter's where it is defined, and else the large-sample one, up to ``complete_df``.

    ``increase`` is the mean of the variances' relative increases.
    """
    count = size * (n_imputations - 1)
    if count <= 4:
        return min(count * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2, complete_df)
    large = 4 + (count - 4) * (1 + (1 - 2 / count) / increase) ** 2
    a = increase * count / (count - 2)
    adjusted = complete_df * (complete_df + 1) / (complete_df + 3)
    two = adjusted - 2 * (1 + a)
    four = adjusted - 4 * (1 + a)
    if not four > 0:
        return min(large, complete_df)
    terms = (
        two / ((1 + a) ** 2 * four)
        + 8 * two / ((1 + a) * four**2)
        + 4 / ((1 + a) * four)
        + 4 / (four * two)
        + 16 * two / four**3
        + 8 / four**2
    )
    return 4 + 1 / (1 / four + a**2 * terms / (count - 4))
