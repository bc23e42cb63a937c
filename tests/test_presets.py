import equinox as eqx
import numpy as np
import pytest

import udaan_jax as uj


def test_crazyflie_rotors_are_in_the_firmwares_order():
    moments = uj.presets.crazyflie().rotors.allocation(np)[3:].T
    signs = np.array([[-1, -1, -1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]])
    np.testing.assert_allclose(moments, signs * [0.046 / 2**0.5, 0.046 / 2**0.5, 0.006993], 1e-6)


def test_udaan_preset_has_udaans_constants():
    defaults = pytest.importorskip("udaan.core.defaults")
    rotors, k = uj.presets.udaan().rotors, defaults.DEFAULT_FORCE_CONSTANT
    assert rotors.thrust_coefficient == pytest.approx(k, rel=1e-6)
    assert rotors.torque_ratio == pytest.approx(defaults.DEFAULT_TORQUE_CONSTANT / k, rel=1e-3)


def test_a_payload_mass_hangs_a_load():
    vehicle = uj.presets.crazyflie_brushless(payload_mass=0.005, cable_length=0.5, mass=0.04)
    assert isinstance(vehicle, uj.QuadrotorPayload)
    assert vehicle.total_mass == pytest.approx(0.045)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(uj.presets.__all__) - {"aerosonde"}))
def test_multirotor_presets_fly_on_default_gains(name):
    vehicle, offset = getattr(uj.presets, name)(), {"position": [0.2, -0.1, 0.1]}
    hover = uj.Setpoint([0, 0, 1])
    # Its flapping blades call for the stiff attitude loop that its firmware has.
    law = uj.CrazyflieLeeController if name == "crazyflie" else uj.SE3Controller
    scenario = uj.Scenario(vehicle, law(vehicle), hover, duration=15, offset=offset)
    assert np.abs(uj.rollout(scenario, fast=False).error[-1]).max() < 2e-3


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("crazyflie", {"mass": 0.0304}),
        ("x500", {"payload_mass": 0.45, "cable_length": 2.0, "payload_drag": 0.08}),
    ],
)
@pytest.mark.filterwarnings("ignore:reference")  # of the path, which is not at issue
def test_a_preset_is_the_vehicle_of_its_scenario(name, changes):
    preset, built_in = getattr(uj.presets, name)(**changes), uj.load(name).vehicle
    built_in = uj.replace(built_in, {"rotors.radius": preset.rotors.radius})  # it only sets power
    assert eqx.tree_equal(preset, built_in)


def test_the_crazyflie_takes_other_rotors_or_none():
    assert uj.presets.crazyflie(rotors=None).center_of_mass is None
    assert uj.presets.crazyflie(rotors=uj.Rotors(max_thrust=0.2)).center_of_mass is None
