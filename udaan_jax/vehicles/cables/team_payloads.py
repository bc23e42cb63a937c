"""The two kinds of team: with a point load, and with a rigid one."""

from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core.arrays import Mat3, Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Inertia, NonNegative, Positive, Real
from udaan_jax.vehicles.cables.formation import Formation
from udaan_jax.vehicles.cables.loads import PointLoad, RigidLoad
from udaan_jax.vehicles.cables.team_states import (
    QuadrotorRigidTeamState,
    QuadrotorTeamState,
    RigidTeamState,
    TeamState,
)


class TeamPointPayload(Formation):
    """Several vehicles that carry a point load, each on its own taut cable.

    They stand anticlockwise round the load, the first at the reference's yaw.

    Examples:
        ```python
        team = uj.TeamPointPayload(uj.Quadrotor(), count=3, payload_mass=1.0)
        team.separation(team.state())  # m, between the nearest two vehicles
        ```
    """

    states: ClassVar[tuple[type, type]] = (TeamState, QuadrotorTeamState)

    @property
    def load(self) -> PointLoad:
        return PointLoad(self.payload_mass, jnp.zeros((len(self.quadrotors), 3)))


class TeamRigidPayload(Formation):
    """Three or more vehicles that carry a rigid load, and so set its orientation too.

    The default load is the box of Lee (2014).

    Attributes:
        payload_inertia: That of the load, about its centre of mass and in its axes.
        attachments: A row for each cable: where it is tied, from the centre of mass in the load's
            axes.

    Examples:
        ```python
        corners = [[0.5, 0.5, 0.1], [-0.5, 0.5, 0.1], [-0.5, -0.5, 0.1], [0.5, -0.5, 0.1]]
        team = uj.TeamRigidPayload(uj.Quadrotor(), payload_mass=2.0, attachments=corners)
        ```
    """

    _: KW_ONLY
    payload_mass: Scalar = field(default=1.5, converter=Positive("kg"))
    payload_inertia: Mat3 = field(default=(0.085, 0.130, 0.205), converter=Inertia())
    attachments: jax.Array = field(
        default=((0.5, 0.0, 0.1), (-0.5, -0.4, 0.1), (-0.5, 0.4, 0.1)),
        converter=Real("m", (None, 3)),
    )
    spread: Scalar = field(default=0.3, converter=NonNegative("rad"))

    states: ClassVar[tuple[type, type]] = (RigidTeamState, QuadrotorRigidTeamState)

    def __check_init__(self) -> None:
        if len(self.attachments) != len(self.quadrotors):
            raise InputError(
                f"must have a row for each of the {len(self.quadrotors)} vehicles, "
                f"got {len(self.attachments)}.",
                path="attachments",
            )
        if reason := _why_uncontrolled(self.attachments):
            raise InputError(f"cannot control the load: {reason}.", path="attachments")

    @property
    def load(self) -> RigidLoad:
        return RigidLoad(self.payload_mass, self.attachments, self.payload_inertia)

    def _default_count(self) -> int:
        return len(Real("m", (None, 3)).convert(self.attachments, "attachments"))


def _why_uncontrolled(attachments: jax.Array) -> str | None:
    if len(attachments) < 3:
        return (
            "fewer than three leave it free to turn about a line through them. Give three or more"
        )
    if not is_concrete(attachments):
        return None
    points = np.asarray(attachments, float)
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[0] < 1e-6:
        return "they all lie at one point, about which it is free to turn. Use TeamPointPayload"
    if extents[1] < 1e-2 * extents[0]:  # any closer, and a small moment takes a huge tension
        return (
            "they lie on one line, or within 1% of their spread from it, so it is free to turn "
            "about that line. Move one further off"
        )
    beside = points[np.hypot(points[:, 0], points[:, 1]) > 1e-6]
    bearings = np.sort(np.arctan2(beside[:, 1], beside[:, 0]))
    if np.diff(bearings, append=bearings[0] + 2 * np.pi).max() > np.pi - 1e-6:
        return (
            "seen from above they do not surround its centre of mass, and cables cannot push to "
            "hold it level. Measure them from the centre of mass"
        )
    return None
