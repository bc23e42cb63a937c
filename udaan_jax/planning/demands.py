"""What one instant of a trajectory costs, and how near it comes to each limit.

By differential flatness, all of it follows from the jet: the flat output and its derivatives there.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from udaan_jax import _compiler
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax.manif.vectors import norm
from udaan_jax.planning.differences import Expansion, expand, expand_by_gradient
from udaan_jax.planning.flat import Flat, Limit, both_ways
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.vehicles import Disturbance, RotorThrusts
from udaan_jax.vehicles.clearance import clearances, heights
from udaan_jax.vehicles.inversion import demanded_usage

_CHUNK = 1024  # jets in one call, so that one compiled program serves any number
_SHORT_JET = 18  # numbers, as of a multirotor with lag. A longer one is worth a gradient's program
_RESTING = 0.005  # m into the ground, so that a flight may start and end on it
_LEAST_TENSION = 0.2  # of that at rest


class _Program(NamedTuple):
    """What is compiled, and serves every task that differs only in its numbers."""

    order: int
    values: Callable[[list, np.ndarray], jax.Array]
    gradient: Callable[[list, np.ndarray, np.ndarray], jax.Array]  # compiled only if it is called
    shapes: dict[str, tuple[int, ...]]  # of each quantity, known once traced


class Demands:
    """Maps rows of jets to a row each: the rate of the cost, and then every limited quantity."""

    def __init__(self, flat: Flat, floor: float | None) -> None:
        self.flat, self._floor = flat, floor
        form, numbers = pack(flat)
        self._numbers = jax.device_put(numbers)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in numbers)
        self.order, self._values, self._gradient, self._shapes = _program(
            form, shapes, floor is not None
        )
        self._at_rest = self.at_rest(np.zeros(flat.axes))

    def at_rest(self, place: np.ndarray) -> np.ndarray:
        """Return the values for a vehicle that hovers there, or cruises if it cannot."""
        return self.values(self.flat.resting(place, self.order)[None])[0]

    def values(self, jets: np.ndarray) -> np.ndarray:
        return self._in_chunks(self._values, jets.reshape(len(jets), -1))

    def expanded(self, jets: np.ndarray, units: np.ndarray) -> Expansion:
        """Return the values with their derivatives, in jets that are flattened."""
        if (rows := jets.reshape(len(jets), -1)).shape[1] <= _SHORT_JET:
            return expand(self.values, rows, units)
        gradient = functools.partial(self._in_chunks, self._gradient)
        return expand_by_gradient(gradient, self.values(rows), rows, units)

    def excess(self, jets: np.ndarray, limits: list[tuple[int, Limit]]) -> np.ndarray:
        """Return how far each jet is past each limit, as a share of that limit's scale."""
        values = self.values(jets)[:, [column for column, _ in limits]]
        factors = [(1 if x.at_most else -1) / x.scale for _, x in limits]
        return (values - [x.value for _, x in limits]) * factors

    def limits(self, reserve: float, further_clearance: float) -> list[tuple[int, Limit]]:
        """Return every bound, with the column of `values` that it applies to."""
        names = [(name, at) for name, shape in self._shapes.items() for at in np.ndindex(shape)]
        return [
            (column, limit)
            for column, (name, at) in enumerate(names)
            for limit in self._bounds(name, at, self._at_rest[column], reserve, further_clearance)
        ]

    def _in_chunks(self, function: Callable[..., jax.Array], *arrays: np.ndarray) -> np.ndarray:
        count = len(arrays[0])
        chunks = [[x[k : k + _CHUNK] for x in arrays] for k in range(0, count, _CHUNK)]
        chunks[-1] = [np.concatenate([x, x[-1:].repeat(-count % _CHUNK, 0)]) for x in chunks[-1]]
        return np.concatenate([function(self._numbers, *chunk) for chunk in chunks])[:count]

    def _bounds(
        self, name: str, at: tuple[int, ...], at_rest: float, reserve: float, further: float
    ) -> list[Limit]:
        flat, task = self.flat, self.flat.task
        if name == "usage":
            where = f"actuator {at[0] + 1}"
            return both_ways("use of the actuators' range", "share", 1 - reserve, where)
        if name == "body rate" and task.max_angular_velocity is not None:
            most = float(task.max_angular_velocity[at[0]])
            return both_ways(name, "rad/s", most, f"about {'xyz'[at[0]]}")
        if name in ("speed", "acceleration"):
            most = float(getattr(task, f"max_{name}"))
            return [Limit(name, "m/s" if name == "speed" else "m/s²", True, most, most)]
        if name == "height" and self._floor is not None:
            return [Limit(name, "m", False, self._floor - _RESTING, 1.0, "the ground")]
        if name == "tilt":
            return [Limit(name, "rad", True, float(task.max_tilt or flat.steepest or 0), 1.0)]
        if name == "clearance":
            where = f"{type(task.avoid[at[0]]).__name__} {at[0] + 1}"
            return [Limit(name, "m", False, float(task.clearance) + further, flat.length, where)]
        if name == "tension":
            least = task.min_tension
            least = (_LEAST_TENSION + reserve) * at_rest if least is None else least
            ends = {False: least, True: task.max_tension}
            return [
                Limit(name, "N", at_most, float(x), at_rest, f"cable {at[0] + 1}")
                for at_most, x in ends.items()
                if x is not None
            ]
        return flat.bounds(name, at, reserve)


