"""Rewrite the reference values: ``python -m tests.reference.make [script ...]``. Needs R."""

import subprocess
import sys
import tempfile

from tests.support import datasets

if __name__ == "__main__":
    subprocess.run(["Rscript", "simulate.R"], cwd=datasets.REFERENCE, check=True)
    found = sorted(path.stem for path in datasets.REFERENCE.glob("*.R"))
    with tempfile.TemporaryDirectory() as folder:
        for name in [*datasets.NAMES, "untied"]:
            datasets.load(name).to_csv(f"{folder}/{name}.csv", index=False)
        for name in datasets.HISTORIES:
            datasets.stays(name).to_csv(f"{folder}/{name}.csv", index=False)
        for script in sys.argv[1:] or [
            name for name in found if name not in ("common", "simulate")
        ]:
            subprocess.run(["Rscript", f"{script}.R", folder], cwd=datasets.REFERENCE, check=True)
