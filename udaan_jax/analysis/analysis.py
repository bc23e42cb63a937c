"""Poles, margins and responses of a scenario, for an engineer to read."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import door
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.quantities import Instance
from udaan_jax.analysis.closed_loop import ClosedLoop
from udaan_jax.analysis.family import LoopFamily, rows_that_matter
from udaan_jax.analysis.named_loops import Loop, loops_table, named_loops
from udaan_jax.analysis.operating_point import Hovering, OperatingPoint
from udaan_jax.analysis.responses import responses, step_figures
from udaan_jax.control import UnstableWarning
from udaan_jax.simulation import Batch, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False)
class Analysis(Tabulated):
    """The closed loop, linearised about an operating point.

    `loops` has the margins of one loop at a time. The delay, gain and phase margins here are for
    the same change on all actuators at once. For a batch, the margins are the least over its
    flights, the noise is the greatest, and the rest is for the flight with the least delay margin.
    Step figures are for a step of the setpoint along x, y and z, and are NaN if it is unstable.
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
    loops: dict[str, Loop] = dataclasses.field(default_factory=dict)
    multiloop_disk_margin: float = math.nan  # for independent errors in all actuators' loops
    motor_noise: float = math.nan  # RMS demand from sensor noise, as a share of the range
    disturbance_response: np.ndarray | None = None  # m for each N on the airframe, at `step_time`

    @property
    def disk_margin(self) -> float:
        """The least disk margin of any loop: 0 if unstable."""
        return (
            min((x.disk_margin for x in self.loops.values()), default=math.inf)
            if self.stable
            else 0.0
        )

    @property
    def damping(self) -> float:
        """The least damping ratio of any pole."""
        return float(
            np.min(-np.real(self.poles) / np.maximum(np.abs(self.poles), 1e-300), initial=1.0)
        )

    def plot(self, axes: "Sequence[Axes] | np.ndarray | None" = None) -> np.ndarray:
        """Plot the poles and the step responses. Return the two axes."""
        return door.plots().plot_analysis(self, axes)

    def __repr__(self) -> str:
        return "\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self._tables())

    def _tables(self) -> list[Table]:
        each = loops_table(self.loops)._replace(title="One loop at a time")
        return [self._table(), *([each] if self.stable and self.loops else [])]

    def _table(self) -> Table:
        rows = [("least damping ratio", numbers(self.damping))]
        if self.stable and self.loops:
            weakest = min(self.loops.values(), key=lambda loop: loop.disk_margin)
            rows += [
                ("disk margin", f"{numbers(weakest.disk_margin)}, in {weakest.name}"),
                ("the same for all loops at once", numbers(self.multiloop_disk_margin)),
            ]
        rows += margin_rows(self.delay_margin, self.gain_margin, self.phase_margin)
        if self.stable and self.motor_noise > 0:
            rows.append(("motor noise", f"{self.motor_noise:.2%} of the range"))
        if np.isfinite(self.rise_time).any():
            rows += [
                ("rise time in x, y, z", numbers(self.rise_time, "s")),
                ("overshoot", numbers(self.overshoot.round(3), "%", 100)),
                ("settling time", numbers(self.settling_time, "s")),
            ]
        return Table(rows, title=f"The loop is {'stable' if self.stable else 'unstable'} at hover")


def margin_rows(delay: float, gain: tuple[float, float], phase: float) -> list[tuple[str, str]]:
    """Return the margins on all actuators at once as rows of a table."""
    return [
        ("delay margin", numbers(delay, "ms", 1e3) if delay else "unstable"),
        ("gain margin", "none" if gain[0] == gain[1] else " to ".join(map(numbers, gain))),
        ("phase margin", numbers(math.degrees(phase), "deg") if phase else "none"),
    ]


def analyze(x: Scenario | Batch, *, at: OperatingPoint | None = None) -> Analysis:
    """Linearise any closed loop on its manifolds. Warns if it is unstable.

    Args:
        at: The operating point. By default it is hover on the reference's first point.
    """
    if not isinstance(x, Scenario | Batch):
        raise TypeError(f"Expected a Scenario or a Batch, got {type(x).__name__}. See uj.load.")
    at = Hovering() if at is None else Instance(OperatingPoint).convert(at, "at")
    batch = x if isinstance(x, Batch) else Batch(x, {}, 1)
    rows = rows_that_matter(batch)
    with threadpool_limits(1):  # the matrices are small
        family = LoopFamily(batch.scenario, rows, batch.size if rows else 1, exact=True, at=at)
        analysis = analysis_of(family)
    if not analysis.stable:
        warnings.warn(instability(family.loops[analysis.flight]), UnstableWarning, stacklevel=2)
    return analysis


def analysis_of(family: LoopFamily) -> Analysis:
    """Return the analysis of flights that have been linearised."""
    delay_margin, weakest = family.common_delay_margin()
    loop, response = family.loops[weakest], responses(family, weakest)
    poles = loop.poles()
    figures = [step_figures(response.time, y) for y in response.step.T]
    rise, overshoot, settling = np.transpose(figures)
    return Analysis(
        stable=loop.growth() < 0,
        poles=poles[np.argsort(-np.real(poles), kind="stable")],
        spectral_radius=math.exp(np.real(poles).max(initial=-math.inf) * loop.dt),
        delay_margin=delay_margin,
        gain_margin=family.common_gain_margin(),
        phase_margin=family.common_phase_margin(),
        rise_time=rise,
        overshoot=overshoot,
        settling_time=settling,
        step_time=response.time,
        step_response=response.step,
        flight=weakest,
        loops=named_loops(family),
        multiloop_disk_margin=float(family.multiloop_disk_margin().min()),
        motor_noise=float(family.noise().least().max()),
        disturbance_response=response.disturbance,
    )


def instability(loop: ClosedLoop) -> str:
    """Say how an unstable loop fails."""
    if not loop.hovers:
        return "The loop is unstable as given: it has no steady hover within its actuators' limits."
    poles = loop.poles()
    pole = poles[np.argmax(np.real(poles))]
    hertz = abs(pole.imag) / (2 * math.pi)
    motion = f"an oscillation at {hertz:.3g} Hz" if hertz else "a drift"
    fate = f"doubles every {math.log(2) / pole.real:.3g} s" if pole.real > 1e-6 else "never decays"
    return f"The loop is unstable as given: {motion} {fate}. Tune its gains, or lower dt or delay."
