import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from udaan.models.quadrotor.base import QuadrotorBase

import udaan_jax as uj
from tests.vehicles.integration import thrust

pytestmark = pytest.mark.usefixtures("x64")
BEARINGS = {
    "quad_x": [-45, -135, 135, 45],
    "quad_plus": [0, -90, 180, 90],
    "hexa_x": [-30, -90, -150, 150, 90, 30],
    "octo_x": [-22.5, -67.5, -112.5, -157.5, 157.5, 112.5, 67.5, 22.5],
}
SQUARE = [[1, -1, 0], [-1, -1, 0], [-1, 1, 0], [1, 1, 0]]


@eqx.filter_jit
def mixed(vehicle, wrench):
    """Return the thrusts that `wrench` comes to, and the wrench that they give."""
    thrusts = vehicle.limit(wrench)
    given = vehicle.wrench(thrusts)
    return thrusts.newtons, jnp.concatenate([given.force, given.moment])


def summed(positions, axes, spins, newtons):
    forces = np.asarray(newtons)[:, None] * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    moments = np.cross(positions, forces) + 0.025 * np.array(spins)[:, None] * forces
    return np.concatenate([forces.sum(axis=0), moments.sum(axis=0)])


@pytest.mark.parametrize("layout", BEARINGS)
def test_each_ring_gives_the_wrench_with_the_least_thrusts(layout):
    bearing, n = np.radians(BEARINGS[layout]), len(BEARINGS[layout])
    positions = 0.2 * np.stack([np.cos(bearing), np.sin(bearing), 0 * bearing], axis=1)
    geometry = positions, np.tile([0.0, 0, 1], (n, 1)), [-1, 1] * (n // 2)
    wanted = [0, 0, 14, 0.3, -0.2, 0.05]
    newtons, given = mixed(uj.Quadrotor(rotors=uj.Rotors(layout=layout)), thrust(14.0, wanted[3:]))
    matrix = np.stack([summed(*geometry, one) for one in np.eye(n)], axis=1)
    np.testing.assert_allclose(newtons, np.linalg.lstsq(matrix, wanted)[0], atol=1e-12)
    np.testing.assert_allclose(given, wanted, atol=1e-12)


def test_any_positions_axes_and_spins_give_all_six_components():
    rng, wanted = np.random.default_rng(0), np.array([1.0, -2, 9, 0.3, -0.2, 0.4])
    geometry = {"positions": rng.normal(size=(7, 3)), "axes": rng.normal(size=(7, 3))}
    geometry["spins"] = [1, 1, -1, 1, -1, -1, 1]
    body = uj.RigidBody(rotors=uj.Rotors(**geometry, min_thrust=-50, max_thrust=50))
    newtons, given = mixed(body, uj.Wrench(wanted[:3], wanted[3:]))
    np.testing.assert_allclose(summed(*geometry.values(), newtons), wanted, atol=1e-11)
    np.testing.assert_allclose(given, wanted, atol=1e-11)


def test_the_x_layout_is_udaans_numbered_the_other_way():
    theirs = QuadrotorBase()._alloc[:, ::-1] * np.array([[1], [1], [1], [-1]])
    np.testing.assert_allclose(uj.Rotors().allocation(np)[2:], theirs, rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_yaw_gives_way_so_that_thrust_is_kept(sign):
    _, given = mixed(uj.Quadrotor(rotors=uj.Rotors()), thrust(8.829, [0, 0, sign]))
    np.testing.assert_allclose(given, [0, 0, 8.829, 0, 0, sign * 0.220725], atol=1e-9)


def test_roll_and_pitch_are_kept_too_while_yaw_gives_way():
    newtons, given = mixed(uj.Quadrotor(rotors=uj.Rotors()), thrust(34.0, [0.2, -0.1, 1]))
    np.testing.assert_allclose(given[:5], [0, 0, 34, 0.2, -0.1], atol=1e-9)
    assert newtons.max() == pytest.approx(10)
    assert 0 < given[5] < 0.15


def test_a_nan_command_is_not_clipped_into_a_number():
    newtons, _ = mixed(uj.Quadrotor(rotors=uj.Rotors()), thrust(np.nan))
    assert np.isnan(newtons).all()


def test_mixer_derivative_matches_its_closed_form():
    def front_right(arm):
        vehicle = uj.Quadrotor(rotors=uj.Rotors(arm_length=arm))
        return vehicle.limit(thrust(9.0, [0.1, 0, 0])).newtons[0]

    assert jax.jit(jax.grad(front_right))(0.2) == pytest.approx(0.1 * np.sqrt(2) / (4 * 0.2**2))


def test_a_step_is_clipped_and_then_lagged():
    vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.05, max_thrust=3.0))
    full = uj.OpenLoop(uj.RotorThrusts(np.full(4, 50.0)))
    flight = uj.rollout(uj.Scenario(vehicle, full, uj.Setpoint([0, 0, 0]), duration=0.4, dt=0.001))
    t, spare = np.asarray(flight.time), 3 - 0.9 * 9.81 / 4
    np.testing.assert_allclose(flight.actuation.newtons[:, 0], 3 - spare * np.exp(-t / 0.05))
    climb = 4 * spare / 0.9 * (t - 0.05 * (1 - np.exp(-t / 0.05)))
    np.testing.assert_allclose(flight.states.velocity[:, 2], climb, atol=1e-5)


