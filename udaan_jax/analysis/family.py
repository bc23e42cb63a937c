"""The linear loops of many flights of one scenario, with their margins and gradients."""

import copy
import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax.analysis import common_margins, equilibria, gradients, loop_margins, noise_gain
from udaan_jax.analysis.closed_loop import ClosedLoop, Stress
from udaan_jax.analysis.loop_margins import Critical, Points
from udaan_jax.analysis.multiloop import multiloop_disk_margin
from udaan_jax.analysis.nominal_point import nominal_point
from udaan_jax.analysis.operating_point import OperatingPoint
from udaan_jax.analysis.packing import pack_on_host
from udaan_jax.analysis.sampling import sampling_of
from udaan_jax.analysis.sensitivity import Sensitivity, differential
from udaan_jax.analysis.step_program import program_for
from udaan_jax.simulation import Batch, Scenario

__all__ = ["LoopFamily", "Readings", "Stress", "matters_at_hover", "rows_that_matter"]

T = TypeVar("T")
_GROUP = 32  # flights whose equilibria are sought together
_SPACING = {False: 0.3, True: 0.15}  # of the frequency grid, for a search and for a verdict


def matters_at_hover(path: str) -> bool:
    """Tell whether the value at `path` can change the linear loop."""
    return path.partition(".")[0] not in ("offset", "initial", "max_error")


def rows_that_matter(batch: Batch) -> dict[str, np.ndarray]:
    """Return the batch's values that a hover can depend on."""
    return {path: np.asarray(x) for path, x in batch.values.items() if matters_at_hover(path)}


def _of_the_step(values: Mapping[str, T]) -> dict[str, T]:
    return {path: x for path, x in values.items() if not path.startswith("reference.")}


@dataclasses.dataclass(frozen=True)
class Readings:
    """One entry for each pole, peak or crossover, so that a sum over them is smooth."""

    flight: np.ndarray
    loop: np.ndarray  # an index into the family's `names`, or -1 for the whole loop
    value: np.ndarray
    frequency: np.ndarray  # rad/s
    _none: np.ndarray  # what `least` gives for no entry
    _gradient: Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # flight, entries, weights
    stress: Stress = Stress()

    def least(self) -> np.ndarray:
        """Return the margin of each flight and loop: 0 if unstable, and infinite with no entry."""
        least = self._none.copy()
        np.minimum.at(least, (self.flight, self.loop), self.value)
        return least


Terms = Sequence[tuple[Readings, ArrayLike]]


