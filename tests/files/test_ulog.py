"""What a ULog says of its own data is honoured, under the names of every version."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tests.files.log_files import ulog

T = np.arange(100) / 50
LATE = (T >= 1).astype(float)
HOVER = {"x": 1, "y": 2, "z": -1.5, "vx": 0, "vy": 0, "vz": 0}
PULSES = np.array([1500, 1510, 1520, 1530]) + np.outer(np.sin(T), [1, 2, 3, 4])
SERVOS = np.full((len(T), 4), 1500)
QUAD = {"MAV_TYPE": 2}


@pytest.fixture
def read(read_log):
    def read(topics=(), parameters=QUAD, changes=(), **local):
        base = {"vehicle_local_position": (T, HOVER | local)}
        return read_log(ulog(base | dict(topics), parameters, changes))

    return read


def numbered(pattern, values):
    return {pattern.format(k): x for k, x in enumerate(values, 1)}


@pytest.mark.parametrize(
    ("outputs", "parameters"),
    [
        ([PULSES], {"PWM_MIN": 1000, "PWM_MAX": 2000, "PWM_MAIN_MIN1": -1}),
        ([PULSES], {"PWM_MAIN_MIN": 1000, "PWM_MAIN_MAX": 2000}),
        ([None, PULSES], {"PWM_MAIN_MIN": 1000, "PWM_MAIN_MAX": 2000}),
        ([SERVOS, PULSES], {"PWM_MIN": 900, "PWM_MAX": 2000, "PWM_AUX_MIN": 1000}),
        ([1.999 * (PULSES - 1000)], {"DSHOT_CONFIG": 600, "PWM_MIN": 1000, "PWM_MAX": 2000}),
        (
            [0 * SERVOS, PULSES[:, ::-1]],
            numbered("PWM_AUX_FUNC{}", [104, 103, 102, 101])
            | numbered("PWM_AUX_MIN{}", [1000] * 4)
            | numbered("PWM_AUX_MAX{}", [2000] * 4),
        ),
    ],
)
def test_outputs_on_any_instance_under_any_name(read, outputs, parameters):
    topics = {
        f"actuator_outputs {k}": (T, {"output": x}) for k, x in enumerate(outputs) if x is not None
    }
    log = read(topics, QUAD | parameters)
    assert_allclose(log.motor_commands, PULSES[:, [0, 3, 1, 2]] / 1000 - 1, rtol=1e-6)


def test_the_rotors_count_places_and_spins_come_from_the_parameters(read):
    bearings = np.radians([22.5, 202.5, 67.5, 157.5, 337.5, 247.5, 292.5, 112.5])
    parameters = QUAD | {"CA_ROTOR_COUNT": 8, "THR_MDL_FAC": 0.25}
    for k, (bearing, sense) in enumerate(zip(bearings, [-1, -1, 1, 1, 1, 1, -1, -1], strict=True)):
        given = {"PX": np.cos(bearing), "PY": np.sin(bearing), "KM": 0.05 * sense}
        parameters |= {f"CA_ROTOR{k}_{name}": x for name, x in given.items()}
    commands = np.arange(1, 9) / 10
    log = read(
        {"actuator_motors": (T, {"control": [0.25 * commands**2 + 0.75 * commands]})}, parameters
    )
    assert_allclose(10 * log.motor_commands[0], [1, 3, 8, 4, 2, 6, 7, 5], rtol=1e-5)
    assert log.spins == (1, -1) * 4
    assert log.parameters["THR_MDL_FAC"] == 0.25
    assert any("spins = [1, -1, 1" in note for note in log.notes)


def test_what_is_flagged_invalid_is_missing(read):
    log = read(xy_valid=0, v_xy_valid=0, z_valid=1 - LATE)
    assert np.isnan([log.position[:, :2], log.velocity[:, :2]]).all()
    assert_allclose(log.position[:, 2], np.where(LATE, np.nan, 1.5))
    assert "horizontal position, which PX4 marks as not valid" in log.notes[0]
    assert "for 0.98 s from 6.00 s" in log.notes[1]


@pytest.mark.parametrize(("count", "delta"), [(1, -0.8), (2, -0.3)])
def test_a_reset_of_position_is_taken_out_with_its_setpoint(read, count, delta):
    z = -1.5 - 0.5 * T - 0.8 * LATE
    setpoint = {"vehicle_local_position_setpoint": (T, {"x": 1, "y": 2, "z": z})}
    counter = (255 + count * LATE) % 256
    log = read(setpoint, z=z, vz=-0.5, z_reset_counter=counter, delta_z=delta * LATE)
    for heights in (log.position[:, 2], log.reference_position[:, 2]):
        assert_allclose(heights, 1.5 + 0.5 * T, atol=1e-5)
    assert log.notes == (
        "PX4's estimator reset the height by 0.8 m at 6.00 s, and the jump was taken out.",
    )


@pytest.mark.parametrize("wrong", [-0.5 * (1 - LATE), 0.5 * LATE], ids=["before", "after"])
def test_the_position_tells_which_side_of_a_velocitys_reset_is_right(read, wrong):
    log = read(vz=wrong, vz_reset_counter=LATE, delta_vz=0.5 * LATE)
    assert_allclose(log.velocity, 0, atol=1e-6)


def test_a_reset_of_heading_turns_what_came_before(read):
    def wxyz(yaw, roll):
        angles = np.column_stack(np.broadcast_arrays(yaw, 0, roll))
        return np.roll(Rotation.from_euler("ZYX", angles).as_quat(), 1, axis=1)

    fields = {"q": wxyz(0.4 * LATE, 0.1), "delta_q_reset": wxyz(0.4 * LATE, 0)}
    log = read({"vehicle_attitude": (T, fields | {"quat_reset_counter": LATE})})
    expected = Rotation.from_euler("ZX", [-0.4, 0.1]).as_matrix()
    assert np.abs(log.orientation - expected).max() < 1e-6


def test_one_word_from_the_land_detector_is_enough(read):
    with pytest.raises(ValueError, match="never leaves the ground"):
        read({"vehicle_land_detected": ([0.0], {"landed": 1})})


def test_nothing_is_said_of_what_was_dropped(read):
    landed = {"vehicle_land_detected": ([0.0, 1.5], {"landed": [1, 0]})}
    changes = [(0.5, "MC_ROLL_P", 5.0), (1.8, "MC_PITCH_P", 4.0)]
    parameters = QUAD | {"MC_ROLL_P": 6.5, "MC_PITCH_P": 6.5}
    log = read(landed, parameters, changes, z=-1.5 - LATE, z_reset_counter=LATE, delta_z=-LATE)
    assert [note[:15] for note in log.notes] == ["MC_PITCH_P was ", "Dropped 75 rows"]
    assert (log.parameters["MC_ROLL_P"], log.parameters["MC_PITCH_P"]) == (5, 6.5)
    assert_allclose(log.position[:, 2], 2.5)


def test_the_rates_of_an_old_attitude_topic(read):
    fields = {"q": [[1, 0, 0, 0]], "rollspeed": 0.1, "pitchspeed": 0.02, "yawspeed": 0.03}
    assert_allclose(
        read({"vehicle_attitude": (T, fields)}).angular_velocity[0], [0.1, -0.02, -0.03]
    )
