"""A neural network as the control law."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import E3, PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Converter, Instance, Real, Static
from udaan_jax.control.controller import Controller, Target, can_rest, has, require
from udaan_jax.references import Reference, Setpoint
from udaan_jax.vehicles import BodyRates, Capability, Force, Vehicle
from udaan_jax.vehicles.inputs import Inputs

MAX_WEIGHTS = 250_000
COMMANDS = "body_rates", "force", "actuators"
_METRE, _SPEED, _ACCELERATION, _RATE = 0.3, 1.0, 5.0, 5.0  # the sizes that are seen or asked as 1


class _Arrays(Converter[tuple[jax.Array, ...]]):
    def __init__(self, dimensions: int) -> None:
        self._each = Real("", (None,) * dimensions)

    def convert(self, value: object, name: str) -> tuple[jax.Array, ...]:
        if not isinstance(value, list | tuple):
            raise InputError("must be a list, with an array for each layer.", path=name)
        return tuple(self._each.convert(x, f"{name}.{k}") for k, x in enumerate(value))


class Policy(Controller):
    """A tanh network from `observation` to a command. With an output of zero, the model hovers.

    Leave out `weights` and `biases` for a new network, and `train` it.

    Args:
        hidden: The widths of a new network's hidden layers.
        seed: The seed of its first weights.

    Attributes:
        model: The vehicle, as the law takes it to be. It sets the sizes and scales of the network's
            input and output.
        command: "body_rates" or "force", which a multirotor's inner loop follows, or "actuators".
            By default it is the first for a multirotor, and the last for any other vehicle.
        weights: A matrix for each layer, with a row for each of that layer's outputs.
        biases: A vector for each layer.

    Examples:
        ```python
        policy = uj.Policy(uj.Quadrotor(), command="body_rates", hidden=(32, 32))
        ```
    """

    model: Vehicle
    _: KW_ONLY
    command: str = field(converter=Choice(*COMMANDS), static=True)
    weights: tuple[jax.Array, ...] = field(converter=_Arrays(2), metadata=roles.role("bias"))
    biases: tuple[jax.Array, ...] = field(converter=_Arrays(1), metadata=roles.role("bias"))

    feeds_trim_forward = False

    def __init__(
        self,
        model: Vehicle,
        *,
        command: str | None = None,
        weights: Sequence[ArrayLike] | None = None,
        biases: Sequence[ArrayLike] | None = None,
        hidden: Sequence[int] = (64, 64),
        seed: int = 0,
    ) -> None:
        self.model = model = Instance(Vehicle).convert(model, "model")
        fits = can_rest(model)
        require(model, fits, "model", self, "a vehicle that can rest and has a trim")
        command = command or default_command(model)
        self.command = Choice(*COMMANDS).convert(command, "command")
        if weights is None and biases is None:
            inputs, outputs = _sizes(model, self.command)
            widths = [Static(int).convert(x, "hidden") for x in hidden]
            weights, biases = _new_layers([inputs, *widths, outputs], seed)
        self.weights, self.biases = weights, biases  # pyright: ignore[reportAttributeAccessIssue]

    def __check_init__(self) -> None:
        inputs, outputs = _sizes(self.model, self.command)
        widths = [inputs, *(len(b) for b in self.biases)]
        shapes = [(after, before) for before, after in itertools.pairwise(widths)]
        if [W.shape for W in self.weights] != shapes or widths[-1] != outputs or not shapes:
            raise InputError(
                f"must lead from {inputs} observations to {outputs} outputs, with a row for each "
                f"bias. Got the shapes {[W.shape for W in self.weights]}.",
                path="weights",
            )

    def observation(self, state: PyTree, target: Target) -> jax.Array:
        """Return the network's input, which is zero at rest on a setpoint that faces world x."""
        return _observation(self.model, state, target)

    def __call__(
        self, memory: None, state: PyTree, target: Target, dt: float
    ) -> tuple[PyTree, None]:
        x = self.observation(state, target)
        for W, b in zip(self.weights[:-1], self.biases[:-1], strict=True):
            x = jnp.tanh(W @ x + b)
        return command_for(self.model, self.command, self.weights[-1] @ x + self.biases[-1]), None

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        alike = _sizes(vehicle, self.command) == _sizes(self.model, self.command)
        require(vehicle, alike, "controller", self, f"a {type(self.model).__name__}")

    def tunable(self) -> tuple[str, ...]:
        return "weights", "biases"


