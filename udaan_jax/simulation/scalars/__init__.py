"""The transform behind the fast path: one step of a loop, rewritten on scalars.

XLA vectorises a batch of scalars well, and a batch of 3-vectors badly. So the step is traced once
and each small array in it becomes that many scalars. `graph` holds the scalar program, `rules`
translates JAX's primitives into it, and `step` runs it.
"""

from udaan_jax.simulation.scalars.step import ScalarStep

__all__ = ["ScalarStep"]
