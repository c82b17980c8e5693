import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cuminc import AalenJohansen, CauseSpecificCox, FineGray, Outcome, simulate
from cuminc._runtime import Runtime
from tests.support.datasets import ROUGH_DATA

pytestmark = ROUGH_DATA

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def estimates(n_jobs, days=True, design=False):
    data = simulate.registry(60_000, days=days)
    random = np.random.default_rng(0)
    entry = np.floor(data.time * random.random(60_000) * (random.random(60_000) < 0.5))
    y = Outcome(data.time, data.event, entry=entry if design else None)
    options = {"sample_weight": random.random(60_000), "cluster": random.integers(99, size=60_000)}
    options = options if design else {}
    strata = random.integers(3, size=60_000) if design else None
    times = np.quantile(data.time, [0.2, 0.8])
    results = [AalenJohansen(n_jobs=n_jobs).fit(y, strata, **options).summary(times).std_error]
    for model in (FineGray(cause=1, n_jobs=n_jobs), CauseSpecificCox(n_jobs=n_jobs)):
        model.fit(data.X, y, strata=strata, **options)
        risk = model.predict_cif(data.X[:300], times, cause=1, strata=0 if design else None)
        results += [model.coef_, model.std_error_, risk]
    return np.concatenate([np.ravel(result) for result in results])


@pytest.mark.parametrize("days", [True, False])
@pytest.mark.parametrize("design", [False, True])
def test_threads_and_kernels_do_not_change_results(days, design, monkeypatch):
    first = estimates(3, days, design)
    assert_array_equal(estimates(3, days, design), first)
    for n_jobs in (1, 8):
        assert_allclose(estimates(n_jobs, days, design), first, rtol=0, atol=1e-11)
    monkeypatch.setenv("CUMINC_KERNELS", "portable")
    assert Runtime.of().portable
    assert_allclose(estimates(3, days, design), first, rtol=0, atol=1e-11)


def test_the_default_number_of_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5,2")
    monkeypatch.setenv("RAYON_NUM_THREADS", "3")
    assert (Runtime.of().threads, Runtime.of(7).threads) == (3, 7)
    monkeypatch.delenv("RAYON_NUM_THREADS")
    assert Runtime.of().threads == 5
    monkeypatch.delenv("OMP_NUM_THREADS")
    assert Runtime.of().threads == Runtime.of(-1).threads


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_works_in_a_forked_child():
    expected = estimates(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(estimates, (2,)).get(timeout=120), expected)


@posix
def test_ctrl_c_stops_a_fit_that_would_take_hours():
    program = """
import signal, warnings, numpy, cuminc
signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
data = cuminc.simulate.registry(300_000, days=False)
print("ready", flush=True)
try:
    cuminc.FineGray(cause=1, time_varying={"x0": numpy.log}).fit(data.X, data.y)
except KeyboardInterrupt:
    print("stopped", cuminc.FineGray(cause=1).fit(data.X, data.y).converged_)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[0] == "stopped True\n"
        finally:
            child.kill()
