"""Fine-Gray and cause-specific Cox models with a penalty."""

from dataclasses import dataclass

from cuminc._censoring.loss import CensoringTies
from cuminc._hazards.training import Ties
from cuminc._penalized.base import FixedPenalty, ValidatedPenalty
from cuminc._regression.cox import CauseSpecificModel
from cuminc._regression.fine_gray import SubdistributionModel


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedFineGray(SubdistributionModel, FixedPenalty):
    """A Fine-Gray model with shrunken and selected coefficients.

    It minimises minus the log likelihood per row, plus for each coefficient ``b``
    ``alpha * factor * (l1_ratio * |b| + (1 - l1_ratio) * b**2 / 2)``. It predicts and saves like
    :class:`FineGray`, and has no standard errors.

    Parameters
    ----------
    alpha : float
    l1_ratio : float
        1 is the lasso, and 0 ridge regression.
    penalty : {"elastic-net", "scad", "mcp"}
        The last two replace ``|b|`` by a penalty that leaves large coefficients alone. They are not
        convex, so the fit is the local optimum that the path leads to.
    gamma : float, optional
        For those, the multiple of ``alpha`` beyond which they are flat: by default 3.7 and 3.
    penalty_factor : dict, optional
        A factor for some terms, in place of 1. With 0 a term is not penalised.
    standardize : bool
        Penalise each coefficient per standard deviation. ``coef_`` is always per unit.
    n_alphas : int
        The number of steps down to ``alpha``, from the penalty that selects nothing.
    max_iter, tol
        For each step: the most passes over the rows, and the change per standard deviation below
        which a coefficient has converged.
    cause, formula, ties, censoring_ties, censoring_formula, weight_type, start_time, missing, n_jobs
        As in :class:`FineGray`.

    Attributes
    ----------
    coef_ : ndarray of shape (terms,)
    alpha_ : float

    Examples
    --------
    >>> from cuminc import PenalizedFineGray, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, 0, 0, -0.5])
    >>> PenalizedFineGray(cause=1, alpha=0.04).fit(data.X, data.y).summary().selected.tolist()
    [True, False, False, True]
    """

    ties: Ties = "breslow"
    censoring_ties: CensoringTies = "cmprsk"
    censoring_formula: str | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedFineGrayCV(SubdistributionModel, ValidatedPenalty):
    """:class:`PenalizedFineGray` with ``alpha_`` chosen by cross-validated deviance.

    Parameters
    ----------
    alphas : array-like, optional
        The penalties to try. By default there are ``n_alphas``, from the one that selects nothing
        down to ``alpha_min_ratio`` times that.
    cv : int
        The number of folds, which run in parallel. Clusters and subjects are not split.
    rule : {"min", "1se"}
        The best penalty, or the largest within one standard error of it.
    seed : int
        For the folds.
    """

    ties: Ties = "breslow"
    censoring_ties: CensoringTies = "cmprsk"
    censoring_formula: str | None = None


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedCauseSpecificCox(CauseSpecificModel, FixedPenalty):
    """:class:`CauseSpecificCox` with the penalties of :class:`PenalizedFineGray`."""

    ties: Ties = "efron"
    product_limit: bool = False


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedCauseSpecificCoxCV(CauseSpecificModel, ValidatedPenalty):
    """:class:`PenalizedCauseSpecificCox` with a penalty for each cause, chosen by
    cross-validation as in :class:`PenalizedFineGrayCV`."""

    ties: Ties = "efron"
    product_limit: bool = False
