"""Poles, margins and step responses of a scenario, for an engineer to read."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import door
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax.analysis import margins
from udaan_jax.analysis.linearise import Linearisation, linear_loops, rows_that_matter
from udaan_jax.analysis.loops import LinearLoop, Stress
from udaan_jax.control import UnstableWarning
from udaan_jax.simulation import Batch, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_RESPONSE_STEPS = 100_000


@dataclasses.dataclass(frozen=True, repr=False)
class Analysis(Tabulated):
    """The closed loop, linearised about hover at the reference's first point, without noise.

    For a batch, the margins are the least over its flights, and the rest is for the flight with
    the least delay margin. Step figures are for a step of the setpoint along x, y and z, and are
    NaN where the loop is unstable.
    """

    stable: bool
    poles: np.ndarray  # 1/s, least stable first
    spectral_radius: float  # of one step
    delay_margin: float  # s of further delay; 0 if unstable
    gain_margin: tuple[float, float]  # factors on all actuators between which it is stable
    phase_margin: float  # rad
    rise_time: np.ndarray  # s, from 10% to 90%
    overshoot: np.ndarray  # as a fraction of the step
    settling_time: np.ndarray  # s, to within 2%
    step_time: np.ndarray  # s
    step_response: np.ndarray  # a column for each axis
    flight: int  # its index in the batch

    @property
    def damping(self) -> float:
        """The least damping ratio of any pole."""
        return float(
            np.min(-np.real(self.poles) / np.maximum(np.abs(self.poles), 1e-300), initial=1.0)
        )

    def plot(self, axes: "Sequence[Axes] | np.ndarray | None" = None) -> np.ndarray:
        """Plot the poles and the step responses. Return the two axes."""
        return door.plots().plot_analysis(self, axes)

    def _table(self) -> Table:
        rows = [
            ("least damping ratio", numbers(self.damping)),
            *margin_rows(self.delay_margin, self.gain_margin, self.phase_margin),
        ]
        if self.stable:
            rows += [
                ("rise time in x, y, z", numbers(self.rise_time, "s")),
                ("overshoot", numbers(self.overshoot.round(3), "%", 100)),
                ("settling time", numbers(self.settling_time, "s")),
            ]
        return Table(rows, title=f"The loop is {'stable' if self.stable else 'unstable'} at hover")


def margin_rows(delay: float, gain: tuple[float, float], phase: float) -> list[tuple[str, str]]:
    """Return the margins as rows of a table."""
    return [
        ("delay margin", numbers(delay, "ms", 1e3) if delay else "unstable"),
        ("gain margin", "none" if gain[0] == gain[1] else " to ".join(map(numbers, gain))),
        ("phase margin", numbers(math.degrees(phase), "deg") if phase else "none"),
    ]


def analyze(x: Scenario | Batch) -> Analysis:
    """Linearise any closed loop on its manifolds. Warns if it is unstable."""
    if not isinstance(x, Scenario | Batch):
        raise TypeError(f"Expected a Scenario or a Batch, got {type(x).__name__}. See uj.load.")
    batch = x if isinstance(x, Batch) else Batch(x, {}, 1)
    rows = rows_that_matter(batch)
    with threadpool_limits(1):  # the matrices are small
        loops = linear_loops(batch.scenario, rows, batch.size)
        delay_margin, weakest = margins.delay_margin(loops)
        loop, size = margins.exact(loops[weakest]), len(loops)
        loops = [loop] if size == 1 else loops
        gain_margin, phase_margin = margins.gain_margins(loops), margins.phase_margin(loops)
        poles, growth = loop.poles(), loop.growth()
        time, response = np.zeros(1), np.full((1, 3), np.nan)
        if growth < 0:
            alone = Linearisation(batch.scenario, {p: x[[weakest]] for p, x in rows.items()}, 1)
            time, response = _step_response(margins.exact(alone.loops[0]), *alone.step_directions())
    if growth >= 0:
        warnings.warn(instability(loop), UnstableWarning, stacklevel=2)
    rise, overshoot, settling = np.transpose([_figures(time, y) for y in response.T])
    return Analysis(
        stable=growth < 0,
        poles=poles[np.argsort(-np.real(poles), kind="stable")],
        spectral_radius=math.exp(np.real(poles).max(initial=-math.inf) * loop.dt),
        delay_margin=delay_margin,
        gain_margin=gain_margin,
        phase_margin=phase_margin,
        rise_time=rise,
        overshoot=overshoot,
        settling_time=settling,
        step_time=time,
        step_response=response,
        flight=weakest,
    )


def instability(loop: LinearLoop) -> str:
    """Say how an unstable loop fails."""
    if not loop.hovers:
        return "The loop is unstable as given: it has no steady hover within its actuators' limits."
    poles = loop.poles()
    pole = poles[np.argmax(np.real(poles))]
    motion = (
        f"an oscillation at {abs(pole.imag) / (2 * math.pi):.3g} Hz" if pole.imag else "a drift"
    )
    fate = f"doubles every {math.log(2) / pole.real:.3g} s" if pole.real > 1e-6 else "never decays"
    return f"The loop is unstable as given: {motion} {fate}. Tune its gains, or lower dt or delay."


def _step_response(
    loop: LinearLoop, shifted: np.ndarray, steered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starting one metre short of the setpoint is the same as stepping it by one metre."""
    steps = loop.transitions(Stress())
    count = min(math.ceil(10 / -loop.growth() / loop.dt), _MAX_RESPONSE_STEPS)
    z = np.zeros((steps.shape[-1], 3))
    z[: len(shifted)] = shifted
    remaining = np.empty((count, 3))
    for k in range(count):
        remaining[k] = np.einsum("ij,ji->i", steered, z[: len(shifted)])
        z = steps[k % len(steps)] @ z
    remaining[:, np.abs(remaining[0] - 1) > 1e-6] = np.nan  # it cannot be moved along that axis
    return loop.dt * np.arange(count), 1 - remaining


def _figures(time: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    if not np.any(y >= 0.9):
        return math.nan, math.nan, math.nan
    unsettled = np.flatnonzero(np.abs(y - 1) >= 0.02)[-1]
    settling = time[unsettled + 1] if unsettled + 1 < len(time) else math.nan
    return time[np.argmax(y >= 0.9)] - time[np.argmax(y >= 0.1)], max(y.max() - 1, 0.0), settling
