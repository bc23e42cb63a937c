"""What a scenario asks of the planner. It lives here, as data, so that a file can hold it."""

from dataclasses import KW_ONLY

import jax
import numpy as np
from equinox import field

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import (
    Choice,
    NonNegative,
    Optional,
    Position,
    Positive,
    Real,
    Static,
)
from udaan_jax.references import Obstacle
from udaan_jax.references.obstacles import Obstacles
from udaan_jax.references.unplanned import Unplanned

__all__ = ["Planning", "Unplanned"]

MAX_POINTS = 60


class Planning(Part):
    """A flight to be found by `plan`: from rest at `start` to rest at `goal`.

    A fixed wing or a torpedo is instead straight and level at both, and keeps one speed all along.

    Attributes:
        start: Where the steered point starts, which is the load or the hand if there is one.
        goal: Where the steered point ends.
        cost: What to minimise: "time", "energy" or "swing".
        through: Points for it to pass in this order, each within `radius`. There may be 60.
        radius: One number, or one for each point.
        avoid: Obstacles to keep away from.
        body_radius: The size of the vehicle: the radius of an airframe with its propellers, half
            a wing's span, or half a link's thickness. A flight collides if the load, a cable, a
            link or a vehicle's centre comes this near to an obstacle.
        clearance: How much further the plan keeps away. The closed-loop flights use some of it.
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
        speed: That of a wing or a torpedo, through the air or the water. By default it is the
            controller's.
        start_heading: The course of a wing or a torpedo at the start, from world x towards y. By
            default it is that of the first leg. For an `oriented` arm it is the yaw of the level
            hand, by default zero.
        goal_heading: Likewise, at the goal.

    Examples:
        ```python
        ball = uj.Sphere(center=[1, 0, 1], radius=0.3)
        task = uj.Planning([0, 0, 1], [2, 0, 1], avoid=[ball], body_radius=0.3, max_speed=3.0)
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
    body_radius: Scalar = field(default=0.0, converter=NonNegative("m"))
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
    speed: Scalar | None = field(default=None, converter=Optional(Positive("m/s")))
    start_heading: Scalar | None = field(default=None, converter=Optional(Real("rad")))
    goal_heading: Scalar | None = field(default=None, converter=Optional(Real("rad")))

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
        for name, most in (("max_tilt", np.pi), ("start_heading", 6.3), ("goal_heading", 6.3)):
            if (x := getattr(self, name)) is not None and is_concrete(x) and abs(x) > most:
                raise InputError(
                    f"is in radians: write {float(x):g}° as {np.radians(float(x)):.3f}.", name
                )
        if self.reserve is not None and is_concrete(self.reserve) and np.asarray(self.reserve) >= 1:
            raise InputError("is a fraction, not a percentage: write 10% as 0.1.", path="reserve")
