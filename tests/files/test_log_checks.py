"""A log's signals are checked against each other, and cut where they stop telling of flight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.files.log_files import FLIP, Circling, each

F = Circling(8.0)
T = F.time
SENSOR = F.rotation * Rotation.from_rotvec([0, -np.pi / 2, 0])  # mounted as EuRoC's is


def noisy(columns, size=0.003):
    rng = np.random.default_rng(0)
    return {k: x if k == "t" else x + rng.normal(0, size, len(T)) for k, x in columns.items()}


def test_a_sound_log_gets_no_remark(read_log):
    log = read_log(noisy(F.columns("p", "v", "q", "gyro", "acc"), 0.02))
    assert log.notes == ("The numbers show that specific_force is in m/s2.",)
    assert (len(log.time), log.crash_time) == (len(T), None)


def test_rates_in_the_other_axes_are_turned(read_log):
    columns = F.columns("p", "q") | each("v{}", F.rotation.inv().apply(F.velocity))
    log = read_log(columns | each("gyro{} [rad/s]", [0, 0, 1.5]))
    assert_allclose(log.velocity, F.velocity, atol=1e-9)
    assert_allclose(log.angular_velocity, F.angular_velocity, atol=1e-9)
    assert "only in body axes" in log.notes[0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (F.columns("p") | each("v{}", F.velocity * [1, -1, 1]), "follow the other's x, -y"),
        (F.columns("p") | each("v{}", F.velocity[:, [1, 0, 2]]), "follow the other's y, x"),
        (F.columns("p") | each("v{}", F.velocity * 3.28), "3.28 times as large, as with feet"),
        (F.columns("p", "v") | {"t": 10 * T}, "10 times as large.*of time"),
        (F.columns("q") | each("gyro{} [deg/s]", F.angular_velocity), "as with degrees"),
        (F.columns("gyro") | each("q{}", F.rotation.inv().as_quat(), "xyzw"), "invert it"),
        ({"t": T} | each("acc{}", F.specific_force[:, [2, 0, 1]]), "up along x of the body"),
        (F.columns("acc") | each("q{}", F.xyzw, "wxyz"), "gravity's up"),
        ({"t": T} | each("acc{} [m/s^2]", [0.5, 0, 0.1]), "Gravity may have been taken out"),
        ({"t": T} | each("p{}", F.position * FLIP), "height is below zero"),
        (F.columns("p") | each("q{}", SENSOR.as_quat(), "xyzw"), "has body x up"),
        (F.columns("p") | each("v{}", [0, 0, 0]), "Dropped velocity, which is zero"),
        (F.columns("gyro") | each("q{}", [0, 0, 0, 1], "xyzw"), "orientation, which never changes"),
        ({"t": T} | each("gyro{} [rad/s]", [90, 0, 0]), "typically 90.00 rad/s"),
        (
            {"t": T} | each("p{}", F.position * FLIP) | each("q{}", F.ned_wxyz, "wxyz"),
            "z points down",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_contradiction_is_told_with_its_cause(read_log, columns, cause):
    with pytest.warns(uj.LogWarning, match=cause):
        read_log(columns)


@pytest.mark.parametrize("stamp", [np.nan, np.inf])
def test_a_row_without_a_time_does_not_hide_the_gyroscopes_unit(read_log, stamp):
    columns = F.columns("q") | each("gyro{}", np.degrees(F.angular_velocity))
    log = read_log(columns | {"t": np.where(T == 1, stamp, T)})
    assert_allclose(log.angular_velocity, F.angular_velocity[T != 1])


def test_rounded_times_are_blamed_and_repeated_rows_are_not(read_log):
    columns = F.columns("p", "q")
    with pytest.raises(ValueError, match=r"its time repeats.*rounded to 0.1 s"):
        read_log(columns | {"t": np.round(1.7e9 + T, 1)})
    assert_allclose(read_log({k: np.repeat(x, 2) for k, x in columns.items()}).time, T)


@pytest.mark.parametrize("size", [0, 0.003])
@pytest.mark.parametrize("stem", ["p", "v", "q"])
def test_frozen_values_are_dropped(read_log, stem, size):
    columns, stuck = noisy(F.columns("p", "q", "gyro", *stem), size), T > 6.005
    for name in columns:
        if name[0] == stem:
            columns[name][T >= 6] = columns[name][600]
    if stem == "v":  # and the position stops too, as when a link is lost
        columns |= each("p{}", np.where(stuck[:, None], F.position[600], F.position))
    log = read_log(columns)
    assert_allclose(log.time, T[~stuck])
    assert log.notes[-1] == "Dropped 199 rows of frozen values: 6.01 to 7.99 s."
    assert log.crash_time is None


def test_coming_to_rest_is_not_freezing(read_log):
    u = np.minimum(T / 3, 1)
    x, v = u**3 * (10 - 15 * u + 6 * u**2), 10 * u**2 * (1 - u) ** 2
    for digits in (3, 12):
        columns = {"t": T, "x": x.round(digits), "y": 0, "z": 1}
        assert not read_log(columns).notes
        assert not read_log(columns | {"vx": v.round(digits), "vy": 0, "vz": 0}).notes


def upset(turn, lands):
    """Hover at 2 m, and from 5 s roll by `turn` in 0.6 s, perhaps while falling to the ground."""
    s = np.clip(T - 5, 0, 0.6)
    columns = {"t": T} | each(
        "q{}", Rotation.from_rotvec(np.outer(s / 0.6, [turn, 0, 0])).as_quat(), "xyzw"
    )
    columns |= {"gyrox [rad/s]": turn / 0.6 * ((T > 5) & (T <= 5.6)), "gyroy": 0, "gyroz": 0}
    return noisy(columns | {"x": 0, "y": 0, "z": 2 - 4.9 * s**2 * lands})


@pytest.mark.parametrize(("turn", "lands"), [(3 * np.pi, False), (2 * np.pi, True)])
def test_a_crash_is_cut_where_it_begins(read_log, turn, lands):
    log = read_log(upset(turn, lands))
    assert 4.8 < log.time[-1] < log.crash_time <= 5
    assert "a crash that begins at 4.9" in log.notes[-1]
    assert len(read_log(upset(turn, lands), keep_ground=True).time) == len(T)
    assert read_log(upset(turn, lands), end=4).crash_time is None
    with pytest.raises(ValueError, match="nothing before a crash"):
        read_log(upset(turn, lands), start=6)


def test_a_flip_is_no_crash(read_log):
    assert len(read_log(upset(2 * np.pi, False)).time) == len(T)


def test_the_real_crash_is_cut_and_the_other_flights_are_whole(shared_data):
    for file in (shared_data / "crazyflie-gains").glob("log*"):
        log = uj.load_log(file)
        assert (log.crash_time is not None) == (file.name == "log28")
        assert log.orientation[:, 2, 2].min() > 0.85
        assert np.ptp(log.time) > 5.7
