"""What `identify` returns."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from udaan_jax._core import door
from udaan_jax.identification.excitation import excitation_path
from udaan_jax.identification.log import SIGNALS
from udaan_jax.identification.validation import Validation
from udaan_jax.references import PiecewisePolynomial
from udaan_jax.simulation import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Prediction(NamedTuple):
    """One signal over the held-out windows, each array as (windows, samples, ...).

    `identify` returns one for each signal in `result.held_out`. Values are in the signal's unit.
    Each window's first state is taken from its first half, and the second half is predicted.
    NaN fills the places with no sample. An orientation is a rotation vector from the first.
    """

    log: np.ndarray  # which log each window is from
    time: np.ndarray  # s, on that log's clock
    foreseen: np.ndarray  # whether a sample is in the second half
    measured: np.ndarray  # from the log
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
    """A fitted scenario and how far to trust it, as `identify` returns it.

    Attributes:
        scenario: With the fitted values in the vehicle and in the controller's model, and their
            standard errors in `uncertainty`. An unsettled value keeps its guess and its range.
        values: For each dotted path, its fitted array. An inertia gives its three diagonal entries.
        errors: Standard errors, shaped like `values`, and zero for an entry that was not fitted.
        estimates: The same number by number, each with its `name`, `unit`, `guess`, `value` and
            `error`.
        covariance: Of the `estimates`, in their order.
        undetermined: Groups of estimates that the data cannot tell apart. A group of one is an
            estimate that the data say little about.
        held_out: For each compared signal, predictions on windows that the fit did not use.
        converged: Whether the solver converged.
        notes: What was dropped from the logs, and anything that casts doubt on the fit.
        unsettled: The estimates that the logs could not settle. Do not use their `values`.
        validation: How the fitted model flies the same flights, after a fit in closed loop or
            one that they contradict.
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
    unsettled: tuple[str, ...] = ()
    validation: Validation | None = None

    @property
    def success(self) -> bool:
        """Whether the fit converged, settled every value and predicts any flights flown again."""
        predicts = self.validation is None or self.validation.agrees
        return self.converged and not self.unsettled and predicts

    def excitation(self) -> PiecewisePolynomial:
        """Return a trajectory of doublets, whose log shows inertia and lag.

        It keeps within the vehicle's limits, and starts where the scenario's own trajectory does.
        `save_path` writes it for Crazyswarm.
        """
        path, flies = excitation_path(self.scenario)
        if not flies:
            message = "In the model, these gains saturate the rotors during the doublets, "
            warnings.warn(f"{message}or are unstable. Fly it with calmer ones.", stacklevel=2)
        return path

    @property
    def cautions(self) -> list[str]:
        """A sentence for each undetermined group, and one for the guesses that were kept."""
        kept = (
            f"The logs cannot settle {', '.join(self.unsettled)}. The scenario keeps each one's "
            "guess and range, or a factor of 1.5 either way if it had none."
        )
        return [kept] * bool(self.unsettled) + [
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
            line = f"{fitted:<30} from {guess:.4g}"
            if name in self.unsettled:
                line = f"{f'kept at {guess:.4g} {unit}':<30} not settled: {value:.2g} ± {error:.2g}"
            lines.append(f"  {name:<{width}}  {line}")
        lines += [] if self.validation is None else [repr(self.validation)]
        kept = " the fit, which is not all kept" * bool(self.unsettled)
        lines += [f"RMS error on held-out windows, before and after{kept}:"] * bool(self.held_out)
        for name, prediction in self.held_out.items():
            before, after = prediction.rms_errors()
            lines.append(f"  {name:<17} {before:.3g} -> {after:.3g} {SIGNALS[name][1]}")
        return "\n".join([*lines, *self.cautions, *self.notes])
