"""A cable that goes slack and snaps taut (Sreenath, Lee and Kumar 2013)."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Numbers, PyTree, Scalar, Vec3, choose
from udaan_jax._core.quantities import NonNegative
from udaan_jax.integrators import Integrator
from udaan_jax.manif import S2
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.cables.cable import refuse_contradiction
from udaan_jax.vehicles.cables.payload import PayloadState, QuadrotorPayload
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.placement import about_local_origin
from udaan_jax.vehicles.vehicle import Trim

_TOUCHING = 1e-6  # a start this near full length, as a fraction of it, is at full length


class SlackState(PayloadState):
    """A quadrotor and its load, which move freely while the cable is slack.

    The cable's fields then describe the line between them, with the rate it would have if taut.

    Examples:
        ```python
        uj.QuadrotorSlackPayload().state().taut  # 1
        ```
    """

    taut: Scalar  # 1 or 0: a float, so that `jax.grad` takes the whole state


class _Fraction(NonNegative):
    requirement = "from 0 to 1"

    def _allows(self, array: np.ndarray) -> np.ndarray:
        return (array >= 0) & (array <= 1)


class QuadrotorSlackPayload(QuadrotorPayload):
    """A `QuadrotorPayload` whose cable can only pull.

    It goes slack when its tension falls to zero. When its ends, parting at speed s, reach full
    length again, each takes an impulse along it of

        P = (1 + restitution) μ s

    The time of that snap is found within the step, so gradients through it are right.

    Examples:
        ```python
        vehicle = uj.QuadrotorSlackPayload(cable_length=1.0, restitution=0.3)
        vehicle.state(position=[0, 0, 1], payload_position=[0, 0, 0.5]).taut  # 0, for slack
        ```
    """

    _: KW_ONLY
    restitution: Scalar = field(default=0.0, converter=_Fraction())  # from 0 to 1

    @about_local_origin
    def state(self, **fields: Numbers) -> SlackState:
        """Build a state. It is slack if both ends are given, nearer than `cable_length`."""
        given = _with_mode(super().state(), True).given(fields)
        d, v = given.payload_position - given.position, given.payload_velocity - given.velocity
        placed = {"position", "payload_position"} <= fields.keys()
        moving = {"velocity", "payload_velocity"} <= fields.keys()

        # First as if taut, with the cable's direction and rate in place of the quadrotor's end.
        tight = {name: x for name, x in fields.items() if name != "taut"}
        q = given.cable_attitude.vector
        if placed:
            del tight["position"]
            q = q if "cable_attitude" in fields else unit(d, -E3)
            tight["cable_attitude"] = q
        if moving:
            del tight["velocity"]
            tight.setdefault("cable_angular_velocity", jnp.cross(q, v) / self.cable_length)
        state = _with_mode(super().state(**tight), True)

        if moving:
            still = jnp.abs(q @ v) < _TOUCHING
            state = _with_mode(dataclasses.replace(state, velocity=given.velocity), still)
        if placed:
            short = d @ d < ((1 - _TOUCHING) * self.cable_length) ** 2
            state = choose(short, _with_mode(given, False), state)
        if "taut" in fields:
            state = _with_mode(state, given.taut > 0.5)
        state = self.constrain(state)
        refuse_contradiction(given, state, fields.keys() & {"position", "cable_attitude"})
        return state

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        state, command = super().trim(reference, t)
        return Trim(_with_mode(state, True), command)

    def tension(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> Scalar:
        T = super().tension(state, command, disturbance)
        return jnp.where((state.taut < 0.5) | (T < 0), 0.0, T)

    def constrain(self, state: PyTree) -> PyTree:
        if not isinstance(state, SlackState):  # the taut model's own, while it builds a state
            return super().constrain(state)
        state = self._in_mode(state, state.taut > 0.5)
        d, length = state.payload_position - state.position, self.cable_length
        within_reach = state.payload_position - length * state.cable_attitude.vector
        position = jnp.where(d @ d > ((1 + _TOUCHING) * length) ** 2, within_reach, state.position)
        return dataclasses.replace(state, position=position)

    def advance(
        self,
        state: SlackState,
        command: Callable[[ArrayLike], PyTree],
        disturbance: Disturbance,
        dt: float,
        integrator: Integrator,
    ) -> SlackState:
        """Fly freely up to the snap, if this step has one, and on from there."""

        def fly(x: SlackState, start: Scalar | float, duration: Scalar | float) -> SlackState:
            def rates(elapsed: ArrayLike, x: SlackState) -> PayloadState:
                return self.rates(x, delivered(jnp.add(start, elapsed)), disturbance)

            return integrator(rates, x, duration)

        def delivered(elapsed: Scalar | float) -> PyTree:
            return command(jnp.where(elapsed < 0, 0.0, elapsed))

        def pulls(x: SlackState, elapsed: Scalar | float) -> jax.Array:
            rod = QuadrotorPayload.tension(self, x, delivered(elapsed), disturbance)
            return (x.taut > 0.5) & (rod >= 0)

        loose = _with_mode(state, False)
        when, snaps = self._next_snap(loose, command(0.0), disturbance, dt)
        snaps &= state.taut < 0.5
        when = jnp.where(snaps, when, 0.0)
        snapped = self._snap(fly(loose, 0.0, when), delivered(when), disturbance, dt)
        state = choose(snaps, snapped, state)

        # Going slack needs no search: the forces pass through it without a jump.
        state = fly(_with_mode(state, pulls(state, when)), when, dt - when)
        return self._in_mode(state, pulls(state, dt))

    def _in_mode(self, state: SlackState, taut: jax.Array) -> SlackState:
        """Work out the quadrotor's end from the cable if `taut`, and otherwise the reverse."""
        return _with_mode(choose(taut, super().constrain(state), self._aligned(state)), taut)

    def _aligned(self, state: SlackState) -> SlackState:
        q = unit(state.payload_position - state.position, state.cable_attitude.vector)
        omega = jnp.cross(q, state.payload_velocity - state.velocity) / self.cable_length
        return dataclasses.replace(state, cable_attitude=S2(q), cable_angular_velocity=omega)

    def _next_snap(
        self, state: SlackState, command: PyTree, disturbance: Disturbance, dt: float
    ) -> tuple[Scalar, jax.Array]:
        rates = self.rates(state, command, disturbance)
        return _time_to_reach(
            self.cable_length,
            state.payload_position - state.position,
            state.payload_velocity - state.velocity,
            rates.payload_velocity - rates.velocity,
            dt,
        )

    def _snap(
        self, state: SlackState, command: PyTree, disturbance: Disturbance, dt: float
    ) -> SlackState:
        """Apply the impulse and remove the error in length, both about the centre of mass."""
        state = self._aligned(state)
        q, share = state.cable_attitude.vector, self.payload_mass / self.total_mass
        stretch = q @ (state.payload_position - state.position) - self.cable_length
        parting = q @ (state.payload_velocity - state.velocity)
        rebound = jnp.where(parting > 0, self.restitution * parting, -parting)
        # Bounces shrink without end. One that would last less than a step is taken as the last.
        outward = super().tension(state, command, disturbance) / (self.mass * share)
        caught = 2 * rebound <= outward * dt
        jump = parting + jnp.where(caught, 0.0, rebound)
        snapped = dataclasses.replace(
            state,
            position=state.position + share * stretch * q,
            velocity=state.velocity + share * jump * q,
            payload_position=state.payload_position - (1 - share) * stretch * q,
            payload_velocity=state.payload_velocity - (1 - share) * jump * q,
        )
        return _with_mode(snapped, caught)


