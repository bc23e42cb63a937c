"""What the simulator needs to know of any vehicle."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Set
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Numbers, PyTree, Scalar, Vec3, is_manifold
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Position, convert_like, nearest
from udaan_jax._core.roles import role_at
from udaan_jax.integrators import Integrator, zero_rates
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground


class State(eqx.Module):
    """A state with named fields: arrays, `SO3` and `S2`.

    Examples:
        ```python
        class CartState(uj.State):
            position: jax.Array
            velocity: jax.Array
        CartState(jnp.zeros(3), jnp.zeros(3)).given({"velocity": [1, 0, 0]})
        ```
    """

    def changing(self, **rates: PyTree) -> Self:
        """Return rates for the integrators: those given, and zero for every other field."""
        return dataclasses.replace(zero_rates(self), **rates)

    def given(self, fields: Mapping[str, Numbers]) -> Self:
        """Return this state with a user's `fields` in place, each checked against the old one."""
        names = [field.name for field in dataclasses.fields(self)]
        for name in fields:
            if name not in names:
                raise InputError(f"is not a field of this state. {nearest(name, names)}", path=name)
        checked = {name: state_field(self, name, x, name) for name, x in fields.items()}
        return dataclasses.replace(self, **checked)


def state_field(
    state: PyTree, name: str, value: object, path: str, *, per_flight: bool = False
) -> PyTree:
    """Convert a user's `value` for a field of `state`, or refuse it under `path`."""
    old = dotted.get(state, name)
    if is_manifold(old) or role_at(state, name) != "position":
        return convert_like(value, old, path, per_flight=per_flight)
    return Position(np.shape(old)).convert(value, path, per_flight=per_flight)


class Trim(NamedTuple):
    """The state and the command with which a vehicle follows a trajectory exactly.

    Examples:
        ```python
        state, command = uj.PointMass().trim(uj.Circle(radius=1.0, frequency=0.2), 0.0)
        ```
    """

    state: PyTree  # as the vehicle's `state` builds it
    command: PyTree  # as the vehicle's `rates` take it


