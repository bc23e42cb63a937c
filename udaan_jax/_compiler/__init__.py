"""Compiling a flight, and its derivatives, to one native loop or to XLA.

time_loop    the front door: `TimeLoop`, `scan` and `call`
definition   what a loop means, in plain JAX
tracing      a traced function as a flat list of equations
loop         a flight as three such functions, and their derivatives
launch       one run of a loop, or of a derivative of it, over some flights
primitive    a launch as a JAX primitive
in_jax       a launch as `lax.scan` and `vmap`
back_ends    the seam: `native` where it can, and otherwise `xla`
translation  from equations to the `graph` of typed operations, and its `memory`
"""

from udaan_jax._compiler.time_loop import TimeLoop, call, scan

__all__ = ["TimeLoop", "call", "scan"]