def _time_to_reach(
    length: Scalar, d: Vec3, v: Vec3, a: Vec3, dt: float
) -> tuple[Scalar, jax.Array]:
    """Return when |d + v t + a t² / 2| rises through `length`, and whether it is past it at `dt`.

    The time is a little negative if the last step ended just past the length. Clipping it to zero
    would cut the gradient of a snap that falls on a step's edge.
    """
    c0, c1, c2 = d @ d - length**2, 2 * (d @ v), v @ v + d @ a

    def excess(t: ArrayLike) -> Scalar:
        return c0 + t * (c1 + t * (c2 + t * (v @ a + t * (a @ a) / 4)))

    # The rising root of the first three terms, in whichever form does not cancel.
    discriminant = c1**2 - 4 * c0 * c2
    crosses = (discriminant > 1e-12 * length**4) & ((c1 > 0) | (c2 > 0))
    slope = jnp.sqrt(jnp.where(crosses, discriminant, 1.0))
    above, below = jnp.where(c1 > 0, -2 * c0, slope - c1), jnp.where(c1 > 0, slope + c1, 2 * c2)
    crosses &= jnp.abs(above) < 2 * dt * below
    t = jnp.where(crosses, above / jnp.where(crosses, below, 1.0), 0.0)
    slope = slope + t**2 * (3 * (v @ a) + t * (a @ a))  # a Newton step brings in the last two
    newton = excess(t) / slope
    return t - jnp.where(crosses & (jnp.abs(newton) < dt), newton, 0.0), excess(dt) > 0


def _with_mode(state: PayloadState, taut: ArrayLike) -> SlackState:
    fields: dict[str, PyTree] = vars(state) | {"taut": jnp.asarray(taut, dtype=float)}
    return SlackState(**fields)
