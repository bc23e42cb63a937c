"""The laws against what the firmwares' own compiled code gave for the same inputs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax._compiler import call, scan
from udaan_jax.control import Target
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.control.firmware.crazyflie_mellinger import MellingerTarget
from udaan_jax.control.firmware.crazyflie_motors import BUILDS, FULL_SCALE, SIGNS
from udaan_jax.control.firmware.px4 import PX4Controller

STRONG = {"arm_length": 0.046, "torque_ratio": 0.006993, "max_thrust": 0.3}


class Vectors:
    def __init__(self, file):
        self.table = np.genfromtxt(file, delimiter=",", names=True)

    def __getitem__(self, name):
        return self.table[name]

    def __call__(self, stem, endings="xyz"):
        return np.stack([self.table[f"{stem}{x}"] for x in endings], axis=1)

    def states(self):
        R = Rotation.from_quat(self("q_", "xyzw")).as_matrix()
        return uj.vehicles.RigidState(self("p_"), self("v_"), uj.SO3(R), self("w_"))

    def targets(self):
        return Target(self("pd_"), self("vd_"), self("ad_"), self["yawd"], self["yawd_rate"])


@pytest.fixture
def folder(shared_data):
    return shared_data / "firmware-vectors"


def each_row(function, *tables):
    return scan(lambda _, row: (None, function(*row)), None, jax.tree.map(jnp.asarray, tables))[1]


def replay(law, states, targets, dt):
    def step(memory, row):
        memory = law(memory, *row, dt)[1]
        return memory, memory

    first = law.init(jax.tree.map(lambda x: jnp.asarray(x[0]), states))
    return scan(step, first, jax.tree.map(jnp.asarray, (states, targets)))[1]


def assert_counts(vectors, thrust, moment):
    np.testing.assert_allclose(thrust, vectors["thrust"], atol=3)
    expected = vectors("", ["roll", "pitch", "yaw"]) * [1, -1, -1]
    np.testing.assert_allclose(moment, expected, atol=3)
    mixed = np.asarray(thrust)[:, None] + (np.asarray(moment) * [0.5, 0.5, 1]) @ SIGNS.T
    np.testing.assert_allclose(mixed, vectors("m", "1234"), atol=5)  # truncated four times


def test_pid_cascade(folder, x64):
    vectors = Vectors(folder / "crazyflie-pid.csv")
    law = uj.load_parameters(folder / "crazyflie-pid.yaml", uj.presets.crazyflie())
    ours = replay(law, vectors.states(), vectors.targets(), 0.001)
    tilt = vectors("", ["roll_sp", "pitch_sp"])
    np.testing.assert_allclose(np.radians(ours.outer.tilt), tilt, atol=2e-5)
    assert_counts(vectors, ours.outer.thrust, ours.inner.moment)


def test_mellinger(folder, x64):
    vectors = Vectors(folder / "crazyflie-mellinger.csv")
    law = uj.load_parameters(folder / "crazyflie-mellinger.yaml", uj.presets.crazyflie())
    path, yaw = np.stack([vectors(x) for x in ("pd_", "vd_", "ad_")], axis=1), vectors["yawd"]
    forward = np.stack([np.cos(yaw), np.sin(yaw), 0 * yaw], axis=1)
    ours = replay(law, vectors.states(), MellingerTarget(path, forward, vectors("wd_")), 0.001)
    assert_counts(vectors, ours.thrust, ours.moment)

    for k in (0, 300, 700):  # the commander's angular velocity, from the same derivatives

        class Path(uj.Reference):
            def position(self, t, k=k):
                return vectors("ad_")[k] * t**2 / 2 + vectors("jd_")[k] * t**3 / 6

            def yaw(self, t, k=k):
                return yaw[k] + vectors["yawd_rate"][k] * t

        omega = call(lambda t: law.target(Path(), t).angular_velocity, jnp.asarray(0.004))
        np.testing.assert_allclose(omega, vectors("wd_")[k], atol=1e-4)


@pytest.mark.parametrize("name", ["crazyflie-pid", "crazyflie-motors"])
def test_battery_compensation_and_cap(folder, name, x64):
    vectors = Vectors(folder / f"{name}.csv")
    if name == "crazyflie-motors":
        volts, counts, pwm = (
            vectors["battery"],
            vectors("counts", [""] * 4),
            vectors("pwm", [""] * 4),
        )
    else:
        volts, counts, pwm = (
            np.empty(len(vectors.table)),
            vectors("m", "1234"),
            vectors("pwm", "1234"),
        )
        for k, measured in enumerate(vectors["battery"]):
            volts[k] = (last := volts[k - 1] if k else 4.2) + 0.01 * (measured - last)

    def thrusts(battery, counts):
        battery = uj.vehicles.Battery(voltage=battery, rated_voltage=battery)
        model = uj.Quadrotor(rotors=uj.Rotors(**STRONG, battery=battery))
        law = uj.control.CrazyfliePIDController(model, build="cf2")
        return law._capped(counts * 0.12 / FULL_SCALE).newtons

    expected = np.polyval(BUILDS["cf2"].curve[::-1], pwm / FULL_SCALE * volts[:, None])
    flying = (volts >= 2)[:, None] & (abs(counts - 7000) > 1)
    ours = np.asarray(each_row(thrusts, volts, counts))
    np.testing.assert_allclose(ours[flying], np.maximum(expected, 0)[flying], atol=2.5e-5)


@pytest.mark.parametrize("airmode", [0, 1, 2])
@pytest.mark.parametrize(("count", "layout"), [(4, "quad_x"), (6, "hexa_x")])
def test_px4_allocation(folder, count, layout, airmode):
    vectors, rotors = Vectors(folder / "px4-allocation.csv"), uj.Rotors(layout=layout)
    vectors.table = vectors.table[(vectors["rotors"] == count) & (vectors["airmode"] == airmode)]
    wrenches = np.column_stack([vectors["thrust"], vectors("torque_")])
    motors, short = each_row(lambda u: px4_mixer.allocate(rotors, u, airmode), wrenches)
    np.testing.assert_allclose(motors, vectors("m", range(1, count + 1)), atol=1e-5)
    np.testing.assert_allclose(short, vectors("short_"), atol=1e-5)


def test_px4_cascade(folder, x64, monkeypatch):
    vectors = Vectors(folder / "px4-cascade.csv")
    model = uj.Quadrotor(gravity=9.80665, rotors=uj.Rotors())
    law = uj.load_parameters(folder / "px4-cascade.params", model)
    assert isinstance(law, PX4Controller)
    # The recording has no allocator: pass the torque through, and report no saturation.
    monkeypatch.setattr(px4_mixer, "allocate", lambda _, u, mode: (u, jnp.zeros(3)))
    monkeypatch.setattr(px4_mixer, "thrusts", lambda _, u, alpha: uj.RotorThrusts(u))
    states, targets = vectors.states(), vectors.targets()
    ours = replay(law, states, targets, 0.01)
    setpoints = each_row(law._velocity_setpoint, states.position, targets)
    np.testing.assert_allclose(setpoints, vectors("vel_sp_"), atol=1e-4)
    np.testing.assert_allclose(ours.position.thrust, vectors("thrust_"), atol=1e-4)
    np.testing.assert_allclose(ours.rate_setpoint, vectors("rate_sp_"), atol=1e-4)
    np.testing.assert_allclose(ours.rate.thrusts.newtons[:, 1:], vectors("torque_"), atol=1e-4)
