"""The transform to scalars against plain JAX, in values and derivatives."""

import random

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from udaan_jax._compiler import call, scan
from udaan_jax._compiler.translation import elementwise


@jax.custom_jvp
def straight_through(x):
    return jnp.round(4 * x) / 4


straight_through.defjvps(lambda slope, _, x: slope * jnp.cos(x))  # not the true one, so it shows


@jax.custom_vjp
def reversed_gradient(x):
    return jnp.sin(x)


reversed_gradient.defvjp(lambda x: (jnp.sin(x), x), lambda x, cotangent: (-3 * x * cotangent,))


def counted(x, W):
    whole = jnp.floor(3 * x).astype(int)
    flags = (whole % 2 == 0) ^ (x > 0.1)
    return jnp.where(flags | ~flags.any(), x, W[0]) * (1 + flags.sum() + (whole // 2).max()) / 4


def drawn(x, W):
    key = jax.random.fold_in(jax.random.key(7), jnp.sum(x > 0))
    return x * jax.random.uniform(jax.random.split(key)[1], (3,)) + W[1]


def policy(x, W):
    return eqx.nn.MLP(3, 3, 16, 2, jnp.tanh, key=jax.random.key(0))(x) + W[2] * x


def shuffled(x, W):
    padded = lax.pad(x, W[0, 0], [(1, 2, 1)])
    low, high = jnp.split(jnp.concatenate([padded[::-1], x[:0], jnp.tile(x, 2)]), [5])
    return low[::2] + jnp.roll(high, 2).reshape(3, 3).T[1] * lax.pad(x, W[1, 1], [(-1, 1, 0)])


# Each maps a flight's own vector and a shared matrix to a vector.
BLOCKS = {
    "custom_jvp": lambda x, W: straight_through(x) + jax.nn.relu(W @ x),
    "stop_gradient": lambda x, W: x * lax.stop_gradient(W @ x),
    "cond": lambda x, W: lax.cond(x[0] > 0, lambda: W @ x, lambda: jnp.sin(x) * W[0]),
    "scan": lambda x, W: lax.scan(lambda c, w: (jnp.sin(c * w + x), c @ w), x, W)[1],
    "fixed_index": lambda x, W: (
        W[np.array([2, 0, 2]), np.array([1, 1, 0])] * x[np.array([1, 1, 2])]
    ),
    "traced_index": lambda x, W: W[jnp.argmax(x)] * x[jnp.argmin(x)],
    "outside_index": lambda x, W: x.at[np.array([0, 7, -1])].get(mode="fill", fill_value=0.5),
    "scatter": lambda x, W: x.at[1].set(W[0] @ x).at[np.array([0, 0, 2])].add(W[1] * x),
    "scatter_outside": lambda x, W: W.at[np.array([1, 5, 1]), 1:].add(W[:, :2] * x[:, None]) @ x,
    "update_slice": lambda x, W: lax.dynamic_update_slice(x, W[0, :2] * x[:2], (2,)),
    "integers": counted,
    "keys": drawn,
    "policy": policy,
    "moves": shuffled,
    "products": lambda x, W: jnp.einsum("ij,kj,k->i", W, W, jnp.cross(x, W[0])),
    "ties": lambda x, W: x * jnp.stack([x[0], x[0], x[1]]).max() + (W * x[None]).min(axis=0),
    "whole": lambda x, W: jnp.cumsum(jnp.sort(x)) * jnp.prod(W[0]),
    "large": lambda x, W: jnp.sin(jnp.outer(x, jnp.linspace(0, 1, 50))).mean(axis=1),
    "grown": lambda x, W: jnp.sin(
        W.reshape(9, 1, 1) * W.reshape(9, 1).T[..., None] * x[None, None]
    ).mean(axis=(0, 1)),
    "calls": lambda x, W: jax.checkpoint(jax.jit(lambda y: y * jnp.cos(W @ y)))(x),
}


def derivatives(function, x, W, *, forward=True):
    """Return values, gradients, a jvp and a Hessian-vector product, of a batch of flights."""

    def batch(x, W):
        return jax.vmap(function, (0, None))(x, W)

    def gradient(x, W):
        return jax.grad(lambda x, W: jnp.sin(batch(x, W)).sum(), (0, 1))(x, W)

    if not forward:
        return batch(x, W), gradient(x, W)
    slopes = jnp.cos(x), jnp.cos(W)
    return jax.jvp(batch, (x, W), slopes), jax.jvp(gradient, (x, W), slopes)


def unoptimised(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def assert_transform_is_exact(function, *, tolerance=1e-9, forward=True, fast=None):
    generator = np.random.default_rng(0)
    x, W = generator.uniform(-1, 1, (5, 3)), generator.uniform(-1, 1, (3, 3))
    fast = fast or (lambda x, W: call(function, x, W))
    got = jax.jit(lambda x, W: derivatives(fast, x, W, forward=forward))(x, W)
    expected = unoptimised(lambda x, W: derivatives(function, x, W, forward=forward))(x, W)
    chex.assert_tree_all_finite(expected)
    chex.assert_trees_all_equal_shapes_and_dtypes(got, expected)
    chex.assert_trees_all_close(got, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("third", range(3))
def test_random_programs(x64, third):
    """The three programs hold every block between them."""
    generator = random.Random(0)
    names = generator.sample(sorted(BLOCKS), len(BLOCKS))[third::3]
    wiring = [(name, generator.randrange(k + 1)) for k, name in enumerate(names)]

    def program(x, W):
        values = [x]
        for name, source in wiring:
            values.append(jnp.tanh(BLOCKS[name](values[source], W) + values[-1]))
        return values[-1]

    assert_transform_is_exact(program)


def test_the_gradient_through_a_branch_stays_native(caplog):
    def flown(x):
        def step(y, _):
            return lax.cond(y > 0, lambda: jnp.sin(y * x), lambda: y + 1), None

        return scan(step, x, None, 2)[0]

    with caplog.at_level("INFO", "udaan_jax"):
        slope = jax.jit(jax.grad(flown))(0.5)
    assert slope == pytest.approx(np.cos(np.sin(0.25) / 2) * (np.sin(0.25) + np.cos(0.25) / 2))
    assert "XLA runs" not in caplog.text


def test_custom_vjp_keeps_its_rule(x64):
    assert_transform_is_exact(lambda x, W: W @ reversed_gradient(W @ x), forward=False)


def every_elementwise(x, W):
    a, b, c = 0.9 * x[0], 1.5 + x[1] * W[0, 0] / 4, W[1, 1] * x[2]
    i, j = (50 * a).astype(jnp.int32), (3 * b).astype(jnp.int32)
    of_any = "abs acos asin asinh atan atanh cbrt ceil cos cosh erf erf_inv erfc exp exp2 expm1"
    of_any += " floor log1p logistic neg round sign sin sinh square stop_gradient tan tanh"
    results = [getattr(lax, name)(a) for name in of_any.split()]
    results += [f(b) for f in (lax.acosh, lax.lgamma, lax.log, lax.rsqrt, lax.sqrt)]
    results += [f(b, c) for f in (lax.atan2, lax.div, lax.max, lax.min, lax.pow, lax.rem, lax.sub)]
    results += [lax.clamp(-b / 4, a, b / 4), b**-3, b**j, lax.select_n(j % 3, a, b, c)]
    results += [f(a, c) for f in (lax.eq, lax.ne, lax.ge, lax.gt, lax.le, lax.lt)]
    results += [
        jnp.searchsorted(b.ravel(), c, side, method="compare_all") for side in ("left", "right")
    ]
    results += [f(i, j) % 7 for f in (lax.shift_left, lax.shift_right_arithmetic, lax.div)]
    results += [lax.shift_right_logical(i, j) % 7, (i & j | ~i) ^ j, lax.is_finite(a / 0)]
    results += [jax.grad(lambda y: jnp.tanh(y) * y)(c), i.view(jnp.uint32) % 5]
    return jnp.stack([jnp.asarray(result, x.dtype) for result in results])


def test_the_elementwise_program_holds_every_listed_primitive():
    traced = jax.make_jaxpr(every_elementwise)(np.ones(3), np.ones((3, 3)))
    used = {equation.primitive.name for equation in traced.eqns}
    assert elementwise.NAMES - used <= {"one_minus_square", "le_to", "lt_to"}  # in some versions


@pytest.mark.slow
def test_every_elementwise_primitive_in_float32():
    assert_transform_is_exact(every_elementwise, tolerance=2e-3)


@pytest.mark.slow
def test_every_elementwise_primitive_in_float64(x64):
    assert_transform_is_exact(every_elementwise, tolerance=1e-8, forward=False)


@pytest.mark.slow
def test_a_program_of_over_2000_operations(x64):
    def layer(x, W):
        return 0.9 * x + 0.1 * jnp.sin(W @ x)  # 27 operations

    def unrolled(x, W):
        for _ in range(80):
            x = layer(x, W)
        return x

    assert_transform_is_exact(
        lambda x, W: lax.fori_loop(0, 80, lambda _, x: layer(x, W), x),
        fast=lambda x, W: call(unrolled, x, W),
        forward=False,
    )


def test_a_loop_with_a_mixed_carry(x64):
    def loop(x, W, fast=False):
        def step(carry, t):
            y, count, flag, big, key = carry
            key, own = jax.random.split(key)
            y = jnp.tanh((W @ W.T) @ y + t * jax.random.uniform(own) + big[:3])
            carry = jnp.where(flag, y, -y), count + 1, y[0] > 0, big * y[1], key
            return carry, {"y": y * count, "constant": jnp.ones(2), "t": t}

        carry = x, jnp.int32(0), jnp.array(True), jnp.ones(200), jax.random.key(1)
        times = jnp.arange(4.0)
        last, ys = (scan if fast else lax.scan)(step, carry, times)
        return jnp.concatenate([last[0], last[3][:1], *map(jnp.ravel, ys.values())]).sort()

    assert_transform_is_exact(loop, fast=lambda x, W: loop(x, W, True), forward=False)


def test_nested_vmaps_over_different_arguments():
    def function(x, W):
        return jnp.sin(W @ jnp.cos(W @ x)), W.sum(), x[0]

    def mapped(f):
        return jax.jit(jax.vmap(jax.vmap(f, (1, None)), (None, 2)))(x, W)

    generator = np.random.default_rng(0)
    x, W = generator.normal(size=(3, 4)), generator.normal(size=(3, 3, 2))
    got = mapped(lambda x, W: call(function, x, W))
    chex.assert_trees_all_close(got, mapped(function), atol=1e-5)


def test_callbacks_run_at_every_step_and_in_order():
    heard = []

    def say(name, x):
        jax.debug.callback(lambda x: heard.append((name, float(x))), x, ordered=True)

    def step(x, _):
        say("late", jnp.sort(2 * x)[0] + 1)  # needs more work than those that follow it
        say("early", x[0])
        say("constant", 7.0)
        return x + 1, None

    @jax.jit
    def run(x):
        return scan(step, x, length=2)

    run(np.float32([3, 1]))
    jax.effects_barrier()
    assert heard == [
        *[("late", 3), ("early", 3), ("constant", 7)],
        *[("late", 5), ("early", 4), ("constant", 7)],
    ]


@pytest.mark.parametrize("layers", [0, 10], ids=["short", "fused"])
def test_a_nan_times_zero_stays_nan(layers):
    def function(x):
        for _ in range(layers):
            x = 1.5 * x + 1
        return x * 0, jnp.eye(3)[0] @ x, x.max(), jnp.clip(x, 0, 1), x - x

    x = np.float32([[1, np.nan, 2], [1, np.inf, 2], [1, 2, 3]])
    got = jax.jit(jax.vmap(lambda x: call(function, x)))(x)
    assert np.isnan(got[0][:2, 1]).all()
    jax.tree.map(np.testing.assert_allclose, got, jax.jit(jax.vmap(function))(x))


def test_an_extreme_sees_every_element():
    def extremes(x):
        return x.max(), x.min()

    x = np.concatenate([np.where(np.eye(7), odd, 0) for odd in (1, -1, np.nan)], dtype=np.float32)
    got = jax.jit(jax.vmap(lambda x: call(extremes, x)))(x)
    np.testing.assert_array_equal(got, (x.max(axis=1), x.min(axis=1)))
