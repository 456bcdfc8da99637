"""Modal regression in NumPyro, with the default model as the density of the errors.

`make regression` fits many data sets, and writes how near the line comes into docs/jax.md.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS

import jaxunimodal as ju
from experiments.publish import publish, table
from jaxunimodal.numpyro import Unimodal

TRUTH = {"intercept": 1.0, "slope": 2.0}
SETS, ROWS = 40, 500
# The usual weight on symmetry and on cliffs would make a funnel for NUTS.
PRIOR = ju.Prior(symmetric=0, cliff=0)


def simulate(n, seed=0):
    """The errors are Gamma(3, 1/2) less its mode, so their mean lies 0.5 above the line."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return x, TRUTH["intercept"] + TRUTH["slope"] * x + rng.gamma(3, 0.5, n) - 1


def model(x, y=None):
    """The prior suits errors whose spread is near 1, so scale other data first."""
    start, unravel = ravel_pytree(ju.continuous.sample_prior(jax.random.key(0), PRIOR))
    anywhere = dist.Normal().expand(start.shape).to_event().mask(False)
    position = unravel(numpyro.sample("position", anywhere))
    numpyro.factor("prior", ju.continuous.log_prior(position, PRIOR))
    mode, mu, log_weights, c = ju.continuous.mixture(position)
    intercept = numpyro.deterministic("intercept", mode)
    slope = numpyro.sample("slope", dist.Normal(0, 5))
    errors = Unimodal(intercept + slope * x, mu, jax.nn.softmax(log_weights), c)
    with numpyro.plate("rows", len(x)):
        numpyro.sample("y", errors, obs=y)


def two_a_side(x, y=None):
    """Errors of a shape too rigid for the truth, whose density is also continuous at its mode."""
    intercept, slope = (numpyro.sample(name, dist.Normal(0, 5)) for name in TRUTH)
    c = numpyro.sample("c", dist.Gamma(2, 0.1))
    lengths = numpyro.sample("lengths", dist.LogNormal(0, 1).expand([2, 2]).to_event())
    heights = numpyro.sample("heights", dist.Dirichlet(jnp.ones((2, 2))).to_event())
    mu, weights = (jnp.array([[-1.0], [1.0]]) / lengths).ravel(), (heights * lengths).ravel()
    with numpyro.plate("rows", len(x)):
        numpyro.sample("y", Unimodal(intercept + slope * x, mu, weights, c), obs=y)


def scores(which):
    """Return, for each parameter, its median's mean error and how many intervals hold the truth."""
    lengths, errors = {"num_warmup": 500, "num_samples": 1000}, []
    mcmc = MCMC(NUTS(which), **lengths, progress_bar=False, jit_model_args=True)
    for seed in range(1, SETS + 1):
        mcmc.run(jax.random.key(seed), *simulate(ROWS, seed))
        draws = mcmc.get_samples()
        errors.append([np.quantile(draws[k], [0.05, 0.5, 0.95]) - v for k, v in TRUTH.items()])
        # NumPyro compiles its loop anew for each run, and JAX would keep them all.
        if seed % 8 == 0:
            jax.clear_caches()
    for low, median, high in np.transpose(errors, (1, 2, 0)):
        yield f"{median.mean():+.2f} ± {median.std(ddof=1) / np.sqrt(SETS):.2f}"
        yield f"{np.sum((low < 0) & (high > 0))} of {SETS}"


if __name__ == "__main__":
    models = {"the default model, as above": model, "two free components a side": two_a_side}
    rows = [[label, *scores(which)] for label, which in models.items()]
    header = ["errors", "intercept: bias", "covered", "slope: bias", "covered"]
    publish("jax.md", "regression", table(header, rows))
