"""What every built-in path promises."""

import dataclasses

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from udaan_jax import references as paths

A, B = [0.2, -0.1, 1.0], [1.0, 0.5, 2.0]
POINTS = [A, B, [2.0, 0.0, 1.5], [1.0, -1.0, 1.0]]


def move():
    return paths.PointToPoint(A, B, 2.0, order=4, heading=0.2, turn=1.0)


def circle():
    return paths.Circle(1.5, -0.2, 0.3, A, 0.1, 0.4)


FINITE = {
    "line": lambda: paths.Line(A, B, 3.0, heading=0.4),
    "move": move,
    "polynomial": lambda: paths.PiecewisePolynomial(
        [1.0, 2.0], np.sin(np.arange(48.0)).reshape(2, 3, 8) / 50, [[0, 1.0], [1.0, -0.2]]
    ),
    "spline": lambda: paths.MinimumSnap(POINTS, [0, 1.1, 2, 4], heading=[0, 1, 0.5, 2]),
    "flip": lambda: paths.Flip(A, heading=0.5, direction="left"),
    "loop": lambda: paths.VerticalLoop(A, heading=0.5),
    "shifted": lambda: paths.Shifted(move(), B, 0.1),
    "scaled": lambda: paths.TimeScaled(move(), 1.7),
    "sequence": lambda: paths.PathSequence([move(), circle()], [2.0, 3.0], "relative"),
}
ENDLESS = {
    "setpoint": lambda: paths.Setpoint(A, 0.3),
    "lissajous": lambda: paths.Lissajous(B, [0.2, 0.4, 0], 0.5, A, 0.1, 0.2),
    "circle": circle,
    "helix": lambda: paths.Helix(1.0, 0.3, climb_rate=0.2),
    "function": lambda: paths.FunctionPath(lambda t: (jnp.exp(t / 2), t**3, 1), jnp.sin),
    "turning": lambda: paths.Turning(circle(), 1.0, 0.1, rate=[0, 0, 1]),
    "facing": lambda: paths.FacingForward(circle()),
}
ALL = FINITE | ENDLESS


@pytest.mark.parametrize("name", ALL)
def test_rows_are_successive_derivatives_and_ends_are_held(name, x64):
    path, h = ALL[name](), 1e-6
    end = float(path.duration) if name in FINITE else 5.0
    inside = end * np.array([0.13, 0.47, 0.81])
    times = np.concatenate([inside - h, inside, inside + h, [-1, 0, 1e-11, end - 1e-11, end, 99]])

    @jax.jit
    @jax.vmap
    def read(t):
        return path.derivatives(t, 6), path.position(t), path.yaw(t), path.orientation(t)

    tables, positions, yaws, R = map(np.asarray, read(times))
    below, at, above = tables[:9].reshape(3, 3, 7, 3)
    scale = 1 + np.abs(at[:, 1:]).max(axis=(0, 2), keepdims=True)
    np.testing.assert_allclose(
        (above - below)[:, :-1] / (2 * h) / scale, at[:, 1:] / scale, atol=1e-7
    )
    np.testing.assert_allclose(positions, tables[:, 0], atol=1e-12)
    np.testing.assert_allclose(R @ R.mT, np.broadcast_to(np.eye(3), R.shape), atol=1e-12)

    before, start, just_after, just_before, last, after = tables[9:]
    np.testing.assert_allclose(start, just_after, atol=1e-4)
    if name in FINITE:
        np.testing.assert_allclose([before[0], after[0]], [start[0], just_before[0]], atol=1e-8)
        assert not np.any([before[1:], last[1:], after[1:]])
        np.testing.assert_allclose(yaws[[9, 14]], yaws[[10, 12]], atol=1e-8)
    else:
        assert getattr(path, "duration", None) is None


@pytest.mark.parametrize("name", ALL)
def test_fields_are_the_arguments_and_leaves_are_floats(name):
    path = ALL[name]()
    fields = {field.name: getattr(path, field.name) for field in dataclasses.fields(path)}
    assert eqx.tree_equal(type(path)(**fields), path)
    assert all(leaf.dtype == jnp.float32 for leaf in jax.tree.leaves(path))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ALL if name != "function"])
def test_gradient_of_every_leaf_matches_a_difference(name, x64):
    path = ALL[name]()

    @jax.jit
    def score(path):
        def at(t):
            return jnp.sum(jnp.sin(path.derivatives(t, 2))) + path.orientation(t)[1, 0]

        return jnp.sum(jax.vmap(at)(jnp.array([-0.5, 0.7, 1.6, 9.0])))

    rng = np.random.default_rng(0)
    direction = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), path)
    ahead, behind = (
        score(jax.tree.map(lambda x, d, h=h: x + h * d, path, direction)) for h in (1e-7, -1e-7)
    )
    products = jax.tree.map(np.vdot, jax.jit(jax.grad(score))(path), direction)
    assert sum(jax.tree.leaves(products)) == pytest.approx(float(ahead - behind) / 2e-7, rel=1e-5)


@pytest.mark.parametrize("name", ["line", "polynomial"])
def test_autodiff_gives_the_right_hand_slope_at_the_start(name):
    path = FINITE[name]()
    slope = jax.jit(jax.jacfwd(path.position))(0.0)
    np.testing.assert_allclose(slope, path.derivatives(0.0, 1)[1], rtol=1e-6)
    assert np.abs(slope).min() > 0


def test_rebuilt_paths_compile_once():
    def wave(t):
        return [jnp.sin(t), 0, 1]

    @jax.jit
    @chex.assert_max_traces(n=1)
    def height(one, other):
        return one.position(0.0)[2] + other.position(0.0)[2]

    for z in (1, 0.9, np.float32(0.9)):
        assert height(paths.Setpoint([0, 0, z]), paths.FunctionPath(wave)) == pytest.approx(1 + z)


def test_a_subclass_that_changes_the_position_changes_the_derivatives():
    class Drifting(paths.Lissajous):
        def position(self, t):
            return super().position(t) + t

    np.testing.assert_allclose(Drifting(1.0, 0.5).derivatives(0.0, 1)[1], np.pi + 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: paths.Setpoint([0, 1]), "point must be one number or 3"),
        (lambda: paths.Setpoint(A).position(np.zeros(3)), "jax.vmap"),
        (lambda: paths.Line(A, B, 0), "duration must be positive"),
        (lambda: paths.PointToPoint(A, B, 1, order=11), "order must be from 1 to 10"),
        (lambda: paths.Flip(A, direction="foward"), "Did you mean 'forward'"),
        (lambda: paths.FunctionPath(A), "function must be a function"),
        (lambda: paths.FunctionPath(lambda t: [t, t]), "three numbers"),
        (lambda: paths.FunctionPath(lambda t: [np.sin(t), 0, 0]), "jax.numpy"),
        (lambda: paths.PiecewisePolynomial([1, 1], np.ones((1, 3, 8))), "coefficients must hold"),
        (lambda: paths.PathSequence([circle(), move()]), "paths.0, a Circle, never ends"),
        (lambda: paths.PathSequence([move()], [1, 2]), "durations must list 1"),
        (lambda: paths.PathSequence([move(), A]), "paths.1 must be"),
        (lambda: paths.MinimumSnap([A]), "at least two"),
        (lambda: paths.MinimumSnap(POINTS, [0, 1, 1, 2]), "times must increase"),
        (lambda: paths.MinimumSnap(POINTS, [0, 1]), "times must list 4"),
        (lambda: paths.MinimumSnap(POINTS, heading=[0, 1]), "heading must be one angle"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
