"""Taking a far flight to its local origin, and its results back to the user's coordinates."""

import dataclasses
from collections.abc import Callable, Collection
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import AnyArray, FarPosition, PyTree
from udaan_jax.simulation import precision
from udaan_jax.simulation.batch import Batch
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.simulation.precision import LocalOrigin
from udaan_jax.simulation.scenario import Scenario

X = TypeVar("X", bound=Scenario | Batch)
Measure = Callable[[Scenario, Sample], PyTree]


def may_be_far(scenario: Scenario, arrays: list[jax.Array]) -> bool:
    """Tell, at almost no cost, whether a scenario with these arrays needs `localised`."""
    return scenario._origin is not None or FarPosition in map(type, arrays)


def localised(x: X) -> X:
    """Return a scenario or batch counted from its local origin, in the working precision.

    It flies as `x` does and reports in the same coordinates, but loses nothing on its way through
    `jax.jit`. Its own positions are no longer the user's.
    """
    if not isinstance(x, Batch):
        return cast(X, localised_with_rows(x, {})[0])
    scenario, rows = localised_with_rows(x.scenario, x.values)
    return dotted.put_all(x, {"scenario": scenario, "values": rows})


def localised_for(x: X, paths: Collection[str]) -> X:
    """Return `localised(x)` to take new values at `paths`, or `x` if one of those is a position."""
    if (nearby := localised(x)) is x:
        return x
    old, new = (y.scenario if isinstance(y, Batch) else y for y in (x, nearby))
    before, after = (jax.tree.leaves([dotted.get(y, path) for path in paths]) for y in (old, new))
    return nearby if all(map(np.array_equal, before, after)) else x


def seen_by_user(measure: Measure, scenario: Scenario) -> Measure:
    """Return `measure` for the samples of a scenario that may have been localised."""
    if (point := subtracted(scenario)) is None or getattr(measure, "translation_invariant", False):
        return measure
    return InUsersCoordinates(measure, tuple(point))


def localised_with_rows(
    scenario: Scenario, rows: dict[str, PyTree]
) -> tuple[Scenario, dict[str, PyTree]]:
    """Do as `localised` for a scenario and the values that differ between its flights."""
    if subtracted(scenario) is not None or (
        scenario._origin is None and not origin.is_far((scenario, rows))
    ):
        return scenario, rows
    merged = dotted.put_all(scenario, rows)
    if (point := precision.origin_of(merged)) is None:
        return origin.rounded((scenario, rows))
    precision.warn_if_rounded(merged, point)
    merged, nominal = (precision.translated(x, -point) for x in (merged, scenario))
    shared = {path: dotted.get(nominal, path) for path in rows}
    shared["_origin"] = LocalOrigin(tuple(map(int, point)), subtracted=True)
    rows = {path: dotted.get(merged, path) for path in rows}
    return origin.rounded((dotted.put_all(merged, shared), rows))


def subtracted(scenario: Scenario) -> origin.Point | None:
    """Return the origin that `localised` has taken from a scenario's positions, if any."""
    held = scenario._origin
    return np.array(held.point, float) if held is not None and held.subtracted else None


@dataclasses.dataclass(frozen=True)
class InUsersCoordinates:
    """A `measure(scenario, sample)` that is shown positions as the user gave them."""

    measure: Measure
    point: tuple[float, ...]

    def __call__(self, scenario: Scenario, sample: Sample) -> PyTree:
        point = np.array(self.point)
        return self.measure(precision.translated(scenario, point), sample_back(sample, point))


def history_back(history: dict[str, PyTree], point: AnyArray) -> dict[str, PyTree]:
    """Return a history in the user's coordinates: in float64, unless it is traced."""
    return history | {
        "states": origin.translated_state(history["states"], point),
        "reference": origin.shifted(history["reference"], point),
        "outputs": _outputs_back(history["outputs"], point),
    }


def sample_back(sample: Sample, point: AnyArray) -> Sample:
    """Return a sample in the user's coordinates: in float64, unless it is traced."""
    return sample._replace(
        state=origin.translated_state(sample.state, point),
        measured=origin.translated_state(sample.measured, point),
        reference=origin.shifted(sample.reference, point),
        outputs=_outputs_back(sample.outputs, point),
    )


def simulation_back(now: Simulation, point: AnyArray) -> Simulation:
    """Return the loop with its state in the user's coordinates.

    A `scan` rounds that state to float32, so the remainders take all that this would lose.
    """
    positions, remainders = {}, dict(now.remainders or {})
    for path, x in origin.state_positions(now.state).items():
        positions[path] = moved = origin.shifted(x, point)
        if isinstance(moved, FarPosition):
            moved += np.asarray(remainders[path])
            remainders[path] = jnp.asarray(origin.split(moved)[1])
        else:
            remainders[path] += jax.lax.stop_gradient(x - _exactly_less(moved, point))
    state = dotted.put_all(now.state, positions)
    return now._replace(state=state, remainders=remainders or None, origin=origin.split(point)[0])


def simulation_there(now: Simulation, point: AnyArray) -> Simulation:
    """Undo `simulation_back`."""
    positions, remainders = {}, dict(now.remainders or {})
    for path, x in origin.state_positions(now.state).items():
        x, rest = origin.split(x) if x.dtype == np.float64 else (x, remainders[path])
        coarse = _exactly_less(x, point)
        positions[path] = coarse + rest
        remainders[path] = jax.lax.stop_gradient(rest - (positions[path] - coarse))
    state = dotted.put_all(now.state, positions)
    return now._replace(state=state, remainders=remainders or None, origin=None)


def _exactly_less(x: AnyArray, point: AnyArray) -> jax.Array:
    # Without the barrier, XLA would cancel a constant origin against the one that was added.
    x = jax.lax.optimization_barrier(x)
    return jax.lax.optimization_barrier(x - jnp.broadcast_to(origin.split(point)[0], x.shape))


def _outputs_back(outputs: dict[str, PyTree], point: AnyArray) -> dict[str, PyTree]:
    return {k: origin.shifted(x, point) if k == "steered_point" else x for k, x in outputs.items()}
