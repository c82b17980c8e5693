"""What every estimator shares: scikit-learn's protocol, a readable repr and ``methods``."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator

from cuminc._errors import CumincError, InputError, NotFittedError
from cuminc._naming import Names
from cuminc._paragraph import Paragraph
from cuminc._progress import watch_methods, watched
from cuminc._runtime import Runtime
from cuminc._tables import Report, html_report
from cuminc._types import ByLabel

_Result = TypeVar("_Result", covariant=True)

#: Goes into every pickle. Raise it when the fields of a frozen result change, or their meaning.
LAYOUT = 1
#: By class: what makes its result from the fields of a pickle without a layout, or None if it cannot.
UPGRADES: dict[type, Callable[[dict[str, Any]], object]] = {}
#: The fields that such a pickle of a fit has beside ``_fitted``, and that the result takes over.
_OLD_FIELDS = {"_training_", "_paths_", "_scanned_", "_units_", "_intervals"}


def exported_class(estimator: object) -> type:
    """The class of ours that it is, or that a user's class extends."""
    for kind in type(estimator).__mro__:
        if kind.__module__ == "cuminc":
            return kind
    raise CumincError(f"Internal error: {type(estimator).__name__} is not exported from cuminc.")


class Estimator(BaseEstimator, Generic[_Result]):
    """The one base of every estimator.

    ``fit`` starts with ``_start_fit``, and ends by setting ``_fitted`` to a frozen result. Other
    methods read that as ``_model``, and ``_report`` describes it.
    """

    n_jobs: int | None
    _fitted: _Result | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("cuminc."):
            watch_methods(cls)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Another release's pickle is upgraded or refused, and never read as if it were of this one."""
        state = dict(state)
        layout = state.pop("_layout", None)
        # Options that were added since have their defaults.
        defaults = {
            name: own.default
            for kind in type(self).__mro__
            if kind.__module__ == "cuminc"
            for name, own in inspect.signature(kind).parameters.items()
        }
        if layout == LAYOUT:
            super().__setstate__(defaults | state)
            return
        kind = exported_class(self)
        super().__setstate__(defaults | {name: state[name] for name in state.keys() - _OLD_FIELDS})
        # A subclass with a __getstate__ of its own may write this release's fields without a layout.
        if state.get("_fitted") is None or (layout is None and not state.keys() & _OLD_FIELDS):
            return
        result = UPGRADES[kind](state) if layout is None and kind in UPGRADES else None
        if result is None:
            raise InputError(
                f"This {kind.__name__} was pickled by another release of cuminc, and a pickle is for "
                "the release that wrote it. Fit it again; or open it with that release and, if it has "
                "a save method, write a file that cuminc.load opens in any later one."
            )
        self._publish(result)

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

    @watched
    def methods(self, *, labels: ByLabel[str] | None = None) -> str:
        """A paragraph for a paper's methods section, followed by its references.

        It states what was fitted, with the rule for ties, the weights, the variance, the scale of the
        confidence intervals, the rows left out and this package's version. Read it before you use it:
        it cannot know why the covariates were chosen, or which tests you went on to make.

        Parameters
        ----------
        labels : dict, optional
            Your own words for variables, levels and causes, as in :func:`cohort_table`.

        Returns
        -------
        str
            The paragraph is its first line.
        """
        paragraph = Paragraph(Names.of(labels))
        self._describe(paragraph)
        paragraph.names.warn_of_unused()
        return paragraph.text()

    def _describe(self, paragraph: Paragraph) -> None:
        """Add the sentences on this fit's methods."""
        raise NotImplementedError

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
