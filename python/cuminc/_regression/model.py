"""What all proportional-hazards models share: reading the rows, and predicting."""

import inspect
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from cuminc import _core
from cuminc._censoring.loss import CensoringTies, LossModel
from cuminc._censoring.measures import COMPETING, FREE, Rows, Term
from cuminc._censoring.model import CensoringModel, require_right_censored
from cuminc._data.closing import for_each_row, with_closing
from cuminc._data.cohort import Cohort
from cuminc._data.frames import Frame, column_names, read_frame
from cuminc._data.labels import find, label_column, select
from cuminc._data.outcome import Outcome, as_outcome
from cuminc._data.roles import find_taken, named_if_taken, warn_if_reordered
from cuminc._data.sample import RowOptions, Sample
from cuminc._data.splits import warn_of_split_rows
from cuminc._data.thin import Beginnings
from cuminc._design.design import Design, Recipe
from cuminc._design.formula import removed_columns, takes_every_column
from cuminc._errors import InputError, listing, show, warn
from cuminc._estimator import Estimator
from cuminc._hazards.dependence import warn_of_dependence
from cuminc._hazards.effects import Periods
from cuminc._hazards.prediction import (
    Hazards,
    Request,
    Subjects,
    linear_predictor,
    predict,
    read_new_rows,
)
from cuminc._hazards.results import CauseFit, Fitted
from cuminc._hazards.support import Support
from cuminc._hazards.ties import cox_ties_caution, warn_of_fine_gray_ties
from cuminc._hazards.training import Ties, Training
from cuminc._options import Missing, WeightType, check_choice
from cuminc._runtime import ColumnError, Runtime
from cuminc._storage import archive, schema
from cuminc._tables import stack

MAX_CENSORING_GROUPS = 1000


@dataclass(frozen=True)
class Prepared:
    """The rows of a fit, ready for a solver."""

    training: Training
    design: Design
    causes: list[Hashable]
    offset_centre: float | None
    named_columns: dict[str, list[str]]
    n_rows: int
    n_dropped: int
    thin_risk_sets: str | None
    support: Support

    def result(self, fits: list[CauseFit], *, robust: bool, conf_level: float) -> Fitted:
        training = self.training
        cohort = self.training.cohort
        return Fitted(
            design=self.design,
            periods=training.periods,
            fits=fits,
            all_causes=[c for at, c in enumerate(cohort.causes, 1) if (cohort.status == at).any()],
            centre=training.centre,
            offset_centre=self.offset_centre,
            strata=None if cohort.stratum is None else cohort.strata,
            last_time=training.last_time,
            named_columns=self.named_columns,
            clock=cohort.clock,
            start_time=cohort.start_time,
            variance="robust" if robust else "model",
            sampling_weights=cohort.sampling_weights,
            conf_level=conf_level,
            n_rows=self.n_rows,
            n_dropped=self.n_dropped,
            thin_risk_sets=self.thin_risk_sets,
            support=self.support,
        )


