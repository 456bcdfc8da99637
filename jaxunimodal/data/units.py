"""How one column was recorded and standardised."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Where values are exact, one this near to a grid, in units of the scale, lies on it.
EXACT_STEP = 1e-5
# With this, a sharp peak's half-width is expected to be 0.6 of its densest fifth.
_CUSP = 0.8


@dataclasses.dataclass(frozen=True)
class Units:
    """What `measure` finds. The centre and the scale leave out point masses and wild values.

    Attributes:
        step: The finest step that values were rounded to, or None if they are exact.
        loose_ties: The number of tied values that lay on no grid, and got cells of their own.
        worth: What each row of a single column counts for, which is under 1 if those form lumps.
        coarser: Further steps that some values were rounded to, on grids through `origin`.
        shares: With those, a rough share for each step, from the finest.
        atoms: The values that hold a point mass.
        wild: The values that lie too far from the rest to say anything of their shape.
        far_rows: For each wild value, and each point mass as far off, the text that names its rows.
        class_gap: What lay between the written limits of adjoining classes, such as 0-9 and 10-19.
        peak_width: That of the densest fifth of a single column, if it is far under the scale.
        seconds: Whether the values were durations.
    """

    center: float
    scale: float
    step: float | None = None
    loose_ties: int = 0
    coarser: tuple[float, ...] = ()
    origin: float = 0.0
    shares: tuple[float, ...] = ()
    atoms: tuple[float, ...] = ()
    wild: tuple[float, ...] = ()
    far_rows: tuple[str, ...] = ()
    class_gap: float = 0.0
    peak_width: float = 0.0
    seconds: bool = False
    worth: float = 1.0

    @property
    def steps(self) -> NDArray[np.float64]:
        """Every step, from the finest, which is 0 for exact values."""
        return np.array([self.step or 0.0, *self.coarser])

    @property
    def spacings(self) -> NDArray[np.float64]:
        """The steps, with a tiny one in the place of 0."""
        return np.array([self.step or EXACT_STEP * self.scale, *self.coarser])

    @property
    def narrowing(self) -> float:
        """What a sharp peak adds to the centre of the prior for minus the log of its width.

        The prior expects a peak about as wide as the scale. Held to that, a narrow one grows a long
        shelf on a side that the data cannot see, and the chains wander along it.
        """
        return _CUSP + math.log(self.scale / self.peak_width) if self.peak_width else 0.0

    def standardized(self, values: ArrayLike) -> NDArray:
        return (np.asarray(values) - self.center) / self.scale

    def place(self, t: NDArray) -> NDArray:
        """Return values from a scale that is linear near the centre and logarithmic far off."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * np.sinh(t)

    def unplace(self, values: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            return np.arcsinh(self.standardized(values))
