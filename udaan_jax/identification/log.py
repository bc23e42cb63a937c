"""A recorded flight, in SI units and this library's frames."""

import dataclasses
from dataclasses import KW_ONLY

import numpy as np

from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.simulation import Flight
from udaan_jax.vehicles import RotorThrusts, Wrench

# The shape of one sample, where None is the number of rotors, and the unit.
SIGNALS: dict[str, tuple[tuple[int | None, ...], str]] = {
    "position": ((3,), "m"),
    "velocity": ((3,), "m/s"),
    "orientation": ((3, 3), "rad"),
    "angular_velocity": ((3,), "rad/s"),
    "specific_force": ((3,), "m/s^2"),
    "payload_position": ((3,), "m"),
    "payload_velocity": ((3,), "m/s"),
    "rotor_speeds": ((None,), "rad/s"),
    "rotor_thrusts": ((None,), "N"),
    "motor_commands": ((None,), ""),
    "thrust": ((), "N"),
    "moment": ((3,), "N m"),
    "normalized_wrench": ((4,), ""),
    "reference_position": ((3,), "m"),
    "reference_velocity": ((3,), "m/s"),
}
MEASURED = ("position", "orientation", "payload_position", "velocity", "angular_velocity")
MEASURED += ("payload_velocity", "specific_force", "rotor_speeds")


