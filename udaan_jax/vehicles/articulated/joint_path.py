"""A trajectory that is given by an arm's joints."""

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Positive, Real
from udaan_jax.references import Reference
from udaan_jax.references.closed_form import one_time
from udaan_jax.references.polynomial import _evaluate
from udaan_jax.vehicles.articulated.body import ArticulatedBody
from udaan_jax.vehicles.articulated.kinematics import Kinematics


class JointPath(Reference):
    """The motion of an arm's hand while its joints follow polynomials, at rest before and after.

    The arm's controllers keep the spare joints on these polynomials too, and not at `home`. `plan`
    returns one for an arm.

    Attributes:
        model: The arm. Its base must be fixed.
        durations: How long each segment lasts.
        coefficients: The entry `[i, joint, k]` multiplies s^k, where s is the time in seconds since
            segment i began. The coordinate is in rad, or in m for a prismatic joint.

    Examples:
        ```python
        turret = [0, 0, 3, -2]  # turns by 3 s² - 2 s³
        joints = [turret, [-0.9, 0, 0, 0], [1.3, 0, 0, 0], [0.6, 0, 0, 0]]
        uj.vehicles.JointPath(uj.load("arm").vehicle, [1.0], [joints]).position(0.5)
        ```
    """

    model: ArticulatedBody = field(converter=Instance(ArticulatedBody))
    durations: jax.Array = field(converter=Positive("s", (None,)))
    coefficients: jax.Array = field(converter=Real("", (None, None, None)))

    def __check_init__(self) -> None:
        if self.model.floating:
            raise InputError("must have a fixed base.", path="model")
        wanted = len(self.durations), len(self.model.joints)
        if self.coefficients.shape[:2] != wanted or not self.coefficients.size:
            raise InputError(
                f"must hold a polynomial for each of the {wanted[0]} durations and {wanted[1]} "
                f"joints, got shape {self.coefficients.shape}.",
                path="coefficients",
            )

    @property
    def duration(self) -> Scalar:
        """The time at which the trajectory ends, in seconds."""
        return jnp.cumsum(self.durations)[-1]

    def coordinates(self, t: ArrayLike) -> jax.Array:
        """Return the joints' coordinates at time `t`, in rad or m."""
        return _coordinates(self.durations, self.coefficients, one_time(t))

    def posture(self, t: ArrayLike, home: jax.Array) -> jax.Array:
        if home.shape != (count := len(self.model.joints),):
            raise InputError(f"moves {count} joints, but the arm has {len(home)}.", "reference")
        return self.coordinates(t)

    def position(self, t: ArrayLike) -> Vec3:
        return self._kinematics(t).position(self.model.steered_link)

    def orientation(self, t: ArrayLike) -> Mat3:
        return self._kinematics(t).orientation(self.model.steered_link)

    def _kinematics(self, t: ArrayLike) -> Kinematics:
        return self.model.kinematics(self.model.rest._replace(coordinates=self.coordinates(t)))


@jax.jit
def _coordinates(durations: jax.Array, coefficients: jax.Array, t: Scalar) -> jax.Array:
    return _evaluate(durations, coefficients, t, 0)[0]
