"""Flying a plan in closed loop, over the scenario's uncertainty, and counting what goes wrong."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.quantities import Position
from udaan_jax.planning.flat import extent_of, is_under_way, points_of
from udaan_jax.references import Obstacle, Sphere
from udaan_jax.references.combinations import Wrapper
from udaan_jax.simulation import Sample, Scenario, evaluate, sample
from udaan_jax.vehicles import ArticulatedBody, Vehicle
from udaan_jax.vehicles.articulated.drives import ranges
from udaan_jax.vehicles.clearance import clearances

FLIGHTS = 1024
SETTLING = 2.0  # s flown after the arrival, in which an overshoot may still hit something
_TENTHS = np.arange(11) / 10  # of the clearance asked for, in which the flights' own is measured
_SAFETY = 2  # of those tenths, which the automatic reserve leaves unused
_STRAYING = 0.1  # of the course's extent
_LATENESS = 1.05, 1.5  # of the duration: how long a flight that keeps to no clock is waited for
_TOUCHING = 1e-3  # rad or m past a joint's range
_RATES = {
    "position": "velocity",
    "payload_position": "payload_velocity",
    "coordinates": "velocities",
}


class MonteCarlo(NamedTuple):
    """The outcomes of the test, with one entry for each flight."""

    rmse: np.ndarray
    diverged: np.ndarray
    collided: np.ndarray
    grazed: np.ndarray  # it came within a fifth of the clearance
    min_tension: np.ndarray | None
    strayed: np.ndarray  # its RMSE is over a tenth of the course's size
    missed: np.ndarray  # a row with each point, and then the goal
    stopped: np.ndarray  # a joint met its end stop
    clearance: np.ndarray  # m that it kept at the least, in tenths of the plan's and up to that


class _Watched(Wrapper):
    """A trajectory, and what its flights are judged by. Held here, new numbers compile nothing."""

    points: jax.Array = field(converter=Position((None, 3)))  # those to be passed, and the goal
    radii: np.ndarray
    windows: np.ndarray  # the times between which each may be passed
    obstacles: tuple[Obstacle, ...]
    levels: np.ndarray  # distances from them


@dataclasses.dataclass(frozen=True)
class Tester:
    """Flies plans, and is the measure of those flights."""

    seed: int = dataclasses.field(compare=False)
    translation_invariant = True

    def __call__(self, scenario: Scenario, seen: Sample) -> tuple[jax.Array, ...]:
        vehicle, watched = scenario.vehicle, scenario.reference
        assert isinstance(watched, _Watched)
        # Between two samples it may pass through a small radius, or through a thin wall.
        ends = [vehicle.steered_point(_coasted(seen.state, k * scenario.dt / 2)) for k in (-1, 1)]
        distances = clearances(vehicle, seen.state, watched.obstacles).ravel()
        if watched.obstacles:
            swept = jnp.stack([x.segment_distance(*ends) for x in watched.obstacles])
            distances = jnp.concatenate([distances, swept])
        least = distances.min(initial=jnp.inf)
        beyond = jax.vmap(lambda *ball: Sphere(*ball).segment_distance(*ends))(
            watched.points, watched.radii
        )
        due = (watched.windows[0] <= seen.time) & (seen.time <= watched.windows[1])
        found = (
            least < watched.levels,
            due & (beyond <= 0),
            _is_stopped(vehicle, seen.state),
        )
        return tuple(x.astype(float) for x in found)

    def fly(self, planned: Scenario, attempt: int, times: np.ndarray | None = None) -> MonteCarlo:
        """Return the outcomes, on different flights for each attempt.

        `times` are when it should pass each point and the goal. Without them, any time will do.
        """
        task = dotted.get(planned, "plan")
        points, allowed = points_of(task), _STRAYING * extent_of(task)
        radii = np.append(np.broadcast_to(np.asarray(task.radius, float), len(points) - 2), 0.0)
        radii = np.where(radii > 0, radii, min(allowed, float(planned.max_error)))
        windows = _windows(points, radii, np.zeros(len(radii)) if times is None else times)
        gaps = _TENTHS * float(task.clearance)
        levels = float(task.body_radius) + gaps
        watched = _Watched(planned.reference, points[1:], radii, windows, task.avoid, levels)

        flights, draws, noise = 1, None, None
        if is_random(planned):
            key = jax.random.fold_in(jax.random.key(self.seed), attempt)
            flights, (draws, noise) = FLIGHTS, jax.random.split(key)
        batch = sample(planned, flights, key=draws)
        rows = {_rewrapped(path): x for path, x in batch.values.items()}
        batch = dotted.put_all(batch, {"scenario.reference": watched, "values": rows})

        def flown(lateness: float) -> MonteCarlo:
            longer = dotted.put(batch, "scenario.duration", lateness * planned.duration + SETTLING)
            scores = jax.device_get(evaluate(longer, key=noise, measure=self))
            nearer, passed, stopped = (share > 0 for share in scores.measured)
            strayed = ~(scores.rmse < allowed) & (planned.error_unit == "m")
            return MonteCarlo(
                rmse=scores.rmse,
                diverged=scores.diverged,
                collided=nearer[:, 0],
                grazed=nearer[:, _SAFETY],
                min_tension=scores.min_tension,
                strayed=strayed,
                missed=~passed,
                stopped=stopped,
                clearance=np.where(nearer, 0.0, gaps).max(axis=1),
            )

        if not is_under_way(planned.vehicle):
            return flown(1.0)
        outcomes = flown(_LATENESS[0])
        return (
            flown(_LATENESS[1]) if (outcomes.missed[:, -1] & ~outcomes.diverged).any() else outcomes
        )


def is_random(scenario: Scenario) -> bool:
    """Tell whether a scenario's flights differ from each other."""
    gusts = getattr(scenario.environment, "turbulence", None)
    return bool(scenario.uncertainty) or scenario.observer is not None or gusts is not None


def _windows(points: np.ndarray, radii: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return when each point after the start may be passed, so that one lap serves for no other."""
    radii, times, order = np.append(0.0, radii), np.append(0.0, times), np.arange(len(points))
    alike = np.linalg.norm(points[:, None] - points, axis=2) <= radii[:, None] + radii
    ahead, between = order - order[:, None], (times[:, None] + times) / 2
    alike &= times[:, None] != times
    opens = np.where(alike & (ahead < -1), between, -1.0).max(axis=1)
    closes = np.where(alike & (ahead > 1), between, 1e30).min(axis=1)
    return np.stack([opens, closes])[:, 1:]


def _rewrapped(path: str) -> str:
    return (
        path.replace("reference.", "reference.path.", 1) if path.startswith("reference.") else path
    )


def _coasted(state: PyTree, time: float) -> PyTree:
    """Return a state with its positions moved on by their rates."""
    known = [
        (x, rate) for x, rate in _RATES.items() if _is_field(state, x) and _is_field(state, rate)
    ]
    moved = {x: getattr(state, x) + time * getattr(state, rate) for x, rate in known}
    return dotted.put_all(state, moved)


def _is_field(state: PyTree, name: str) -> bool:
    return name in dotted.children(state)


def _is_stopped(vehicle: Vehicle, state: PyTree) -> jax.Array:
    if not isinstance(vehicle, ArticulatedBody):
        return jnp.zeros((), bool)
    (low, high), q = ranges(vehicle.joint_parts), state.coordinates
    return jnp.any((q < low - _TOUCHING) | (q > high + _TOUCHING))
