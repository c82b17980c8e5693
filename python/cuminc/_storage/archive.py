"""The container of a saved model: a zip file of one JSON document and raw arrays."""

import datetime
import decimal
import json
import os
import uuid
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cuminc._errors import InputError, show
from cuminc._files import written

FORMAT = 2
_DOCUMENT = "model.json"
_TYPES = {"f": "<f8", "u": "<u4"}


class NewerFormatError(InputError):
    """The file was written by a later release."""


def write(path: Any, content: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    document = json.dumps(
        {"cuminc_format": FORMAT, **_encode(content, arrays)}, indent=1, allow_nan=False
    )
    with written(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
        for at, array in enumerate(arrays):
            archive.writestr(zipfile.ZipInfo(f"arrays/{at}"), array.tobytes())


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON, in which an object with the key ``$`` stands for a type that JSON lacks."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Index([value])[0]
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"$": "float", "value": str(value)}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in _TYPES:
        arrays.append(value.astype(_TYPES[value.dtype.kind]))
        return {"$": "array", "value": [len(arrays) - 1, arrays[-1].dtype.str, list(value.shape)]}
    if isinstance(value, list | np.ndarray | pd.Index):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and key != "$" for key in value):
        return {key: _encode(item, arrays) for key, item in value.items()}
    kinds: list[tuple[type, str, Callable[[Any], Any]]] = [
        (dict, "dict", lambda pairs: [list(pair) for pair in pairs.items()]),
        (tuple, "tuple", list),
        (pd.Interval, "interval", lambda span: [span.left, span.right, span.closed]),
        (datetime.datetime, "datetime", lambda moment: moment.isoformat()),
        (datetime.date, "date", lambda day: day.isoformat()),
        (datetime.timedelta, "duration", lambda length: pd.Timedelta(length).isoformat()),
        (datetime.time, "time", lambda moment: moment.isoformat()),
        (pd.Period, "period", lambda period: [period.ordinal, period.freqstr]),
        (bytes, "bytes", bytes.hex),
        (decimal.Decimal, "decimal", str),
        (uuid.UUID, "uuid", str),
    ]
    for kind, tag, parts in kinds:
        if isinstance(value, kind):
            return {"$": tag, "value": _encode(parts(value), arrays)}
    raise InputError(
        f"The label {show(value)} of type {type(value).__name__} cannot be saved. Fit the model "
        "with labels that are text, numbers, dates or intervals."
    )


def read(path: Any) -> dict[str, Any]:
    """Raises whatever the damage leads to; ``load`` words that for the user."""
    with zipfile.ZipFile(path) as archive:
        # Compressed or shared members could unpack to far more than the file holds.
        members = archive.infolist()
        if any(member.compress_type != zipfile.ZIP_STORED for member in members):
            raise ValueError("it has compressed members")
        if sum(max(m.file_size, m.compress_size) for m in members) > os.path.getsize(path):
            raise ValueError("its members are larger than the file")
        unread = set(archive.namelist())

        def decode(item: dict[str, Any]) -> Any:
            if item.get("$") != "array":
                return _DECODERS[item["$"]](item["value"]) if "$" in item else item
            number, dtype, shape = item["value"]
            unread.remove(name := f"arrays/{number}")
            values = np.frombuffer(
                archive.read(name), {text: text for text in _TYPES.values()}[dtype]
            )
            return values.astype(values.dtype.newbyteorder("=")).reshape(shape)

        document = archive.read(_DOCUMENT)
        version = json.loads(document)["cuminc_format"]
        if version > FORMAT:
            raise NewerFormatError(
                f"{show(os.fspath(path))} has format {version}, and this version of cuminc reads "
                f"up to format {FORMAT}. Upgrade cuminc."
            )
        return dict(json.loads(document, object_hook=decode))


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "dict": dict,
    "tuple": tuple,
    "interval": lambda parts: pd.Interval(*parts),
    "datetime": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "duration": pd.Timedelta,
    "time": datetime.time.fromisoformat,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "bytes": bytes.fromhex,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
}
