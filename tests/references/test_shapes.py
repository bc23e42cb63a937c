"""Each path against the formula or the property that defines it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from udaan_jax import references as paths

TAU = 2 * np.pi


def over(function, times):
    return np.asarray(jax.jit(jax.vmap(function))(jnp.asarray(times, float)))


def test_quintic():
    table = paths.PointToPoint(0, [1, 0, 0], 4.0, order=3).derivatives(1.0, 2)
    np.testing.assert_allclose(table[1:, 0], [0.263672, 0.351563], atol=1e-6)


@pytest.mark.parametrize("duration", [0.01, 1, 30, 100])
@pytest.mark.parametrize("start", [0, 10, 100])
def test_a_degree_seven_move_keeps_its_shape_at_any_time(start, duration, x64):
    move = paths.Shifted(paths.PointToPoint(0, 1, duration, order=4), delay=start)
    spline = paths.MinimumSnap([[0, 0, 0], [1, 1, 1]], [start, start + duration])
    for path in (move, spline):
        np.testing.assert_allclose(path.position(start + duration / 4), 0.070556640625, atol=1e-11)


def test_waves():
    t = 0.7
    wave = paths.Lissajous([2, -2, -0.1], 1 / TAU, [-np.pi / 2, 0, 0], [2, 0, 0], 0.5, 2)
    expected = [2 - 2 * np.cos(t), -2 * np.sin(t), -0.1 * np.sin(t)]
    np.testing.assert_allclose(wave.position(t), expected, atol=1e-6)
    assert wave.yaw(t) == pytest.approx(1.9)
    helix = paths.Helix(2, 0.25, center=[1, 0, 3], climb_rate=0.5)
    np.testing.assert_allclose(helix.position(1.0), [1, 2, 3.5], atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "direction", "axis", "turns"),
    [
        (paths.Flip, "forward", [0, 1, 0], 1),
        (paths.Flip, "right", [1, 0, 0], 1),
        (paths.VerticalLoop, "forward", [0, 1, 0], -1),
    ],
)
def test_aerobatics_turn_once_with_the_thrust(kind, direction, axis, turns, x64):
    path = kind([1, 2, 3], heading=0.7, direction=direction)
    times = np.linspace(0, float(path.duration) - 1e-12, 401)
    tables, R = over(lambda t: path.derivatives(t, 6), times), over(path.orientation, times)
    thrust = tables[:, 2] + [0, 0, 9.81]
    size = np.linalg.norm(thrust, axis=1, keepdims=True)
    assert 0.4 * 9.81 < size.min() < size.max() < 2.1 * 9.81
    np.testing.assert_allclose(R[:, :, 2], thrust / size, atol=1e-9)
    turned = Rotation.from_matrix(R[:-1].mT @ R[1:]).as_rotvec().sum(axis=0)
    np.testing.assert_allclose(turned, TAU * turns * np.array(axis), atol=1e-9)
    np.testing.assert_allclose(R[0], Rotation.from_euler("z", 0.7).as_matrix(), atol=1e-12)
    hover = np.vstack([[1, 2, 3], np.zeros((6, 3))])
    np.testing.assert_allclose(tables[[0, -1]], [hover, hover], atol=1e-4)
    rise = 2.0 if kind is paths.VerticalLoop else 1.5 * 9.81 * 2**2 / 56
    assert tables[200, 0, 2] == pytest.approx(3 + rise)


@pytest.mark.parametrize(("factor", "top"), [(0.99, -1), (1.01, 1)])
def test_a_slow_loop_is_flown_upright(factor, top):
    loop = paths.VerticalLoop(0, 2.0, factor * 18.4 * np.sqrt(2 / 9.81))
    assert loop.orientation(loop.duration / 2)[2, 2] == pytest.approx(top, abs=1e-3)


def test_shifts_and_scalings_compose():
    move = paths.PointToPoint(0, [1, 0, 0], 2.0, turn=1.0)
    path = paths.Shifted(paths.TimeScaled(move, 3.0), [0, 0, 1], delay=1.0)
    assert path.duration == 7
    np.testing.assert_allclose(path.position(4.0), [0.5, 0, 1], atol=1e-6)
    assert path.yaw(4.0) == pytest.approx(0.5)


@pytest.mark.parametrize(("placement", "last"), [("absolute", 5.0), ("relative", 3.0)])
def test_sequence(placement, last):
    legs = [paths.Line(0, 1, 1.0), paths.Line(1, 3, 4.0), paths.Setpoint(5, heading=1.0)]
    path = paths.PathSequence(legs, placement=placement)
    tables = over(lambda t: path.derivatives(t, 1), [0.5, 1, 3, 5, 50])[..., 0]
    np.testing.assert_allclose(tables, [[0.5, 1], [1, 0.5], [2, 0.5], [last, 0], [last, 0]])
    np.testing.assert_array_equal(over(path.yaw, [4.9, 5]), [0, 1])
    assert path.duration is None
    assert paths.PathSequence(legs[:2]).duration == 5


def test_rounding_leaves_no_pause_between_paths():
    path = paths.PathSequence([paths.Line(0, span, span) for span in (0.1, 0.2, 0.7, 0.3, 1.0)])
    joins = np.float32([[0.1], [0.3], [1.0], [1.3]])
    times = (joins + np.spacing(joins) * np.arange(-3, 4)).ravel()
    np.testing.assert_allclose(over(lambda t: path.derivatives(t, 1)[1], times), 1, rtol=1e-6)


def test_turning():
    path = paths.Turning(
        paths.Setpoint(0), [1, 1, 0], [1 / TAU, 2 / TAU, 0], [0, np.pi / 2, 0], rate=[0, 0, 1]
    )
    t = np.array([0.0, 0.9, 4.0])
    expected = Rotation.from_rotvec(np.column_stack([np.sin(t), np.cos(2 * t), t])).as_matrix()
    np.testing.assert_allclose(over(path.orientation, t), expected, atol=2e-6)


def test_facing_forward():
    circling = paths.FacingForward(paths.Helix(1.0, 1 / TAU, climb_rate=3.0))
    expected = Rotation.from_euler("z", 1 + np.pi / 2).as_matrix()
    np.testing.assert_allclose(over(circling.orientation, [1])[0], expected, atol=1e-6)
    assert over(jax.grad(circling.yaw), [1])[0] == pytest.approx(1)


@pytest.mark.parametrize(("end", "yaw"), [([-1, 1, 0], 0.75 * np.pi), ([0, 0, 1], 0.3)])
def test_facing_forward_at_rest(end, yaw):
    move = paths.PointToPoint(0, end, 2.0, heading=0.3)
    path = paths.FacingForward(paths.Shifted(move, delay=3.0))
    read = over(lambda t: jnp.stack(jax.value_and_grad(path.yaw)(t)), [0, 3, 3.01, 4, 5, 9])
    np.testing.assert_allclose(read, [[yaw, 0]] * 6, atol=1e-4)
