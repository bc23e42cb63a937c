"""Places inside a step where the analysis can reach in. In flight they do nothing.

The analysis traces a step inside `attached(probe)`. So a law names its inner loops where it
computes them, and needs no second copy for being analysed.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Protocol

import jax
from jax.extend.core import get_opaque_trace_state


class Probe(Protocol):
    """What reads and disturbs the signals of one step."""

    def break_point(self, signal: jax.Array, names: tuple[str, ...]) -> jax.Array: ...

    def standard_noise(self, draws: jax.Array) -> jax.Array: ...


_attached: contextvars.ContextVar[tuple[Probe, object] | None] = contextvars.ContextVar(
    "probe", default=None
)


def break_point(signal: jax.Array, *names: str) -> jax.Array:
    """Return `signal`, and name a loop that `analyze` breaks at each of its components.

    Call it in the controller's own code: inside `jit`, `vmap`, `cond` or `scan` it is not seen.

    Args:
        names: One for each component, which no other loop has. They are keys of `Analysis.loops`.

    Examples:
        ```python
        class Spring(uj.Controller):
            def __call__(self, memory, state, target, dt):
                pull = uj.analysis.break_point(target.position - state.position, "x", "y", "z")
                return uj.Force(40 * pull - 10 * state.velocity), memory
        loops = uj.analyze(uj.Scenario(uj.PointMass(), Spring(), uj.Setpoint([0, 0, 1]))).loops
        ```
    """
    probe = _probe()
    return signal if probe is None else probe.break_point(signal, names)


def standard_noise(draws: jax.Array) -> jax.Array:
    """Return `draws`, marked as independent and of unit variance."""
    probe = _probe()
    return draws if probe is None else probe.standard_noise(draws)


@contextlib.contextmanager
def attached(probe: Probe) -> Iterator[None]:
    """Hand every marked signal of the present trace to `probe`."""
    token = _attached.set((probe, get_opaque_trace_state()))
    try:
        yield
    finally:
        _attached.reset(token)


def _probe() -> Probe | None:
    # An inner transformation may cache what it traces, and its values cannot be carried out.
    found = _attached.get()
    return found[0] if found is not None and found[1] == get_opaque_trace_state() else None
