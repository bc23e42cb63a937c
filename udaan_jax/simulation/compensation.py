"""Compensated summation of positions, without which slow motion is lost on a long route.

At 1 km, float32 rounds away any step under 0.03 mm: all motion below 15 mm/s at 500 Hz. So what
each step loses is kept, and added to the next (Kahan).
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.extend.core
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import PyTree
from udaan_jax.integrators import Integrator

Remainders: TypeAlias = dict[str, jax.Array]  # m, by the path of each position in the state
X = TypeVar("X")


def start(state: PyTree) -> Remainders | None:
    """Return the remainders of a first state. Float64 needs none."""
    positions = origin.state_positions(state)
    single = {path: jnp.zeros_like(x) for path, x in positions.items() if x.dtype == jnp.float32}
    return single or None


class Compensated:
    """An integrator for one step of the loop, which takes up `remainders` and leaves new ones."""

    def __init__(self, integrator: Integrator, remainders: Remainders) -> None:
        self.remainders, self._integrator, self._trace = remainders, integrator, _trace()

    def __call__(self, rates: Callable[[ArrayLike, X], PyTree], state: X, dt: ArrayLike) -> X:
        # No remainder can leave a vehicle's own `cond` or `scan`, and it may step something else.
        before = origin.state_positions(state)
        if _trace() != self._trace or _shapes(before) != _shapes(self.remainders):
            return self._integrator(rates, state, dt)

        def with_travel(elapsed: ArrayLike, x: tuple[X, Remainders]) -> PyTree:
            changes = rates(elapsed, x[0])
            return changes, {path: dotted.get(changes, path) for path in before}

        stepped, travel = self._integrator(with_travel, (state, self.remainders), dt)
        after = {path: x + travel[path] for path, x in before.items()}
        lost = {path: travel[path] - (after[path] - x) for path, x in before.items()}
        self.remainders = jax.lax.stop_gradient(lost)
        return dotted.put_all(stepped, after)


def _shapes(positions: dict[str, PyTree]) -> dict[str, tuple[int, ...]]:
    return {path: x.shape for path, x in positions.items()}


def _trace() -> object:
    """Return what identifies the present trace or, if this JAX cannot say, something unique."""
    return getattr(jax.extend.core, "get_opaque_trace_state", object)()
