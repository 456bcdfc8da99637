from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxunimodal.distributions import latent
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import exact_rung, hmc, mode_move, tempering
from tests import oracle
from tests.samplers import checks

QUICK, IN_CI = {("hmc", "guided")}, {("paper-gibbs", "exact"), ("tempering", "exact")}


def oracle_cases():
    for case in product(checks.SAMPLERS, checks.WIDTHS):
        # A sweep has no guide.
        if case[0] not in checks.SWEEPS or case[1] != "guided":
            tier = pytest.mark.slow if case in IN_CI else pytest.mark.long
            yield pytest.param(*case, marks=[] if case in QUICK else tier)


@pytest.mark.parametrize(("name", "form"), list(oracle_cases()))
def test_agrees_with_importance_sampling(name, form):
    checks.against_importance_sampling(name, form)


@pytest.mark.parametrize("name", checks.SWEEPS)
@pytest.mark.slow
def test_keeps_the_joint_distribution(name):
    # A sweep with leaps makes many moves, so fewer of them go as far.
    checks.against_the_joint(name, sweeps=60 if name.startswith("paper") else 15)


@pytest.mark.long
@pytest.mark.parametrize("name", checks.SAMPLERS)
def test_is_calibrated(name):
    checks.calibration(name)


def jumps_against_a_normal(chains=2**17):
    """The models' posteriors hardly depend on the jumps. Here they alone move the chains."""
    mean, sd = np.float32([3, -3, 1, 0]), 1.5
    target = Target(
        scatter=lambda key: mean + sd * jax.random.normal(key, (4,)),
        log_prior=lambda x: -jnp.sum((x - mean) ** 2) / (2 * sd**2),
        log_likelihood=lambda x: 0.0,
        guide=None,
        describe=dict,
        blocks=(2, 2),
        climbs=False,
        jumps=True,
        peak_widths=np.float32([0, 5]),
    )

    def run():
        keys = jax.random.split(jax.random.key(0))
        rows, unravel, tuning = hmc.first_rows(None, keys[0], target, chains, one_start=False)
        density, still = hmc.Density(target, unravel), tuning._replace(step_size=jnp.float32(0))
        started = jax.vmap(density.start)(rows)
        moved, _ = hmc.move_all(keys[1], started, density, still, jnp.int32(1), jnp.int32(25))
        return rows, moved.guided.position

    before, after = jax.device_get(checks.compiled(run)())
    z = (after - mean) / sd
    found = oracle.chain_means({"first": z[:, 0], "last": z[:, 3], "square": z**2})
    oracle.assert_same_means(found, {"first": (0, 0), "last": (0, 0), "square": (1, 0)})
    # The first block jumps in its asymmetry, and the second in its mode.
    np.testing.assert_allclose((after != before).mean(axis=0), [1, 0, 0, 1], atol=0.02)


def test_jumps_keep_a_known_distribution():
    jumps_against_a_normal()


@pytest.mark.slow
class TestPlantedBugsAreCaught:
    def test_a_mode_move_that_miscounts_its_choices(self, plant):
        right = mode_move._log_proposal
        plant(mode_move, "_log_proposal", lambda g, _, *rest: right(g, g.last // 2, *rest))
        with pytest.raises(AssertionError, match="disagrees"):
            checks.against_importance_sampling("paper-gibbs", "exact")

    def test_a_latent_x_that_leans_low(self, plant):
        right = latent.quantile
        plant(latent, "quantile", lambda log_level, *rest: right(1.2 * log_level, *rest))
        with pytest.raises(AssertionError, match="disagrees"):
            checks.against_the_joint("paper-bridge")

    def test_hmc_that_accepts_on_its_guide(self, plant):
        plant(hmc.Density, "chain", lambda _, s: hmc.Chain(s, jnp.zeros_like(s.logdensity)))
        with pytest.raises(AssertionError, match="disagrees"):
            checks.against_importance_sampling("hmc", "guided")

    def test_jumps_that_lean_one_way(self, plant):
        right = hmc._jump
        plant(hmc, "_jump", lambda pick, normal, *rest: right(pick, normal + 0.05, *rest))
        with pytest.raises(AssertionError, match="disagrees"):
            jumps_against_a_normal()

    def test_swaps_that_are_too_easy(self, plant):
        right = tempering.swap
        plant(tempering, "swap", lambda key, log_ratio, turn: right(key, log_ratio / 2, turn))
        with pytest.raises(AssertionError, match="disagrees"):
            checks.against_importance_sampling("tempering", "exact")

    @pytest.mark.long
    def test_an_exact_rung_that_forgets_the_stand_in(self, plant):
        right = exact_rung.step
        plant(exact_rung, "step", lambda *x: right(*x[:3], 0 * x[3], *x[4:]))
        with pytest.raises(AssertionError, match="disagrees"):
            checks.against_importance_sampling("tempering", "exact")

    @pytest.mark.long
    def test_a_likelihood_counted_twice(self, plant):
        right = hmc.Density.guide
        plant(hmc.Density, "guide", lambda self, x: right(self._replace(power=2.0), x))
        with pytest.raises(AssertionError, match="not calibrated"):
            checks.calibration("hmc", sets=400)
