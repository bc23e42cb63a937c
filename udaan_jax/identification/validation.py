"""Checking a model against logged flights before trusting it."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np
import threadpoolctl

from udaan_jax._core import door, dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated
from udaan_jax.identification import sources
from udaan_jax.identification.closed_loop import turning
from udaan_jax.identification.closed_loop.flights import Trial, prepare
from udaan_jax.identification.closed_loop.mismatch import highest_frequency
from udaan_jax.identification.closed_loop.oscillation import (
    Bands,
    Outcome,
    Resonance,
    rate_spectrum,
)
from udaan_jax.identification.closed_loop.reflight import HoverLoops, Reflight
from udaan_jax.identification.closed_loop.risk import stale_ranges, unstable_shares
from udaan_jax.identification.sources import Logs
from udaan_jax.simulation import Scenario, ValidationRecord
from udaan_jax.simulation.validation import TURNING_UNCHECKED, fingerprint

_MEDIAN = 1.25  # the factor within which the median ratio of errors must lie
_EACH = 1.5  # and that for most single flights
_MOST = 2 / 3
_EDGE = 0.025  # a damping ratio under which "stable" promises nothing, and no margin is kept
_FALSE_ALARMS = 0.1  # the share of fine flights that may be called unstable
_GAIN, _LEAD = 1.5, 0.008  # a factor and seconds, by which the response to a moment may be off
_NOISE = 0.005  # m, under which a tracking error says little of the model


class Pair(NamedTuple):
    """A figure from the model, and the same from the log."""

    predicted: float
    real: float

    @property
    def ratio(self) -> float:
        """Predicted over real. It is infinite for a flight that diverged in the model."""
        return self.predicted / max(self.real, 1e-12) if math.isfinite(self.predicted) else math.inf


class Comparison(NamedTuple):
    """One logged flight beside the model's flight with the same gains and trajectory.

    Errors are the estimated position less its setpoint, as the autopilot logs them.
    """

    name: str
    error: Pair  # m, RMS
    horizontal_error: Pair  # m, RMS
    oscillation: Pair  # rad/s, the RMS of roll and pitch rates above 1 Hz
    frequency: Pair  # Hz, at which the roll and pitch rates ring most
    outcome: Outcome  # of the real flight
    stable: bool  # in the nominal model, at hover, by however little: see `verdict`
    damping: float  # the model's least damping ratio
    time: np.ndarray  # s
    errors: np.ndarray  # m, as (predicted and real, samples, 3)
    bands: np.ndarray  # Hz
    spectra: np.ndarray  # (rad/s)²/Hz, as (predicted and real, bands); the level is the log's
    risk: float | None = None  # the share of the uncertain models that are unstable, if any differ
    response: turning.Miss | None = None  # in the response to a moment, if the log shows that

    @property
    def verdict(self) -> Literal["stable", "marginal", "unstable"]:
        """It is marginal if the loop is hardly damped, or is unstable within the uncertainty."""
        if not self.stable:
            return "unstable"
        return "marginal" if self.damping <= _EDGE or self.risk else "stable"

    @property
    def wrong(self) -> bool:
        """Whether the nominal model's stability contradicts the flight."""
        return self.outcome == ("oscillating" if self.stable else "fine")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Validation(Tabulated):
    """How well a model predicts logged flights, as `validate` returns it.

    Attributes:
        scenario: The one that was checked, with this result as its `validation`.
        flights: For each log, the predicted and the real `error` (m), `oscillation` (rad/s) and
            `frequency` (Hz), the `verdict` (stable, marginal or unstable), whether the nominal
            model's stability was `wrong`, and how its `response` to a moment differs.
        failures: Why the model does not agree with the flights. It is empty if it does.
        notes: What was assumed of each flight.
    """

    scenario: Scenario
    flights: tuple[Comparison, ...]
    failures: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def agrees(self) -> bool:
        """Whether the model predicted the errors, the stability and any response to a moment."""
        return not self.failures

    @property
    def error_ratio(self) -> float:
        """The median of predicted over real error, on the flights that did not oscillate."""
        return _median(_ratios(self.flights, "error"))

    @property
    def message(self) -> str:
        """The verdict, in sentences."""
        if self.failures:
            return " ".join(["The model does not predict these flights.", *self.failures])
        wrong = [f"{PurePath(x.name).name} ({x.damping:+.3f})" for x in self.flights if x.wrong]
        text = (
            f"The model predicts these flights, with {self.error_ratio:.2f} times the real error "
            "at the median."
        ) + f" Its verdict was wrong, with this damping, for {', '.join(wrong)}." * bool(wrong)
        return text + f" {TURNING_UNCHECKED}" * (not _shows_turning(self.flights))

    def summary(self) -> dict[str, object]:
        """Return the figures as plain numbers, lists and dicts."""

        def figures(flight: Comparison) -> dict[str, object]:
            kept = {k: x for k, x in flight._asdict().items() if not isinstance(x, np.ndarray)}
            kept["verdict"], named = flight.verdict, (Pair, turning.Miss)
            return {k: x._asdict() if isinstance(x, named) else x for k, x in kept.items()}

        return {
            "agrees": self.agrees,
            "error_ratio": self.error_ratio,
            "wrong_verdicts": sum(x.wrong for x in self.flights),
            "failures": list(self.failures),
            "flights": list(map(figures, self.flights)),
            "notes": list(self.notes),
        }

    def report(self, file: FilePath, title: str = "Validation") -> None:
        """Write a page of HTML with each flight's errors and spectrum."""
        door.plots("identification").validation_report(self, title).save(file)

    def _table(self) -> Table:
        def both(pair: Pair, scale: float, digits: int) -> str:
            return " / ".join(f"{scale * x:.{digits}f}" if math.isfinite(x) else "-" for x in pair)

        rows = [
            (
                PurePath(x.name).name,
                both(x.error, 100, 1),
                both(x.horizontal_error, 100, 1),
                both(x.oscillation, 1, 2),
                both(x.frequency, 1, 1),
                f"{x.damping:+.3f}",
                "-" if x.risk is None else f"{x.risk:.0%}",
                f"{x.verdict} / {x.outcome}{' WRONG' * x.wrong}",
            )
            for x in self.flights
        ]
        header = "log", "error, cm", "horizontal", "rates, rad/s", "at Hz", "damping"
        header += "risk", "verdict"
        return Table(rows, header, "Predicted / real", self.message)


