"""Cause-specific Cox models with a penalty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._estimator import Estimator
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.specification import Specification, Ties
from cuminc._methods import cause_specific, regression
from cuminc._options import Missing, WeightType
from cuminc._penalized import methods
from cuminc._penalized.fitting import FixedAlpha, Rule, Shape, ValidatedAlpha, fit_penalized
from cuminc._penalized.paragraph import describe
from cuminc._sources.memory import MemorySource
from cuminc._types import ColumnOrName, FrameLike, Grouping, LabelOrList, NumberOrList, Time

Model = TypeVar("Model", bound=Estimator[Fitted])


def fit(
    self: Model,
    X: FrameLike,
    y: OutcomeLike | None = None,
    sample_weight: ColumnOrName | None = None,
    strata: Grouping | None = None,
    cluster: Grouping | None = None,
    *,
    offset: ColumnOrName | None = None,
) -> Model:
    """Fit the path of penalties. Where X is a data frame, the other arguments may name its columns.

    Parameters
    ----------
    X : data frame or array of shape (rows, covariates)
        The covariates, in memory: up to 200,000 columns, dense or sparse.
    y : Outcome
        Each row's follow-up and how it ended.
    cluster : array-like of shape (rows,), column name, or a list of such, optional
        Sets of rows that are not independent, which cross-validation keeps in one fold.
    sample_weight, strata, offset : optional
        As in :meth:`CauseSpecificCox.fit`.

    Returns
    -------
    estimator
        This one, fitted.
    """
    runtime = self._start_fit()
    roles = {"sample_weight": sample_weight, "strata": strata, "cluster": cluster, "offset": offset}
    specification = Specification(
        hazard="cause-specific",
        cause=self.cause,
        formula=self.formula,
        ties=self.ties,
        product_limit=self.product_limit,
        penalized=True,
    )
    source = MemorySource(runtime, X, y, roles, RowOptions.of(self))
    likelihood = source.likelihood(specification)
    self._publish(fit_penalized(runtime, likelihood, specification, self, self._strength()))
    return self


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedCauseSpecificCox(Estimator[Fitted]):
    """:class:`CauseSpecificCox` with the penalties of :class:`PenalizedFineGray`.

    Parameters
    ----------
    alpha : float, default 0.01
        The strength of the penalty. The larger it is, the fewer terms are selected.
    n_alphas : int, default 20
        The number of steps down to ``alpha``, from the penalty that selects nothing.
    l1_ratio, penalty, gamma, penalty_factor, standardize, max_iter, tol
        The shape of the penalty, by default the lasso's, as in :class:`PenalizedFineGray`.
    cause : label or list of labels, optional
        The causes to model. By default every cause, which predicting risks needs.
    formula : str, optional
        The candidate terms; by default every column of X that has no other role.
    ties, product_limit, weight_type, start_time, missing, n_jobs
        As in :class:`CauseSpecificCox`.

    Attributes
    ----------
    coef_ : ndarray of shape (causes, terms)
        The shrunken log hazard ratios, named by ``causes_`` and ``terms_``.
    alpha_ : ndarray of shape (causes,)
        The penalties that they are for.

    Examples
    --------
    >>> from cuminc import PenalizedCauseSpecificCox, simulate
    >>> data = simulate.cause_specific(2000, coefficients=[[0.5, 0], [0, -0.5]])
    >>> PenalizedCauseSpecificCox(alpha=0.04).fit(data.X, data.y).summary().selected.tolist()
    [True, False, False, True]
    """

    cause: LabelOrList = None
    formula: str | None = None
    penalty: Shape = "elastic-net"
    l1_ratio: float = 1.0
    gamma: float | None = None
    penalty_factor: Mapping[str, float] | None = None
    standardize: bool = True
    weight_type: WeightType = "sampling"
    start_time: Time | None = None
    missing: Missing = "raise"
    max_iter: int = 200
    tol: float = 1e-7
    n_jobs: int | None = None
    alpha: float = 0.01
    n_alphas: int = 20
    ties: Ties = "efron"
    product_limit: bool = False

    def _strength(self) -> FixedAlpha:
        return FixedAlpha(alpha=self.alpha, n_alphas=self.n_alphas)

    fit = fit
    summary = methods.summary
    path = methods.path
    plot_path = methods.plot_path
    predict_cif = cause_specific.predict_cif
    predict_survival = cause_specific.predict_survival
    predict = regression.predict
    score = regression.score
    baseline = regression.baseline
    save = regression.save
    _publish = regression.publish
    _describe = describe
    _report = methods.report
    __sklearn_tags__ = regression.sklearn_tags


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedCauseSpecificCoxCV(Estimator[Fitted]):
    """:class:`PenalizedCauseSpecificCox` with a penalty for each cause, chosen by cross-validation.

    Parameters
    ----------
    alphas : array-like, optional
        The penalties to try.
    n_alphas, alpha_min_ratio : int and float, default 100 and 0.001
        Without ``alphas``, so many are tried, from the one that selects nothing down to this share
        of it. With more than 2,000 columns, the path ends once it is clearly past the best.
    cv : int, default 5
        The number of folds, which run in parallel. Clusters and subjects are not split.
    rule : {"min", "1se"}, default "min"
        The best penalty, or the largest within one standard error of it.
    seed : int, default 0
        For drawing the folds.
    l1_ratio, penalty, gamma, penalty_factor, standardize, max_iter, tol
        The shape of the penalty, by default the lasso's, as in :class:`PenalizedFineGray`.
    cause : label or list of labels, optional
        The causes to model. By default every cause, which predicting risks needs.
    formula : str, optional
        The candidate terms; by default every column of X that has no other role.
    ties, product_limit, weight_type, start_time, missing, n_jobs
        As in :class:`CauseSpecificCox`.

    Attributes
    ----------
    coef_ : ndarray of shape (causes, terms)
        The shrunken log hazard ratios, named by ``causes_`` and ``terms_``.
    alpha_ : ndarray of shape (causes,)
        The penalties that they are for.

    Examples
    --------
    >>> from cuminc import PenalizedCauseSpecificCoxCV, simulate
    >>> data = simulate.cause_specific(2000, coefficients=[[0.5, 0], [0, -0.5]])
    >>> PenalizedCauseSpecificCoxCV(n_alphas=20).fit(data.X, data.y).alpha_.shape
    (2,)
    """

    cause: LabelOrList = None
    formula: str | None = None
    penalty: Shape = "elastic-net"
    l1_ratio: float = 1.0
    gamma: float | None = None
    penalty_factor: Mapping[str, float] | None = None
    standardize: bool = True
    weight_type: WeightType = "sampling"
    start_time: Time | None = None
    missing: Missing = "raise"
    max_iter: int = 200
    tol: float = 1e-7
    n_jobs: int | None = None
    alphas: NumberOrList | None = None
    n_alphas: int = 100
    alpha_min_ratio: float = 1e-3
    cv: int = 5
    rule: Rule = "min"
    seed: int = 0
    ties: Ties = "efron"
    product_limit: bool = False

    def _strength(self) -> ValidatedAlpha:
        return ValidatedAlpha(
            alphas=self.alphas,
            n_alphas=self.n_alphas,
            alpha_min_ratio=self.alpha_min_ratio,
            cv=self.cv,
            rule=self.rule,
            seed=self.seed,
        )

    fit = fit
    summary = methods.summary
    path = methods.path
    plot_path = methods.plot_path
    cv_results = methods.cv_results
    predict_cif = cause_specific.predict_cif
    predict_survival = cause_specific.predict_survival
    predict = regression.predict
    score = regression.score
    baseline = regression.baseline
    save = regression.save
    _publish = regression.publish
    _describe = describe
    _report = methods.report
    __sklearn_tags__ = regression.sklearn_tags
