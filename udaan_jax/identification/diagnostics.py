"""Ways in which a fit can be wrong and yet have small standard errors."""

from collections.abc import Sequence

import numpy as np

from udaan_jax.identification import prediction
from udaan_jax.identification.log import FlightLog, interpolate
from udaan_jax.identification.loss import WindowLoss
from udaan_jax.identification.unknowns import Unknowns, airframe, rotors_of
from udaan_jax.identification.windows import ReplayLayout, Windows
from udaan_jax.simulation import Scenario

COEFFICIENT = "vehicle.rotors.thrust_coefficient"
_BRISK = 4.0  # deliberate over unknown moment: real fits went astray below 3, and held above 8


def lift(scenario: Scenario, log: FlightLog, signal: str) -> float:
    """Return the mean thrust that the model makes of an input, over the vehicle's weight."""
    vehicle = airframe(scenario)
    rows = log.samples(signal)[1]
    rows = _newtons(scenario, signal, rows[:: len(rows) // 1000 + 1])
    weight = float(vehicle.total_mass * vehicle.gravity)
    return float(rows.sum()) / len(rows) / weight if weight else 1.0


def imbalance(scenario: Scenario, logs: Sequence[FlightLog], fitted: list[WindowLoss]) -> list[str]:
    """Say where the model could not have stayed in the air, which spoils every other value."""
    cures = {"rotor_speeds": COEFFICIENT, "motor_commands": "vehicle.rotors.thrust_curve"}
    notes = []
    for loss in fitted:
        signal = loss.layout.input
        for log in (logs[k] for k in np.unique(loss.windows.log)):
            if signal in log.signals and not 0.8 < (share := lift(scenario, log, signal)) < 1.4:
                notes.append(
                    f"{log.name}: the model makes its {signal} lift {share:.2g} times the weight, "
                    f"so distrust the fit. Check or fit {cures.get(signal, 'vehicle.mass')}."
                )
    return notes


def unexcited(scenario: Scenario, unknowns: Unknowns, fitted: list[WindowLoss]) -> np.ndarray:
    """Tell which unknowns rest on turning that was mostly disturbance and feedback.

    A log of those shows the controller as much as the vehicle, and at one frequency a larger
    inertia with a longer delay does what a lag does.
    """
    turning = [x for x in fitted if {"angular_velocity", "orientation"} & {*x.windows.measured}]
    if not turning:
        return np.zeros(len(unknowns.labels), bool)
    deliberate, unknown = np.sum([_powers(scenario, x) for x in turning], axis=0)
    weak = dict(zip("xyz", deliberate < _BRISK**2 * unknown, strict=True))
    flags = {f"vehicle.inertia.{axis}": flag for axis, flag in weak.items()}
    if not any(x.layout.by_speeds for x in fitted):  # measured speeds show these directly
        lags = [u.path for u in unknowns.layout if u.role == "lag"]
        flags |= dict.fromkeys(("delay", *lags), weak["x"] and weak["y"])
    return np.array([flags.get(label.partition("[")[0], False) for label in unknowns.labels])


def _powers(scenario: Scenario, loss: WindowLoss) -> np.ndarray:
    """Return, for each axis, the summed squares of the deliberate spin-up and of the unknown one.

    Both are taken in the unknown moment's own waves. What is deliberate is the part of the input
    that is no linear feedback of the angle and the rate.
    """
    windows, layout, vehicle = loss.windows, loss.layout, airframe(scenario)
    inputs = np.asarray(windows.speeds if layout.by_speeds else windows.commands)
    inputs = _newtons(scenario, layout.input, inputs[:, -layout.steps - 1 :])
    if layout.input != "thrust":
        inputs = inputs @ rotors_of(scenario).allocation(np).T
    spin_up = inputs[..., -3:] / np.diag(vehicle.inertia)
    rates = _rates(layout, windows)

    waves = prediction.waves(scenario, layout)
    amplitudes = np.linalg.pinv(np.column_stack([np.ones(len(waves)), waves]))[1:]
    deliberate = []
    for k in range(3):
        signals = spin_up[..., k], rates[..., k], rates[..., k].cumsum(axis=1)
        wanted, *seen = ((x @ amplitudes.T).ravel() for x in signals)
        feedback = np.column_stack(seen)
        deliberate.append(np.sum((wanted - feedback @ np.linalg.lstsq(feedback, wanted)[0]) ** 2))
    unknown = loss.z[:, loss.names == prediction.WANDERING].reshape(-1, 3)
    return np.array([deliberate, np.sum(unknown**2, axis=0)])


def _rates(layout: ReplayLayout, windows: Windows) -> np.ndarray:
    """Return the measured body rates at each step, to a common factor."""
    name = "angular_velocity" if "angular_velocity" in windows.measured else "orientation"
    present = windows.present[..., layout.columns(name).start]
    values = windows.plain(name)
    steps = np.arange(layout.steps + 1.0)
    rows = np.zeros((len(values), len(steps), 3))
    for k in np.flatnonzero(present.any(axis=1)):
        rows[k] = interpolate(steps, windows.place[k, present[k]], values[k, present[k]])
    return rows if name == "angular_velocity" else np.asarray(np.gradient(rows, axis=1))


def _newtons(scenario: Scenario, signal: str, rows: np.ndarray) -> np.ndarray:
    if signal == "rotor_speeds":
        return np.asarray(rotors_of(scenario).from_speeds(rows).newtons)
    if signal == "motor_commands":
        return np.asarray(rotors_of(scenario).from_commands(rows).newtons)
    return rows
