"""The transform behind the fast path: a function of small arrays, rewritten on scalars.

XLA vectorises a batch of scalars well, and a batch of 3-vectors badly. So a function is traced
once and each small array in it becomes that many scalars.

    graph     the scalar program, with equal operations merged
    values    an array of the traced function, whole or as scalars
    rules     JAX's primitives, translated into the graph
    programs  a run of scalar operations, and its derivatives
    lowering  a program as one loop over the flights
    kernel    a program as one JAX primitive, which can be batched and differentiated
    spreading which shared numbers each flight gets a copy of
    step      the transform itself, for a function or for the body of a time loop
"""

from udaan_jax._compiler.step import ScalarStep, call, scan

__all__ = ["ScalarStep", "call", "scan"]
