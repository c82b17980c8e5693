"""Models fitted by maximum partial likelihood, with their standard errors and tests."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._censoring.loss import CensoringTies
from cuminc._data.cohort import Cohort
from cuminc._data.frames import is_scanned
from cuminc._data.labels import find, label_column, select
from cuminc._data.units import refuse_on_scanned
from cuminc._errors import ConvergenceWarning, InputError, listing, plural, show, warn
from cuminc._hazards.prediction import Request, Subjects, predict
from cuminc._hazards.results import CauseFit, Fitted
from cuminc._hazards.robust import (
    warn_of_thin_baselines,
    warn_of_thin_variance,
    with_small_sample_variances,
)
from cuminc._hazards.subsample import subsample
from cuminc._hazards.training import Training
from cuminc._intervals import (
    Columns,
    ConfType,
    Intervals,
    chi_square_test,
    quadratic_test,
)
from cuminc._options import check_choice, check_count, check_flag, check_number
from cuminc._plots.forest import forest
from cuminc._regression.model import HazardModel
from cuminc._tables import stack

RegressionVariance = Literal["auto", "robust", "model"]
#: From this many risks × training rows on, their standard errors take about a minute.
_SLOW_ERRORS = 4e9
#: Under separation, a risk this small is one on its way to 0.
_VANISHED = 1e-6


class LikelihoodModel(HazardModel):
    variance: RegressionVariance
    time_varying: Any
    conf_level: float
    max_iter: int
    tol: float
    small_sample: bool

    def _fit(
        self, X: Any, y: Any, arguments: dict[str, Any], censoring_ties: CensoringTies | None = None
    ) -> None:
        runtime = self._start_fit()
        Intervals.of(self.conf_level)
        check_choice("variance", self.variance, ["auto", "robust", "model"])
        max_iter = check_count("max_iter", self.max_iter)
        tol = check_number("tol", self.tol, 0, 1, ends=False)
        check_flag("small_sample", self.small_sample)
        passes = None
        if is_scanned(X):
            if y is not None or self.time_varying is not None:
                raise InputError(
                    "y and time_varying are not supported with a scanned cohort. Leave them out."
                )
            refuse_on_scanned(self.small_sample)
            prepared, passes = self._prepare_scanned(runtime, X, arguments, censoring_ties)
        else:
            prepared = self._prepare(runtime, (X, y), arguments, self.time_varying, censoring_ties)
        training = prepared.training
        robust = self._is_robust(training.cohort)
        scoring = training.for_scores() if robust and passes is None else training
        if robust and passes is not None:
            passes.hold_small_strata_together()
        solve = partial(scoring.solve, runtime) if passes is None else passes.solve
        fits = [
            training.fit(solve, cause, max_iter=max_iter, tol=tol, robust=robust)
            for cause in prepared.causes
        ]
        if self.small_sample:
            fits, training = with_small_sample_variances(runtime, training, scoring, fits)
        elif robust:
            for fit in fits:
                warn_of_thin_variance(runtime, scoring, fit)
        fitted = prepared.result(fits, robust=robust, conf_level=self.conf_level)
        sample = subsample(training) if passes is None else passes.sample()
        self._publish(self._checked(runtime, fitted, sample), training if passes is None else None)

    def _is_robust(self, cohort: Cohort) -> bool:
        if self.variance == "model" and cohort.complex_sample:
            raise InputError(
                'variance="model" is not valid with sampling weights or clusters. Use '
                'variance="robust", or weight_type="frequency" if the weights are counts.'
            )
        if self.variance == "model" and self.small_sample:
            raise InputError(
                'small_sample corrects the robust variance. Leave out variance="model".'
            )
        if self.variance == "auto":
            return self._subdistribution or cohort.complex_sample or bool(self.small_sample)
        return self.variance == "robust"

    def _publish(self, fitted: Fitted, training: Training | None) -> None:
        self.std_error_ = self._by_cause(fitted, "std_error")
        self.covariance_ = self._by_cause(fitted, "settled_covariance")
        self.variance_ = fitted.variance
        super()._publish(fitted, training)

    def _ratios(
        self, at: int, names: dict[str, Any], estimate: Any, std_error: Any, df: np.ndarray
    ) -> Columns:
        fitted = self._model
        measure = self._measure
        intervals = Intervals.of(fitted.conf_level).with_df(df)
        columns = intervals.columns(estimate, std_error) | intervals.test(estimate, std_error)
        if np.isfinite(df).any():
            columns["df"] = df
        with np.errstate(over="ignore"):
            ratios = {
                measure: np.exp(estimate),
                f"{measure}_low": np.exp(columns["conf_low"]),
                f"{measure}_high": np.exp(columns["conf_high"]),
            }
        cause = label_column(fitted.causes, np.full(len(estimate), at))
        return {"cause": cause, **names, **columns, **ratios}

    def summary(self, *, cause: Any = None) -> pd.DataFrame:
        """A row for each cause and term; ``cause`` only filters the rows.

        ``estimate`` and its limits are on the log scale, and ``statistic`` is Wald's z. The hazard
        ratio and its limits follow as ``SHR``, ``SHR_low`` and ``SHR_high`` for Fine-Gray, and as
        ``csHR``, ``csHR_low`` and ``csHR_high`` for Cox. ``converged`` is False for a term that
        was still moving when the fit ended, as a separated one is; it has no standard error, limits
        or p-value. With ``small_sample``, ``statistic`` is a t with ``df`` degrees of freedom.
        """
        fitted = self._model
        names = {"term": np.array(fitted.periods.names, dtype=object)}
        return stack(
            self._ratios(at, names, fit.coefficients, fit.std_error, fit.df)
            | {"converged": ~np.isin(np.arange(len(fit.coefficients)), fit.unsettled)}
            for at, fit in self._chosen(cause)
        )

    def _risk_table(
        self, X: Any, request: tuple[Any, Any, Any], conf_type: ConfType, strata: Any, offset: Any
    ) -> pd.DataFrame:
        """``request`` is the causes, the times and the landmark."""
        fitted = self._trusted()
        hazards = self._hazards()
        runtime = self._runtime()
        training = self._rows("predict_risk, unlike predict_cif,")
        df = min(fit.least_df() for fit in fitted.fits)
        intervals = Intervals.of(fitted.conf_level, conf_type).with_df(df)
        subjects = Subjects.of(fitted, X, strata, offset)
        warn_of_thin_baselines(
            training.cohort, subjects.distinct_strata(), small_sample=bool(np.isfinite(df))
        )
        n_rows = subjects.matrix.n_rows
        parts = []
        for at in select("cause", request[0], fitted.causes):
            asked = Request.of(fitted, at, *request[1:])
            risk = predict(runtime, fitted, hazards, subjects, asked)
            size = risk.size * training.cohort.n_rows
            if size > _SLOW_ERRORS and (
                hazards.product_limit or hazards.coefficients[..., :1].size > 1
            ):
                warn(
                    f"Standard errors for {risk.size:,} risks will take long: each needs the influence "
                    f"of all {training.cohort.n_rows:,} rows. predict_cif gives the risks alone."
                )
            fit = training.with_fits(fitted.fits)
            errors = runtime.call(_core.risk_std_errors, fit, hazards, subjects, asked.query)
            errors = _without_certainty(
                fitted, asked, risk, asked.arrange(fitted, subjects, errors)
            )
            rows = np.arange(n_rows) if subjects.index is None else subjects.index.to_flat_index()
            parts.append(
                {
                    "row": np.repeat(np.asarray(rows), len(asked.times)),
                    "cause": label_column(fitted.causes, np.full(risk.size, at)),
                    "time": np.tile(asked.times, n_rows),
                    **intervals.probability(risk.ravel(), errors.ravel()),
                }
            )
        return stack(parts, by=np.repeat(np.arange(n_rows), len(asked.times)))

    def plot(
        self, *others: "LikelihoodModel", cause: Any = None, terms: Any = None, ax: Any = None
    ) -> Any:
        """Draw a forest plot of this model's hazard ratios beside those of ``others``.

        ``cox.plot(fine_gray, cause=...)`` sets the csHR and the SHR of each term side by side.
        Returns the axes.
        """
        if not all(isinstance(model, LikelihoodModel) for model in others):
            raise InputError(
                f"others must be fitted FineGray or CauseSpecificCox models, not {show(others)}."
            )
        summaries = [(model._measure, model.summary()) for model in (self, *others)]
        for column, wanted in {"cause": cause, "term": terms}.items():
            known = list(dict.fromkeys(label for _, table in summaries for label in table[column]))
            chosen = [known[at] for at in select(column, wanted, known)]
            summaries = [
                (measure, table[table[column].isin(chosen)]) for measure, table in summaries
            ]
        return forest(ax, summaries)

    def contrast(self, weights: Mapping[str, Any]) -> pd.DataFrame:
        """Estimate and test a linear combination of coefficients, for each cause.

        ``weights`` maps names in ``terms_`` to numbers, such as ``{"age": 10}`` for ten years of
        age; or it maps a name for each of several contrasts to such a dict.
        """
        fitted = self._trusted()
        if not isinstance(weights, Mapping) or not weights:
            raise InputError(f"weights must map terms to numbers, not be {show(weights)}.")
        if not all(isinstance(value, Mapping) for value in weights.values()):
            weights = {" + ".join(f"{value} * {term}" for term, value in weights.items()): weights}
        matrix = np.zeros((len(weights), len(fitted.periods.names)))
        for row, combination in zip(matrix, weights.values(), strict=True):
            for term, value in combination.items():
                at = find("Each term of a contrast", term, fitted.periods.names)
                row[at] = check_number(f"The weight of {term!r}", value)
        names = {"contrast": np.array(list(weights), dtype=object)}
        used = matrix != 0

        def columns(at: int, fit: CauseFit) -> Columns:
            std_error = np.sqrt(np.maximum((matrix @ fit.covariance * matrix).sum(axis=1), 0))
            std_error[used[:, fit.unsettled].any(axis=1)] = np.nan
            df = np.array([fit.least_df(own) for own in used])
            return self._ratios(at, names, matrix @ fit.coefficients, std_error, df)

        return stack(columns(at, fit) for at, fit in enumerate(fitted.fits))

    def test_terms(self, terms: Any = None) -> pd.DataFrame:
        """The joint Wald test of each term's coefficients: all its levels, knots or periods.

        ``terms`` instead gives one joint test of all the terms that it lists.
        """
        fitted = self._trusted()
        names = list(dict.fromkeys(fitted.periods.terms))
        sets = [[name] for name in names]
        if terms is not None:
            sets = [[names[at] for at in select("terms", terms, names)]]
        return self._test_table(
            {"cause": fit.cause, "term": " + ".join(chosen)}
            | quadratic_test(
                fit.coefficients[used],
                fit.settled_covariance[np.ix_(used, used)],
                fit.least_df(used),
            )
            for fit in fitted.fits
            for chosen in sets
            for used in [np.isin(fitted.periods.terms, chosen)]
        )

    def test_global(self) -> pd.DataFrame:
        """The tests that all coefficients are 0, as far as they are valid.

        With a robust variance these are the Wald and the robust score test. With a model-based
        one they are Wald, score and, for Cox, likelihood ratio.
        """
        fitted = self._trusted()
        rows = []
        df = len(fitted.periods.names)
        for fit in fitted.fits:
            tests = {
                "Wald": quadratic_test(fit.coefficients, fit.settled_covariance, fit.least_df())
            }
            if fitted.variance == "robust":
                training = self._rows("The robust score test").for_scores()
                null = self._runtime().call(
                    _core.null_score, training, training.status(fit.cause), 0.0
                )
                tests["robust score"] = quadratic_test(
                    null["score"], null["variance"], fit.least_df()
                )
            else:
                tests["score"] = chi_square_test(fit.score_statistic, df)
            if self._has_likelihood:
                gain = fit.log_likelihood - fit.null_log_likelihood
                tests["likelihood ratio"] = chi_square_test(max(2 * gain, 0.0), df)
            rows += [{"cause": fit.cause, "test": name, **test} for name, test in tests.items()]
        return self._test_table(rows)

    def test_nested(self, smaller: "LikelihoodModel") -> pd.DataFrame:
        """The likelihood-ratio test against a model with some of these terms, on the same rows."""
        fitted = self._trusted()
        if type(smaller) is not type(self) or not (
            self._has_likelihood and smaller._has_likelihood
        ):
            raise InputError(
                "A likelihood-ratio test is valid only between Cox models with the model-based "
                "variance. Use test_terms([...]) for a Wald test."
            )
        other = smaller._trusted()
        df, extra = _nesting(fitted, smaller._model)
        if df <= 0 or extra or other.causes != fitted.causes:
            raise InputError(
                "smaller must have the same causes and only some of this model's columns"
                + (f", but it has {listing(extra)}." if extra else ".")
            )
        pairs = list(zip(fitted.fits, other.fits, strict=True))
        if not all(_same_rows(*pair) for pair in pairs):
            raise InputError(
                "The models differ in their rows, strata, offset or ties. Fit them alike."
            )
        return self._test_table(
            {"cause": fit.cause, "test": "likelihood ratio"}
            | chi_square_test(max(2 * (fit.log_likelihood - small.log_likelihood), 0.0), df)
            for fit, small in pairs
        )

    def aic(self) -> Any:
        """``-2 log L + 2 p``, shaped like ``log_likelihood_``.

        For Fine-Gray, ``L`` is the censoring-weighted pseudo-likelihood.
        """
        return self._deviance() + 2 * len(self.terms_)

    def bic(self) -> Any:
        """``-2 log L + p log(events)``, shaped like ``log_likelihood_``."""
        return self._deviance() + np.log(self.n_events_) * len(self.terms_)

    def _deviance(self) -> Any:
        if self._trusted().sampling_weights:
            raise InputError(
                "AIC and BIC change with the scale of sampling weights, so they mean nothing here. "
                "Compare models with test_terms."
            )
        return -2 * self.log_likelihood_

    @property
    def _has_likelihood(self) -> bool:
        return self._model.variance == "model" and not self._subdistribution

    def _trusted(self) -> Fitted:
        fitted = self._model
        if failed := [fit.cause for fit in fitted.fits if not fit.converged]:
            warn(f"The fit for cause {listing(failed)} did not converge.", ConvergenceWarning)
        return fitted

    def _test_table(self, rows: Any) -> pd.DataFrame:
        if not self.terms_:
            raise InputError("The model has no terms to test.")
        table = pd.DataFrame(list(rows))
        if table["statistic"].isna().any() and all(fit.converged for fit in self._model.fits):
            warn("Some tests are NaN: their covariance is singular, as with too few clusters.")
        return table

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        fitted = self._model
        measure = self._measure
        meaning = "subdistribution" if self._subdistribution else "cause-specific"
        lines = [f"{plural(fitted.n_rows, 'row')}, {fitted.variance} variance."]
        lines[0] += f" {fitted.n_dropped:,} incomplete rows dropped." * (fitted.n_dropped > 0)
        for fit in fitted.fits:
            unsettled = listing(fitted.periods.names[at] for at in fit.unsettled)
            ending = "" if fit.converged else f"; NOT CONVERGED: {unsettled}"
            lines.append(f"Cause {show(fit.cause)}: {plural(fit.n_events, 'event')}{ending}.")
        lines.append(
            f"{measure}: {meaning} hazard ratio, with {100 * fitted.conf_level:g}% limits."
        )
        columns = ["cause", "term", measure, f"{measure}_low", f"{measure}_high", "p_value"]
        return lines, self.summary()[columns]


def _without_certainty(
    fitted: Fitted, request: Request, risk: np.ndarray, std_error: np.ndarray
) -> np.ndarray:
    """The standard errors, with NaN where a risk is 0 only for want of events, and a warning."""
    floor = 0.0 if all(fit.converged for fit in fitted.fits) else _VANISHED
    vanished = (risk <= floor) & (request.times > (request.landmark or 0))
    if vanished.any():
        warn(
            f"Some risks at {listing(request.times[vanished.any(axis=0)])} are 0 because nobody in "
            "the row's stratum, or at its level of a term, has had the event by then. That is no "
            "certainty, so they have no limits. AalenJohansen gives an upper limit for such a group."
        )
    return np.where(vanished, np.nan, std_error)


def _nesting(larger: Fitted, smaller: Fitted) -> tuple[int, list[str]]:
    """The difference in parameters, and those of ``smaller`` that ``larger`` does not span."""
    spanned = {*larger.periods.names, *larger.design.names}
    extra = [name for name in smaller.periods.names if name not in spanned]
    return len(larger.periods.names) - len(smaller.periods.names), extra


def _same_rows(left: CauseFit, right: CauseFit) -> bool:
    return bool(np.isclose(left.null_log_likelihood, right.null_log_likelihood, rtol=1e-11, atol=0))
