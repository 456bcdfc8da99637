"""Check that `fit` converges with its defaults. Exits with 1 if any fit does not.

python -m experiments.convergence real     the default model on real columns
python -m experiments.convergence paper    the paper's model on its examples A and B
python -m experiments.convergence bivariate    the same on its bivariate normal
"""

import sys
import warnings

import jaxunimodal as ju
from experiments import datasets
from experiments.checkpoints import kept


@kept
def row(data, **options):
    """Return the cells of a fit's row, the last of which says whether it converged."""
    post = ju.fit(data, **options)
    modes, (chains, draws) = post.summary().iloc[: len(post.columns)], post.draws["mode"].shape[:2]
    seconds = post.seconds["warmup"] + post.seconds["sampling"]
    figures = f"{modes.rhat.max():.3f}", f"{modes.ess.min():.0f}", f"{seconds:.0f}"
    return str(post.rows), f"{chains} x {draws}", *figures, "yes" if post.converged else "no"


def real():
    for package, name, label, _ in datasets.ONE_COLUMN:
        yield f"{name} {label}", row(datasets.column(package, name, label))


def paper():
    for name in "AB":
        for seed in range(3):
            y = datasets.paper_example(name, seed)
            yield f"{name}, sample {seed}", row(y, model="paez-walker", seed=seed)


def bivariate():
    for seed in range(2):
        y = datasets.paper_bivariate(seed)
        yield f"bivariate normal, sample {seed}", row(y, model="paez-walker", seed=seed)


STUDIES = {"real": real, "paper": paper, "bivariate": bivariate}


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    failures = 0
    for name in names or STUDIES:
        print("| data | rows | chains x draws | R-hat | ESS | seconds | converged |")
        print("|---|--:|--:|--:|--:|--:|---|")
        for label, cells in STUDIES[name]():
            print(f"| {label} | {' | '.join(cells)} |", flush=True)
            failures += cells[-1] == "no"
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
