"""What a long call shows, and that the threads which work for it stop with it."""

import io
import pickle
import sys
import threading
import time

import pytest

import cuminc
from cuminc import DataWarning, FineGray, _progress, bootstrap, simulate
from cuminc._boosting.nursery import Booster
from cuminc._errors import warn
from cuminc._runtime import Runtime, map_in_threads
from tests.trust.interface import public_items


class Terminal(io.StringIO):
    def isatty(self):
        return True

    @property
    def visible(self):
        line = ""
        for part in self.getvalue().split("\r"):
            line = part + line[len(part) :]
        return line.strip()

    def wait_for(self, text):
        deadline = time.monotonic() + 60
        while text not in self.visible:
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.001)


def watch(monkeypatch, screen, delay=0):
    """Not a fixture, as pytest replaces ``sys.stderr`` after those have run."""
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_DELAY", delay)
    monkeypatch.setattr(_progress, "_INTERVAL", 0.001)
    return screen


def test_a_long_call_shows_its_name_and_steps_and_leaves_nothing(monkeypatch):
    screen = watch(monkeypatch, Terminal())
    data = simulate.fine_gray(300, coefficients=[0.5])
    expected = iter(["bootstrap: 00:0", "0/3 resamples", "1/3 resamples", "2/3 resamples"])

    def statistic(fit):
        screen.wait_for(next(expected))
        return fit.coef_

    bootstrap(FineGray(cause=1), data.X, data.y, statistic=statistic, n_resamples=3, n_jobs=1)
    assert screen.visible == ""
    assert "\n" not in screen.getvalue()
    assert "FineGray" not in screen.getvalue().partition("bootstrap")[2]


def test_a_warning_or_an_error_finds_the_line_empty(monkeypatch):
    screen = watch(monkeypatch, Terminal())
    seen = []

    @_progress.watched
    def fail():
        screen.wait_for("fail")
        with monkeypatch.context() as patch:
            patch.setattr("warnings.warn", lambda *_, **__: seen.append(screen.visible))
            warn("Look out.")
        screen.wait_for("fail")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert (seen, screen.visible) == ([""], "")


@pytest.mark.parametrize(("screen", "delay"), [(io.StringIO, 0), (Terminal, 3600)])
def test_nothing_is_written_to_a_file_or_for_a_short_call(screen, delay, monkeypatch):
    screen = watch(monkeypatch, screen(), delay)
    _progress.watched(time.sleep)(0.25)
    assert screen.getvalue() == ""


def test_public_calls_are_watched_but_pickle_and_warn_as_ever(monkeypatch):
    wrapper = _progress.watched(len).__code__
    routines = {name: item for name, item in public_items() if hasattr(item, "__code__")}
    unwatched = [name for name, item in routines.items() if item.__code__ is not wrapper]
    assert unwatched == ["cuminc.metrics.scorer"]
    for item in routines.values():
        assert pickle.loads(pickle.dumps(item)) == item
    watch(monkeypatch, Terminal())
    y = simulate.cause_specific(200).y
    with pytest.warns(DataWarning) as caught:
        cuminc.AalenJohansen().fit(y).summary(1e9)
    assert {own.filename for own in caught} == {__file__}


def test_threads_stop_once_their_results_are_not_wanted():
    running = threading.Event()
    stopped = []

    def work(number):
        if number == 0:
            running.wait(60)
            raise KeyboardInterrupt
        running.set()
        try:
            for _ in range(60_000):
                Runtime.of(1).call(lambda _: time.sleep(0.001))
        except KeyboardInterrupt:
            stopped.append(number)

    with pytest.raises(KeyboardInterrupt):
        map_in_threads(work, 2, 2, "testing", "step")
    assert stopped == [1]


def test_boosting_shows_its_causes_and_trees(monkeypatch):
    screen = watch(monkeypatch, Terminal())
    data = simulate.cause_specific(1000)
    grow = Booster.grow
    seen = []

    def grow_once_shown(booster, *tables):
        if booster.n_rounds == 1 and not seen:
            screen.wait_for("constant tree 1")
            seen.append(screen.visible)
        return grow(booster, *tables)

    monkeypatch.setattr(Booster, "grow", grow_once_shown)
    cuminc.BoostedHazards(cv=None, max_trees=2, n_jobs=1).fit(data.X, data.y)
    assert "0/2 causes" in seen[0]
    assert screen.visible == ""
