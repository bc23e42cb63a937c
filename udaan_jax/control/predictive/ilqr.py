"""Model-predictive control by iterative LQR (Li and Todorov 2004; Tassa et al. 2014)."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
from equinox import field

from udaan_jax import _compiler
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Static
from udaan_jax.control.predictive.receding import Outlook, RecedingHorizon, Strategy
from udaan_jax.vehicles import tangent

_STEPS = 1.0, 0.5, 0.2, 0.05, 0.0  # of the line search


class MPCController(RecedingHorizon):
    """Gauss-Newton steps on the strategy, within the actuators' limits.

    Attributes:
        iterations: The number of steps at each run. One is usually enough, since it starts from the
            last answer.

    Examples:
        ```python
        vehicle = uj.PointMass()
        law = uj.MPCController(vehicle, horizon=40, avoid=[uj.Sphere([0, 1.1, 0], 0.2)])
        scenario = uj.Scenario(vehicle, law, uj.Circle(1.0, 0.1), control_period=law.period)
        ```
    """

    _: KW_ONLY
    iterations: int = field(default=1, converter=Static(int), static=True)

    def improved(self, strategy: Strategy, outlook: Outlook, runs: jax.Array) -> Strategy:
        def iteration(_: object, strategy: Strategy) -> Strategy:
            _, x, u = self._flown(strategy, outlook)
            change, gain = self._backward(x, u, outlook)
            unchanged = u - outlook.nominal.u[:-1] + jnp.einsum("kmn,kn->km", gain, x[:-1])
            offsets = jnp.stack([unchanged + step * change for step in _STEPS])
            costs = jax.vmap(lambda offset: self._flown(Strategy(offset, gain), outlook)[0])(
                offsets
            )
            best = jnp.argmin(jnp.where(jnp.isfinite(costs), costs, jnp.inf))
            return Strategy(offsets[best], gain)

        return jax.lax.fori_loop(0, self.iterations, iteration, strategy)

    def _flown(self, strategy: Strategy, outlook: Outlook) -> tuple[Scalar, jax.Array, jax.Array]:
        """Return the cost, the differences from the nominal states, and the inputs."""
        inputs, start, nominal, P, _ = outlook
        last, (costs, x, u) = _compiler.scan(
            lambda plant, row: self.stage(inputs, plant, row[0], row[1]),
            start,
            (nominal.at(slice(-1)), strategy),
        )
        end = tangent.difference(last, nominal.at(-1).plant)
        return costs.sum() + end @ P @ end, jnp.concatenate([x, end[None]]), u

    def _backward(
        self, x: jax.Array, u: jax.Array, outlook: Outlook
    ) -> tuple[jax.Array, jax.Array]:
        """Return the best change of each input and its gain, where the value is xᵀPx + 2 pᵀx."""
        inputs, _, nominal, P, _ = outlook
        here, there = nominal.at(slice(-1)), nominal.at(slice(1, None))
        models = jax.vmap(self.linearised, (None, 0, 0, 0, 0))(
            inputs, x[:-1], u, here.plant, there.plant
        )
        R = jnp.eye(u.shape[1]) / self.input_tolerance**2

        def step(value: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
            (P, p), ((A, B, r, J), u, u_d) = value, row
            H, G, g = R + B.T @ P @ B, B.T @ P @ A, R @ (u - u_d) + B.T @ p
            k, K = _within_limits(H, g, G, -inputs.reach - u, inputs.reach - u)
            closed = A - B @ K
            p = J.T @ r + A.T @ p + G.T @ k - K.T @ (g + H @ k)
            P = J.T @ J + K.T @ R @ K + closed.T @ P @ closed
            return ((P + P.T) / 2, p), (k, K)

        return jax.lax.scan(step, (P, P @ x[-1]), (models, u, here.u), reverse=True)[1]


def _within_limits(
    H: jax.Array, g: jax.Array, G: jax.Array, low: jax.Array, high: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Minimise kᵀHk + 2 gᵀk in a box, nearly: hold what leaves it, and solve for the rest again."""
    wanted = -solve_definite(H, g)
    free = (low < wanted) & (wanted < high)
    held = jnp.where(free, 0, jnp.clip(wanted, low, high))
    reduced = jnp.where(jnp.outer(free, free), H, jnp.eye(len(g)))
    solved = solve_definite(reduced, free[:, None] * jnp.column_stack([g + H @ held, G]))
    return jnp.clip(held - solved[:, 0], low, high), solved[:, 1:]
