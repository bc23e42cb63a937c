import numpy as np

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
