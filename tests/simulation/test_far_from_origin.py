"""Flights far from the origin are the same flights, and say so where they cannot be."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.simulation import local

UTM = np.array([500_000.1, 5_400_000.2, 0.0])
POINTS = np.array([[0.0, 0, 1], [0.2, 0.1, 1], [0.4, 0.6, 1]])
HOVER = """delay = 0.01
vehicle = { type = "Quadrotor", mass = 0.9, rotors = { time_constant = 0.03 } }
controller = { type = "SE3Controller" }
reference = { type = "Setpoint", point = %s }
environment = { force = [0, 0.5, 0] }
"""
PATHS = {
    "setpoint": lambda at: uj.Setpoint(at + POINTS[1]),
    "circle": lambda at: uj.Circle(0.3, 0.2, center=at),
    "line": lambda at: uj.Line(at, at + POINTS[2], 2.0),
    "flip": uj.Flip,
    "polynomial": lambda at: uj.PiecewisePolynomial([2.0], np.stack([at, POINTS[2]], 1)[None]),
    "spline": lambda at: uj.MinimumSnap(at + POINTS, heading=[0, 1, 0.5]),
    "timed spline": lambda at: uj.MinimumSnap(at + POINTS, [0, 1, 2]),
    "spline in pieces": lambda at: uj.MinimumSnap(at + POINTS).as_polynomial(),
    "route": lambda at: uj.Route(at + POINTS, acceptance_radius=0.05, heading=[0, 1, 0.5]),
    "constant speed": lambda at: uj.ConstantSpeed(uj.Line(at, at + POINTS[2], 2.0), 0.5),
    "shifted function": lambda at: uj.Shifted(uj.FunctionPath(wave), at),
    "shifted far path": lambda at: uj.Shifted(uj.Setpoint(at), POINTS[2]),
    "relative legs": lambda at: uj.PathSequence(
        [uj.Line(at, at + POINTS[1], 0.5), uj.Line(POINTS[1], POINTS[2], 1.0)], placement="relative"
    ),
}


def wave(t):
    return [jnp.sin(t), 0, 1]


def hover(point, **changes):
    vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))
    settings = {"delay": 0.01, "environment": uj.Environment(force=[0, 0.5, 0])} | changes
    return uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(point), **settings)


def close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def near():
    return uj.rollout(hover([0, 0, 1]))


@pytest.mark.parametrize("place", [[10_000, 10_000, 0], UTM, -UTM])
def test_a_file_flies_as_at_the_origin_and_reports_in_its_own_coordinates(place, near, tmp_path):
    (tmp_path / "far.toml").write_text(HOVER % np.add(place, [0, 0, 1]).tolist())
    flight = uj.rollout(uj.load(tmp_path / "far.toml"))
    close(flight.rmse, 0.194, 5e-4)
    close(flight.error, near.error)
    for got in (flight.states.position, flight.steered_point):
        close(got - np.asarray(place), near.states.position)
    close(flight.reference - np.asarray(place), near.reference)


@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_a_path_keeps_its_digits(path):
    far, home = path(UTM), path(np.zeros(3))
    close(far.position(1.2) - UTM, home.position(1.2))
    close(far.yaw(1.2), home.yaw(1.2), 1e-4)
    if getattr(home, "duration", None) is not None:
        close(far.duration, home.duration, 1e-4)


@pytest.mark.parametrize("kind", ["waypoints", "route", "samples", "polynomials"])
def test_a_path_file_keeps_its_digits_through_a_flight_and_a_save(kind, tmp_path):
    def flown(at):
        file, t = tmp_path / "path.csv", np.linspace(0, 2, 41)[:, None]
        rows = np.hstack([t, at + POINTS[0] + t**2 / 4]) if kind == "samples" else at + POINTS
        header = "t,x,y,z" if kind == "samples" else "x,y,z"
        np.savetxt(file, rows, "%.6f", ",", header=header, comments="")
        if kind == "polynomials":
            uj.save_path(uj.load_path(file), file)
        path = uj.load_path(file, kind=None if kind == "polynomials" else kind)
        scenario = uj.replace(hover(at), {"reference": path, "duration": 2.0})
        uj.save(scenario, tmp_path / "saved.toml")
        return uj.rollout(uj.load(tmp_path / "saved.toml"))

    far, home = flown(UTM), flown(np.zeros(3))
    close(far.reference - UTM, home.reference)
    close(far.error, home.error, 1e-4)


@pytest.mark.parametrize("axis", [0, 2])
def test_slow_motion_is_kept_a_kilometre_away(axis):
    vehicle, along = uj.PointMass(gravity=0.0), np.eye(3)[axis]
    start = vehicle.state(position=1000 * along, velocity=0.02 * along)
    law, settings = uj.OpenLoop(uj.Force([0, 0, 0])), {"duration": 10.0, "dt": 0.00125}
    scenario = uj.Scenario(vehicle, law, uj.Setpoint(0), initial=start, **settings)
    close(uj.rollout(scenario, every=8000).states.position[-1], 1000.2 * along, 1e-4)


def test_slow_motion_is_kept_at_the_end_of_a_long_route(near):
    out = uj.PointToPoint([0, 0, 1], [8000, 0, 1], 600.0, order=3)
    route = uj.PathSequence([out, uj.Line([8000, 0, 1], [8000.4, 0, 1], 20.0)])
    vehicle = uj.PointMass()
    scenario = uj.Scenario(vehicle, uj.PointMassController(vehicle), route, duration=620.0)
    flight = uj.rollout(scenario, every=500)
    close(flight.error[-15:], 0, 2e-3)
    close(flight.states.velocity[-15:-1, 0], 0.02, 2e-3)  # and not a speed that moves nothing


def test_a_batch_varies_far_positions(near):
    points = UTM + np.array([[0, 0, 1], [0.3, -0.1, 1]])
    scenario = hover(points[0], initial={"position": points[0]})
    flights = uj.rollout(
        uj.Batch(scenario, {"reference.point": points, "initial.position": points})
    )
    close(flights.states.position[1] - points[1] + [0, 0, 1], near.states.position)


def test_gradients_are_those_at_the_origin():
    def slope(scenario):
        gains = uj.select(scenario, "controller.position.kp")
        return jax.grad(lambda g: uj.evaluate(uj.replace(scenario, g)).rmse)(gains).popitem()[1]

    close(slope(hover(UTM)), slope(hover(UTM * 0)), 1e-6)


def uncertain_spline(at):
    vehicle, unsure = uj.PointMass(), {"vehicle.mass": uj.Uniform(0.8, 1.0)}
    law, path = uj.PointMassController(vehicle), uj.MinimumSnap(at + POINTS, [0, 1, 2])
    return uj.Scenario(vehicle, law, path, duration=2.0, dt=0.01, delay=0.01, uncertainty=unsure)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*float32")
@pytest.mark.parametrize("fit", [uj.tune, functools.partial(uj.train, steps=20)])
def test_tuning_finds_the_gains_that_it_does_at_the_origin(fit):
    far, home = (
        fit(uncertain_spline(at), costs={"effort": 0.1}, progress=False) for at in (UTM, 0 * UTM)
    )
    np.testing.assert_allclose(far.history.cost[:5], home.history.cost[:5], rtol=1e-3)
    np.testing.assert_allclose(far.after.rmse, home.after.rmse, rtol=1e-2)
    close(far.scenario.reference.waypoints - UTM, POINTS)


def test_a_scenario_stays_in_the_users_coordinates_where_a_position_is_to_be_set():
    scenario = uncertain_spline(UTM)
    assert local.subtracted(local.localised_for(scenario, ["vehicle.mass"])) is not None
    assert local.localised_for(scenario, ["vehicle.mass", "reference.waypoints"]) is scenario


def test_an_agent_sees_what_it_does_at_the_origin_and_its_reward_the_users_coordinates():
    gym = pytest.importorskip("udaan_jax.gym")

    def stepped(at):
        env = gym.FlightEnv(uncertain_spline(at), lambda _, sample: sample.state.position[1])
        env.reset(seed=0)
        return [env.step(np.full(3, 0.1)) for _ in range(60)][-1]

    far, home = stepped(UTM), stepped(0 * UTM)
    close(far[0], home[0], 1e-4)
    close(far[1], home[1] + UTM[1], 0.5)


def test_a_far_path_asks_the_same_of_the_vehicle():
    far, home = (uj.check_path(uj.Quadrotor(), uj.MinimumSnap(at + POINTS)) for at in (UTM, 0))
    close(far.thrust, home.thrust, 1e-3)


def test_a_measure_sees_the_users_coordinates():
    def measure(scenario, sample):
        return sample.state.position[0], scenario.reference.point[0]

    close(uj.evaluate(hover([2000, 0, 1], duration=0.1), measure=measure).measured, 2000, 0.01)


def test_steps_keep_their_digits_one_by_one_and_in_a_scan(near):
    scenario = hover(UTM + np.array([0, 0, 1]))
    now = first = uj.start(scenario)
    for _ in range(50):
        now, sample = uj.step(scenario, now)
    close(now.state.position - UTM, near.states.position[50], 1e-6)
    close(sample.state.position - UTM, near.states.position[49], 1e-6)

    def error(now, _):
        now, sample = uj.step(scenario, now)
        return now, sample.error

    close(jax.lax.scan(error, first, length=1000)[1], near.error[:1000])


def test_traced_positions_still_fly_but_warn_of_their_rounding():
    with pytest.warns(UserWarning, match="rounded them to 0.5 m"):
        close(jax.jit(uj.evaluate)(hover(UTM)).rmse, 0.194, 5e-4)


def test_a_cable_keeps_its_length():
    state = uj.QuadrotorSlackPayload().state(
        position=UTM + POINTS[0], payload_position=UTM + POINTS[2] / 2
    )
    close(state.payload_position - state.position, POINTS[2] / 2 - POINTS[0])
    assert not state.taut
    close(uj.SphericalPendulum(pivot=UTM).state().payload_position - UTM, [0, 0, -1])


class Valley(uj.Environment):
    """Pushes on whatever is more than a kilometre along x."""

    def __call__(self, memory, state, t, dt, key):
        return uj.Disturbance(force=jnp.array([0, 0.5, 0]) * (state.position[0] > 1000)), memory


class Draught(uj.Environment):
    translation_invariant = True


def test_a_users_part_is_not_moved_unless_it_allows_it():
    close(uj.evaluate(hover([10_000, 10_000, 1], environment=Valley())).rmse, 0.194, 2e-3)
    with pytest.warns(UserWarning, match="resolves only 0.5 m.*as Valley may depend"):
        hover(UTM, environment=Valley())
    close(uj.rollout(hover(UTM, environment=Draught(force=[0, 0.5, 0]))).rmse, 0.194, 5e-4)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"reference": uj.FunctionPath(lambda t: [5e6, t, 1])}, "place it with Shifted"),
        ({"reference": uj.Line([0, 0, 1], [4e4, 0, 1], 5.0)}, "reaches 40 km.*3.9 mm"),
        ({"reference.point": [0, 0, 1e5]}, "reaches 100 km"),
        ({"reference.point": UTM, "uncertainty": {"reference.point": uj.Normal(0.1)}}, "draws"),
    ],
)
def test_it_says_where_precision_falls_short(changes, said):
    with pytest.warns(UserWarning, match=said):
        uj.replace(hover([0, 0, 1]), changes)


def test_it_says_nothing_of_the_part_of_a_path_that_is_not_flown():
    uj.replace(hover([0, 0, 1]), {"reference": uj.Line([0, 0, 1], [4e4, 0, 1], 5000.0)})


def test_a_vehicle_may_integrate_inside_a_loop_of_its_own():
    class Halving(uj.PointMass):
        def advance(self, state, command, disturbance, dt, integrator):
            def half(_, x):
                return uj.PointMass.advance(self, x, command, disturbance, dt / 2, integrator)

            return jax.lax.fori_loop(0, 2, half, state)

    law = uj.OpenLoop(uj.Force([0, 0, 0]))
    scenario = uj.Scenario(Halving(), law, uj.Setpoint(0), duration=1.0)
    close(uj.rollout(scenario).states.position[-1, 2], -9.81 / 2, 1e-3)
