"""What the four penalised models share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
import pandas as pd

from cuminc._censoring.loss import CensoringTies
from cuminc._data.labels import find, label_column
from cuminc._design.design import Design
from cuminc._errors import InputError, listing, plural, show, warn
from cuminc._hazards.effects import by_column
from cuminc._hazards.subsample import subsample
from cuminc._hazards.training import Training
from cuminc._options import Missing, WeightType, check_choice, check_count, check_flag, check_number
from cuminc._penalized.path import Path, Penalty, cross_validate, draw_folds
from cuminc._plots import metrics as figures
from cuminc._regression.model import HazardModel
from cuminc._runtime import Runtime
from cuminc._tables import stack

Shape = Literal["elastic-net", "scad", "mcp"]
#: Each concave penalty's usual gamma, and the least that it can have.
_GAMMAS = {"scad": (3.7, 2.0), "mcp": (3.0, 1.0)}


@dataclass(kw_only=True, eq=False, repr=False)
class PenalizedModel(HazardModel):
    _has_covariance: ClassVar[bool] = False

    cause: Any = None
    formula: str | None = None
    penalty: Shape = "elastic-net"
    l1_ratio: float = 1.0
    gamma: float | None = None
    penalty_factor: Mapping[str, float] | None = None
    standardize: bool = True
    weight_type: WeightType = "sampling"
    start_time: Any = None
    missing: Missing = "raise"
    max_iter: int = 200
    tol: float = 1e-7
    n_jobs: int | None = None

    def _choose(
        self, runtime: Runtime, training: Training, cause: Hashable, penalty: Penalty
    ) -> tuple[Path, int, dict[str, np.ndarray]]:
        """A cause's path, the place on it to use, and any further columns for its penalties."""
        raise NotImplementedError

    def _fit(
        self, X: Any, y: Any, arguments: dict[str, Any], censoring_ties: CensoringTies | None = None
    ) -> None:
        runtime = self._start_fit()
        prepared = self._prepare(runtime, (X, y), arguments, None, censoring_ties)
        training = prepared.training
        penalty = self._penalty(prepared.design)
        if constant := [
            name
            for name, width in zip(prepared.design.names, training.range, strict=True)
            if width == 0
        ]:
            warn(f"{listing(constant)} is constant, so its coefficient stays 0.")
        chosen = [self._choose(runtime, training, cause, penalty) for cause in prepared.causes]
        fits = [path.fit_at(runtime, training, at) for path, at, _ in chosen]
        self._paths_ = [(path, extra) for path, _, extra in chosen]
        self._set_alpha([float(path.alphas[at]) for path, at, _ in chosen])
        fitted = prepared.result(fits, robust=False, conf_level=0.95)
        self._publish(self._checked(runtime, fitted, subsample(training)), training)

    def _set_alpha(self, alphas: list[float]) -> None:
        self.alpha_ = alphas[0] if self._subdistribution else np.array(alphas)

    def _penalty(self, design: Design) -> Penalty:
        shape = check_choice("penalty", self.penalty, get_args(Shape))
        if shape == "elastic-net" and self.gamma is not None:
            raise InputError('gamma has no effect with penalty="elastic-net". Leave it out.')
        usual, least = _GAMMAS.get(shape, (3.0, 1.0))
        factors = np.ones(len(design.names))
        if not isinstance(self.penalty_factor, Mapping | None):
            raise InputError(
                f"penalty_factor must map terms to numbers, not {show(self.penalty_factor)}."
            )
        for at, factor in by_column("penalty_factor", design, self.penalty_factor or {}).items():
            factors[at] = check_number(
                f"The penalty_factor of {design.names[at]!r}", factor, 0, 1e12
            )
        if not factors.any():
            raise InputError(
                "No term is penalised. Use FineGray or CauseSpecificCox, which give standard errors."
            )
        return Penalty(
            shape,
            check_number(
                "gamma", usual if self.gamma is None else self.gamma, least, 1e12, ends=False
            ),
            check_number("l1_ratio", self.l1_ratio, 0, 1),
            factors.tolist(),
            check_flag("standardize", self.standardize),
            check_count("max_iter", self.max_iter),
            check_number("tol", self.tol, 0, 1, ends=False),
        )

    def _extras(self) -> dict[str, Any]:
        return {"alpha": np.ravel(self.alpha_).tolist()}

    @classmethod
    def _restore(cls, content: dict[str, Any]) -> Self:
        model = super()._restore(content)
        model._set_alpha(
            [check_number("alpha", content["alpha"][at], 0) for at in range(len(model.causes_))]
        )
        return model

    def summary(self, *, cause: Any = None) -> pd.DataFrame:
        """The shrunken ``estimate``, its hazard ratio, and whether it is ``selected``, by cause and term.

        There are no standard errors or p-values: the usual ones are not valid after selection.
        """
        fitted = self._model
        return stack(
            {
                "cause": label_column(fitted.causes, np.full(len(self.terms_), at)),
                "term": np.array(self.terms_, dtype=object),
                "estimate": fit.coefficients,
                self._measure: np.exp(np.minimum(fit.coefficients, 700)),
                "selected": fit.coefficients != 0,
            }
            for at, fit in self._chosen(cause)
        )

    def _path(self, cause: Any) -> tuple[Path, dict[str, np.ndarray]]:
        self._rows("The path")
        return self._paths_[find("cause", cause, self.causes_)]

    def path(self, *, cause: Any = None) -> pd.DataFrame:
        """One cause's coefficients, with a row for each ``alpha`` and a column for each term."""
        path, _ = self._path(cause)
        return pd.DataFrame(
            path.coefficients.copy(), pd.Index(path.alphas, name="alpha"), list(self.terms_)
        )

    def plot_path(self, *, cause: Any = None, ax: Any = None) -> Any:
        """Draw each coefficient, per standard deviation, as the penalty falls; returns the axes."""
        table = self.path(cause=cause)
        training = self._rows("The path")
        deviation = training.columns().std(axis=0)
        chosen = np.ravel(self.alpha_)[find("cause", cause, self.causes_)]
        return figures.path(ax, table.index.to_numpy(), table * deviation, chosen)

    def _report(self) -> tuple[list[str], pd.DataFrame]:
        lines = [f"{plural(self.n_rows_, 'row')}. Shrunken estimates, without standard errors."]
        for fit, alpha in zip(self._model.fits, np.ravel(self.alpha_), strict=True):
            counts = f"{np.count_nonzero(fit.coefficients)} of {plural(len(self.terms_), 'term')}"
            ending = "" if fit.converged else "; NOT CONVERGED"
            lines.append(f"Cause {show(fit.cause)}: {counts} at alpha={alpha:.3g}{ending}.")
        return lines, self.summary().query("selected").drop(columns="selected")


