import pytest

import udaan_jax as uj
from tests.files.firmware.samples import params, rotors, rows, ulog

OWN = {
    "MC_ROLLRATE_P": 0.14,
    "MC_ROLL_P": 6.0,
    "MPC_XY_VEL_MAX": 6.0,
    "THR_MDL_FAC": 0.3,
    "IMU_GYRO_CUTOFF": 30.0,
    "IMU_GYRO_RATEMAX": 400,
}
QUAD_X = [(1.0, 1.0), (-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0)]  # in PX4's order
SCENARIO = """
dt = 0.0025
[vehicle]
type = "Quadrotor"
mass = 2
rotors = { max_thrust = 10 }
[reference]
type = "Setpoint"
point = [0, 0, 1]
[controller]
type = "PX4Controller"
"""


@pytest.fixture
def tuned(saved, tmp_path):
    saved(params(**OWN), "own.params")
    scenario = uj.load(saved(SCENARIO + 'parameters = "own.params"\nMPC_TILTMAX_AIR = 30'))
    uj.save(uj.replace(scenario, {"controller.MC_ROLLRATE_P": 0.07}), tmp_path / "far/tuned.toml")
    (tmp_path / "own.params").unlink()
    return uj.load(tmp_path / "far/tuned.toml")


def test_only_the_changes_are_written_each_with_its_old_value(tuned):
    text = uj.export(tuned, "px4")
    assert rows(text) == {"MC_ROLLRATE_P": 0.07, "MPC_TILTMAX_AIR": 30}
    assert "# MC_ROLLRATE_P: was 0.14\n" in text
    assert "#   THR_MDL_FAC = 0.3\n" in text
    assert {n: rows(uj.export(tuned, "px4", all=True))[n] for n in OWN} == OWN | {
        "MC_ROLLRATE_P": 0.07
    }


def test_without_the_vehicles_file_gains_are_written_and_no_limit(model):
    law = uj.PX4Controller(model, MPC_XY_VEL_I_ACC=0)
    assert rows(uj.export(law, "px4")).keys() == {*law.tunable(), "MPC_XY_VEL_I_ACC"}
    with pytest.raises(ValueError, match="own parameters are needed to undo"):
        uj.export(law, "px4", undo=True)


def test_undoing_and_going_part_of_the_way(tuned):
    assert rows(uj.export(tuned, "px4", undo=True)) == {
        "MC_ROLLRATE_P": 0.14,
        "MPC_TILTMAX_AIR": 45,
    }
    half = rows(uj.export(tuned, "px4", fraction=0.5))
    assert half == pytest.approx({"MC_ROLLRATE_P": 0.14 / 2**0.5, "MPC_TILTMAX_AIR": 30})
    with pytest.raises(ValueError, match=r"Write 50% as 0\.5"):
        uj.export(tuned, "px4", fraction=50)


def test_against_takes_the_old_values_from_the_vehicle(tuned, saved):
    now = saved(params(**OWN | {"MC_ROLLRATE_P": 0.2, "MPC_TILTMAX_AIR": 30.0}))
    assert rows(uj.export(tuned, "px4", against=now)) == {"MC_ROLLRATE_P": 0.07}
    assert rows(uj.export(tuned, "px4", against=now, undo=True)) == {"MC_ROLLRATE_P": 0.2}


@pytest.mark.parametrize(
    "change",
    [
        {"IMU_GYRO_CUTOFF": 20.0},
        {"IMU_GYRO_RATEMAX": 800},
        {"MC_ROLLRATE_K": 2.0},
        {"MC_ROLL_P": 9.0},
        {"IMU_GYRO_NF0_FRQ": 60.0},
        {"IMU_GYRO_DNF_EN": 1},
        {"MPC_THR_HOVER": 0.7, "MPC_USE_HTE": 0},
        {"MPC_THR_HOVER": 0.2},  # further from 0.49 than the estimate may go
        {"MPC_THR_HOVER": 0.65, "HTE_THR_RANGE": 0.05},
    ],
    ids=lambda change: next(iter(change)),
)
def test_against_refuses_where_an_assumption_does_not_hold(tuned, saved, change):
    with pytest.raises(ValueError, match=f"not what the simulation.*{next(iter(change))} is"):
        uj.export(tuned, "px4", against=saved(params(**OWN | change)))


