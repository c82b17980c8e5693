"""Where the rows are, and how Dask takes a job through all of them."""

import copy
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeVar

from cuminc._blocks.parquet import RowGroups
from cuminc._data.frames import Frame, read_frame
from cuminc._errors import InputError
from cuminc._extras import need
from cuminc._progress import steps

_Result = TypeVar("_Result")
#: Results are added in runs of this many partitions, so their bits do not depend on the workers.
_RUN = 8


class Place(NamedTuple):
    """The number of a partition, and that of a block within it."""

    partition: int
    block: int


class Storage(Protocol):
    """Parquet files or a Dask frame. Its length is about the number of its partitions."""

    @property
    def columns(self) -> list[str]: ...

    @property
    def incidental(self) -> frozenset[str]:
        """The columns that are no covariates unless a formula names them."""

    @property
    def changed_way_out(self) -> str:
        """What to do if two passes find different rows."""

    def __len__(self) -> int: ...

    def partitions(self, columns: list[str]) -> Mapping[str, Any]:
        """By a name for errors: ``RowGroups`` or a delayed frame, with at least these columns."""

    def empty(self, columns: list[str]) -> Any:
        """A table with these columns and no rows."""


class ChangedError(InputError):
    """A block is not as the survey found it."""


@dataclass(frozen=True)
class Partitions:
    storage: Storage
    block_rows: int

    def changed(self) -> InputError:
        return InputError(
            f"The data changed between two passes over it. {self.storage.changed_way_out}"
        )

    def tasks(self, job: "Job[Any]") -> list[Any]:
        dask = need("dask", "A scanned cohort")
        parts = list(self.storage.partitions(job.columns).items())
        shared = dask.delayed(job, traverse=False)
        visit = _visit if _client() is None else _visit_on_worker
        return [
            dask.delayed(visit)(
                shared, dask.delayed(part, traverse=False), at, name, self.block_rows
            )
            for at, (name, part) in enumerate(parts)
        ]

    def fold(self, job: "Job[_Result]", threads: int, description: str) -> _Result | None:
        """The job's results for all blocks, added in order; None if there are no rows."""
        dask = need("dask", "A scanned cohort")
        client = _client()
        tasks = self.tasks(job)
        workers = threads if client is None else sum(client.nthreads().values())
        # Waves keep the progress visible and the memory bounded, and let a refusal come early.
        wave = _RUN * max(4, workers)
        total = None
        with steps(description, len(tasks), "partition") as loop:
            # The local scheduler reports each task, and a cluster each wave.
            keys = {task.key for task in tasks}

            def count(key: object, *_: object) -> None:
                loop.done += key in keys

            hooks = (None, None, None, count, None)
            options = {"num_workers": threads, "callbacks": [hooks]} if client is None else {}
            for first in range(0, len(tasks), wave):
                own = tasks[first : first + wave]
                # Adding one at a time frees each partition's results early.
                add = partial(dask.delayed(_add), type(job).add)
                runs = [reduce(add, own[at : at + _RUN]) for at in range(0, len(own), _RUN)]
                try:
                    total = _add(job.add, total, *dask.compute(*runs, **options))
                except ChangedError:
                    raise self.changed() from None
                loop.done = first + len(own)
        # As in _visit_on_worker.
        return total if client is None else copy.deepcopy(total)


class Job(Protocol[_Result]):
    """Work on one block of rows, whose results can be added."""

    @property
    def columns(self) -> list[str]: ...

    def run(self, frame: Frame, place: Place) -> _Result | None:
        """None if the block has no rows in use."""

    @staticmethod
    def add(left: _Result, right: _Result) -> _Result: ...


def _client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _add(add: Callable[[Any, Any], Any], *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return reduce(add, present) if present else None


def _visit_on_worker(job: Job[Any], source: Any, number: int, name: str, block_rows: int) -> Any:
    """Arrays from another process may point into its message, off the alignment that the core needs."""
    return _visit(copy.deepcopy(job), source, number, name, block_rows)


def _visit(job: Job[Any], source: Any, number: int, name: str, block_rows: int) -> Any:
    total = None
    done = at = 0
    try:
        for table in _tables(source, job.columns, block_rows):
            if len(table):
                result = job.run(read_frame("the data", table), Place(number, at))
                total = _add(job.add, total, result)
            done = done + len(table)
            at = at + 1
            del table  # Lets the next block reuse its memory.
    except ChangedError:
        raise
    except InputError as error:
        where = f"{name}, counting from its row {done:,}" if done else name
        raise InputError(f"In {where}: {error}") from None
    return total


def _tables(source: Any, columns: list[str], block_rows: int) -> Iterator[Any]:
    if isinstance(source, RowGroups):
        return source.tables(columns, block_rows)
    return (source.iloc[start : start + block_rows] for start in range(0, len(source), block_rows))
