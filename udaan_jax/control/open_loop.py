"""Flying with no feedback."""

from udaan_jax._core.arrays import PyTree
from udaan_jax.control.controller import Controller


class OpenLoop(Controller):
    """Holds one `command` for the whole flight. Without one, a `Mechanism` moves freely.

    For a command that changes from step to step, see `replay`.

    Examples:
        ```python
        law = uj.OpenLoop(uj.Wrench(force=[0, 0, 9.0], moment=[0, 0, 0]))
        scenario = uj.Scenario(uj.Quadrotor(), law, uj.Setpoint([0, 0, 1]), duration=1.0)
        ```
    """

    feeds_trim_forward = False

    command: PyTree = None  # any that the vehicle takes

    def __call__(
        self, memory: None, state: PyTree, target: PyTree, dt: float
    ) -> tuple[PyTree, None]:
        return self.command, memory
