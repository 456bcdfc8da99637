"""The rough fits from which the linear model's chains start."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxunimodal.models import anchors, linear


@pytest.mark.parametrize("determinant", [1, -1])
@pytest.mark.parametrize("d", [2, 3, 5])
def test_angles_give_back_any_axes_up_to_order_and_sign(d, determinant):
    for turn in np.linalg.qr(np.random.default_rng(d).normal(size=(8, d, d))).Q:
        turn[:, 0] *= determinant * np.sign(np.linalg.det(turn))
        found = linear.rotation(anchors._angles(turn.astype(np.float32)), d)
        np.testing.assert_allclose(np.abs(turn.T @ np.asarray(found)).max(axis=0), 1, atol=1e-3)


def test_a_fit_finds_mixed_sources_and_ignores_unused_rows():
    mixing = np.array([[2.0, 1.0], [-0.5, 1.0]])
    x = (np.random.default_rng(0).exponential(size=(600, 2)) @ mixing.T).astype(np.float32)
    x[500:], used = 1e5, jnp.arange(600) < 500
    white, _, factor = anchors.whitened(x, used)
    axes = np.asarray(factor) @ np.asarray(anchors.independent_axes(white, used))
    in_sources = np.linalg.solve(mixing, axes)
    cosines = np.abs(in_sources / np.linalg.norm(in_sources, axis=0))
    assert np.all(cosines.max(axis=1) > 0.97)
