"""Run the examples in the README and the manual.

Each page's ```python blocks run in order, and a ```text block that directly follows one holds
what it prints. `python -m docs.tools.examples docs/PAGE.md ...` rewrites those blocks, and the
figures that the examples save, which go to docs/images.
"""

import contextlib
import io
import os
import re
import sys
from pathlib import Path

import matplotlib

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?", re.M | re.S
)


def rerun(page, folder):
    """Return the page with what its examples print now; they write their files in ``folder``."""
    namespace = {"__name__": "manual"}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(match["code"], str(page), "exec"), namespace)
        shown = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())
        return f"```python\n{match['code']}```\n" + (f"\n```text\n{shown}```\n" if shown else "")

    text, before = page.read_text(encoding="utf-8"), Path.cwd()
    os.chdir(folder)
    try:
        return _EXAMPLE.sub(run, text)
    finally:
        os.chdir(before)


if __name__ == "__main__":
    import shutil
    import tempfile

    matplotlib.use("Agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(rerun(path, scratch), encoding="utf-8")
            for image in Path(scratch).glob("*.png"):
                shutil.copy(image, ROOT / "docs" / "images")