def test_against_overlooks_what_does_not_reach_the_loop(tuned, saved):
    idle = {"IMU_GYRO_NF0_BW": 5.0, "MPC_THR_HOVER": 0.6, "BAT1_N_CELLS": 4}
    assert "MC_ROLLRATE_P" in rows(uj.export(tuned, "px4", against=saved(params(**OWN | idle))))


@pytest.mark.parametrize("version", ["1.10.1", None])
def test_old_names_come_in_and_go_out(model, saved, version):
    old = {"MPC_XY_VEL_P": 0.16, "MPC_XY_VEL_I": 0.03, "MPC_Z_VEL_P": 0.3, "MC_DTERM_CUTOFF": 60.0}
    law = uj.load_parameters(saved(params(version, **old)), model)
    found = law.MPC_XY_VEL_P_ACC, law.MPC_XY_VEL_I_ACC, law.MPC_Z_VEL_P_ACC, law.IMU_DGYRO_CUTOFF
    assert found == pytest.approx((3.2, 0.6, 6, 60))
    scenario = uj.Scenario(model, law, uj.Setpoint([0, 0, 1]), dt=0.002)
    text = uj.export(uj.replace(scenario, {"controller.MPC_XY_VEL_P_ACC": 2.0}), "px4")
    assert rows(text) == {"MPC_XY_VEL_P": 0.1}
    with pytest.raises(ValueError, match=r"PX4 1\.10 does not have"):
        uj.export(uj.replace(scenario, {"controller.MC_YAW_TQ_CUTOFF": 2.0}), "px4")


@pytest.mark.parametrize(
    ("version", "expected"),
    [("1.14", (6.5, 30, 0, 800)), ("v1.16.1", (6.5, 30, 2, 800)), ("1.17", (4, 20, 2, 800))],
)
def test_defaults_follow_the_version(model, saved, version, expected):
    law = uj.load_parameters(saved(params(None, MPC_XY_P=1.0)), model, version=version)
    found = law.MC_ROLL_P, law.IMU_DGYRO_CUTOFF, law.MC_YAW_TQ_CUTOFF, law.IMU_GYRO_RATEMAX
    assert found == expected


def test_an_unknown_version_is_asked_for(model, saved):
    with pytest.warns(UserWarning, match="does not say which version"):
        uj.load_parameters(saved(params(None, MPC_XY_P=1.0)), model)
    with pytest.raises(ValueError, match=r"from PX4 1\.16, not 1\.14"):
        uj.load_parameters(saved(params(MPC_XY_P=1.0)), model, version="1.14")
    with pytest.raises(ValueError, match=r"controller\.version must be in quotes"):
        uj.load(saved(SCENARIO + "version = 1.10"))


def test_the_version_given_is_kept_where_it_has_the_files_names(model, saved):
    file = saved(params(None, IMU_GYRO_NF_FREQ=80.0, MC_ROLL_P=5.0))
    with pytest.warns(UserWarning, match=r"taken for 1\.12, the last with its names"):
        assert uj.load_parameters(file, model).IMU_GYRO_CUTOFF == 40
    assert uj.load_parameters(file, model, version="1.11").IMU_GYRO_CUTOFF == 30


@pytest.mark.parametrize(
    ("heading", "given", "name", "scale"),
    [
        ("1.11.0 beta", None, "MPC_XY_VEL_P", 20),
        (None, "1.15", "MPC_XY_VEL_P", 20),
        ("1.10.0 dev", None, "MPC_XY_VEL_P_ACC", 1),
        (None, "1.1", "MPC_XY_VEL_P_ACC", 1),
    ],
)
def test_an_export_uses_the_names_that_the_vehicle_has(model, saved, heading, given, name, scale):
    file = saved(params(heading, **{name: 2 / scale}))
    with pytest.warns(UserWarning, match="its parameters have the names of"):
        law = uj.load_parameters(file, model, version=given)
    assert rows(uj.export(uj.replace(law, {"MPC_XY_VEL_P_ACC": 3.0}), "px4")) == {name: 3 / scale}


