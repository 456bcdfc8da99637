"""Each move between basins, alone, must leave exact draws of a posterior exact."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr

import jaxunimodal as ju
from jaxunimodal.models import column_proposals, leaps, proposals
from jaxunimodal.models.target import describe
from tests import oracle
from tests.samplers.checks import PRIOR, TINY, K, compiled

pytestmark = pytest.mark.slow
CHAINS, ROUNDS, Y = 20_000, 24, TINY[[0, 1, 3]]
MOVES = {move.__name__: move for move in (*leaps.FOR_COLUMN, *leaps.FOR_TABLE)}
NAMES = [*MOVES, "nudge"]

# `regrow` works only where M is small.
RATES = dict.fromkeys(NAMES, 1.0) | {"regrow": 12.0}


def with_rate(rate):
    return PRIOR.by_column(concentration_rate=rate)


def prior_draws(rng, rate, size):
    """Keep the sticks' exponential noise too, as a small M leaves no trace of it in the weights."""
    draws = oracle.prior_draws(rng, "paez-walker", with_rate(rate), K, size)
    noise = rng.exponential(size=(size, K - 1))
    left = np.exp(-noise.cumsum(axis=1) / draws["concentration"][:, None])
    return draws | {"weights": -np.diff(left, prepend=1, append=0), "noise": noise}


@cache
def by_importance(rate):
    """Return weighted draws given Y. Light ones are dropped at random, and the rest make up."""
    rng = np.random.default_rng(0)
    draws = prior_draws(rng, rate, 1_000_000)
    weights = oracle.likelihood(draws, Y, Y)
    priority = weights / rng.random(len(weights))
    least = np.sort(priority)[-CHAINS - 1]
    kept = {name: x[priority > least] for name, x in draws.items()}
    return kept, np.tile(Y, (CHAINS, 1)), np.maximum(weights[priority > least], least)


@cache
def from_the_joint(rate):
    """Return draws of the prior, each with values of its own, given which it is an exact draw."""
    rng = np.random.default_rng(1)
    draws = prior_draws(rng, rate, CHAINS)
    labels = (rng.random((CHAINS, len(Y), 1)) > draws["weights"].cumsum(1)[:, None, :-1]).sum(2)
    noise = rng.normal(size=labels.shape) / np.sqrt(draws["c"][:, None])
    z = np.take_along_axis(draws["mu"], labels, 1) * (1 + noise)
    return draws, draws["mode"][:, None] + rng.random(z.shape) / z, np.ones(CHAINS)


def as_position(draws):
    log_m, breaks = np.log(draws["concentration"]), np.log(np.expm1(draws["noise"]))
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

    def with_no_jacobian(p, q, log_ratio):
        return log_ratio - 2 * (log_size(q) - log_size(p))

    return {
        # This order has no bias for size.
        "reorder": lambda p, draw, *rest: MOVES["reorder"](
            p, draw._replace(each=jnp.exp(jnp.log(draw.each) * proposals.weights_of(p))), *rest
        ),
        "rebalance": lambda p, draw, marks, prior: MOVES["rebalance"](
            p, draw, marks, prior.by_column(concentration_rate=0.8 * prior.concentration_rate)
        ),
        "slide": changed(MOVES["slide"], with_no_jacobian),
        "flip": changed(MOVES["flip"], lambda *x: jnp.where(x[2] > -jnp.inf, 0.0, x[2])),
        "regrow": changed(MOVES["regrow"], lambda p, q, x: x + jnp.sign(q.mu[0] * q.mu[1]).sum()),
        "insert_or_delete": changed(MOVES["insert_or_delete"], lambda *x: -3 * x[2]),
        "redraw": changed(MOVES["redraw"], lambda *x: -3 * x[2]),
        "reflect": changed(MOVES["reflect"], lambda *x: 0 * x[2]),
        "shift": changed(MOVES["shift"], with_no_jacobian),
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
        prior = with_rate(jnp.array(list(RATES.values()))[chosen])
        keys, data = jax.random.split(key, 2), ju.Observations(y, y, jnp.ones(len(y)), exact=True)
        # With more rows claimed, more components count as heavy.
        rows = jnp.where(chosen == NAMES.index("regrow"), 2.0, 12.0)
        marks = proposals.landmarks(data)._replace(spread=jnp.ones(1), rows=rows)
        noise = jax.random.uniform(keys[0], (proposals.count_noise(p),), minval=1e-7)

        def nudge(wrong):
            mode, log_ratio = leaps.nudge(keys[0], p.mode, y[None], PRIOR)
            return p._replace(mode=mode), jnp.where(wrong & (log_ratio > -jnp.inf), 0.0, log_ratio)

        branches = [
            partial(proposals.propose, moves[name], noise, p, marks, prior)
            for name in MOVES
            for moves in (MOVES, wrong_moves)
        ]
        branches += [partial(nudge, wrong) for wrong in (False, True)]
        with pytest.MonkeyPatch.context() as patch:
            # Three values leave a component's length far more open than a real sample does.
            patch.setattr(column_proposals, "_LENGTH_SD", 0.5)
            new, log_ratio = jax.lax.switch(2 * chosen + is_wrong.astype(int), branches)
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
    draws, y, weights = source(RATES[name])
    keys = jax.random.split(jax.random.key(0), CHAINS)
    moved = run(keys, as_position(draws), np.float32(y), NAMES.index(name), is_wrong)

    def means(draws):
        draws = {k: np.asarray(x, float) for k, x in draws.items()}
        given = {
            "CDF at the first value": oracle.pdf_cdf(y[:, 0], draws)[1],
            "mode inside": (y.min(axis=1) < draws["mode"]) & (draws["mode"] < y.max(axis=1)),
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
