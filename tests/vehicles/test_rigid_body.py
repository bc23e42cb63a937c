import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import ellipj

import udaan_jax as uj
from tests.vehicles.integration import (
    FULL_INERTIA,
    hold,
    last,
    spin_invariants,
    thrust,
    trim_residual,
    winding_path,
)

pytestmark = pytest.mark.usefixtures("x64")


def jacobi_solution(moments, start, t):
    """Euler's free body, for I₁ < I₂ < I₃, from a start with Ω₁ = 0 (so it circles axis 3)."""
    (I1, I2, I3), energy2, L2 = moments, moments @ start**2, moments**2 @ start**2
    above, below = energy2 * I3 - L2, L2 - energy2 * I1
    m = (I2 - I1) * above / ((I3 - I2) * below)
    sn, cn, dn, _ = ellipj(t * np.sqrt((I3 - I2) * below / (I1 * I2 * I3)), m)
    # The start is a quarter period on from where sn is zero.
    sn, cn, dn = cn / dn, -np.sqrt(1 - m) * sn / dn, np.sqrt(1 - m) / dn
    squares = above / (I1 * (I3 - I1)), above / (I2 * (I3 - I2)), below / (I3 * (I3 - I1))
    return np.stack([cn, sn, dn], axis=1) * np.sqrt(squares)


def test_dzhanibekov_flip_follows_jacobis_solution_and_keeps_energy_and_momentum():
    moments = np.array([0.4**2 + 1, 0.4**2 + 3**2, 1 + 3**2]) / 12  # a 3 x 1 x 0.4 m box of 1 kg
    body, start = uj.RigidBody(mass=1, inertia=moments, gravity=0), np.array([0, 5, 0.05])
    parts = body, uj.OpenLoop(thrust(0.0)), uj.Setpoint([0, 0, 0])
    initial = {"angular_velocity": start}
    flight = uj.rollout(uj.Scenario(*parts, duration=8, integrator="rkmk4", initial=initial))

    exact = jacobi_solution(moments, start, np.asarray(flight.time))
    np.testing.assert_allclose(flight.states.angular_velocity, exact, atol=1e-6)
    assert np.min(flight.states.orientation.matrix[:, 1, 1]) < -0.999  # the axis turns right over
    energy, momentum = spin_invariants(np.diag(moments), flight.states)
    assert np.ptp(energy) < 1e-10 * energy[0]
    assert np.ptp(momentum, axis=0).max() < 1e-9 * np.linalg.norm(momentum[0])


@pytest.mark.parametrize("axis", [0, 2])
def test_spin_about_the_other_two_axes_is_stable(axis):
    body = uj.RigidBody(inertia=[1, 2, 3], gravity=0)
    states = hold(body, body.state(angular_velocity=5 * np.eye(3)[axis] + 0.01), thrust(0.0), 10.0)
    assert np.min(states.orientation.matrix[:, axis, axis]) > 0.999


def test_a_wrench_acts_in_body_axes():
    body, R = uj.RigidBody(mass=2.0), Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    push = uj.Wrench([3, 0, 0], [0.0023, 0, 0])  # a screw along body x
    end = last(hold(body, body.state(orientation=R), push, 2.0))
    np.testing.assert_allclose(end.position, 3 * R[:, 0] - [0, 0, 2 * 9.81], atol=1e-10)
    rolled = R @ Rotation.from_euler("x", 2.0).as_matrix()
    np.testing.assert_allclose(end.orientation.matrix, rolled, atol=1e-10)


def test_trim_satisfies_the_equations_of_motion():
    body = uj.RigidBody(inertia=FULL_INERTIA)
    path = uj.Turning(winding_path(), [1, -1, 0], [0.2, 0.3, 0], rate=[0, 0, -1])
    for t in (0.0, 1.7, 6.1):
        assert trim_residual(body, path, jnp.asarray(t)) < 1e-11
