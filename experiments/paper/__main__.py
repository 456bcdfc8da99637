"""Redraw all of the paper's results. It writes into docs/paper.md.

python -m experiments.paper [--quick]

--quick takes a few steps of each sampler, prints the table, and keeps nothing.
"""

import sys
import tempfile
import warnings
from pathlib import Path

from experiments.paper import bivariate, boston, density, dependence, examples
from experiments.paper.common import claims_table
from experiments.publish import DOCS, publish

SCRIPTS = density, dependence, examples, bivariate, boston

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    quick = sys.argv[1:] == ["--quick"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if quick else DOCS / "paper"
        text = claims_table([claim for script in SCRIPTS for claim in script.run(quick, folder)])
    if quick:
        print(text)
    else:
        publish("paper.md", "claims", text)
