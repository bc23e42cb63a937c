import chex
import equinox as eqx
import jax
import jax.numpy as jnp

from udaan_jax.simulation.bundle import Bundle


def tree(scale):
    small = [scale * jnp.arange(6.0).reshape(2, 3), jnp.float32(7), jnp.zeros(0), -jnp.ones(2)]
    return {"small": small, "large": scale * jnp.arange(100.0), "count": jnp.arange(3)}


def test_small_floats_travel_as_one_array_and_new_numbers_do_not_retrace():
    traces = []

    @eqx.filter_jit
    def opened(bundle):
        traces.append(len(jax.tree.leaves(eqx.filter(bundle, eqx.is_array))))
        return bundle.opened()

    for scale in (2.0, 3.0):
        chex.assert_trees_all_equal(opened(Bundle.of(tree(scale), 2)), tree(scale), strict=True)
    assert traces == [3]


def test_a_gradient_sees_only_the_leaves_that_move():
    def first(x):
        moving, still = Bundle.of((x, jnp.ones(2)), 2).opened()
        assert not isinstance(still, jax.core.Tracer)
        return moving**2

    assert jax.grad(first)(3.0) == 6
