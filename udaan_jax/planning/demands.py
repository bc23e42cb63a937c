"""What one instant of a path costs, and how near it comes to each limit.

By differential flatness, all of it follows from the jet: the position and its derivatives there.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.calculus import taylor
from udaan_jax._core.errors import InputError
from udaan_jax.control.controller import has
from udaan_jax.manif.vectors import norm
from udaan_jax.references import LeastYaw, Reference
from udaan_jax.simulation import Planning
from udaan_jax.simulation.packing import pack
from udaan_jax.vehicles import Capability, Disturbance, RotorThrusts, Trim, Vehicle
from udaan_jax.vehicles.clearance import clearances, heights
from udaan_jax.vehicles.inversion import ahead_of_lag, slowest_lag, unlimited

PLACE_LIMITS = {"clearance", "height"}  # which no slower flight would mend
_CHUNK = 2048  # jets in one call, so that one compiled program serves any number
_STEEPEST_WITH_LOAD = np.radians(70)
_RESTING = 0.005  # m into the ground, so that a flight may start and end on it
_LEAST_TENSION = 0.2  # of that at rest


class Limit(NamedTuple):
    """One bound on a demand."""

    name: str
    unit: str
    at_most: bool
    value: float
    scale: float  # of a miss that matters
    where: str = ""


class Demands:
    """Maps rows of jets to a row each: the rate of the cost, and then every limited quantity."""

    def __init__(self, vehicle: Vehicle, task: Planning, floor: float | None) -> None:
        self.lags = bool(slowest_lag(vehicle) > 0)
        self.order = _order_needed(vehicle) + self.lags
        self._task, self._floor = task, floor
        self._shapes: dict[str, tuple[int, ...]] = {}  # of each quantity, known once traced
        form, self._numbers = pack((vehicle, task))

        def row(numbers: list, jet: jax.Array) -> jax.Array:
            vehicle, task = form.filled(numbers)
            parts = _quantities(vehicle, task, jet, self.lags)
            if floor is None:
                del parts["height"]
            self._shapes.update({name: x.shape for name, x in parts.items()})
            return jnp.concatenate(list(map(jnp.ravel, parts.values())))

        # Traced once, for the values and for their derivatives.
        one = jax.jit(functools.partial(_compiler.call, row))
        self._values = jax.jit(jax.vmap(one, (None, 0)))
        slope = jax.grad(lambda numbers, jet, weights: weights @ one(numbers, jet), argnums=1)
        self._slopes = jax.jit(jax.vmap(slope, (None, 0, 0)))
        self._at_rest = self.at_rest(np.asarray(task.start, float))

    def at_rest(self, place: np.ndarray) -> np.ndarray:
        """Return the values for a vehicle that hovers there."""
        return self.values(np.pad(place[None, None], ((0, 0), (0, self.order), (0, 0))))[0]

    def values(self, jets: np.ndarray) -> np.ndarray:
        return _in_chunks(functools.partial(self._values, self._numbers), jets)

    def slopes(self, jets: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient, in each jet, of its weighted sum of values."""
        return _in_chunks(functools.partial(self._slopes, self._numbers), jets, weights)

    def limits(self, reserve: float, further_clearance: float) -> list[tuple[int, Limit]]:
        """Return every bound, with the column of `values` that it applies to."""
        names = [(name, at) for name, shape in self._shapes.items() for at in np.ndindex(shape)]
        return [
            (column, limit)
            for column, (name, at) in enumerate(names)
            for limit in self._bounds(name, at, self._at_rest[column], reserve, further_clearance)
        ]

    def _bounds(
        self, name: str, at: tuple[int, ...], at_rest: float, reserve: float, further: float
    ) -> list[Limit]:
        task = self._task
        if name == "usage":
            where = f"actuator {at[0] + 1}"
            return _both_ways("use of the actuators' range", "share", 1 - reserve, where)
        if name == "body rate" and task.max_angular_velocity is not None:
            most = float(task.max_angular_velocity[at[0]])
            return _both_ways(name, "rad/s", most, f"about {'xyz'[at[0]]}")
        if name in ("speed", "acceleration"):
            most = float(getattr(task, f"max_{name}"))
            return [Limit(name, "m/s" if name == "speed" else "m/s²", True, most, most)]
        if name == "height" and self._floor is not None:
            return [Limit(name, "m", False, self._floor - _RESTING, 1.0, "the ground")]
        if name == "tilt":
            most = _STEEPEST_WITH_LOAD if task.max_tilt is None else float(task.max_tilt)
            return [Limit(name, "rad", True, most, 1.0)]
        if name == "clearance":
            where = f"{type(task.avoid[at[0]]).__name__} {at[0] + 1}"
            return [Limit(name, "m", False, float(task.clearance) + further, 1.0, where)]
        if name == "tension":
            least = task.min_tension
            least = (_LEAST_TENSION + reserve) * at_rest if least is None else least
            ends = {False: least, True: task.max_tension}
            return [
                Limit(name, "N", at_most, float(x), at_rest, f"cable {at[0] + 1}")
                for at_most, x in ends.items()
                if x is not None
            ]
        return []


