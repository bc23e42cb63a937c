"""What a flight costs, in metres of RMSE, and the risk over many flights."""

import dataclasses
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Key, PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Batch, Sample, Scenario, Scores, Tuning, evaluate
from udaan_jax.vehicles import Vehicle
from udaan_jax.vehicles.inputs import squared_scale

Cost = Callable[[Scenario, Sample], ArrayLike]
Array = TypeVar("Array", jax.Array, np.ndarray)
_GUARD_WEIGHT = 0.1  # little, until one of them comes near to losing control
_TENSION_WEIGHT = 0.3
_NEAR_LIMIT = 0.8  # of an actuator's half range, from where saturation starts to cost

_NEARLY_SLACK = 0.25  # of a cable's even share of the load's weight


class Assessment(NamedTuple, Generic[Array]):
    """One row a flight."""

    cost: Array
    rmse: Array
    diverged: Array
    saturated: Array  # the fraction of the time flown with some actuator at a limit
    min_tension: Array | None


@dataclasses.dataclass(frozen=True)
class Costs:
    """The weighted sum of each term's root mean square, plus the mean of the user's own."""

    weights: tuple[tuple[str, float], ...]
    own: Cost | None
    tail: float  # the worst fraction of the flights, over which the cost is averaged

    @staticmethod
    def of(settings: Tuning, own: Cost | None) -> "Costs":
        weights = {name: x for name, x in ({"tracking": 1.0} | dict(settings.costs)).items() if x}
        if not weights and own is None:
            raise InputError("are all zero, so there is nothing to minimise.", path="tune.costs")
        return Costs(tuple(weights.items()), own, settings.tail if settings.risk == "cvar" else 1.0)

    @property
    def translation_invariant(self) -> bool:
        """Whether the cost is the same about any origin, as every built-in term is."""
        return self.own is None or getattr(self.own, "translation_invariant", False)

    def __call__(self, scenario: Scenario, sample: Sample) -> dict[str, Scalar]:
        """Measure one sample, for `evaluate`."""
        terms = {name: _TERMS[name](scenario, sample) for name, _ in self.weights if name in _TERMS}
        at_limit = False if sample.usage is None else jnp.any(jnp.abs(sample.usage) > 1 - 1e-4)
        own = 0.0 if self.own is None else jnp.sum(self.own(scenario, sample))
        return terms | {"own": jnp.asarray(own, float), "saturated": jnp.asarray(at_limit, float)}

    def risk(self, costs: Array) -> Array | np.floating:
        """Return the mean cost of the worst flights: of all of them, unless the risk is "cvar"."""
        if self.tail < 1:
            costs = costs.__array_namespace__().sort(costs)[-math.ceil(self.tail * len(costs)) :]
        return costs.mean()


@eqx.filter_jit
def assess(values: Values, batch: Batch, key: Key, costs: Costs) -> Assessment[jax.Array]:
    """Fly `batch` with `values` in place."""
    batch = dotted.put(batch, "scenario", dotted.put_all(batch.scenario, values))
    scores = evaluate(batch, key=key, measure=costs)
    means, total = scores.measured, scores.measured["own"]
    for name, weight in costs.weights:
        total += weight * (scores.rmse if name == "tracking" else jnp.sqrt(means[name] + 1e-12))
    total += jnp.where(scores.diverged, batch.scenario.max_error, 0.0)  # whatever the terms are
    saturated = means["saturated"] / _share_flown(batch.scenario, scores)
    return Assessment(total, scores.rmse, scores.diverged, saturated, scores.min_tension)


def _share_flown(scenario: Scenario, scores: Scores) -> jax.Array:
    """Return the share of each flight's samples that were measured: those before it diverged."""
    valid = jnp.maximum(jnp.round(cast(jax.Array, scores.valid_until) / scenario.dt), 1)
    return jnp.where(scores.diverged, valid / (scenario.steps + 1), 1.0)


