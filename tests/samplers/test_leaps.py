"""Each move between basins, alone, must leave exact draws of a posterior exact."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxunimodal as ju
from jaxunimodal.models import leaps, sticks
from jaxunimodal.models.target import describe
from tests import oracle
from tests.samplers.checks import PRIOR, TINY, K, compiled

pytestmark = pytest.mark.slow
CHAINS, ROUNDS, Y = 20_000, 24, TINY[[0, 1, 3]]
MOVES = {move.__name__.strip("_"): move for move in leaps.MOVES}
NAMES = [*MOVES, "reorder", "redraw_concentration", "nudge"]


@cache
def by_importance():
    """Return weighted draws given Y. Light ones are dropped at random, and the rest make up."""
    rng = np.random.default_rng(0)
    draws = oracle.prior_draws(rng, "paez-walker", PRIOR, K, 1_000_000)
    weights = oracle.likelihood(draws, Y, Y)
    priority = weights / rng.random(len(weights))
    least = np.sort(priority)[-CHAINS - 1]
    kept = {name: x[priority > least] for name, x in draws.items()}
    return kept, np.tile(Y, (CHAINS, 1)), np.maximum(weights[priority > least], least)


@cache
def from_the_joint():
    """Return draws of the prior, each with values of its own, given which it is an exact draw."""
    rng = np.random.default_rng(1)
    draws = oracle.prior_draws(rng, "paez-walker", PRIOR, K, CHAINS)
    labels = (rng.random((CHAINS, len(Y), 1)) > draws["weights"].cumsum(1)[:, None, :-1]).sum(2)
    noise = rng.normal(size=labels.shape) / np.sqrt(draws["c"][:, None])
    z = np.take_along_axis(draws["mu"], labels, 1) * (1 + noise)
    return draws, draws["mode"][:, None] + rng.random(z.shape) / z, np.ones(CHAINS)


def as_position(draws):
    weights, log_m = np.maximum(draws["weights"], 1e-300), np.log(draws["concentration"])
    later = weights[:, :0:-1].cumsum(1)[:, ::-1]
    breaks = sticks.from_odds(np.log(weights[:, :-1] / later), log_m[:, None])
    parts = draws["mode"], np.log(draws["c"]), log_m, draws["mu"], breaks
    return ju.paez_walker.Position(*map(jnp.float32, parts))


def with_bugs():
    """Return a wrong form of each move, as a function of the right one."""

    def changed(move, change):
        def wrong(p, *rest):
            moved, log_ratio = move(p, *rest)
            return moved, change(p, moved, log_ratio)

        return wrong

    def log_size(p):
        return jnp.log(jnp.abs(p.mu)).sum()

    return {
        "insert_or_delete": changed(MOVES["insert_or_delete"], lambda *x: -3 * x[2]),
        "redraw": changed(MOVES["redraw"], lambda *x: -3 * x[2]),
        "reflect": changed(MOVES["reflect"], lambda *x: 0 * x[2]),
        "shift": changed(MOVES["shift"], lambda p, q, x: x - 2 * (log_size(q) - log_size(p))),
        "reweigh": changed(
            MOVES["reweigh"], lambda p, q, x: x - (q.log_concentration - p.log_concentration)
        ),
        "restart": changed(MOVES["restart"], lambda *x: 0 * jnp.maximum(x[2], -1)),
    }


@pytest.fixture(scope="module")
def run():
    """Compile every move, right and wrong, into one program. Its last arguments choose one."""
    wrong_moves = with_bugs()

    def one_round(key, p, y, chosen, is_wrong):
        keys, data = jax.random.split(key, 2), ju.Observations(y, y, jnp.ones(len(y)), exact=True)
        marks = leaps.Landmarks(*jnp.sort(y)[:, None], jnp.ones(1), jnp.float32(len(y)))
        noise = jax.random.uniform(keys[0], (10,), minval=1e-7)
        shares = {
            move: (chosen % len(MOVES) == i) & (is_wrong == wrong)
            for wrong, moves in ((False, MOVES), (True, wrong_moves))
            for i, move in enumerate(moves.values())
        }
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(leaps, "MOVES", shares)
            proposed = leaps.propose(noise, p, marks, PRIOR)
        # The wrong order is drawn without bias for size, and the wrong M forgets the prior's rate.
        order = jax.random.permutation(keys[0], K)
        reordered = leaps.reorder(keys[0], p)
        weights = sticks.log_weights(p.sticks, p.log_concentration)[order]
        odds = weights[:-1] - jax.lax.cumlogsumexp(weights, reverse=True)[1:]
        shuffled = p._replace(mu=p.mu[order], sticks=sticks.from_odds(odds, p.log_concentration))
        reordered = jax.tree.map(lambda *x: jnp.where(is_wrong, *x), shuffled, reordered)
        prior = PRIOR.by_column(
            concentration_rate=PRIOR.concentration_rate * jnp.where(is_wrong, 0.8, 1)
        )
        mode, of_nudge = leaps.nudge(keys[0], p.mode, y[None], PRIOR)
        options = [
            proposed,
            (reordered, 0.0),
            (leaps.redraw_concentration(keys[0], p, prior), 0.0),
            (p._replace(mode=mode), jnp.where(is_wrong & (of_nudge > -jnp.inf), 0.0, of_nudge)),
        ]
        kind = jnp.maximum(chosen - len(MOVES) + 1, 0)
        new, log_ratio = jax.tree.map(lambda *x: jnp.stack(x)[kind], *options)
        before, after = jax.vmap(
            lambda p: ju.paez_walker.logdensity(p, data, PRIOR) - ju.paez_walker.log_prior(p, PRIOR)
        )(jax.tree.map(lambda *x: jnp.stack(x), p, new))
        moves = jnp.log(jax.random.uniform(keys[1])) < log_ratio + after - before
        return jax.tree.map(lambda *x: jnp.where(moves, *x), new, p)

    def one_chain(key, p, *rest):
        p, _ = jax.lax.scan(
            lambda p, key: (one_round(key, p, *rest), None), p, jax.random.split(key, ROUNDS)
        )
        return describe(ju.paez_walker.mixture(p), p.log_concentration)

    return compiled(jax.vmap(one_chain, (0, 0, 0, None, None)))


def check(run, source, name, is_wrong):
    draws, y, weights = source()
    keys = jax.random.split(jax.random.key(0), CHAINS)
    moved = run(keys, as_position(draws), np.float32(y), NAMES.index(name), is_wrong)

    def means(draws):
        draws = {k: np.asarray(x, float) for k, x in draws.items()}
        given = {
            "CDF at the first value": oracle.pdf_cdf(y[:, 0], draws)[1],
            "distance to a value": ndtr(np.log(np.abs(y - draws["mode"][:, None]).min(axis=1)) + 2),
        }
        return oracle.weighted_means(oracle.statistics(draws) | given, weights)

    oracle.assert_same_means(means(moved), means(draws))


@pytest.mark.parametrize("source", [by_importance, from_the_joint])
@pytest.mark.parametrize("name", NAMES)
def test_a_move_keeps_the_posterior_and_its_planted_bug_does_not(run, source, name):
    check(run, source, name, is_wrong=False)
    with pytest.raises(AssertionError, match="disagrees"):
        check(run, source, name, is_wrong=True)
