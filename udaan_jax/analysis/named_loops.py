"""One feedback loop by name: its margins and its frequency response."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.analysis.loop_margins import frequencies
from udaan_jax.analysis.sensitivity import Sensitivity

_COLUMNS = ("disk margin", "gain margin", "phase margin", "delay margin", "crossover")


@dataclasses.dataclass(frozen=True, repr=False)
class Loop(Tabulated):
    """A loop, broken at one signal while all the others stay closed.

    If the closed loop is unstable, no loop has any margin. For a batch, each margin is the least
    over its flights, and the frequency response is that of the one with the least disk margin.

    Examples:
        ```python
        roll = uj.analyze(uj.load("quadrotor")).loops["roll"]
        print(np.degrees(roll.phase_margin), roll.frequency_response([1.0, 10.0]))
        ```
    """

    name: str  # its key in `Analysis.loops`
    disk_margin: float  # 1 / max |S - 1/2|, where S = 1 / (1 + L)
    gain_margin: tuple[float, float]  # factors between which it is stable
    phase_margin: float  # rad, of lag or lead; infinite if the gain never crosses 1
    delay_margin: float  # s of further delay in this loop
    crossover: float  # rad/s, where the phase margin is least; NaN if there is none
    nyquist_frequency: float  # rad/s, half the rate at which this loop runs
    flight: int  # the index in the batch of the flight that the response is of
    _source: tuple[Sensitivity, int] | None = dataclasses.field(compare=False)

    def frequency_response(self, omega: ArrayLike) -> np.ndarray:
        """Return the loop gain L at `omega`, in rad/s. The feedback is negative: 1 + L.

        Examples:
            ```python
            uj.analyze(uj.load("quadrotor")).loops["roll"].frequency_response([1.0, 10.0])
            ```
        """
        omega = np.asarray(omega)
        if omega.dtype.kind not in "iuf" or not np.isfinite(omega).all():
            raise InputError("must hold real, finite frequencies in rad/s, without a j.", "omega")
        sensitivity, index = self._sensitivity()
        S = sensitivity.solved(omega.astype(float).ravel(), index).reshape(omega.shape)
        with np.errstate(divide="ignore", invalid="ignore"):  # an integrator's is infinite at 0
            return 1 / S - 1

    def sweep(self, also: ArrayLike = ()) -> tuple[np.ndarray, np.ndarray]:
        """@private Return frequencies to draw it at, which miss no peak, and L at each."""
        sensitivity, index = self._sensitivity()
        top = self.nyquist_frequency
        middle = min(self.crossover, top / 10) if self.crossover > 0 else min(3.0, top / 10)
        low, high = min(middle / 30, 0.3), min(max(100 * middle, 300), top)
        near_poles = frequencies(sensitivity, 0.5)
        omega = np.unique(np.r_[np.geomspace(low, high, 200), near_poles, np.ravel(also)])
        omega = omega[(omega >= low) & (omega <= high)]
        return omega, sensitivity.loop_gain(omega, index)

    def _sensitivity(self) -> tuple[Sensitivity, int]:
        if self._source is None:
            raise InputError("The loop has no equilibrium, and so no frequency response.")
        return self._source

    def cells(self) -> list[str]:
        """@private Return its figures as text."""
        if not self.disk_margin:
            return ["none"] * 4 + ["n/a"]
        crosses = math.isfinite(self.phase_margin)
        return [
            numbers(self.disk_margin),
            " to ".join(map(numbers, self.gain_margin)),
            numbers(math.degrees(self.phase_margin), "deg") if crosses else "unlimited",
            numbers(self.delay_margin, "ms", 1e3) if crosses else "unlimited",
            numbers(self.crossover, "rad/s") if crosses else "none",
        ]

    def _table(self) -> Table:
        return Table(list(zip(_COLUMNS, self.cells(), strict=True)), title=f"Loop {self.name}")


def named_loops(family: LoopFamily) -> dict[str, Loop]:
    """Return each loop of a family, with the least of each margin over its flights."""
    disks, ranges, phases = (
        family.disk_margins().least(),
        family.gain_ranges(),
        family.phase_margins(),
    )
    least_phases, delays = phases.least().min(axis=0), family.delay_margins().least().min(axis=0)
    sensitivity: Callable[[int], Sensitivity] = functools.cache(family.sensitivity)
    loops = {}
    for k, name in enumerate(family.names):
        flight = int(np.argmin(disks[:, k]))
        binding = phases.frequency[(phases.loop == k) & (phases.value == least_phases[k])]
        source = (sensitivity(flight), k) if family.loops[flight].hovers else None
        loops[name] = Loop(
            name=name,
            disk_margin=float(disks[flight, k]),
            gain_margin=(float(ranges[:, k, 0].max()), float(ranges[:, k, 1].min())),
            phase_margin=float(least_phases[k]),
            delay_margin=float(delays[k]),
            crossover=float(binding[0]) if len(binding) else math.nan,
            nyquist_frequency=float(source[0].nyquist[k]) if source else math.nan,
            flight=flight,
            _source=source,
        )
    return loops


def loops_table(loops: Mapping[str, Loop]) -> Table:
    """Return a row for each loop."""
    return Table([(name, *loop.cells()) for name, loop in loops.items()], ("loop", *_COLUMNS))
