"""How a rigid body's commands reach its rotors and wheels."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.commands import RotorThrusts, Wrench
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.space.wheels import ReactionWheels, WheelDrive, WheelTorques
from udaan_jax.vehicles.vehicle import Vehicle

_LOOPS = ("surge", "sway", "thrust", "roll", "pitch", "yaw")


class Actuated(Vehicle):
    """The half of a rigid body that turns a wrench into its actuators' commands, and back."""

    fully_actuated: ClassVar[bool] = True

    if TYPE_CHECKING:  # these are fields of the subclass, which sets their order
        rotors: Rotors | None
        wheels: ReactionWheels | None
        center_of_mass: Vec3 | None

    @property
    def response_time(self) -> Scalar:
        """The time constant of the slowest actuator, in seconds."""
        lags = [jnp.zeros(())] if self.rotors is None else self.rotors.time_constants()
        lags += [] if self.wheels is None else [self.wheels.time_constant]
        return functools.reduce(jnp.maximum, map(jnp.max, lags))

    def wrench(self, command: PyTree) -> Wrench:
        """Return the force and moment that a delivered `command` puts on the body.

        Examples:
            ```python
            uj.load("quadrotor").vehicle.wrench(uj.RotorThrusts([2.0, 2.5, 2.0, 2.5]))
            ```
        """
        if isinstance(command, WheelTorques) and self.wheels is not None:
            push, turn = self.wrench(pushing(command)), command.newton_meters
            return Wrench(push.force, push.moment + self.wheels.in_body_axes(turn))
        if isinstance(command, RotorThrusts) and self.rotors is not None:
            return self.rotors.wrench(command, self.center_of_mass)
        if not isinstance(command, Wrench):
            raise self._refusal(command)
        if self.fully_actuated:
            return command
        return Wrench(jnp.array([0.0, 0.0, command.force[2]]), command.moment)

    def mix(self, wrench: Wrench) -> PyTree:
        """Return the rotor thrusts for `wrench` or, with ideal rotors, the wrench itself.

        With wheels, it returns their torques for the moment, and any thrusts for the force.

        Args:
            wrench: In body axes, in N and N m.

        Examples:
            ```python
            vehicle = uj.load("quadrotor").vehicle
            vehicle.mix(uj.Wrench(jnp.array([0, 0, 9.0]), jnp.array([0.1, 0, 0])))
            ```
        """
        if self.wheels is not None:
            thrusts = None if self.rotors is None else self._share(jnp.pad(wrench.force, (0, 3)))
            return WheelTorques(self.wheels.mix(wrench.moment), thrusts)
        if self.rotors is None:
            return wrench
        return self.rotors.mix(wrench, lateral=self.fully_actuated, about=self.center_of_mass)

    def unmix(self, command: PyTree) -> Wrench:
        """@private Return the wrench that `command` asks for: what sound rotors would give."""
        if self.rotors is not None and isinstance(command, WheelTorques):
            return dotted.put(self, "rotors.efficiency", None).wrench(command)
        if self.rotors is None or not isinstance(command, RotorThrusts):
            return self.wrench(command)
        return dotted.put(self.rotors, "efficiency", None).wrench(command, self.center_of_mass)

    def actuator_model(self) -> Actuators:
        if self.wheels is not None:
            return WheelDrive(self.wheels, self.rotors)
        return super().actuator_model() if self.rotors is None else self.rotors

    def limit(self, command: PyTree) -> PyTree:
        if self.rotors is None and self.wheels is None:
            return super().limit(self.wrench(command))
        mixed = self.mix(command) if isinstance(command, Wrench) else command
        if not isinstance(mixed, RotorThrusts if self.wheels is None else WheelTorques):
            raise self._refusal(command)
        return super().limit(mixed)

    def stored_usage(self, state: PyTree) -> jax.Array | None:
        return None if self.wheels is None else state.wheel_momentum / self.wheels.max_momentum

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        wrench = self.unmix(command)
        values = dict(zip(_LOOPS, [*wrench.force, *wrench.moment], strict=True))
        first = 3 if self._falls_freely else 0 if self.fully_actuated else 2
        return {name: values[name] for name in _LOOPS[first:]}

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> PyTree:
        added = jnp.array([amounts.get(name, 0.0) for name in _LOOPS])
        change = Wrench(added[:3], added[3:])
        if not isinstance(command, Wrench):
            change = self._share(added) if self.wheels is None else self.mix(change)
        return jax.tree.map(jnp.add, command, change)

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        jax.eval_shape(self.limit, like)
        mixed = RotorThrusts | WheelTorques
        if not isinstance(like, mixed):
            return self.unmix(command) if isinstance(command, mixed) else command
        return self.mix(command) if isinstance(command, Wrench) else command

    def power(self, actuation: RotorThrusts, airspeed: Vec3 | None = None) -> jax.Array:
        """Return the watts that the rotors take together. See `Rotors.power`."""
        if self.rotors is None:
            raise InputError(
                "must be given to work out power: it depends on their radius.", path="rotors"
            )
        return self.rotors.power(actuation, airspeed).sum(axis=-1)

    @property
    def _falls_freely(self) -> bool:
        return self.wheels is not None and self.rotors is None

    def _share(self, wrench: Float[Array, "6"]) -> PyTree:
        """Return the change of command that adds `wrench`, whatever the limits."""
        lateral = self.fully_actuated
        mixer = cast(Rotors, self.rotors).mixer(lateral=lateral, about=self.center_of_mass)
        return RotorThrusts(mixer @ wrench[0 if lateral else 2 :])

    def _refusal(self, command: object) -> InputError:
        accepted = "a Wrench, as it has no rotors" if self.rotors is None else "RotorThrusts"
        accepted += "" if self.rotors is None else " or a Wrench"
        accepted = accepted if self.wheels is None else "a Wrench, as it has wheels"
        return InputError(
            f"returns {type(command).__name__}, but the vehicle takes {accepted}.",
            path="controller",
        )


def pushing(driven: WheelTorques) -> PyTree:
    """Return the rest of a command that also drives wheels."""
    return Wrench(jnp.zeros(3), jnp.zeros(3)) if driven.thrusts is None else driven.thrusts