def test_a_lag_far_shorter_than_the_step_or_none_settles_at_once():
    rotors, before = uj.Rotors(time_constant=[0, 1e-9, 0.002, 1e9]), uj.RotorThrusts(np.zeros(4))
    after = jax.jit(uj.Rotors.lag)(rotors, before, uj.RotorThrusts(np.ones(4)), 0.002)
    np.testing.assert_allclose(after.newtons, [1, 1, 1 - 1 / np.e, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"spins": [1, 1, -1, -1]}, "singular.*a yaw moment"),
        ({"spins": [1, 1, 1, 1]}, "singular.*a yaw moment"),
        ({"torque_ratio": 0}, "singular.*a yaw moment"),
        ({"positions": SQUARE[:3]}, "singular.*a yaw moment"),
        ({"positions": [[x, 0, 0] for x in (-2, -1, 1, 2)]}, "singular.*a roll moment"),
        ({"positions": [[0, y, 0] for y in (-2, -1, 1, 2)]}, "singular.*a pitch moment"),
        ({"axes": [[1, 0, 0]] * 4}, "singular.*thrust"),
        ({"axes": [[0, 0, 1]] * 3 + [[0, 0, 0]]}, "axes must give each rotor a direction"),
        ({"layout": "hexa_x", "spins": [1, -1, 1, -1]}, "spins must have one entry for each"),
        ({"layout": "hexa"}, "Did you mean 'hexa_x'"),
        ({"min_thrust": 10}, "min_thrust must be less than max_thrust"),
    ],
)
def test_a_layout_that_cannot_work_is_refused_with_the_reason(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        uj.Rotors(**arguments)


@pytest.mark.parametrize("arm", [0.01, 5.0])
def test_very_small_and_very_large_rings_are_accepted(arm):
    assert uj.Rotors(arm_length=arm, torque_ratio=0.006).uncontrolled(lateral=False) is None


def test_parallel_rotors_are_refused_for_a_fully_actuated_body():
    with pytest.raises(ValueError, match="cannot give a force along x without tilting"):
        uj.RigidBody(rotors=uj.Rotors(layout="octo_x"))


@pytest.mark.parametrize(
    ("rotors", "reason"),
    [
        ({"max_thrust": 2.5}, "too heavy to hover.*1.1 kg.*hold up 10 N"),
        ({"axes": [[0, 0, -1]] * 4}, "cannot hover level: rotor . would have to give -2.698 N"),
        ({"positions": np.add(SQUARE, [2, 0, 0])}, "cannot hover level: rotor [14] "),
        ({"axes": [[0, 0, -1]] * 4, "min_thrust": -2}, "lower vehicle.rotors.min_thrust"),
    ],
)
def test_rotors_that_cannot_hold_a_hover_are_refused(rotors, reason):
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(**rotors))
    with pytest.raises(ValueError, match=reason):
        uj.Scenario(vehicle, uj.OpenLoop(thrust(0.0)), uj.Setpoint([0, 0, 0]))