def validate(scenario: Scenario, logs: Logs) -> Validation:
    """Fly each logged flight again in the scenario's model, and compare error, spectrum and fate.

    Args:
        logs: One or several, each a `LoggedFlight`, a `FlightLog`, the file of a log or that of a
            table of flights. A log must hold the position, its setpoint and the gyro.

    Examples:
        ```python
        scenario = uj.load("crazyflie")
        log = uj.FlightLog.from_flight(uj.rollout(scenario))  # stands in for a real flight
        print(uj.validate(scenario, log).message)
        ```
    """
    flights = sources.with_own_gains(scenario, sources.gather(scenario, logs))
    return compare(scenario, [prepare(scenario, flight) for flight in flights])


def compare(scenario: Scenario, trials: Sequence[Trial], *, fitted: bool = False) -> Validation:
    """Judge the `trials`, which are flights of the scenario's model."""
    with threadpoolctl.threadpool_limits(1, "blas"):
        loops = [loop for (loop,) in HoverLoops(trials)({})]
        flights = tuple(map(_compared, trials, loops, unstable_shares(scenario, trials)))
    failures = (*_failures(flights), *turning_failures(flights))
    record = ValidationRecord(
        fingerprint=fingerprint(scenario),
        logs=tuple(PurePath(x.name).name.encode(errors="replace").decode() for x in flights),
        error_ratio=round(float(np.fmin(_median(_ratios(flights, "error")), 999)), 3),
        wrong_verdicts=sum(x.wrong for x in flights),
        agrees=not failures,
        fitted=fitted or _was_fitted_to(scenario, flights),
        turning_checked=_shows_turning(flights),
    )
    notes = tuple(note for trial in trials for note in trial.notes) + tuple(stale_ranges(scenario))
    return Validation(dotted.put(scenario, "validation", record), flights, failures, notes)


def _was_fitted_to(scenario: Scenario, flights: Sequence[Comparison]) -> bool:
    """Checking a fit again on its own logs must not pass for an independent check."""
    old, names = scenario.validation, {PurePath(x.name).name for x in flights}
    return old is not None and old.fitted and not names.isdisjoint(old.logs)


