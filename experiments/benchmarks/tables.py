"""Fits of several columns. It writes into docs/speed.md.

python -m experiments.benchmarks.tables [SECTION]...
"""

import numpy as np

from experiments.benchmarks.contest import OURS, RELEASED, contend, part, whole_runs
from experiments.benchmarks.harness import run_sections
from experiments.publish import table


def columns():
    results = {(OURS, d): contend(OURS, f"columns {d}", 500, [0], 400, 0) for d in (2, 5, 20, 50)}
    results[RELEASED, 20] = contend(RELEASED, "columns 20", 500, [0], 400, 0)
    gappy, peer = "5, rounded, with gaps", "NumPyro, diagonal"
    for name in (OURS, RELEASED):
        results[name, gappy] = contend(name, "recorded 5", 500, [0], 400, 0)
    results[peer, 5] = contend(peer, "columns 5", 500, [0], 400, 0, most_seconds=45)
    mine, theirs = (results[who, 5]["runs"][0] for who in (OURS, peer))
    whole = {key: result.get("whole") for key, result in results.items()}
    wide, recorded = (whole[RELEASED, d] / whole[OURS, d] for d in (20, gappy))
    return (
        f"{whole_runs(['contender', 'columns'], results)}\n\n"
        "- The rounded table has one decimal, and a tenth of its cells are empty.\n"
        f"- The release takes {wide:.1f} times as long on 20 columns, and {recorded:.1f} times on "
        "the rounded table.\n"
        f"- 50 columns take {whole[OURS, 50] / whole[OURS, 20]:.1f} times as long as 20.\n"
        "- At 5 columns the least ESS a second is "
        f"{mine['rate']:.0f}, against NumPyro's {theirs['raw']:.1f} (counted whatever its R-hat): "
        f"{mine['rate'] / theirs['raw']:.0f} times as much."
    )


def rows():
    sizes = 1000, 100_000, 1_000_000
    results = {(f"{n:,}",): contend(OURS, "columns 5", n, [0], 400, 0) for n in sizes}
    few, more, most = (result["whole"] for result in results.values())
    return (
        f"{whole_runs(['rows of 5 columns'], results)}\n\n"
        f"100,000 rows take {more / few:.1f} times as long as 1,000, and a million "
        f"{most / more:.1f} times as long again."
    )


def pooled():
    found = part("pooled_table")
    names = [f"mode, {law}" for law in ("normal", "gamma", "Student's t")]
    names += [f"correlation, {i + 1} and {j + 1}" for i, j in np.transpose(np.triu_indices(3, 1))]
    figures = zip(names, found["shifts"], found["errors"], found["ratios"], strict=True)
    header = ["quantity", "shift, in posterior sd", "its Monte Carlo error", "ratio of sds"]
    body = [[name, f"{a:+.3f}", f"{b:.3f}", f"{c:.2f}"] for name, a, b, c in figures]
    return f"{table(header, body)}\n\nThe held-out score changes by {found['score']:.5f} a row."


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (columns, rows, pooled)})