def default_command(vehicle: Vehicle) -> str:
    return "body_rates" if _has_inner_loop(vehicle) else "actuators"


def command_for(model: PyTree, kind: str, action: jax.Array) -> PyTree:
    """Return the command for an action that is zero at hover, and brisk at 1."""
    if kind == "actuators":
        inputs, hover = Inputs.of(model), model.trim(Setpoint([0, 0, 0]), 0.0).command
        return inputs.demand(inputs.vector(model.limit(hover)) + action)
    weight = model.total_mass * model.gravity
    if kind == "force":
        return Force(weight * (E3 + action))
    return BodyRates(weight * (1 + action[0]), _RATE * action[1:])


def action_size(vehicle: Vehicle, kind: str) -> int:
    """Return how many numbers an action has, and refuse a kind that the vehicle cannot take."""
    if kind == "actuators":
        return jax.eval_shape(lambda: Inputs.of(vehicle).scale).size
    if not _has_inner_loop(vehicle):
        raise InputError(
            f'is "{kind}", which steers a multirotor, not a {type(vehicle).__name__}. '
            'Choose "actuators".',
            path="command",
        )
    return 3 if kind == "force" else 4


def _has_inner_loop(vehicle: Vehicle) -> bool:
    return has(vehicle, Capability.THRUST_AND_MOMENTS, Capability.RIGID_BODY)


def _observation(model: Vehicle, state: PyTree, target: Target) -> jax.Array:
    """Return each field less its value at rest, with places and velocities less the target's."""
    at_rest, pieces = model.trim(Setpoint([0, 0, 0]), 0.0).state, []
    moving = {"position": (target.position, _METRE), "velocity": (target.velocity, _SPEED)}
    for name, value in dotted.children(state).items():
        path, size = moving.get(roles.role_at(state, name) or "", (0.0, 1.0))
        size = _RATE if name.endswith("angular_velocity") else size
        pairs = zip(*map(jax.tree.leaves, (value, dotted.get(at_rest, name))), strict=True)
        floats = ((x, rest) for x, rest in pairs if jnp.issubdtype(x.dtype, jnp.floating))
        pieces += [jnp.ravel(x - path - rest) / size for x, rest in floats]
    heading = jnp.stack([jnp.cos(target.yaw) - 1, jnp.sin(target.yaw)])
    return jnp.concatenate([*pieces, target.acceleration / _ACCELERATION, heading])


def _sizes(model: Vehicle, kind: str) -> tuple[int, int]:
    def observed(path: Reference) -> jax.Array:
        target = Controller.target(None, path, 0.0)  # pyright: ignore[reportArgumentType]
        return _observation(model, model.trim(path, 0.0).state, target)

    return jax.eval_shape(observed, Setpoint([0, 0, 0])).size, action_size(model, kind)


def _new_layers(widths: list[int], seed: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    shapes = [(after, before) for before, after in itertools.pairwise(widths)]
    if (count := sum(a * b for a, b in shapes)) > MAX_WEIGHTS:
        raise InputError(f"makes {count:,} weights, and {MAX_WEIGHTS:,} is the limit.", "hidden")
    rng = np.random.default_rng(Static(int, zero=True).convert(seed, "seed"))
    weights = [rng.normal(0, shape[1] ** -0.5, shape) for shape in shapes]
    weights[-1] *= 0.01
    return weights, [np.zeros(len(W)) for W in weights]
