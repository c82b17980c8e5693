"""Which files a source stands for, and the columns that their folders give."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from cuminc._errors import InputError, show

#: How writers name the folder of a missing key.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
#: Beside these logs lie files that are no longer part of the table.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}

Keys = dict[str, int | str | None]


def find_files(source: Any) -> dict[str, Path]:
    """Each file, with the folder that the source names above it."""
    found: dict[str, Path] = {}
    real: dict[object, str] = {}
    for item in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(item, str | os.PathLike) or not isinstance(os.fspath(item), str):
            raise InputError(f"source must be files, folders or patterns, not {show(item)}.")
        path = os.path.expanduser(item)
        literal = os.path.exists(path)
        root = Path(os.path.abspath(path)) if literal else _fixed_part(path)
        matches = [path] if literal else sorted(glob.glob(path, recursive=True))
        if not matches:
            raise InputError(f"source {show(path)} matches no file.")
        if not literal or root.is_dir():
            # A table's log lies above the folders of its keys.
            _refuse_logged(str(next(own for own in [root, *root.parents] if "=" not in own.name)))
        visible = [own for own in map(os.path.abspath, matches) if _is_visible(own, root, path)]
        for file in dict.fromkeys(file for own in visible for file in _walk(own, ())):
            target = _identity(file)
            if target in real:
                also = "" if real[target] == file else f", once as {show(real[target])}"
                raise InputError(
                    f"source has {show(file)} twice{also}, which would count its rows twice. "
                    "List each file once, and leave out links to those that are listed."
                )
            real[target] = file
            found[file] = root
    return found


def _identity(file: str) -> object:
    """The same for all links to a file."""
    try:
        about = os.stat(file)
    except OSError as error:
        raise InputError(f"{show(file)} cannot be opened: {error}") from None
    # Some network drives do not number their files.
    return (about.st_dev, about.st_ino) if about.st_ino else os.path.realpath(file)


def _fixed_part(pattern: str) -> Path:
    folder = Path(os.path.abspath(pattern))
    while glob.escape(str(folder)) != str(folder):
        folder = folder.parent
    return folder


def _is_hidden(name: str) -> bool:
    """Writers keep their markers, checksums and unfinished work under such names."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _is_visible(match: str, root: Path, pattern: str) -> bool:
    """A hidden name counts only if the pattern asks for it."""
    asked = {part[0] for part in Path(os.path.abspath(pattern)).relative_to(root).parts}
    parts = Path(match).relative_to(root).parts
    return not any(_is_hidden(part) and part[0] not in asked for part in parts)


def _walk(path: str, above: tuple[str, ...]) -> Iterator[str]:
    """``above`` has the real folders that lead here."""
    if not os.path.isdir(path):
        yield path
        return
    if (real := os.path.realpath(path)) in above:
        raise InputError(
            f"{show(path)} is a link to a folder above it. Remove it, or list the files."
        )
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise InputError(f"{show(path)} cannot be listed: {error}") from None
    _refuse_logged(path)
    for name in names:
        if not _is_hidden(name):
            yield from _walk(os.path.join(path, name), (*above, real))


def _refuse_logged(folder: str) -> None:
    for name, kind in _LOGS.items():
        if os.path.isdir(os.path.join(folder, name)):
            raise InputError(
                f"{show(folder)} is a {kind} table, whose folder also holds replaced and deleted "
                "rows. Pass the list of its current files, or export it as plain Parquet."
            )


def folder_keys(files: list[str]) -> dict[str, Keys]:
    """By file, the values of folders named like ``region=north``: whole numbers, or else text."""
    texts = {file: _texts(Path(file).parent) for file in files}
    keys: dict[str, Keys] = {file: dict(own) for file, own in texts.items()}
    for name in {name for own in texts.values() for name in own}:
        values = {value for own in texts.values() if (value := own.get(name)) is not None}
        if all(map(_is_whole, values)) and len(set(map(int, values))) == len(values):
            for file, own in texts.items():
                if (value := own.get(name)) is not None:
                    keys[file][name] = int(value)
    return keys


def _is_whole(text: str) -> bool:
    return re.fullmatch(r"-?[0-9]{1,10}", text) is not None and abs(int(text)) < 2**31


def _texts(folder: Path) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in folder.parts if "=" in part)
    return {
        unquote(name): None if value == _NO_VALUE else unquote(value) for name, _, value in pairs
    }


def keys_above(roots: dict[str, Path]) -> set[str]:
    """The keys of folders that hold the whole source, and so say nothing of any row."""
    if not roots:
        return set()
    shared = Path(os.path.commonpath(list(set(roots.values()))))
    within = {name for file in roots for name in _texts(Path(file).relative_to(shared).parent)}
    return set(_texts(shared)) - within
