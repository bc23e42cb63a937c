"""Rotations, directions and their tangents as pytrees, with the operators of `udaan.manif`.

The types only wrap the functions in `so3` and `s2`. Constructors check the shape, not the
values: `validation` does that, where a value enters a state. Only a reflection warns at once.
"""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import ManifoldPoint, Mat3, Numbers, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.manif import _checks, s2, so3
from udaan_jax.manif._batching import MATRIX, VECTOR, as_floats, unwrap, warn_if_reflection
from udaan_jax.manif._wrapper import ArrayWrapper, full_precision_matmul
from udaan_jax.manif.vectors import norm


class _Tangent(ArrayWrapper):
    """A 3-vector that adds to its own kind and scales.

    Attributes:
        vector: In rad/s for an angular velocity, and in rad for a turn.
    """

    vector: Vec3

    def __init__(self, vector: Numbers | None = None):
        vector = np.zeros(3) if vector is None else vector
        self.vector = as_floats(vector, VECTOR, type(self).__name__)

    @property
    def _array(self) -> Vec3:
        return self.vector

    @property
    def norm(self) -> Scalar:
        """The length, with gradient zero at zero."""
        return norm(self.vector)

    def __add__(self, other: Numbers) -> Any:
        if isinstance(other, type(self)):
            return type(self)(jnp.add(*jnp.broadcast_arrays(self.vector, other.vector)))
        return self._add_array(other)

    def __sub__(self, other: Numbers) -> Any:
        return self + -other if isinstance(other, type(self)) else self._subtract_array(other)

    def __mul__(self, factor: Numbers) -> Self:
        factor = jnp.asarray(unwrap(factor))
        return type(self)(jnp.multiply(*jnp.broadcast_arrays(self.vector, factor)))

    def __rmul__(self, factor: Numbers) -> Any:
        scaled = self * factor
        return scaled.vector if isinstance(factor, np.ndarray) else scaled  # as in `gains * error`

    def __truediv__(self, divisor: Numbers) -> Self:
        divisor = jnp.asarray(unwrap(divisor))
        return type(self)(jnp.divide(*jnp.broadcast_arrays(self.vector, divisor)))

    def __neg__(self) -> Self:
        return type(self)(-self.vector)


class TSO3(_Tangent):
    """An angular velocity, a small turn or an attitude error, in body axes. Zero by default.

    Examples:
        ```python
        Omega = uj.TSO3([0, 0, 2.0])
        R = uj.SO3() + Omega * 0.1  # a yaw of 0.2 rad
        ```
    """

    def hat(self) -> Mat3:
        """Return the skew matrix of the vector."""
        return so3.hat(self.vector)

    def transport(self, R_from: Numbers, R_to: Numbers) -> "TSO3":
        """Re-express in the axes of `R_to`: e_Ω is `Omega - Omega_d.transport(R_d, R)`."""
        return TSO3(so3.transport(self.vector, R_from, R_to))


class TS2(_Tangent):
    """An angular velocity, a small turn or a direction error, in world axes. Zero by default.

    Examples:
        ```python
        omega = uj.TS2([0, 2.0, 0])
        q = uj.S2([0, 0, -1]) + omega * 0.1  # turned by 0.2 rad about world y
        ```
    """

    def transport(self, q: Numbers) -> "TS2":
        """Project onto the plane normal to `q`. For parallel transport see `s2.transport`."""
        return TS2(s2.project_tangent(q, self.vector))


