"""What a flight is scored on, where that is not the position of the steered point."""

import abc
from typing import ClassVar

from jaxtyping import Array, Float

from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.vehicle import Vehicle


class Tracking(Part):
    """A scenario's tracking error. Subclass it, write `error`, and set `unit` unless it is "m".

    The length of the error gives the RMSE, the tuner's cost and the test for divergence.
    """

    unit: ClassVar[str] = "m"

    @abc.abstractmethod
    def error(
        self, vehicle: Vehicle, state: PyTree, reference: Reference, t: Scalar, memory: PyTree
    ) -> Float[Array, " error"]:
        """Return the error at time `t`, as a vector of any length.

        `memory` is the controller's, which may hold its progress along a trajectory that has no
        clock.
        """

    def check_vehicle(self, vehicle: Vehicle) -> None:
        """Refuse a vehicle that has no such error."""


class AttitudeTracking(Tracking):
    """Scores pointing alone: log(R_dᵀ R), with R_d the reference's `orientation`.

    Examples:
        ```python
        body, pointing = uj.RigidBody(), uj.AttitudeTracking()
        turning = uj.Turning(uj.Setpoint([0, 0, 1]), rate=[0.5, 0, 0])
        scenario = uj.Scenario(body, uj.PoseController(body), turning, tracking=pointing)
        ```
    """

    unit: ClassVar[str] = "rad"

    def error(
        self, vehicle: Vehicle, state: PyTree, reference: Reference, t: Scalar, memory: PyTree
    ) -> Vec3:
        return so3.log(reference.orientation(t).T @ state.orientation.matrix)

    def check_vehicle(self, vehicle: Vehicle) -> None:
        if Capability.RIGID_BODY not in vehicle.capabilities:
            raise InputError(
                f"scores the attitude of one rigid body, which a {type(vehicle).__name__} is not. "
                "Leave it out, or write a Tracking of your own.",
                path="tracking",
            )
