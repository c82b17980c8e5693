"""Draws the manual's figures again from its examples: ``python docs/make_figures.py [page.md ...]``.

An image is the file of its name that the page's code saves, or else the last figure before it.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
PART = re.compile(r"^```python\n(.*?)^```$|^!\[[^\]]*\]\((figures/[\w/]+\.png)\)", re.M | re.S)
DOTS_PER_INCH = 110
#: A palette makes a file a third of the size.
COLOURS = 256


def draw(page: Path) -> None:
    parts = PART.findall(page.read_text("utf-8"))
    namespace: dict[str, object] = {}
    if not any(image for _, image in parts):
        return
    for code, image in parts:
        with contextlib.redirect_stdout(io.StringIO()):
            exec(code, namespace)
        saved = Path(Path(image).name)
        # The benchmarks draw their own figure.
        if image and plt.get_fignums():
            if not saved.exists():
                plt.savefig(saved, dpi=DOTS_PER_INCH)
            small = Image.open(saved).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(DOCS / image, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:] or sorted(own.name for own in DOCS.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw(DOCS / name)
        plt.close("all")
