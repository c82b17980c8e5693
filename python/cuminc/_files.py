"""Files that appear whole or not at all, and keep the permissions of those they replace."""

import contextlib
import os
import stat
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from cuminc._errors import InputError, show

_ACCESS_LIST = "system.posix_acl_access"


@contextlib.contextmanager
def written(path: Any) -> Iterator[BinaryIO]:
    """An empty file, which takes the place of ``path`` only if all goes well."""
    with replacing(path) as temporary, _created(temporary, like=path) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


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
