"""HMC's coordinates for a stack of slabs, and what they take from the data."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.special import log_cosh
from jaxunimodal.models.edge import Edge, find_edge, inward
from jaxunimodal.models.observations import Observations, quantiles, spread
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.slabs import Position, log_odd_factor, steepened, times_odd, unsteepened

# A peak is sharp if the middle 90% of the data is so many times wider than its densest 20%.
SHARP, MARKS = 100, np.linspace(0.05, 0.95, 10)
# `Frame.centering` is in proportion to the log of the rows, and reaches 1 at so many.
_CENTERED_ROWS = 10_000
# So many rows say as much as the prior does of a density's lean, and of its odd noise.
_TELLING_ROWS = (16.0, 200.0)
# A prior pins the mode if its sd is under this share of the densest fifth's width.
_PINNED = 0.2
# A bound hides nothing if the data stops short of it by so many of the peak's gaps between values.
_CLEAR = 8.0
# A row sees a side if its window reaches so many widths past the densest fifth. A side is hidden
# if it has under this share of the other's rows.
_IN_VIEW, _SEEN_BY = 3.0, 0.25
# The mode's unit within a bound shrinks once the side in view is so many e-folds shorter than the
# peak's width, and by at most so many.
_SHORT_SIDE, _DEEPEST = 4.0, 30.0


class Frame(NamedTuple):
    """What HMC's coordinates take from the data. None of it changes the posterior.

    Attributes:
        lean: 1 makes `Widths.middle` the middle of the two ends. 0 makes it the mode, which is
            better where a near bound hides one end, the prior pins the mode, or the peak is so
            sharp that its width is in doubt. The width is then a geometric mean.
        peak_width: That of the data's densest fifth where `lean` is 0, and otherwise 0.
        centering: Up to 1, how far `Widths.z` is the noise itself. Many rows fix the noise, and
            `Position.z` must then follow M along a sharp curve, on which trajectories diverge.
            Beyond 1 it still says how closely the rows fix the odd parts.
        side: For truncated data, 1 or -1 if only the upper or the lower side is in view. The width
            is then that side's length, and `Widths.middle` is its end. `lean` is 0.
        edge: Where the data stops short, `Widths.middle` is this edge's coordinate.
        free: 1 or -1 if a near bound hides only the lower or the upper side. The data fixes the
            other's length, so the width follows that one over a cliff, and not the longer.
        sharp_at_bound: Whether a sharp peak stands at that bound. The tail of a long hidden side
            then reaches the data, which fixes its length too closely for a cliff's coordinate.
        bound: Where that bound is. Beyond it the mode's unit is `peak_width`, and within it the
            unit shrinks with the side in view.
    """

    lean: Any = 1.0
    peak_width: Any = 0.0
    centering: Any = 0.0
    side: Any = None
    edge: Edge | None = None
    free: Any = None
    sharp_at_bound: Any = None
    bound: Any = None

    @property
    def centered(self) -> Scalar:
        return jnp.minimum(self.centering, 1)


PLAIN = Frame()


class Widths(NamedTuple):
    """A position in HMC's coordinates.

    The data fixes where the two sides end far better than the mode between them. In `Position`,
    moving the mode toward an end is a sharp curve, in which a chain stalls. Here it is a line.

    Attributes:
        asymmetry: As it was before the default prior's cliff. No coordinate depends on the prior
            that is in use, which may change between the steps of `jaxunimodal.hmc`.
        middle, log_half_width: Of the stretch between the two ends at mid-height.
        lopsided: As in `slab_prior`. The odd parts are scaled to suit it.
    """

    asymmetry: Scalar
    middle: Scalar
    log_half_width: Scalar
    log_c: Scalar
    log_concentration: Scalar
    shape: Float[Array, " 3"]
    z: Float[Array, "2 K/2-1"]
    lopsided: Scalar

    @classmethod
    def of(cls, position: Position, lopsided: Scalar, frame: Frame = PLAIN) -> "Widths":
        """Return a position's coordinates. At an edge they are rough, and serve only as a start."""
        mode, log_c, log_concentration, center, asymmetry, shape, z = position
        half, (added, _) = asymmetry / 2, unsteepened(asymmetry, _cliff(asymmetry, frame))
        log_half_width = _log_widening(half, added, frame) - center
        middle = mode + _to_middle(half, log_half_width, frame)
        if (edge := frame.edge) is not None:
            at_edge = edge.roughly(mode, jnp.exp(-inward(half) * half - center), asymmetry)
            middle = jnp.where(edge.found.any(), at_edge, middle)
        if frame.sharp_at_bound is not None:
            middle = _along_ramp(_stretched, middle, frame.free * half - center, frame)[0]
        z *= jnp.exp(-frame.centered * log_concentration / 2)
        gentle = asymmetry - added
        x = cls(gentle, middle, log_half_width, log_c, log_concentration, shape, z, lopsided)
        return times_odd(x, *_stretches(lopsided, frame))

    def unfolded(self, frame: Frame) -> tuple[Position, Scalar]:
        """Return the position, and the log of the Jacobian of getting it."""
        leaning, noise = _stretches(self.lopsided, frame)
        shrunk = times_odd(self, 1 / leaning, 1 / noise)
        gentle, middle, log_half_width, log_c, log_concentration, shape, z, _ = shrunk
        added, volume = steepened(gentle, _cliff(gentle, frame))
        asymmetry, half = gentle + added, (gentle + added) / 2
        center = _log_widening(half, added, frame) - log_half_width
        mode = middle - _to_middle(half, log_half_width, frame)
        if (edge := frame.edge) is not None:
            at_edge, slope = edge.mode(middle, jnp.exp(-inward(half) * half - center), asymmetry)
            mode = jnp.where(edge.found.any(), at_edge, mode)
            volume *= jnp.where(edge.found.any(), slope, 1.0)
        if frame.sharp_at_bound is not None:
            mode, slope = _along_ramp(_squeezed, mode, frame.free * half - center, frame)
            volume *= slope
        z *= jnp.exp(frame.centered * log_concentration / 2)
        of_noise = frame.centered * log_concentration - jnp.log(noise)
        position = Position(mode, log_c, log_concentration, center, asymmetry, shape, z)
        return position, z.shape[1] * of_noise + jnp.log(volume / leaning**2)

    def position(self, frame: Frame = PLAIN) -> Position:
        return self.unfolded(frame)[0]