def as_flown(vehicle: Vehicle, path: Reference) -> Reference:
    """Return a path with the attitude that the plan assumes."""
    lone = has(vehicle, Capability.THRUST_AND_MOMENTS, without=Capability.LOAD)
    return LeastYaw(path, dotted.get(vehicle, "gravity")) if lone else path


def trim_and_demand(
    vehicle: Vehicle, path: Reference, t: ArrayLike, lags: bool
) -> tuple[Trim, PyTree]:
    """Return the trim with what the actuators deliver, and what they must be asked for."""
    if lags:
        return ahead_of_lag(vehicle, path, t, slowest_lag(vehicle))
    state, command = vehicle.trim(path, t)
    delivered = unlimited(vehicle, command)
    return Trim(state, delivered), delivered


class _Jet(Reference):
    """The polynomial that has these derivatives at t = 0."""

    rows: jax.Array

    def position(self, t: ArrayLike) -> Vec3:
        return self.derivatives(t, 0)[0]

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        rows = jnp.pad(self.rows, ((0, order), (0, 0)))
        shifted = [rows[k : k + order + 1] for k in range(len(self.rows))]
        return taylor(shifted, jnp.asarray(t, dtype=float))


def _order_needed(vehicle: Vehicle) -> int:
    """Return the highest derivative of the path that the vehicle's trim asks for."""
    asked = [2]

    class Listener(_Jet):
        def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
            asked.append(order)
            return jnp.zeros((order + 1, 3))

    jax.eval_shape(lambda: vehicle.trim(Listener(jnp.zeros((1, 3))), 0.0))
    return max(asked)


def _quantities(vehicle: Vehicle, task: Planning, jet: jax.Array, lags: bool) -> dict[str, PyTree]:
    (state, delivered), demand = trim_and_demand(vehicle, as_flown(vehicle, _Jet(jet)), 0.0, lags)
    if task.max_angular_velocity is not None and np.shape(
        getattr(state, "angular_velocity", ())
    ) != (3,):
        raise InputError("needs a vehicle that is one rigid body.", "plan.max_angular_velocity")
    tension = vehicle.tension(state, delivered, Disturbance())
    found = {
        "cost": _COSTS[task.cost](state, delivered),
        "usage": vehicle.actuator_model().usage(demand),
        "body rate": None if task.max_angular_velocity is None else state.angular_velocity,
        "tilt": _tilt(vehicle, task, state),
        "speed": None if task.max_speed is None else _smooth_norm(jet[1]),
        "acceleration": None if task.max_acceleration is None else _smooth_norm(jet[2]),
        "tension": None if tension is None else jnp.ravel(tension),
        "height": heights(vehicle, state),
        "clearance": clearances(vehicle, state, task.avoid),
    }
    return {name: x for name, x in found.items() if x is not None}


def _tilt(vehicle: Vehicle, task: Planning, state: PyTree) -> jax.Array | None:
    """Return the tilt of each airframe, if it is limited."""
    if task.max_tilt is None and not has(vehicle, Capability.LOAD):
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


def _both_ways(name: str, unit: str, most: float, where: str) -> list[Limit]:
    return [Limit(name, unit, up, most if up else -most, most, where) for up in (True, False)]


def _in_chunks(function: PyTree, *arrays: np.ndarray) -> np.ndarray:
    count = len(arrays[0])
    padded = [np.concatenate([x, x[-1:].repeat(-count % _CHUNK, axis=0)]) for x in arrays]
    starts = range(0, count, _CHUNK)
    return np.concatenate([function(*(x[k : k + _CHUNK] for x in padded)) for k in starts])[:count]
