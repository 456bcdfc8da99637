"""How one column was measured and standardised."""

import dataclasses

import numpy as np
from numpy.typing import NDArray


@dataclasses.dataclass(frozen=True)
class Units:
    """`step` is what the values were rounded to.

    `loose_ties` counts the tied values that lay on no grid and got cells of their own.
    """

    center: float
    scale: float
    step: float | None = None
    loose_ties: int = 0

    def place(self, t: NDArray) -> NDArray:
        """Return values from a scale that is linear near the centre and logarithmic far off."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * np.sinh(t)
