"""Figures of a fit to flight logs, and its report."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.identification import Identification, Validation
from udaan_jax.identification.log import SIGNALS
from udaan_jax.identification.validation import Comparison
from udaan_jax.plots.page import Page

_MOST_WINDOWS = 10
_MOST_FLIGHTS = 24  # that a report draws


def plot_predictions(
    result: Identification, signal: str, axes: Sequence[Axes] | np.ndarray | None = None
) -> Sequence[Axes] | np.ndarray:
    """Plot a signal on held-out windows, side by side, on one axes for each of its components.

    The model knew the first half of each window. The shaded half is its prediction.

    Args:
        signal: A key of `result.held_out`, such as "position".

    Examples:
        ```python
        from udaan_jax import plots
        log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
        result = uj.identify(uj.load("quadrotor"), log, fit="vehicle.mass")
        plots.plot_predictions(result, "position")
        ```
    """
    if signal not in result.held_out:
        raise InputError(f"No {signal} was held out. {nearest(signal, result.held_out)}")
    prediction = result.held_out[signal]
    count, _, columns = prediction.measured.shape
    if axes is None:
        axes = _new_axes(columns, (9, 1.6 * columns + 0.6))
    shown = np.unique(np.linspace(0, count - 1, _MOST_WINDOWS).round().astype(int))
    elapsed = prediction.time[shown] - np.nanmin(prediction.time[shown], axis=1, keepdims=True)
    length = np.nanmax(elapsed)
    lefts = 1.1 * length * np.arange(len(shown))

    def joined(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).ravel()

    x = joined(elapsed + lefts[:, None])
    names = range(1, columns + 1) if signal == "rotor_speeds" else "xyz"
    for k, (ax, name) in enumerate(zip(axes, names, strict=True)):
        for left in lefts:
            ax.axvspan(left + length / 2, left + length, color="0.93", linewidth=0)
        ax.plot(
            x, joined(prediction.measured[shown, :, k]), ".", color="0.3", ms=2, label="measured"
        )
        ax.plot(x, joined(prediction.after[shown, :, k]), color="C0", label="fitted")
        limits = ax.get_ylim()  # a poor guess must not flatten the rest
        ax.plot(x, joined(prediction.before[shown, :, k]), "--", color="C1", lw=1, label="guess")
        ax.set(ylim=limits, ylabel=f"{name} ({SIGNALS[signal][1]})")
    axes[-1].set_xticks(lefts, [f"{t:.1f}" for t in np.nanmin(prediction.time[shown], axis=1)])
    axes[-1].set_xlabel(f"start of each {length:.2f} s window in its log (s)")
    axes[0].set_title(signal.replace("_", " "), loc="left")
    axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return axes


def plot_correlations(result: Identification, ax: Axes | None = None) -> Axes:
    """Plot how the errors of the fitted values go together. Near ±1, two of them trade off.

    Examples:
        ```python
        from udaan_jax import plots
        log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
        result = uj.identify(uj.load("quadrotor"), log, fit=["vehicle.mass", "vehicle.drag"])
        plots.plot_correlations(result)
        ```
    """
    names = [estimate.name.removeprefix("vehicle.") for estimate in result.estimates]
    if ax is None:
        ax = _new_axes(1, (4 + 0.3 * len(names), 3 + 0.3 * len(names)))[0]
    assert ax is not None
    errors = np.sqrt(np.diag(result.covariance))
    correlations = result.covariance / np.maximum(np.outer(errors, errors), 1e-300)
    image = ax.imshow(correlations, vmin=-1, vmax=1, cmap="RdBu_r")
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right")
    ax.set_yticks(range(len(names)), names)
    ax.figure.colorbar(image, ax=ax, label="correlation")
    return ax


def identification_report(result: Identification, title: str) -> Page:
    """Return a page with the fitted values, their errors and the held-out predictions."""
    page = Page(title, f"Identified from {result.seconds:.1f} s of flight.")
    for caution in result.cautions:
        page.notice("Undetermined.", caution, "caution")
    page.heading("Fitted values", "Standard errors miss an error that the whole log shares.")
    rows = [
        (
            x.name,
            f"{x.guess:.4g}",
            _fitted(x.value, x.name in result.unsettled),
            f"{x.error:.2g}",
            x.unit,
        )
        for x in result.estimates
    ]
    page.table(rows, ("Value", "Guess", "Fitted", "Standard error", "Unit"))
    for note in result.notes:
        page.text(note)
    if (count := len(result.estimates)) > 1:
        figure = Figure((4 + 0.3 * count, 3 + 0.3 * count), layout="constrained")
        plot_correlations(result, figure.subplots())
        page.figure(figure, "Correlations between the errors of the fitted values")

    if result.validation is not None:
        page.heading("The same flights, flown again", "These were fitted, so they flatter it.")
        _add_comparisons(page, result.validation)
        return page
    if not result.held_out:
        page.notice("Not checked.", "The logs are too short to hold any of them out.", "caution")
        return page
    page.heading(
        "Predictions on data that was not fitted",
        "The first half of each window gives its state. The shaded half is predicted.",
    )
    errors = {signal: x.rms_errors() for signal, x in result.held_out.items()}
    rows = [(name, f"{x[0]:.3g}", f"{x[1]:.3g}", SIGNALS[name][1]) for name, x in errors.items()]
    page.table(rows, ("RMS error", "Guess", "Fitted", "Unit"))
    for signal, prediction in result.held_out.items():
        columns = prediction.measured.shape[2]
        figure = Figure((9, 1.6 * columns + 0.6), layout="constrained")
        plot_predictions(result, signal, figure.subplots(columns, sharex=True, squeeze=False)[:, 0])
        page.figure(figure, f"Measured and predicted {signal} on held-out windows")
    return page


def validation_report(result: Validation, title: str) -> Page:
    """Return a page with each logged flight beside the model's."""
    page = Page(title, f"Checked against {len(result.flights)} logged flights.")
    _add_comparisons(page, result)
    page.heading("What was assumed")
    for note in result.notes:
        page.text(note)
    return page


