import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import udaan_jax as uj
from udaan_jax.simulation import loop

STILL = uj.Environment().steady()


def airy(**changes):
    rotors = uj.Rotors(hub_drag=1e-4, rolling_drag=2e-5, efficiency=[1, 0.9, 1, 1])
    arguments = {"rotors": rotors, "quadratic_drag": 0.05, "center_of_mass": [0.01, 0, -0.03]}
    return uj.Quadrotor(**(arguments | changes))


def test_speeds_and_commands_become_thrusts_for_a_whole_log():
    rotors = uj.Rotors(thrust_coefficient=[1e-6, 2e-6, 3e-6, 4e-6], thrust_curve=[0.1, -0.2, 8])
    speeds = np.array([[1000.0, 1000, 0, -500], [10, 20, 30, 40]])
    thrusts = jax.jit(uj.Rotors.from_speeds)(rotors, speeds)
    np.testing.assert_allclose(thrusts.newtons[0], [1, 2, 0, -1], rtol=1e-6)
    np.testing.assert_allclose(jax.jit(uj.Rotors.speeds)(rotors, thrusts), speeds, rtol=1e-6)
    commands, from_commands = np.array([[0, 0.5, 1.5, np.nan]]), jax.jit(uj.Rotors.from_commands)
    np.testing.assert_allclose(from_commands(rotors, commands).newtons, [[0.1, 2, 7.9, np.nan]])
    np.testing.assert_allclose(from_commands(uj.Rotors(), commands).newtons, [[0, 5, 10, np.nan]])


@jax.jit
def mixed_by(model, vehicle):
    return vehicle.wrench(model.mix(uj.Wrench([0, 0, 8.0], [0, 0, 0])))


def test_the_mixer_does_not_know_of_wear():
    worn = uj.Quadrotor(rotors=uj.Rotors(efficiency=[0.5, 1, 1, 1]))
    wrench, arm = mixed_by(worn, worn), 0.2 / np.sqrt(2)
    np.testing.assert_allclose(wrench.force, [0, 0, 7], atol=1e-5)
    np.testing.assert_allclose(wrench.moment, [arm, arm, 0.025], atol=1e-5)  # front right sinks


def test_only_a_model_without_the_offset_centre_of_mass_mixes_wrongly():
    vehicle = uj.Quadrotor(rotors=uj.Rotors(), center_of_mass=[0.02, -0.01, 0.05])
    np.testing.assert_allclose(mixed_by(vehicle, vehicle).moment, 0, atol=1e-6)
    wrong = mixed_by(uj.presets.udaan(), vehicle).moment
    np.testing.assert_allclose(wrong, np.cross([0.02, -0.01, 0], [0, 0, -8]), atol=1e-6)


def test_a_fall_reaches_terminal_velocity_as_tanh():
    body = uj.RigidBody(mass=2.0, quadratic_drag=0.5)

    def step(state, _):
        idle, method = uj.Wrench([0, 0, 0], [0, 0, 0]), uj.integrators.midpoint
        return body.advance(state, lambda _: idle, STILL, 0.005, method), state.velocity[2]

    speeds = jax.lax.scan(step, body.state(), length=400)[1]
    terminal = np.sqrt(2 * 9.81 / 0.5)
    expected = -terminal * np.tanh(9.81 * 0.005 * np.arange(400) / terminal)
    np.testing.assert_allclose(speeds, expected, atol=2e-4)


def test_hub_force_and_rolling_moment():
    vehicle = airy(quadratic_drag=None, center_of_mass=[0, 0, -0.03])
    air = jax.jit(lambda speeds: vehicle.air_wrench(jnp.array([2.0, 0, 5]), from_speeds(speeds)))
    from_speeds = vehicle.rotors.from_speeds
    even = air(jnp.full(4, 500.0))
    np.testing.assert_allclose(even.force, [-0.4, 0, 0], atol=1e-6)
    np.testing.assert_allclose(even.moment, [0, -0.03 * 0.4, 0], atol=1e-6)  # the nose rises
    # The first and third rotors turn anticlockwise: they advance, and lift, on the right.
    assert air(jnp.array([500.0, 0, 500, 0])).moment[0] == pytest.approx(-0.04, rel=1e-5)


def test_derivatives_at_rest_are_right_and_finite_with_stopped_rotors():
    vehicle = airy()

    def effects(x):
        thrusts = uj.RotorThrusts(x[3:])
        air = vehicle.air_wrench(x[:3], thrusts)
        return jnp.hstack([*jax.tree.leaves(air), vehicle.power(thrusts)])

    derivatives = jax.jit(lambda x: (jax.jacrev(effects)(x), jax.hessian(effects)(x)))
    first, second = derivatives(jnp.zeros(7))
    np.testing.assert_array_equal(first, 0)
    assert np.isfinite(second).all()
    first, second = derivatives(jnp.array([0, 0, 0, 2.0, 2, 2, 2]))
    drag = 4 * 1e-4 * np.sqrt(2 / 4.10489e-6)
    np.testing.assert_allclose(first[:3, :3], -np.diag([drag, drag, 0]), atol=1e-6)
    np.testing.assert_allclose(first[6, 3:], 1.5 * np.sqrt(2 / (2 * 1.225 * np.pi * 0.01)), 1e-5)
    assert np.isfinite(second).all()


