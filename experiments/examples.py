"""Run the worked examples, and redraw the demo's pictures. It writes into docs/.

python -m experiments.examples
"""

import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jaxunimodal as ju
from experiments.publish import DOCS, publish
from jaxunimodal.data.examples import air_quality

# A block of code, and the name of the mark that takes what it prints.
BLOCK = re.compile(r"```python\n(.*?)```\n\n(?:<!-- (\w+) -->)?", re.DOTALL)


def worked():
    names = {}
    with contextlib.chdir(DOCS / "examples"):
        for code, mark in BLOCK.findall((DOCS / "examples.md").read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            if mark:
                publish("examples.md", mark, f"```text\n{printed.getvalue()}```")


def first_fit():
    publish("start.md", "ozone", f"```text\n{ju.fit(air_quality().Ozone)}\n```")


def demo():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "jaxunimodal", "demo", "--out", folder], check=True)
        shutil.copy(Path(folder, "fit.png"), DOCS / "demo.png")
        post = ju.load(Path(folder, "posterior.npz"))
    for kind in ("cdf", "qq"):
        post.plot(kind=kind).savefig(DOCS / f"{kind}.png")


if __name__ == "__main__":
    worked()
    first_fit()
    demo()