def test_a_list_from_ulog_params_gives_the_last_of_several_values(model, saved):
    text = 'MC_AIRMODE,1,0\nMC_ROLL_P,6.5,5.0,5.5\nMC_YAW_P,2.5,2.5\nMC_PITCH_P,"5,5"\n'
    with pytest.warns(UserWarning, match=": MC_AIRMODE, MC_ROLL_P changed during the log"):
        law = uj.load_parameters(saved(text), model, version="1.16")
    assert (law.MC_AIRMODE, law.MC_ROLL_P, law.MC_YAW_P, law.MC_PITCH_P) == (0, 5.5, 2.5, 5.5)


def test_a_whole_list_shows_what_its_firmware_lacks(model, saved):
    others = {f"RC{k}_MIN": 1000.0 for k in range(400)}
    values = {"MC_ROLL_P": 6.5, "MC_PITCH_P": 6.5, "IMU_DGYRO_CUTOFF": 30.0, **others}
    assert uj.load_parameters(saved(params(**values)), model).MC_YAW_TQ_CUTOFF == 0


@pytest.mark.parametrize(
    ("version", "gain", "estimated"),
    [("1.17.0", "_ACC", 1), ("1.16.0", "_ACC", 1), (None, "_ACC", 1), (None, "", 0)],
)
def test_hover_thrust_is_always_estimated_once_its_switch_is_gone(
    model, saved, version, gain, estimated
):
    values = {f"RC{k}_MIN": 1000.0 for k in range(400)}
    values |= {"MC_ROLL_P": 4.0, "MC_PITCH_P": 4.0, "IMU_DGYRO_CUTOFF": 20.0}
    values |= {f"MPC_XY_VEL_P{gain}": 2.0 if gain else 0.1}
    law = uj.load_parameters(saved(params(version, **values)), model)
    assert estimated == law.MPC_USE_HTE
    if version == "1.17.0":
        assert "MPC_USE_HTE" not in uj.export(law, "px4", all=True)


def test_a_limit_that_px4_would_overwrite_is_refused(tuned, saved):
    assert rows(uj.export(tuned, "px4", against=saved(params(**OWN, SYS_VEHICLE_RESP=-0.4))))
    with pytest.raises(ValueError, match=r"MPC_TILTMAX_AIR would be overwritten.*VEHICLE_RESP"):
        uj.export(tuned, "px4", against=saved(params(**OWN, SYS_VEHICLE_RESP=0.0)))


def test_a_change_that_is_on_the_vehicle_gives_no_empty_undo(tuned, saved):
    now = saved(params(**OWN | {"MC_ROLLRATE_P": 0.07, "MPC_TILTMAX_AIR": 30.0}))
    with pytest.raises(ValueError, match="nothing to undo"):
        uj.export(tuned, "px4", against=now, undo=True)


def test_a_new_filter_asks_for_a_reboot(tuned):
    assert "Reboot" not in uj.export(tuned, "px4")
    assert "Reboot" in uj.export(uj.replace(tuned, {"controller.IMU_GYRO_CUTOFF": 60}), "px4")


def test_a_log_gives_its_version_and_its_last_values(model, saved):
    with pytest.warns(UserWarning, match="MC_ROLL_P changed during the log"):
        law = uj.load_parameters(saved(ulog(later={"MC_ROLL_P": 5.0}, **OWN)), model)
    assert (law.onboard.version, law.MC_ROLL_P, law.IMU_GYRO_CUTOFF) == ("1.15", 5, 30)