class HazardModel(Estimator[Any]):
    """Fitted, it has a ``Fitted`` and, unless it was loaded from a file, a ``Training``."""

    #: Whether the hazard is the subdistribution's, of one cause, rather than cause-specific.
    _subdistribution: ClassVar[bool]
    _has_covariance: ClassVar[bool] = True

    cause: Any
    formula: str | None
    ties: Ties
    weight_type: WeightType
    start_time: Any
    missing: Missing
    _training_: Training | None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    @property
    def _measure(self) -> str:
        return "SHR" if self._subdistribution else "csHR"

    def _rows(self, purpose: str) -> Training:
        self._require_fit()
        if self._training_ is None:
            raise InputError(
                f"{purpose} needs the rows that the model was fitted on, which it does not hold if it "
                "was loaded from a file or fitted to a scanned cohort. Fit it to rows in memory."
            )
        return self._training_

    def _fit(
        self, X: Any, y: Any, arguments: dict[str, Any], censoring_ties: CensoringTies | None = None
    ) -> None:
        raise NotImplementedError

    def _prepare(
        self,
        runtime: Runtime,
        data: tuple[Any, Any],
        arguments: dict[str, Any],
        time_varying: Any = None,
        censoring_ties: CensoringTies | None = None,
    ) -> Prepared:
        X, y = data
        check_choice("ties", self.ties, ["breslow", "efron"])
        if isinstance(X, Outcome):
            raise InputError("X is an Outcome. The order is fit(X, y): the covariates come first.")
        frame = read_frame("X", X)
        # A series from X is that column in another role. Censoring may differ by a covariate, though.
        arguments = {
            name: v if name == "censoring_group" else named_if_taken(v, frame)
            for name, v in arguments.items()
        }
        if "closing_time" in arguments:
            arguments["closing_time"] = for_each_row(arguments["closing_time"], frame.n_rows)
        named = {name: column_names(value, frame) for name, value in arguments.items()}
        outcome = as_outcome(y, self.missing)
        warn_if_reordered(frame, outcome)
        reserved = self._reserved(frame, outcome, arguments)
        recipe = Recipe.of(frame, self.formula, reserved)
        loss_recipe = self._loss_recipe(frame, reserved)
        variables = recipe.variables() + loss_recipe.variables()
        sample = Sample.read(
            runtime,
            outcome,
            arguments,
            RowOptions(
                weight_type=self.weight_type, start_time=self.start_time, missing=self.missing
            ),
            frame=frame,
            covariates=variables,
        )
        cohort = self._cohort(runtime, sample)
        in_use = sample.frame or frame
        rows = sample.rows
        if not (active := cohort.active()).all():
            # Rows that take no part must not shape the levels, knots or centres either.
            chosen = np.flatnonzero(active)
            cohort = cohort.take(chosen)
            in_use = in_use.take(chosen)
            rows = chosen if rows is None else rows[chosen]
        if cohort.closing is not None or loss_recipe.terms:
            cohort = _without_entry(cohort)
        offset_centre = None if cohort.offset is None else float(cohort.offset.mean())
        if cohort.offset is not None:
            cohort = replace(cohort, offset=cohort.offset - offset_centre)
        causes = self._causes(cohort)
        design, matrix = recipe.learn(
            in_use, strata=cohort.stratum, penalized=not self._has_covariance
        )
        statuses = [cohort.causes.index(cause) + 1 for cause in causes]
        periods = Periods.of(design, time_varying, cohort, statuses)
        try:
            training = Training.of(runtime, cohort, matrix, periods, (self.ties, censoring_ties))
        except ColumnError:
            for name in design.variables():
                (sample.frame or frame).column(name).require_complete()
            matrix.require_finite(design.names, "Change the formula.")
            raise InputError("X has values too large to work with. Rescale them.") from None
        training = replace(training, rows=rows, n_given=len(outcome))
        if censoring_ties is not None and loss_recipe.terms:
            loss = LossModel.fit(runtime, cohort, loss_recipe, in_use, censoring_ties)
            training = replace(training, loss=loss)
        thin, support = self._support(runtime, training)
        return Prepared(
            training=training,
            design=design,
            causes=causes,
            offset_centre=offset_centre,
            named_columns={name: named[name] for name in ("strata", "offset")},
            n_rows=cohort.n_rows,
            n_dropped=sample.n_dropped,
            thin_risk_sets=thin,
            support=support,
        )

    def _reserved(self, frame: Frame, outcome: Outcome, arguments: dict[str, Any]) -> list[str]:
        """The columns of X that are no covariates, if the formulas leave that open."""
        formulas = [self.formula, getattr(self, "censoring_formula", None) or ""]
        if not any(map(takes_every_column, formulas)):
            return []
        roles = {name: value for name, value in arguments.items() if name != "censoring_group"}
        taken = find_taken(
            frame,
            outcome,
            roles,
            removed=removed_columns(formulas),
            finds_separation=self._has_covariance,
        )
        if self.formula is None and taken.outcome:
            raise InputError(
                f"X holds the outcome's own {listing(taken.outcome)}. Drop it, or pass formula=."
            )
        return taken.names

    def _loss_recipe(self, frame: Frame, reserved: list[str]) -> Recipe:
        """The terms of the model of censoring; a Cox model needs none."""
        return Recipe([])

    def _prepare_scanned(
        self,
        runtime: Runtime,
        scanned: Any,
        arguments: dict[str, Any],
        censoring_ties: CensoringTies | None,
    ) -> tuple[Prepared, Any]:
        """The same for rows that are not in memory, and the passes over them."""
        rules = (check_choice("ties", self.ties, ["breslow", "efron"]), censoring_ties)
        passes = scanned._passes(
            runtime,
            self.formula,
            arguments,
            (self.weight_type, self.start_time, self.missing),
            rules,
        )
        placer = passes.placer
        cohort = passes.training.cohort
        training = replace(
            passes.training, cohort=replace(cohort, clustered=arguments["cluster"] is not None)
        )
        causes = self._causes(cohort)
        thin, support = self._support(runtime, training)
        prepared = Prepared(
            training=training,
            design=passes.design,
            causes=causes,
            offset_centre=placer.offset_centre,
            named_columns={name: placer.reader.role(name) for name in ("strata", "offset")},
            n_rows=passes.n_rows,
            n_dropped=placer.n_dropped,
            thin_risk_sets=thin,
            support=support,
        )
        return prepared, passes

    def _support(self, runtime: Runtime, training: Training) -> tuple[str | None, Support]:
        """The warning of delayed entry that an unstratified model's risks call for, and where each
        stratum's risks have people to rest on. Few at risk spoil a Fine-Gray fit itself too."""
        cohort = training.cohort
        by_group = Beginnings.of(runtime, cohort, cohort.censoring_group)
        if self._subdistribution:
            warn_of_split_rows(cohort, "Fine-Gray", "use CauseSpecificCox with Outcome(subject=)")
            by_group.warn()
        by_stratum = by_group
        if cohort.stratum is not None or cohort.censoring_group is not None:
            by_stratum = Beginnings.of(runtime, cohort, cohort.stratum)
        thin_from = np.minimum(training.thin_from, by_stratum.thin_from)
        support = Support(by_stratum.first_time, by_stratum.thin_until, thin_from)
        return by_stratum.message if cohort.stratum is None else None, support

    def _checked(self, runtime: Runtime, fitted: Fitted, sample: Training) -> Fitted:
        """Warn of what a ``sample`` of the rows shows to bias the fit, or keep that for its risks."""
        if not self._subdistribution:
            caution = cox_ties_caution(sample, product_limit=getattr(self, "product_limit", False))
            return replace(fitted, heavy_ties=caution)
        (fit,) = fitted.fits
        status = sample.status(fit.cause)
        coefficients = np.median(fitted.coefficients()[:, 0], axis=0) * fit.converged
        warn_of_dependence(runtime, sample, fitted.design, status, coefficients)
        warn_of_fine_gray_ties(runtime, sample, status, coefficients)
        return fitted

    def _cohort(self, runtime: Runtime, sample: Sample) -> Cohort:
        if self._subdistribution and sample.has_split_rows:
            raise InputError(
                "FineGray needs one row per subject, but y has several. It keeps people in the "
                "risk set after a competing event, when their covariates are unknown, and with "
                "time-varying covariates its hazard no longer gives the incidence. Use "
                "CauseSpecificCox, or time_varying= for effects that change with time."
            )
        cohort = sample.cohort
        offset = sample.numbers("offset")
        groups = sample.labels("censoring_group")
        if groups is not None and groups.size > MAX_CENSORING_GROUPS:
            raise InputError(
                f"censoring_group has {groups.size:,} labels, and at most "
                f"{MAX_CENSORING_GROUPS:,} are supported. Each needs its own censoring curve."
            )
        stratum = sample.labels("strata")
        cohort = with_closing(runtime, cohort, sample.columns.get("closing_time"))
        return replace(cohort, offset=offset, stratum=stratum, censoring_group=groups)

    def _causes(self, cohort: Cohort) -> list[Hashable]:
        if not cohort.causes:
            raise InputError("Everyone in y is censored, so there are no events to model.")
        if self._subdistribution:
            chosen = [find("cause", self.cause, cohort.causes)]
        else:
            chosen = select("cause", self.cause, cohort.causes)
        for at in chosen:
            if not (cohort.status == at + 1).any():
                raise InputError(
                    f"Cause {show(cohort.causes[at])} has no events among the rows in use, so it "
                    "cannot be modelled. Choose another with cause=, or combine causes."
                )
        return [cohort.causes[at] for at in chosen]

    def _publish(self, fitted: Fitted, training: Training | None) -> None:
        """Set the fitted attributes."""
        self.causes_ = tuple(fitted.causes)
        self.terms_ = tuple(fitted.periods.names)
        self.strata_ = None if fitted.strata is None else tuple(fitted.strata)
        self.n_rows_ = fitted.n_rows
        self.n_dropped_ = fitted.n_dropped
        self.n_features_in_ = len(fitted.design.variables())
        if fitted.design.width is None:
            self.feature_names_in_ = np.array(fitted.design.variables(), dtype=object)
        self.coef_ = self._by_cause(fitted, "coefficients")
        self.log_likelihood_ = self._by_cause(fitted, "log_likelihood")
        self.n_events_ = self._by_cause(fitted, "n_events")
        self.n_iter_ = self._by_cause(fitted, "n_iter")
        self.converged_ = self._by_cause(fitted, "converged")
        self._training_ = training
        self._fitted = fitted

    def _by_cause(self, fitted: Fitted, name: str) -> Any:
        values = np.array([getattr(fit, name) for fit in fitted.fits])
        if not self._subdistribution:
            return values
        return values[0] if values.ndim > 1 else values.item()

    def _chosen(self, cause: Any) -> list[tuple[int, CauseFit]]:
        fitted = self._model
        return [(at, fitted.fits[at]) for at in select("cause", cause, fitted.causes)]

    def _hazards(self) -> Hazards:
        return Hazards.of(self._model, product_limit=False)

    def _probabilities(
        self, X: Any, request: tuple[int | None, Any, Any], strata: Any, offset: Any
    ) -> np.ndarray:
        """``request`` is a cause's position or None, the times, and the landmark."""
        fitted = self._model
        hazards = self._hazards()
        subjects = Subjects.of(fitted, X, strata, offset)
        return predict(self._runtime(), fitted, hazards, subjects, Request.of(fitted, *request))

    def predict(self, X: Any, *, cause: Any = None, offset: Any = None) -> np.ndarray:
        """The linear predictor, of shape (rows,). ``cause`` is needed if several were fitted."""
        fitted = self._model
        return linear_predictor(
            self._runtime(), fitted, find("cause", cause, fitted.causes), X, offset
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, cause: Any = None) -> float:
        """The plain concordance of :meth:`predict` with ``y``, averaged over the fitted causes.

        For Fine-Gray, a case is also compared with those who had a competing event. To judge the
        predicted risks themselves, see :mod:`cuminc.metrics`.
        """
        fitted = self._model
        runtime = self._runtime()
        frame = fitted.design.align(read_new_rows(fitted, X))
        weights = {"sample_weight": sample_weight}
        sample = Sample.read(
            runtime,
            y,
            weights,
            RowOptions(missing=self.missing),
            frame=frame,
            covariates=fitted.design.variables(),
        )
        cohort = sample.cohort
        values = []
        require_right_censored(
            cohort, "score", "Pass another scoring=, or compare log likelihoods."
        )
        for at in select("cause", cause, fitted.causes):
            predictor = linear_predictor(runtime, fitted, at, sample.frame, None)
            states = FREE | COMPETING * self._subdistribution
            term = Term("auc", predictor - predictor.min(), 2 * len(cohort.times), states)
            status = find("cause", fitted.causes[at], cohort.causes) + 1
            rows = Rows(CensoringModel(cohort, weighted=False), status)
            values += runtime.call(_core.concordance, rows, [term])
        if np.isnan(values).any():
            warn("The score is NaN: y has no pair of a case and someone to compare it with.")
        return float(np.mean(values))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that :func:`cuminc.load` opens, in this or any later release.

        The file holds no per-person rows and no code, and appears whole or not at all. One that it
        replaces passes on its permissions.
        """
        kind = next(cls for cls in type(self).__mro__ if cls.__module__ == "cuminc")
        content = {"class": kind.__name__, "written_by": _core.__version__} | self._extras()
        # A subclass is saved as the class that it extends, with that one's options.
        options = {
            name: _storable(getattr(self, name)) for name in inspect.signature(kind).parameters
        }
        options |= {"n_jobs": None, "start_time": self._model.start_time}
        archive.write(path, content | {"options": options, "model": schema.to_content(self._model)})

    def _extras(self) -> dict[str, Any]:
        """What a file holds beyond the options and the fitted model."""
        return {}

    @classmethod
    def _restore(cls, content: dict[str, Any]) -> Self:
        model = cls(**content["options"] | {"n_jobs": None})
        current = schema.upgraded(content["model"], content["cuminc_format"])
        fitted = schema.from_content(current, with_covariance=cls._has_covariance)
        if cls._subdistribution and len(fitted.fits) > 1:
            raise ValueError("it has several causes")
        model._publish(fitted, None)
        return model

    def baseline(self, *, cause: Any = None) -> pd.DataFrame:
        """The ``hazard`` jumps and ``cumulative_hazard`` with all covariates and the offset at 0.

        There is a row for each ``cause``, ``stratum`` and event ``time``.
        """
        fitted = self._model
        shifts = fitted.coefficients() @ fitted.centre + (fitted.offset_centre or 0.0)
        if np.abs(shifts).max() > 600:
            raise InputError(
                "The baseline overflows, because 0 lies far outside the covariates. Centre them, "
                "or use predict_cif, which is not affected."
            )
        parts = []
        for at, fit in self._chosen(cause):
            baseline = fit.baseline
            stratum = np.repeat(np.arange(len(baseline.starts) - 1), np.diff(baseline.starts))
            period = np.searchsorted(fitted.periods.ends, baseline.times)
            jumps = baseline.jumps * np.exp(-shifts[period, at])
            parts.append(
                {
                    "cause": label_column(fitted.causes, np.full(len(jumps), at)),
                    "stratum": label_column(fitted.strata or ["all"], stratum),
                    "time": baseline.times,
                    "hazard": jumps,
                    "cumulative_hazard": pd.Series(jumps).groupby(stratum).cumsum().to_numpy(),
                }
            )
        return stack(parts)


def _without_entry(cohort: Cohort) -> Cohort:
    """For weights from a closing time or a model of censoring."""
    if cohort.enters_late:
        raise InputError(
            "closing_time and censoring_formula do not support delayed entry: in a registry, when "
            "someone can enter goes with when their follow-up closes, and these weights allow for "
            "the latter alone. Pass censoring_group=, which allows for both, or a start_time by "
            "which everyone has entered, or use CauseSpecificCox."
        )
    return replace(cohort, entry=None)


def _storable(option: Any) -> Any:
    """An option with its functions replaced by their names, which cannot be fitted again."""
    if isinstance(option, Mapping):
        return {key: _storable(value) for key, value in option.items()}
    if isinstance(option, list | range | pd.Series) or (
        isinstance(option, tuple) and any(map(callable, option))
    ):
        return [_storable(value) for value in option]
    return f"<function {getattr(option, '__name__', '')}>" if callable(option) else option
