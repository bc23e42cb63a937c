"""Rotors whose speed lags, with inertia and a battery."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import udaan_jax as uj
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles import Battery

K = 4e-6
LAGS = {"lagging": "speed", "time_constant": 0.03, "spin_down_time_constant": 0.08}
FILE = """
duration = 1.0
[vehicle]
type = "Quadrotor"
[vehicle.rotors]
lagging = "speed"
time_constant = 0.03
spin_down_time_constant = 0.06
inertia = 4e-6
battery = { voltage = 15.8, rated_voltage = 14.8, sag = 1.2 }
[controller]
type = "SE3Controller"
[reference]
type = "Circle"
radius = 1.0
frequency = 0.3
heading_rate = 0.5
"""


def thrusts(*newtons):
    return uj.RotorThrusts(jnp.array(newtons, float))


def test_speed_rises_and_falls_at_its_own_rates():
    after = uj.Rotors(**LAGS).lag(thrusts(1, 9, 0, 4), thrusts(9, 1, 4, 4), 0.03)
    up, down = np.exp(-1), np.exp(-0.03 / 0.08)
    roots = [3 - 2 * up, 1 + 2 * down, 2 - 2 * up, 2]
    np.testing.assert_allclose(after.newtons, np.square(roots), rtol=1e-5)


def test_at_rest_the_slope_is_that_of_the_mean_lag():
    def after(demand):
        return uj.Rotors(**LAGS).lag(thrusts(2, 2, 2, 2), thrusts(demand, 2, 2, 2), 0.01).newtons[0]

    assert jax.grad(after)(2.0) == pytest.approx(1 - np.exp(-0.01 / 0.055), rel=1e-4)


def test_body_and_rotors_together_keep_their_angular_momentum(x64):
    # Thrusts so small that their moments do not count, though the speeds are real.
    rotors = uj.Rotors(inertia=5e-5, thrust_coefficient=K * 1e-9, max_thrust=1e-8, **LAGS)
    vehicle = uj.Quadrotor(rotors=rotors, gravity=0.0)
    command = thrusts(9e-9, 1e-9, 9e-9, 1e-9)
    settings = {"dt": 0.001, "integrator": "rkmk4", "initial": {"angular_velocity": [1, 2, 0]}}
    scenario = uj.Scenario(vehicle, uj.OpenLoop(command), uj.Setpoint(0), duration=0.2, **settings)
    flight = uj.rollout(scenario)
    speeds = np.sqrt(np.asarray(flight.actuation.newtons) / (K * 1e-9))
    momentum = np.asarray(flight.states.angular_velocity) * [0.0023, 0.0023, 0.004]
    momentum[:, 2] += 5e-5 * speeds @ [1, -1, 1, -1]  # anticlockwise where the spin is -1
    in_world = np.einsum("tij,tj->ti", flight.states.orientation.matrix, momentum)
    assert flight.states.angular_velocity[-1, 2] < -20
    np.testing.assert_allclose(in_world[20:], np.tile(in_world[0], (181, 1)), atol=2e-4)


@pytest.mark.parametrize("compensated", [True, False])
def test_a_battery_follows_its_equations(compensated):
    battery = Battery(voltage=14.0, rated_voltage=15.0, sag=2.0, compensated=compensated)
    rotors = uj.Rotors(battery=battery, lagging="speed", time_constant=0.03)
    demand = np.array([10.0, 6, 6, 3])

    def rates(t, x, demand):
        speed, reading = x[:4], x[4]
        volts = 14 - 2 * np.mean((speed**2 / 10) ** 1.5)
        throttle = np.sqrt(demand / 10) * (15 / reading if compensated else 1)
        wanted = np.minimum(throttle, 1) * volts / 15 * np.sqrt(10)
        return [*(wanted - speed) / 0.03, (volts - reading) / 0.1]

    def solved(start, demand, seconds):
        return solve_ivp(rates, (0, seconds), start, args=(demand,), rtol=1e-8).y[:, -1]

    before = solved([1, 1, 1, 1, 14], np.full(4, 3.0), 3)
    state = rotors.init(thrusts(3, 3, 3, 3))
    np.testing.assert_allclose(state.newtons, before[:4] ** 2, rtol=1e-4)
    state = jax.lax.fori_loop(0, 500, lambda _, x: rotors.lag(x, thrusts(*demand), 2e-4), state)
    np.testing.assert_allclose(state.newtons, solved(before, demand, 0.1)[:4] ** 2, rtol=1e-3)
    assert rotors.usage(thrusts(9.5, 6, 6, 3))[0] == pytest.approx(1 if compensated else 0.9)


@pytest.mark.slow
def test_a_file_names_them_all_and_gradients_reach_them(tmp_path, x64):
    (file := tmp_path / "motors.toml").write_text(FILE)
    uj.save(uj.load(file), file)
    scenario = uj.load(file)
    paths = "battery.sag", "spin_down_time_constant", "inertia"
    values = uj.select(scenario, *(f"vehicle.rotors.{path}" for path in paths))

    def rmse(values):
        return uj.evaluate(uj.replace(scenario, values)).rmse

    for path, slope in jax.grad(rmse)(values).items():
        up, down = (rmse({path: values[path] * x}) for x in (1 + 1e-5, 1 - 1e-5))
        np.testing.assert_allclose(slope, (up - down) / (2e-5 * values[path]), 1e-2, err_msg=path)


@pytest.mark.parametrize(
    ("rotors", "path"),
    [
        ({"inertia": 1e-5, "time_constant": 0.03}, "inertia"),
        ({"inertia": 1e-5, "lagging": "speed"}, "vehicle.rotors.inertia"),
        ({"battery": {"voltage": 3.7, "rated_voltage": 14.8}}, "voltage"),
        ({"battery": {"voltage": 15, "rated_voltage": 15, "sag": 9}}, "sag"),
        (
            {"battery": {"voltage": 12, "rated_voltage": 15}, "max_thrust": 3},
            "vehicle.rotors.battery.voltage",
        ),
    ],
)
def test_motors_that_cannot_work_are_refused(rotors, path):
    def build():
        vehicle = uj.Quadrotor(rotors=uj.Rotors(**rotors))
        return uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0))

    with pytest.raises(InputError) as caught:
        build()
    assert caught.value.path == path
