import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.files import log_files
from tests.files.log_files import FLIP, each, ulog

T = np.arange(200) * 0.01
RATE = np.array([0.3, -0.2, 0.5])
TURN = Rotation.from_rotvec(T[:, None] * RATE)


def sd_card(columns, version=2, times=T):
    return log_files.sd_card(columns, times, version)


CRAZYFLIE = {
    **each("gyro.{}(f)", np.degrees(RATE)),
    **each("acc.{}(f)", [0.0, 0.1, 1.0]),
    **each("stateEstimateZ.{}(h)", [100, -200, 1500]),
    **each("stateEstimate.q{}(f)", TURN.as_quat(), "xyzw"),
    **each("motor.m{}(I)", [13107, 26214, 39321, 52428], "1234"),
    **each("rpm.m{}(H)", [18000] * 4, "1234"),
    "pm.vbat(f)": 3.5,
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **options):
        if isinstance(content, dict):
            rows = np.column_stack([np.broadcast_to(x, len(T)) for x in content.values()])
            lines = [",".join(content), *(",".join(f"{x:.15g}" for x in row) for row in rows)]
            content = "\n".join(lines).encode()
        (tmp_path / "log").write_bytes(content)
        return uj.load_log(tmp_path / "log", **options)

    return write_and_load


@pytest.mark.parametrize("version", [1, 2])
def test_sd_card_in_si_units(load, version):
    log = load(sd_card(CRAZYFLIE, version))
    np.testing.assert_allclose(log.time, T)
    np.testing.assert_allclose(log.angular_velocity[5], RATE, rtol=1e-6)
    np.testing.assert_allclose(log.specific_force[5], [0, 0.981, 9.81], rtol=1e-6)
    np.testing.assert_allclose(log.position[5], [0.1, -0.2, 1.5])
    np.testing.assert_allclose(log.orientation, TURN.as_matrix(), atol=1e-6)
    np.testing.assert_allclose(log.motor_commands[5], [0.2, 0.4, 0.6, 0.8])
    np.testing.assert_allclose(log.rotor_speeds, 600 * np.pi)
    assert list(log.extras) == ["pm.vbat"]
    assert log.notes == ("Left out other events: 20 note.",)


def test_sd_card_compressed_state_and_stock_rotor_speeds(load):
    def compressed(q):
        largest = np.argmax(np.abs(q))
        word = int(largest)
        for x in np.delete(q, largest) * np.sign(q[largest]):
            word = word * 1024 + 512 * int(x < 0) + round(511 * np.sqrt(2) * abs(x))
        return word

    turn = Rotation.from_rotvec([0.3, 2.0, -1.5]) * TURN
    columns = {"stateEstimateZ.quat(I)": [compressed(q) for q in turn.as_quat()]}
    columns |= each("stateEstimateZ.rate{}(h)", [300, 200, 500], ["Roll", "Pitch", "Yaw"])
    log = load(sd_card(columns | each("motor.m{}_rpm(H)", [18000] * 4, "1234")))
    np.testing.assert_allclose(log.orientation, turn.as_matrix(), atol=4e-3)
    np.testing.assert_allclose(log.angular_velocity[0], RATE)
    np.testing.assert_allclose(log.rotor_speeds, 600 * np.pi)


def test_sd_card_damage_is_reported(load):
    content = sd_card(CRAZYFLIE)
    with pytest.warns(uj.LogWarning, match="truncated"):
        assert len(load(content[:-30]).time) == 199
    with pytest.warns(uj.LogWarning, match="checksum is wrong"):
        load(content[:-6] + b"\1" + content[-5:])
    with pytest.raises(ValueError, match="version 3"):
        load(b"\xbc\3" + content[2:])
    with pytest.raises(ValueError, match=r"header.*damaged"):
        load(content[:60])
    with pytest.raises(ValueError, match="is not a Crazyflie"):
        load(b"\x89PNG\0\0")


def test_gaps_and_a_wild_clock(load):
    times = T + 0.5 * (T > 1)
    times[[20, 50]] = 4000.0, times[49]
    log = load(sd_card(CRAZYFLIE, times=times))
    assert len(log.time) == 198
    assert "Dropped 2 rows whose time" in log.notes[1]
    assert "Gaps: 1, of 0.51 s" in log.notes[2]
    with pytest.raises(ValueError, match="clock goes back"):
        load(sd_card(CRAZYFLIE, times=T % 1))


def test_impossible_motors_and_a_dead_payload(load):
    broken = CRAZYFLIE | {"motor.m2(I)": np.where(T > 1.5, 900_000, 30_000)}
    with pytest.raises(ValueError, match=r"motor_commands is impossible in 24%.*at 1.51 s"):
        load(sd_card(broken))
    with pytest.warns(uj.LogWarning, match="2 impossible values"):
        assert np.isnan(load(sd_card(broken), end=1.525).motor_commands[-1]).all()
    with pytest.warns(uj.LogWarning, match="payload_position, which is zero"):
        log = load(sd_card(CRAZYFLIE | each("stateEstimateZ.p{}(h)", [0, 0, 0])))
    assert log.payload_position is None
    assert "payload_position" in log.faults


def test_ground_is_dropped_but_not_a_free_fall(load):
    idle, falling = T < 0.5, (T > 1) & (T < 1.4)
    columns = {"time": T, **{f"motor{k}": 0.6 * ~(idle | falling) for k in range(4)}}
    columns |= {"acc_x": 0, "acc_y": 0, "acc_z": 9.8 * ~falling}
    log = load(columns)
    np.testing.assert_allclose(log.time, T[50:])
    assert "50 rows on the ground: 0.00 to 0.49 s" in log.notes[-1]
    assert len(load(columns, keep_ground=True).time) == 200


