"""Straight flight, climbs and turns as operating points, against loops worked out by hand."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from tests.analysis import by_hand
from udaan_jax.analysis import envelope, operating_points
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.vehicles import Force

G = by_hand.GRAVITY


def assert_poles(found, expected, tolerance):
    found = found[np.abs(found) < 100]
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - np.asarray(expected)).min(axis=0).max() < tolerance


@pytest.fixture(scope="module")
def draggy():
    vehicle = uj.RigidBody(mass=2.0, quadratic_drag=0.1)
    controller = uj.PoseController(vehicle, uj.Gains(8, 4), uj.Gains(0.1, 0.02))
    path = uj.PointToPoint([0, 0, 0], [0, 6, 8], 4.0, order=2)  # 3.75 m/s, half way
    return uj.Scenario(vehicle, controller, path, duration=4.0, dt=0.001)


def test_drag_damps_more_the_faster_it_flies(draggy):
    points = [uj.SteadyFlight(ground_speed=x, course=0.0) for x in (5.0, 0.0)]
    fast, both = uj.analyze(draggy, at=points[0]), uj.analyze(draggy, at=points)
    assert np.abs(fast.poles[:, None] - np.roots([2, 4 + 2 * 0.1 * 5, 8])).min(axis=0).max() < 0.01
    assert "stable at 5 m/s" in repr(fast)
    at_rest = uj.analyze(draggy)
    assert "stable at hover" in repr(at_rest)
    for name, loop in both.loops.items():
        least = min(x.loops[name].disk_margin for x in (fast, at_rest))
        assert loop.disk_margin == pytest.approx(least, rel=1e-6)


def test_the_trim_of_a_climb_in_wind_balances_weight_and_drag(draggy):
    windy = uj.replace(draggy, {"environment.wind": [0, -3, 0]})
    model = uj.linearize(windy, at=uj.SteadyFlight(airspeed=5.0, course=0.0, climb_angle=0.5))
    velocity = 4 * np.array([np.cos(0.5), 0, np.sin(0.5)])  # the wind triangle is 3, 4, 5
    np.testing.assert_allclose(model.state.velocity, velocity, atol=1e-5)
    R, air = np.asarray(model.state.orientation.matrix), velocity - [0, -3, 0]
    assert R[1, 0] / R[0, 0] == pytest.approx(air[1] / air[0], rel=1e-3)
    np.testing.assert_allclose(R @ model.command.force, 0.1 * 5 * air + [0, 0, 2 * G], atol=1e-4)


def widened(scenario, masses):
    within = envelope.Envelope.of(scenario)
    vehicle, point = within.pairs(len(masses), nominal=1)
    return within.rows({"vehicle.mass": np.array(masses)}, vehicle, point), len(point)


def test_the_paths_fastest_point_is_an_operating_point(draggy):
    hover, fastest = operating_points(draggy)
    assert (hover.description, fastest.description) == (
        "at hover",
        "at 3.75 m/s, climbing at 53 deg",
    )
    assert (fastest.course, fastest.time) == pytest.approx((np.pi / 2, 2.0), abs=0.03)
    rows, size = widened(draggy, [2.0, 2.2])
    assert (size, list(rows["vehicle.mass"])) == (3, [2.0, 2.2, 2.0])
    assert [envelope.describe(rows, k) for k in range(3)] == ["", "", fastest.description]
    poles = LoopFamily(draggy, rows, size).loops[2].poles()
    assert np.abs(poles[:, None] - np.roots([2, 4 + 0.2 * 3.75, 8])).min(axis=0).max() < 0.01


def test_a_world_frame_integral_is_seen_turning_from_a_turn():
    vehicle = uj.PointMass(mass=1.0)
    controller = uj.PointMassController(vehicle, uj.Gains(11, 6, 6))
    scenario = uj.Scenario(vehicle, controller, uj.Setpoint([3, 1, 2]), dt=1e-4)
    turn = uj.SteadyFlight(ground_speed=4.0, course=1.0, climb_angle=0.2, turn_rate=0.7)
    still = np.array([-1, -2, -3])
    assert_poles(uj.analyze(scenario, at=turn).poles, [*still, *still + 0.7j, *still - 0.7j], 0.02)
    model = uj.linearize(scenario, at=turn)
    inward = 4 * np.cos(0.2) * 0.7 * np.array([-np.sin(1.0), np.cos(1.0), 0])
    np.testing.assert_allclose(model.command.newtons, inward + np.array([0, 0, G]), atol=1e-4)
    assert_poles(np.linalg.eigvals(model.A), [0, 0, 0.7j, 0.7j, -0.7j, -0.7j], 1e-3)


class Progress(NamedTuple):
    progress: jnp.ndarray  # s, along the reference


class Follower(uj.Controller):
    """Steers to the foot point of a path, and holds a speed that drag keeps it from reaching."""

    speed: jnp.ndarray
    along: float = 0.5

    def airspeeds(self):
        return 10.0, 20.0

    def at_airspeed(self, airspeed):
        return Follower(airspeed, self.along)

    def init(self, state):
        return Progress(jnp.zeros(()))

    def target(self, reference, t):
        return reference

    def __call__(self, memory, state, path, dt):
        point, velocity = path.derivatives(memory.progress, 1)
        length = jnp.linalg.norm(velocity)
        tangent, gap = velocity / length, state.position - point
        across = jnp.eye(3) - jnp.outer(tangent, tangent)
        force = -across @ (self.speed * gap + 7 * state.velocity)
        force += self.along * (self.speed - state.velocity @ tangent) * tangent
        foot = memory.progress + gap @ tangent / length
        return Force(force + jnp.array([0, 0, G])), Progress(foot)


@pytest.fixture(scope="module")
def follower():
    path = uj.Line([0, 0, 5], [300, 400, 5], 50.0)
    wind = uj.Environment(wind=[-1.8, -2.4, 0])
    vehicle = uj.PointMass(mass=1.0, drag=0.1)
    return uj.Scenario(vehicle, Follower(jnp.array(10.0)), path, dt=1e-4, environment=wind)


def test_a_follower_with_no_clock_is_stable_though_it_runs_late(follower):
    for analysis, speed in (
        (uj.analyze(follower), 10),
        (uj.analyze(follower, at=operating_points(follower)[1]), 20),
    ):
        assert analysis.stable
        assert analysis.at.description == f"at an airspeed of {speed} m/s"
        assert_poles(analysis.poles, [-0.6, *np.roots([1, 7.1, speed]).repeat(2)], 0.01)
    with pytest.warns(uj.UnstableWarning, match="at an airspeed of 10 m/s: a drift in .* doubles"):
        uj.analyze(uj.replace(follower, {"controller.along": -0.2}))


def test_a_followers_linear_model_has_no_distance_along_the_track(follower):
    model = uj.linearize(follower)
    assert model.states == ("position.x", "position.z", "velocity.x", "velocity.y", "velocity.z")
    np.testing.assert_allclose(model.state.velocity, [4.2, 5.6, 0], atol=1e-5)
    np.testing.assert_allclose(model.A[0], [0, 0, 1, -0.75, 0], atol=1e-6)
    ahead = follower.vehicle.state(position=[3, 4, 6], velocity=[4.2, 5.6, 0])
    np.testing.assert_allclose(model.difference(ahead), [0, 1, 0, 0, 0], atol=1e-5)


def test_every_airspeed_gets_every_corner_and_so_do_head_and_tail_winds(follower):
    rows, size = widened(follower, [1.0, 1.2])
    assert list(rows["at.airspeed"]) == [10, 10, 20, 20, 10, 10, 10, 10]
    assert list(rows["vehicle.mass"]) == [1.0, 1.2] * 4
    assert envelope.describe(rows, 4) == "at an airspeed of 10 m/s, on a course of -127 deg"
    assert LoopFamily(follower, rows, size).stable.all()


@pytest.mark.slow
def test_with_no_drag_a_filter_has_the_same_margins_at_any_speed():
    changes = {"observer": uj.KalmanFilter(), "dt": 0.005}
    scenario = uj.replace(uj.load("quadrotor"), changes)
    still, fast = (uj.analyze(scenario, at=uj.SteadyFlight(ground_speed=x)) for x in (0.0, 15.0))
    assert fast.stable
    for name, loop in still.loops.items():
        assert fast.loops[name].disk_margin == pytest.approx(loop.disk_margin, rel=1e-4)


def test_operating_points_are_checked(draggy):
    with pytest.raises(ValueError, match="airspeed or ground_speed must be given"):
        uj.SteadyFlight()
    with pytest.raises(ValueError, match="in radians"):
        uj.SteadyFlight(airspeed=20, climb_angle=10)
    with pytest.raises(ValueError, match="of one kind"):
        uj.analyze(draggy, at=[uj.Hovering(), uj.SteadyFlight(airspeed=3)])
