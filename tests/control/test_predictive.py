import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import udaan_jax as uj

HERE = uj.Setpoint([0, 0, 0])


def exact_gain(h=0.02):
    """The infinite-horizon gain of a double integrator, in m/s² for each m and m/s."""
    A, B = np.array([[1, h], [0, 1]]), np.array([[h * h / 2], [h]])
    Q, R = np.diag([1 / 0.1**2 + 1 / 1.5**2, 1 / 1.5**2]), np.eye(1) / 2.5**2
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)[0]


@pytest.mark.parametrize(
    ("law", "tolerance"),
    [
        (lambda x: uj.TimeVaryingLQR(x).about(HERE, 1.0), 1e-4),
        (lambda x: uj.MPCController(x, horizon=10), 1e-4),
        (lambda x: uj.MPPIController(x, horizon=10, samples=128), 0.1),
    ],
    ids=["lqr", "mpc", "mppi"],
)
def test_without_limits_each_is_scipys_lqr(law, tolerance):
    vehicle = uj.PointMass(mass=2.0)
    offset = {"position": [0.3, 0, 0], "velocity": [0.5, 0, 0]}
    scenario = uj.Scenario(vehicle, law(vehicle), HERE, dt=0.02, duration=0.4, offset=offset)
    flight = uj.rollout(scenario)
    x = np.stack([flight.states.position[:, 0], flight.states.velocity[:, 0]])
    expected = -2.0 * exact_gain() @ x
    assert_allclose(flight.commands.newtons[:, 0], expected, atol=tolerance * abs(expected).max())


def with_load(law):
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(max_thrust=6.0, time_constant=0.03))
    path = uj.Lissajous([1.5, 1, 0.2], [0.15, 0.3, 0.2], center=[0, 0, 1])
    timing = {"dt": 0.005, "control_period": 0.02, "delay": 0.01, "duration": 5.0}
    offset = {"position": [0.3, -0.3, 0.2]}
    return uj.Scenario(vehicle, law(vehicle, path), path, offset=offset, **timing)


@pytest.mark.slow
def test_lqr_brings_a_load_onto_its_path_and_is_saved(tmp_path):
    scenario = with_load(lambda x, path: uj.TimeVaryingLQR(x, delay=0.01).about(path, 5.0))
    uj.save(scenario, tmp_path / "lqr.toml")
    assert np.linalg.norm(uj.rollout(uj.load(tmp_path / "lqr.toml")).error[-1]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [uj.MPCController, uj.MPPIController])
def test_a_load_swerves_round_a_ball_on_its_path(kind):
    ball = uj.Sphere([0.46, -0.54, 0.83], 0.2)
    flight = uj.rollout(with_load(lambda x, _: kind(x, delay=0.01, avoid=ball, clearance=0.1)))
    assert np.linalg.norm(flight.reference - ball.center[None], axis=1).min() < 0.1
    assert np.linalg.norm(flight.steered_point - ball.center[None], axis=1).min() > 0.27
    assert np.linalg.norm(flight.error[-1]) < 0.03


def test_mistakes_are_named():
    vehicle = uj.PointMass()
    with pytest.raises(ValueError, match="Make them equal"):
        uj.Scenario(vehicle, uj.MPCController(vehicle), HERE)
    with pytest.raises(ValueError, match="about"):
        uj.Scenario(vehicle, uj.TimeVaryingLQR(vehicle), HERE, dt=0.02)
    with pytest.raises(ValueError, match="no linear model"):
        uj.analyze(uj.Scenario(vehicle, uj.MPPIController(vehicle), HERE, dt=0.02))
