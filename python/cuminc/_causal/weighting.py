"""Probabilities of treatment, the weights that follow, and how well those balance the arms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.cohort import Cohort
from cuminc._data.columns import Column
from cuminc._data.labels import label_column
from cuminc._design.matrix import Matrix
from cuminc._errors import ConvergenceWarning, InputError, listing, refuse_rows, show, warn
from cuminc._runtime import ColumnError, Runtime
from cuminc._tables import stack

#: Overlap is poor if over 1% of the population has under a twentieth of the usual chance of an
#: arm, or if weighting leaves an arm under a fifth of its effective size.
_RARE = 0.05
_RARE_SHARE = 0.01
_LEAST_KEPT = 0.2


@dataclass(frozen=True)
class Arms:
    """Mirrors the binding's ``ArmsInput``. The cohort's strata are the arms."""

    cohort: Cohort
    treated: int | None = None
    probabilities: np.ndarray | None = None
    trim: float = 0.0
    stabilize: bool = True


@dataclass(frozen=True)
class PropensityFit:
    """Mirrors the binding's ``PropensityInput``."""

    matrix: Matrix
    centre: np.ndarray
    inverse_information: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def of(
        cls, runtime: Runtime, cohort: Cohort, matrix: Matrix, names: list[str]
    ) -> "PropensityFit":
        matrix = Matrix(matrix.n_rows, [*matrix.blocks, np.ones((matrix.n_rows, 1), np.uint8)])
        names = [*names, "the intercept"]
        try:
            result = runtime.call(_core.fit_propensity, cohort, matrix)
        except ColumnError as error:
            matrix.require_finite(names, "Change treatment_formula.")
            terms = listing(dict.fromkeys(names[at % len(names)] for at in error.columns))
            raise InputError(
                f"The treatment model cannot be fitted: {terms} are constant or repeat each other. "
                "Leave one out of treatment_formula."
            ) from None
        if result["ending"] != "converged":
            terms = listing(dict.fromkeys(names[at % len(names)] for at in result["unsettled"]))
            warn(
                f"The treatment model did not converge: {terms} decides the treatment of some rows, "
                "for which no other arm has anyone comparable. Leave those rows out.",
                ConvergenceWarning,
            )
        return cls(matrix, result["centre"], result["inverse_information"], result["probabilities"])


def read_scores(columns: list[Column], cohort: Cohort) -> np.ndarray:
    """Probabilities of shape (rows, arms), from those of all arms or of the second of two."""
    arms = cohort.strata
    scores = np.column_stack([column.numbers() for column in columns])
    if len(arms) == 2 and len(columns) == 1:
        scores = np.c_[1 - scores, scores]
    if scores.shape[1] != len(arms):
        raise InputError(
            f"propensity needs a column for each arm, in the order {listing(arms)}; with two arms, "
            f"that of the second is enough. It has {len(columns)}."
        )
    invalid = (scores <= 0).any(axis=1) | (np.abs(scores.sum(axis=1) - 1) > 1e-5)
    rule = "propensity must hold probabilities strictly between 0 and 1 that sum to 1 over the arms"
    refuse_rows(
        invalid, rule, "Pass probabilities, not weights or logits.", propensity=scores[:, -1]
    )
    assert cohort.stratum is not None
    for at, arm in enumerate(arms):
        own = scores[cohort.stratum.codes == at, at]
        if own.mean() < scores[:, at].mean() - 4 * scores[:, at].std() / np.sqrt(len(own)) - 1e-9:
            warn(
                f"The scores of arm {show(arm)} are lower among its own members. "
                f"Are they in the order {listing(arms)}?"
            )
            break
    return scores


@dataclass(frozen=True)
class Diagnostics:
    weights: np.ndarray
    overlap: pd.DataFrame
    balance: pd.DataFrame

    @classmethod
    def of(cls, runtime: Runtime, arms: Arms, matrix: Matrix, names: list[str]) -> "Diagnostics":
        result = runtime.call(_core.treatment_weights, arms, matrix, _RARE)
        labels = arms.cohort.strata
        spread = np.sqrt(result["variance_before"].mean(axis=0))
        base = arms.treated or 0

        def difference(means: np.ndarray, arm: int) -> np.ndarray:
            return np.divide(
                means[arm] - means[base], spread, out=np.zeros(len(names)), where=spread > 0
            )

        balance = stack(
            {
                "group": label_column(labels, np.full(len(names), arm)),
                "reference": label_column(labels, np.full(len(names), base)),
                "term": np.array(names, dtype=object),
                "before": difference(result["mean_before"], arm),
                "after": difference(result["mean_after"], arm),
            }
            for arm in range(len(labels))
            if arm != base
        )
        overlap = pd.DataFrame(result["overlap"])
        overlap.insert(0, "group", label_column(labels, slice(None)))
        return cls(result["weights"], overlap, balance)

    def warn_of_poor_overlap(self) -> None:
        table = self.overlap
        poor = (table["share_rare"] > _RARE_SHARE) | (
            table["effective_size"] < _LEAST_KEPT * table["size"]
        )
        for row in table[poor][:1].itertuples():
            warn(
                f"Poor overlap for arm {show(row.group)}: {row.share_rare:.1%} of the population has under "
                f"a twentieth of the usual chance of it (lowest {row.lowest_probability:.2g}), and its "
                f"effective size is {row.effective_size:,.0f} of {row.size:,.0f}. Its risk rests on "
                "extrapolation or on few rows. Restrict the cohort, or pass treated= or trim=."
            )
