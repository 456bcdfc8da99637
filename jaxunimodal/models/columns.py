"""A table laid out so that the default model can move one column at a time.

A column's normal score Z = Phi^-1(F(y)) is evaluated only at the distinct ends of its cells. A row
in a closed cell has the score Z_lower + v (Z_upper - Z_lower), for a latent v in (0, 1). In an open
cell it has the score of the one end plus a latent excess, and in an empty cell that excess alone.

HMC takes its forces from a few knots, between which Z is taken to be straight. Every array has the
columns on a first axis, which the shapes here leave out.
"""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Int

from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.observations import Observations


class Points(NamedTuple):
    """Places on the line, and the numbers of those at which some stretches start and stop.

    The CDF jumps at a point mass, so a place also says whether it is `above` each of those.
    """

    at: Float[Array, " P"]
    above: Bool[Array, "A P"]
    ends: Int[Array, "2 ..."]


class Cells(NamedTuple):
    """Each row's cell under each rounding step. It is `on` a step that it may have been rounded to.

    A cell lies in a `span` between two knots. It starts at `place` and has a `width`, both as
    shares of that span. An open cell has its one end there, and no width. `log_length` is 0 for an
    exact value, and infinite where a cell's mass cannot be had from its length.
    """

    span: Int[Array, "S n"]
    place: Float[Array, "S n"]
    width: Float[Array, "S n"]
    log_length: Float[Array, "S n"]
    on: Bool[Array, "S n"]
    open_below: Bool[Array, "S n"]
    open_above: Bool[Array, "S n"]


class Pooled(NamedTuple):
    """Rows whose places are fixed, so that their scores are linear in those of the knots.

    Attributes:
        sums: For each span, the rows' weights times the powers 0, 1 and 2 of their places.
        gram: Times the scores of this column's knots and of another's, it gives the sum of the
            products of the rows' scores.
        finest: The weight of those that tell of the finest rounding step.
    """

    sums: Float[Array, "3 C"]
    gram: Float[Array, "d G G"]
    finest: Float[Array, ""]


class Columns(NamedTuple):
    """Each column's cells, and what follows from them.

    Attributes:
        outline: The column in a few bins, with its bounds, for starting points and frames.
        knots: Their `ends` are the spans. The last two are the bounds.
        rough: About the score of each knot. Sums are taken from there, to keep their digits.
        points: The ends of all the cells. With None the knots stand for them, and rows are pooled.
        shares: The rough logs of those of the rounding steps and of the point masses, if any.
        inexact: The number of rows whose score is latent.
    """

    outline: Observations
    knots: Points
    rough: Float[Array, " G"]
    cells: Cells
    weights: Float[Array, " n"]
    points: Points | None
    pooled: Pooled | None
    shares: dict[str, Array]
    inexact: Float[Array, ""]

    @property
    def bounds(self) -> Bounds:
        assert self.outline.bounds is not None
        return self.outline.bounds

    @property
    def total_weight(self) -> Array:
        pooled = 0 if self.pooled is None else self.pooled.sums[..., 0, :].sum(axis=-1)
        return self.weights.sum(axis=-1) + pooled

    def with_shares(self, shares: dict[str, Array]) -> "Columns":
        return self._replace(shares=shares)
