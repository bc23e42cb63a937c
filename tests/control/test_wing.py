"""Look-ahead guidance against its theory, and the whole autopilot against a worked example."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.control.guidance.following import continued

LINE = ([0, 0, 100], [2500, 0, 100], 100.0)


@jax.jit
def guide(guidance, path, progress, position, velocity):
    return guidance(path, progress, position, velocity, 0.01)


def circle(radius, speed=25.0):
    return uj.Circle(radius, speed / radius / (2 * np.pi), center=[0, 0, 100])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("damping", [0.5**0.5, 0.9])
def test_guidance_closes_on_a_line_with_its_period_and_damping(damping):
    guidance, path = uj.LookAhead(12.0, damping), uj.Line(*LINE)

    def acceleration(y, drift):
        position, velocity = np.array([250, y, 100.0]), np.array([25, drift, 0.0])
        return float(guide(guidance, path, 10.0, position, velocity).acceleration)

    omega = 2 * np.pi / 12
    assert acceleration(1e-4, 0) / 1e-4 == pytest.approx(-(omega**2), rel=1e-5)
    assert acceleration(0, 1e-4) / 1e-4 == pytest.approx(-2 * damping * omega, rel=1e-5)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("damping", [0.5**0.5, 0.9])
def test_on_a_circle_guidance_asks_for_the_centripetal_acceleration(damping):
    path = circle(150.0)
    position, velocity = path.derivatives(4.0, 1)
    bearing = guide(uj.LookAhead(12.0, damping), path, 4.0, position, 1.2 * velocity)
    assert float(bearing.acceleration) == pytest.approx(30**2 / 150, rel=1e-9)


def test_a_path_that_ends_goes_on_straight_and_level():
    rows = jax.jit(continued, static_argnums=2)(uj.Line([0, 0, 0], [80, 60, 10], 10.0), 15.0, 1)
    np.testing.assert_allclose(rows, [[120, 90, 10], [8, 6, 0]], atol=1e-3)


def worked_example(path, **settings):
    """The Aerosonde with ideal servos and sensors, under gains whose figures are known."""
    wing = uj.presets.aerosonde(servos={"max_rate": 1e3}, airspeed_time_constant=0.004)
    energy = {"height_gain": 0.3, "speed_gain": 0.3, "throttle_kp": 0.5, "throttle_ki": 0.7}
    attitude = {"roll_kp": 0.6, "roll_ki": 0.2, "roll_kd": 0.02, "pitch_kp": 2, "pitch_kd": 0.3}
    controller = uj.WingController(
        wing,
        25.0,
        uj.LookAhead(75 * np.pi * 2**0.5 / 25),  # L1 = 75 m
        uj.TotalEnergy(**energy, pitch_kp=0.3, pitch_ki=0.5),
        uj.WingAttitude(**attitude, yaw_kd=0),
    )
    return uj.Scenario(wing, controller, path, dt=0.004, max_error=100, **settings)


@pytest.mark.slow
def test_the_whole_loop_has_its_slowest_pole_and_none_along_the_track():
    analysis = uj.analyze(worked_example(uj.Line(*LINE)))
    assert analysis.stable
    assert analysis.poles[0].real == pytest.approx(-0.2336, abs=5e-4)
    assert {"elevator", "aileron", "throttle", "bank", "height"} <= set(analysis.loops)
    assert list(analysis.modes) == ["short period", "phugoid", "roll", "Dutch roll", "spiral"]


@pytest.mark.slow
def test_a_step_in_height_barely_moves_the_airspeed():
    scenario = worked_example(uj.Line(*LINE), duration=40.0, offset={"position": [0, 0, -10]})
    flight = uj.rollout(scenario)
    assert float(flight.states.position[:, 2].max()) - 90 == pytest.approx(10.35, abs=0.01)
    assert np.abs(flight.outputs["true_airspeed"] - 25).max() < 0.17


@pytest.mark.slow
def test_being_late_in_a_headwind_is_no_error():
    scenario = worked_example(
        uj.Line(*LINE), duration=40.0, environment=uj.Environment(wind=[-8, 6, 0])
    )
    flight = uj.rollout(scenario)
    assert float(flight.states.position[-1, 0]) == pytest.approx(40 * (589**0.5 - 8), abs=1)
    assert flight.rmse < 0.1
    assert not flight.diverged


def mission(waypoints, **settings):
    wing, path = uj.presets.aerosonde(), uj.ConstantSpeed(uj.Route(waypoints), 25.0)
    controller = uj.WingController(wing, 25.0)
    return uj.Scenario(wing, controller, path, dt=0.02, duration=120.0, max_error=400, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "corners",
    [
        [[0, 0], [700, 0], [700, 400], [300, 400], [300, -300]],  # crosses itself
        [[0, 0], [600, 0], [200, 300], [700, 300], [700, 600]],  # zigzags
    ],
)
def test_a_mission_with_sharp_corners_is_flown_leg_by_leg(corners):
    waypoints = np.c_[corners, np.full(5, 100)].astype(float)
    flight = uj.rollout(mission(waypoints))
    track = np.asarray(flight.states.position)
    distances = np.linalg.norm(track[:, None] - waypoints, axis=2)
    assert distances.min(axis=0).max() < 50
    assert np.all(np.diff(np.argmax(distances < 50, axis=0))[[0, 2, 3]] > 0)
    last = waypoints[-1] - waypoints[-2]
    assert np.linalg.norm(np.cross(track[-1] - waypoints[-1], last)) < np.linalg.norm(last)
    assert (track[-1] - waypoints[-1]) @ last > 0


@pytest.mark.slow
def test_a_mission_that_doubles_back_is_refused():
    with pytest.raises(ValueError, match="turns too tightly"):
        mission([[0, 0, 100], [600, 0, 100], [100, 0, 100], [100, 400, 100]])


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_a_loiter_is_held_and_its_error_has_the_gradient_of_its_finite_difference():
    wing = uj.presets.aerosonde()
    scenario = uj.Scenario(
        wing,
        uj.WingController(wing, 25.0),
        circle(150.0),
        dt=0.02,
        duration=60.0,
        offset={"position": [5, 0, 0]},
    )
    flight = uj.rollout(scenario)
    radius = np.linalg.norm(flight.states.position[:, :2], axis=1)
    assert abs(radius[-1] - 150) < 1.5  # the guidance has no integrator, so sideslip leaves 1 m
    off = np.hypot(radius - 150, flight.states.position[:, 2] - 100)
    np.testing.assert_allclose(np.linalg.norm(flight.error, axis=1), off, atol=0.01)

    @jax.jit
    @jax.value_and_grad
    def rmse(period):
        return uj.evaluate(uj.replace(scenario, {"controller.guidance.period": period})).rmse

    (low, _), (_, slope), (high, _) = (rmse(jnp.asarray(13 + x)) for x in (-1e-4, 0.0, 1e-4))
    assert float(slope) == pytest.approx(float(high - low) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    ("airspeed", "path", "message"),
    [
        (10, lambda: uj.Line(*LINE), "airspeed of 10 m/s is below the stall speed"),
        (
            25,
            lambda: circle(50.0),
            r"a radius of 50 m at 25 m/s needs a bank of 0\.9.* over 75\.6 m",
        ),
        (25, lambda: circle(50.0, speed=15.0), "a radius of 50 m at 25 m/s"),
        (25, lambda: uj.Line([0, 0, 0], [200, 0, 150], 10.0), "more than full throttle.* 36.9°"),
        (45, lambda: uj.Line(*LINE), "more than full throttle"),
    ],
)
def test_what_cannot_be_flown_is_refused_with_the_reason(airspeed, path, message):
    wing = uj.presets.aerosonde()
    with pytest.raises(uj.InputError, match=message):
        uj.Scenario(wing, uj.WingController(wing, airspeed), path())


def test_a_quadrotor_is_refused():
    with pytest.raises(uj.InputError, match="flies a FixedWing, not Quadrotor"):
        uj.WingController(uj.Quadrotor(), 25.0)
