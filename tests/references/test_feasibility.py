import jax
import numpy as np
import pytest

from udaan_jax import references as paths
from udaan_jax.vehicles import Quadrotor, QuadrotorPayload, Rotors
from udaan_jax.vehicles.feasibility import check_path

G = 9.81


def test_a_steady_circle_with_a_load():
    rate, radius = 2.0, 1.5
    report = check_path(
        QuadrotorPayload(rotors=Rotors()), paths.Circle(radius, rate / 2 / np.pi), 1
    )
    pull = np.hypot(G, radius * rate**2)
    own_radius = radius - radius * rate**2 / pull  # the cable leans inwards
    thrust = np.hypot(1.1 * G, (0.2 * radius + 0.9 * own_radius) * rate**2)
    np.testing.assert_allclose(report.tension, 0.2 * pull, rtol=1e-5)
    np.testing.assert_allclose(report.thrust, thrust, rtol=1e-5)
    np.testing.assert_allclose(report.rotor_thrusts.sum(axis=1), thrust, rtol=1e-5)
    assert report.feasible
    assert "tension    2.3 to 2.3 N" in str(report)


def climb(seconds, height=1.0, order=4):
    return paths.PointToPoint(0, [0, 0, height], seconds, order=order)


def test_saturation_begins_where_the_thrust_runs_out():
    vehicle = Quadrotor(rotors=Rotors(max_thrust=3.0))
    quickest = np.sqrt(7.5132 / (12 / 0.9 - G))  # a degree-7 step peaks at 7.5132 / T²
    assert check_path(vehicle, climb(1.01 * quickest), 2).feasible
    report = check_path(vehicle, climb(0.99 * quickest), 2)
    assert [problem.split(" at ")[0] for problem in report.problems] == ["The actuators saturate"]
    assert report.rotor_thrusts.max() > 3

    spin = paths.PointToPoint(0, 0, 0.3, order=4, turn=3.0)
    report = check_path(vehicle, spin, 2)
    assert report.body_rate.max() == pytest.approx(35 / 16 * 3 / 0.3, rel=1e-3)
    assert report.rotor_thrusts.min() < 0
    assert not report.feasible


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vehicle", "path", "problem"),
    [
        (Quadrotor, lambda: paths.Line(0, 1, 2.0), "The state would have to jump at 2 s"),
        (QuadrotorPayload, lambda: paths.PointToPoint(0, 1, 2.0, order=4), "jump at 2 s"),
        (QuadrotorPayload, lambda: climb(1.0, -2.0, order=6), "A cable goes slack"),
    ],
)
def test_faults_are_found(vehicle, path, problem):
    assert problem in str(check_path(vehicle(), path()))


@pytest.mark.slow
def test_the_default_quadrotor_can_fly_the_default_aerobatics():
    show = paths.PathSequence([paths.Flip(0), paths.VerticalLoop(0, direction="left")])
    assert check_path(Quadrotor(rotors=Rotors()), show).problems == []


@pytest.mark.slow
def test_peak_thrust_has_a_gradient():
    def peak(seconds):
        report = check_path(Quadrotor(), climb(seconds), 2.0, dt=0.001)
        return report.thrust.max() + report.body_rate.max()

    assert jax.grad(peak)(2.0) == pytest.approx(-2 * 0.9 * 7.5132 / 2**3, rel=1e-2)


def test_an_endless_path_needs_a_duration():
    with pytest.raises(ValueError, match="duration must be given"):
        check_path(Quadrotor(), paths.Setpoint(0))
