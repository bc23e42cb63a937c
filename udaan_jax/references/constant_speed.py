"""A trajectory's curve, flown at one speed."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import origin
from udaan_jax._core.arrays import Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive, Static
from udaan_jax.references.closed_form import ClosedForm, at_rest_outside, clamp, one_time
from udaan_jax.references.combinations import duration_of
from udaan_jax.references.reference import Reference

_MAX_PIECES = 8192
_FINER = 4  # samples of the trajectory's length for each piece
# Rows give the coefficients, in ascending powers, of a uniform cubic B-spline's piece.
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32)


class ConstantSpeed(ClosedForm):
    """The curve of `path`, flown at `speed` with no stops, and facing along it.

    Attributes:
        path: The trajectory whose curve is flown.
        speed: The speed along the curve.
        start: The time on `path` at which the curve begins, which can leave out a take-off.
        end: Likewise, where it ends. It is needed only for an endless trajectory.
        pieces: The curve becomes a cubic spline of this many equal lengths, so a sharp corner is
            rounded within two of them.

    Examples:
        ```python
        route = uj.Route([[0, 0, 100], [500, 0, 100]])
        uj.ConstantSpeed(route, speed=25.0).duration  # 20 s
        ```
    """

    path: Reference = field(converter=Instance(Reference))
    speed: Scalar = field(converter=Positive("m/s"))
    _: KW_ONLY
    start: Scalar = field(default=0.0, converter=NonNegative("s"))
    end: Scalar | None = field(default=None, converter=Optional(Positive("s")))
    pieces: int = field(default=256, static=True, converter=Static(int))

    def __check_init__(self) -> None:
        if not 2 <= self.pieces <= _MAX_PIECES:
            raise InputError(f"must be from 2 to {_MAX_PIECES:,}, got {self.pieces:,}.", "pieces")
        if (end := duration_of(self.path) if self.end is None else self.end) is None:
            raise InputError(
                f"must be given, since a {type(self.path).__name__} never ends.", path="end"
            )
        if is_concrete((self.start, end)) and float(self.start) >= float(end):
            raise InputError(f"must be before the end, at {float(end):g} s.", path="start")

    @property
    def duration(self) -> Scalar:
        """The time at which the curve ends, in seconds."""
        return _spline(origin.centred(self))[1] / self.speed

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        controls, length = _spline(self)
        duration = length / self.speed
        rate = self.pieces / duration
        place = clamp(t, 0.0, duration) * rate
        piece = jnp.clip(place.astype(jnp.int32), 0, self.pieces - 1)
        near, u = jax.lax.dynamic_slice_in_dim(controls, piece, 4), place - piece
        a, b, c, d = _BASIS @ (near - near[1:2]) / 6  # differences keep the digits
        rows = [near[1] + a + u * (b + u * (c + u * d)), b + u * (2 * c + 3 * u * d)]
        rows += [2 * c + 6 * u * d, 6 * d, *[0 * d] * order]
        table = jnp.stack([row * rate**k for k, row in enumerate(rows[: order + 1])])
        return at_rest_outside(table, t, 0.0, duration)

    def yaw(self, t: ArrayLike) -> Scalar:
        x, y, _ = self.derivatives(clamp(one_time(t), 0.0, self.duration * (1 - 1e-6)), 1)[1]
        return jnp.arctan2(y, x + 1e-6)  # finite slopes where it climbs straight up


@jax.jit
def _spline(curve: ConstantSpeed) -> tuple[Float[Array, "controls 3"], Scalar]:
    """Return the control points and the length."""
    end = duration_of(curve.path) if curve.end is None else curve.end
    count = _FINER * curve.pieces
    step = (end - curve.start) / count  # pyright: ignore[reportOptionalOperand]

    def point(k: Scalar) -> jax.Array:
        return curve.path.position(curve.start + step * k)

    def walk(before: tuple[jax.Array, Scalar], k: Scalar) -> tuple[tuple, Scalar]:
        here = point(k)
        chord = jnp.sqrt(jnp.sum((here - before[0]) ** 2) + 1e-12)
        distance = jnp.where(k > 0, before[1] + chord, 0.0)
        return (here, distance), distance

    samples = jnp.arange(count + 1.0)
    (_, length), distances = jax.lax.scan(walk, (jnp.zeros(3), jnp.zeros(())), samples)

    def point_at(share: Scalar) -> jax.Array:
        k = jnp.clip(jnp.searchsorted(distances, share * length), 1, count)
        gap = jnp.maximum(distances[k] - distances[k - 1], 1e-9)
        return point(k - (distances[k] - share * length) / gap)

    def padded(rows: jax.Array) -> jax.Array:
        first, last = (3 * (x[0] - x[1]) + x[2] for x in (rows[:3], rows[:-4:-1]))
        return jnp.concatenate([first[None], rows, last[None]])

    # Moving each point out by a sixth of its bend keeps the spline from shrinking a circle.
    points = padded(jax.lax.map(point_at, jnp.arange(curve.pieces + 1) / curve.pieces))
    return padded(points[1:-1] - jnp.diff(points, 2, axis=0) / 6), length
