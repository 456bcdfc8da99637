"""Check that `fit` converges with its defaults. Exits with 1 if any fit does not.

python -m experiments.convergence real     the default model on real columns
python -m experiments.convergence paper    the paper's model on its examples A and B
python -m experiments.convergence bivariate    the same on its bivariate normal
"""

import sys
import warnings

import jaxunimodal as ju
from experiments import datasets


def real():
    for package, name, label, _ in datasets.ONE_COLUMN:
        yield f"{name} {label}", ju.fit(datasets.column(package, name, label))


def paper():
    for name in "AB":
        for seed in range(3):
            y = datasets.paper_example(name, seed)
            yield f"{name}, sample {seed}", ju.fit(y, model="paez-walker", seed=seed)


def bivariate():
    for seed in range(2):
        y = datasets.paper_bivariate(seed)
        yield f"bivariate normal, sample {seed}", ju.fit(y, model="paez-walker", seed=seed)


STUDIES = {"real": real, "paper": paper, "bivariate": bivariate}


def main(names: list[str]) -> int:
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    failures = 0
    for name in names or STUDIES:
        print("| data | rows | chains x draws | R-hat | ESS | seconds | converged |")
        print("|---|--:|--:|--:|--:|--:|---|")
        for label, post in STUDIES[name]():
            modes = post.summary().iloc[: len(post.columns)]
            chains, draws = post.draws["mode"].shape[:2]
            seconds = post.seconds["warmup"] + post.seconds["sampling"]
            print(
                f"| {label} | {post.rows} | {chains} x {draws} | {modes.rhat.max():.3f} "
                f"| {modes.ess.min():.0f} | {seconds:.0f} | {'yes' if post.converged else 'no'} |",
                flush=True,
            )
            failures += not post.converged
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
