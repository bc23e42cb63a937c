"""What a scenario asks of the planner. It lives here, as data, so that a file can hold it."""

from dataclasses import KW_ONLY

import jax
import numpy as np
from equinox import field

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Choice, NonNegative, Optional, Position, Positive, Static
from udaan_jax.references import Obstacle, Setpoint
from udaan_jax.references.obstacles import Obstacles

MAX_POINTS = 60


class Planning(Part):
    """A flight to be found by `plan`: from rest at `start` to rest at `goal`.

    Attributes:
        start: Where the steered point starts, which is the load if there is one.
        goal: Where the steered point ends.
        cost: What to minimise: "time", "energy" or "swing".
        through: Points for it to pass in this order, each within `radius`. There may be 60.
        radius: One number, or one for each point.
        avoid: Obstacles to keep away from.
        clearance: How far the load, the cables and each vehicle's centre keep from the obstacles.
            Count the airframe's own radius in it.
        duration: Seconds that the flight is to take. The cost "swing" needs it.
        max_speed: Of the steered point.
        max_acceleration: Of the steered point.
        max_angular_velocity: About each body axis.
        max_tilt: Of the thrust from the vertical. With a load it is 70° by default, since past that
            a heading soon loses its meaning.
        min_tension: By default, what each cable bears at rest, times 0.2 plus the reserve.
        max_tension: In each cable.
        reserve: The share of each actuator's range that is left for feedback, half at each end. By
            default it is raised, with the clearance, until the closed-loop flights are safe.

    Examples:
        ```python
        ball = uj.Sphere(center=[1, 0, 1], radius=0.3)
        task = uj.Planning([0, 0, 1], [2, 0, 1], avoid=[ball], clearance=0.25, max_speed=3.0)
        scenario = uj.replace(uj.load("quadrotor"), {"plan": task})  # ready for uj.plan
        ```
    """

    start: Vec3 = field(converter=Position())
    goal: Vec3 = field(converter=Position())
    _: KW_ONLY
    cost: str = field(default="time", converter=Choice("time", "energy", "swing"), static=True)
    through: jax.Array | None = field(default=None, converter=Optional(Position((None, 3))))
    radius: jax.Array = field(default=0.0, converter=NonNegative("m", None))
    avoid: tuple[Obstacle, ...] = field(default=(), converter=Obstacles())
    clearance: Scalar = field(default=0.0, converter=NonNegative("m"))
    duration: float | None = field(
        default=None, converter=Optional(Static(float, "s")), static=True
    )
    max_speed: Scalar | None = field(default=None, converter=Optional(Positive("m/s")))
    max_acceleration: Scalar | None = field(default=None, converter=Optional(Positive("m/s^2")))
    max_angular_velocity: Vec3 | None = field(
        default=None, converter=Optional(Positive("rad/s", (3,)))
    )
    max_tilt: Scalar | None = field(default=None, converter=Optional(Positive("rad")))
    min_tension: Scalar | None = field(default=None, converter=Optional(NonNegative("N")))
    max_tension: Scalar | None = field(default=None, converter=Optional(Positive("N")))
    reserve: Scalar | None = field(default=None, converter=Optional(NonNegative()))

    def __check_init__(self) -> None:
        count = 0 if self.through is None else len(self.through)
        if count > MAX_POINTS:
            raise InputError(
                f"may hold {MAX_POINTS} points, got {count}. Plan the flight in parts.", "through"
            )
        if self.radius.shape not in ((), (count,)):
            raise InputError(
                f"must be one number, or one for each of the {count} points in through.", "radius"
            )
        if self.cost == "swing" and self.duration is None:
            raise InputError(
                "must be given for the least swing, since a slower flight always swings less.",
                path="duration",
            )
        if self.cost == "time" and self.duration is not None:
            raise InputError(
                'is what the cost "time" finds. Leave it out, or choose "energy" or "swing".',
                path="duration",
            )
        if self.max_tilt is not None and is_concrete(self.max_tilt) and self.max_tilt > np.pi:
            given = float(self.max_tilt)
            raise InputError(
                f"is in radians: write {given:g}° as {np.radians(given):.3f}.", "max_tilt"
            )
        if self.reserve is not None and is_concrete(self.reserve) and np.asarray(self.reserve) >= 1:
            raise InputError("is a fraction, not a percentage: write 10% as 0.1.", path="reserve")


class Unplanned(Setpoint):
    """Holds the place of the path in a scenario that has yet to be planned."""

    @staticmethod
    def refuse(reference: object) -> None:
        if isinstance(reference, Unplanned):
            raise InputError(
                "has yet to be planned. Fly uj.plan(scenario).scenario, or the planned.toml that "
                "`udaan-jax plan` writes.",
                path="reference",
            )
