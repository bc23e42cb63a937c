"""From JAX's equations on arrays to the graph's operations on scalars and buffers."""