class LoopFamily:
    """`size` flights that differ in `rows`, each linearised about its own equilibrium.

    Args:
        rows: Values of the scenario by path, and of the operating point as in "at.airspeed".
        exact: Whether to write the delay line out in full and to search more finely, for a verdict.
    """

    def __init__(
        self,
        scenario: Scenario,
        rows: Mapping[str, ArrayLike],
        size: int,
        *,
        exact: bool = False,
        at: OperatingPoint | None = None,
    ) -> None:
        self.rows = {p: np.asarray(x, float) for p, x in rows.items() if matters_at_hover(p)}
        self.scenario, self.size, self.exact = scenario, size, exact
        self.at = nominal_point(scenario) if at is None else at
        self.program, self._nominal = program_for(scenario, self.at)
        self._poses = self._find_poses()
        # Steps that are alike at one operating point may differ at another.
        points = [np.zeros(size), *(x for p, x in self.rows.items() if p.startswith("at."))]
        firsts = np.unique(np.column_stack(points), axis=0, return_index=True)[1].tolist()
        samples = self.numbers(sorted({*firsts, size - 1}))
        self._schedule = equilibria.schedule_of(self.program, samples)
        self._linearise(None)
        self._used = np.flatnonzero(np.any([loop.in_use for loop in self.loops], axis=0))
        if not self.hovers.any():  # saturated, a loop seems to be unused
            self._used = np.arange(len(self.program.names))
        self.names = tuple(self.program.names[k] for k in self._used)
        self.actuator_names = tuple(x for x in self.names if x in self.program.actuator_loops)

    def retuned(self, values: Mapping[str, ArrayLike]) -> "LoopFamily":
        """Return the same flights with these values, starting from the equilibria of these."""
        changed = copy.copy(self)
        changed.scenario = dotted.put_all(self.scenario, dict(values))
        changed._nominal = self._nominal.copy()
        for path, x in _of_the_step(values).items():
            changed._nominal[self.program.place(path)] = np.asarray(x, float)
        if len(_of_the_step(values)) < len(values):
            changed._poses = changed._find_poses()
        same_filter = all(path.startswith("controller.") for path in values)
        changed._linearise(self.loops if same_filter else None)
        return changed

    def take(self, flights: ArrayLike) -> "LoopFamily":
        """Return some of the flights."""
        part, flights = copy.copy(self), np.asarray(flights, int)
        part.rows, part.size = {p: x[flights] for p, x in self.rows.items()}, len(flights)
        part.loops, part._poses = [self.loops[k] for k in flights], self._poses[flights]
        return part

    def extended(self, rows: Mapping[str, np.ndarray], size: int) -> "LoopFamily":
        """Return these flights and then `size` more, which must share their schedule of steps."""
        more, both = copy.copy(self), copy.copy(self)
        more.rows, more.size = {p: np.asarray(rows[p], float) for p in self.rows}, size
        more._poses = more._find_poses()
        more._linearise(None)
        both.rows = {p: np.concatenate([x, more.rows[p]]) for p, x in self.rows.items()}
        both.size, both.loops = self.size + size, [*self.loops, *more.loops]
        both._poses = np.concatenate([self._poses, more._poses])
        return both

    def point(self, flight: int) -> OperatingPoint:
        """Return the operating point of one flight."""
        own = {p[3:]: x[flight] for p, x in self.rows.items() if p.startswith("at.")}
        return dotted.put_all(self.at, own)

    def numbers(self, flights: Sequence[int]) -> np.ndarray:
        """Return the numbers of these flights, as the step's program takes them."""
        numbers = np.tile(self._nominal, (len(flights), 1))
        numbers[:, self.program.pose_numbers] = self._poses[list(flights)]
        for path, x in _of_the_step(self.rows).items():
            numbers[:, self.program.place(path)] = x[list(flights)]
        return numbers

    @property
    def hovers(self) -> np.ndarray:
        """Whether each flight has an equilibrium."""
        return np.array([loop.hovers for loop in self.loops])

    @property
    def stable(self) -> np.ndarray:
        """Whether each flight has one that is stable."""
        return np.array([loop.growth() < 0 for loop in self.loops])

    def poles(self, stress: Stress = Stress()) -> Readings:  # noqa: B008
        """Return the poles, in 1/s, of every flight that has an equilibrium."""
        each = [loop.poles(stress) if loop.hovers else np.zeros(0, complex) for loop in self.loops]
        poles, flight = np.concatenate(each), np.repeat(np.arange(self.size), [*map(len, each)])

        def gradient(k: int, entries: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return self.loops[k].pole_gradient(stress, poles[entries], weights)

        whole, frequency = np.full(len(poles), -1), np.abs(np.imag(poles))
        return Readings(flight, whole, poles, frequency, np.zeros((self.size, 1)), gradient, stress)

    def motion(self, poles: Readings, entry: int) -> str:
        """Return the field that takes most part in the motion of one of `poles`."""
        return self.loops[poles.flight[entry]].motion(poles.stress, poles.value[entry])

    def disk_margins(self) -> Readings:
        """Return the disk margin at each peak of |S - 1/2|."""
        return self._read("peaks", lambda x: loop_margins.disk_margin(x.S), loop_margins.disk_slope)

    def phase_margins(self) -> Readings:
        """Return the phase margin, in radians, at each gain crossover."""
        return self._read(
            "gain_crossovers", lambda x: loop_margins.phase_margin(x.S), loop_margins.phase_slope
        )

    def gain_margins(self) -> Readings:
        """Return the factor, up or down but at least 1, at each phase crossover."""
        return self._read(
            "phase_crossovers", lambda x: loop_margins.gain_margin(x.S), loop_margins.gain_slope
        )

    def delay_margins(self) -> Readings:
        """Return the further delay, in seconds, at each gain crossover. It has no gradient."""
        return self._read(
            "gain_crossovers",
            lambda x: loop_margins.delay_margin(x.S, x.frequency),
            lambda *_: math.nan,
        )

    def gain_ranges(self) -> np.ndarray:
        """Return, for each flight and loop, the factors below and above 1 that bound stability."""
        factors = self._read(
            "phase_crossovers", lambda x: loop_margins.gain_factor(x.S), lambda *_: math.nan
        )
        sides = (np.where(x > 1, x, np.inf) for x in (1 / factors.value, factors.value))
        down, up = (np.maximum(dataclasses.replace(factors, value=x).least(), 1) for x in sides)
        return np.stack([1 / down, up], axis=-1)

    def noise(self) -> Readings:
        """Return, for each stable flight, the RMS noise on its noisiest actuator's demand."""
        flights = np.flatnonzero(self.stable)
        for loop in {self.loops[k] for k in flights} - self._noise.keys():
            self._noise[loop] = noise_gain.actuator_noise(loop.system()).max(initial=0)
        values = np.array([self._noise[self.loops[k]] for k in flights])

        def gradient(k: int, _: np.ndarray, weights: np.ndarray) -> np.ndarray:
            loop = self.loops[k]
            return weights.sum() * loop.pull_back(noise_gain.noise_gradient(loop.system()))

        none = np.full((self.size, 1), np.inf)
        return Readings(flights, np.full(len(flights), -1), values, 0 * values, none, gradient)

    def sensitivity(self, flight: int) -> Sensitivity:
        """Return S(ω) of one flight, for the loops in `names`."""
        return Sensitivity(self.loops[flight].system(), self._used)

    def multiloop_disk_margin(self) -> np.ndarray:
        """Return each flight's disk margin for independent errors in all its actuators' loops."""
        loops = np.arange(len(self.actuator_names))
        if not len(loops):
            return np.where(self.stable, np.inf, 0)
        margins = self.disk_margins().least()[:, loops].min(axis=1)
        for k in np.flatnonzero(margins).tolist():
            margins[k] = min(margins[k], multiloop_disk_margin(self.sensitivity(k), loops))
        return margins

    def common_delay_margin(self) -> tuple[float, int]:
        """Return the least further delay on all actuators that any flight survives, and which."""
        return common_margins.delay_margin(self.loops)

    def common_gain_margin(self) -> tuple[float, float]:
        """Return the factors on all actuators between which every flight is stable."""
        return common_margins.gain_margins(self.loops)

    def common_phase_margin(self) -> float:
        """Return the least phase shift on all actuators that makes any flight unstable."""
        return common_margins.phase_margin(self.loops)

    def gradient(self, values: Mapping[str, ArrayLike], terms: Terms) -> dict[str, np.ndarray]:
        """Return the gradient in `values` of the sum of `weights * readings.value` over `terms`.

        For poles, the weights are ∂f/∂(Re s) - i ∂f/∂(Im s).
        """
        return {p: x[0] for p, x in self._gradients(values, terms, [0] * len(terms), 1).items()}

    def jacobian(self, values: Mapping[str, ArrayLike], terms: Terms) -> dict[str, np.ndarray]:
        """Return such a gradient for each term, along a first axis."""
        return self._gradients(values, terms, range(len(terms)), len(terms))

    def _gradients(
        self, values: Mapping[str, ArrayLike], terms: Terms, rows: Sequence[int], count: int
    ) -> dict[str, np.ndarray]:
        wanted: dict[int, list[tuple[int, Callable[[], np.ndarray]]]] = defaultdict(list)
        for row, (readings, weights) in zip(rows, terms, strict=True):
            weights = np.broadcast_to(weights, readings.value.shape)
            for k in np.unique(readings.flight[weights != 0]).tolist():
                entries = np.flatnonzero((readings.flight == k) & (weights != 0))
                wanted[k].append(
                    (row, functools.partial(readings._gradient, k, entries, weights[entries]))
                )

        places = {path: self.program.place(path) for path in _of_the_step(values)}
        free = [x.ravel() for path, x in places.items() if path not in self.rows]
        free = np.concatenate([np.zeros(0, int), *free])
        total = np.zeros((count, len(self._nominal)))
        for k, parts in wanted.items() if len(free) else ():
            sums: dict[int, np.ndarray] = {}
            for row, part in parts:
                sums[row] = sums.get(row, 0) + part()
            slopes = np.array([*sums.values()])
            total[np.ix_([*sums], free)] += gradients.chain_rule(
                self.program, self.loops[k], free, slopes
            )
        flat = {path: np.zeros((count, *np.shape(x))) for path, x in values.items()}
        return flat | {path: total[:, x] for path, x in places.items()}

    def _find_poses(self) -> np.ndarray:
        """Return, as numbers, the pose on the trajectory from which each flight's motion starts."""
        varied = {p: x for p, x in self.rows.items() if p.startswith("reference.")}
        times, found = self.rows.get("at.time", np.full(self.size, float(self.at.time))), {}
        keys = [(t, *(x[k].tobytes() for x in varied.values())) for k, t in enumerate(times)]
        for k, key in enumerate(keys):
            if key not in found:
                path = dotted.put_all(self.scenario, {p: x[k] for p, x in varied.items()}).reference
                found[key] = pack_on_host(self.at.pose(path, times[k]))
        return np.array([found[key] for key in keys])

    def _linearise(self, earlier: list[ClosedLoop] | None) -> None:
        distinct, loops = self.size if self.rows else 1, []
        for start in range(0, distinct, _GROUP):
            numbers = self.numbers(range(start, min(start + _GROUP, distinct)))
            before = [x.equilibrium for x in (earlier or [])[start : start + len(numbers)]] or None
            found = equilibria.find(self.program, numbers, self._schedule, before)
            delays = numbers[:, self.program.place("delay")]
            loops += [
                ClosedLoop(self.program, x, self._schedule, float(delay), self.exact)
                for x, delay in zip(found, delays, strict=True)
            ]
        self.loops = loops * (self.size // distinct)
        self._critical: dict[ClosedLoop, Critical] = {}
        self._noise: dict[ClosedLoop, float] = {}

    def _read(
        self,
        where: str,
        margin: Callable[[Points], np.ndarray],
        slope: Callable[[complex, complex], complex],
    ) -> Readings:
        stable = self.stable
        flights = np.flatnonzero(stable) if self.names else np.zeros(0, int)
        for k in flights.tolist():
            if self.loops[k] not in self._critical:
                found = loop_margins.critical_points(self.sensitivity(k), _SPACING[self.exact])
                self._critical[self.loops[k]] = found
        each = [getattr(self._critical[self.loops[k]], where) for k in flights]
        nothing = Points(np.zeros(0, int), np.zeros(0), np.zeros(0, complex))
        points = Points(*map(np.concatenate, zip(nothing, *each, strict=True)))

        def gradient(k: int, entries: np.ndarray, weights: np.ndarray) -> np.ndarray:
            system, total = self.loops[k].system(), 0
            sampling = sampling_of(system, np.arange(len(self.program.names)))
            for entry, weight in zip(entries, weights, strict=True):
                loop, omega = int(self._used[points.loop[entry]]), float(points.frequency[entry])
                S, along, lefts, rights = differential(system, sampling, loop, omega)
                total = total + system.outer(weight * slope(S, along) * lefts, rights)
            return self.loops[k].pull_back(np.asarray(total))

        flight = np.repeat(flights, [len(x.loop) for x in each])
        none = np.where(stable[:, None], np.full(len(self.names), np.inf), 0.0)
        return Readings(flight, points.loop, margin(points), points.frequency, none, gradient)
