import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.spatial import geometric_slerp
from scipy.spatial.transform import Rotation

from udaan_jax.manif import s2

Q, P, V, W = np.random.default_rng(0).normal(size=(4, 50, 3))
Q[:6] = np.vstack([np.eye(3), -np.eye(3)])
Q, P = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (Q, P))
NORMAL = np.cross(Q, P) / np.linalg.norm(np.cross(Q, P), axis=1, keepdims=True)


def close(found, expected, atol=2e-6):
    assert_allclose(found, expected, atol=atol, rtol=0)


def test_step_is_a_rotation_in_world_axes():
    close(s2.step(Q, V), Rotation.from_rotvec(V).apply(Q))


@pytest.mark.parametrize(
    "angle", [0, 1e-25, 1e-4, 1, np.pi / 2, 3, np.pi - 1e-5, np.pi - 2e-7, np.pi]
)
def test_log_undoes_step_at_every_angle(angle):
    p = Rotation.from_rotvec(angle * NORMAL).apply(Q)
    v = s2.log(Q, p)
    close(s2.step(Q, v), p)
    close(np.vecdot(v, Q), 0)
    close(np.linalg.norm(v, axis=1), angle)
    close(s2.distance(Q, p), angle)


def test_interpolate_against_scipy():
    times = np.linspace(0, 1, 5)
    close(s2.interpolate(Q[9], P[9], times), geometric_slerp(Q[9], P[9], times))


def test_transport_solves_the_equation_of_parallel_transport():
    q, p, v = Q[9], P[9], np.cross(Q[9], V[9])
    omega = np.arccos(q @ p) * NORMAL[9]

    def rate(t, v):
        here = Rotation.from_rotvec(t * omega).apply(q)
        return -(v @ np.cross(omega, here)) * here

    close(s2.transport(v, q, p), solve_ivp(rate, (0, 1), v, rtol=1e-10, atol=1e-10).y[:, -1])


def test_transport_round_an_octant_turns_by_its_area():
    x, y, z = np.eye(3)
    close(s2.transport(s2.transport(s2.transport(x, z, x), x, y), y, z), y)


def test_tangent_basis_completes_a_right_handed_frame():
    basis = np.asarray(s2.tangent_basis(Q))
    close(basis.mT @ basis - np.eye(2), 0)
    close(np.cross(basis[..., 0], basis[..., 1]), Q)
    close(s2.project_tangent(Q, V), (basis @ basis.mT @ V[..., None])[..., 0])


def test_the_errors_are_the_gradient_and_the_relative_velocity():
    gradient = jax.vmap(jax.grad(s2.config_error))(Q, P)
    close(s2.direction_error(Q, P), s2.project_tangent(Q, gradient))
    omega_d = np.cross(P, W)
    expected = np.cross(V, Q) - np.cross(np.cross(P, np.cross(omega_d, P)), Q)
    close(s2.rate_error(Q, V, omega_d), expected)


def test_renormalize_squares_the_error():
    close(s2.renormalize(1.0002 * Q), Q, atol=2e-7)


def test_spherical_coordinates():
    close(s2.from_spherical(np.pi / 2, np.pi / 6), [0, 0.5, np.sqrt(0.75)])
    close(s2.from_spherical(*s2.to_spherical(Q)), Q)
    close(s2.to_spherical([0, 0, -1]), [0, np.pi])


def test_samples_are_uniform():
    q = np.asarray(s2.sample(jax.random.key(0), (40, 100))).reshape(-1, 3)
    close(np.linalg.norm(q, axis=1), 1)
    assert stats.kstest(q @ P[0], stats.uniform(-1, 2).cdf).pvalue > 0.01