@dataclass(kw_only=True, eq=False, repr=False)
class FixedPenalty(PenalizedModel):
    alpha: float = 0.01
    n_alphas: int = 20

    def _choose(
        self, runtime: Runtime, training: Training, cause: Hashable, penalty: Penalty
    ) -> tuple[Path, int, dict[str, np.ndarray]]:
        alpha = check_number("alpha", self.alpha, 0, 1e12)
        count = check_count("n_alphas", self.n_alphas, 1, 10_000)
        largest = penalty.largest_alpha(runtime, training, cause)
        alphas = np.array([alpha])
        if largest > alpha:
            alphas = np.append(np.geomspace(largest, max(alpha, 1e-6 * largest), count)[:-1], alpha)
        return Path.of(runtime, training, cause, penalty, alphas), len(alphas) - 1, {}


@dataclass(kw_only=True, eq=False, repr=False)
class ValidatedPenalty(PenalizedModel):
    alphas: Any = None
    n_alphas: int = 100
    alpha_min_ratio: float = 1e-3
    cv: int = 5
    rule: Literal["min", "1se"] = "min"
    seed: int = 0

    def _choose(
        self, runtime: Runtime, training: Training, cause: Hashable, penalty: Penalty
    ) -> tuple[Path, int, dict[str, np.ndarray]]:
        rule = check_choice("rule", self.rule, ["min", "1se"])
        folds = draw_folds(
            training, check_count("cv", self.cv, 2, 1000), check_count("seed", self.seed, 0)
        )
        if self.alphas is None:
            ratio = check_number("alpha_min_ratio", self.alpha_min_ratio, 0, 1, ends=False)
            steps = np.geomspace(1, ratio, check_count("n_alphas", self.n_alphas, 2, 10_000))
            alphas = penalty.largest_alpha(runtime, training, cause) * steps
        else:
            alphas = np.unique(
                [check_number("Each of alphas", a, 0, 1e12) for a in np.ravel(self.alphas)]
                or [np.nan]
            )[::-1]
        path = Path.of(runtime, training, cause, penalty, alphas)
        deviance, std_error = cross_validate(runtime, training, path, penalty, folds)
        best = int(np.argmin(np.nan_to_num(deviance, nan=np.inf)))
        at = best if rule == "min" else int(np.argmax(deviance <= deviance[best] + std_error[best]))
        return path, at, {"deviance": deviance, "std_error": std_error}

    def cv_results(self, *, cause: Any = None) -> pd.DataFrame:
        """By ``alpha``: the number ``n_selected``, and the cross-validated ``deviance`` per event."""
        path, columns = self._path(cause)
        return pd.DataFrame(
            {
                "alpha": path.alphas,
                "n_selected": np.count_nonzero(path.coefficients, axis=1),
                **columns,
            }
        )