def _cliff(asymmetry: Scalar, frame: Frame) -> Any:
    if frame.sharp_at_bound is None:
        return Prior.cliff
    is_level = frame.sharp_at_bound & (asymmetry * frame.free < 0)
    return jnp.where(is_level, 0, jnp.full_like(asymmetry, Prior.cliff))


def _squeezed(v: Scalar, depth: Scalar) -> tuple[Scalar, Scalar]:
    """Return a function and its slope, which falls from 1 to exp(-depth) as it nears 0."""
    slope, least = jnp.exp(-v.clip(0, depth)), jnp.exp(-depth)
    return v.clip(max=0) + (least - slope) + least * (v - depth).clip(0), slope


def _stretched(m: Scalar, depth: Scalar) -> tuple[Scalar, Scalar]:
    """Undo `_squeezed`."""
    least = jnp.exp(-depth)
    slope = (least - m).clip(least, 1)
    return (m + 1 - least).clip(max=0) - jnp.log(slope) + m.clip(0) / least, 1 / slope


def _along_ramp(change: Any, x: Scalar, log_length: Scalar, frame: Frame) -> tuple[Scalar, Scalar]:
    """Change between the mode and its coordinate, given the log length of the side in view.

    Where that side is very short, the bound is a wall to the mode. The slope makes it a ramp.
    """
    width = jnp.where(frame.sharp_at_bound, frame.peak_width, 1.0)
    unit, depth = (
        jnp.where(frame.free < 0, -width, width),
        jnp.log(width) - log_length - _SHORT_SIDE,
    )
    found, slope = change((x - frame.bound) / unit, jax.nn.softplus(depth).clip(max=_DEEPEST))
    is_on = frame.sharp_at_bound
    return jnp.where(is_on, frame.bound + unit * found, x), jnp.where(is_on, slope, 1.0)


