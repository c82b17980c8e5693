"""Parquet files as partitions."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from cuminc._blocks import files
from cuminc._blocks.filters import Filter, as_expression, refuse_ordering_as_text
from cuminc._data.frames import Stored
from cuminc._errors import CumincError, InputError, show
from cuminc._extras import need

#: A column is read so many bytes at a time, however large its row group.
_BUFFER = 1 << 18


def _arrow(module: str = "") -> Any:
    return need(f"pyarrow{'.' * bool(module)}{module}", "scan_parquet")


@dataclass(frozen=True)
class Stamp:
    """What shows that a file was written again."""

    size: int | None
    modified: int | None
    machine: str

    @classmethod
    def of(cls, system: Any, path: str) -> "Stamp":
        about = system.get_file_info(path)
        return cls(about.size, about.mtime_ns, platform.node())

    def matches(self, other: "Stamp") -> bool:
        """Another machine may hold a copy, with a time of its own."""
        return self == other or (self.machine != other.machine and self.size == other.size)


@dataclass(frozen=True)
class File:
    system: Any
    path: str
    stamp: Stamp
    #: Its own columns, and then those of ``keys``.
    schema: Any
    #: The value of each column that its folders give.
    keys: dict[str, Any]
    #: Those among them that are categories.
    categories: frozenset[str]

    def require_unchanged(self) -> None:
        if not self.stamp.matches(Stamp.of(self.system, self.path)):
            raise InputError(
                f"{show(self.path)} changed after it was scanned. Call scan_parquet again."
            )


@dataclass(frozen=True)
class RowGroups:
    """Some row groups of a file, which the worker reads."""

    file: File
    groups: list[int]
    filter: Filter

    @property
    def name(self) -> str:
        first = self.groups[0]
        return f"{self.file.path} (from row group {first})" if first else self.file.path

    def tables(self, columns: list[str], block_rows: int) -> Iterator[Any]:
        self.file.require_unchanged()
        unreadable = (OSError, _arrow().ArrowException)
        try:
            yield from self._read(columns, block_rows)
        except unreadable as error:
            self.file.require_unchanged()
            for column in columns:
                try:
                    sum(
                        1
                        for _ in replace(self, filter=Filter(None, []))._read([column], block_rows)
                    )
                except unreadable:
                    raise InputError(f"column {column!r} cannot be read: {error}") from None
            raise InputError(f"The file cannot be read or filtered: {error}") from None
        self.file.require_unchanged()

    def _read(self, columns: list[str], block_rows: int) -> Iterator[Any]:
        file = self.file
        wanted = list(dict.fromkeys([*columns, *self.filter.columns]))
        stored = [name for name in wanted if name not in file.keys] or file.schema.names[:1]
        with file.system.open_input_file(file.path) as stream:
            # A dataset's scanner would read whole row groups, and ahead of their use.
            reader = _arrow("parquet").ParquetFile(
                stream, buffer_size=_BUFFER, pre_buffer=False, page_checksum_verification=True
            )
            for batch in reader.iter_batches(block_rows, self.groups, stored, use_threads=False):
                yield self._completed(_arrow().Table.from_batches([batch]), wanted, columns)
                del batch  # Lets the next block reuse its memory.

    def _completed(self, table: Any, wanted: list[str], columns: list[str]) -> Any:
        """The rows that pass the filter, with the columns of the folders."""
        arrow = _arrow()
        file = self.file
        for name in file.keys.keys() & set(wanted):
            value = arrow.array([file.keys[name]], file.schema.field(name).type)
            if name in file.categories:
                value = value.dictionary_encode()
            table = table.append_column(name, value.take(np.zeros(len(table), np.int32)))
        if self.filter.expression is not None:
            table = table.filter(self.filter.expression)
        return table.select(columns).replace_schema_metadata(file.schema.metadata)


def _kind(arrow_type: Any) -> str:
    """Types of one kind may differ between files, as int32 and float64 do."""
    types = _arrow().types
    own = arrow_type.value_type if types.is_dictionary(arrow_type) else arrow_type
    numeric = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
    if any(test(own) for test in numeric):
        return "numbers"
    return "text" if "string" in str(own) else str(own).partition("[")[0]


@dataclass(frozen=True)
class ParquetStorage:
    files: list[File]
    parts: list[RowGroups]
    #: The columns that are no covariates unless named: a stored index, and keys above the source.
    incidental: frozenset[str]
    changed_way_out = "Fit again on data that stays as it is."

    @property
    def columns(self) -> list[str]:
        return list(self.files[0].schema.names)

    def __len__(self) -> int:
        return len(self.parts)

    def partitions(self, columns: list[str]) -> dict[str, RowGroups]:
        """Checks that the files are as they were scanned, and agree on these columns."""
        for file in self.files:
            file.require_unchanged()
        for column in columns:
            kinds: dict[str, str] = {}
            for file in self.files:
                if (count := len(file.schema.get_all_field_indices(column))) != 1:
                    raise InputError(
                        f"{show(file.path)} has {'more than one' if count else 'no'} column "
                        f"{column!r}. It has {', '.join(file.schema.names)}."
                    )
                kinds.setdefault(_kind(file.schema.field(column).type), file.path)
            # A column without any value in a file has no type there.
            kinds.pop("null", None)
            if len(kinds) > 1:
                first, second, *_ = kinds
                raise InputError(
                    f"column {column!r} holds {second} in {kinds[second]} but {first} in "
                    f"{kinds[first]}. Write the files with one schema."
                )
        return {part.name: part for part in self.parts}

    def empty(self, columns: list[str]) -> Any:
        file = self.files[0]
        table = file.schema.empty_table().select(columns)
        for name in file.categories & set(columns):
            table = table.set_column(columns.index(name), name, table[name].dictionary_encode())
        return table


def of_parquet(source: Any, filter: Any, block_rows: int) -> ParquetStorage:
    arrow = _arrow()
    datasets = _arrow("dataset")
    given = isinstance(source, datasets.FileSystemDataset)
    if given and not isinstance(source.format, datasets.ParquetFileFormat):
        raise InputError("source is a dataset of another format. Write it as Parquet first.")
    roots = {} if given else files.find_files(source)
    found: list[File] = []
    parts: list[RowGroups] = []
    filters: dict[Any, Filter] = {}
    path = next(iter(roots), source)
    try:
        dataset = source if given else _dataset(list(roots))
        for fragment in [] if dataset is None else _fragments(dataset, filter):
            path = fragment.path
            stamp = Stamp.of(fragment.filesystem, path)
            schema = fragment.physical_schema
            keys = datasets.get_partition_keys(fragment.partition_expression)
            keys = {name: value for name, value in keys.items() if name not in schema.names}
            for name in keys:
                schema = schema.append(dataset.schema.field(name))
            found.append(
                File(
                    fragment.filesystem, path, stamp, schema, keys, frozenset([] if given else keys)
                )
            )
            if (plain := schema.remove_metadata()) not in filters:
                filters[plain] = Filter.of(filter, plain)
            runs = _runs(fragment.row_groups, block_rows)
            parts += [RowGroups(found[-1], run, filters[plain]) for run in runs]
    except CumincError:
        raise
    except (OSError, arrow.ArrowException) as error:
        raise InputError(f"{path} cannot be scanned as Parquet: {error}") from None
    if not found:
        raise InputError(f"source {show(source)} holds no Parquet file that the filter can match.")
    if len({file.path for file in found}) < len(found):
        raise InputError("source lists a file twice, which would count its rows twice.")
    for name in found[0].categories:
        if texts := {own for file in found if isinstance(own := file.keys.get(name), str)}:
            refuse_ordering_as_text(filter, name, texts)
    above = files.keys_above(roots) & found[0].keys.keys()
    return ParquetStorage(found, parts, Stored.of(found[0].schema).index | above)


def _dataset(paths: list[str]) -> Any:
    """The files with the keys of their folders, by which a filter can skip them unopened."""
    if not paths:
        return None
    arrow = _arrow()
    datasets = _arrow("dataset")
    system = _arrow("fs").LocalFileSystem()
    form = datasets.ParquetFileFormat()
    schema = form.make_fragment(paths[0], system).physical_schema
    keys = files.folder_keys(paths)
    names = dict.fromkeys(name for own in keys.values() for name in own if name not in schema.names)
    for name in names:
        whole = any(isinstance(own.get(name), int) for own in keys.values())
        schema = schema.append(arrow.field(name, arrow.int32() if whole else arrow.string()))

    def is_true_of(own: files.Keys) -> Any:
        fields = [(datasets.field(name), value) for name, value in own.items() if name in names]
        facts = (field.is_null() if value is None else field == value for field, value in fields)
        return reduce(and_, facts, datasets.scalar(True))

    facts = [is_true_of(keys[path]) for path in paths]
    return datasets.FileSystemDataset.from_paths(paths, schema, form, system, partitions=facts)


def _fragments(dataset: Any, filter: Any) -> list[Any]:
    expression = as_expression(filter, dataset.schema)
    try:
        return list(dataset.get_fragments(expression))
    except (ValueError, _arrow().ArrowException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"source cannot be filtered: {reason} A filter must suit the columns "
            f"{', '.join(dataset.schema.names)}, where a folder's key is a whole number or text as in "
            "its name; and be passed as filter= rather than set on a dataset."
        ) from None


def _runs(row_groups: Any, block_rows: int) -> Iterator[list[int]]:
    """Consecutive row groups that make about four blocks."""
    run: list[int] = []
    rows = 0
    for group in row_groups:
        run.append(group.id)
        if (rows := rows + group.num_rows) >= 4 * block_rows:
            yield run
            run = []
            rows = 0
    if run:
        yield run
