"""The signals of a log must tell of one possible motion, however coarsely they are sampled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.files.log_files import FLIP, Circling, each
from tests.files.test_log_faults import FLIGHT, T, noisy, read, weaving

NOISY, HOVER = noisy(FLIGHT, 0.003), noisy(weaving(0), 0.003)
R = NOISY["orientation"]
RING = Circling()
slow = pytest.mark.slow


def held(x, rows):
    return x[np.arange(len(x)) // rows * rows]


def only(signals, *names):
    return {name: signals[name] for name in names}


def reordered(rotations, shift):
    xyzw = Rotation.from_matrix(rotations).as_quat()
    return Rotation.from_quat(np.roll(xyzw, shift, axis=1)).as_matrix()


def table(signals, time=T, euler=False):
    """Return columns with no units."""
    stems = {"position": "p", "velocity": "v", "angular_velocity": "gyro", "specific_force": "acc"}
    columns = {"t": time}
    for name in signals.keys() & stems:
        columns |= each(stems[name] + "{}", signals[name].round(6))
    turn = Rotation.from_matrix(signals["orientation"])
    if euler:
        return columns | each("{}", euler * turn.as_euler("xyz"), ("roll", "pitch", "yaw"))
    return columns | each("q{}", turn.as_quat().round(6), "xyzw")


def assert_quiet(signals):
    log, said = read(signals)
    assert (len(log.time), said) == (len(T), "")


@pytest.mark.parametrize(("speed", "rows"), [(1.5, 10), (1.5, 50), (4, 1)])
def test_a_descent_on_held_samples_is_no_crash(speed, rows):
    down = np.array([0, 0, -speed])
    position, velocity = HOVER["position"] + np.outer(T, down), HOVER["velocity"] + down
    assert_quiet(HOVER | {"position": held(position, rows), "velocity": held(velocity, rows)})


def test_a_coarsely_rounded_height_is_no_crash():
    assert_quiet({"position": weaving(climb=2.0)["position"].round()})


def test_a_fall_on_held_samples_is_still_a_crash():
    position = HOVER["position"] - np.outer(4.9 * np.clip(T - 6, 0, 1) ** 2, [0, 0, 1])
    assert 6 < read({"position": held(position, 10)})[0].crash_time < 7


def test_rotors_that_settle_without_noise_are_not_frozen():
    speeds = 800 + 500 * np.clip(1 - T / 3, 0, 1)[:, None] ** 4 * np.ones(4)
    assert_quiet({"rotor_speeds": speeds})


def test_an_accelerometer_with_z_down_is_told_from_a_whole_log(read_log):
    alone = table(NOISY | {"specific_force": NOISY["specific_force"] * FLIP})
    with pytest.raises(ValueError, match="other signals have z up") as error:
        read_log(alone)
    assert "frame=" not in str(error.value)
    with pytest.warns(uj.LogWarning, match="z down in every signal"):
        read_log(alone, frame="ned")
    whole = {name: x * (np.outer(FLIP, FLIP) if x.ndim == 3 else FLIP) for name, x in NOISY.items()}
    with pytest.raises(ValueError, match=r"Give frame='ned' \(--frame ned\) if so"):
        read_log(table(whole))
    with pytest.raises(ValueError, match="only if z is down in position, velocity"):
        read_log(table(HOVER | {"specific_force": HOVER["specific_force"] * FLIP}))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda x: x * FLIP, "x, -y, -z"),
        (lambda x: x / 0.3048, "as with feet"),
        (lambda x: x[:, [1, 0, 2]], "y, x, z"),
        pytest.param(lambda x: x[:, [0, 2, 1]] * [1, 1, -1], "x, z, -y", marks=slow),
        pytest.param(lambda x: x * [1, 1, -1], "z has the wrong sign", marks=slow),
        pytest.param(lambda x: x * [1, 1, 3], "Its z is 3", marks=slow),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_position_is_checked_against_the_accelerometer(fault, cause):
    signals = noisy(weaving(climb=0.5), 0.001)
    said = read(signals | {name: fault(signals[name]) for name in ("position", "velocity")})[1]
    assert said.startswith("position contradicts the accelerometer")
    assert cause in said


@pytest.mark.parametrize("sensors", [(), pytest.param(("specific_force",), marks=slow)])
@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (Rotation.from_rotvec([0, 0, np.pi / 2]).as_matrix() @ R, "y, -x, z"),
        (R.mT, "invert it"),
        (reordered(R, -1), "order xyzw, and was read as wxyz"),
    ],
    ids=["yaw", "inverse", "order"],
)
def test_a_wrong_orientation_is_found_without_a_gyroscope(wrong, cause, sensors):
    assert cause in read(only(NOISY, "position", *sensors) | {"orientation": wrong})[1]


@slow
@pytest.mark.parametrize("sensors", [(), ("specific_force",)])
@pytest.mark.parametrize("vehicle", ["drag", "level", "tilting", "loaded"])
def test_any_vehicle_passes(vehicle, sensors):
    force = np.einsum("nij,nj->ni", FLIGHT["orientation"], FLIGHT["specific_force"])
    thrust = {
        "drag": force + 0.8 * (FLIGHT["velocity"] - [3, 0, 0]),
        "level": force * [0, 0, 1],
        "tilting": np.column_stack([3 * np.sin(0.6 * T), 2 * np.cos(2 * T), 9.8 + 0 * T]),
        "loaded": force + 0.7 * np.roll(force, 30, axis=0),
    }[vehicle]
    turn = Rotation.from_rotvec(np.cross([0, 0, 1], thrust / thrust[:, 2:]))
    signals = {"orientation": turn.as_matrix(), "specific_force": turn.inv().apply(force)}
    assert_quiet(only(NOISY | signals, "position", "orientation", *sensors))


@pytest.mark.parametrize(
    ("flight", "step", "lasts"), [(HOVER, [0, 0, -2], 0.01), (NOISY, [2, 0, 0], 0.3)]
)
def test_a_step_of_the_position_is_told_and_is_no_crash(flight, step, lasts):
    position = flight["position"] + np.outer(np.clip((T - 6) / lasts, 0, 1), step)
    log, said = read(only(flight, "velocity") | {"position": position})
    assert said.startswith(("position jumps by 2", "position jumps by 1.9"))
    assert_allclose(log.position, position)


@pytest.mark.parametrize(
    ("signal", "rows", "value"),
    [
        ("position", slice(300, 310), 0),
        ("position", slice(0, 20), 0),
        ("position", slice(300, 301), 3),
        ("orientation", slice(300, 310), np.diag([-1, -1, 1])),
    ],
)
def test_values_are_dropped_while_tracking_is_lost(signal, rows, value):
    values, expected = NOISY[signal].copy(), NOISY[signal].copy()
    values[rows], expected[rows] = value, np.nan
    log, said = read({signal: values})
    assert said.startswith(f"Dropped {rows.stop - rows.start} values of {signal}")
    assert_allclose(log.signals[signal], expected)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(7, "turns 7 times"), (T < 6, "reads 0 from 6.00"), (T != 6, "reads 0 from 6.00 to 6.00")],
    ids=["poles", "dead", "dropout"],
)
def test_one_odd_rotor_is_named(factor, cause):
    speeds = np.random.default_rng(0).normal(800, 3, (len(T), 4))
    speeds[:, 2] *= factor
    assert f"rotor 3 {cause}" in read({"rotor_speeds": speeds})[1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"angular_velocity": NOISY["angular_velocity"] * FLIP}, "x, -y, -z"),
        ({"orientation": reordered(R, -1)}, "order xyzw"),
    ],
    ids=["axes", "order"],
)
def test_a_missing_unit_does_not_hide_the_cause(read_log, change, cause):
    with pytest.warns(uj.LogWarning, match=cause):
        read_log(table(only(NOISY, "orientation", "angular_velocity") | change))


def test_a_question_about_a_unit_gives_its_reason(read_log):
    with pytest.raises(ValueError, match=r"the speed would be.*position=mm"):
        read_log(table({"position": 1000 * NOISY["position"], "orientation": R}))
    weightless = NOISY["specific_force"] - 9.81 * R[:, 2]
    with pytest.raises(ValueError, match="Gravity seems to have been taken out"):
        read_log(table({"specific_force": 3 * weightless, "orientation": R}))


@pytest.mark.parametrize(
    ("signals", "time", "unit"),
    [
        ({"orientation": RING.orientation}, RING.time, 1),
        (only(NOISY, "position", "orientation"), T, 1),
        (only(weaving(0.5), "position", "orientation"), T, 180 / np.pi),
        (only(HOVER, "angular_velocity", "orientation"), T, 1),
    ],
    ids=["wrapping", "radians", "degrees", "hover"],
)
def test_the_motion_shows_the_unit_of_angles(read_log, signals, time, unit):
    log = read_log(table(signals, time, euler=unit))
    assert_allclose(log.orientation, signals["orientation"], atol=1e-9)


def test_the_velocity_shows_that_slow_times_are_seconds(read_log):
    signals = {name: FLIGHT[name][::20] for name in ("position", "velocity", "orientation")}
    assert_allclose(read_log(table(signals, T[::20])).time, T[::20])


def test_kilometres_an_hour_are_not_feet():
    assert "km/h" in read(only(NOISY, "position") | {"velocity": 3.6 * NOISY["velocity"]})[1]


@pytest.mark.parametrize(
    "signals", [FLIGHT, only(NOISY, "angular_velocity")], ids=["pose", "noise"]
)
def test_a_clipped_gyroscope_loses_only_its_clipped_values(signals):
    rates = signals["angular_velocity"]
    log, said = read(signals | {"angular_velocity": rates.clip(-0.2, 0.2)})
    assert "clipped at 0.2 rad/s" in said
    assert "frozen" not in said
    assert_allclose(np.isnan(log.angular_velocity[:, 0]), (np.abs(rates) >= 0.2).any(axis=1))


@pytest.mark.parametrize("others", [(), ("position",)])
def test_an_accelerometer_in_world_axes_is_named(others):
    world = np.einsum("nij,nj->ni", R, NOISY["specific_force"])
    said = read(only(NOISY, "orientation", *others) | {"specific_force": world})[1]
    assert "accelerometer seems to be in world axes" in said
