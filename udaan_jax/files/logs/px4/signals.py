"""From PX4's topics to signals on one clock, in our frames."""

from collections.abc import Iterator

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.px4 import estimator
from udaan_jax.files.logs.px4.motors import read_motors
from udaan_jax.files.logs.px4.topics import Parameters, Series, Topics, indexed, landed, series
from udaan_jax.files.logs.recording import FLIP, Recording, from_ned, from_quaternions
from udaan_jax.identification.log import gaps, interpolate

_XYZ, _VELOCITY = ["x", "y", "z"], ["vx", "vy", "vz"]
_BODY_FRD = 3  # as the frame of odometry's velocity

# A signal, with a topic and its fields. Of several sources, the one with most samples is taken.
_SOURCES = [
    ("angular_velocity", "vehicle_angular_velocity", indexed("xyz[{}]", 3)),
    ("angular_velocity", "sensor_combined", indexed("gyro_rad[{}]", 3)),
    ("specific_force", "sensor_combined", indexed("accelerometer_m_s2[{}]", 3)),
    ("specific_force", "vehicle_acceleration", indexed("xyz[{}]", 3)),
    ("orientation", "vehicle_attitude", indexed("q[{}]", 4)),
    ("position", "vehicle_local_position", _XYZ),
    ("velocity", "vehicle_local_position", _VELOCITY),
    ("reference_position", "vehicle_local_position_setpoint", _XYZ),
    ("reference_velocity", "vehicle_local_position_setpoint", _VELOCITY),
]
# Older names and lesser topics, of which the first is taken where none of the above is logged.
_STAND_INS = [
    ("angular_velocity", "vehicle_attitude", ["rollspeed", "pitchspeed", "yawspeed"]),
    ("angular_velocity", "sensor_combined", indexed("gyro_rad_s[{}]", 3)),
    ("angular_velocity", "vehicle_odometry", indexed("angular_velocity[{}]", 3)),
    ("angular_velocity", "sensor_gyro", _XYZ),
    ("specific_force", "sensor_accel", _XYZ),
    ("reference_position", "trajectory_setpoint", indexed("position[{}]", 3)),
    ("reference_position", "trajectory_setpoint", _XYZ),
    ("reference_velocity", "trajectory_setpoint", indexed("velocity[{}]", 3)),
    ("reference_velocity", "trajectory_setpoint", _VELOCITY),
]
_ODOMETRY = ("vehicle_odometry", "vehicle_visual_odometry", "vehicle_mocap_odometry")
TOPICS = (
    *dict.fromkeys(topic for _, topic, _ in _SOURCES + _STAND_INS),
    *_ODOMETRY[1:],
    *("actuator_motors", "actuator_outputs", "actuator_controls_0", "esc_status"),
    *("vehicle_thrust_setpoint", "vehicle_torque_setpoint", "vehicle_land_detected"),
)


def read_topics(topics: Topics, parameters: Parameters, file: FilePath) -> Recording:
    """Return the signals, interpolated onto the times of the gyroscope."""
    recording = Recording(np.zeros(0), parameters=parameters)
    found: dict[str, Series] = {}
    offered = [(signal, series(topics, topic, fields)) for signal, topic, fields in _SOURCES]
    for signal, x in [*offered, *_wrenches(topics), *read_motors(topics, recording).items()]:
        if x is not None and (signal not in found or len(x[0]) > len(found[signal][0])):
            found[signal] = x
    spare = [(signal, series(topics, topic, fields)) for signal, topic, fields in _STAND_INS]
    for signal, x in [*spare, *_odometry(topics)]:
        if x is not None and signal not in found and np.isfinite(x[1]).any():
            found[signal] = x
    if not found:
        raise InputError(f"{file} holds no attitude, position, inertial or motor topic of PX4.")
    recording.notes += estimator.mend(found, topics)

    time = found.get("angular_velocity", max(found.values(), key=lambda s: len(s[0])))[0]
    recording.time = time
    for signal, (times, values) in found.items():
        recording.periods[signal] = period = float(np.median(np.diff(times)))
        if signal == "orientation":  # q and -q are one rotation, and their mean is none
            turns = np.where(np.sum(values[1:] * values[:-1], axis=1) < 0, -1, 1)
            values = values * np.cumprod([1, *turns])[:, None]
        values = _resampled(time, times, values, period)
        values = from_quaternions(values) if signal == "orientation" else values
        recording.signals[signal] = from_ned(signal, values)
    if (verdicts := landed(topics)) is not None:
        latest = np.maximum(np.searchsorted(verdicts[0], time, "right") - 1, 0)
        recording.landed = verdicts[1][latest, 0] > 0
    return recording


def _wrenches(topics: Topics) -> Iterator[tuple[str, Series]]:
    torque = series(topics, "vehicle_torque_setpoint", indexed("xyz[{}]", 3))
    thrust = series(topics, "vehicle_thrust_setpoint", ["xyz[2]"])
    if torque is not None and thrust is not None:
        upward = -interpolate(torque[0], *thrust)
        yield "normalized_wrench", (torque[0], np.hstack([upward, torque[1] * FLIP]))
    if old := series(topics, "actuator_controls_0", [f"control[{k}]" for k in (3, 0, 1, 2)]):
        yield "normalized_wrench", (old[0], old[1] * [1, *FLIP])


def _odometry(topics: Topics) -> Iterator[tuple[str, Series | None]]:
    for topic in _ODOMETRY:
        yield "orientation", (attitude := series(topics, topic, indexed("q[{}]", 4)))
        yield "position", series(topics, topic, indexed("position[{}]", 3))
        yield "position", series(topics, topic, _XYZ)
        velocity = series(topics, topic, indexed("velocity[{}]", 3))
        velocity = velocity or series(topics, topic, _VELOCITY)
        frame = series(topics, topic, ["velocity_frame"])
        if velocity and frame and (frame[1] == _BODY_FRD).any():
            R = from_quaternions(attitude[1]) if attitude else np.full((1, 3, 3), np.nan)
            velocity = velocity[0], (R @ velocity[1][..., None])[..., 0]
        yield "velocity", velocity


def _resampled(at: np.ndarray, times: np.ndarray, values: np.ndarray, period: float) -> np.ndarray:
    """Interpolate, but not across a dropout or past the ends."""
    if np.array_equal(at, times):
        return values
    span = np.clip(np.searchsorted(times, at, "right") - 1, 0, len(times) - 2)
    unknown = gaps(times, period)[span] | (at < times[0] - period) | (at > times[-1] + period)
    return np.where(unknown[:, None], np.nan, interpolate(at, times, values))
