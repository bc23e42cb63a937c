import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax._core.roles import quantity
from udaan_jax.tuning import selection
from udaan_jax.vehicles import Force


class Spring(uj.Controller):
    stiffness: float = quantity("N/m", role="gain", default=4.0)
    weight: float = quantity("N", role="bias", default=9.81)

    def __call__(self, memory, state, target, dt):
        return Force(self.weight - self.stiffness * state.position), memory


def test_declared_roles_choose_what_is_tuned_and_how():
    scenario = uj.Scenario(uj.PointMass(), Spring(), uj.Setpoint([0, 0, 0]))
    assert list(selection.tuned_values(scenario)) == ["controller.stiffness"]
    scenario = uj.replace(scenario, {"tune.parameters": ["controller"]})
    vector = selection.parameter_vector(scenario, selection.tuned_values(scenario), {})
    np.testing.assert_allclose(vector.start, [np.log(4), 9.81], rtol=1e-6)


class Counting(uj.Controller):
    kp: float
    kd: "float" = 2
    order: int = 2

    def __call__(self, memory, state, target, dt):
        return Force(-self.kp * state.position - self.kd * state.velocity), memory


def test_a_gain_written_as_an_integer_is_tuned():
    scenario = uj.Scenario(uj.PointMass(), Counting(kp=5), uj.Setpoint([0, 0, 0]))
    assert selection.tuned_values(scenario) == {"controller.kp": 5.0, "controller.kd": 2.0}
    assert type(scenario.controller.order) is int


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        ("crazyflie", "Kpos_P? Kpos_D? KR_? Kw_? KI_?"),
        (
            "crazyflie-pid",
            "?Kp v?Kp v?Ki attitude_#_kp attitude_#_ki rate_#_kp rate_#_ki rate_#_kd",
        ),
        ("px4", "MC_@_P MC_@RATE_P MC_@RATE_I MC_@RATE_D"),
    ],
)
def test_a_firmwares_gains_are_tied_in_pairs(name, pairs):
    scenario = uj.replace(uj.load(name), {"tune.tied": ["controller"]})
    given = selection.tuned_values(scenario)
    vector = selection.parameter_vector(scenario, given, {})
    moved = vector.values(vector.start - np.linspace(0.01, 0.2, len(vector.start)))
    assert len(vector.start) == len(given) - len(pairs.split())
    axes = {"?": "x", "#": "roll", "@": "ROLL"}, {"?": "y", "#": "pitch", "@": "PITCH"}
    for pair in pairs.split():
        x, y = (f"controller.{pair.translate(str.maketrans(axis))}" for axis in axes)
        assert moved[x] == moved[y] != given[x]
