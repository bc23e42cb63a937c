"""What the simulator needs to know of any control law."""

import abc
from typing import ClassVar, NamedTuple

from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, Tracking, Vehicle


class Target(NamedTuple):
    """Where the steered point should be now.

    Examples:
        ```python
        law = uj.PointMassController(uj.PointMass())
        law.target(uj.Circle(radius=1.0, frequency=0.2), 0.0).velocity
        ```
    """

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s
    acceleration: Vec3  # m/s^2
    yaw: Scalar  # rad
    yaw_rate: Scalar  # rad/s


class Controller(Part):
    """A control law with explicit memory. Subclass it and write `__call__`, for one vehicle.

    Examples:
        ```python
        class Spring(uj.Controller):
            def __call__(self, memory, state, target, dt):
                pull = 9 * (target.position - state.position) - 6 * state.velocity
                return uj.Force(pull + jnp.array([0, 0, 9.81])), memory
        scenario = uj.Scenario(uj.PointMass(mass=1.0), Spring(), uj.Setpoint([0, 0, 1]))
        ```
    """

    feeds_trim_forward: ClassVar[bool] = True
    """Whether, with no tracking error, it commands the trim of its `model`."""
    needs_ground: ClassVar[bool] = False
    """Whether a scenario without a ground is refused."""
    is_costly: ClassVar[bool] = False
    """Whether it is worth a branch to skip it on the steps between its runs."""

    @abc.abstractmethod
    def __call__(
        self, memory: PyTree, state: PyTree, target: PyTree, dt: float
    ) -> tuple[PyTree, PyTree]:
        """Return the command to hold for `dt`, and the next memory."""

    def init(self, state: PyTree) -> PyTree:
        """Return the first memory."""
        return None

    def target(self, reference: Reference, t: ArrayLike) -> PyTree:
        """Return what the law needs of the trajectory at time `t`.

        Put here whatever does not depend on the state: it is worked out once for a whole batch.
        """
        position, velocity, acceleration = reference.derivatives(t, 2)
        yaw, yaw_rate = derivatives(reference.yaw, t, 1)
        return Target(position, velocity, acceleration, yaw, yaw_rate)

    def cycle(self, dt: float) -> int:
        """Return after how many calls the law's schedule repeats, if some loops run slower."""
        return 1

    def tunable(self) -> tuple[str, ...]:
        """Return the dotted paths, within this controller, that `tune` changes by default.

        When there are none, it takes every `Gains`, or failing that every float outside `model`.

        Examples:
            ```python
            uj.load("px4").controller.tunable()
            ```
        """
        return ()

    def bounds(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        """Return the least and greatest values allowed at dotted paths within this controller.

        Examples:
            ```python
            uj.load("px4").controller.bounds()
            ```
        """
        return {}

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        """Refuse a vehicle that this law cannot fly when it runs every `dt`."""

    def check_reference(self, reference: Reference, duration: float) -> None:
        """Refuse a trajectory that cannot be flown. Called only when the numbers are concrete."""

    def default_tracking(self) -> Tracking | None:
        """Return the error that a new scenario scores this law on, if not that of position."""
        return None


def has(vehicle: object, *needed: str, without: str | None = None) -> bool:
    """Tell whether `vehicle` declares all the `needed` capabilities, and not the one `without`."""
    if not isinstance(vehicle, Vehicle):
        return False
    return set(needed) <= set(vehicle.capabilities) and without not in vehicle.capabilities


def can_rest(vehicle: Vehicle) -> bool:
    """Tell whether `vehicle` has a trim at rest that is the same at any place."""
    moves = {Capability.WING, Capability.FINS, Capability.MOMENTS} & {*vehicle.capabilities}
    return vehicle.has_trim and not moves and getattr(vehicle, "gravity_field", None) is None


def require(vehicle: object, fits: bool, name: str, controller: Controller, needs: str) -> None:
    """Raise the error for a `vehicle`, held in the field `name`, that a controller cannot fly."""
    if not fits:
        raise InputError(
            f"does not fit: {type(controller).__name__} flies {needs}, "
            f"not {type(vehicle).__name__}. Choose a controller made for this vehicle.",
            path=name,
        )
