"""What every estimator shares: scikit-learn's protocol and a readable repr."""

from typing import Any, Generic, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator

from cuminc._errors import NotFittedError
from cuminc._runtime import Runtime
from cuminc._tables import Report, html_report

_Result = TypeVar("_Result", covariant=True)


class Estimator(BaseEstimator, Generic[_Result]):
    """The one base of every estimator.

    ``fit`` starts with ``_start_fit``, and ends by setting ``_fitted`` to a frozen result. Other
    methods read that as ``_model``, and ``_report`` describes it.
    """

    n_jobs: int | None
    _fitted: _Result | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def _start_fit(self) -> Runtime:
        """Forget the last fit, so that a failed one cannot leave its results standing."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_fitted"]:
            delattr(self, name)
        return self._runtime()

    def _runtime(self) -> Runtime:
        return Runtime.of(self.n_jobs)

    @property
    def _model(self) -> _Result:
        if self._fitted is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fitted

    def _report(self) -> Report:
        """Lines that describe the fit, and its main table."""
        raise NotImplementedError

    def __repr__(self) -> str:
        call = super().__repr__()
        if self._fitted is None:
            return call
        lines, table = self._report()
        body = table.to_string(index=False, float_format="{:.4g}".format, max_rows=60)
        return "\n".join([call, *lines, *([body] if len(table) else [])])

    def _repr_html_(self) -> str:
        lines, table = ([], pd.DataFrame()) if self._fitted is None else self._report()
        return html_report(BaseEstimator.__repr__(self), lines, table)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}