@eqx.filter_jit
def risk_and_gradient(
    values: Values, batch: Batch, key: Key, costs: Costs, guards: int, tension_floor: ArrayLike
) -> tuple[tuple[Scalar, jax.Array], Values]:
    """Return `(risk, flights diverged), gradient in values`. The first flights are `guards`.

    Each flight whose least tension is below `tension_floor` adds a share to the risk.
    """

    def risk(values: Values) -> tuple[Scalar, jax.Array]:
        flights = assess(values, batch, key, costs)
        total = costs.risk(flights.cost[guards:])
        if guards:
            total += _GUARD_WEIGHT * (flights.cost[:guards].mean() - total)
        if flights.min_tension is not None:
            least = jnp.where(flights.diverged, tension_floor, flights.min_tension)
            sag = jnp.where(jnp.greater(tension_floor, 0), jnp.maximum(tension_floor - least, 0), 0)
            sag /= jnp.maximum(tension_floor, 1e-12)
            total += jnp.abs(total) * jnp.log1p(_TENSION_WEIGHT * jnp.sum(sag**2))
        return jnp.asarray(total), flights.diverged.sum()

    return jax.value_and_grad(risk, has_aux=True)(values)


def _squared_distance(a: PyTree, b: PyTree) -> Scalar:
    return jnp.asarray(sum(jax.tree.leaves(jax.tree.map(lambda x, y: jnp.sum((x - y) ** 2), a, b))))


def _from_trim(name: str, scale: float) -> Callable[[Scenario, Sample], Scalar]:
    def squared_angle(scenario: Scenario, sample: Sample) -> Scalar:
        if not hasattr(sample.state, name):
            raise InputError(
                f"asks for {name}, which this vehicle's state lacks.", path="tune.costs"
            )
        trim = scenario.vehicle.trim(scenario.reference, sample.time).state
        return scale * _squared_distance(getattr(sample.state, name), getattr(trim, name))

    return squared_angle


def _command_scale(scenario: Scenario) -> Scalar:
    return squared_scale(scenario.vehicle, *scenario.vehicle.trim(scenario.reference, 0.0))


def _effort(scenario: Scenario, sample: Sample) -> Scalar:
    trim = scenario.vehicle.limit(scenario.vehicle.trim(scenario.reference, sample.time).command)
    return _squared_distance(sample.actuation, trim) / _command_scale(scenario)


def _smoothness(scenario: Scenario, sample: Sample) -> Scalar:
    now, before = map(scenario.vehicle.limit, (sample.command, sample.previous_command))
    return _squared_distance(now, before) / scenario.dt**2 / _command_scale(scenario)


def _saturation(scenario: Scenario, sample: Sample) -> Scalar:
    if sample.usage is None:
        raise InputError(
            "asks for saturation, but this vehicle's actuators have no limits.", path="tune.costs"
        )
    excess = (jnp.abs(sample.usage) - _NEAR_LIMIT) / (1 - _NEAR_LIMIT)
    return jnp.mean(jnp.where(excess > 0, excess, 0.0) ** 2)


def load_share(vehicle: Vehicle) -> Scalar | None:
    """Return each cable's even share of the load's weight, or None if there is no load."""
    if (mass := getattr(vehicle, "payload_mass", None)) is None:
        return None
    return mass * vehicle.gravity / getattr(vehicle, "count", 1)  # pyright: ignore


def _slack(scenario: Scenario, sample: Sample) -> Scalar:
    if sample.tension is None or (share := load_share(scenario.vehicle)) is None:
        raise InputError(
            "asks for slack, but this vehicle has no load on a cable.", path="tune.costs"
        )
    shortfall = 1 - sample.tension / (_NEARLY_SLACK * share)
    return jnp.mean(jnp.where(shortfall > 0, shortfall, 0.0) ** 2)


_TERMS: dict[str, Callable[[Scenario, Sample], Scalar]] = {
    "attitude": _from_trim("orientation", 0.5),  # |R - R_d|² / 2 is the angle squared, nearly
    "swing": _from_trim("cable_attitude", 1.0),
    "effort": _effort,
    "smoothness": _smoothness,
    "saturation": _saturation,
    "slack": _slack,
}
