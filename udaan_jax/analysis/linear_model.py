"""A vehicle and its actuators as a linear model: continuous time, minimal coordinates."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax.vehicles import Vehicle, tangent

if TYPE_CHECKING:
    import control


class LinearModel(Tabulated, Part):
    """x' = A x + B u, where x is a `difference` from `state` and u is added to `command`.

    A rotation's coordinates are a rotation vector in body axes, and a direction's are two
    components of the rotation vector, in world axes, that turns it. Fields that follow from others
    have none. Along a flight, every array has a first axis over `time`, and `model[k]` is one of
    them.

    Examples:
        ```python
        scenario = uj.load("quadrotor")
        model = uj.linearize(scenario, actuators=False)
        x = model.difference(uj.start(scenario).state)
        print(dict(zip(model.states, model.A @ x)))  # the rate of each coordinate
        ```
    """

    A: np.ndarray  # a row and a column for each of `states`
    B: np.ndarray  # a row for each of `states`, and a column for each of `inputs`
    states: tuple[str, ...] = eqx.field(static=True)  # such as "payload_position.x"
    inputs: tuple[str, ...] = eqx.field(static=True)  # a multirotor's are thrust and moments
    state: PyTree  # the vehicle's state, about which it is linearised
    actuation: PyTree  # the actuators' state, or None if they are left out
    command: PyTree  # the vehicle's command there
    time: np.ndarray  # s along the flight, or 0 at an operating point
    vehicle: Vehicle  # the one that was linearised
    _coordinates: np.ndarray  # from all the components of a difference

    @property
    def modes(self) -> dict[str, complex]:
        """The poles, in 1/s, that the vehicle has names for, such as a wing's "phugoid"."""
        self._check_single("modes")
        named = getattr(self.vehicle, "modes", None)
        return {} if named is None else named(np.asarray(self.A, float), self.states, self.state)

    def difference(
        self, state: PyTree, base: PyTree = None, *, actuation: PyTree = None
    ) -> Float[Array, " states"]:
        """Return the coordinates of `state` less `base`, which is by default the model's own.

        The actuators' coordinates are zero unless their state is given as `actuation`.
        """
        self._check_single("difference")
        given = self.actuation if actuation is None or self.actuation is None else actuation
        origin = self.state if base is None else base, self.actuation
        return jnp.asarray(self._coordinates, float) @ tangent.difference((state, given), origin)

    def command_for(self, u: ArrayLike) -> PyTree:
        """Return the vehicle's command for these inputs, which are changes from the model's own.

        Args:
            u: One number for each of `inputs`.

        Examples:
            ```python
            model = uj.linearize(uj.load("quadrotor"), actuators=False)
            model.command_for(np.zeros(len(model.inputs)))  # the trim's command
            ```
        """
        self._check_single("command_for")
        if jnp.shape(u) != (len(self.inputs),):
            raise InputError(
                f"must have one entry for each of {self.inputs}, got shape {jnp.shape(u)}.", "u"
            )
        return self.vehicle.nudged(
            self.command, dict(zip(self.inputs, jnp.asarray(u), strict=True))
        )

    def to_control(self) -> "control.StateSpace":
        """Return it as a system of python-control, whose outputs are its states.

        python-control allows no dot in a name, so "position.x" becomes "position_x".

        Examples:
            ```python
            model = uj.linearize(uj.load("quadrotor"), actuators=False)
            model.to_control().poles()
            ```
        """
        self._check_single("to_control")
        try:
            import control
        except ImportError:
            raise ImportError("to_control needs python-control: pip install control") from None
        states, inputs = (
            [x.replace(".", "_") for x in names] for names in (self.states, self.inputs)
        )
        A, B = np.asarray(self.A, float), np.asarray(self.B, float)
        labels = {"states": states, "inputs": inputs, "outputs": states}
        return control.StateSpace(A, B, np.eye(len(A)), 0 * B, **labels)

    def __getitem__(self, index: int | slice) -> "LinearModel":
        """Return the model at one of its times or, for a slice, at several."""
        if not np.ndim(self.time):
            raise TypeError("This model is about one point. Only one along a flight has an index.")
        names = ("A", "B", "state", "actuation", "command", "time")
        own = {name: jax.tree.map(lambda x: x[index], getattr(self, name)) for name in names}
        return dotted.put_all(self, own)

    def _check_single(self, method: str) -> None:
        if np.ndim(self.time):
            raise InputError(f"{method} needs a model about one point. Pick one, as in model[0].")

    def _table(self) -> Table:
        fields = dict.fromkeys(name.rpartition(".")[0] or name for name in self.states)
        rows = [
            (f"{len(self.states)} states", ", ".join(fields)),
            (f"{len(self.inputs)} inputs", ", ".join(self.inputs)),
        ]
        rows += [] if np.ndim(self.time) else mode_rows(self.modes)
        along = f", at {np.size(self.time):,} times" if np.ndim(self.time) else ""
        return Table(rows, title=f"Linear model of a {type(self.vehicle).__name__}{along}")


def mode_rows(modes: dict[str, complex]) -> list[tuple[str, str]]:
    """Return named poles as rows of a table."""

    def figures(s: complex) -> str:
        if s.imag:
            return f"{numbers(abs(s), 'rad/s')}, damping ratio {numbers(-s.real / abs(s))}"
        fate = "doubles" if s.real > 0 else "halves"
        return f"{fate} in {numbers(np.log(2) / max(abs(s.real), 1e-12), 's')}"

    return [(name, figures(complex(pole))) for name, pole in modes.items()]