class Vehicle(Part):
    """A mechanism to be steered. A subclass writes `state` and `rates`, and `trim` if it can.

    The other methods describe actuators, outputs, constraints and impacts. By default there are
    none.
    """

    translation_invariant: ClassVar[bool] = False
    """Whether it works alike anywhere, so that a far flight may be computed about a local origin.

    One with a fixed base, or one that orbits the origin, does not.
    """

    @property
    def capabilities(self) -> Set[str]:
        """What control laws and tools may rely on: see `Capability`.

        A subclass may set it to a plain set. One that declares nothing is taken to carry a load
        if it has a `payload_mass`.
        """
        return {Capability.LOAD} if hasattr(self, "payload_mass") else set()

    @abc.abstractmethod
    def state(self, **fields: Numbers) -> PyTree:
        """Build a consistent state. What is left out is level, hanging and at rest.

        Args:
            **fields: Values for fields of the state, in SI units.

        Examples:
            ```python
            uj.QuadrotorPayload().state(payload_position=[0, 0, 1])
            ```
        """

    @abc.abstractmethod
    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        """Return how `state` changes while the actuators deliver `command`.

        Examples:
            ```python
            vehicle, idle = uj.PointMass(), uj.Force([0, 0, 0])
            vehicle.rates(vehicle.state(), idle, uj.Disturbance()).velocity  # free fall
            ```
        """

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return the state and command that follow `reference` at time `t`: the flatness map.

        A vehicle without one can be flown from a given `initial` state.

        Examples:
            ```python
            state, command = uj.Quadrotor().trim(uj.Circle(radius=1.0, frequency=0.2), 0.0)
            ```
        """
        raise InputError(
            f"is a {type(self).__name__}, which has no trim, and this needs one. "
            "Write its method trim(reference, t).",
            path="vehicle",
        )

    def starting_trim(self, reference: Reference, disturbance: Disturbance) -> Trim:
        """Return the trim that a flight starts from, which may allow for a steady `disturbance`."""
        return self.trim(reference, 0.0)

    @property
    def has_trim(self) -> bool:
        """@private Whether the subclass has written `trim`."""
        return type(self).trim is not Vehicle.trim

    def steered_point(self, state: PyTree) -> Vec3:
        """Return the point that should follow the reference."""
        return state.position

    def actuator_model(self) -> Actuators:
        """Return the actuators behind `limit`, `lag` and `usage`. By default they are ideal."""
        return Actuators()

    def limit(self, command: PyTree) -> PyTree:
        """Return what the actuators will try to deliver when given `command`.

        Examples:
            ```python
            uj.load("quadrotor").vehicle.limit(uj.RotorThrusts([-1.0, 2.0, 2.0, 99.0]))
            ```
        """
        return self.actuator_model().limit(command)

    def lag(self, delivered: PyTree, demanded: PyTree, elapsed: ArrayLike) -> PyTree:
        """Return the actuators' state a time `elapsed` after they were set to `demanded`.

        Unless the `actuator_model` has more to remember, that state is what they deliver.
        """
        return self.actuator_model().lag(delivered, demanded, elapsed)

    def usage(self, command: PyTree) -> Float[Array, " actuators"] | None:
        """Return where each actuator stands between its limits, -1 and 1; None without limits.

        Examples:
            ```python
            uj.load("quadrotor").vehicle.usage(uj.RotorThrusts([0.0, 2.0, 2.0, 99.0]))
            ```
        """
        return self.actuator_model().usage(self.limit(command))

    def stored_usage(self, state: PyTree) -> jax.Array | None:
        """@private Return, as `usage` does, how full each store of the actuators is, if any."""
        return None

    @property
    def adrift(self) -> tuple[str, ...]:
        """@private The fields of the state that no loop can hold, which an analysis freezes."""
        return ("position", "velocity") if Capability.MOMENTS in self.capabilities else ()

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        """Return `command` as one named number for each loop whose margins are judged.

        By default each of its floats is a loop, named by its dotted path. Override `nudged` with
        it.

        Examples:
            ```python
            uj.load("quadrotor").vehicle.loops(uj.RotorThrusts([2.0, 2.5, 2.0, 2.5]))
            ```
        """
        named = {}
        for keys, leaf in jax.tree.leaves_with_path(command):
            path = jax.tree_util.keystr(keys, simple=True, separator=".") or "input"
            for index in np.ndindex(jnp.shape(leaf)):
                named[".".join([path, *map(str, index)])] = jnp.asarray(leaf)[index]
        return named

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> PyTree:
        """Return `command` with `amounts` added to the `loops` of those names."""
        flat, rebuild = ravel_pytree(command)
        names = Vehicle.loops(self, command)
        return rebuild(flat + jnp.array([amounts.get(name, 0.0) for name in names]))

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        """Return the trim's `command` in the form `like`, which a controller chose."""
        if jax.tree.structure(command) != jax.tree.structure(like):
            raise InputError(
                f"returns {type(like).__name__}, but {type(self).__name__} takes "
                f"{type(command).__name__}. Choose a controller made for this vehicle.",
                path="controller",
            )
        return command

    def tension(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> jax.Array | None:
        """Return the tension in each cable, in newtons; None without cables.

        Examples:
            ```python
            vehicle = uj.QuadrotorPayload()
            state, command = vehicle.trim(uj.Setpoint([0, 0, 1]), 0.0)
            vehicle.tension(state, command, uj.Disturbance())  # the weight of the load
            ```
        """
        return None

    def named_outputs(
        self, state: PyTree, command: PyTree, disturbance: Disturbance
    ) -> dict[str, jax.Array]:
        """Return what else to record, such as a contact force, while `command` is delivered.

        A flight keeps the history and the extremes of each. By default there is only "tension".
        """
        tension = self.tension(state, command, disturbance)
        return {} if tension is None else {"tension": tension}

    def constrain(self, state: PyTree) -> PyTree:
        """Restore the constraints between fields, and work out those that follow from others."""
        return state

    def advance(
        self,
        state: PyTree,
        command: Callable[[ArrayLike], PyTree],
        disturbance: Disturbance,
        dt: float,
        integrator: Integrator,
    ) -> PyTree:
        """Take one step, during which the actuators deliver `command(elapsed)`.

        A vehicle with impacts overrides this to locate them within the step.
        """

        def rates(elapsed: ArrayLike, x: PyTree) -> PyTree:
            found = self.rates(x, command(elapsed), disturbance)
            if isinstance(x, State) and not isinstance(found, State):
                raise InputError(
                    f"returns {type(found).__name__} from its rates. Return "
                    "state.changing(position=..., velocity=...), with each field that changes.",
                    path="vehicle",
                )
            return found

        return self.constrain(integrator(rates, state, dt))

    def check_flight(self, dt: float, integrator: str) -> None:
        """Refuse a flight that cannot work. Called only when the numbers are concrete."""

    def check_reference(self, reference: Reference, duration: float) -> None:
        """Refuse a trajectory that cannot be flown. Called only when the numbers are concrete."""

    def ground_clearance(self, state: PyTree) -> float:
        """@private Return the steered point's height over the lowest foot. None is a level trim."""
        return 0.0

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        """Refuse a step that is too long for `ground`. A vehicle that feels it overrides this."""
        raise InputError(
            f"would not be felt by a {type(self).__name__}. Leave it out, or add "
            "disturbance.ground.force(...) in the vehicle's rates and write its check_ground.",
            path="environment.ground",
        )
