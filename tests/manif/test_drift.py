"""Steps stay on their manifold, and a reflection does not pass for a rotation."""

import jax
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.manif import euler, quaternion, se3, so3
from udaan_jax.simulation import Divergence

MIRROR = np.diag([1.0, 1, -1])
TURN = np.array([1.0, 2, 3]) * 0.00125


def after_many(step, start):
    return np.asarray(jax.lax.fori_loop(0, 80_000, lambda _, x: step(x), start), float)


def test_many_steps_stay_on_the_group():
    R = after_many(lambda R: R + uj.TSO3(TURN), uj.SO3())
    assert np.abs(R.T @ R - np.eye(3)).max() < 1e-6
    np.testing.assert_allclose(R @ TURN, TURN, atol=1e-5)


def test_many_steps_stay_on_the_sphere():
    assert abs(np.linalg.norm(after_many(lambda q: q + uj.TS2(TURN), uj.S2())) - 1) < 1e-6


def test_a_step_does_not_disguise_what_is_no_rotation():
    np.testing.assert_allclose(so3.step(2 * np.eye(3), np.zeros(3)), 2 * np.eye(3))
    assert np.linalg.det(so3.step(MIRROR, TURN)) == pytest.approx(-1)


def test_a_reflection_warns_when_it_is_made():
    with pytest.warns(UserWarning, match="reflection") as caught:
        uj.SO3([np.eye(3), MIRROR])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "function",
    [
        so3.log,
        quaternion.from_matrix,
        lambda R: so3.distance(np.eye(3), R),
        lambda R: so3.attitude_error(R, np.eye(3)),
        lambda R: euler.from_matrix(R, "xyz"),
        lambda R: se3.from_parts(R, np.zeros(3)),
    ],
)
def test_a_function_warns_of_a_bare_reflection_unless_it_is_traced(function):
    with pytest.warns(UserWarning, match="holds a reflection") as caught:
        jax.eval_shape(lambda: function(np.stack([np.eye(3), MIRROR])))
    assert caught[0].filename == __file__
    jax.eval_shape(function, MIRROR)


def test_a_traced_reflection_marks_its_flight_as_diverged():
    vehicle = uj.Quadrotor()
    hover = uj.Scenario(
        vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0), duration=0.2, initial={}
    )
    cause = jax.jit(lambda R: uj.evaluate(uj.replace(hover, {"initial.orientation": R})).cause)
    assert cause(MIRROR) == Divergence.INVALID_INPUT
    assert cause(np.eye(3)) == Divergence.NONE
