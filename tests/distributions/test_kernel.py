from pathlib import Path

import jax
import mpmath as mp
import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju
from jaxunimodal.distributions.special import mills
from tests import oracle

TOLERANCE = {np.float32: 1e-4, np.float64: 1e-9}


def logs(mu, c, y):
    dist = ju.Unimodal(0 * mu, mu[None], np.ones(1, mu.dtype), c)
    return jax.numpy.stack([dist.logpdf(y), dist.logcdf(y), dist.logsf(y)])


def dense_grid():
    """Return (u, c) over the whole range, closer around the box's edge and the series' limit."""
    points = []
    for c in np.geomspace(0.01, 2000, 24):
        a = np.sqrt(c)
        limit = a * (1 + a) / 0.3
        size = np.concatenate([np.geomspace(1e-7, 1e8, 61), limit * np.geomspace(0.3, 3, 12)])
        # JAX's erfcx fails near 9.3 and 26.55, which are these b over the square root of 2.
        b = np.concatenate([np.linspace(-6, 6, 25), [13.15, 37.55, -13.15, -37.55]])
        points += [(u, c) for u in np.concatenate([size, -size, a / (b + a), [1.0]])]
    u, c = np.array(points, np.float32).T
    return u[np.abs(u) <= 1e8], c[np.abs(u) <= 1e8]


def assert_close(found, truth, dtype):
    error = np.abs(found - truth) / np.maximum(1, np.abs(truth))
    assert error.max() < TOLERANCE[dtype], np.unravel_index(error.argmax(), error.shape)


@pytest.mark.parametrize("mu", [1.0, -1.0, 2.0**-9, -64.0])
def test_matches_mpmath_on_a_dense_grid(dtype, mu):
    u, c = dense_grid()
    truth = np.array([oracle.kernel_logs(float(u), float(c)) for u, c in zip(u, c, strict=True)])
    truth = truth[:, [0, 1, 2] if mu > 0 else [0, 2, 1]] + [np.log(abs(mu)), 0, 0]
    found = jax.vmap(logs)(np.full(len(u), mu, dtype), c.astype(dtype), (u / mu).astype(dtype))
    assert found.dtype == dtype
    assert_close(np.asarray(found), truth, dtype)


def test_matches_the_reference_table(dtype):
    table = pd.read_csv(Path(__file__).parents[1] / "saved/kernel_reference.csv")
    u, c = table.u.to_numpy(dtype), table.c.to_numpy(dtype)
    found = jax.vmap(logs)(np.ones_like(u), c, u)
    assert_close(np.asarray(found), table[["log_pdf", "log_cdf", "log_sf"]].to_numpy(), dtype)


def test_gradients_are_finite_everywhere(dtype):
    u, c = (v.astype(dtype) for v in dense_grid())
    u[::50] = 0
    for slope in jax.jit(jax.vmap(jax.jacrev(logs, (0, 1, 2))))(np.ones_like(u), c, u):
        assert np.isfinite(slope).all()


def test_gradients_match_mpmath(dtype):
    u, c = (v[::7].astype(float) for v in dense_grid())
    u, c = u[np.abs(u) > 1e-4], c[np.abs(u) > 1e-4]
    step = 2.0**-20

    def difference(du, dc):
        up, down = (
            [oracle.kernel_logs(*p) for p in zip(u * (1 + s * du), c * (1 + s * dc), strict=True)]
            for s in (step, -step)
        )
        return (np.array(up) - down) / (2 * step)

    arguments = (np.ones_like(u, dtype), c.astype(dtype), u.astype(dtype))
    by_mu, by_c, by_y = jax.jit(jax.vmap(jax.jacfwd(logs, (0, 1, 2))))(*arguments)
    tolerance = (
        {"rtol": 2e-3, "atol": 2e-3} if dtype == np.float32 else {"rtol": 1e-5, "atol": 1e-5}
    )
    np.testing.assert_allclose(by_y * u[:, None], difference(1, 0), **tolerance)
    np.testing.assert_allclose(by_mu, difference(1, 0) + np.array([1, 0, 0]), **tolerance)
    np.testing.assert_allclose(by_c * c[:, None], difference(0, 1), **tolerance)


def test_mills_ratios_have_full_relative_accuracy(dtype):
    x = np.concatenate([np.linspace(0, 40, 401), np.geomspace(40, 1e6, 30)]).astype(dtype)
    with mp.workdps(60):
        ratio = [mp.ncdf(-float(v)) / mp.npdf(float(v)) for v in x]
        truth = np.array([[r, 1 - float(v) * r] for v, r in zip(x, ratio, strict=True)], float)
    np.testing.assert_allclose(np.stack(mills(x), 1), truth, rtol=20 * np.finfo(dtype).eps)
