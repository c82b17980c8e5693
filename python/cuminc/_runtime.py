"""The one door to the extension module: thread counts in, its failures out as our errors."""

import copy
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Concatenate, ParamSpec, TypeVar

from cuminc import _core
from cuminc._errors import CumincError, InputError
from cuminc._options import check_choice, check_count
from cuminc._progress import report, steps

MAX_THREADS = 1024

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

#: Only the main thread gets signals. One that works for it learns of Ctrl-C through this.
_ABANDONED: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class ColumnError(InputError):
    """The core found fault with columns that only the caller can name."""

    def __init__(self, kind: str, columns: list[int]) -> None:
        super().__init__(kind, columns)
        self.kind = kind
        self.columns = columns


class OutOfMemoryError(CumincError, MemoryError):
    """The system refused the core a large table."""


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _default_threads() -> int:
    for variable in ("RAYON_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP allows a list, one count for each level of nesting.
        value = os.environ.get(variable, "").partition(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            return min(int(value), MAX_THREADS)
    return _available_cores()


@dataclass(frozen=True)
class Runtime:
    threads: int
    portable: bool

    @classmethod
    def of(cls, n_jobs: int | None = None) -> "Runtime":
        """Negative counts follow joblib: -1 is all cores, -2 all but one."""
        if n_jobs is None:
            threads = _default_threads()
        elif (threads := check_count("n_jobs", n_jobs, -MAX_THREADS, MAX_THREADS)) == 0:
            raise InputError("n_jobs cannot be 0. Pass a number of threads, or -1 for all cores.")
        elif threads < 0:
            threads = max(1, _available_cores() + 1 + threads)
        kernels = os.environ.get("CUMINC_KERNELS") or "auto"
        check_choice("CUMINC_KERNELS", kernels, ["auto", "portable"])
        return cls(threads, kernels == "portable")

    def poll(self, done: int = 0, total: int = 0) -> None:
        """Raise if nobody waits for this thread's work any more. The core calls this as it runs,
        with the count of its steps."""
        report(done, total)
        if (abandoned := _ABANDONED.get()) is not None and abandoned.is_set():
            raise KeyboardInterrupt

    def call(
        self,
        function: Callable[Concatenate["Runtime", _Arguments], _Result],
        /,
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Result:
        self.poll()
        try:
            try:
                return function(self, *args, **kwargs)
            except (TypeError, ValueError) as error:
                if "misaligned" not in str(error):
                    raise
                # Arrays from another process may point into its message, at any offset.
                return function(self, *copy.deepcopy(args), **copy.deepcopy(kwargs))
        except _core.Failure as failure:
            kind, message, columns = failure.args
            if columns:
                raise ColumnError(kind, columns) from None
            if kind == "memory":
                raise OutOfMemoryError(
                    f"cuminc {message}. Use fewer columns, causes or times at once, round the "
                    "times, or fit from files with scan_parquet and a small block_rows."
                ) from None
            error_type = InputError if kind == "invalid" else CumincError
            raise error_type(message[:1].upper() + message[1:] + ".") from None
        except BaseException as error:
            # A copy between Python and the core has no way to fail but pyo3's own exception.
            if type(error).__name__ != "PanicException":
                raise
            raise CumincError(
                f"The core ran out of memory, or met an internal error: {error}."
            ) from None


def map_in_threads(
    work: Callable[[int], _Result], count: int, threads: int, description: str, unit: str
) -> list[_Result]:
    """``work`` for each number below ``count``, under a bar. Ctrl-C or an error stops it all."""
    results = []
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=_ABANDONED.set, initargs=(abandoned,))
    try:
        with steps(description, count, unit) as loop:
            for result in pool.map(work, range(count)):
                results.append(result)
                loop.done += 1
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
    return results
