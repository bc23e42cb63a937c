"""What a vehicle declares of itself, so that a control law or a tool need not know its class."""

from enum import StrEnum


class Capability(StrEnum):
    """A promise about a vehicle's fields, its state and the commands that it takes.

    Each equals its name in lower case, and a user's vehicle may declare other strings too.

    Examples:
        ```python
        uj.Capability.LOAD in uj.QuadrotorPayload().capabilities  # True
        ```
    """

    RIGID_BODY = "rigid_body"
    """One airframe with a `mass`, an `inertia` and the fields of a `RigidState`."""
    THRUST_AND_MOMENTS = "thrust_and_moments"
    """Takes a `Wrench`, but pushes along its own z axis only, and so must tilt to move."""
    FULL_WRENCH = "full_wrench"
    """Takes a `Wrench`, and pushes in any direction."""
    MOMENTS = "moments"
    """Takes a `Wrench`, but gives only its moment, and so falls freely."""
    MULTIROTOR = "multirotor"
    """Steers by the thrusts of its fixed `rotors`, which are None if ideal."""
    WORLD_FORCE = "world_force"
    """A point with a `mass` that takes a `Force`."""
    LOAD = "load"
    """Carries a `payload_mass` on cables, and steers its `payload_position`."""
    ONE_CABLE = "one_cable"
    """Has one straight cable of `cable_length`, along the state's `cable_attitude`."""
    CHAIN = "chain"
    """Has a cable of `links` rods, each with a row in the state's `cable_attitude`."""
    TEAM = "team"
    """Several `quadrotors`, which take a tuple of commands."""
    PENDULUM = "pendulum"
    """A rod on a fixed pivot that takes a `Torque`."""
    ARTICULATED = "articulated"
    """A tree of `links`, whose state has the `coordinates` and `velocities` of its joints."""
    WING = "wing"
    """Flies on a wing: its state has an `airspeed`, and it is analysed about steady motion."""
    FINS = "fins"
    """Takes `TorpedoControls`, has the fields of a `TorpedoState`, and steers only under way."""
