"""Finding each flight's equilibrium by Newton's method, and the Jacobians of its steps there.

Where parts run at different rates the equilibrium repeats after a cycle of steps, and is found by
multiple shooting. Many steps of a cycle are alike, and only one of each kind is evaluated.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.step_program import StepProgram

_NEWTON_STEPS, _SETBACKS = 25, 8
_STAGES = 0.25, 0.5, 0.75, 1.0  # of the way from a flight with an equilibrium to one without
_TOLERANCE = 1e-7
_SETTLING_TIME = 10.0  # s, for a filter's covariance to come near its steady state
_FEW_STEPS = 4  # in a cycle that is not worth searching for equal steps


class Schedule(NamedTuple):
    """Which steps of a cycle are alike."""

    kinds: np.ndarray  # of each step
    firsts: np.ndarray  # the first step of each kind


class Equilibrium(NamedTuple):
    """One flight. Arrays have a first axis for the kinds of step, and some another before it."""

    numbers: np.ndarray  # of the scenario, without that axis
    contexts: np.ndarray
    z: np.ndarray
    after: np.ndarray  # the coordinates one step later
    jacobians: np.ndarray
    found: np.ndarray  # a single bool


def find(
    program: StepProgram,
    numbers: np.ndarray,
    schedule: Schedule,
    earlier: list[Equilibrium] | None = None,
) -> list[Equilibrium]:
    """Return the equilibrium of each row of `numbers`.

    `earlier` holds those of the same flights under other gains, to start from.
    """
    contexts, z = (x[:, schedule.firsts] for x in _start(program, numbers, earlier))
    results: list[Equilibrium | None] = [None] * len(numbers)
    if earlier:
        warm = np.array([x.z if x.found else cold for x, cold in zip(earlier, z, strict=True)])
        results = [
            x if x.found else None for x in _newton(program, schedule, numbers, contexts, warm)
        ]
    if left := [k for k, x in enumerate(results) if x is None]:
        for k, x in zip(
            left, _newton(program, schedule, numbers[left], contexts[left], z[left]), strict=True
        ):
            results[k] = x
    return _by_continuation(program, schedule, [x for x in results if x is not None], earlier)


def _by_continuation(
    program: StepProgram, schedule: Schedule, flights: list[Equilibrium], earlier: list | None
) -> list[Equilibrium]:
    """Reach those that were not found in small steps, from the numbers of one that was."""
    lost, known = [k for k, x in enumerate(flights) if not x.found], [x for x in flights if x.found]
    if not lost or not known:
        return flights
    goals, z = np.array([flights[k].numbers for k in lost]), np.array([known[0].z] * len(lost))
    reached, before = [], earlier and [earlier[k] for k in lost]
    for share in _STAGES:
        numbers = goals + (1 - share) * (known[0].numbers - goals)
        contexts = _start(program, numbers, before)[0][:, schedule.firsts]
        reached = _newton(program, schedule, numbers, contexts, z)
        if not any(x.found for x in reached):
            break
        z = np.array([x.z if x.found else old for x, old in zip(reached, z, strict=True)])
    found = {k: x for k, x in zip(lost, reached, strict=True) if x.found}
    return [found.get(k, x) for k, x in enumerate(flights)]


def schedule_of(program: StepProgram, numbers: np.ndarray) -> Schedule:
    """Return which steps are alike, at equilibrium, in each of a few flights."""
    every = Schedule(np.arange(program.cycle), np.arange(program.cycle))
    few = find(program, numbers, every) if program.cycle > _FEW_STEPS else []
    if not few or not all(x.found for x in few):
        return every
    jacobians, z = (
        np.stack(x, axis=1) for x in zip(*((x.jacobians, x.z) for x in few), strict=True)
    )
    kept = in_the_loop(program, jacobians)
    steps = np.concatenate(
        [x.reshape(program.cycle, -1) for x in (jacobians, z[..., kept])], axis=1
    )
    kinds, firsts = [], []
    for k, step in enumerate(steps):
        alike = (i for i, j in enumerate(firsts) if np.allclose(step, steps[j], 1e-6, 1e-9))
        kinds.append(next(alike, len(firsts)))
        firsts += [k] * (kinds[-1] == len(firsts))
    return Schedule(np.array(kinds), np.array(firsts))


def affects(jacobians: np.ndarray) -> np.ndarray:
    """Tell which input reaches which output, in any of these Jacobians."""
    return (np.abs(jacobians) > 1e-13).reshape(-1, *jacobians.shape[-2:]).any(axis=0)


def in_the_loop(program: StepProgram, jacobians: np.ndarray) -> np.ndarray:
    """Tell which of one flight's states take part in the feedback, or in the tracking error.

    A clock, an integral whose gain is zero, or a state that nothing can change, such as the anchor
    of a foot, would otherwise show as a pole that never decays.
    """
    stays = np.diagonal(jacobians, axis1=-2, axis2=-1)[..., program.rows.state] == 1
    stays = stays.reshape(-1, stays.shape[-1]).all(axis=0)
    return _in_the_loop(program, affects(jacobians).tobytes(), stays.tobytes())


@functools.lru_cache(maxsize=64)
def _in_the_loop(program: StepProgram, pattern: bytes, stays: bytes) -> np.ndarray:
    rows, columns = program.rows, program.columns
    links = np.frombuffer(pattern, bool).reshape(rows.error.stop, -1)
    between = links[rows.state, columns.state]

    def spread(marked: np.ndarray, links: np.ndarray) -> np.ndarray:
        while (wider := marked | links[:, marked].any(axis=1)).sum() > marked.sum():
            marked = wider
        return marked

    seen = links[rows.command].any(axis=0) | links[rows.error].any(axis=0)
    constant = np.frombuffer(stays, bool) & (links[rows.state].sum(axis=1) == 1)
    constant &= ~program.positions & ~links[rows.error, columns.state].any(axis=0)
    physical = np.strings.startswith(program.labels, "state") & ~constant
    driven = spread(physical | links[rows.state, columns.command].any(axis=1), between)
    return spread(seen[columns.state] | program.positions, between.T) & driven


class Shooting:
    """The linear map from what each kind of step misses by to the correction of its start.

    It holds the Jacobians of several flights, or of one that stands for them all.
    """

    def __init__(self, program: StepProgram, jacobians: np.ndarray, schedule: Schedule) -> None:
        self._kept = kept = np.array([in_the_loop(program, x) for x in jacobians])
        n, self._schedule = kept.shape[1], schedule
        self._steps = jacobians[..., :n, :n].swapaxes(0, 1) * (kept[:, None] & kept[..., None])
        cycle = functools.reduce(np.matmul, (self._steps[kind] for kind in schedule.kinds[::-1]))
        self._inverse = _inverses((1 + 1e-11) * np.eye(n) - cycle)  # even with a pole at 1

    def misses(self, after: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return how far each step of the cycle ends from where the next one starts."""
        kinds = self._schedule.kinds
        return np.where(self._kept[:, None], after[:, kinds] - z[:, np.roll(kinds, -1)], 0)

    def __call__(self, after: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the change of `z` with which each step ends where the next one starts."""
        (kinds, firsts), misses = self._schedule, self.misses(after, z)[..., None]

        def along_the_cycle(start: np.ndarray) -> list[np.ndarray]:
            points = [start]
            for k, kind in enumerate(kinds):
                points.append(self._steps[kind] @ points[-1] + misses[:, k])
            return points

        drift = along_the_cycle(np.zeros_like(misses[:, 0]))[-1]
        points = along_the_cycle(self._inverse @ drift)
        return np.stack([points[k][..., 0] for k in firsts], axis=1)

    def transposed(self, cotangent: np.ndarray) -> np.ndarray:
        """Return the cotangent of the first flight's `after`, given that of its change of `z`."""
        (kinds, firsts), result = self._schedule, np.zeros_like(cotangent)
        adjoint = np.zeros(cotangent.shape[1])
        for seeds in (cotangent * self._kept[0], 0 * cotangent):
            for k, kind in reversed(list(enumerate(kinds))):
                result[kind] += adjoint
                adjoint = adjoint @ self._steps[kind, 0] + (firsts[kind] == k) * seeds[kind]
            adjoint = adjoint @ self._inverse[0]
        return result


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert each. A singular one, as after a wild step, gives NaN, which counts as a setback."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_inverses(x[None]) for x in matrices])


def linearise(
    program: StepProgram, numbers: np.ndarray, contexts: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each kind of step of each flight ends, and its Jacobian.

    A flight with any NaN in them ends at NaN, and has none in its Jacobians.
    """
    flights, kinds, _ = z.shape
    lanes = (x.reshape(flights * kinds, -1) for x in (contexts, z))
    results = program.linearise(np.repeat(numbers, kinds, axis=0), *lanes)
    after, jacobians = (x.reshape(flights, kinds, *x.shape[1:]) for x in results)
    broken = ~np.isfinite(jacobians.sum(axis=(1, 2, 3)) + after.sum(axis=(1, 2)))
    after[broken], jacobians[broken] = np.nan, np.nan_to_num(jacobians[broken], posinf=0, neginf=0)
    return after, jacobians


def _start(
    program: StepProgram, numbers: np.ndarray, earlier: list[Equilibrium] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's context and first guess, with counters and covariances in their cycle."""
    (context,) = program.begin(numbers)
    z = np.zeros((len(numbers), len(program.labels)))
    if not program.counts:
        return context[:, None], z[:, None]
    context, z = (x[:, -1] for x in program.hold(numbers, context, z))
    if earlier:
        observer = program.observer_numbers()
        context[:, observer] = [x.contexts[0, observer] for x in earlier]
    elif program.settles:
        context = _settled(program, numbers, context, z)
    first, later = (context, z), program.hold(numbers, context, z)
    contexts, points = (
        np.concatenate([a[:, None], b[:, :-1]], 1) for a, b in zip(first, later, strict=True)
    )
    return contexts, points


def _settled(
    program: StepProgram, numbers: np.ndarray, context: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """Let a filter's covariance settle: once for all the flights in which it sets out alike."""

    def after(cycles: int, rows: np.ndarray, context: np.ndarray) -> np.ndarray:
        for _ in range(cycles):
            context = program.hold(numbers[rows], context, z[rows])[0][:, -1]
        return context

    context, observer = after(2, np.arange(len(z)), context), program.observer_numbers()
    early = context[:, observer]
    alike = np.isclose(early[:, None], early, 1e-9, 1e-18, equal_nan=True).all(axis=2)
    firsts, kinds = np.unique(alike.argmax(axis=1), return_inverse=True)
    cycles = math.ceil(_SETTLING_TIME / program.dt / program.cycle)
    context[:, observer] = after(cycles, firsts, context[firsts])[kinds][:, observer]
    return context


def _newton(
    program: StepProgram,
    schedule: Schedule,
    numbers: np.ndarray,
    contexts: np.ndarray,
    z: np.ndarray,
) -> list[Equilibrium]:
    """Newton's method, which steps half way back wherever a step made things worse."""
    count, z = len(z), z.copy()
    step, length, setbacks = np.zeros_like(z), np.full(count, np.inf), np.zeros(count, int)
    found, active = np.zeros(count, bool), np.arange(count)
    after, jacobians = linearise(program, numbers, contexts, z)
    trusted = jacobians.copy()

    def size(change: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(change).max((1, 2), initial=0), nan=np.inf, posinf=np.inf)

    for _ in range(_NEWTON_STEPS):
        shooting, at = Shooting(program, jacobians[active], schedule), (after[active], z[active])
        proposed, still = size(newton := shooting(*at)), size(shooting.misses(*at)) < 1e-13
        found[active] = (proposed < _TOLERANCE * (1 + size(z[active]))) | still
        # A step may end where an actuator saturates, and the Jacobian there is useless.
        better = proposed < length[active]
        trusted[active[better]] = jacobians[active[better]]
        setbacks[active] += ~better
        if not better.all():
            newton = Shooting(program, trusted[active], schedule)(*at)
        onward = (better | (size(newton) < length[active]))[:, None, None]
        step[active] = np.where(onward, newton, step[active] / 2)
        length[active] = np.minimum(length[active], proposed)
        going = ~found[active] & (setbacks[active] <= _SETBACKS)
        if not len(active := active[going]):
            break
        z[active] += np.where(onward[going], step[active], -step[active])
        after[active], jacobians[active] = linearise(
            program, *(x[active] for x in (numbers, contexts, z))
        )
    return [
        Equilibrium(*x) for x in zip(numbers, contexts, z, after, jacobians, found, strict=True)
    ]
