"""One line that says what a long call is doing, shown only where someone is watching.

Each public call is :func:`watched`, and a loop within it may count its :func:`steps`. A thread
draws the oldest running call, so the line advances whether the time goes to the core or to NumPy.
"""

import contextvars
import functools
import inspect
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import ParamSpec, TextIO, TypeVar

from tqdm import tqdm

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Class = TypeVar("_Class", bound=type)

#: The seconds before a call is shown, and between two drawings.
_DELAY = 1.0
_INTERVAL = 0.2
_WIDTH = 80


@dataclass
class Steps:
    """A loop of known length. Its owner raises ``done``."""

    description: str
    total: int
    unit: str
    started: float
    done: int = 0


@dataclass
class _Call:
    name: str
    started: float
    stream: TextIO
    #: A notebook tells from this which cell some output belongs to.
    context: contextvars.Context
    steps: Steps | None = None
    #: The latest count of a loop in the core, until it is drawn.
    reported: str = ""

    def line(self) -> str:
        now = time.monotonic()
        width = _WIDTH
        with suppress(OSError, ValueError, AttributeError):
            width = min(os.get_terminal_size(self.stream.fileno()).columns or width, width)
        # A line that wraps could not be erased, and a terminal may add "^C" to it.
        width = max(width - 3, 1)
        line = f"{self.name}: {tqdm.format_interval(now - self.started)}"
        if (loop := self.steps) is None:
            line += self.reported
            self.reported = ""
        else:
            line = tqdm.format_meter(
                loop.done,
                loop.total,
                now - loop.started,
                ncols=width,
                prefix=f"{line}, {loop.description}",
                ascii=" #",
                unit=loop.unit,
                bar_format="{desc} |{bar}| {n_fmt}/{total_fmt} {unit}s, {remaining} left",
            )
        return line[:width]


class _Screen:
    """The running calls, and the line that shows one of them."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.RLock()
        #: By thread, its outermost call; the oldest first.
        self.calls: dict[int, _Call] = {}
        self.is_ticking = False
        self.shown: _Call | None = None
        self.length = 0

    def begin(self, call: _Call) -> None:
        with self.lock:
            self.calls[threading.get_ident()] = call
            if not self.is_ticking:
                # A call goes on without its line if no thread can be had.
                with suppress(RuntimeError):
                    threading.Thread(target=self._tick, name="cuminc-progress", daemon=True).start()
                    self.is_ticking = True

    def end(self) -> None:
        call = self.calls.pop(threading.get_ident(), None)
        with self.lock:
            if call is self.shown:
                self.erase()

    def erase(self) -> None:
        if self.shown is not None:
            _write(self.shown, f"\r{' ' * (self.length + len('^C'))}\r")
        self.shown = None
        self.length = 0

    def _tick(self) -> None:
        while True:
            time.sleep(_INTERVAL)
            with self.lock:
                if not (calls := list(self.calls.values())):
                    self.is_ticking = False
                    return
                if time.monotonic() - calls[0].started >= _DELAY:
                    self._draw(calls[0])

    def _draw(self, call: _Call) -> None:
        if call is not self.shown:
            self.erase()
        line = call.line().ljust(self.length)
        self.shown = call
        self.length = len(line)
        _write(call, f"\r{line}")


def _write(call: _Call, text: str) -> None:
    with suppress(OSError, ValueError):
        call.context.run(call.stream.write, text)
        call.context.run(call.stream.flush)


_SCREEN = _Screen()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_SCREEN.reset)


def _is_watched(stream: TextIO) -> bool:
    """Worker processes share their parent's terminal, and would draw over each other."""
    try:
        seen = type(stream).__module__.startswith("ipykernel") or stream.isatty()
    except (AttributeError, OSError, ValueError):
        return False
    return seen and multiprocessing.parent_process() is None


def watched(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The function, which shows its name and its progress once it has run for a second."""

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if threading.get_ident() in _SCREEN.calls or not _is_watched(sys.stderr):
            return function(*args, **kwargs)
        name = call.__qualname__.removesuffix(".__init__")
        try:
            _SCREEN.begin(_Call(name, time.monotonic(), sys.stderr, contextvars.copy_context()))
            return function(*args, **kwargs)
        finally:
            _SCREEN.end()

    return call


def watch_methods(kind: _Class) -> _Class:
    """Make the class's own public methods :func:`watched`."""
    for name, member in list(vars(kind).items()):
        function = member.__func__ if isinstance(member, classmethod) else member
        if name.startswith(("_", "set_")) or not inspect.isfunction(function):
            continue
        method = watched(function)
        # A method that several classes share is shown, and pickled, as this one's.
        method.__module__ = kind.__module__
        method.__qualname__ = f"{kind.__qualname__}.{name}"
        setattr(kind, name, method if function is member else classmethod(method))
    return kind


@contextmanager
def steps(description: str, total: int, unit: str) -> Iterator[Steps]:
    """Add a bar to the line of this thread's call, unless an outer loop has one."""
    loop = Steps(description, total, unit, time.monotonic())
    call = _SCREEN.calls.get(threading.get_ident())
    if call is None or call.steps is not None:
        yield loop
        return
    call.steps = loop
    try:
        yield loop
    finally:
        call.steps = None


def report(done: int, total: int) -> None:
    """Show how far a loop in the core has come, if it counts its steps."""
    if total and (call := _SCREEN.calls.get(threading.get_ident())) is not None:
        call.reported = f", step {done + 1} of {total}"


@contextmanager
def line_cleared() -> Iterator[None]:
    """For writing something else to the screen."""
    with _SCREEN.lock:
        _SCREEN.erase()
        yield
