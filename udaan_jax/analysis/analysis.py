"""Poles, margins and responses of a scenario, for an engineer to read."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import door, dotted
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax.analysis.closed_loop import Stress
from udaan_jax.analysis.family import LoopFamily, rows_that_matter
from udaan_jax.analysis.linear_model import mode_rows
from udaan_jax.analysis.named_loops import Loop, loops_table, named_loops
from udaan_jax.analysis.nominal_point import rows_of
from udaan_jax.analysis.open_loop import linearize
from udaan_jax.analysis.operating_point import Hovering, OperatingPoint
from udaan_jax.analysis.responses import responses, step_figures
from udaan_jax.control import UnstableWarning
from udaan_jax.simulation import Batch, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False)
class Analysis(Tabulated):
    """The closed loop, linearised about an operating point, as `analyze` returns it.

    `loops` has the margins of one loop at a time. The delay, gain and phase margins here are for
    the same change on all actuators at once. For a batch or several operating points, the
    margins are the least of any, the noise is the greatest, and the rest is for the flight with the
    least delay margin. Step figures are for a step of the setpoint along x, y and z, and are NaN if
    it is unstable.

    Examples:
        ```python
        analysis = uj.analyze(uj.load("quadrotor"))
        print(analysis.stable, analysis.disk_margin, analysis.delay_margin)
        ```
    """

    stable: bool  # whether every small disturbance decays
    poles: np.ndarray  # 1/s, least stable first
    spectral_radius: float  # of one step
    delay_margin: float  # s of further delay; 0 if unstable
    gain_margin: tuple[float, float]  # factors on all actuators between which it is stable
    phase_margin: float  # rad
    rise_time: np.ndarray  # s, from 10% to 90%
    overshoot: np.ndarray  # as a fraction of the step
    settling_time: np.ndarray  # s, to within 2%
    step_time: np.ndarray  # s, of each row of the responses
    step_response: np.ndarray  # as a fraction of the step, with a column for each axis
    flight: int  # its index in the batch, counted on through the operating points
    loops: dict[str, Loop] = dataclasses.field(default_factory=dict)  # by name, such as "roll"
    multiloop_disk_margin: float = math.nan  # for independent errors in all actuators' loops
    motor_noise: float = math.nan  # RMS demand from sensor noise, as a share of the range
    disturbance_response: np.ndarray | None = None  # m for each N on the airframe, at `step_time`
    at: OperatingPoint = dataclasses.field(default_factory=Hovering)  # of that flight
    modes: dict[str, complex] = dataclasses.field(default_factory=dict)  # 1/s, with no controller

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
        """Plot the poles and the step responses. Return the two axes.

        Args:
            axes: Matplotlib's axes to draw on. By default a new figure is made.

        Examples:
            ```python
            uj.analyze(uj.load("quadrotor")).plot()
            ```
        """
        return door.plots().plot_analysis(self, axes)

    def __repr__(self) -> str:
        return "\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self._tables())

    def _tables(self) -> list[Table]:
        each = loops_table(self.loops)._replace(title="One loop at a time")
        modes = Table(mode_rows(self.modes), title="Modes of the vehicle alone")
        shown = [(each, self.stable and self.loops), (modes, self.modes)]
        return [self._table(), *(table for table, wanted in shown if wanted)]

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
        fate = "stable" if self.stable else "unstable"
        return Table(rows, title=f"The loop is {fate} {self.at.description}")


def margin_rows(delay: float, gain: tuple[float, float], phase: float) -> list[tuple[str, str]]:
    """Return the margins on all actuators at once as rows of a table."""
    return [
        ("delay margin", numbers(delay, "ms", 1e3) if delay else "unstable"),
        ("gain margin", "none" if gain[0] == gain[1] else " to ".join(map(numbers, gain))),
        ("phase margin", numbers(math.degrees(phase), "deg") if phase else "none"),
    ]


def analyze(
    x: Scenario | Batch, *, at: OperatingPoint | Sequence[OperatingPoint] | None = None
) -> Analysis:
    """Linearise any closed loop on its manifolds. Warns if it is unstable.

    Args:
        at: The operating point, or a list of them. By default it is hover on the reference's first
            point or, for a controller with `airspeeds`, level flight at the first of those.

    Examples:
        ```python
        scenario = uj.load("quadrotor")
        print(uj.analyze(scenario))
        print(uj.analyze(scenario, at=uj.SteadyFlight(ground_speed=3.0)).disk_margin)
        ```
    """
    if not isinstance(x, Scenario | Batch):
        raise TypeError(f"Expected a Scenario or a Batch, got {type(x).__name__}. See uj.load.")
    batch = x if isinstance(x, Batch) else Batch(x, {}, 1)
    rows = rows_that_matter(batch)
    size, first = batch.size if rows else 1, None
    if at is not None:
        points = list(at) if isinstance(at, Sequence) else [at]
        own, first = rows_of(points), points[0]
        if len(points) > 1:  # each flight of the batch, at one point after another
            rows = {path: np.concatenate([x] * len(points)) for path, x in rows.items()}
            rows |= {path: np.repeat(x, size) for path, x in own.items()}
        size *= len(points)
    with threadpool_limits(1):  # the matrices are small
        family = LoopFamily(batch.scenario, rows, size, exact=True, at=first)
        analysis = analysis_of(family)
    if not analysis.stable:
        warnings.warn(instability(family, analysis.flight), UnstableWarning, stacklevel=2)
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
        at=family.point(weakest),
        modes=modes_of(family, weakest),
    )


def modes_of(family: LoopFamily, flight: int) -> dict[str, complex]:
    """Return the named poles of one flight's vehicle, with no controller."""
    if not hasattr(family.scenario.vehicle, "modes"):
        return {}
    values = {path: x[flight] for path, x in family.rows.items() if not path.startswith("at.")}
    scenario = dotted.put_all(family.scenario, values)
    try:
        return linearize(scenario, at=family.point(flight), actuators=False).modes
    except InputError:  # it cannot be trimmed there, as the closed loop shows too
        return {}


def instability(family: LoopFamily, flight: int) -> str:
    """Say how an unstable loop fails."""
    loop, where = family.loops[flight], family.point(flight).description
    steady, where = ("hover", "as given") if where == "at hover" else ("flight", where)
    if not loop.hovers:
        text = f"it has no steady {steady} within its actuators' limits."
        if np.isnan(loop.equilibrium.after).any():
            text += (
                " The search for one met a NaN. If a part of your own calls jnp.linalg.norm, which "
                "has no derivative at zero, use uj.manif.vectors.norm."
            )
        return f"The loop is unstable {where}: {text}"
    poles = loop.poles()
    pole = poles[np.argmax(np.real(poles))]
    hertz = abs(pole.imag) / (2 * math.pi)
    motion = f"an oscillation at {hertz:.3g} Hz" if hertz else "a drift"
    motion += "" if hertz else f" in {loop.motion(Stress(), pole)}"
    fate = f"doubles every {math.log(2) / pole.real:.3g} s" if pole.real > 1e-6 else "never decays"
    return f"The loop is unstable {where}: {motion} {fate}. Tune its gains, or lower dt or delay."
