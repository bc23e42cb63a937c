"""The tables of common tools read as the flight that they were written from."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.files.log_files import FLIP, Circling, csv, each

F = Circling()
T, WXYZ = F.time, np.roll(F.xyzw, 1, axis=1)
MICROSECONDS = np.round(1e6 * T).astype(int)
NANOSECONDS = 1_500_000_000 * 10**9 + 1000 * MICROSECONDS
POSE = ("position", "orientation")
IMU = ("angular_velocity", "specific_force")
IN_BODY = F.rotation.inv().apply(F.velocity)


def ros_pose(prefix, mark="."):
    position = each(f"{prefix}position{mark}{{}}", F.position)
    return position | each(f"{prefix}orientation{mark}{{}}", F.xyzw, "xyzw")


def interleaved(first, second, apart=1e-6):
    """Put two topics on rows of their own, as PlotJuggler does."""
    columns = {"__time": np.repeat(T, 2) + np.tile([0, apart], len(T))}
    for k, topic in enumerate([first, second]):
        for name, x in topic.items():
            columns[name] = np.where(np.arange(2 * len(T)) % 2 == k, np.repeat(x, 2), np.nan)
    return columns


ROS_HEADER = {"%time": NANOSECONDS + MICROSECONDS % 7 * 10**6, "field.header.stamp": NANOSECONDS}
ROS_HEADER |= {"field.header.frame_id": "world"}
ROS_IMU = each("field.angular_velocity.{}", F.angular_velocity)
ROS_IMU |= each("field.linear_acceleration.{}", F.specific_force)
STAMP = each("header.stamp.{}", np.transpose(divmod(NANOSECONDS, 10**9)), ["secs", "nsecs"])
TUM = csv({"# timestamp": 1.5e9 + T} | each("t{}", F.position) | each("q{}", F.xyzw, "xyzw"), " ")
BLACKBOX = {"loopIteration": np.arange(len(T)), "time (us)": 40_000_000 + MICROSECONDS}
BLACKBOX |= each("gyroADC[{}]", np.degrees(F.angular_velocity), "012")
BLACKBOX |= each("accSmooth[{}]", F.specific_force * 2048 / 9.81, "012")
BLACKBOX |= each("motor[{}]", [448, 648, 848, 1048], "0123") | {
    "flightModeFlags (flags)": "ANGLE_MODE"
}
TOOLS = {
    "ulog2csv position": (
        {"timestamp": MICROSECONDS, "xy_valid": 1}
        | each("{}", F.position * FLIP)
        | each("v{}", F.velocity * FLIP),
        ("position", "velocity"),
    ),
    "ulog2csv attitude": (
        {"timestamp": MICROSECONDS, "quat_reset_counter": 2} | each("q[{}]", F.ned_wxyz, "0123"),
        ("orientation",),
    ),
    "ulog2csv sensors": (
        {"timestamp": MICROSECONDS}
        | each("gyro_rad[{}]", F.angular_velocity * FLIP, "012")
        | each("accelerometer_m_s2[{}]", F.specific_force * FLIP, "012"),
        IMU,
    ),
    "ulog2csv odometry": (
        {"timestamp": MICROSECONDS, "velocity_frame": 3}
        | each("position[{}]", F.position * FLIP, "012")
        | each("q[{}]", F.ned_wxyz, "0123")
        | each("velocity[{}]", IN_BODY * FLIP, "012"),
        (*POSE, "velocity"),
    ),
    "PlotJuggler PX4": (
        interleaved(
            each("vehicle_local_position/{}", F.position * FLIP),
            each("vehicle_attitude/q.0{}", F.ned_wxyz, "0123"),
        ),
        POSE,
    ),
    "PlotJuggler PX4 over ROS 2": (
        {"__time": 1.7e9 + T} | each("/fmu/out/vehicle_local_position_v1/{}", F.position * FLIP),
        ("position",),
    ),
    "PlotJuggler ROS": (
        interleaved(
            each("/setpoint/pose/position/{}", 2 * F.position), ros_pose("/mocap/pose/", "/")
        ),
        POSE,
    ),
    "EuRoC": (
        {"#timestamp": NANOSECONDS}
        | each(" p_RS_R_{} [m]", F.position)
        | each(" q_RS_{} []", WXYZ, "wxyz")
        | each(" v_RS_R_{} [m s^-1]", F.velocity)
        | each(" b_w_RS_S_{} [rad s^-1]", [0.1, 0.1, 0.1]),
        (*POSE, "velocity"),
    ),
    "EuRoC IMU": (
        {"#timestamp [ns]": NANOSECONDS}
        | each("w_RS_S_{} [rad s^-1]", F.angular_velocity)
        | each("a_RS_S_{} [m s^-2]", F.specific_force),
        IMU,
    ),
    "TUM": (b"# ground truth trajectory\n# file: 'run 1.bag'\n" + TUM, POSE),
    "rostopic pose": (ROS_HEADER | ros_pose("field.pose."), POSE),
    "rostopic odometry": (
        ROS_HEADER
        | ros_pose("field.pose.pose.")
        | each("field.twist.twist.linear.{}", IN_BODY)
        | each("field.twist.twist.angular.{}", F.angular_velocity),
        (*POSE, "velocity", "angular_velocity"),
    ),
    "rostopic IMU": (ROS_HEADER | ROS_IMU, IMU),
    "rostopic IMU with no attitude": (
        ROS_HEADER | ROS_IMU | {"field.orientation_covariance0": -1}
        | each("field.orientation.{}", [0, 0, 0, 1], "xyzw"),
        IMU,
    ),
    "rostopic of Gazebo's models": (
        {"%time": 1000 * MICROSECONDS} | each("field.pose0.position.{}", [0, 0, 0])
        | ros_pose("field.pose1."),
        POSE,
    ),
    "PlotJuggler to the millisecond": (
        interleaved(
            ros_pose("/odom/pose/", "/") | {"/odom/twist/covariance[4,4]": 0 * T},
            {name.replace("field.", "/imu/").replace(".", "/"): x for name, x in ROS_IMU.items()},
            apart=0,
        ),
        (*POSE, *IMU),
    ),
    "bagpy": ({"Time": 1.5e9 + T + MICROSECONDS % 7e-3} | STAMP | ros_pose("pose."), POSE),
    "a stamp in two parts": (STAMP | ros_pose("pose."), POSE),
    "dates": ({"time": [f"2019/01/01/12:00:{t:09.6f}" for t in T]} | ros_pose("."), POSE),
    "ISO dates": (
        {"time": [f"2019-01-01T12:00:{t:06.3f}Z" for t in T]} | each("{}", F.position),
        ("position",),
    ),
    "ulog2csv of 2016": (
        {"timestamp": MICROSECONDS} | each("q[{}]", F.ned_wxyz, "0123")
        | each("{}speed", F.angular_velocity * FLIP, ["roll", "pitch", "yaw"]),
        ("orientation", "angular_velocity"),
    ),
    "UZH-FPV": (
        csv({"# id": range(len(T)), "timestamp": 1.5e9 + T} | each("ang_vel_{}", F.angular_velocity)
        | each("lin_acc_{}", F.specific_force), " "),
        IMU,
    ),
    "AirSim": (
        csv({"TimeStamp": NANOSECONDS // 10**6} | each("POS_{}", F.position * FLIP, "XYZ")
        | each("Q_{}", F.ned_wxyz, "WXYZ") | {"ImageFile": "a.png"}, "\t"),
        POSE,
    ),
    "a decoded SD card": (
        {"tick": 9637.25 + 1000 * T} | each("kalman.state{}", F.position, "XYZ"),
        ("position",),
    ),
    "cfclient": (
        {"Timestamp": 119_637 + MICROSECONDS // 1000} | each("stateEstimate.{}", F.position),
        ("position",),
    ),
    "blackbox_decode": (csv(BLACKBOX, ", "), IMU),
    "Blackbox Explorer": (
        b'"Product","Blackbox"\n' + b'"rates","7,7,7"\n"looptime",125\n' * 110
        + csv(BLACKBOX).replace(b" (us)", b""),
        IMU,
    ),
}  # fmt: skip


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_log_needs_no_arguments(read_log, tool):
    content, signals = TOOLS[tool]
    log = read_log(content)
    for signal in signals:
        times, values = log.samples(signal)
        assert_allclose(times - times[0], T, atol=1e-6)
        assert_allclose(values, getattr(F, signal), atol=1e-5, err_msg=signal)


@pytest.mark.parametrize("tool", ["ulog2csv position", "EuRoC", "TUM", "PlotJuggler ROS"])
def test_a_tools_log_is_a_path_too(written, tool):
    path = uj.load_path(written(TOOLS[tool][0]))
    assert_allclose(jax.vmap(path.position)(T), F.position, atol=1e-4)


def test_rows_that_take_turns_among_bodies_are_told_apart(written):
    columns = {"%time": NANOSECONDS, "field.transforms0.child_frame_id": ["cf1", "cf2"] * 200}
    apart = F.position + np.arange(400)[:, None] % 2
    file = written(columns | each("field.transforms0.transform.translation.{}", apart))
    with pytest.warns(uj.LogWarning, match="of cf1, cf2, and cf1 was read"):
        assert_allclose(uj.load_log(file).position, apart[::2])
    assert_allclose(uj.load_log(file, vehicle="cf2").position, apart[1::2])
    assert_allclose(uj.load_path(file, vehicle="cf2").position(0.0), apart[1], atol=1e-4)
    with pytest.raises(ValueError, match="holds cf1, cf2"):
        uj.load_log(file, vehicle="cf3")


def test_a_recorded_path_may_repeat_a_stamp(written):
    columns = {"timestamp": 1.5e9 + T - 0.01 * (np.arange(400) == 7)} | each("t{}", F.position)
    path = uj.load_path(written(columns | each("q{}", F.xyzw, "xyzw")))
    assert_allclose(path.position(T[7]), F.position[7], atol=1e-4)


def test_flags_written_as_words_are_honoured(read_log):
    columns = TOOLS["ulog2csv position"][0] | {"xy_valid": "False"}
    assert np.isnan(read_log(columns).position[:, :2]).all()
    with pytest.raises(ValueError, match=r"no signal that can be used.*z_valid"):
        read_log(columns | {"z_valid": "False", "v_z_valid": "False"})


def test_a_measured_path_is_smoothed_to_its_noise(written):
    noisy = F.position + np.random.default_rng(0).normal(0, 1e-3, F.position.shape)
    path = uj.load_path(written(ROS_HEADER | each("field.pose.position.{}", noisy)))
    assert len(path.durations) < 10


def test_the_callers_word_comes_before_a_layout(read_log):
    content = TOOLS["ulog2csv position"][0]
    for frame, height in (("ned", 2), ("nwu", -2)):
        assert read_log(content, units={"time": "us"}, frame=frame).position[0, 2] == height
    with pytest.warns(uj.LogWarning, match="velocity contradicts position"):
        assert read_log(content, columns={"position": ["y", "x", "z"]}).position[0, 1] == -1


def test_the_name_of_a_file_from_ulog2csv_tells_its_topic(written):
    columns = {"timestamp": MICROSECONDS, "timestamp_sample": MICROSECONDS}
    columns |= each("{}", F.angular_velocity * FLIP)
    log = uj.load_log(written(columns, "flight_7_sensor_gyro_0.csv"))
    assert_allclose(log.angular_velocity, F.angular_velocity)
    with pytest.raises(ValueError, match="not say which"):
        uj.load_log(written(columns))


def test_tum_without_its_header_is_announced(read_log):
    with pytest.warns(uj.LogWarning, match="read as TUM"):
        assert_allclose(read_log(TUM.partition(b"\n")[2]).orientation, F.orientation, atol=1e-9)


@pytest.mark.parametrize(
    "scale", ["g/2048", "1/2048 g", "2048 counts/g", "2048 LSB/g", 9.81 / 2048]
)
def test_counts_take_a_scale(read_log, scale):
    columns = {"t": T} | each("acc_{}", F.specific_force * 2048 / 9.81)
    log = read_log(columns, units={"specific_force": scale})
    assert_allclose(log.specific_force, F.specific_force, atol=1e-9)


def test_betaflights_motors_and_a_wrong_scale(read_log):
    log = read_log(BLACKBOX, rotor_order=[2, 1, 3, 4])
    assert_allclose(log.motor_commands[0], [0.3, 0.2, 0.4, 0.5], atol=1e-3)
    assert any("taken to be in 48..2047" in note for note in log.notes)
    pulses = read_log(BLACKBOX | each("motor[{}]", [1150, 1400, 1500, 1600], "0123"))
    assert_allclose(pulses.motor_commands[0], [0.15, 0.4, 0.5, 0.6])
    with pytest.raises(ValueError, match=r"angular_velocity .* has no unit"):
        read_log(BLACKBOX | {"gyroADC[0]": 9000})
    with pytest.warns(uj.LogWarning, match="specific_force is typically 20,613 m/s²"):
        read_log(BLACKBOX, units={"specific_force": "g"})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\xa3\x95\x80\x80\x59FMT\0BBnNZ", "ArduPilot"),
        (b"FMT, 128, 89, FMT, BBnNZ, Type,Length,Name\nIMU, 1, 2, 3", "ArduPilot"),
        (b"H Product:Blackbox flight data recorder by Nicholas Sherlock\nH Data", "Betaflight"),
        (b"\0\6\1\2\3\4\5\6\xfd\x09\0\0", "MAVLink telemetry"),
        (b"#ROSBAG V2.0\n\0\0", "ROS bag"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 5", "Git LFS"),
        (b'<?xml version="1.0"?>\n<robot name="quad">\n</robot>', "URDF"),
    ],
)
@pytest.mark.parametrize("read", [uj.load_log, uj.load_path, uj.load])
def test_a_file_of_another_kind_is_named(written, read, content, name):
    with pytest.raises(ValueError, match=f"is an? {name}"):
        read(written(content))
