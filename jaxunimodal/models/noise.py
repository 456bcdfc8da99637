"""The likelihood of values that are the truth plus normal noise of a known size.

The line is cut into fixed cells. A row's likelihood is the sum, over the cells and the point
masses, of the truth's probability there times the noise's density from there to the row.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxunimodal.distributions.mixture import Mixture, log_tail, nudged
from jaxunimodal.distributions.special import dot
from jaxunimodal.models.recording import Atoms

# A row's likelihood, which is about 1 under a fair fit, is kept above this so its slope is finite.
_LEAST = 1e-30


class Noise(NamedTuple):
    """The noise's density at each row, up to a factor for that row.

    Attributes:
        edges: Of the cells. The first and the last are the bounds, which may be infinite.
        rough: A guess at each row's true value, for starting points.
        worth: What each row says of the density's shape, as a share of what an exact value says.
    """

    edges: Float[Array, " G+1"]
    from_cells: Float[Array, "G n"]
    from_atoms: Float[Array, "A n"]
    rough: Float[Array, " n"]
    worth: Float[Array, " n"]

    def log_rows(self, parts: Mixture, atoms: Atoms | None) -> Float[Array, " n"]:
        offsets = nudged(self.edges - parts.mode)
        above, tails = (offsets > 0).astype(offsets.dtype), jnp.exp(log_tail(parts, offsets))
        # The CDF is a tail below the mode, and 1 less a tail above it.
        masses = jnp.diff((1 - 2 * above) * tails) + jnp.diff(above)
        rows = dot(masses * (1 / masses.sum()), self.from_cells)
        if atoms is not None:
            shares = jnp.exp(atoms.log_shares)
            rows = shares[0] * rows + dot(shares[1:], self.from_atoms)
        return jnp.log(jnp.maximum(rows, _LEAST))