def px4_log():
    quaternions = np.roll(Rotation.from_rotvec(T[:, None] * RATE * FLIP).as_quat(), 1, axis=1)
    quaternions[50:] *= -1
    topics = {
        "vehicle_land_detected": ([0, 0.095], {"landed": [1, 0]}),
        "vehicle_angular_velocity": (T, {"xyz": [RATE * FLIP]}),
        "vehicle_attitude": (T[::2], {"q": quaternions[::2]}),
        "vehicle_local_position": (T[::4], {"x": 1, "y": 2, "z": -3}),
        "actuator_motors": (T, {"control": [[0.1, 0.2, 0.3, 0.4]]}),
    }
    return ulog(topics, {"MAV_TYPE": 2})


def test_ulog_in_our_frames_and_rotor_order(load):
    log = load(px4_log())
    np.testing.assert_allclose(log.time, 5 + T[10:])
    np.testing.assert_allclose(log.angular_velocity[0], RATE, rtol=1e-6)
    np.testing.assert_allclose(log.orientation[:-1], TURN.as_matrix()[10:-1], atol=1e-6)
    np.testing.assert_allclose(log.position[0], [1, -2, 3])
    np.testing.assert_allclose(log.motor_commands[0], [0.1, 0.4, 0.2, 0.3], rtol=1e-6)
    assert log.period("position") == pytest.approx(0.04)
    with pytest.warns(uj.LogWarning, match="truncated"):
        load(px4_log()[:-7])


def test_csv_units_from_the_header_or_the_numbers(load):
    columns = {"Time_ms": 1000 * T, **each("Pos {} [mm]", [100, 200, 300])}
    columns |= each("q{}", TURN.as_quat(), "xyzw") | each("gyro_{}", np.degrees(RATE))
    columns |= each("acc_{}", [0, 0, 1]) | each("rpm{}", [60, 120, 180, 240], "1234")
    log = load(columns, rotor_order=[1, 4, 2, 3])
    np.testing.assert_allclose(log.time, T)
    np.testing.assert_allclose(log.position[0], [0.1, 0.2, 0.3])
    np.testing.assert_allclose(log.orientation, TURN.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(log.angular_velocity[0], RATE)
    np.testing.assert_allclose(log.specific_force[0], [0, 0, 9.81])
    np.testing.assert_allclose(log.rotor_speeds[0] / (2 * np.pi), [1, 4, 2, 3])
    assert "angular_velocity is in deg/s" in log.notes[0]


@pytest.mark.parametrize(
    ("columns", "question", "answer", "signal", "expected"),
    [
        (
            each("gyro_{}", [180, 0, 0]),
            "rad/s",
            {"units": {"angular_velocity": "deg/s"}},
            "angular_velocity",
            [np.pi, 0, 0],
        ),
        (
            each("pwm{}", [1500] * 4, "0123"),
            "1000..2000",
            {"units": {"motor_commands": "1000..2000"}},
            "motor_commands",
            [0.5] * 4,
        ),
        (
            each("q{}", [0, 0, 0, 1], "0123"),
            "scalar part",
            {"quaternion": "xyzw"},
            "orientation",
            np.eye(3),
        ),
        (
            each("acc_{}", [0, 1, -9.8]),
            "z points down",
            {"frame": "NED"},
            "specific_force",
            [0, -1, 9.8],
        ),
        (
            each("c{}", [1, 2, 3], "abc"),
            "no columns of a known",
            {"columns": {"position": ["cc", "cb", "ca"]}},
            "position",
            [3, 2, 1],
        ),
        ({"t": 1000 * T, "thrust": 3}, "time=s", {"units": {"time": "ms"}}, "thrust", 3),
    ],
)
def test_csv_asks_where_it_is_ambiguous(load, columns, question, answer, signal, expected):
    with pytest.raises(ValueError, match=question):
        load({"t": T} | columns)
    np.testing.assert_allclose(getattr(load({"t": T} | columns, **answer), signal)[0], expected)


def test_csv_with_a_date_mixed_rates_and_a_cut_row(load):
    text = "time;x;y;z;thrust\r\n1700000000,0;1;2;3;4,5\r\n1700000000,1;;;;4,5\r\n"
    with pytest.warns(uj.LogWarning, match="truncated"):
        log = load((text + "1700000000,2;1;2;3;4,5\r\n1700000000,3;1").encode("utf-16"))
    np.testing.assert_allclose(log.samples("position")[0], [0, 0.2], atol=1e-6)
    np.testing.assert_array_equal(log.thrust, 4.5)


def test_real_logs_agree_with_themselves(shared_data):
    for name in ("nanobench/B2_circle_fast_rep1.csv", "px4-logs/sample_px4_events.ulg"):
        log = uj.load_log(shared_data / name)
        felt = (log.orientation @ log.specific_force[..., None])[..., 0]
        np.testing.assert_allclose(np.nanmean(felt, axis=0), [0, 0, 9.81], atol=0.4)
    log = uj.load_log(shared_data / "crazyflie-payload/log201")
    length = np.linalg.norm(log.position - log.payload_position, axis=1)
    assert np.median(length) == pytest.approx(0.51, abs=0.002)
    with pytest.raises(ValueError, match="impossible in 54%"):
        uj.load_log(shared_data / "nanobench/B9_trefoil_fast_rep10.csv")