def test_power_solves_glauerts_relation():
    rotors, T = uj.Rotors(radius=0.12, figure_of_merit=0.7), np.array([3.0, 0.1, 9.0, 0.0])
    disc, power = 2 * 1.225 * np.pi * 0.12**2, jax.jit(uj.Rotors.power)
    np.testing.assert_allclose(power(rotors, uj.RotorThrusts(T)), T**1.5 / disc**0.5 / 0.7, 1e-5)
    for vx, vz in [(0, 0), (0, 4), (8, 0), (3, 6), (40, 1)]:

        def excess(u, thrust, vx=vx, vz=vz):
            return disc * u * np.hypot(vx, vz + u) - thrust

        u = np.array([optimize.brentq(excess, 0, 50, (thrust,)) for thrust in T])
        watts = power(rotors, uj.RotorThrusts(T), np.array([0.6 * vx, 0.8 * vx, vz]))
        np.testing.assert_allclose(watts, T * (vz + u) / 0.7, rtol=2e-5)
    slopes = jax.jit(jax.grad(lambda x: rotors.power(uj.RotorThrusts(x[3:]), x[:3]).sum()))
    assert np.isfinite([slopes(jnp.zeros(7)), slopes(jnp.zeros(7).at[0].set(30))]).all()


def test_propeller_matches_a_sum_over_blade_elements_and_azimuths():
    R, root, a, c_d, rho, omega, V = 0.127, 0.15, 5.7, 0.02, 1.225, 500.0, 0.5
    blade = uj.Propeller(R, chord=[0.028, 0.014], pitch=0.114)
    found = jax.jit(uj.Propeller.coefficients)(blade)

    span, dy = (np.arange(400) + 0.5) / 400, R * (1 - root) / 400
    y, chord = R * (root + (1 - root) * span), 0.028 - 0.014 * span
    theta = np.arctan(0.114 / (2 * np.pi * y))

    def lift(speed, u):  # of both blades, per metre
        return rho * chord * a * (theta - u / speed) * speed**2

    u = optimize.fsolve(lambda u: lift(omega * y, u) - 4 * np.pi * y * rho * u**2, 5 + 0 * y)
    sine = np.sin(np.linspace(0, 2 * np.pi, 16, endpoint=False))[:, None]
    speed = omega * y + V * sine
    L = lift(speed, u)
    D = L * u / speed + rho * chord * c_d * speed**2
    thrust, torque, hub, roll = (
        x.mean(axis=0).sum() * dy for x in (L, D * y, D * sine, L * y * sine)
    )
    expected = {
        "thrust_coefficient": thrust / omega**2,
        "torque_ratio": torque / thrust,
        "hub_drag": hub / (omega * V),
        "rolling_drag": roll / (omega * V),
        "figure_of_merit": thrust**1.5 / np.sqrt(2 * rho * np.pi * R**2) / (torque * omega),
    }
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=2e-3), name
    assert jax.jit(lambda: blade.rotors(layout="hexa_x"))().hub_drag == pytest.approx(
        hub / 250, 2e-3
    )


def operations(vehicle, **settings):
    """Count the equations in one step of the loop."""
    controller = uj.SE3Controller(uj.presets.udaan())
    scenario = uj.Scenario(vehicle, controller, uj.Setpoint([0, 0, 1]), **settings)
    waypoint = jax.eval_shape(loop.waypoint, scenario, 0)
    now = jax.eval_shape(loop.begin, scenario, waypoint, jax.random.key(0))
    jaxpr = jax.make_jaxpr(loop.advance)(scenario, now, waypoint).jaxpr
    return [equation.primitive.name for equation in jaxpr.eqns]


def test_features_that_are_off_add_no_operation():
    class BareRotors(uj.Rotors):
        def wrench(self, thrusts, about=None):
            moment = (self.allocation() @ thrusts.newtons)[3:]
            return uj.Wrench(jnp.array([0.0, 0.0, thrusts.newtons.sum()]), moment)

    class BareQuadrotor(uj.Quadrotor):
        def air_wrench(self, airspeed, command):
            return uj.Wrench(-self.drag * airspeed, jnp.zeros(3))

    class BareAir(uj.Environment):
        def __call__(self, memory, state, t, dt, key):
            return self.steady(), memory

    bare = operations(BareQuadrotor(rotors=BareRotors()), environment=BareAir())
    assert sorted(operations(uj.presets.udaan())) == sorted(bare)
    assert len(operations(airy())) > len(bare)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.Rotors(efficiency=[1, 1, 1]), "efficiency must have one entry for each"),
        (lambda: uj.Rotors(thrust_curve=[1.0]), "thrust_curve needs two"),
        (lambda: uj.Rotors().from_speeds([1, 2, 3]), "speeds must have one entry"),
        (lambda: uj.Quadrotor(center_of_mass=[0.01, 0, 0]), "center_of_mass is measured from"),
        (lambda: uj.Quadrotor().power(None), "rotors must be given"),
        (lambda: uj.Propeller(0.1, 0.02, 0.1, root=1.5), "root is a fraction"),
        (lambda: uj.Propeller(0.1, [[0.02]], 0.1), "chord must be one number or a list"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