def _add_comparisons(page: Page, result: Validation) -> None:
    lead, tone = ("Agrees.", "good") if result.agrees else ("Disagrees.", "bad")
    page.notice(lead, result.message, tone)
    page.text(
        "Each cell is predicted / real. Rates are those of roll and pitch above 1 Hz. The risk is "
        "the share of the models within the scenario's uncertainty that are unstable."
    )
    table = result._table()
    page.table(table.rows, table.header)
    page.text(
        "The model's spectrum is that of its loop at hover. What shook the real vehicle is not "
        "known, so the level and the slope are fitted to the log: compare the peaks."
    )
    shown = sorted(result.flights, key=lambda flight: not flight.wrong)[:_MOST_FLIGHTS]
    figure = Figure((9, 1.7 * len(shown) + 0.5))
    margin = 0.5 / figure.get_figheight()
    figure.subplots_adjust(0.08, margin, 0.98, 1 - 0.6 * margin, wspace=0.25, hspace=0.5)
    axes = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(2, 1))
    for flight, (errors, spectra) in zip(shown, axes, strict=True):
        _plot_comparison(flight, errors, spectra)
    axes[0, 0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    axes[0, 1].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1, 0].set_xlabel("time (s); solid is real and dashed predicted")
    axes[-1, 1].set_xlabel("frequency (Hz)")
    page.figure(figure, "The tracking error and the spectrum of each flight, real and predicted")


def _plot_comparison(flight: Comparison, errors: Axes, spectra: Axes) -> None:
    thinned = slice(None, None, len(flight.time) // 400 + 1)
    time, (predicted, real) = flight.time[thinned], 100 * flight.errors[:, thinned]
    for k, axis in enumerate("xyz"):
        errors.plot(time, real[:, k], color=f"C{k}", lw=1, label=axis)
        errors.plot(time, predicted[:, k], "--", color=f"C{k}", lw=1)
    low, high = real.min(), real.max()  # a flight that diverges must not flatten the real one
    errors.set(ylim=(low - (high - low) / 2 - 0.1, high + (high - low) / 2 + 0.1))
    errors.set_ylabel("error (cm)")
    name = PurePath(flight.name).name.encode(errors="replace").decode()
    errors.set_title(f"{name}: {flight.outcome}", loc="left", size="medium", parse_math=False)
    spectra.plot(flight.bands, 10 * np.log10(flight.spectra[1]), color="0.3", lw=1, label="real")
    spectra.plot(flight.bands, 10 * np.log10(flight.spectra[0]), "--", color="C3", label="model")
    spectra.set_ylabel("rates (dB)")


def _fitted(value: float, unsettled: bool) -> str:
    return f"guess kept; the fit gave {value:.2g}" if unsettled else f"{value:.5g}"


def _new_axes(rows: int, size: tuple[float, float]) -> Sequence[Axes] | np.ndarray:
    import matplotlib.pyplot as plt

    _, axes = plt.subplots(rows, sharex=True, figsize=size, layout="constrained", squeeze=False)
    return axes[:, 0]
