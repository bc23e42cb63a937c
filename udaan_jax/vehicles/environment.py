"""What acts on a vehicle from outside."""

from dataclasses import KW_ONLY
from typing import NamedTuple, cast

import numpy as np
from equinox import field

from udaan_jax._core import roles
from udaan_jax._core.arrays import Key, PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Instance, Optional, Real
from udaan_jax.manif.vectors import norm
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.wind import Gust, Turbulence

_NONE = cast(Vec3, np.broadcast_to(np.float32(0), 3))  # NumPy, so that importing starts no JAX


class Disturbance(NamedTuple):
    """The outside world as a vehicle meets it, held over one step. `Disturbance()` is still air.

    Examples:
        ```python
        vehicle, breeze = uj.PointMass(drag=0.1), uj.Disturbance(wind=jnp.array([3.0, 0, 0]))
        vehicle.rates(vehicle.state(), uj.Force([0, 0, 0]), breeze).velocity  # m/s^2
        ```
    """

    force: Vec3 = _NONE  # N, world axes, on the airframe
    moment: Vec3 = _NONE  # N m, body axes, on the airframe
    payload_force: Vec3 = _NONE  # N, world axes, on the load
    wind: Vec3 = _NONE  # m/s, world axes
    ground: Ground | None = None  # None if there is nothing to touch


class Environment(Part):
    """Steady forces, wind, gusts, turbulence and the ground. Wind acts through drag.

    Attributes:
        force: A steady force on the airframe, in world axes.
        moment: A steady moment on the airframe, in body axes.
        payload_force: A steady force on the load, in world axes.
        wind: The steady velocity of the air or the water, in world axes.
        gust: Gusts, which add to that wind.
        turbulence: Turbulence, which adds to it too.
        ground: The ground. Without one, a vehicle may go below z = 0.

    Examples:
        ```python
        vehicle, windy = uj.Quadrotor(drag=0.2), uj.Environment(wind=[3, 0, 0])
        law, hover = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, law, hover, environment=windy)
        ```
    """

    _: KW_ONLY
    force: Vec3 = field(default=0.0, converter=Real("N", (3,)))
    moment: Vec3 = field(default=0.0, converter=Real("N m", (3,)))
    payload_force: Vec3 = field(default=0.0, converter=Real("N", (3,)))
    wind: Vec3 = field(default=0.0, converter=Real("m/s", (3,)))
    gust: Gust | None = field(default=None, converter=Optional(Instance(Gust, build=True)))
    turbulence: Turbulence | None = field(
        default=None, converter=Optional(Instance(Turbulence, build=True))
    )
    ground: Ground | None = field(default=None, converter=Optional(Instance(Ground, build=True)))

    def init(self, key: Key) -> PyTree:
        """Return the first memory."""
        return None if self.turbulence is None else self.turbulence.init(key)

    def __call__(
        self, memory: PyTree, state: PyTree, t: Scalar, dt: float, key: Key
    ) -> tuple[Disturbance, PyTree]:
        """Return the disturbance for the step that starts at `t`, and the next memory."""
        steady = self.steady()
        wind = steady.wind if self.gust is None else steady.wind + self.gust(t)
        if self.turbulence is not None:
            wind = wind + self.turbulence.wind(memory)
            if self.turbulence.airspeed is None:
                memory = self.turbulence.advance(memory, dt, key, _airspeed(state, steady.wind))
            else:
                memory = self.turbulence.advance(memory, dt, key)
        return steady._replace(wind=wind), memory

    def steady(self) -> Disturbance:
        """Return the part that does not vary, under which margins are judged."""
        return Disturbance(self.force, self.moment, self.payload_force, self.wind, self.ground)


def _airspeed(state: PyTree, wind: Vec3) -> Scalar:
    for velocity in roles.with_role(state, "velocity").values():
        if np.shape(velocity)[-1:] == (3,):
            return norm(velocity.reshape(-1, 3)[0] - wind)
    raise InputError(
        "must be given, since this vehicle's state has no velocity to work it out from.",
        path="environment.turbulence.airspeed",
    )
