"""The seam between a launch and the back ends: which one takes it, and why."""

import functools
import logging
import warnings

import jax
import numpy as np

from udaan_jax._compiler import in_jax, jax_internals, xla
from udaan_jax._compiler.graph import Unsupported
from udaan_jax._compiler.launch import Launch
from udaan_jax._compiler.loop import Arrays, Loop
from udaan_jax._compiler.tracing import Type, collector_paused
from udaan_jax._compiler.xla.stages import Bind

_log = logging.getLogger("udaan_jax")


@collector_paused()
def lower(
    operands: Arrays, launch: Launch, bind: Bind, *, platform: str, exporting: bool
) -> Arrays:
    """Return a launch's results. `bind` starts another launch."""
    if platform != "cpu":
        return in_jax.run(launch, operands, xla.OnScalars(bind))
    if exporting or native_fault():  # an exported program must run where our machine code is not
        return in_jax.run(launch, operands, in_jax.AsTraced())
    from udaan_jax._compiler import native

    try:
        return native.run(launch, operands)
    except Unsupported as obstacle:
        _log.info("XLA runs this loop, since the native back end lacks %s.", obstacle)
        return in_jax.run(launch, operands, xla.InKernels(bind))


@functools.cache
def native_fault() -> str:
    """Return why native code cannot be used here, or "" if a trial of it gives the right answer."""
    try:
        _try_native()
    except Exception as error:  # whatever it is, XLA can still fly
        fault = str(error) or type(error).__name__
        warnings.warn(f"Flights run in XLA, and more slowly, since {fault}.", stacklevel=2)
        return fault
    return ""


def _try_native() -> None:
    from udaan_jax._compiler import native  # LLVM takes a while to load

    loop = Loop.traced(
        lambda given: given,
        lambda given, carry, k: ([carry[0] + given[0]], []),
        lambda given, carry, steps: (carry, True),
        [Type((), np.float32)],
    )
    launch, x = (
        Launch.of(loop, 2, 1)._replace(flights=40, varying=(True,)),
        np.arange(40, dtype="f"),
    )
    with jax_internals.eval_context(), jax.default_device(jax.local_devices(backend="cpu")[0]):
        (got,) = jax.jit(lambda x: native.run(launch, [x], least_work=1))(x)
        if not np.array_equal(got, 3 * x):
            raise Unsupported("a trial of native code gave a wrong answer")
