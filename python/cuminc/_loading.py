"""Opens a saved model."""

import os
import struct
import zipfile
from typing import Any

from cuminc._errors import InputError, show
from cuminc._penalized import models as penalized
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray
from cuminc._regression.model import HazardModel
from cuminc._storage import archive

_CLASSES: dict[str, type[HazardModel]] = {
    "FineGray": FineGray,
    "CauseSpecificCox": CauseSpecificCox,
    "PenalizedFineGray": penalized.PenalizedFineGray,
    "PenalizedFineGrayCV": penalized.PenalizedFineGrayCV,
    "PenalizedCauseSpecificCox": penalized.PenalizedCauseSpecificCox,
    "PenalizedCauseSpecificCoxCV": penalized.PenalizedCauseSpecificCoxCV,
}
#: All that a file of any content can lead the readers of zip, JSON and arrays to raise.
_DAMAGE = (
    ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError,
    ValueError, struct.error, zipfile.BadZipFile,
)  # fmt: skip


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model that ``save`` wrote. Nothing in the file is run as code.

    The model predicts and summarises as before. What needs the training rows, such as the standard
    errors of ``predict_risk``, raises an error that says so.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be a file name, not {show(path)}.")
    path = os.path.expanduser(path)
    with open(path, "rb"):
        pass  # A file that is absent or unreadable is not a damaged one.
    try:
        content = archive.read(path)
        return _CLASSES[content["class"]]._restore(content)
    except archive.NewerFormatError:
        raise
    except _DAMAGE as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{show(path)} is truncated, damaged or not a cuminc model ({reason}). Copy or save it again."
        ) from error
