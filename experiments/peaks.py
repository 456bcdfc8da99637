"""How often the check for a second peak fires.

python -m experiments.peaks
"""

import numpy as np

from jaxunimodal.data import peaks
from jaxunimodal.data.measure import Search, measure
from jaxunimodal.data.table import Rows, to_table

UNIMODAL = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "log-normal": lambda rng, n: rng.lognormal(0, 1.5, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "spike on a slab": lambda rng, n: rng.uniform(-1, 1, n) * rng.choice([0.02, 1], n),
    "rounded normal": lambda rng, n: rng.normal(0, 2, n).round(),
    "rounded uniform": lambda rng, n: rng.integers(0, 8, n).astype(float),
    "counts": lambda rng, n: rng.poisson(2, n).astype(float),
    "log counts": lambda rng, n: np.log1p(rng.poisson(8, n)),
}
BIMODAL = {"normals 5 sd apart": lambda rng, n: rng.normal(size=n) + 5 * rng.integers(0, 2, n)}
SIZES = (30, 100, 500, 5000)


def evidence(y) -> float:
    return peaks.evidence(measure(to_table(Rows(y)), [Search()]), 0)[0]


def rate(draw, n: int, samples: int) -> float:
    rng = np.random.default_rng(n)
    return float(np.mean([evidence(draw(rng, n)) > peaks.THRESHOLD for _ in range(samples)]))


def main(samples: int = 400) -> None:
    print(f"| shape | {' | '.join(f'n = {n}' for n in SIZES)} |\n|---|{'--:|' * len(SIZES)}")
    for name, draw in (UNIMODAL | BIMODAL).items():
        print(f"| {name} | {' | '.join(f'{rate(draw, n, samples):.1%}' for n in SIZES)} |")


if __name__ == "__main__":
    main()
