"""Files saved in format 1 must load for ever. Add to them, and never save them again."""

import inspect
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from udaan_jax._core import dotted

pytestmark = pytest.mark.filterwarnings("ignore::udaan_jax.UnstableWarning")

STATED = {
    "AerialManipulator": {"vehicle.links.hand.mass": 0.1, "controller.shift.duration": 3},
    "ArticulatedBody": {"vehicle.links.wrist.joint.armature": 0.01, "vehicle.time_constant": 0.005},
    "FixedWing": {"vehicle.mass": 11, "delay": 0.02},
    "QuadPlane": {"vehicle.mass": 12.5, "delay": 0.01},
    "Helicopter": {"vehicle.max_pitch": [2, 1, 1, 3], "controller.position.kd": [18, 18, 22]},
    "PointMass": {"vehicle.mass": 1.5, "initial.position": [1, 0, 0.5], "reference.frequency": 0.1},
    "PointMassPayload": {"controller.model.payload_mass": 0.3, "controller.cable.kd": 8.424},
    "Quadrotor": {"vehicle.drag": [0.1, 0.1, 0.05], "controller.position.kp": 2.304, "delay": 0.01},
    "QuadrotorChainPayload": {"vehicle.links": 4, "controller.bending": 0.2, "dt": 0.004},
    "QuadrotorPayload": {
        "vehicle.rotors.time_constant": 0.03,
        "controller.attitude.kp": [2.4, 2.4, 1.35],
        "observer.payload_velocity": 0.02,
        "tune.delay_margin": 0.01,
    },
    "QuadrotorSlackPayload": {"vehicle.restitution": 0.2, "duration": 4},
    "RigidBody": {"vehicle.rotors.min_thrust": -35, "reference.rate": [0, 0, -1]},
    "SphericalPendulum": {"vehicle.length": 0.8, "controller.cable.kd": 0.512},
    "Torpedo": {"vehicle.fins.max_rate": 0.5, "controller.speed_range": [1, 2], "delay": 0.1},
    "TeamPointPayload": {"vehicle.count": 3, "vehicle.spread": 0.6},
    "TeamRigidPayload": {
        "vehicle.quadrotors.0.mass": 0.755,
        "vehicle.attachments": [[0.5, 0, 0.1], [-0.5, -0.4, 0.1], [-0.5, 0.4, 0.1]],
        "reference.path.amplitude": [1.2, 4.2, 0],
    },
}


@pytest.mark.parametrize("name", STATED)
def test_a_frozen_file_loads_to_its_stated_values(name):
    scenario = uj.load(Path(__file__).parent / "format_1" / f"{name}.toml")
    assert type(scenario.vehicle).__name__ == name
    for path, value in STATED[name].items():
        assert_allclose(dotted.get(scenario, path), value, rtol=1e-6, err_msg=path)


def test_every_built_in_vehicle_has_one():
    kinds = filter(inspect.isclass, (getattr(uj.vehicles, name) for name in uj.vehicles.__all__))
    vehicles = [x for x in kinds if issubclass(x, uj.Vehicle) and not inspect.isabstract(x)]
    assert {kind.__name__ for kind in vehicles} == set(STATED)
