"""What a model does on logged flights: its tracking errors, and each loop's resonances."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jaxtyping import Float

from udaan_jax import _compiler
from udaan_jax._core import dotted, noise
from udaan_jax._core.arrays import PyTree
from udaan_jax.analysis.closed_loop import ClosedLoop
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.identification.closed_loop.flights import SETTLING, Trial
from udaan_jax.identification.closed_loop.oscillation import Resonance
from udaan_jax.identification.log import interpolate
from udaan_jax.references import Setpoint
from udaan_jax.simulation import Scenario, Simulation, loop
from udaan_jax.simulation.engine import essentials

Candidates = Mapping[str, np.ndarray]  # for each path, a row for each model to try
_STEPS_AT_ONCE = 2048  # flights are lengthened to a multiple, so that similar ones compile once
_FLEETING = 1e-3  # an eigenvalue below which a mode is gone within a cycle of steps


class History(NamedTuple):
    """What the autopilot would have logged, for each model. NaN follows a divergence."""

    error: Float[np.ndarray, "samples models 3"]  # m, at the trial's times
    time: np.ndarray  # s from the log's first row, of each step
    rates: Float[np.ndarray, "steps models 3"]  # rad/s


class Reflight:
    """Flies one trial under many models at once."""

    def __init__(self, trial: Trial, longest_delay: float = 0.0) -> None:
        longest = max(longest_delay, trial.scenario.max_delay)
        scenario = essentials(dotted.put(trial.scenario, "max_delay", longest))
        self._steps = math.ceil((SETTLING + trial.time[-1]) / scenario.dt) + 1
        rows = np.arange(self._steps + -self._steps % _STEPS_AT_ONCE)
        scenario = dotted.put(scenario, "duration", len(rows) * scenario.dt)
        self._trial, self._table = trial, _waypoints(scenario, rows)
        self._scenario = _hovering(scenario)

    def __call__(self, candidates: Candidates, *, noisy: bool = False) -> History:
        """Fly each of the `candidates`, or the trial's own model if there are none."""
        trial, key = self._trial, noise.seed(jnp.zeros(2, jnp.uint32)) if noisy else noise.calm()
        rows = dotted.with_float_arrays(dict(candidates))
        flown = _fly(self._scenario, rows, self._table, key, trial.tracks_load)
        first = round(SETTLING / self._scenario.dt)
        error, rates = (np.asarray(x, float).swapaxes(0, 1)[first : self._steps] for x in flown)
        time = np.arange(len(error)) * self._scenario.dt
        lost = ~(np.linalg.norm(error, axis=2, keepdims=True) < float(self._scenario.max_error))
        lost = np.logical_or.accumulate(lost, axis=0)
        error, rates = np.where(lost, np.nan, error), np.where(lost, np.nan, rates)
        return History(interpolate(trial.time, time, error), time, rates)


class HoverLoops:
    """Linearises the loops of some trials at hover, under many models at once."""

    def __init__(self, trials: Sequence[Trial]) -> None:
        spare = {"duration": 1.0, "max_delay": 0.0}
        scenarios = [essentials(dotted.put_all(_hovering(x.scenario), spare)) for x in trials]
        patterns = {"delay", *(path for trial in trials for path in trial.paths)}
        self._count, self._groups = len(trials), {}
        for k, scenario in enumerate(scenarios):
            own = {
                path: np.asarray(x)
                for path, x in dotted.walk(scenario)
                if eqx.is_inexact_array(x) and any(dotted.matches(p, path) for p in patterns)
            }
            form = jax.tree.structure(scenario), *(x.shape for x in own.values())
            self._groups.setdefault(form, (scenario, {}))[1][k] = own

    def __call__(self, candidates: Candidates) -> list[list[Resonance]]:
        """Return, for each trial, a resonance for each candidate, or one for its own model."""
        models = max(map(len, candidates.values()), default=1)
        found: list[list[Resonance]] = [[] for _ in range(self._count)]
        for scenario, members in self._groups.values():
            lanes = [
                (k, own | {path: x[model] for path, x in candidates.items()})
                for k, own in members.items()
                for model in range(models)
            ]
            rows = {path: np.stack([row[path] for _, row in lanes]) for path in lanes[0][1]}
            family = LoopFamily(scenario, rows, len(lanes))
            for (k, _), linear in zip(lanes, family.loops, strict=True):
                found[k].append(_resonance(linear))
        return found


