"""`ju.hmc` as one block of a Gibbs sampler for a regression."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.fitting import block
from tests import oracle
from tests.samplers.checks import PRIOR, K, compiled

X = np.array([-1.0, -0.4, 0.3, 1.2], np.float32)
KEY = jax.random.key(0)


def against_the_joint(chains=4096, sweeps=40, warmup=200):
    """Geweke's test of y = slope x + error, where the slope is standard normal.

    Each sweep redraws y, moves the slope, and gives `hmc` the new residuals. The step size and the
    metric are tuned once, on other data, and then held.
    """

    def algorithm(errors):
        return ju.hmc(errors, PRIOR, warmup=warmup, truncation=K)

    def alternate(carry, key):
        (state, slope), keys = carry, jax.random.split(key, 4)
        draw = {name: x[0] for name, x in ju.describe(state).items()}
        errors = ju.Unimodal(*(draw[name] for name in ("mode", "mu", "weights", "c")))
        y = slope * X + errors.sample(keys[0], len(X))
        slopes = slope + jnp.array([0.0, 0.7]) * jax.random.normal(keys[1])
        logs = errors.logpdf(y[None] - slopes[:, None] * X[None]).sum(axis=1) - slopes**2 / 2
        moves = jnp.log(jax.random.uniform(keys[2])) < logs[1] - logs[0]
        slope = jnp.where(moves, slopes[1], slope)
        state, info = algorithm(y - slope * X).step(keys[3], state)
        return (state, slope), info.acceptance_rate

    def one_chain(key, tuned):
        keys = jax.random.split(key, 3)
        start = algorithm(X).init(ju.continuous.sample_prior(keys[0], PRIOR, K))
        inner = start.inner._replace(tuning=tuned.inner.tuning, iteration=tuned.inner.iteration)
        carry = start._replace(inner=inner), jax.random.normal(keys[1])
        (end, slope), rates = jax.lax.scan(alternate, carry, jax.random.split(keys[2], sweeps))
        return {name: x[0] for name, x in ju.describe(end).items()}, slope, rates.mean()

    def run(key):
        tuned, _ = jax.lax.scan(
            lambda state, key: (algorithm(X).step(key, state)[0], None),
            algorithm(X).init(None, key),
            jax.random.split(key, warmup),
        )
        return jax.vmap(one_chain, (0, None))(jax.random.split(jax.random.key(1), chains), tuned)

    found, slopes, rates = jax.device_get(compiled(run)(KEY))
    rng = np.random.default_rng(0)
    prior = oracle.prior_draws(rng, "continuous", PRIOR, K, 200_000), rng.normal(size=200_000)

    def means(draws, slope):
        return oracle.chain_means(oracle.statistics(draws) | {"slope": slope, "square": slope**2})

    oracle.assert_same_means(means(found, slopes), means(*prior))
    # A sampler that never moved would keep the prior too.
    assert rates.mean() > 0.5


@pytest.mark.slow
def test_it_keeps_the_joint_distribution_of_a_regression():
    against_the_joint()


@pytest.mark.slow
def test_a_density_left_from_the_last_data_is_caught(plant):
    plant(block, "_afresh", lambda _, state: state.inner.chains)
    with pytest.raises(AssertionError, match="disagrees"):
        against_the_joint()


@pytest.mark.parametrize(
    ("model", "shape"), [("continuous", (9, 2)), ("linear", (9, 2)), ("paez-walker", (9, 1))]
)
def test_a_step_keeps_the_states_shapes(model, shape):
    def both(y):
        state = ju.hmc(y, PRIOR, model, chains=3, truncation=K).init(None, KEY)
        return state, ju.hmc(2 * y, PRIOR, model, truncation=K).step(KEY, state)[0]

    before, after = jax.eval_shape(both, np.ones(shape))
    assert jax.tree.leaves(before) == jax.tree.leaves(after)
    assert ju.describe(after)["mode"].shape == (3, shape[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ju.hmc(np.ones((9, 2)), None, "paez-walker"), "latent"),
        (lambda: ju.hmc([1, np.inf], None), "infinite"),
        (lambda: ju.hmc(X, None, warmup=-1), "warmup"),
        (lambda: ju.hmc(X, None).init({"mode": 0}, KEY), "position"),
        (lambda: ju.describe({}), "state"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ju.InputError, match=message):
        call()