def test_the_airframe_is_checked(model, saved):
    def load(**values):
        return uj.load_parameters(saved(params(MC_ROLL_P=5.0, **values)), model)

    load(**rotors(QUAD_X, [1, 1, -1, -1]))
    with pytest.warns(UserWarning, match=r"spins = \[1, -1, 1, -1\]"):
        load(**rotors(QUAD_X, [-1, -1, 1, 1]))
    with pytest.raises(ValueError, match="other places than the vehicle, by up to 45°"):
        load(**rotors([(0.0, 1.0), (0.0, -1.0), (1.0, 0.0), (-1.0, 0.0)], [1, 1, -1, -1]))
    with pytest.raises(ValueError, match=r"6 rotors \(MAV_TYPE\)"):
        load(MAV_TYPE=13)
    with pytest.warns(UserWarning, match="tilts its rotors by up to 45°"):
        load(**rotors(QUAD_X, [1, 1, -1, -1]), CA_ROTOR0_AX=1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"IMU_GYRO_RATEMAX": 800}, r"IMU_GYRO_RATEMAX of 800 Hz at 400 Hz\. Set dt = 0\.00125 "),
        ({"MC_YAW_TQ_CUTOFF": 20.0}, "MC_YAW_TQ_CUTOFF is 20, and the firmware allows 0 to 10"),
        ({"MPC_THR_HOVER": 0.85}, "MPC_THR_HOVER is 0.85"),
        ({"IMU_GYRO_NF0_FRQ": 250.0}, "IMU_GYRO_NF0_FRQ of 250 Hz is past half the rate"),
        ({"IMU_GYRO_DNF_EN": 1}, "IMU_GYRO_DNF_EN is 1 on the vehicle and is not modelled"),
        ({"MPC_THR_HOVER": 0.25}, "hovers at 49% .* but its MPC_THR_HOVER is 0.25"),
        ({"MC_BAT_SCALE_EN": 1}, "MC_BAT_SCALE_EN is 1 on the vehicle and is not modelled"),
    ],
)
def test_what_is_not_flown_as_given_is_told_on_loading(saved, change, message):
    saved(params(**OWN | change), "own.params")
    with pytest.warns(UserWarning, match=message):
        uj.load(saved(SCENARIO + 'parameters = "own.params"'))


def test_the_fixed_mixers_of_old_versions_are_named(saved):
    hexacopter = uj.Quadrotor(rotors=uj.Rotors(layout="hexa_x"))
    uj.load_parameters(saved(params("1.14", MC_ROLL_P=5.0)), hexacopter)
    with pytest.warns(UserWarning, match=r"1\.13 mixes by a fixed table"):
        uj.load_parameters(saved(params("1.13", MC_ROLL_P=5.0)), hexacopter)


def test_a_vehicle_too_heavy_for_the_firmware_is_told_on_loading(saved):
    with pytest.warns(UserWarning, match="hovers at 86% of full thrust"):
        uj.load(saved(SCENARIO.replace("mass = 2", "mass = 3.5")))


@pytest.mark.parametrize(
    "text",
    [
        "1;1;MC_ROLL_P;5,5;9\n;;;;",
        "1,1,MC_ROLL_P,5.5,9",
        '"1","1","MC_ROLL_P","5,5","9"',
        "1 1 mc_roll_p 5.5 9  # tried on Monday",
        "MC_ROLL_P,5.5",
        "1\t1\tMC_ROLL_P\t5.5\t9\n1\t154\tMC_ROLL_P\t1\t9",
        "1\t1\tMC_ROLL_P\t5.5\t9\n1\t125\tINS_GYRO_FILTER\t20\t9",  # with a node on the CAN bus
    ],
)
def test_rows_as_people_save_them(model, saved, text):
    assert uj.load_parameters(saved(text), model, version="1.16").MC_ROLL_P == 5.5


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("ATC_RAT_RLL_P,0.135\nINS_GYRO_FILTER,20\n", "ArduPilot"),
        (params(ATC_ANG_RLL_P=4.5), "ArduPilot"),
        (b"\xa3\x95\x80\x80YFMT" + bytes(2**21), "ArduPilot"),
        ("# diff all\n# Betaflight / STM32F405 (S405) 4.4.2\nset p_roll = 45\n", "Betaflight"),
        (b"H Product:Blackbox flight data recorder\n\0", "Betaflight"),
        ("ANGLE_MAX,3000\nWPNAV_SPEED,500\n", "ArduPilot"),
        (params(ATC_ACCEL_P_MAX=4.5), "ArduPilot"),
        ("#!/bin/sh\nparam set-default MC_ROLL_P 5\n", "start-up script of PX4"),
        ("nsh> param show\nx + MC_ROLL_P [531,880] : 6.5000\n", "`param show`"),
        ("# name MC_ROLL_P\n# type: scalar\n6.5\n", "for Octave"),
        ("crazyflieTypes:\n  default:\n    firmwareParams: {}\n", "first Crazyswarm"),
    ],
    ids=range(11),
)
def test_other_kinds_of_file_are_refused_by_name(model, saved, content, name):
    with pytest.raises(ValueError, match=name):
        uj.load_parameters(saved(content), model)


def test_a_files_name_cannot_become_a_row(model, saved):
    law = uj.load_parameters(saved(params(**OWN), "a\n1\t1\tMC_YAW_P\t0\t9\n"), model)
    assert rows(uj.export(law, "px4")) == {}