class LogWarning(UserWarning):
    """Part of a log is damaged or cannot be used.

    `load_log` warns with it.
    """


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FlightLog:
    """A recorded flight: NumPy arrays with a row for each `time`. A signal that it lacks is None.

    World z is up. The body's x is forward, y left and z up. NaN marks a missing sample.

    Attributes:
        time: Seconds, increasing, at any spacing.
        position: In metres, in the world frame.
        velocity: In m/s, in the world frame.
        orientation: Rotation matrices, body to world.
        angular_velocity: In rad/s, in body axes.
        specific_force: What an accelerometer reads, in m/s² and body axes: +g along z in a hover.
        payload_position: Of the load, in metres, in the world frame.
        payload_velocity: Of the load, in m/s, in the world frame.
        rotor_speeds: As measured, in rad/s. Rotors are in the order of the vehicle's `Rotors`.
        rotor_thrusts: As commanded, in newtons.
        motor_commands: From 0 to 1, for each rotor.
        thrust: As commanded, in newtons along body z.
        moment: As commanded, in N m about the body's axes.
        normalized_wrench: PX4's commanded thrust and three torques, without units.
        reference_position: The setpoint, in metres, in the world frame.
        reference_velocity: The setpoint's velocity, in m/s.
        name: What messages and reports call it. `load_log` gives it the name of its file.
        extras: A file's other columns, by name and as written.
        periods: Seconds between the source's samples, for signals interpolated onto `time`.
        faults: For each signal that was in the file but is unusable, the reason.
        notes: What the reader dropped, and what it concluded from the data.
        parameters: The autopilot's parameters, by name, where the log records them.
        spins: The sense of each rotor, as in `Rotors.spins`, where the log records it.
        crash_time: When the vehicle crashed, in seconds on the clock of `time`, if it did.

    Examples:
        ```python
        log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
        print(log.between(1.0, 3.0).without("velocity"))
        ```
    """

    time: np.ndarray
    _: KW_ONLY
    position: np.ndarray | None = None
    velocity: np.ndarray | None = None
    orientation: np.ndarray | None = None
    angular_velocity: np.ndarray | None = None
    specific_force: np.ndarray | None = None
    payload_position: np.ndarray | None = None
    payload_velocity: np.ndarray | None = None
    rotor_speeds: np.ndarray | None = None
    rotor_thrusts: np.ndarray | None = None
    motor_commands: np.ndarray | None = None
    thrust: np.ndarray | None = None
    moment: np.ndarray | None = None
    normalized_wrench: np.ndarray | None = None
    reference_position: np.ndarray | None = None
    reference_velocity: np.ndarray | None = None
    name: str = "log"
    extras: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    periods: dict[str, float] = dataclasses.field(default_factory=dict)
    faults: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    parameters: dict[str, float] = dataclasses.field(default_factory=dict)
    spins: tuple[int, ...] | None = None
    crash_time: float | None = None

    def __post_init__(self) -> None:
        time = np.asarray(self.time, float)
        if time.ndim != 1 or len(time) < 2 or not np.isfinite(time).all():
            raise InputError(f"{self.name}: time must list two or more finite numbers of seconds.")
        if (np.diff(time) <= 0).any():
            raise InputError(f"{self.name}: time must increase from each row to the next.")
        object.__setattr__(self, "time", time)
        for name, given in self.signals.items():
            values, shape = np.asarray(given, float), (len(time), *SIGNALS[name][0])
            pairs = zip(shape, values.shape, strict=False)
            if values.ndim != len(shape) or any(want not in (None, got) for want, got in pairs):
                expected = str(shape).replace("None", "rotors")
                raise InputError(
                    f"must have shape {expected}, got shape {values.shape}.", path=name
                )
            object.__setattr__(self, name, values)

    @classmethod
    def from_flight(cls, flight: Flight, name: str = "simulated flight") -> "FlightLog":
        """Return the true states and the commands of one simulated flight."""
        states, commands = flight.states, flight.commands
        signals: dict[str, PyTree] = {signal: getattr(states, signal, None) for signal in SIGNALS}
        signals |= {"orientation": states.orientation.matrix}
        if isinstance(commands, RotorThrusts):
            signals |= {"rotor_thrusts": commands.newtons}
        elif isinstance(commands, Wrench):
            signals |= {"thrust": commands.force[:, 2], "moment": commands.moment}
        signals |= {"reference_position": flight.reference}
        return cls(np.asarray(flight.time), name=name, **signals)

    @property
    def signals(self) -> dict[str, np.ndarray]:
        """The signals that this log has, by name."""
        return {name: x for name in SIGNALS if (x := getattr(self, name)) is not None}

    def samples(self, signal: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values of the rows in which `signal` is not missing.

        Args:
            signal: Its name, such as "position".

        Examples:
            ```python
            log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
            times, positions = log.samples("position")
            ```
        """
        if signal not in self.signals:
            raise InputError(f"{self.name} has no {signal}. {nearest(signal, self.signals)}")
        values = self.signals[signal]
        present = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        return self.time[present], values[present]

    def period(self, signal: str) -> float:
        """@private Return the usual time between two samples of `signal`, in seconds."""
        times = self.samples(signal)[0]
        usual = float(np.median(np.diff(times))) if len(times) > 1 else np.inf
        return max(usual, self.periods.get(signal, 0.0))

    def between(self, start: float | None = None, end: float | None = None) -> "FlightLog":
        """Return the rows from `start` to `end`, in seconds on the clock of `time`.

        Examples:
            ```python
            log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
            log.between(1.0, 3.0)
            ```
        """
        low, high = -np.inf if start is None else start, np.inf if end is None else end
        keep = (self.time >= low) & (self.time <= high)
        if keep.sum() < 2:
            raise InputError(
                f"{self.name} has no rows from {low:g} to {high:g} s. It runs from "
                f"{self.time[0]:.2f} to {self.time[-1]:.2f} s: choose times in that range."
            )
        return self.rows(keep)

    def rows(self, keep: np.ndarray) -> "FlightLog":
        """@private Return the rows that a mask or an increasing index picks."""
        return dataclasses.replace(
            self,
            time=self.time[keep],
            extras={name: x[keep] for name, x in self.extras.items()},
            **{name: x[keep] for name, x in self.signals.items()},
        )

    def without(self, *signals: str) -> "FlightLog":
        """Return this log less some signals, which `identify` then neither uses nor fits to.

        Examples:
            ```python
            log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
            log.without("velocity")
            ```
        """
        for name in signals:
            if name not in SIGNALS:
                raise InputError(f"is not a signal. {nearest(name, SIGNALS)}", path=name)
        return dataclasses.replace(self, **dict.fromkeys(signals))

    def __repr__(self) -> str:
        rate = 1 / np.median(np.diff(self.time))
        lines = [
            f"{self.name}: {len(self.time):,} rows at {rate:.0f} Hz, from {self.time[0]:.2f} to "
            f"{self.time[-1]:.2f} s, of {', '.join(self.signals)}",
            *(f"  {note}" for note in self.notes),
        ]
        return "\n".join(lines)


def flat_samples(log: FlightLog, signal: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a signal's times and its values as rows, if it has two or more."""
    if signal not in log.signals or len((found := log.samples(signal))[0]) < 2:
        return None
    return found[0], found[1].reshape(len(found[0]), -1)


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the first and the last index of each stretch in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def gaps(times: np.ndarray, period: float) -> np.ndarray:
    """Tell, for each pair of neighbouring times, whether too many samples are missing between."""
    return np.diff(times) > max(3.5 * period, 0.015)


def interpolate(at: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate rows linearly, and hold the first and the last beyond the ends."""
    place = np.interp(at, times, np.arange(len(times)))
    before = np.minimum(place.astype(int), max(len(times) - 2, 0))
    share = (place - before).reshape(place.shape + (1,) * (values.ndim - 1))
    return (1 - share) * values[before] + share * values[np.minimum(before + 1, len(times) - 1)]
