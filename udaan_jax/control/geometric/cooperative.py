"""Cooperative control of a shared load (Lee, Sreenath and Kumar 2013; Lee 2014)."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, PyTree, Vec3, map_members, rows_of
from udaan_jax._core.calculus import taylor
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import Instance, Optional
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.attitude import (
    attitude_frequency,
    attitude_moment,
    rotor_command,
    thrust_and_moment,
    warn_if_undersampled,
)
from udaan_jax.control.geometric.payload import Swing, cable_force
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, Force, TeamRigidPayload, Vehicle
from udaan_jax.vehicles.cables.cable import dots
from udaan_jax.vehicles.cables.formation import Formation
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, attitude_along, heading, thrust_frame

_TEAMS = "a TeamPointPayload or a TeamRigidPayload"
_INSTANT = 20.0  # rad/s: stands for the attitude loop's frequency where there is none


class TeamTarget(NamedTuple):
    """The load's trajectory and the team's flat feed-forward."""

    path: jax.Array  # rows of position, velocity and acceleration
    load: Attitude
    forward: Vec3
    swings: Swing  # each field with a row for each vehicle
    attitudes: Attitude | None  # likewise


class TeamMemory(NamedTuple):
    """Integrals of the errors, each None without an integrator."""

    position: Vec3 | None
    orientation: Vec3 | None
    cable: tuple[Vec3 | None, ...]
    attitude: tuple[Vec3 | None, ...]


class CooperativeController(Controller):
    """Shares the wrench that the load needs among the cables, and has each vehicle pull its share.

        F = -k_x e_x - k_v e_v + m_L (x_d'' + g e3)         M from the attitude law on the load
        μ_id = the model's allocation of (F, M)             q_id = -μ_id / |μ_id|
        u_i = μ_i + m_i a_i + m_i l_i |ω_i|² q_i + the cable law's force

    Here μ_i is the part of μ_id along cable i, and a_i the acceleration that all the μ_i give its
    attachment. Desired rates of cables and bodies come from the flat reference.

    `cable` and `attitude` are the gains of the team's average vehicle, which each scales by its own
    m l and inertia. Gains that are left out are computed from the `model`.

    Attributes:
        model: The team, as the law takes it to be.
        position: On the load's position, in N/m and N s/m.
        orientation: On a rigid load's orientation, in N m/rad and N m s/rad. It is None for a point
            load.
        cable: On each cable's direction, in N/rad and N s/rad.
        attitude: On each quadrotor's attitude, in N m/rad and N m s/rad. It is None for point
            masses.

    Examples:
        ```python
        team = uj.TeamPointPayload(uj.Quadrotor(), count=3, payload_mass=1.0)
        scenario = uj.Scenario(team, uj.CooperativeController(team), uj.Circle(1.0, 0.1))
        ```
    """

    model: Formation
    position: Gains = field(converter=Instance(Gains, build=True))
    orientation: Gains | None = field(converter=Optional(Instance(Gains, build=True)))
    cable: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains | None = field(converter=Optional(Instance(Gains, build=True)))

    def __init__(
        self,
        model: Formation,
        position: Gains | None = None,
        cable: Gains | None = None,
        attitude: Gains | None = None,
        orientation: Gains | None = None,
    ) -> None:
        require(model, isinstance(model, Formation), "model", self, _TEAMS)
        frequency = _INSTANT
        if model.tilts:
            frequency = jnp.stack([attitude_frequency(one) for one in model.quadrotors]).min()
            inertia = _moments(model).mean(axis=0)
            attitude = attitude or Gains.second_order(
                inertia, frequency * np.array([1, 1, 0.5]), 0.9
            )
        # Tension lifts and tilts the load at once. Any other move waits for the cables to swing.
        direct, swung = 0.2 * frequency, 0.06 * frequency
        self.position = position or Gains.second_order(
            model.payload_mass, jnp.array([swung, swung, direct]), 0.9
        )
        swing = Gains.second_order(_leverages(model).mean(), 0.36 * frequency, 0.65)
        if isinstance(model, TeamRigidPayload) and orientation is None:
            frequencies = jnp.array([direct, direct, swung])
            turn = Gains.second_order(jnp.diagonal(model.payload_inertia), frequencies, 0.9)
            # The squeeze turns with the load but its cables trail, which damps yaw heavily.
            stiffness = model.gravity * jnp.sum((model.attachments * model.squeeze())[:, :2])
            orientation = Gains(turn.kp + swung * stiffness * swing.kd / swing.kp * E3, turn.kd)
        self.model, self.orientation, self.attitude = model, orientation, attitude
        self.cable = cable or swing

    def __check_init__(self) -> None:
        if (self.orientation is None) == isinstance(self.model, TeamRigidPayload):
            raise InputError("gains go with a rigid load, and with no other.", path="orientation")
        if (self.attitude is None) == self.model.tilts:
            raise InputError(
                "gains go with quadrotors, and not with point masses.", path="attitude"
            )

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require(vehicle, has(vehicle, Capability.TEAM), "controller", self, _TEAMS)
        vehicle = cast(Formation, vehicle)
        if _described(vehicle) != _described(self.model):
            raise InputError(
                f"is {_described(self.model)}, but the vehicle is "
                f"{_described(vehicle)}. Give a model of the same kind and size.",
                path="controller.model",
            )
        if self.attitude is not None:
            scaled = rows_of(_scaled(self.attitude, _moments(self.model)))
            for member, gains in zip(vehicle.quadrotors, scaled, strict=True):
                warn_if_undersampled(gains, member, dt)

    def init(self, state: PyTree) -> TeamMemory:
        loops = self.position, self.orientation, self.cable, self.attitude
        position, orientation, *own = (gains and gains.empty_integral() for gains in loops)
        return TeamMemory(position, orientation, *((x,) * len(state.position) for x in own))

    def target(self, reference: Reference, t: ArrayLike) -> TeamTarget:
        plan = self.model.plan(reference, t)
        return TeamTarget(
            path=plan.path,
            load=attitude_along(lambda s: taylor(plan.axes, s)),
            forward=heading(reference.yaw(t)),
            swings=Swing.from_derivatives(plan.cables),
            attitudes=plan.attitudes,
        )

    def __call__(
        self, memory: TeamMemory, state: PyTree, target: TeamTarget, dt: float
    ) -> tuple[tuple[PyTree, ...], TeamMemory]:
        pulls, memory = self._pulls(memory, state, target, dt)
        forces, memory = self._forces(pulls, memory, state, target, dt)
        if target.attitudes is None:
            return tuple(Force(force) for force in forces), memory

        def command(member: PyTree, own: tuple, integral: Vec3 | None) -> tuple[PyTree, PyTree]:
            gains, u, R, Omega, flat = own
            R_c = thrust_frame(u, target.forward, flat.orientation)
            desired = flat._replace(orientation=R_c)
            wrench, integral = thrust_and_moment(gains, member, u, R, Omega, desired, integral, dt)
            return rotor_command(member, wrench), integral

        gains, R = _scaled(self.attitude, _moments(self.model)), state.orientation.matrix
        own = rows_of((gains, forces, R, state.angular_velocity, target.attitudes))
        results = map_members(command, self.model.quadrotors, own, memory.attitude)
        commands, integrals = zip(*results, strict=True)
        return commands, memory._replace(attitude=integrals)

    def _pulls(
        self, memory: TeamMemory, state: PyTree, target: TeamTarget, dt: float
    ) -> tuple[jax.Array, TeamMemory]:
        """Return μ_id: the force that each cable should put on the load."""
        model, (x_d, v_d, a_d) = self.model, target.path
        e_x, e_v = state.payload_position - x_d, state.payload_velocity - v_d
        F = self.position.feedback(e_x, e_v, memory.position)
        F = F + model.payload_mass * (a_d + model.gravity * E3)
        R, M, integral = target.load.orientation, jnp.zeros(0), None
        if self.orientation is not None and isinstance(model, TeamRigidPayload):
            R, Omega = state.payload_orientation.matrix, state.payload_angular_velocity
            M, integral = attitude_moment(
                self.orientation,
                model.payload_inertia,
                R,
                Omega,
                target.load,
                memory.orientation,
                dt,
            )
        pulls = model.allocate(jnp.concatenate([R.T @ F, M])) + model.gravity * model.squeeze()
        memory = memory._replace(position=integrate(memory.position, e_x, dt), orientation=integral)
        return pulls @ R.T, memory

    def _forces(
        self, pulls: jax.Array, memory: TeamMemory, state: PyTree, target: TeamTarget, dt: float
    ) -> tuple[jax.Array, TeamMemory]:
        """Return u_i: the force with which each vehicle gives its pull and turns its cable."""
        load, leverages = self.model.load, _leverages(self.model)
        q, omega = state.cable_attitude.vector, state.cable_angular_velocity
        mu = dots(q, pulls)[:, None] * q
        wrench = load.wrenches(state, mu).sum(axis=0) + load.free_wrench(state, jnp.zeros(3))
        a = load.attachment_accelerations(state, inverse_definite(load.mass_matrix()) @ wrench)
        along = mu + self.model.masses[:, None] * a + (leverages * dots(omega, omega))[:, None] * q

        swings = target.swings._replace(direction=unit(-pulls, target.swings.direction))
        own = rows_of((_scaled(self.cable, leverages), leverages, q, omega, swings))

        def force_of(row: PyTree, integral: Vec3 | None) -> PyTree:
            gains, leverage, q, omega, swing = row
            return cable_force(gains, leverage, q, omega, swing, integral, dt)

        results = map_members(force_of, own, memory.cable)
        across, integrals = zip(*results, strict=True)
        return along + jnp.stack(across), memory._replace(cable=integrals)


def _leverages(team: Formation) -> jax.Array:
    return team.masses * team.lengths


def _moments(team: Formation) -> jax.Array:
    return jnp.stack([jnp.diagonal(member.inertia) for member in team.quadrotors])


def _scaled(gains: PyTree, inertias: jax.Array) -> Gains:
    """Return a row of gains for each vehicle, which give it the response of the average one."""
    ratios = inertias / inertias.mean(axis=0, keepdims=True)
    return jax.vmap(lambda ratio: jax.tree.map(lambda gain: gain * ratio, gains))(ratios)


def _described(team: Formation) -> str:
    load = "rigid" if isinstance(team, TeamRigidPayload) else "point"
    return f"{team.count} {'quadrotors' if team.tilts else 'point masses'} with a {load} load"
