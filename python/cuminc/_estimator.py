"""What every estimator shares: scikit-learn's protocol and a readable repr."""

from html import escape
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from cuminc._errors import NotFittedError
from cuminc._runtime import Runtime


class Estimator(BaseEstimator):
    """Subclasses set ``_fitted`` as the last step of ``fit``, and describe it in ``_report``."""

    n_jobs: int | None
    _fitted: Any = None

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def _start_fit(self) -> Runtime:
        """Forget the last fit, so that a failed one cannot leave its results standing."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_fitted"]:
            delattr(self, name)
        return self._runtime()

    def _runtime(self) -> Runtime:
        return Runtime.of(self.n_jobs)

    def _require_fit(self) -> Any:
        if self._fitted is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fitted

    def _report(self) -> tuple[list[str], pd.DataFrame]:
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


def html_report(title: str, lines: list[str], table: pd.DataFrame) -> str:
    """For notebooks. Labels are escaped, and the classes keep MathJax off their dollar signs."""
    body = table.to_html(index=False, float_format="{:.4g}".format, max_rows=60, border=0)
    text = "".join(f"<br>{escape(line)}" for line in lines)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{escape(title)}</code>{text}</p>'
        f"{body if len(table) else ''}</div>"
    ).replace("$", "<span>$</span>")
