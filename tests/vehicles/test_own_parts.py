"""A user's vehicle, with its own actuators, outputs, tracking error and capabilities."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import udaan_jax as uj
from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax._core.roles import quantity, role_at, with_role
from udaan_jax.simulation import Divergence
from udaan_jax.vehicles import Actuators, AttitudeTracking, Capability, State, Tracking


class Servo(Actuators):
    """Critically damped and of second order. Its state is the force and its rate."""

    response: jax.Array = quantity("s", role="lag", default=0.05)

    def init(self, demanded):
        return demanded.newtons, jnp.zeros(3)

    def lag(self, state, demanded, elapsed):
        gap, rate, w = state[0] - demanded.newtons, state[1], 1 / self.response
        slope, fade = rate + w * gap, jnp.exp(-w * elapsed)
        return demanded.newtons + fade * (gap + slope * elapsed), fade * (
            rate - w * slope * elapsed
        )

    def output(self, state):
        return uj.Force(state[0])


class PuckState(State):
    place: jax.Array = quantity("m", role="position")
    speed: jax.Array = quantity("m/s", role="velocity")


class Puck(uj.Vehicle):
    """A unit mass with no trim, whose fields have none of the usual names."""

    servo: Servo

    def __init__(self):
        self.servo = Servo()

    def state(self, **fields):
        return PuckState(jnp.zeros(3), jnp.zeros(3)).given(fields)

    def rates(self, state, command, disturbance):
        return PuckState(state.speed, command.newtons)

    def steered_point(self, state):
        return state.place

    def actuator_model(self):
        return self.servo

    def named_outputs(self, state, command, disturbance):
        return {"power": command.newtons @ state.speed}


class Spring(uj.Controller):
    def __call__(self, memory, state, target, dt):
        return uj.Force(-4 * state.place - 3 * state.speed), memory


def puck(**settings):
    settings = {"initial": {}, "offset": {"position": [1, 0, 0]}, "dt": 0.001} | settings
    return uj.Scenario(Puck(), Spring(), uj.Setpoint([0, 0, 0]), duration=2.0, **settings)


def exact_puck(time, response=0.05):
    """Return x, v, the force and its rate. The servo starts settled on the first command."""
    w = 1 / response
    A = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [-4 * w**2, -3 * w**2, -(w**2), -2 * w]]
    system = A, np.zeros((4, 1)), np.eye(4), np.zeros((4, 1))
    return signal.lsim(system, None, time, X0=[1, 0, -4, 0])[1]


def test_a_second_order_servo_flies_with_no_trim_and_reports_its_own_output():
    flight = uj.rollout(puck())
    x, v, force, _ = exact_puck(np.arange(2001) * 0.001).T
    np.testing.assert_allclose(flight.states.place[:, 0], x, atol=1e-3)
    np.testing.assert_allclose(flight.actuation.newtons[:, 0], force, atol=1e-2)
    np.testing.assert_allclose(flight.outputs["power"], force * v, atol=1e-2)
    assert flight.min_outputs["power"] == flight.outputs["power"].min()
    assert flight.max_outputs["power"] == flight.outputs["power"].max()
    assert flight.tension is None
    assert flight.why_diverged() == ""
    assert "power" in repr(flight)


def test_the_gradient_reaches_the_servo():
    def exact(response):
        return np.sqrt(np.mean(exact_puck(np.arange(2001) * 0.001, response)[:, 0] ** 2))

    def rmse(response):
        return uj.evaluate(uj.replace(puck(), {"vehicle.servo.response": response})).rmse

    assert jax.grad(rmse)(0.05) == pytest.approx((exact(0.0501) - exact(0.0499)) / 2e-4, rel=0.02)


def test_a_vehicle_with_no_trim_needs_a_first_state():
    with pytest.raises(InputError, match="no trim") as caught:
        puck(initial=None)
    assert caught.value.path == "initial"


def test_a_declared_role_wins_over_a_name():
    class Odd(uj.PointMass):
        battery_time_constant: jax.Array = quantity("s", default=600.0)
        servo_time_constant: float = 0.1
        sluggishness: jax.Array = quantity("s", role="lag", default=0.2)

    assert with_role(Odd(), "lag").keys() == {"servo_time_constant", "sluggishness"}
    assert dotted.unit_at(puck(), "initial.speed") == "m/s"
    assert role_at(uj.Quadrotor().state(), "angular_velocity") == "none"
    with pytest.raises(InputError, match=r"vehicle\.servo\.response must be finite and zero"):
        uj.replace(puck(), {"vehicle.servo.response": -1})
    with pytest.warns(UserWarning, match="For 50 ms, write 0.05"):
        uj.replace(puck(), {"vehicle.servo.response": 50})
    with pytest.raises(InputError, match="Did you mean 'lag'"):
        quantity(role="lags")


def test_an_offset_moves_any_field_by_name():
    moved = uj.Offset(state={"speed": [0, 2, 0]}).added_to(Puck().state())
    np.testing.assert_array_equal(moved.speed, [0, 2, 0])
    with pytest.raises(InputError, match="Did you mean 'speed'"):
        uj.Offset(state={"sped": 1}).added_to(Puck().state())


def test_a_tumbling_satellite_is_scored_on_its_pointing():
    body = uj.RigidBody(gravity=0.0)
    idle = uj.OpenLoop(uj.Wrench(np.zeros(3), np.zeros(3)))
    settings = {"duration": 2.0, "dt": 0.01, "initial": {"angular_velocity": [0, 0, 1]}}
    settings["offset"] = {"velocity": [1, 0, 0]}
    scenario = uj.Scenario(body, idle, uj.Setpoint(0), tracking=AttitudeTracking(), **settings)
    flight = uj.rollout(scenario)
    assert flight.rmse == pytest.approx(np.sqrt(np.mean(np.linspace(0, 2, 201) ** 2)), rel=1e-4)
    np.testing.assert_allclose(flight.steered_point[-1], [2, 0, 0], atol=1e-4)
    assert "rad" in repr(flight)
    with pytest.raises(InputError, match="tracking scores the attitude of one rigid body"):
        puck(tracking=AttitudeTracking())


def test_a_tracking_error_has_any_length_and_sets_the_first_error():
    class Speed(Tracking):
        unit: ClassVar[str] = "m/s"

        def error(self, vehicle, state, reference, t, memory):
            return state.speed[0]

    flight = uj.rollout(puck(tracking=Speed(), max_error=0.5))
    v = exact_puck(np.arange(2001) * 0.001)[:, 1]
    assert flight.error.shape == (2001, 1)
    assert flight.cause == Divergence.ERROR_TOO_LARGE
    assert flight.valid_until == pytest.approx(0.001 * np.argmax(abs(v) > 0.5), abs=0.002)


def test_each_diverged_flight_says_why():
    class Root(uj.Controller):
        depth: float = 1.0

        def __call__(self, memory, state, target, dt):
            return uj.Force(0 * jnp.sqrt(self.depth + state.position)), memory

    falling = uj.Scenario(uj.PointMass(), Root(), uj.Setpoint(0), duration=1.0, max_error=2.0)
    rows = {
        "vehicle.gravity": [0, 2, 8, 2, 2],
        "controller.depth": [9, 0.25, 9, 9, 9],
        "vehicle.mass": [1, 1, 1, np.nan, 1],
        "delay": [0, 0, 0, 0, np.nan],
    }
    scores = uj.evaluate(uj.Batch(falling, rows))
    names = "NONE", "COMMAND_NOT_FINITE", "ERROR_TOO_LARGE", "STATE_NOT_FINITE", "INVALID_INPUT"
    assert [Divergence(int(cause)).name for cause in scores.cause] == list(names)
    np.testing.assert_allclose(scores.valid_until, [1, 0.5, 0.5**0.5, 0, 0], atol=0.003)
    assert "In 1 of 5 flights, first at 0.708 s, the tracking error grew" in scores.why_diverged()


def test_a_law_asks_for_capabilities_and_not_for_ancestry():
    class Thruster(uj.Vehicle):
        capabilities = frozenset({"world_force"})

        def state(self, **fields):
            return uj.PointMass().state(**fields)

        def rates(self, state, command, disturbance):
            return uj.PointMass().rates(state, command, disturbance)

    law, path = uj.PointMassController(uj.PointMass()), uj.Setpoint([0, 0, 1])
    assert abs(uj.rollout(uj.Scenario(Thruster(), law, path, initial={})).error[-1]).max() < 1e-3
    with pytest.raises(InputError, match="does not fit"):
        uj.Scenario(Puck(), law, path, initial={})
    assert Capability.MULTIROTOR in uj.QuadrotorPayload().capabilities
    assert Capability.MULTIROTOR not in uj.Helicopter().capabilities


@pytest.mark.parametrize(
    "build",
    [
        uj.Quadrotor,
        lambda: uj.Quadrotor(rotors=uj.Rotors(layout="hexa_x"), center_of_mass=[0.01, 0, 0]),
        uj.Helicopter,
    ],
)
def test_a_nudge_moves_one_loop_alone(build):
    vehicle = build()
    command = vehicle.mix(uj.Wrench([0, 0, 9.0], [0.01, 0.02, 0.03]))
    loops = vehicle.loops(vehicle.nudged(command, {"thrust": 1.0, "pitch": 0.1}))
    expected = {"thrust": 10, "roll": 0.01, "pitch": 0.12, "yaw": 0.03}
    assert loops == pytest.approx(expected, abs=1e-5)


def test_other_commands_have_a_loop_for_each_number():
    team, force = uj.TeamPointPayload(uj.PointMass(), count=2), uj.Force([1.0, 2, 3])
    loops = team.loops(team.nudged((force, force), {"1.newtons.2": 4.0}))
    assert list(loops.values()) == [1, 2, 3, 1, 2, 7]


class Careless(uj.PointMass):
    mistake: str = eqx.field(static=True, default="")

    def rates(self, state, command, disturbance):
        rates = super().rates(state, command, disturbance)
        if self.mistake == "tuple":
            return rates.position, rates.velocity
        if self.mistake == "no position":
            return state.changing(velocity=rates.velocity)
        drag = jnp.linalg.norm(state.velocity) * state.velocity
        return state.changing(position=rates.position, velocity=rates.velocity - drag)


def hovering(mistake):
    vehicle = Careless(mistake=mistake)
    return uj.Scenario(vehicle, uj.PointMassController(vehicle), uj.Setpoint([0, 0, 1]))


def test_rates_that_are_no_state_are_refused():
    with pytest.raises(uj.InputError, match=r"returns tuple .* state\.changing"):
        uj.evaluate(hovering("tuple"))


@pytest.mark.parametrize(
    ("mistake", "told"), [("no position", "a drift in position"), ("norm", "jnp.linalg.norm")]
)
def test_an_analysis_names_the_mistake(mistake, told):
    with pytest.warns(uj.UnstableWarning, match=told):
        uj.analyze(hovering(mistake))
