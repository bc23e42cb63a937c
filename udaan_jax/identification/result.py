"""What `identify` returns."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from udaan_jax._core import door, dotted
from udaan_jax._core.errors import reworded
from udaan_jax._core.quantities import Inertia
from udaan_jax.identification.log import SIGNALS
from udaan_jax.identification.unknowns import Unknowns
from udaan_jax.simulation import Normal, Scenario, Uniform, replace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Prediction(NamedTuple):
    """One signal over the held-out windows, each array as (windows, samples, ...).

    Each window's first state is taken from its first half, and the second half is `foreseen`.
    NaN fills the places with no sample. An orientation is a rotation vector from the first.
    """

    log: np.ndarray  # which log each window is from
    time: np.ndarray  # s
    foreseen: np.ndarray
    measured: np.ndarray
    before: np.ndarray  # from the first guess
    after: np.ndarray  # from the fitted values

    def rms_errors(self) -> tuple[float, float]:
        """Return the RMS length of the foreseen error, before and after the fit."""
        rows = self.foreseen & np.isfinite(self.measured).all(axis=2)
        squares = [np.sum((x - self.measured)[rows] ** 2) for x in (self.before, self.after)]
        before, after = np.sqrt(np.array(squares) / rows.sum()) if rows.any() else (np.nan, np.nan)
        return float(before), float(after)


class Estimate(NamedTuple):
    """One fitted number."""

    name: str
    unit: str
    guess: float
    value: float
    error: float  # one standard error


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """A fitted scenario, and how far to trust it.

    Attributes:
        scenario: With the fitted values in the vehicle and in the controller's model, and their
            standard errors in `uncertainty`.
        values: For each path, its fitted array. An inertia gives its three diagonal entries.
        errors: Standard errors, shaped like `values`, and zero for an entry that was not fitted.
        estimates: The same number by number, in the order of `covariance`.
        undetermined: Groups of estimates that the data cannot tell apart. A group of one is an
            estimate that the data say little about.
        held_out: For each compared signal, predictions on windows that the fit did not use.
        notes: What was dropped from the logs, and anything that casts doubt on the fit.
    """

    scenario: Scenario
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    estimates: tuple[Estimate, ...]
    covariance: np.ndarray
    undetermined: tuple[tuple[str, ...], ...]
    held_out: dict[str, Prediction]
    converged: bool
    seconds: float  # of flight that were fitted
    notes: tuple[str, ...]

    @property
    def cautions(self) -> list[str]:
        """A sentence for each undetermined group."""
        return [
            f"The data cannot tell apart {', '.join(group[:-1])} and {group[-1]}. "
            "Measure one of them and leave it out of the fit."
            if len(group) > 1
            else f"The data say little about {''.join(group)}. Fly a manoeuvre that shows it."
            for group in self.undetermined
        ]

    def plot(self, signal: str, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
        """Plot the predictions of a signal on held-out windows. Return the axes."""
        return door.plots().plot_predictions(self, signal, axes)

    def __repr__(self) -> str:
        width = max(len(estimate.name) for estimate in self.estimates)
        lines = [f"Fitted to {self.seconds:.1f} s of flight (± one standard error):"]
        for name, unit, guess, value, error in self.estimates:
            fitted = f"{value:.5g} ± {error:.2g} {unit}"
            lines.append(f"  {name:<{width}}  {fitted:<30} from {guess:.4g}")
        lines += ["RMS error on held-out windows, before and after:"] * bool(self.held_out)
        for name, prediction in self.held_out.items():
            before, after = prediction.rms_errors()
            lines.append(f"  {name:<17} {before:.3g} -> {after:.3g} {SIGNALS[name][1]}")
        return "\n".join([*lines, *self.cautions, *self.notes])


def by_path(
    scenario: Scenario, unknowns: Unknowns, numbers: np.ndarray, *, fill: bool
) -> dict[str, np.ndarray]:
    """Lay `numbers` out by path. Other entries are the scenario's if `fill`, or else zero."""
    arrays = {}
    for unknown, part in unknowns.by_path(numbers):
        array = np.array(dotted.get(scenario, unknown.path), float)
        array *= fill
        array.flat[list(unknown.entries)] = part
        inertia = isinstance(dotted.quantity_at(scenario, unknown.path), Inertia)
        arrays[unknown.path] = np.diag(array).copy() if inertia else array
    return arrays


def fitted_scenario(
    scenario: Scenario,
    unknowns: Unknowns,
    values: np.ndarray,
    errors: np.ndarray,
    vague: np.ndarray,
) -> Scenario:
    """Return the scenario with the fit in it. A path with a `vague` entry keeps its old spread."""
    changes: dict = dict(unknowns.arrays(scenario, values))
    if (curve := changes.get("vehicle.rotors.thrust_curve")) is not None:
        changes["vehicle.rotors.max_thrust"] = curve.sum()  # at a command of 1
    everything = dict(dotted.walk(scenario))
    models = [p for p in everything if p.startswith("controller.") and p.endswith(".model")]
    for path, value in list(changes.items()):
        for model in models:
            if (mirrored := path.replace("vehicle", model, 1)) in everything:
                changes[mirrored] = value

    uncertainty = dict(scenario.uncertainty)
    centres = by_path(scenario, unknowns, values, fill=True)
    spreads = by_path(scenario, unknowns, errors, fill=False)
    for unknown, is_vague in unknowns.by_path(vague):
        centre, error = centres[unknown.path], spreads[unknown.path]
        positive = unknown.logarithmic or not unknown.signed
        if is_vague.any():
            continue
        if unknown.path == "delay" or (positive and np.any(centre < 6 * error)):
            least = centre / 3 if unknown.logarithmic else 0.0
            low, high = np.maximum(centre - 3 * error, least), centre + 3 * error
            uncertainty[unknown.path] = Uniform(low, high)
        else:
            uncertainty[unknown.path] = Normal(error)
    try:
        return dataclasses.replace(replace(scenario, changes), uncertainty=uncertainty)
    except ValueError as error:
        found = ", ".join(f"{n} = {x:.4g}" for n, x in zip(unknowns.labels, values, strict=True))
        raise reworded(f"The fit gives {found}, but then {error}", error) from None
