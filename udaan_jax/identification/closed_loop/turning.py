"""How roll and pitch rates answer the commanded moment: as a log shows it, and in a model.

A closed loop's spectrum shows only the sum of the lags round it. The moments that the Crazyflie's
Lee law logs show the share of the airframe and its motors.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jaxtyping import Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E3, PyTree
from udaan_jax.control import CrazyflieLeeController
from udaan_jax.identification.closed_loop.estimate import gyro_filter
from udaan_jax.identification.closed_loop.reflight import Candidates
from udaan_jax.identification.closed_loop.stretch import even_stretch
from udaan_jax.identification.log import FlightLog
from udaan_jax.identification.unknowns import airframe, rotors_of
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import Disturbance, Wrench

_OMEGA = 2 * np.pi * np.array([2.0, 4.0])  # rad/s, about where the position and attitude loops ring
_BLOCK = 0.008  # s, over which rates are averaged against the rotors' vibration
_ORDER = 8  # of the autoregression that stands for gusts and noise
_SLOWEST = 1.0  # Hz
_FIRM = 100.0  # the weight that holds the scaled drag at its first fit
_LIMITS = [-2, -2, -2, -1, -20], [2, 2, 2, 6, 20]  # of the scaled unknowns
_START = 0.3  # s, in which the motors' unknown first state dies away
_MOST_CLIPPED = 0.1  # the share of the time for which a motor may be asked for more than it has
# Between flights of one vehicle: its battery moves both gains, and its wear both phases.
_SCATTER = np.diag([0.03, 0.03, 0.005, 0.005, 0.3]) ** 2
_SCATTER[:2, :2] += 0.07**2
_SCATTER[2:4, 2:4] += 0.01**2
# A sparser log misses most commands, whose aliased noise can double the inertia that it shows.
_DENSE, _ALIASED = 0.005, 0.5  # s between samples, and the further error of both gains past it
_VAGUE_GAIN, _VAGUE_PHASE = 0.15, 0.1  # standard errors, past which a log cannot check a model
_BROADBAND = 2e-5  # the least density of commands near the Nyquist frequency, over that near 4 Hz


class Miss(NamedTuple):
    """How a model's response to a moment at 4 Hz differs from a log's."""

    roll: float  # the model's gain over the log's, or NaN if the log does not show it
    pitch: float
    lead: float  # s by which the model answers sooner

    @property
    def is_whole(self) -> bool:
        """Whether the log shows both gains."""
        return bool(np.isfinite(self).all())


class Turning(NamedTuple):
    """What a log shows of J ω' = exp(-T s) M / (1 + τ s) + D v, about the roll and pitch axes."""

    inertia: Float[np.ndarray, "2"]  # J, kg m² for each unit of the moment asked
    lag: float  # τ, s
    delay: float  # T, s, with the gyro's filter and the command's hold
    drag_moment: float  # D, N m per m/s
    whitening: Float[np.ndarray, "5 5"]  # turns a miss in `_figures` into standard deviations

    def misfit(self, scenario: Scenario, rows: Candidates) -> Float[np.ndarray, "models 5"]:
        """Return how far each candidate is from the log, in standard deviations."""
        return self.differences(scenario, rows) @ self.whitening.T

    def differences(self, scenario: Scenario, rows: Candidates) -> Float[np.ndarray, "models 5"]:
        """Return each candidate's `_figures`, less the log's."""
        count = len(next(iter(rows.values())))
        own = {p: x for p, x in rows.items() if p.startswith("vehicle.")}
        parts = {"vehicle": scenario.vehicle, "controller": scenario.controller}
        found = _of_models(parts, dotted.with_float_arrays(own), scenario.environment.steady())
        per_moment, per_speed, lag = (np.asarray(x, float) for x in found)
        law: PyTree = scenario.controller
        period = scenario.control_steps * scenario.dt
        delay = rows.get("delay", np.full(count, float(scenario.delay)))
        delay = delay + period * law.cycle(period) / 2
        delay = delay - np.angle(gyro_filter(scenario, rows, _OMEGA[1:]))[:, 0] / _OMEGA[1]
        ours = _figures(1 / per_moment, lag, delay, (per_speed / per_moment).mean(axis=-1))
        return ours - _figures(*self[:4])


