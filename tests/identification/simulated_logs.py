"""Logs from a simulator that shares no code with the library: NumPy, quaternions and RK4."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

import udaan_jax as uj

DT, DELAY_STEPS, G = 0.004, 2, 9.81
TRUTH = {
    "vehicle.mass": 0.9,
    "vehicle.inertia": np.array([0.005, 0.006, 0.01]),
    "vehicle.drag": np.array([0.3, 0.4, 0.2]),
    "vehicle.rotors.time_constant": 0.04,
    "vehicle.rotors.thrust_coefficient": 5e-6,
    "delay": DELAY_STEPS * DT,
}
NOISE = {"position": 0.002, "velocity": 0.02, "angular_velocity": 0.02, "specific_force": 0.1}
NOISE |= {"rotor_speeds": 1.0}
_ARM = 0.2 / 2**0.5
_MIX = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])
_MIX = _MIX * np.array([[1], [_ARM], [_ARM], [0.025]])


def scenario(factors=None):
    """Return the true scenario, with some of its values multiplied by `factors`."""
    vehicle = uj.Quadrotor(rotors=uj.Rotors())
    base = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 0]), dt=DT)
    return uj.replace(base, {path: x * (factors or {}).get(path, 1) for path, x in TRUTH.items()})


def fly(seconds, seed=0, gusts=0.0, twisting=1.0):
    """Fly under a PD law with sines on its commands, those on its moments scaled by `twisting`.

    `gusts` is an unknown moment, in N m.
    """
    rng, m, J = np.random.default_rng(seed), TRUTH["vehicle.mass"], TRUTH["vehicle.inertia"]
    time = np.arange(round(seconds / DT)) * DT
    # Only a sine well above 1 / lag, which is 25 rad/s, tells the delay from the lag.
    phases = time[:, None, None] * rng.uniform([1, 4, 15, 50], [3, 10, 30, 70], (4, 4))
    shaking = np.sin(phases + rng.uniform(0, 6, (4, 4))).sum(axis=2) * [1.2, 0.08, 0.08, 0.02]
    shaking[:, 0] += 2.5 * np.sin(time)  # without a real climb and descent, vertical drag is faint
    shaking[:, 1:] *= twisting
    gust, x = np.zeros(3), np.concatenate([np.zeros(6), [1], np.zeros(6), np.full(4, m * G / 4)])
    queue, rows = [x[13:]] * DELAY_STEPS, []

    def felt(x):
        (w, a, b, c), thrust = x[6:10] / np.linalg.norm(x[6:10]), x[13:].sum()
        skew = np.array([[0, -c, b], [c, 0, -a], [-b, a, 0]])
        R = np.eye(3) + 2 * w * skew + 2 * skew @ skew
        return R, ([0, 0, thrust] - TRUTH["vehicle.drag"] * (R.T @ x[3:6])) / m

    def rates(x, demanded):
        (R, f), (p, q, r), h = felt(x), x[10:13], J * x[10:13]
        turning = np.array([[0, -p, -q, -r], [p, 0, r, -q], [q, -r, 0, p], [r, q, -p, 0]]) / 2
        spin = (_MIX[1:] @ x[13:] + gust + turning[1:, 1:] @ (2 * h)) / J
        lag = (demanded - x[13:]) / TRUTH["vehicle.rotors.time_constant"]
        return np.concatenate([x[3:6], R @ f - [0, 0, G], turning @ x[6:10], spin, lag])

    unmix = np.linalg.inv(_MIX)
    for shake in shaking:
        (R, f), a = felt(x), np.array([0, 0, G]) - 1.0 * x[:3] - 0.8 * x[3:6]
        towards = R.T @ a / np.linalg.norm(a)
        moment = J * (50 * np.array([-towards[1], towards[0], -x[9]]) - 10 * x[10:13])
        command = np.clip(unmix @ (np.append(m * a @ R[:, 2], moment) + shake), 0, 10)
        rows.append((x[:3], x[3:6], R, x[10:13], f, x[13:], command))
        queue.append(command)
        demanded = queue.pop(0)
        k1 = rates(x, demanded)
        k2 = rates(x + DT / 2 * k1, demanded)
        k3 = rates(x + DT / 2 * k2, demanded)
        x = x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + DT * k3, demanded))
        gust += -DT * gust + gusts * (2 * DT) ** 0.5 * rng.normal(size=3)
    position, velocity, R, rate, f, thrusts, commands = map(np.array, zip(*rows, strict=True))
    wrench = commands @ _MIX.T
    return uj.FlightLog(
        time,
        position=position,
        velocity=velocity,
        orientation=R,
        angular_velocity=rate,
        specific_force=f,
        rotor_speeds=np.sqrt(thrusts / TRUTH["vehicle.rotors.thrust_coefficient"]),
        motor_commands=commands / 10,
        thrust=wrench[:, 0],
        moment=wrench[:, 1:],
    )


def with_noise(log, seed=0):
    """Return the log as noisy sensors would record it."""
    rng, signals = np.random.default_rng(seed), log.signals
    noisy = {k: x + rng.normal(0, NOISE[k], x.shape) for k, x in signals.items() if k in NOISE}
    wobble = Rotation.from_rotvec(rng.normal(0, 0.005, (len(log.time), 3))).as_matrix()
    return dataclasses.replace(log, orientation=log.orientation @ wobble, **noisy)
