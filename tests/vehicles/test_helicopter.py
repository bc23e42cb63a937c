import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import udaan_jax as uj
from tests.vehicles.integration import FULL_INERTIA, hold, last, thrust, trim_residual

D = np.diag([1.0, -1, -1])  # between z down and z up


@pytest.mark.usefixtures("x64")
def test_it_matches_the_body_frame_model_with_z_down():
    inertia, u = 300 * FULL_INERTIA, np.array([0.6, 0.02, -0.03, -0.75])
    gains = np.diag([0.02, 0.002, 0.002, -0.002 * 1.5]) * 100**2
    gains[3, 0] = -0.004 * 100**2
    tau = gains @ u

    def rates(_, y):
        R, v, w = y[3:12].reshape(3, 3), y[12:15], y[15:]
        v_dot = R.T @ [0, 0, 9.81] - np.array([0, 0, tau[0]]) / 10 - np.cross(w, v)
        w_dot = np.linalg.solve(inertia, tau[1:] - np.cross(w, inertia @ w))
        return np.concatenate([R @ v, np.cross(R, w).ravel(), v_dot, w_dot])

    start = np.concatenate([np.zeros(3), np.eye(3).ravel(), np.zeros(6)])
    y = solve_ivp(rates, (0, 2), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    helicopter = uj.Helicopter(inertia=D @ inertia @ D)
    end = last(hold(helicopter, helicopter.state(), uj.BladePitch(*u * [1, 1, -1, 1]), 2.0))
    np.testing.assert_allclose(end.position, D @ y[:3], atol=1e-8)
    np.testing.assert_allclose(end.orientation.matrix, D @ y[3:12].reshape(3, 3) @ D, atol=1e-8)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_feed_forward_round_the_loop_satisfies_the_equations_of_motion():
    helicopter, loop = uj.Helicopter(), uj.VerticalLoop([0, 0, 2], 5.0, 9.0)
    for t in (2.0, 3.9, 4.5, 5.3):
        assert trim_residual(helicopter, loop, jnp.asarray(t)) < 1e-9


def test_the_tail_cancels_only_the_torque_that_a_saturated_collective_makes():
    @jax.jit
    def given(helicopter, wrench):
        return helicopter.wrench(helicopter.limit(wrench)), helicopter.usage(wrench)

    wrench, usage = given(uj.Helicopter(), thrust(900.0, [50, -5, 4]))
    np.testing.assert_allclose([wrench.force[2], *wrench.moment], [400, 20, -5, 4], rtol=1e-5)
    np.testing.assert_allclose(usage, [1, 1, -0.25, -76 / 90], rtol=1e-5)


def test_each_servo_has_its_own_lag():
    helicopter = uj.Helicopter(time_constant=[0.1, 0.05, 0.2, 0])
    after = jax.jit(uj.Helicopter.lag)(
        helicopter, uj.BladePitch(0, 0, 0, 0), uj.BladePitch(1, 1, 1, 1), 0.1
    )
    np.testing.assert_allclose(jax.tree.leaves(after), 1 - np.exp([-1, -2, -0.5, -99]), rtol=1e-6)


@pytest.mark.slow
def test_it_flies_its_loop_upside_down_with_default_gains():
    helicopter = uj.Helicopter(time_constant=0.03)
    parts = helicopter, uj.SE3Controller(helicopter), uj.VerticalLoop([0, 0, 2], 5.0, 9.0)
    flight = uj.rollout(uj.Scenario(*parts, duration=12, dt=0.005))
    assert isinstance(flight.commands, uj.BladePitch)
    assert flight.states.orientation.matrix[900, 2, 2] < -0.95
    assert flight.states.position[900, 2] == pytest.approx(12, abs=0.3)
    assert np.linalg.norm(flight.error[-1]) < 0.02
    assert np.abs(flight.usage).max() < 1


@pytest.mark.parametrize(
    ("arguments", "command", "reason"),
    [
        ({"mass": 50}, thrust(0.0), "too heavy to hover: 50 kg needs a collective of 2.45"),
        ({"tail_length": 0.3}, thrust(0.0), "would spin in hover.*tail control of 3.27"),
        ({"rotors": uj.Rotors()}, thrust(0.0), "rotors do not apply"),
        ({}, uj.RotorThrusts(np.ones(4)), "returns RotorThrusts, but the vehicle takes BladePitch"),
    ],
)
def test_what_cannot_fly_is_refused(arguments, command, reason):
    with pytest.raises(ValueError, match=reason):
        uj.evaluate(
            uj.Scenario(uj.Helicopter(**arguments), uj.OpenLoop(command), uj.Setpoint([0, 0, 0]))
        )