def _log_widening(half: Scalar, added: Scalar, frame: Frame) -> Scalar:
    """Return the log of the frame's half-width over the two sides' geometric mean.

    That is given half of their log ratio, and how much of that ratio a cliff has added.
    """
    kept = jnp.sign(added)
    kept = kept if frame.free is None else jnp.where(frame.free == 0, kept, frame.free)
    either = frame.lean * log_cosh(half) + (1 - frame.lean) * kept * added / 2
    return either if frame.side is None else jnp.where(frame.side == 0, either, frame.side * half)


def _to_middle(half: Scalar, log_half_width: Scalar, frame: Frame) -> Scalar:
    share = frame.lean * jnp.tanh(half)
    return jnp.exp(log_half_width) * (share if frame.side is None else share + frame.side)


def _stretches(lopsided: Scalar, frame: Frame) -> tuple[Scalar, Scalar]:
    """Return the factors from a position's odd parts to HMC's, in which their spread is steady.

    Where the data fixes the odd parts, those are the coordinates. Where `lopsided` holds them
    closer still, the coordinates are what they were before its factor.
    """
    rows = jnp.exp(frame.centering * math.log(_CENTERED_ROWS))
    undo = jnp.exp(-2 * log_odd_factor(lopsided))
    leaning, noise = (jnp.sqrt((rows + k * undo) / (rows + k)) for k in _TELLING_ROWS)
    return leaning, noise


@jax.jit
def densest(data: Observations) -> tuple[Scalar, Scalar, Array]:
    """Return where the densest fifth of the data starts, its width, and if that makes it sharp."""
    marks = quantiles(data, jnp.asarray(MARKS, data.lower.dtype))
    widths = jnp.where(marks[2:] > marks[:-2], marks[2:] - marks[:-2], jnp.inf)
    width = jnp.minimum(widths.min(), spread(data))
    return marks[widths.argmin()], width, marks[-1] - marks[0] > SHARP * width


def choose_frame(data: Observations, prior: Prior) -> Frame:
    frame = _frame_of(data.outline(), data.windows, prior, has_edges=data.noise is None)
    if data.mode is None:
        return frame
    return Frame(0 * frame.lean, 0 * frame.lean, frame.centering, free=frame.free)


def _frame_of(data: Observations, windows: Any, prior: Prior, *, has_edges: bool) -> Frame:
    start, width, is_sharp = densest(data)
    by_mode = is_sharp | (prior.mode_sd < _PINNED * width)
    free = sharp = bound = None
    edge = find_edge(data, width, ~by_mode & has_edges)
    if data.bounds is not None:
        gaps = jnp.stack([data.lower - data.bounds.ends[0], data.bounds.ends[1] - data.upper])
        # An open end gives NaN, which is no near bound.
        near = jnp.any((gaps < data.bounds.give) & (data.count[None] > 0), axis=1)
        near &= ~edge.found | (jnp.abs(edge.at - data.bounds.ends) < _CLEAR * edge.gap)
        edge = find_edge(data, width, ~by_mode & ~near.any() & has_edges)
        by_mode, free = by_mode | near.any(), jnp.sum(inward(width), where=near)
        sharp = is_sharp & (free != 0)
        bound = jnp.sum(data.bounds.ends, where=near & sharp)
    centering = jnp.maximum(jnp.log(data.count.sum()) / math.log(_CENTERED_ROWS), 0)
    frame = Frame((~by_mode).astype(width.dtype), jnp.where(by_mode, width, 0.0), centering)
    if windows is None:
        return frame._replace(edge=edge, free=free, sharp_at_bound=sharp, bound=bound)
    below = jnp.sum(windows.counts, where=windows.lower < start - _IN_VIEW * width)
    above = jnp.sum(windows.counts, where=windows.upper > start + (1 + _IN_VIEW) * width)
    side = jnp.where(
        jnp.minimum(below, above) < _SEEN_BY * jnp.maximum(below, above),
        jnp.sign(above - below),
        0.0,
    )
    lean, peak_width = (jnp.where(side == 0, x, 0.0) for x in frame[:2])
    return Frame(lean, peak_width, centering, side, free=free)
