"""A trajectory of polynomial segments, as planners hand them over."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import AnyArray, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Optional, Position, Positive, Real
from udaan_jax.references.closed_form import (
    ClosedForm,
    at_rest_outside,
    clamp,
    one_time,
    segment_at,
)


class _Coefficients(Position):
    """Polynomials in x, y and z, whose constant terms are points."""

    def points(self, value: AnyArray) -> AnyArray:
        return value[..., 0]

    def spread(self, by: AnyArray, value: AnyArray) -> AnyArray:
        return by[:, None] * (np.arange(value.shape[-1]) == 0)[None]


class PiecewisePolynomial(ClosedForm):
    """Segments flown one after another from t = 0, at rest before and after.

    Attributes:
        durations: How long each segment lasts.
        coefficients: The entry `[i, axis, k]` multiplies s^k, where s is the time in seconds since
            segment i began.
        heading: The entry `[i, k]` does the same for the yaw, which is zero without it.

    Examples:
        ```python
        segment = [[0, 0, 3, -2], [0, 0, 0, 0], [1, 0, 0, 0]]  # x = 3 s² - 2 s³, y = 0, z = 1
        uj.PiecewisePolynomial([1.0], [segment]).position(0.5)  # [0.5, 0, 1]
        ```
    """

    durations: jax.Array = field(converter=Positive("s", (None,)))
    coefficients: jax.Array = field(converter=_Coefficients((None, 3, None), "m/s^k"))
    heading: jax.Array | None = field(
        default=None, converter=Optional(Real("rad/s^k", (None, None)))
    )

    def __check_init__(self) -> None:
        if not len(self.durations):
            raise InputError("must list at least one segment.", path="durations")
        for name, rows in (("coefficients", self.coefficients), ("heading", self.heading)):
            if rows is not None and (len(rows) != len(self.durations) or not rows.size):
                raise InputError(
                    f"must hold a polynomial for each of the {len(self.durations)} "
                    f"durations, got shape {rows.shape}.",
                    path=name,
                )

    @property
    def duration(self) -> Scalar:
        """The time at which the trajectory ends, in seconds."""
        return jnp.cumsum(self.durations)[-1]

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return _evaluate(self.durations, self.coefficients, t, order)

    def yaw(self, t: ArrayLike) -> Scalar:
        if self.heading is None:
            return super().yaw(t)
        return _yaw(self.durations, self.heading, one_time(t))


@jax.jit
def _yaw(durations: jax.Array, heading: jax.Array, t: Scalar) -> Scalar:
    return _evaluate(durations, heading[:, None], t, 0)[0, 0]


def _evaluate(durations: jax.Array, coefficients: jax.Array, t: Scalar, order: int) -> jax.Array:
    ends = jnp.cumsum(durations)
    starts = jnp.concatenate([jnp.zeros(1), ends[:-1]])
    i = segment_at(starts, t)
    s = clamp(t, 0.0, ends[-1]) - starts[i]

    # Horner's rule on all the derivatives at once: s^j in the k-th comes from s^(j + k).
    segment = jnp.pad(coefficients[i].T, ((0, order), (0, 0)))
    table = jnp.zeros((order + 1, coefficients.shape[1]))
    for j in reversed(range(coefficients.shape[2])):
        factors = np.array([[math.perm(j + k, k)] for k in range(order + 1)], float)
        table = s * table + factors * segment[j : j + order + 1]
    return at_rest_outside(table, t, 0.0, ends[-1])
