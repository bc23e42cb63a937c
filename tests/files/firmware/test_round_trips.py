import numpy as np
import pytest
import yaml

import udaan_jax as uj


def rows(text):
    cells = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    assert all(len(row) == 5 and row[:2] == ["1", "1"] for row in cells)
    return {name: (float(value), kind) for _, _, name, value, kind in cells}


def test_crazyswarm_yaml_holds_numbers_under_the_firmwares_names():
    vehicle = uj.presets.crazyflie(payload_mass=0.005)
    text = uj.export(uj.CrazyflieLeeController(vehicle, KR_x=1e-5), to="crazyflie")
    parameters = yaml.safe_load(text)["all"]["firmware_params"]
    lee = parameters["ctrlLee"]
    assert parameters["stabilizer"] == {"controller": 5}
    assert all(type(value) is float for value in lee.values())
    assert (lee["KR_x"], lee["Kw_z"], lee["Kpos_Px"]) == (1e-5, 0.002, 7)
    assert (lee["mass"], lee["J_z"]) == pytest.approx((0.034, 50e-6))
    assert "crazyflie-firmware 2a18fc29" in text


def test_params_rows_have_five_cells_and_a_type(model):
    found = rows(uj.export(uj.PX4Controller(model, MC_ROLL_P=5.25), to="PX4", all=True))
    assert (found["MC_ROLL_P"], found["IMU_GYRO_RATEMAX"]) == ((5.25, "9"), (400, "6"))
    assert found["MPC_THR_HOVER"][0] == pytest.approx(0.9 * 9.81 / 20)


@pytest.mark.parametrize("end", [0, 1])
def test_a_gain_on_its_bound_stays_inside_in_float32(model, end):
    law = uj.PX4Controller(model)
    bounds = {name: law.bounds()[name] for name in law.tunable()}
    outward = np.float32([0, np.inf][end])
    gains = {name: np.nextafter(np.float32(pair[end]), outward) for name, pair in bounds.items()}
    found = rows(uj.export(uj.PX4Controller(model, **gains), "px4"))
    assert {name: found[name][0] for name in bounds} == {n: x[end] for n, x in bounds.items()}


@pytest.mark.parametrize(
    ("kind", "to"), [(uj.CrazyflieLeeController, "crazyflie"), (uj.PX4Controller, "px4")]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip_is_exact(tmp_path, model, kind, to, encoding):
    plain = kind(model)
    law = kind(model, **{name: getattr(plain, name) * 0.987654 for name in plain.tunable()})
    (tmp_path / "gains").write_text(uj.export(law, to), encoding, newline="\r\n")
    again = uj.load_parameters(tmp_path / "gains", model)
    assert type(again) is kind
    assert again.parameters() == law.parameters()


def test_refusals_say_what_to_use(model):
    with pytest.raises(ValueError, match=r"SE3Controller.*Use CrazyflieLeeController"):
        uj.export(uj.SE3Controller(model), "crazyflie")
    with pytest.raises(ValueError, match="Export it to 'crazyflie'"):
        uj.export(uj.CrazyflieLeeController(model), "px4")
    with pytest.raises(ValueError, match="MC_ROLL_P is 13, and the firmware allows 0 to 12"):
        uj.export(uj.PX4Controller(model, MC_ROLL_P=13), "px4")
    with pytest.raises(ValueError, match="to cannot be 'ardupilot'"):
        uj.export(uj.PX4Controller(model), "ardupilot")


def test_a_robot_overrides_its_type_which_overrides_all(tmp_path, model):
    file = tmp_path / "crazyflies.yaml"
    file.write_text("""
robots:
  cf1: {type: heavy, firmware_params: {ctrlLee: {KR_x: 9e-3}}}
  cf2: {type: light}
robot_types:
  light: {}
  heavy: {firmware_params: {ctrlLee: {KR_x: 0.002, mass: 0.05}}}
all:
  firmware_params: {ctrlLee: {mass: 0.03, Kpos_Px: 10}}
""")
    law = uj.load_parameters(file, model, robot="cf1")
    assert (law.KR_x, law.mass, law.Kpos_Px, law.Kpos_Py) == pytest.approx((0.009, 0.05, 10, 7))
    with pytest.raises(ValueError, match=r"different gains.*cf1, cf2"):
        uj.load_parameters(file, model)


MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{k + 1}: &a{k + 1} {{<<: [*a{k}, *a{k}, *a{k}]}}\n" for k in range(30)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no gains"),
        ("ctrlLee: {KR_x: fast}", "ctrlLee.KR_x must be a finite number"),
        ("ctrlLee: {KR_x: -1}", "KR_x must be finite and zero or more"),
        ("ctrlLee: !!python/name:os.getcwd", "not valid YAML"),
        ("1\t1\tMC_ROLL_P\tnan\t9", "line 1: MC_ROLL_P"),
        ("1\t1\tMC_ROLL_P\t6\t9\n1\t1\tMC_YAW_P", "line 2: expected"),
        ("1\t1\tMC_ROLL_P\t6\t9\n2\t1\tMC_ROLL_P\t5\t9", "second value"),
        ("1\t1\tIMU_GYRO_RATEMAX\t1,000\t6", "1,000 is ambiguous"),
        ("1.0\t1.0\tMC_ROLL_P\t6\t9.0", "line 1: expected"),
        pytest.param("[" * 5000, "not valid YAML", id="nested"),
        pytest.param(MERGES, "over 100,000", id="merges"),
    ],
)
def test_bad_files(tmp_path, model, text, message):
    (tmp_path / "gains").write_text(text)
    with pytest.raises(ValueError, match=message):
        uj.load_parameters(tmp_path / "gains", model)


def test_real_files(shared_data, model):
    with pytest.raises(ValueError, match="airframe with 8 rotors"):
        uj.load_parameters(shared_data / "px4-params/omnicopter.params", model)
    with pytest.warns(UserWarning, match="other places than the vehicle, by up to 13°"):
        law = uj.load_parameters(shared_data / "px4-logs/sample_px4_events.ulg", model)
    assert (law.onboard.version, law.IMU_GYRO_RATEMAX, law.MC_YAW_TQ_CUTOFF) == ("1.15", 800, 0)
    assert (pytest.approx(1.05), 1) == (law.MC_ROLLRATE_K, law.MPC_USE_HTE)
    with pytest.warns(UserWarning, match="left out kpw_xy"):
        law = uj.load_parameters(
            shared_data / "crazyflie-team/crazyflies_2cfs_pointmass.yaml", model
        )
    assert (law.Kpos_Iz, law.KI_y) == pytest.approx((8, 0.018))
