import jax.numpy as jnp
import pytest

from jaxunimodal.distributions.tilt import Tilted
from jaxunimodal.models import conditional, places
from jaxunimodal.samplers import bridge_joint
from tests.samplers import joint_checks


@pytest.mark.parametrize(
    ("name", "form"),
    [
        pytest.param("bridge", "exact", marks=pytest.mark.long),
        pytest.param("paper-bridge", "exact", marks=pytest.mark.long),
        pytest.param("tempering", "exact", marks=pytest.mark.slow),
        pytest.param("hmc", "wide", marks=pytest.mark.slow),
        pytest.param("bridge", "narrow", marks=pytest.mark.long),
        pytest.param("tempering", "narrow", marks=pytest.mark.long),
        pytest.param("hmc", "exact", marks=pytest.mark.slow),
    ],
)
def test_agrees_with_importance_sampling(name, form):
    joint_checks.against_importance_sampling(name, form)


@pytest.mark.parametrize(
    "d", [pytest.param(2, marks=pytest.mark.slow), pytest.param(3, marks=pytest.mark.long)]
)
def test_the_bridge_keeps_the_joint_distribution(d):
    joint_checks.bridge_against_the_joint(d)


@pytest.mark.long
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("name", ["bridge", "tempering", "hmc"])
def test_is_calibrated(name, d):
    joint_checks.calibration(name, d)


@pytest.mark.slow
class TestPlantedBugsAreCaught:
    def test_moves_that_drop_the_copula_as_the_paper_does(self, plant):
        plant(bridge_joint, "_log_copula", lambda _, x: jnp.zeros_like(x[0]))
        with pytest.raises(AssertionError, match="disagrees"):
            joint_checks.bridge_against_the_joint(2, leaps=False)

    @pytest.mark.long
    def test_leaps_that_misread_x(self, plant):
        right = Tilted.noise
        plant(Tilted, "noise", lambda *x: [noise + 1 for noise in right(*x)])
        with pytest.raises(AssertionError, match="disagrees"):
            joint_checks.bridge_against_the_joint(2)

    def test_rounded_cells_scored_at_one_end(self, plant):
        right = places.draw
        plant(places, "draw", lambda *x: right(*x)._replace(share=jnp.ones_like(x[4])))
        with pytest.raises(AssertionError, match="disagrees"):
            joint_checks.against_importance_sampling("hmc", "wide")

    def test_scores_without_their_jacobian(self, plant):
        right = conditional.weigh
        plant(conditional, "weigh", lambda x, *rest: right(x._replace(log_rises=0 * x[1]), *rest))
        with pytest.raises(AssertionError, match="disagrees"):
            joint_checks.against_importance_sampling("hmc", "exact")
