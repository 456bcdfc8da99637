"""Redraw all of the paper's results. It writes into docs/paper.md.

python -m experiments.paper [--quick]

--quick takes a few steps of each sampler, prints the table, and keeps nothing.
"""

import sys
import tempfile
import warnings
from pathlib import Path

from experiments.checkpoints import kept
from experiments.paper import bivariate, boston, density, dependence, examples
from experiments.paper.common import claims_table
from experiments.publish import DOCS, publish

SCRIPTS = {s.__name__: s for s in (density, dependence, examples, bivariate, boston)}


def claims_of(name, quick, folder):
    return list(SCRIPTS[name].run(quick, folder))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    quick = sys.argv[1:] == ["--quick"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if quick else DOCS / "paper"
        run = claims_of if quick else kept(claims_of)
        text = claims_table([claim for name in SCRIPTS for claim in run(name, quick, folder)])
    if quick:
        print(text)
    else:
        publish("paper.md", "claims", text)
