import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="caps the address space as Linux does"
)


def run_alone(module, timeout):
    return subprocess.run(
        [sys.executable, "-m", module],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"RAYON_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def test_id_columns_are_refused_and_the_process_outlives_a_lack_of_memory():
    run = run_alone("tests.trust.capped", timeout=120)
    assert run.returncode == 0, run.stdout + run.stderr[-2000:]


def test_no_analysis_aborts_wherever_its_memory_runs_out():
    run = run_alone("tests.trust.starved", timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr[-2000:]
