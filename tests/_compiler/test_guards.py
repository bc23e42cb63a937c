"""Gradients that plain JAX gets wrong under XLA, against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax._compiler import back_ends, guards


class Mass(uj.State):
    position: jax.Array
    velocity: jax.Array


class Damped(uj.Vehicle):
    mass: float = 2.0

    def state(self, **fields):
        return Mass(jnp.zeros(3), jnp.zeros(3)).given(fields)

    def rates(self, state, force, disturbance):
        pull = force - 0.5 * state.velocity
        return state.changing(position=state.velocity, velocity=pull / self.mass)

    def trim(self, reference, t):
        x, v, a = reference.derivatives(t, 2)
        return uj.Trim(Mass(x, v), self.mass * a + 0.5 * v)


class Tabled(uj.Controller):
    table: jax.Array

    def __call__(self, memory, state, target, dt):
        e, v = state.position - target.position, state.velocity - target.velocity
        beyond = self.table[30 + jnp.argmax(e)]
        return -3 * e - 2 * v + jnp.max(self.table * v[None], axis=0) + 0.1 * beyond, memory


@pytest.mark.slow
@pytest.mark.parametrize("fast", [False, True])
def test_a_maximum_and_an_index_out_of_range(x64, monkeypatch, fast):
    monkeypatch.setattr(back_ends, "native_fault", lambda: "this test wants XLA")
    table, direction = np.random.default_rng(0).normal(size=(2, 20, 3)) / 3**0.5
    unsure = {"vehicle.mass": uj.Uniform(1.5, 2.5), "offset.position": uj.Normal(0.3)}
    settings = {"dt": 0.02, "duration": 0.42, "uncertainty": unsure}
    batch = uj.sample(uj.Scenario(Damped(), Tabled(table), uj.Circle(1.0, 0.2), **settings), 4)

    def loss(table):
        return uj.evaluate(uj.replace(batch, {"controller.table": table}), fast=fast).rmse.sum()

    expected = (loss(table + 1e-7 * direction) - loss(table - 1e-7 * direction)) / 2e-7
    assert np.vdot(jax.grad(loss)(table), direction) == pytest.approx(float(expected), rel=1e-5)


def test_operands_that_tie_share_the_slope():
    x = np.float32([[[1, 3], [3, 0]], [[2, 5], [4, 2]]])
    slopes = jax.grad(guards.guarded_on_trees(lambda x: x.max((1, 2))[0] + x.min((1, 2))[1]))(x)
    np.testing.assert_array_equal(slopes, [[[0, 0.5], [0.5, 0]], [[0.5, 0], [0, 0.5]]])
