"""A flexible cable with mass, as a chain of links (Goodarzi, Lee and Lee 2014)."""

import dataclasses
import math
from collections.abc import Set
from dataclasses import KW_ONLY
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Positive, Static
from udaan_jax.manif import S2, SO3, s2
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import dots, for_each, force_on_load, refuse_contradiction
from udaan_jax.vehicles.cables.payload import PayloadState, QuadrotorPayload
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.placement import about_local_origin
from udaan_jax.vehicles.rotorcraft.quadrotor import Quadrotor
from udaan_jax.vehicles.vehicle import Trim

MAX_LINKS = 256
_SLOW_GROWTH = 0.1  # 1/s that an integrator may add to a vibration which nothing damps


class QuadrotorChainPayload(Quadrotor):
    """A quadrotor with a point load on a cable of `links` equal rods.

    Node 0 is the quadrotor, and node i, at the lower end of link i, has an equal share of the
    cable's mass and drag. The last node holds the load too. With w = 1 / m, and b the acceleration
    that thrust, air and outside forces alone would give a node:

        a_i = b_i + w_i (T_{i+1} q_{i+1} - T_i q_i)         ω_i' = q_i × (a_i - a_{i-1}) / l

    The state's cable fields have a row for each link, from the top. A rod can push, so slackness
    shows as folding. Only `cable_drag` damps the fastest vibrations, so it is not zero by default.

    Attributes:
        payload_mass: The mass of the load.
        cable_length: The length of the whole cable.
        cable_mass: The mass of the whole cable.
        links: The number of rods, up to 256. More of them need a shorter step.
        payload_drag: The drag on the load, for each unit of its airspeed.
        cable_drag: Likewise, that on the whole cable.

    Examples:
        ```python
        vehicle = uj.QuadrotorChainPayload(links=4, cable_mass=0.1)
        vehicle.skeleton(vehicle.state())  # the five nodes of the hanging cable
        ```
    """

    _: KW_ONLY
    payload_mass: Scalar = field(default=0.2, converter=Positive("kg"))
    cable_length: Scalar = field(default=1.0, converter=Positive("m"))
    cable_mass: Scalar = field(default=0.02, converter=Positive("kg"))
    links: int = field(default=5, converter=Static(int), static=True)
    payload_drag: Scalar = field(default=0.0, converter=NonNegative("N s/m"))
    cable_drag: Scalar = field(default=0.01, converter=NonNegative("N s/m"))

    def __check_init__(self) -> None:
        if self.links > MAX_LINKS:
            raise InputError(f"must be at most {MAX_LINKS}, got {self.links}.", path="links")

    @property
    def capabilities(self) -> Set[str]:
        return super().capabilities | {Capability.LOAD, Capability.CHAIN}

    @property
    def total_mass(self) -> Scalar:
        return self.mass + self.cable_mass + self.payload_mass

    @about_local_origin
    def state(self, **fields: Numbers) -> PayloadState:
        """Build a state from either end. One `cable_attitude` stands for a straight cable."""
        fields = for_each(fields, ("cable_attitude", "cable_angular_velocity"), self.links)
        zero, hanging = jnp.zeros(3), np.tile(-E3, (self.links, 1))
        at_rest = zero, zero, SO3(), zero, zero, zero, S2(hanging), jnp.zeros(hanging.shape)
        given = PayloadState(*at_rest).given(fields)
        state = self.constrain(given)
        for name in fields.keys() & {"position", "velocity"}:
            if f"payload_{name}" not in fields:
                moved = getattr(given, name) - getattr(state, name)
                state = self.constrain(dataclasses.replace(state, **{f"payload_{name}": moved}))
        refuse_contradiction(given, state, fields.keys() & {"position", "velocity"})
        return state

    def steered_point(self, state: PayloadState) -> Vec3:
        return state.payload_position

    def skeleton(self, state: PayloadState) -> list[jax.Array]:
        """Return one polyline: the nodes, from the quadrotor to the load."""
        return [self._nodes(state.payload_position, state.cable_attitude.vector)]

    def rates(self, state: PayloadState, command: PyTree, disturbance: Disturbance) -> PayloadState:
        q = state.cable_attitude.vector
        force, angular_acceleration = self.airframe_response(state, command, disturbance)
        a, _ = self._accelerations(state, force, disturbance)
        return state.changing(
            position=state.velocity,
            velocity=a[0] - self.gravity * E3,
            orientation=state.angular_velocity,
            angular_velocity=angular_acceleration,
            payload_position=state.payload_velocity,
            payload_velocity=a[-1] - self.gravity * E3,
            cable_attitude=state.cable_angular_velocity,
            cable_angular_velocity=jnp.cross(q, a[1:] - a[:-1]) * (self.links / self.cable_length),
        )

    def tension(self, state: PayloadState, command: PyTree, disturbance: Disturbance) -> jax.Array:
        force, _ = self.airframe_response(state, command, disturbance)
        return self._accelerations(state, force, disturbance)[1]

    def constrain(self, state: PayloadState) -> PayloadState:
        q = state.cable_attitude.vector
        omega = s2.project_tangent(q, state.cable_angular_velocity)
        return dataclasses.replace(
            state,
            position=self._nodes(state.payload_position, q)[0],
            velocity=self._nodes(state.payload_velocity, jnp.cross(omega, q))[0],
            cable_angular_velocity=omega,
        )

    def straightened(self) -> QuadrotorPayload:
        """@private Return the taut model with this one's mass and centre of mass when straight."""
        above = self.cable_mass * (self.links - 1) / (2 * self.links)
        airframe = {
            entry.name: getattr(self, entry.name) for entry in dataclasses.fields(Quadrotor)
        }
        return QuadrotorPayload(
            **airframe | {"mass": self.mass + above},
            payload_mass=self.payload_mass + self.cable_mass - above,
            cable_length=self.cable_length,
        )

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return the trim of a straight cable, which is exact only at constant acceleration.

        The exact map needs 2 n + 4 derivatives of the trajectory. It bends the cable by an angle of
        the order of `cable_mass / payload_mass` times l |q''| / g.
        """
        state, command = self.straightened().trim(reference, t)
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        q, omega = jnp.tile(q, (self.links, 1)), jnp.tile(omega, (self.links, 1))
        state = dataclasses.replace(state, cable_attitude=S2(q), cable_angular_velocity=omega)
        return Trim(state, command)

    def check_flight(self, dt: float, integrator: str) -> None:
        super().check_flight(dt, integrator)
        frequency, decay = (
            self._top_frequency(),
            float(self.cable_drag) / float(self.cable_mass) / 2,
        )
        if dt > (needed := _longest_step(integrator, frequency, decay)):
            other = _longest_step("rkmk4", frequency, decay)
            advice = "" if integrator == "rkmk4" else f', or {other:g} s with integrator = "rkmk4"'
            raise InputError(
                f"of {dt:g} s is too large for a cable of {self.links} links, which vibrates at "
                f"{frequency:.0f} rad/s. It needs dt of at most {needed:g} s{advice}. "
                "Fewer links or a heavier cable allow a longer step.",
                path="dt",
            )

    def _masses(self, xp: ModuleType = jnp) -> PyTree:
        node, last = xp.asarray(self.cable_mass) / self.links, xp.asarray(self.payload_mass)
        return xp.stack([xp.asarray(self.mass), *[node] * (self.links - 1), node + last])

    def _nodes(self, load: Vec3, q: jax.Array) -> jax.Array:
        """Return each node's position from the load's and q, or its velocity from their rates."""
        nodes = [load]
        for link in jnp.unstack(q * (self.cable_length / self.links))[::-1]:
            nodes.append(nodes[-1] - link)
        return jnp.stack(nodes[::-1])

    def _accelerations(
        self, state: PayloadState, force: Vec3, disturbance: Disturbance
    ) -> tuple[jax.Array, jax.Array]:
        """Return each node's acceleration, gravity aside, and each link's tension."""
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        airspeed = self._nodes(state.payload_velocity - disturbance.wind, jnp.cross(omega, q))
        drag = -(self.cable_drag / self.links) * airspeed[1:]
        on_load = drag[-1] + force_on_load(state, disturbance, self.payload_mass, self.payload_drag)
        forces = jnp.concatenate([force[None], drag[:-1], on_load[None]])

        w = 1 / self._masses()
        b = w[:, None] * forces
        stretching = self.cable_length / self.links * dots(omega, omega) + dots(q, b[1:] - b[:-1])
        T = _tensions(w, q, stretching)
        pulls = jnp.pad(T[:, None] * q, ((1, 1), (0, 0)))
        return b + w[:, None] * (pulls[1:] - pulls[:-1]), T

    def _top_frequency(self) -> float:
        """Return the highest natural frequency of the hanging chain, in rad/s."""
        m = self._masses(np).astype(float)
        T = float(self.gravity) * np.cumsum(m[:0:-1])[::-1]
        slopes = np.diff(np.diag(m**-0.5), axis=0) * np.sqrt(T)[:, None]
        return float(np.linalg.norm(slopes, 2)) * math.sqrt(self.links / float(self.cable_length))


def _tensions(w: jax.Array, q: jax.Array, stretching: jax.Array) -> jax.Array:
    """Solve, in O(n), the tridiagonal system that keeps every link's length.

        (w_{i-1} + w_i) T_i - w_{i-1} (q_{i-1}·q_i) T_{i-1} - w_i (q_i·q_{i+1}) T_{i+1}
            = stretching_i

    Each pivot is w_i plus the inverse mass that link i feels above it. Carrying that alone, by the
    sine of each bend, avoids the subtraction that costs light links their digits in float32.
    """
    cosines, normals = dots(q[:-1], q[1:]), jnp.cross(q[:-1], q[1:])
    w_, cosines, sines_squared, stretching_ = (
        jnp.unstack(x) for x in (w, cosines, dots(normals, normals), stretching)
    )
    above, residual = w_[0], stretching_[0]
    rows = []
    for i in range(1, len(q)):
        inverse = 1 / (above + w_[i])
        alone, handed_on = residual * inverse, w_[i] * inverse * cosines[i - 1]
        rows.append((alone, handed_on))
        above = w_[i] * inverse * (above + w_[i] * sines_squared[i - 1])
        residual = stretching_[i] + handed_on * residual
    T = [residual / (above + w_[-1])]
    for alone, handed_on in reversed(rows):
        T.append(alone + handed_on * T[-1])
    return jnp.stack(T[::-1])


def _longest_step(integrator: str, frequency: float, decay: float) -> float:
    """Return the step, cut to two digits, past which a vibration of this `frequency` would grow.

    Runge-Kutta 4 is stable up to h ω = 2.8, less a reserve for tension above hover's. The other
    two feed any vibration, at the rates h³ ω⁴ / 8 and h ω² / 2, which its `decay` must outweigh.
    """
    frequency, allowed = max(frequency, 2 * decay, 1e-3), max(decay, _SLOW_GROWTH)
    step = {
        "rkmk4": 2.4 / frequency,
        "midpoint": min((8 * allowed / frequency**4) ** (1 / 3), 1 / frequency),
        "lie_euler": 2 * allowed / frequency**2,
    }[integrator]
    digit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{math.floor(step / digit) * digit:.2g}")