def _compared(trial: Trial, loop: Resonance, risk: float | None) -> Comparison:
    flown = Reflight(trial)({}, noisy=True)
    errors, rates = np.stack([flown.error[:, 0], trial.error]), flown.rates[:, 0]
    shaking = rate_spectrum(flown.time, rates).rms if np.isfinite(rates).all() else math.nan
    bands = Bands.of(trial.spectrum, highest_frequency(trial.scenario), 0.025)
    spectra = np.exp([bands.logged + bands.misfit(loop), bands.logged]).sum(axis=2)
    # In angular acceleration, where slow turns along the trajectory do not hide a resonance.
    peaks = bands.centres[np.argmax(spectra * bands.centres**2, axis=1)]

    def rms(axes: int) -> Pair:
        return Pair(*np.sqrt(np.sum(errors[..., :axes] ** 2, axis=2).mean(axis=1)).tolist())

    return Comparison(
        name=trial.name,
        error=rms(3),
        horizontal_error=rms(2),
        oscillation=Pair(shaking, trial.spectrum.rms),
        frequency=Pair(*peaks.tolist()),
        outcome=trial.outcome,
        stable=loop.stable,
        damping=loop.damping,
        time=trial.time,
        errors=errors,
        bands=bands.centres,
        spectra=spectra,
        risk=risk,
        response=turning.miss(trial.scenario, trial.log),
    )


def turning_failures(flights: Sequence[Comparison]) -> list[str]:
    """Say where the model's response to a moment is off, which a smooth flight's error hides."""
    if not (misses := [x.response for x in flights if x.response]):
        return []
    *gains, lead = (_median(column[np.isfinite(column)]) for column in np.transpose(misses))
    failures = [
        f"A moment makes it {axis} {gain:.2f} times as quickly as the real vehicle: fit "
        "vehicle.inertia."
        for axis, gain in zip(("roll", "pitch"), gains, strict=True)
        if gain > _GAIN or gain < 1 / _GAIN
    ]
    timing = (
        f"It answers a moment {1000 * abs(lead):.0f} ms {'sooner' if lead > 0 else 'later'} than "
        "the real vehicle: fit vehicle.rotors.time_constant and delay."
    )
    return failures + [timing] * bool(abs(lead) > _LEAD)


def _shows_turning(flights: Sequence[Comparison]) -> bool:
    return any(x.response and x.response.is_whole for x in flights)


def _failures(flights: Sequence[Comparison]) -> list[str]:
    def names(outcome: Outcome) -> list[str]:
        # A near miss is excused only if tuning, which covers the uncertainty, would have seen it.
        wrong = (x for x in flights if x.wrong and not (x.stable and x.damping <= _EDGE and x.risk))
        return [PurePath(x.name).name for x in wrong if x.outcome == outcome]

    failures, ratios = [], _ratios(flights, "error")
    if missed := names("oscillating"):
        failures.append(f"It calls {', '.join(missed)} stable, which oscillated.")
    if len(names("fine")) > _FALSE_ALARMS * sum(x.outcome == "fine" for x in flights):
        failures.append(f"It calls {', '.join(names('fine'))} unstable, which flew well.")
    if not len(ratios):
        return [*failures, "Every flight oscillated, so its errors are unchecked. Add a calm one."]
    for figure in ("error", "horizontal_error"):
        if not 1 / _MEDIAN <= (median := _median(_ratios(flights, figure))) <= _MEDIAN:
            words = figure.replace("_", " ")
            told = f"Its {words} is {median:.2f} times the real one at the median."
            if max(getattr(x, figure).real for x in flights) < _NOISE:
                told += " But errors this small are mostly noise: log a flight along a trajectory."
            return [*failures, told if math.isfinite(median) else "Its flights diverge."]
    if (far := np.sum((ratios > _EACH) | (ratios < 1 / _EACH))) > (1 - _MOST) * len(ratios):
        failures.append(f"Its error is off by over a factor of {_EACH} on {far} flights.")
    return failures


def _ratios(flights: Sequence[Comparison], figure: str) -> np.ndarray:
    return np.array([getattr(x, figure).ratio for x in flights if x.outcome != "oscillating"])


def _median(ratios: np.ndarray) -> float:
    return float(np.median(ratios)) if len(ratios) else math.nan
