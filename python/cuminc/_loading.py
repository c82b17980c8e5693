"""Opens a saved model."""

from __future__ import annotations

import os
import struct
import zipfile
from collections.abc import Callable
from typing import Any

from cuminc._boosting import storage as boosting
from cuminc._boosting.estimator import BoostedHazards
from cuminc._curves import storage as curves
from cuminc._curves.aalen_johansen import AalenJohansen
from cuminc._errors import InputError, show
from cuminc._estimator import Estimator
from cuminc._penalized.cox import PenalizedCauseSpecificCox, PenalizedCauseSpecificCoxCV
from cuminc._penalized.fine_gray import PenalizedFineGray, PenalizedFineGrayCV
from cuminc._progress import watched
from cuminc._rates import storage as rates
from cuminc._rates.piecewise import PiecewiseHazards
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._storage import archive, regression
from cuminc._types import FileName

#: By class: what makes its frozen result from the document of a file.
_READERS: dict[type[Estimator[Any]], Callable[[dict[str, Any]], object]] = {
    FineGray: regression.reader("subdistribution"),
    CauseSpecificCox: regression.reader("cause-specific"),
    PenalizedFineGray: regression.reader("subdistribution", penalized=True),
    PenalizedFineGrayCV: regression.reader("subdistribution", penalized=True),
    PenalizedCauseSpecificCox: regression.reader("cause-specific", penalized=True),
    PenalizedCauseSpecificCoxCV: regression.reader("cause-specific", penalized=True),
    BoostedHazards: boosting.read,
    AalenJohansen: curves.read,
    PiecewiseHazards: rates.read,
}
_CLASSES = {kind.__name__: kind for kind in _READERS}
#: All that a file of any content can lead the readers of zip, JSON and arrays to raise.
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError, struct.error, zipfile.BadZipFile,
)  # fmt: skip


@watched
def load(path: FileName) -> Any:
    """Open a model, curves or rates that ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        A file of this or any earlier release.

    Returns
    -------
    estimator
        Of the class that was saved. It predicts and summarises as before. What needs the rows that
        it was fitted on, such as the standard errors of ``predict_risk``, raises an error that says so.

    Examples
    --------
    >>> from cuminc import FineGray, load, simulate
    >>> data = simulate.fine_gray(20_000, coefficients=[0.5, -0.5], seed=1)
    >>> FineGray(cause=1).fit(data.X, data.y).save("model.cuminc")
    >>> load("model.cuminc").coef_.round(1)
    array([ 0.5, -0.5])
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be a file name, not {show(path)}.")
    path = os.path.expanduser(path)
    with open(path, "rb"):
        pass  # A file that is absent or unreadable is not a damaged one.
    try:
        document = archive.read(path)
        kind = _CLASSES[document["class"]]
        estimator = kind(**document["options"] | {"n_jobs": None})
        estimator._publish(_READERS[kind](document))
    except archive.NewerFormatError:
        raise
    except _DAMAGE as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{show(path)} is truncated, damaged or not a cuminc model ({reason}). Copy or save it again."
        ) from error
    return estimator
