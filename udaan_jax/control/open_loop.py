"""Flying with no feedback."""

from typing import Any

from udaan_jax.control.controller import Controller


class OpenLoop(Controller):
    """Holds one `command` for the whole flight. Without one, a `Mechanism` moves freely.

    For a command that changes from step to step, see `replay`.
    """

    command: Any = None

    def __call__(self, memory: None, state: Any, target: Any, dt: float) -> tuple[Any, None]:
        return self.command, memory
