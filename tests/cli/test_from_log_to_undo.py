"""The first example of docs/firmware.md, command by command, on the log of a simulated vehicle."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.files.firmware.samples import rotors, rows, ulog
from udaan_jax.cli import compilation, main

PAGE = (Path(__file__).parents[2] / "docs" / "firmware.md").read_text("utf-8")
FLIP = np.array([1, -1, -1])
TRUTH = {"vehicle.inertia": [0.026, 0.03, 0.047], "vehicle.rotors.time_constant": 0.032}
ONBOARD = {
    "MC_ROLLRATE_P": 0.13,
    "MC_PITCHRATE_P": 0.13,
    "MPC_XY_VEL_MAX": 6.0,
    "MPC_TILTMAX_AIR": 35.0,
    "MPC_THR_HOVER": 0.5,
    "IMU_GYRO_CUTOFF": 50.0,
    "IMU_GYRO_NF0_FRQ": 90.0,
    "IMU_GYRO_RATEMAX": 800,
    "MC_AIRMODE": 1,
    **rotors([(0.18, 0.18), (-0.18, -0.18), (0.18, -0.18), (-0.18, 0.18)], [1, 1, -1, -1]),
}


def write_log(file):
    """Fly a vehicle that is not the built-in one, and log it as PX4 1.15 would."""
    file.write_bytes(ulog(**ONBOARD))
    built_in = uj.load("px4")
    path = uj.Lissajous([0.4, 0.3, 0.3], [0.5, 0.6, 0.4], center=[0, 0, 3], heading_rate=0.5)
    law = uj.load_parameters(file, built_in.vehicle)
    real = {"controller": law, "dt": 0.00125, "duration": 12.0, "reference": path, **TRUTH}
    flight = uj.rollout(uj.replace(built_in, real | {"uncertainty": {}}))

    t, state, rng = np.asarray(flight.time, float), flight.states, np.random.default_rng(0)
    R, velocity = np.asarray(state.orientation.matrix, float), np.asarray(state.velocity, float)
    force = np.einsum("nji,nj->ni", R, np.gradient(velocity, t, axis=0) + np.array([0, 0, 9.81]))
    inertial = np.hstack([np.asarray(state.angular_velocity) * FLIP, force * FLIP])
    inertial += rng.normal(size=inertial.shape) * np.repeat([0.01, 0.1], 3)
    q = np.roll(Rotation.from_matrix(R * np.outer(FLIP, FLIP)).as_quat(), 1, axis=1)
    local = np.hstack([np.asarray(state.position) * FLIP, velocity * FLIP])
    motors = np.asarray(flight.commands.newtons / built_in.vehicle.rotors.max_thrust)
    names = ";".join(f"float {name}" for name in ("x", "y", "z", "vx", "vy", "vz"))
    topics = {
        "sensor_combined": ("float[3] gyro_rad;float[3] accelerometer_m_s2", t[::4], inertial[::4]),
        "vehicle_attitude": ("float[4] q", t[::4], q[::4]),
        "vehicle_local_position": (names, t[::8], local[::8]),
        "actuator_motors": ("float[4] control", t[::4], motors[::4, [0, 2, 3, 1]]),
    }
    file.write_bytes(ulog(topics=topics, **ONBOARD))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_from_a_log_to_the_file_that_undoes_the_change(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(compilation, "prepare", lambda: None)
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "flight.ulg")
    first, *others = re.findall(r"^udaan-jax (.*)", PAGE.split("\n## ")[1], re.MULTILINE)
    assert main(shlex.split(first.removesuffix(" > mine.toml"))) == 0
    mine = capsys.readouterr().out.replace("# parameters =", "parameters =")
    Path("mine.toml").write_text(mine.replace("dt = 0.0025", "dt = 0.00125"))
    for command in others:
        assert main(shlex.split(command)) == 0, command

    tuned = uj.load("tuned/tuned.toml")
    np.testing.assert_allclose(np.diag(tuned.vehicle.inertia)[:2], [0.026, 0.03], rtol=0.1)
    change, undo = (rows(Path(f"upload/{x}.params").read_text()) for x in ("tuned", "undo"))
    assert change.keys() == undo.keys() <= set(uj.PX4Controller.gains())
    assert change == pytest.approx(
        {name: float(getattr(tuned.controller, name)) for name in change}
    )
    flown = uj.load_parameters("flight.ulg", tuned.vehicle)
    assert undo == pytest.approx({name: float(getattr(flown, name)) for name in undo})
    assert undo["MC_ROLLRATE_P"] == 0.13
