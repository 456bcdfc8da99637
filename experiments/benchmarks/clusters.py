"""`cluster` from cold, beside an earlier release. It writes into docs/speed.md.

python -m experiments.benchmarks.clusters
"""

import warnings

import numpy as np

from experiments.benchmarks.contest import OURS, RELEASED, call
from experiments.benchmarks.harness import age, run_sections
from experiments.publish import table


def time_cluster(rows, seed):
    import jaxunimodal as ju
    from experiments.mixtures import mixture

    warnings.simplefilter("ignore")
    found = ju.cluster(mixture(np.random.default_rng(seed), 3, 3, rows)[0])
    labelled = int(np.sum(found.labels >= 0))
    facts = {"count": found.n_clusters, "converged": found.converged, "labelled": labelled}
    return facts | {"whole": age()}


def cluster():
    cases, seconds, rows = [(RELEASED, 500), *((OURS, n) for n in (500, 1000, 100_000))], [], []
    for who, n in cases:
        runs = [call(who, "clusters", "time_cluster", n, seed) for seed in range(3)]
        seconds.append([run["whole"] for run in runs])
        each = (", ".join(f"{run[name]:.0f}" for run in runs) for name in ("whole", "count"))
        converged, peak = sum(r["converged"] for r in runs), max(r["gigabytes"] for r in runs)
        rows.append([who, f"{runs[0]['labelled']:,}", *each, converged, f"{peak:.2f}"])
        print(*rows[-1], flush=True)
    header = ["contender", "rows", "whole process, s", "clusters", "converged", "peak GB"]
    faster, longer = (
        ", ".join(f"{x:.1f}" for x in np.divide(seconds[a], seconds[b]))
        for a, b in ((0, 1), (3, 2))
    )
    return (
        f"{table(header, rows)}\n\n- The release's time over ours: {faster}.\n"
        f"- The time for 100,000 rows over that for 1,000: {longer}."
    )


if __name__ == "__main__":
    run_sections({"cluster": cluster})