class SO3(ArrayWrapper, ManifoldPoint):
    """A rotation from body to world axes, or a batch of them. The identity by default.

    `R @ R2` composes, `R @ v` rotates, `R + TSO3(v)` is R exp(v), and `R - R_d` is the control
    error e_R, which undoes `+` only for small angles.

    Attributes:
        matrix: Its columns are the body's axes, in world axes.

    Examples:
        ```python
        R = uj.SO3.from_angle_axis([0, 0, np.pi / 2])
        R @ jnp.array([1.0, 0.0, 0.0])  # [0, 1, 0]
        ```
    """

    matrix: Mat3

    def __init__(self, R: Numbers | None = None):
        self.matrix = as_floats(np.eye(3) if R is None else R, MATRIX, "SO3")
        if R is not None:
            warn_if_reflection(self.matrix, "This SO3", stacklevel=4)

    @staticmethod
    def from_angle_axis(eta: Numbers) -> "SO3":
        """Return the rotation by |eta| radians about `eta`.

        Examples:
            ```python
            uj.SO3.from_angle_axis([0, 0, np.pi / 2])  # a quarter turn about z
            ```
        """
        return SO3(so3.exp(eta))

    @staticmethod
    def from_two_vectors(b3: Numbers, b1: Numbers) -> "SO3":
        """Return the rotation whose third column is along `b3`, and whose first is nearest `b1`.

        Examples:
            ```python
            uj.SO3.from_two_vectors(jnp.array([0.1, 0, 1]), jnp.array([1.0, 0, 0]))
            ```
        """
        return SO3(so3.from_two_vectors(b3, b1))

    @staticmethod
    def from_tilt_yaw(tilt: Numbers, yaw: Numbers) -> "SO3":
        """Return the rotation with third column exp(tilt) e3, headed along `yaw`.

        Args:
            tilt: A rotation vector, in radians.
            yaw: The heading from world x, in radians.

        Examples:
            ```python
            uj.SO3.from_tilt_yaw(jnp.array([0.2, 0, 0]), 1.0)
            ```
        """
        return SO3(so3.from_tilt_yaw(tilt, yaw))

    @classmethod
    def _checked(cls, value: object, name: str) -> Self:
        return cls(_checks.rotation(value, name))

    @property
    def _array(self) -> Mat3:
        return self.matrix

    @property
    def T(self) -> "SO3":
        """The transpose, which is the inverse. Batch axes stay in place."""
        return SO3(so3.inverse(self.matrix))

    def inv(self) -> "SO3":
        """Return the inverse rotation."""
        return self.T

    def step(self, Omega_dt: Numbers | None = None) -> "SO3":
        """Return R exp(Omega_dt): this rotation turned about its own axes.

        Args:
            Omega_dt: The angular velocity in body axes times the time step, in radians.

        Examples:
            ```python
            uj.SO3().step(0.01 * jnp.array([0, 0, 2.0]))
            ```
        """
        return self if Omega_dt is None else SO3(so3.step(self.matrix, Omega_dt))

    def config_error(self, other: Numbers) -> Scalar:
        """Return Ψ = 1 - cos(angle to `other`), from 0 to 2.

        Examples:
            ```python
            uj.SO3().config_error(uj.SO3.from_angle_axis([0, 0, np.pi]))  # 2
            ```
        """
        return so3.config_error(self.matrix, other)

    def __matmul__(self, other: Numbers) -> Any:
        """Compose with an `SO3`; otherwise multiply as NumPy does, and return an array.

        One case is added to NumPy's: a batch (..., 3, 3) rotates vectors (..., 3) one for one.
        """
        if isinstance(other, SO3):
            return SO3(so3.compose(self.matrix, other.matrix))
        array = jnp.asarray(unwrap(other))
        if isinstance(other, ArrayWrapper) or array.shape in (VECTOR, self.shape[:-1]):
            return so3.rotate(self.matrix, array)
        return full_precision_matmul(self.matrix, array)

    def __add__(self, tangent: Numbers) -> Any:
        # JAX makes a plain array of `dt * TSO3(...)` when dt is an array, so a vector steps too.
        is_vector = eqx.is_array(tangent) and np.shape(unwrap(tangent)) in (VECTOR, self.shape[:-1])
        if isinstance(tangent, TSO3) or is_vector:
            return self.step(tangent)
        return self._add_array(tangent)

    def __sub__(self, other: Numbers) -> Any:
        if isinstance(other, SO3):
            return TSO3(so3.attitude_error(self.matrix, other.matrix))
        return self._subtract_array(other)

    def _format(self, array: np.ndarray) -> str:
        if array.shape != MATRIX:
            return super()._format(array)
        return f"[{', '.join(ArrayWrapper._format(self, row) for row in array)}]"


class S2(ArrayWrapper, ManifoldPoint):
    """A unit vector in world axes, or a batch of them. By default e3, which is up.

    `q + TS2(v)` turns q by the rotation vector v. `q - q_d` is the control error e_q, which is
    a displacement and so does not undo `+`.

    Attributes:
        vector: Its three components. The constructor does not normalise them.

    Examples:
        ```python
        q = uj.S2.from_spherical(phi=0.0, th=np.pi / 2)  # along x
        q.config_error(uj.S2())  # 1, at a right angle
        ```
    """

    vector: Vec3

    def __init__(self, q: Numbers | None = None):
        self.vector = as_floats([0.0, 0.0, 1.0] if q is None else q, VECTOR, "S2")

    @staticmethod
    def from_spherical(phi: Numbers = 0.0, th: Numbers = 0.0) -> "S2":
        """Return the direction at azimuth `phi` and at the polar angle `th` from e3.

        Args:
            phi: In radians from world x.
            th: In radians.

        Examples:
            ```python
            uj.S2.from_spherical(0.0, np.pi)  # straight down
            ```
        """
        return S2(s2.from_spherical(phi, th))

    @classmethod
    def _checked(cls, value: object, name: str) -> Self:
        return cls(_checks.direction(value, name))

    @property
    def _array(self) -> Vec3:
        return self.vector

    def step(self, omega_dt: Numbers | None = None) -> "S2":
        """Return exp(omega_dt) q: this direction turned about a world axis.

        Args:
            omega_dt: The angular velocity in world axes times the time step, in radians.

        Examples:
            ```python
            uj.S2().step(0.01 * jnp.array([2.0, 0, 0]))
            ```
        """
        return self if omega_dt is None else S2(s2.step(self.vector, omega_dt))

    def config_error(self, other: Numbers) -> Scalar:
        """Return Ψ = 1 - cos(angle to `other`), from 0 to 2."""
        return s2.config_error(self.vector, other)

    def error_vec(self, other: Numbers, version: int = 2) -> jax.Array:
        """Return the displacement q × (q × other), or for version 1 the axis other × q."""
        if version == 2:
            return s2.direction_error(self.vector, other)
        if version == 1:
            return so3.rotate(so3.hat(other), self.vector)
        raise InputError(f"version must be 1 or 2, got {version!r}.")

    def __add__(self, tangent: Numbers) -> Any:
        if isinstance(tangent, jax.Array):  # most likely `dt * TS2(...)`, which JAX has unwrapped
            raise TypeError(
                "S2 + a JAX array is ambiguous. To turn q write q.step(v) or q + omega * dt, with "
                "the TS2 first. To add the numbers write q.vector + v."
            )
        return self.step(tangent) if isinstance(tangent, TS2) else self._add_array(tangent)

    def __sub__(self, other: Numbers) -> Any:
        return TS2(self.error_vec(other)) if isinstance(other, S2) else self._subtract_array(other)
