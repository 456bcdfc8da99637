"""ashr, in R. `Rscript` must be on the path, with the package: conda-forge has both as r-ashr."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

SCRIPT = Path(__file__).with_name("ashr.R")


def ashr(sets, mode, nulls, intervals="ashci"):
    """Return the mean, low and high of each row of each (y, errors) pair, one set after another."""
    each = (pd.DataFrame({"set": i, "y": y, "se": se}) for i, (y, se) in enumerate(sets))
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.csv"), Path(folder, "out.csv")
        pd.concat(each).to_csv(given, index=False)
        line = ["Rscript", SCRIPT, given, found, mode, nulls, intervals]
        subprocess.run(list(map(str, line)), check=True, stdout=subprocess.DEVNULL)
        return pd.read_csv(found)
