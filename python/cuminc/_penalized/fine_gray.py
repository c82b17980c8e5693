"""Fine-Gray models with a penalty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from cuminc._censoring.loss import CensoringTies
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._estimator import Estimator
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.specification import Specification, Ties
from cuminc._methods import regression, subdistribution
from cuminc._options import Missing, WeightType
from cuminc._penalized import methods
from cuminc._penalized.fitting import FixedAlpha, Rule, Shape, ValidatedAlpha, fit_penalized
from cuminc._penalized.paragraph import describe
from cuminc._sources.memory import MemorySource
from cuminc._types import ColumnOrName, FrameLike, Grouping, Label, NumberOrList, Time

Model = TypeVar("Model", bound=Estimator[Fitted])


def fit(
    self: Model,
    X: FrameLike,
    y: OutcomeLike | None = None,
    sample_weight: ColumnOrName | None = None,
    strata: Grouping | None = None,
    cluster: Grouping | None = None,
    censoring_group: Grouping | None = None,
    offset: ColumnOrName | None = None,
    *,
    closing_time: ColumnOrName | Time | None = None,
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
    sample_weight, strata, censoring_group, offset, closing_time : optional
        As in :meth:`FineGray.fit`.

    Returns
    -------
    estimator
        This one, fitted.
    """
    runtime = self._start_fit()
    roles = {
        "sample_weight": sample_weight,
        "strata": strata,
        "cluster": cluster,
        "censoring_group": censoring_group,
        "offset": offset,
        "closing_time": closing_time,
    }
    specification = Specification(
        hazard="subdistribution",
        cause=self.cause,
        formula=self.formula,
        ties=self.ties,
        censoring_ties=self.censoring_ties,
        censoring_formula=self.censoring_formula,
        penalized=True,
    )
    source = MemorySource(runtime, X, y, roles, RowOptions.of(self))
    likelihood = source.likelihood(specification)
    self._publish(fit_penalized(runtime, likelihood, specification, self, self._strength()))
    return self


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedFineGray(Estimator[Fitted]):
    """A Fine-Gray model with shrunken and selected coefficients: lasso, ridge, elastic net, SCAD or MCP.

    It minimises minus the log likelihood per row, plus for each coefficient ``b``
    ``alpha * factor * (l1_ratio * |b| + (1 - l1_ratio) * b**2 / 2)``. It predicts and saves like
    :class:`FineGray`, and has no standard errors.

    Parameters
    ----------
    alpha : float, default 0.01
        The strength of the penalty. The larger it is, the fewer terms are selected.
    n_alphas : int, default 20
        The number of steps down to ``alpha``, from the penalty that selects nothing.
    l1_ratio : float, default 1
        1 is the lasso, and 0 ridge regression.
    penalty : {"elastic-net", "scad", "mcp"}, default "elastic-net"
        The last two replace ``|b|`` by a penalty that leaves large coefficients alone. They are not
        convex, so the fit is the local optimum that the path leads to.
    gamma : float, optional
        For those, the multiple of ``alpha`` beyond which they are flat: by default 3.7 and 3.
    penalty_factor : dict, optional
        A factor for some terms, in place of 1. With 0 a term is not penalised.
    standardize : bool, default True
        Penalise each coefficient per standard deviation. ``coef_`` is always per unit.
    max_iter, tol : int and float, default 200 and 1e-7
        For each step: the most passes over the rows, and the change per standard deviation below
        which a coefficient has converged. With more than 2,000 columns, 20 passes over only those in
        use count as one.
    cause : label
        The event of interest. It may be left out if the outcome has only one.
    formula : str, optional
        The candidate terms; by default every column of X that has no other role.
    ties, censoring_ties, censoring_formula, weight_type, start_time, missing, n_jobs
        As in :class:`FineGray`.

    Attributes
    ----------
    coef_ : ndarray of shape (terms,)
        The shrunken log hazard ratios, named by ``terms_``.
    alpha_ : float
        The penalty that they are for.

    Examples
    --------
    >>> from cuminc import PenalizedFineGray, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, 0, 0, -0.5])
    >>> PenalizedFineGray(cause=1, alpha=0.04).fit(data.X, data.y).summary().selected.tolist()
    [True, False, False, True]
    """

    cause: Label = None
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
    ties: Ties = "breslow"
    censoring_ties: CensoringTies = "cmprsk"
    censoring_formula: str | None = None

    def _strength(self) -> FixedAlpha:
        return FixedAlpha(alpha=self.alpha, n_alphas=self.n_alphas)

    fit = fit
    summary = methods.summary
    path = methods.path
    plot_path = methods.plot_path
    predict_cif = subdistribution.predict_cif
    predict = regression.predict
    score = regression.score
    baseline = regression.baseline
    save = regression.save
    _publish = regression.publish
    _describe = describe
    _report = methods.report
    __sklearn_tags__ = regression.sklearn_tags


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedFineGrayCV(Estimator[Fitted]):
    """:class:`PenalizedFineGray` with ``alpha_`` chosen by cross-validated deviance.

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
    cause : label
        The event of interest. It may be left out if the outcome has only one.
    formula : str, optional
        The candidate terms; by default every column of X that has no other role.
    ties, censoring_ties, censoring_formula, weight_type, start_time, missing, n_jobs
        As in :class:`FineGray`.

    Attributes
    ----------
    coef_ : ndarray of shape (terms,)
        The shrunken log hazard ratios, named by ``terms_``.
    alpha_ : float
        The penalty that they are for.

    Examples
    --------
    >>> from cuminc import PenalizedFineGrayCV, simulate
    >>> data = simulate.fine_gray(2000, coefficients=[0.5, 0, 0, -0.5])
    >>> model = PenalizedFineGrayCV(cause=1, n_alphas=20, rule="1se").fit(data.X, data.y)
    >>> model.summary().selected.tolist()
    [True, False, False, True]
    """

    cause: Label = None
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
    ties: Ties = "breslow"
    censoring_ties: CensoringTies = "cmprsk"
    censoring_formula: str | None = None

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
    predict_cif = subdistribution.predict_cif
    predict = regression.predict
    score = regression.score
    baseline = regression.baseline
    save = regression.save
    _publish = regression.publish
    _describe = describe
    _report = methods.report
    __sklearn_tags__ = regression.sklearn_tags