def miss(scenario: Scenario, log: FlightLog) -> Miss | None:
    """Compare the scenario's own model with a log, or return None if the log shows too little."""
    if not isinstance(scenario.controller, CrazyflieLeeController):
        return None
    rotors, thrusts = airframe(scenario).rotors, log.rotor_thrusts
    if log.moment is None and rotors is not None and thrusts is not None:
        if thrusts.shape[1] != rotors.count:
            return None
        wrench = thrusts @ rotors.allocation(np).T
        log = dataclasses.replace(log, thrust=wrench[:, 2], moment=wrench[:, 3:])
    if (found := measure(scenario, log)) is None:
        return None
    errors = np.linalg.norm(np.linalg.inv(found.whitening), axis=1)
    if errors[3] > _VAGUE_PHASE:
        return None
    (differences,) = found.differences(scenario, {"delay": np.array([float(scenario.delay)])})
    gains = np.where(errors[:2] > _VAGUE_GAIN, np.nan, np.exp(-differences[:2]))
    return Miss(*gains.tolist(), lead=float(-differences[3] / _OMEGA[1]))


def measure(scenario: Scenario, log: FlightLog) -> Turning | None:
    """Fit the response to a log, or return None if the log cannot show it.

    Under feedback, a plain regression finds the controller's inverse and not the vehicle. So this
    minimises the errors of predicting one step ahead, which past commands cannot depend on.
    """
    if not isinstance(scenario.controller, CrazyflieLeeController):
        return None
    needs = "angular_velocity", "moment", "thrust", "orientation", "velocity"
    if airframe(scenario).rotors is None or (stretch := even_stretch(log, needs)) is None:
        return None
    period, (rates, moment, thrust, R, velocity) = stretch
    rotors = rotors_of(scenario)
    asked = np.column_stack([thrust, moment]) @ np.linalg.pinv(rotors.allocation(np)[2:]).T
    clipped = (asked < 0) | (asked > np.asarray(rotors.max_thrust))
    if clipped.any(axis=1).mean() > _MOST_CLIPPED or not _is_broadband(moment, period):
        return None

    sideways = np.einsum("nji,nj->ni", R, velocity)[:, [1, 0]] * [1, -1]
    size = 2 * len(rates)
    s = 2j * np.pi * np.fft.rfftfreq(size, period)[:, None]
    commands = np.fft.rfft(moment[:, :2] - moment[0, :2], size, axis=0)
    guess = float(airframe(scenario).inertia[0, 0])

    def physical(x: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        return guess * np.exp(x[:2]), 0.05 * np.exp(x[2]), 0.01 * x[3], 20 * guess * x[4]

    def surprises(x: np.ndarray, slowest: float) -> np.ndarray:
        inertia, lag, delay, drag_moment = physical(x)
        given = np.fft.irfft(commands * np.exp(-delay * s) / (1 + lag * s), axis=0)[: len(rates)]
        turning = (given + drag_moment * sideways) / inertia
        explained = period * (turning.cumsum(axis=0) - turning / 2)
        return _innovations(rates[:, :2] - explained, period, slowest)

    def solve(start: np.ndarray, slowest: float, firmness: float) -> PyTree:
        noise = surprises(start, slowest).std(axis=0) + 1e-6

        def misses(x: np.ndarray) -> np.ndarray:
            return np.append(surprises(x, slowest) / noise, firmness * (x[4] - start[4]))

        return scipy.optimize.least_squares(misses, start, bounds=_LIMITS, max_nfev=40)

    # Slow motion of the vehicle shows the drag. But the logged velocity is an estimate, whose own
    # slow errors would pass for a shorter lag, so the rest is fitted without that motion.
    x = solve(np.array([0.0, 0, 0, 1, 0]), 0.0, 0.0).x
    x = solve(x, _SLOWEST, _FIRM).x
    fit = solve(x, _SLOWEST, _FIRM)  # now that each axis's noise is known
    if not fit.success or fit.active_mask.any():
        return None
    x = fit.x
    slopes = scipy.optimize.approx_fprime(x, lambda x: _figures(*physical(x)), 1e-6)
    covariance = slopes @ np.linalg.solve(fit.jac.T @ fit.jac + 1e-3 * np.eye(len(x)), slopes.T)
    covariance[:2, :2] += _ALIASED**2 * (period > _DENSE)
    return Turning(*physical(x), np.linalg.inv(np.linalg.cholesky(covariance + _SCATTER)))


def _is_broadband(moment: np.ndarray, period: float) -> bool:
    """Tell whether each axis holds noise. A few pure tones fit many responses equally well."""
    moment = moment[round(_START / period) :, :2]
    hertz, density = scipy.signal.welch(moment, 1 / period, nperseg=round(1 / period), axis=0)
    slow, fast = density[(hertz >= 2) & (hertz <= 8)], density[hertz > 0.3 / period]
    return bool(np.all(fast.mean(axis=0) > _BROADBAND * np.median(slow, axis=0)))


def _innovations(unexplained: np.ndarray, period: float, slowest: float) -> np.ndarray:
    """Return what each column's own past does not foretell of its changes above `slowest` Hz."""
    block, rest = max(round(_BLOCK / period), 1), unexplained[round(_START / period) :]
    means = rest[: len(rest) // block * block].reshape(-1, block, 2).mean(axis=1)
    columns = []
    for changes in np.diff(means, axis=0).T:
        windows = np.lib.stride_tricks.sliding_window_view(changes, _ORDER + 1)
        slow = 1 + round(2 * slowest * len(windows) * block * period)
        lines = scipy.fft.dct(windows, axis=0, norm="ortho")
        past, now = np.split(np.asarray(lines)[slow:], [_ORDER], axis=1)
        columns.append(now - past @ np.linalg.lstsq(past, now)[0])
    return np.column_stack(columns)


def _figures(inertia: PyTree, lag: PyTree, delay: PyTree, drag_moment: PyTree) -> np.ndarray:
    """Return each axis's gain, two phases and the drag: a log tells these apart, unlike τ and T."""
    turn, late = np.multiply.outer(lag, _OMEGA), np.multiply.outer(delay, _OMEGA)
    gains = np.log(inertia * np.hypot(1, turn[..., 1:]))
    drag = np.asarray(drag_moment / np.mean(inertia, axis=-1) / 10)[..., None]
    gains, phases, drag = (np.atleast_2d(x) for x in (gains, np.arctan(turn) + late, drag))
    count = max(len(gains), len(phases))
    parts = (np.broadcast_to(x, (count, x.shape[1])) for x in (gains, phases, drag))
    return np.hstack(list(parts)).reshape(*np.shape(delay), -1)


@eqx.filter_jit
def _of_models(
    parts: dict[str, PyTree], rows: Candidates, air: Disturbance
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return, at hover, the slopes of ω' in the moment and in the speed, and the rotors' lag."""

    def one(row: PyTree) -> tuple[jax.Array, jax.Array, jax.Array]:
        changes = {path.removeprefix("vehicle."): x for path, x in row.items()}
        vehicle = dotted.put_all(parts["vehicle"], changes)
        motors, weight = vehicle.actuator_model(), vehicle.total_mass * vehicle.gravity

        def turning(moment: jax.Array, sideways: jax.Array) -> jax.Array:
            command = parts["controller"].mix(Wrench(weight * E3, jnp.append(moment, 0.0)))
            thrusts = motors.output(motors.init(vehicle.limit(command)))
            velocity = jnp.array([-sideways[1], sideways[0], 0.0])
            state = dotted.put(vehicle.state(), "velocity", velocity)
            return vehicle.rates(state, thrusts, air).angular_velocity[:2]

        slopes = jax.jacfwd(turning, (0, 1))(jnp.zeros(2), jnp.zeros(2))
        lags = [jnp.mean(x) for x in vehicle.rotors.time_constants()]
        return jnp.diag(slopes[0]), jnp.diag(slopes[1]), jnp.mean(jnp.array(lags))

    return jax.vmap(one)(rows) if rows else one({})
