"""The container of a saved model: a zip file of one JSON document and raw arrays."""

import contextlib
import datetime
import decimal
import json
import os
import stat
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from cuminc._errors import InputError, show

FORMAT = 2
_DOCUMENT = "model.json"
_ACCESS_LIST = "system.posix_acl_access"
_TYPES = {"f": "<f8", "u": "<u4"}


class NewerFormatError(InputError):
    """The file was written by a later release."""


@contextlib.contextmanager
def replacing(path: Any, remove: Callable[[Path], None] = os.unlink) -> Iterator[Path]:
    """A temporary name beside ``path``, which takes its place only if all goes well."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, not {show(path)}.")
    try:
        target = Path(os.path.realpath(Path(path).expanduser()))
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            target.stat()
    except (ValueError, OSError) as error:
        raise InputError(f"path {show(os.fspath(path))} cannot be used: {error}.") from None
    if not target.parent.is_dir():
        raise InputError(
            f"path must be in a folder that exists, and {show(str(target.parent))} is not."
        )
    temporary = target.with_name(f".cuminc-{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            remove(temporary)


def write(path: Any, content: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    document = json.dumps(
        {"cuminc_format": FORMAT, **_encode(content, arrays)}, indent=1, allow_nan=False
    )
    with replacing(path) as temporary, _created(temporary, like=path) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
            for at, array in enumerate(arrays):
                archive.writestr(zipfile.ZipInfo(f"arrays/{at}"), array.tobytes())
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def _created(temporary: Path, *, like: Any) -> Iterator[BinaryIO]:
    """A new file, which nobody can read who could not read the one that it is to replace."""
    try:
        old = os.stat(Path(like).expanduser())
    except FileNotFoundError:
        old = None
    if str(like).endswith(os.sep) or (old is not None and not stat.S_ISREG(old.st_mode)):
        raise InputError(f"path {show(os.fspath(like))} is a folder, pipe or device. Name a file.")
    mode = 0o666 if old is None else 0o600
    with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        if old is not None:
            _inherit_access(temporary, Path(like).expanduser(), old)
        yield file


def _inherit_access(new: Path, path: Path, old: os.stat_result) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        # Only a superuser can give a file away, but any member can give it to a group.
        for owner in (-1, old.st_uid):
            with contextlib.suppress(OSError):
                os.chown(new, owner, old.st_gid)
        if new.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG
    if hasattr(os, "getxattr"):
        # Linux keeps an access control list here, and a new file inherits its folder's.
        with contextlib.suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)
        with contextlib.suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(path, _ACCESS_LIST))
    # Some network drives have no permissions to set.
    with contextlib.suppress(OSError):
        os.chmod(new, mode)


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
