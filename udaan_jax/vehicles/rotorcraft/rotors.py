"""Rotors: where they sit, what they deliver, and how a wrench is shared among them."""

from dataclasses import KW_ONLY
from types import ModuleType
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import AnyArray, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import (
    Choice,
    Instance,
    NonNegative,
    Optional,
    Positive,
    Real,
    Signal,
)
from udaan_jax._core.roles import role
from udaan_jax.vehicles.actuators import Actuators, clip
from udaan_jax.vehicles.commands import PerRotor, RotorThrusts, Wrench
from udaan_jax.vehicles.rotorcraft import motors
from udaan_jax.vehicles.rotorcraft.aerodynamics import induced_velocity, signed_root
from udaan_jax.vehicles.rotorcraft.battery import Battery

# Rotor count, and the first rotor's bearing from body x. The rest follow clockwise from above.
_RINGS = {"quad_x": (4, -45), "quad_plus": (4, 0), "hexa_x": (6, -30), "octo_x": (8, -22.5)}
_PER_ROTOR = ("min_thrust", "max_thrust", "time_constant", "thrust_coefficient", "efficiency")
_PER_ROTOR += ("spin_down_time_constant", "inertia")


class Rotors(Actuators):
    """A ring of rotors named by `layout`, or any number placed by `positions` and `axes`.

    A ring is numbered clockwise from above, from the front right (the front for "quad_plus"). The
    limits and the lag take one number, or one for each rotor.

    Attributes:
        layout: "quad_x", "quad_plus", "hexa_x" or "octo_x".
        arm_length: The distance from the centre of that ring to each rotor.
        torque_ratio: A rotor's moment about its own axis, for each unit of its thrust.
        min_thrust: The least thrust of a rotor. It is negative for one that can reverse.
        max_thrust: The greatest thrust of a rotor.
        time_constant: The lag of a rotor.
        positions: A row for each rotor, in body axes, in place of `layout` and `arm_length`.
        axes: A row for each rotor: the direction of its thrust in body axes, by default z.
        spins: The sign of the moment that each rotor puts on the body about its own axis. By
            default it is -1, +1, -1 and so on.
        thrust_coefficient: k in T = k ω², one number or one for each rotor.
        thrust_curve: Ascending coefficients of thrust in the motor command, which runs from 0 to 1.
        efficiency: The share of its thrust and torque that each rotor really gives. The mixer does
            not know it, and `RotorThrusts` are always those of a sound rotor.
        hub_drag: Force against the edgewise airspeed, per unit of it and of rotor speed.
        rolling_drag: Likewise, the moment that lifts the advancing blade.
        radius: That of a rotor's disc. It is used only by `power`, as the next two are.
        figure_of_merit: The ideal power over the real one.
        air_density: The default is that at sea level.
        lagging: Whether it is the "thrust" or the "speed" that follows with `time_constant`.
        spin_down_time_constant: The lag of a rotor that slows, if it differs.
        inertia: Of each rotor with its motor, about its axis. It needs `lagging="speed"`.
        battery: The supply. Without one, the thrust does not depend on a voltage.

    Examples:
        ```python
        rotors = uj.Rotors(layout="hexa_x", arm_length=0.3, max_thrust=8.0, time_constant=0.03)
        rotors.mix(uj.Wrench([0, 0, 12.0], [0, 0, 0])).newtons  # 2 N from each
        ```
    """

    _: KW_ONLY
    layout: str = field(default="quad_x", converter=Choice(*_RINGS), static=True)
    arm_length: Scalar = field(default=0.2, converter=Positive("m"))
    torque_ratio: Scalar = field(default=0.025, converter=NonNegative("m"))
    min_thrust: jax.Array = field(default=0.0, converter=Real("N", None))
    max_thrust: jax.Array = field(default=10.0, converter=Positive("N", None))
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", None), metadata=role("lag")
    )
    positions: jax.Array | None = field(default=None, converter=Optional(Real("m", (None, 3))))
    axes: jax.Array | None = field(default=None, converter=Optional(Real("", (None, 3))))
    spins: jax.Array | None = field(default=None, converter=Optional(Real("", (None,))))
    thrust_coefficient: jax.Array = field(default=4.10489e-6, converter=Positive("N s^2", None))
    thrust_curve: jax.Array | None = field(
        default=None, converter=Optional(Real("N", (None,))), metadata=role("coefficients")
    )
    efficiency: jax.Array | None = field(default=None, converter=Optional(NonNegative("", None)))
    hub_drag: Scalar | None = field(default=None, converter=Optional(NonNegative("N s^2/m")))
    rolling_drag: Scalar | None = field(default=None, converter=Optional(NonNegative("N s^2")))
    radius: Scalar = field(default=0.1, converter=Positive("m"))
    figure_of_merit: Scalar = field(default=1.0, converter=Positive())
    air_density: Scalar = field(default=1.225, converter=Positive("kg/m^3"))
    lagging: str = field(default="thrust", converter=Choice("thrust", "speed"), static=True)
    spin_down_time_constant: jax.Array | None = field(
        default=None, converter=Optional(NonNegative("s", None)), metadata=role("lag")
    )
    inertia: jax.Array | None = field(default=None, converter=Optional(NonNegative("kg m^2", None)))
    battery: Battery | None = field(default=None, converter=Optional(Instance(Battery, build=True)))

    def __check_init__(self) -> None:
        for name in (*_PER_ROTOR, "spins", "axes"):
            value = getattr(self, name)
            each = (self.count, 3) if name == "axes" else (self.count,)
            if value is not None and value.shape not in ((), each):
                raise InputError(
                    f"must have one entry for each of the {self.count} rotors, "
                    f"got shape {value.shape}.",
                    path=name,
                )
        if self.thrust_curve is not None and len(self.thrust_curve) < 2:
            raise InputError(
                "needs two coefficients or more, the constant first.", path="thrust_curve"
            )
        if self.inertia is not None and self.lagging != "speed":
            raise InputError(
                'acts through the change of speed: set lagging = "speed".', path="inertia"
            )
        if not is_concrete(self):
            return
        if np.any(np.asarray(self.min_thrust) >= np.asarray(self.max_thrust)):
            raise InputError("must be less than max_thrust.", path="min_thrust")
        for name in ("efficiency", "figure_of_merit"):
            if (share := getattr(self, name)) is not None and np.max(np.asarray(share)) > 2:
                raise InputError("is a fraction, not a percentage: write 95% as 0.95.", path=name)
        if self.spins is not None and np.max(np.abs(np.asarray(self.spins))) > 1.01:
            raise InputError(
                "must be -1 or 1 for each rotor. torque_ratio sets the size.", path="spins"
            )
        if self.axes is not None and not np.asarray(self.axes).any(axis=1).all():
            raise InputError("must give each rotor a direction, but one is zero.", path="axes")
        if missing := self.uncontrolled(lateral=False):
            raise InputError(
                f"makes the mixer singular: these rotors cannot give {missing} "
                "independently of the rest. Check their positions, axes and torque_ratio, and "
                "that spins alternate round the ring.",
                path="layout",
            )

    @property
    def count(self) -> int:
        """The number of rotors."""
        return _RINGS[self.layout][0] if self.positions is None else len(self.positions)

    def geometry(
        self, xp: ModuleType = jnp, about: Vec3 | None = None
    ) -> tuple[AnyArray, AnyArray, AnyArray]:
        """@private Return each rotor's position from `about`, its axis and spin, in body axes."""
        if self.positions is None:
            bearing = np.radians(_RINGS[self.layout][1] - 360 * np.arange(self.count) / self.count)
            ring = np.stack([np.cos(bearing), np.sin(bearing), 0 * bearing], axis=1).round(16)
            positions = xp.asarray(self.arm_length) * ring
        else:
            positions = xp.asarray(self.positions)
        if about is not None:
            positions = positions - xp.asarray(about)[None]
        axes = np.tile([0.0, 0.0, 1.0], (self.count, 1))
        if self.axes is not None:
            axes = xp.asarray(self.axes)
            axes = axes / xp.sqrt(xp.sum(axes**2, axis=1, keepdims=True))
        spins = -((-1.0) ** np.arange(self.count)) if self.spins is None else xp.asarray(self.spins)
        return positions, axes, spins

    def allocation(self, xp: ModuleType = jnp, about: Vec3 | None = None) -> AnyArray:
        """@private Return the 6 x n matrix from thrusts to a wrench. Checks pass NumPy as `xp`."""
        positions, axes, spins = self.geometry(xp, about)
        moments = xp.cross(positions, axes) + xp.asarray(self.torque_ratio) * spins[:, None] * axes
        return xp.concatenate([axes, moments], axis=1).T

    def uncontrolled(self, *, lateral: bool) -> str | None:
        """@private Name a component of the wrench that these rotors cannot set freely, if any."""
        names = ["a force along x", "a force along y", "thrust"]
        names += ["a roll moment", "a pitch moment", "a yaw moment"]
        order = [2, 3, 4, 5, 0, 1] if lateral else [2, 3, 4, 5]
        B = self.allocation(np).astype(float)
        B[3:] /= np.abs(B[3:]).max() or 1.0  # so that the test does not depend on size
        for rank in range(1, len(order) + 1):
            if np.linalg.matrix_rank(B[order[:rank]], tol=1e-5) < rank:
                return names[order[rank - 1]]
        return None

    def wrench(self, thrusts: RotorThrusts, about: Vec3 | None = None) -> Wrench:
        """Return the force that `thrusts` put on the body, and their moment `about` a point.

        Args:
            thrusts: In newtons.
            about: A point in body axes, in metres. By default it is the rotors' origin.

        Examples:
            ```python
            rotors = uj.Rotors(max_thrust=10.0)
            rotors.wrench(uj.RotorThrusts([2.0, 2.5, 2.0, 2.5]))
            ```
        """
        newtons = thrusts.newtons if self.efficiency is None else self.efficiency * thrusts.newtons
        total = self.allocation(jnp, about) @ newtons
        if self.axes is None:
            return Wrench(jnp.array([0.0, 0.0, newtons.sum()]), total[3:])
        return Wrench(total[:3], total[3:])

    def mixer(
        self, *, lateral: bool = False, about: Vec3 | None = None
    ) -> Float[Array, "rotors _"]:
        """@private Return the matrix from a wrench, or its last four entries, to thrusts."""
        B = jnp.asarray(self.allocation(jnp, about))[0 if lateral else 2 :]
        return solve_definite(B @ B.T, B).T

    def mix(
        self, wrench: Wrench, *, lateral: bool = False, about: Vec3 | None = None
    ) -> RotorThrusts:
        """Return the least thrusts that give `wrench`, with only as much yaw as the limits allow.

        Force along body x and y is ignored unless `lateral`.

        Args:
            wrench: In body axes, in N and N m.
            lateral: Whether tilted rotors are to give the sideways force too.
            about: A point in body axes, in metres. By default it is the rotors' origin.

        Examples:
            ```python
            rotors = uj.Rotors(max_thrust=10.0)
            rotors.mix(uj.Wrench(jnp.array([0, 0, 9.0]), jnp.array([0.1, 0, 0])))
            ```
        """
        mixer = self.mixer(lateral=lateral, about=about)
        wanted = jnp.concatenate([wrench.force, wrench.moment])[0 if lateral else 2 :]
        without_yaw, per_yaw = mixer[:, :-1] @ wanted[:-1], mixer[:, -1]

        # Each rotor that takes part in yaw bounds it from both sides.
        takes_part = jnp.abs(per_yaw) > 1e-5 * jnp.abs(per_yaw).max()
        yaw_per_newton = 1 / jnp.where(takes_part, per_yaw, 1.0)
        top = jnp.where(per_yaw > 0, self.max_thrust, self.min_thrust)
        bottom = jnp.where(per_yaw > 0, self.min_thrust, self.max_thrust)
        most = ((jnp.where(takes_part, top, 1e30) - without_yaw) * yaw_per_newton).min()
        least = ((jnp.where(takes_part, bottom, -1e30) - without_yaw) * yaw_per_newton).max()
        yaw = clip(wanted[-1], jnp.minimum(least, 0), jnp.maximum(most, 0))
        return RotorThrusts(without_yaw + yaw * per_yaw)

    def limit(self, thrusts: RotorThrusts) -> RotorThrusts:
        """Clip each thrust to its limits."""
        if thrusts.newtons.shape != (self.count,):
            raise InputError(
                f"returns RotorThrusts of shape {thrusts.newtons.shape}, but the "
                f"vehicle has {self.count} rotors. Return one thrust for each.",
                path="controller",
            )
        return RotorThrusts(clip(thrusts.newtons, self.min_thrust, self.max_thrust))

    def init(self, demanded: RotorThrusts) -> RotorThrusts:
        return motors.settled(cast(motors.Motors, self), demanded.newtons)

    def lag(
        self, delivered: RotorThrusts, demanded: RotorThrusts, elapsed: ArrayLike
    ) -> RotorThrusts:
        """Return the thrusts a time `elapsed` after the rotors were set to `demanded`."""
        return motors.follow(cast(motors.Motors, self), delivered, demanded.newtons, elapsed)

    def usage(self, thrusts: RotorThrusts) -> PerRotor:
        """Return where each thrust stands between the limits, which are at -1 and 1."""
        newtons, most = thrusts.newtons, self.max_thrust
        if self.battery is not None and self.battery.compensated:  # its throttle may run out first
            most = most * jnp.minimum(self.battery.headroom(newtons / most), 1)
            newtons = jnp.minimum(newtons, most)
        return 2 * (newtons - self.min_thrust) / (most - self.min_thrust) - 1

    def time_constants(self) -> list[jax.Array]:
        """@private Return the lag of speeding up and, if it has its own, that of slowing."""
        return [x for x in (self.time_constant, self.spin_down_time_constant) if x is not None]

    def inertial_moment(self, state: RotorThrusts, angular_velocity: Vec3) -> Vec3:
        """@private Return -(h' + Ω × h), where h is the rotors' angular momentum in body axes."""
        if self.inertia is None:
            return jnp.zeros(3)
        _, axes, spins = self.geometry()
        # A rotor turns against the moment that it puts on the body.
        per_speed = -(self.inertia * spins)[:, None] * axes
        moment = -jnp.cross(angular_velocity, self.speeds(state) @ per_speed)
        if isinstance(state, motors.RotorState) and state.acceleration is not None:
            moment = moment - state.acceleration @ per_speed
        return moment

    def from_speeds(self, speeds: ArrayLike) -> RotorThrusts:
        """Return the thrusts at `speeds`, in rad/s. A negative speed is a rotor in reverse.

        Examples:
            ```python
            uj.Rotors(max_thrust=10.0, thrust_coefficient=1e-5).from_speeds(jnp.full(4, 500.0))
            ```
        """
        speeds = self._per_rotor(speeds, "speeds")
        coefficient = jnp.broadcast_to(self.thrust_coefficient, speeds.shape)
        return RotorThrusts(coefficient * speeds * jnp.abs(speeds))

    def from_commands(self, commands: ArrayLike) -> RotorThrusts:
        """Return the thrusts for motor commands from 0 to 1.

        Without a `thrust_curve`, a command is a fraction of `max_thrust`.

        Examples:
            ```python
            rotors = uj.Rotors(max_thrust=10.0)
            rotors.from_commands(jnp.full(4, 0.25))
            ```
        """
        u = clip(self._per_rotor(commands, "commands"), 0.0, 1.0)
        if self.thrust_curve is None:
            return RotorThrusts(u * jnp.broadcast_to(self.max_thrust, u.shape))
        newtons = jnp.zeros_like(u)
        for coefficient in self.thrust_curve[::-1]:
            newtons = coefficient + u * newtons
        return RotorThrusts(newtons)

    def speeds(self, thrusts: RotorThrusts) -> jax.Array:
        """Return the rotor speeds, in rad/s, that give `thrusts`.

        Examples:
            ```python
            rotors = uj.Rotors(max_thrust=10.0, thrust_coefficient=1e-5)
            rotors.speeds(uj.RotorThrusts([2.5, 2.5, 2.5, 2.5]))  # 500 rad/s
            ```
        """
        newtons = self._per_rotor(thrusts.newtons, "thrusts")
        per_root_newton = jnp.broadcast_to(jax.lax.rsqrt(self.thrust_coefficient), newtons.shape)
        return signed_root(newtons) * per_root_newton

    def air_wrench(
        self, airspeed: Vec3, thrusts: RotorThrusts, about: Vec3 | None = None
    ) -> Wrench:
        """Return the sum of the hub forces -k_H ω v and rolling moments -k_R ω s v.

        v is the part of `airspeed` (body axes) in a rotor's plane, and s its sense of rotation.
        """
        positions, axes, spins = self.geometry(jnp, about)
        edgewise = airspeed[None] - (axes @ airspeed)[:, None] * axes
        sweep = jnp.abs(self.speeds(thrusts))[:, None] * edgewise
        force, moment = jnp.zeros(3), jnp.zeros(3)
        if self.hub_drag is not None:
            force = -self.hub_drag * sweep.sum(axis=0)
            moment = -self.hub_drag * jnp.cross(positions, sweep).sum(axis=0)
        if self.rolling_drag is not None:
            # A rotor turns against the moment that it puts on the body, so s = -spin.
            moment = moment + self.rolling_drag * (spins @ sweep)
        return Wrench(force, moment)

    def power(self, thrusts: RotorThrusts, airspeed: Vec3 | None = None) -> jax.Array:
        """Return the watts that each rotor takes by momentum theory: T^(3/2) / √(2ρA) in hover.

        With an `airspeed` (body axes) it is T (V_c + u), by Glauert's relation. The theory fails
        where a rotor sinks into its own wake, so a descent is charged as level flight.

        Args:
            thrusts: In newtons.
            airspeed: In m/s.

        Examples:
            ```python
            rotors = uj.Rotors(max_thrust=10.0, radius=0.1)
            rotors.power(uj.RotorThrusts([2.2, 2.2, 2.2, 2.2]))
            ```
        """
        T = jnp.abs(self._per_rotor(thrusts.newtons, "thrusts"))
        disc = 2 * self.air_density * jnp.pi * self.radius**2
        if airspeed is None:
            return T * signed_root(T) / (jnp.sqrt(disc) * self.figure_of_merit)
        airspeed = Signal("m/s", (3,)).convert(airspeed, "airspeed")
        along = jnp.broadcast_to(airspeed @ self.geometry()[1].T, T.shape)
        edgewise_squared = jnp.sum(airspeed**2, axis=-1, keepdims=True)
        edgewise_squared = jnp.broadcast_to(edgewise_squared, T.shape) - along**2
        climb = jnp.maximum(jnp.where(thrusts.newtons < 0, -along, along), 0.0)
        hover = jnp.sqrt(jnp.maximum(T, 1e-6 * self.max_thrust.max()) / disc)
        return T * (climb + induced_velocity(hover, climb, edgewise_squared)) / self.figure_of_merit

    def _per_rotor(self, values: ArrayLike, name: str) -> jax.Array:
        values = jnp.asarray(values, dtype=float)
        if values.shape[-1:] != (self.count,):
            raise InputError(
                f"must have one entry for each of the {self.count} rotors along the last "
                f"axis, got shape {values.shape}.",
                path=name,
            )
        return values
