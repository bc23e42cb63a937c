"""The Aerosonde against the values that Beard and McLain publish, and against its equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import udaan_jax as uj

pytestmark = pytest.mark.usefixtures("x64")


def published():
    return uj.presets.aerosonde(aerodynamics={"drag_0": 0.0})


def line(speed, climb=0.0):
    return uj.Line([0, 0, 100], [100 * speed, 0, 100 + 100 * climb], 100.0)


def circle(speed, radius):
    return uj.Circle(radius, speed / radius / (2 * np.pi), center=[0, 0, 100])


def test_the_wrench_is_the_published_one():
    wing = published()
    wrench = wing.wrench([25, 0, 0], [0, 0, 0], uj.WingControls(-0.2, 0.0, 0.005, 0.5))
    thrust, _ = wing.powerplant.thrust_and_torque(0.5, 25.0, wing.air_density)
    assert thrust == pytest.approx(-12.430725, abs=1e-6)
    np.testing.assert_allclose(wrench.force, [-12.109717, -0.207073, 44.466262], atol=1e-6)
    np.testing.assert_allclose(wrench.moment, [0.506370, -8.756434, 0.217750], atol=1e-6)


def textbook_wrench(velocity, Omega, de, da, dr, dt):
    """The equations as printed, with z down."""
    D, (S, b, c, d, rho) = np.array([1, -1, -1]), (0.55, 2.8956, 0.18994, 0.508, 1.2682)
    (u, s, w), V = D * velocity, np.linalg.norm(velocity)
    p, q, r = D * Omega * [b, c, b] / (2 * V)
    a, beta, Q = np.arctan2(w, u), np.arcsin(s / V), rho * V**2 * S / 2
    k = 1 / (1 + np.exp(-50 * (0.47 - a))) / (1 + np.exp(-50 * (0.47 + a)))
    CL = k * (0.23 + 5.61 * a) + (1 - k) * 2 * np.sin(a) * abs(np.sin(a)) * np.cos(a)
    CL += 7.95 * q + 0.13 * de
    CD = 0.043 + (0.23 + 5.61 * a) ** 2 * S / (0.9 * np.pi * b**2) + 0.0135 * de
    Cm, CY = 0.0135 - 2.74 * a - 38.21 * q - 0.99 * de, -0.98 * beta + 0.075 * da + 0.19 * dr
    Cl = -0.13 * beta - 0.51 * p + 0.25 * r + 0.17 * da + 0.0024 * dr
    Cn = 0.073 * beta + 0.069 * p - 0.095 * r - 0.011 * da - 0.069 * dr
    K, torque = 60 / (2 * np.pi * 145), rho * d**3 * np.array([d * d, d * V, V * V])
    torque *= [0.00523, 0.00497, -0.01664]
    n = max(np.roots(torque - K * np.array([0, -2 * np.pi * K / 0.042, 44.4 * dt / 0.042 - 1.5])))
    T = rho * n**2 * d**4 * np.polyval([-0.1079, -0.06044, 0.09357], V / (n * d))
    force = [T / Q + CL * np.sin(a) - CD * np.cos(a), -CY, CL * np.cos(a) + CD * np.sin(a)]
    return Q * np.array([*force, b * Cl - np.polyval(torque, n) / Q, -c * Cm, -b * Cn])


def test_the_wrench_follows_the_equations_through_the_stall():
    wing, random = uj.presets.aerosonde(), np.random.default_rng(0)
    wrench = jax.jit(lambda *x: wing.wrench(*x))
    for _ in range(50):
        velocity, Omega = random.uniform([9, -6, -20], [30, 6, 20]), random.normal(size=3)
        controls = random.uniform([-0.4, -0.4, -0.4, 0.2], [0.4, 0.4, 0.4, 1.0])
        ours = np.concatenate(jax.tree.leaves(wrench(velocity, Omega, uj.WingControls(*controls))))
        np.testing.assert_allclose(ours, textbook_wrench(velocity, Omega, *controls), 1e-6, 1e-4)


def test_the_wrench_is_continuous_in_any_wind_and_has_slopes_at_rest():
    wing, idle = uj.presets.aerosonde(), uj.WingControls(0.0, 0.0, 0.0, 0.0)

    @jax.jit
    def wrench(velocity):
        return jnp.concatenate(jax.tree.leaves(wing.wrench(velocity, jnp.ones(3), idle)))

    for velocity in np.array([[-5.0, 0, 0], [0, 5, 0], [0, 0, 5]]):
        np.testing.assert_allclose(wrench(velocity + 0.002), wrench(velocity - 0.002), atol=0.05)
    assert np.isfinite(jax.jit(jax.jacrev(wrench))(jnp.zeros(3))).all()


def test_the_level_trim_is_the_published_one():
    state, command = published().trim(line(25), 1.0)
    forward, _, up = state.orientation.matrix.T @ state.velocity
    assert np.arctan2(-up, forward) == pytest.approx(0.050107, abs=1e-6)
    assert command.elevator == pytest.approx(-0.125044, abs=1e-6)
    assert command.throttle == pytest.approx(0.67678, abs=1e-5)


def test_a_steady_turn_banks_further_than_the_formula_without_side_force():
    state, _ = uj.presets.aerosonde().trim(circle(25, 150), 3.0)
    roll = uj.manif.euler.from_matrix(state.orientation.matrix, "xyz")[0]
    assert roll == pytest.approx(-0.4084, abs=1e-4)


@pytest.mark.parametrize(
    "path",
    [
        lambda: line(12.5),
        lambda: line(22, climb=-3),
        lambda: uj.Helix(60.0, -0.06, climb_rate=2.0),
    ],
)
def test_the_trim_balances_a_steady_motion(path):
    wing, path = uj.presets.aerosonde(), path()
    state, command = wing.trim(path, 2.0)
    rates = jax.jit(type(wing).rates)(wing, state, command, uj.Environment().steady())
    np.testing.assert_allclose(rates.velocity, path.derivatives(2.0, 2)[2], atol=1e-5)
    np.testing.assert_allclose(rates.angular_velocity, 0, atol=1e-5)


@pytest.mark.slow
def test_the_trim_has_the_derivative_of_its_finite_difference():
    @jax.jit
    def elevator(mass):
        return uj.presets.aerosonde(mass=mass).trim(line(25), 0.0).command.elevator

    slope = float(elevator(11.001) - elevator(10.999)) / 0.002
    assert jax.grad(elevator)(11.0) == pytest.approx(slope, rel=1e-6)


@pytest.mark.slow
def test_the_five_modes_are_the_published_ones():
    wing = published()
    scenario = uj.Scenario(wing, uj.OpenLoop(wing.trim(line(25), 0.0).command), line(25), dt=0.01)
    expected = {
        "short period": -4.878 + 9.869j,
        "phugoid": -0.105 + 0.489j,
        "roll": -22.441,
        "Dutch roll": -1.141 + 4.655j,
        "spiral": 0.089,
    }
    model = uj.linearize(scenario)
    assert model.inputs == ("elevator", "aileron", "rudder", "throttle")
    assert model.modes == pytest.approx(expected, abs=1.5e-3)


@pytest.mark.parametrize("lag", [0.0, 0.03])
def test_a_servo_obeys_its_lag_and_its_limits(lag):
    servos = uj.Servos(max_angle=0.5, max_rate=2.0, time_constant=lag)
    demand = servos.limit(uj.WingControls(0.9, -0.2, 0.02, 1.3))
    np.testing.assert_allclose(jax.tree.leaves(demand), [0.5, -0.2, 0.02, 1.0])
    wanted, times = np.asarray(demand.surfaces), [0.005, 0.05, 0.12, 0.3]

    def rate(_, x):
        return np.clip((wanted - x) / max(lag, 1e-5), -2, 2)

    exact = solve_ivp(rate, (0, 0.3), np.zeros(3), "LSODA", times, rtol=1e-9, atol=1e-11).y.T
    ours = [servos.lag(uj.WingControls(0.0, 0.0, 0.0, 0.0), demand, t).surfaces for t in times]
    np.testing.assert_allclose(ours, exact, atol=1e-5)


def test_flight_beyond_the_stall_is_refused_with_the_reason():
    wing = uj.presets.aerosonde()
    with pytest.raises(uj.InputError, match=r"9 m/s .* below the stall speed of 11\.\d m/s"):
        wing.trim(line(9), 0.0)
    with pytest.raises(uj.InputError, match=r"too tightly .* load factor of 6\.45"):
        wing.trim(circle(25, 10), 0.0)
    with pytest.raises(uj.InputError, match="below the stall speed"):
        uj.Scenario(wing, uj.OpenLoop(), line(9))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aerodynamics": {"stall_angle": 27}}, "For 27°, write 0.471"),
        ({"aerodynamics": {"lift_alpha": 0.098}}, "per degree"),
        ({"aerodynamics": {"yaw_rudder": 0}}, "cannot be zero"),
        ({"servos": {"max_angle": 30}}, "radians"),
        ({"powerplant": {"thrust_curve": [-0.1, -0.06, 0.09]}}, "the constant comes first"),
    ],
)
def test_a_slip_of_units_or_order_is_refused(changes, message):
    with pytest.raises(uj.InputError, match=message):
        uj.FixedWing(**changes)