@functools.lru_cache(maxsize=8)
def _program(form: Form, numbers: tuple[jax.ShapeDtypeStruct, ...], has_floor: bool) -> _Program:
    orders, shapes = [], {}
    jax.eval_shape(lambda x: orders.append(form.filled(x).order()), list(numbers))

    def row(numbers: list, jet: jax.Array) -> jax.Array:
        parts = _quantities(form.filled(numbers), jet.reshape(orders[0] + 1, -1), has_floor)
        shapes.update({name: x.shape for name, x in parts.items()})
        return jnp.concatenate(list(map(jnp.ravel, parts.values())))

    one = jax.jit(functools.partial(_compiler.call, row))  # traced once for both
    slope = jax.grad(lambda numbers, jet, weights: weights @ one(numbers, jet), argnums=1)
    values, gradient = jax.vmap(one, (None, 0)), jax.vmap(slope, (None, 0, 0))
    return _Program(orders[0], jax.jit(values), jax.jit(gradient), shapes)


def _quantities(flat: Flat, jet: jax.Array, has_floor: bool) -> dict[str, PyTree]:
    vehicle, task = flat.vehicle, flat.task
    (state, delivered), demand, motion, own = flat.instant(jet)
    if task.max_angular_velocity is not None and np.shape(
        getattr(state, "angular_velocity", ())
    ) != (3,):
        raise InputError("needs a vehicle that is one rigid body.", "plan.max_angular_velocity")
    tension = vehicle.tension(state, delivered, Disturbance())
    found = {
        "cost": _COSTS[task.cost](state, delivered),
        "usage": demanded_usage(vehicle, demand),
        "body rate": None if task.max_angular_velocity is None else state.angular_velocity,
        "tilt": _tilt(flat, state),
        "speed": None if task.max_speed is None else _smooth_norm(motion[1]),
        "acceleration": None if task.max_acceleration is None else _smooth_norm(motion[2]),
        "tension": None if tension is None else jnp.ravel(tension),
        "height": heights(vehicle, state) if has_floor else None,
        "clearance": clearances(vehicle, state, task.avoid) - task.body_radius,
    }
    return {name: x for name, x in (found | own).items() if x is not None}


def _tilt(flat: Flat, state: PyTree) -> jax.Array | None:
    """Return the tilt of each airframe, if it is limited."""
    task = flat.task
    if task.max_tilt is None and flat.steepest is None:
        return None
    if not hasattr(state, "orientation"):
        if task.max_tilt is not None:
            raise InputError("needs a vehicle that has an attitude.", "plan.max_tilt")
        return None
    thrust_axes = state.orientation.matrix[..., 2].reshape(-1, 3)
    return jnp.stack([jnp.arctan2(_smooth_norm(b3[:2]), b3[2]) for b3 in thrust_axes])


def _smooth_norm(vector: jax.Array) -> Scalar:
    return jnp.sqrt(vector @ vector + 1e-4)


def _power(state: PyTree, delivered: PyTree) -> Scalar:
    """By momentum theory, a rotor's power goes as its thrust to the power 3/2."""
    parts = jax.tree.leaves(delivered, lambda x: isinstance(x, RotorThrusts))
    if all(isinstance(x, RotorThrusts) for x in parts):
        return sum((jnp.sum((x.newtons**2 + 1e-8) ** 0.75) for x in parts), jnp.zeros(()))
    return norm(ravel_pytree(delivered)[0]) ** 1.5


def _swing(state: PyTree, delivered: PyTree) -> Scalar:
    if not hasattr(state, "cable_attitude"):
        raise InputError('is "swing", but this vehicle has no cable.', path="plan.cost")
    q = state.cable_attitude.vector.reshape(-1, 3)
    return jnp.mean(2 * (1 + q[:, 2])) + 1e-8  # the angle from the vertical, squared, nearly


_COSTS = {"time": lambda *_: jnp.ones(()), "energy": _power, "swing": _swing}
