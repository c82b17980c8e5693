"""Gradient-boosted hazards."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Self, get_args

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from cuminc._boosting import plots, predictions, reporting, storage
from cuminc._boosting.explaining import mean_sizes
from cuminc._boosting.fitting import fit_boosted
from cuminc._boosting.result import Boosted
from cuminc._boosting.rows import Rows
from cuminc._boosting.settings import PATIENCE, Monotone, Settings
from cuminc._data.outcome import OutcomeLike
from cuminc._data.sample import RowOptions
from cuminc._errors import InputError
from cuminc._estimator import Estimator
from cuminc._hazards.specification import Hazard, Specification, Ties
from cuminc._options import Missing, WeightType, check_choice
from cuminc._paragraph import Paragraph
from cuminc._sources.memory import MemorySource
from cuminc._storage.saving import save_estimator
from cuminc._tables import Report
from cuminc._types import ColumnOrName, FileName, FrameLike, Grouping, LabelOrList, Time


@dataclass(kw_only=True, eq=False, repr=False)
class BoostedHazards(Estimator[Boosted]):
    """Gradient-boosted trees for competing risks, for prediction. It needs the extra ``boost``.

    It starts from a linear model, and adds trees for as long as they predict held-out people better.
    They find curved effects, interactions, and effects that change with time. It gives no standard
    errors; for hazard ratios, use :class:`CauseSpecificCox` or :class:`FineGray`.

    Parameters
    ----------
    cause : label or list of labels, optional
        The causes to model. By default every cause, which risks from cause-specific hazards need. The
        subdistribution hazard takes one.
    hazard : {"cause-specific", "subdistribution"}, default "cause-specific"
        With the first, the risks of all causes and survival sum to 1, and censoring may depend on the
        covariates. The second is Fine and Gray's, in which a higher hazard always means a higher risk.
    formula : str, optional
        The columns to use, as in ``"age + C(stage)"`` or ``". - id"``, where ``C`` makes a category of
        numbers. By default every column of X that has no other role.
    monotone : dict, optional
        By numeric covariate: 1 if the hazard may only rise with it, and -1 if only fall. For some
        causes alone, write ``{"age": {"death": 1}}``. Such an effect does not change with time.
    learning_rate : float, default 0.2
        The share of each tree's step that is taken. A smaller one needs more trees and ``patience``.
    max_trees : int, optional
        The most trees of a model for each cause and each shape over time; by default 1,000. 0 gives the
        linear model.
    max_depth : int, default 3
        The most splits from a root to a leaf, and so the most covariates in one interaction.
    min_leaf_events : float, default 10
        The fewest events that the model must expect in a leaf.
    l2_penalty : float, default 100
        A leaf with so many expected events takes half its step, and a smaller leaf less.
    column_share : float, default 1
        The share of the covariates, drawn at random, that each tree may use.
    n_periods : int, default 8
        Effects may follow a trend and a bend over so many periods with equal numbers of events. With
        1, hazards are proportional.
    linear_start : bool, default True
        Start from a linear model with a ridge penalty. Otherwise start from no effects.
    cv : int or None, default 5
        A model holds out one of so many folds, to tell when to stop. Clusters, subjects and small strata
        stay whole. With None, nobody is held out, and every shape gets ``max_trees``, which you must give.
    n_models : int, optional
        So many models, each with another fold held out, are averaged. By default ``cv`` of them in a
        small cohort, and fewer in a larger one, down to one above 20,000 rows.
    patience : int, default 15
        Stop after so many trees without a gain.
    seed : int, default 0
        For the folds and the trees. The same rows in the same order then give the same model.
    missing : {"raise", "drop"}, default "raise"
        What to do with a row that lacks its outcome, weight, stratum or cluster. A row that lacks
        covariates is always kept, and the model learns what their absence means.
    ties, product_limit, weight_type, start_time, n_jobs
        As in :class:`CauseSpecificCox`.

    Attributes
    ----------
    causes_ : tuple
        The causes that were fitted.
    n_trees_, n_events_ : ndarray of shape (causes,)
        The trees that each model kept, and the events.
    n_models_ : int
        The models that are averaged.
    strata_ : tuple or None
        The labels of the strata.
    n_rows_, n_dropped_ : int
        The rows in use, and the incomplete ones that were left out.

    Examples
    --------
    >>> from cuminc import BoostedHazards, simulate
    >>> data = simulate.cause_specific(20_000, coefficients=[[0.5], [-0.3]], seed=1)
    >>> model = BoostedHazards().fit(data.X, data.y)
    >>> model.predict_cif([[0.0], [1.0]], 10, cause=1).round(1)
    array([[0.3],
           [0.4]])
    """

    cause: LabelOrList = None
    hazard: Hazard = "cause-specific"
    formula: str | None = None
    monotone: Monotone | None = None
    learning_rate: float = 0.2
    max_trees: int | None = None
    max_depth: int = 3
    min_leaf_events: float = 10.0
    l2_penalty: float = 100.0
    column_share: float = 1.0
    n_periods: int = 8
    linear_start: bool = True
    cv: int | None = 5
    n_models: int | None = None
    patience: int = PATIENCE
    seed: int = 0
    missing: Missing = "raise"
    ties: Ties = "efron"
    product_limit: bool = False
    weight_type: WeightType = "sampling"
    start_time: Time | None = None
    n_jobs: int | None = None

    def fit(
        self,
        X: FrameLike,
        y: OutcomeLike | None = None,
        sample_weight: ColumnOrName | None = None,
        strata: Grouping | None = None,
        cluster: Grouping | None = None,
        *,
        censoring_group: Grouping | None = None,
    ) -> Self:
        """Grow the trees. Where X is a data frame, the other arguments may name its columns.

        Parameters
        ----------
        X : data frame or array of shape (rows, covariates)
            The covariates, in memory: numbers, text or categories, which may be missing.
        y : Outcome
            Each row's follow-up and how it ended. It may have delayed entry, and for cause-specific
            hazards several rows per subject.
        sample_weight, strata : optional
            As in :meth:`CauseSpecificCox.fit`.
        cluster : array-like of shape (rows,), column name, or a list of such, optional
            Sets of rows that are not independent, such as families, which are held out together.
        censoring_group : array-like of shape (rows,), column name, or a list of such, optional
            For the subdistribution hazard, as in :meth:`FineGray.fit`.

        Returns
        -------
        BoostedHazards
            This estimator, fitted.
        """
        runtime = self._start_fit()
        specification = self._specification()
        settings = self._settings()
        if censoring_group is not None and specification.hazard == "cause-specific":
            raise InputError(
                "censoring_group has no effect on cause-specific hazards, which need no model of "
                "censoring. Leave it out, and put what censoring depends on among the covariates."
            )
        roles = {
            "sample_weight": sample_weight,
            "strata": strata,
            "cluster": cluster,
            "censoring_group": censoring_group,
        }
        rows = Rows.read(MemorySource(runtime, X, y, roles, RowOptions.of(self)), specification)
        self._publish(fit_boosted(runtime, rows, specification, settings))
        return self

    def summary(self) -> pd.DataFrame:
        """How many trees were kept, and what they add to the linear model.

        Returns
        -------
        DataFrame
            A row for each ``cause`` and ``shape`` over time: "constant" for proportional hazards,
            "trend" and "bend" for effects that change. ``n_trees`` were kept in each model, of
            ``n_grown``. They raised the log likelihood of the held-out rows by ``gain``, which is a
            little too hopeful, as those rows also chose when to stop.
        """
        return reporting.growth_table(self._model)

    def save(self, path: FileName) -> None:
        """Write the model to a file that :func:`cuminc.load` opens, in this or any later release.

        The file holds no per-person rows and no code, and is read without LightGBM.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. It appears whole or not at all.
        """
        model = self._model
        content = storage.to_content(model, mean_sizes(self._runtime(), model))
        as_fitted = {"start_time": model.fitted.start_time, "hazard": model.fitted.hazard}
        save_estimator(self, path, content, **as_fitted)

    predict_cif = predictions.predict_cif
    predict_survival = predictions.predict_survival
    predict = predictions.predict
    score = predictions.score
    explain = predictions.explain
    importance = predictions.importance
    plot_importance = plots.plot_importance
    plot_explanation = plots.plot_explanation
    plot_dependence = plots.plot_dependence

    def _specification(self) -> Specification:
        keeps_competing = check_choice("hazard", self.hazard, get_args(Hazard)) != "cause-specific"
        if keeps_competing and self.product_limit:
            raise InputError("product_limit is for cause-specific hazards. Leave it out.")
        return Specification(
            hazard=self.hazard,
            cause=self.cause,
            formula=self.formula,
            ties=self.ties,
            penalized=True,
            censoring_ties="survival" if keeps_competing else None,
            product_limit=self.product_limit,
        )

    def _settings(self) -> Settings:
        return Settings(**{own.name: getattr(self, own.name) for own in fields(Settings)})

    def _publish(self, model: Boosted) -> None:
        fitted = model.fitted
        self.causes_ = tuple(fitted.causes)
        self.strata_ = None if fitted.strata is None else tuple(fitted.strata)
        self.n_trees_ = np.array([sum(own.n_kept for own in stages) for stages in model.stages])
        self.n_events_ = np.array([fit.n_events for fit in fitted.fits])
        self.n_models_ = model.n_models
        self.n_rows_ = fitted.n_rows
        self.n_dropped_ = fitted.n_dropped
        self.n_features_in_ = len(model.features.variables)
        if model.features.width is None:
            self.feature_names_in_ = np.array(model.features.names, dtype=object)
        self._fitted = model

    def _describe(self, paragraph: Paragraph) -> None:
        reporting.add_boosted(paragraph, self._model, self.get_params())

    def _report(self) -> Report:
        return reporting.report(self._model)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        return tags
