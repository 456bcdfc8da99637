"""The smooth parts that the search for clusters fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxunimodal.models.parts import Parts, terms

AXES, MIDDLE = np.array([[1.2, 0.3], [-0.4, 0.8]]), np.array([0.2, -0.1])
SHAPES = np.array([[0.4, -0.3], [0.2, -0.1]])


def evaluate(x, shapes=SHAPES, log_freedom=2.0, middle=MIDDLE):
    parts = Parts(*(jnp.asarray(v)[None] for v in (1.0, middle, AXES, shapes, log_freedom)))
    inverse, log_volume = np.linalg.inv(AXES), np.log(np.linalg.det(AXES))
    return jax.tree.map(lambda v: v[0], terms(parts, inverse[None], log_volume[None], x.T))


def test_a_part_with_no_skew_or_tail_is_student_s_t(x64):
    x = 3 * np.random.default_rng(0).normal(size=(20, 2))
    expected = stats.multivariate_t(MIDDLE, AXES @ AXES.T, np.exp(2)).logpdf(x)
    np.testing.assert_allclose(evaluate(x, 0 * SHAPES).log_density, expected)


def test_a_bent_part_sums_to_one(x64):
    grid = np.linspace(-16, 16, 321)
    arcs = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    density = np.exp(evaluate(MIDDLE + np.sinh(arcs) @ AXES.T).log_density)
    areas = 0.1**2 * np.linalg.det(AXES) * np.cosh(arcs).prod(axis=1)
    assert density @ areas == pytest.approx(1, abs=1e-6)


def test_the_slopes_are_those_of_the_log_density(x64):
    x = 2 * np.random.default_rng(0).normal(size=(5, 2))
    slopes = jax.jit(jax.jacfwd(lambda *own: evaluate(x, *own).log_density, (0, 1, 2)))
    (by_shapes, by_freedom, by_middle), found = slopes(SHAPES, 2.0, MIDDLE), evaluate(x)
    np.testing.assert_allclose(
        np.stack([found.by_skew, found.by_tail]), by_shapes.transpose(1, 2, 0)
    )
    np.testing.assert_allclose(found.by_freedom, by_freedom)
    np.testing.assert_allclose(-found.by_source.T @ np.linalg.inv(AXES), by_middle)