def _resonance(linear: ClosedLoop) -> Resonance:
    if not linear.hovers:
        return Resonance(np.zeros(0, complex), np.zeros((0, 2)), stable=False)
    system, labels = linear.system(), np.array(linear.labels)
    eigenvalues, left, right = cast(PyTree, scipy.linalg.eig(system.monodromy(), left=True))
    rates = np.flatnonzero(labels == "state.angular_velocity")[:2] - len(labels)
    # Neither a copy of another state nor an estimator's blind spot is a motion.
    moves = (np.abs(eigenvalues) > 1e-9) & (np.abs(eigenvalues - 1) > 1e-7)
    poles = np.log(eigenvalues[moves].astype(complex)) / (linear.dt * len(system.kinds))
    stable = bool(np.all(poles.real < 0))
    if stable and np.any(np.abs(eigenvalues - 1) <= 1e-7):
        stable = linear.growth() < 0
    # A delay line's eigenvectors are nearly parallel, so they are kept out of the solve.
    lasts, residues = moves & (np.abs(eigenvalues) > _FLEETING), np.zeros((len(moves), 2), complex)
    residues[lasts] = _residues(left[:, lasts].conj().T, right[:, lasts], rates)
    return Resonance(poles, residues[moves], stable)


def _residues(left: np.ndarray, right: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return each mode's part in each of the `states` after a kick to that state."""
    overlap = left @ right  # diagonal, but for the repeated poles of a symmetric vehicle
    sizes = np.abs(overlap).max(axis=1, keepdims=True, initial=1e-300)
    solve: PyTree = functools.partial(scipy.linalg.lstsq, cond=1e-11, lapack_driver="gelsy")
    return right[states].T * solve(overlap / sizes, left[:, states] / sizes)[0]


def _hovering(scenario: Scenario) -> Scenario:
    """Replace the trajectory by its first point, so that no program depends on its form."""
    point, heading = _start_of(scenario.reference)
    return dotted.put(scenario, "reference", Setpoint(point, heading=heading))


@eqx.filter_jit
def _start_of(path: PyTree) -> tuple[jax.Array, jax.Array]:
    return path.position(0.0), path.yaw(0.0)


@eqx.filter_jit
def _waypoints(scenario: Scenario, steps: np.ndarray) -> loop.Waypoint:
    return jax.vmap(functools.partial(_compiler.call, functools.partial(loop.waypoint, scenario)))(
        steps
    )


@eqx.filter_jit
def _fly(
    scenario: Scenario, rows: Candidates, table: loop.Waypoint, key: jax.Array, tracks_load: bool
) -> tuple[jax.Array, jax.Array]:
    def one(row: PyTree) -> tuple[jax.Array, jax.Array]:
        model = dotted.put_all(scenario, row)

        def step(now: Simulation, waypoint: loop.Waypoint) -> tuple[Simulation, PyTree]:
            after, sample = loop.advance(model, now, waypoint)
            seen, at_rest = sample.measured, scenario.vehicle.state()
            above = at_rest.position - scenario.vehicle.steered_point(at_rest)
            point = model.vehicle.steered_point(seen) if tracks_load else seen.position - above
            return after, (point - waypoint.position, seen.angular_velocity)

        first = jax.tree.map(lambda column: column[0], table)
        now = _compiler.call(lambda first: loop.begin(model, first, key), first)
        return _compiler.scan(step, now, table)[1]

    with jax.default_matmul_precision("highest"):
        return (
            jax.vmap(one)(rows) if rows else jax.tree.map(lambda x: jnp.asarray(x)[None], one({}))
        )
