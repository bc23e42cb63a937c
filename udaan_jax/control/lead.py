"""Feed-forward that allows for the loop's delay and the actuators' lag."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Positive
from udaan_jax.control.controller import Controller
from udaan_jax.references import Reference
from udaan_jax.vehicles import Tracking, Vehicle
from udaan_jax.vehicles.inversion import slowest_lag, unlimited


class LeadTarget(NamedTuple):
    """The baseline's own target, and what to add to its command."""

    baseline: PyTree
    lead: PyTree


class FeedForwardLead(Controller):
    """Adds to any law with a flat feed-forward what makes that arrive on time.

        u = u_baseline + d(t + δ) + τ d'(t + δ) - d(t)

    Here d is what the actuators deliver at trim, and τ the lag of the baseline's `model`. Feedback
    is untouched, and so are the margins. The trajectory must be so smooth that d has no jumps.

    Attributes:
        baseline: The law that it adds to.
        delay: δ, the delay of the loop.
        period: How long a command is held. The terms in t + δ are averaged over it.

    Examples:
        ```python
        vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))
        law = uj.FeedForwardLead(uj.SE3Controller(vehicle), delay=0.01)
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=1.0, frequency=0.3), delay=0.01)
        ```
    """

    baseline: Controller = field(converter=Instance(Controller))
    delay: Scalar = field(default=0.0, converter=NonNegative("s"))
    period: Scalar = field(default=0.002, converter=Positive("s"))

    def __check_init__(self) -> None:
        if not can_lead(self.baseline):
            raise InputError(
                "must be a law that feeds forward the trim of its model, as the geometric ones "
                f"do. A {type(self.baseline).__name__} does not.",
                path="baseline",
            )

    @property
    def model(self) -> Vehicle:
        """The baseline's model of the vehicle."""
        return getattr(self.baseline, "model")  # noqa: B009

    def target(self, reference: Reference, t: ArrayLike) -> LeadTarget:
        model, tau, h = self.model, slowest_lag(self.model), self.period
        times = t + jnp.stack([0 * h, self.delay, self.delay + h])
        trims = jax.vmap(lambda t: unlimited(model, model.trim(reference, t).command))(times)
        lead = jax.tree.map(lambda d: (d[1] + d[2]) / 2 + tau * (d[2] - d[1]) / h - d[0], trims)
        return LeadTarget(self.baseline.target(reference, t), lead)

    def __call__(
        self, memory: PyTree, state: PyTree, target: LeadTarget, dt: float
    ) -> tuple[PyTree, PyTree]:
        command, memory = self.baseline(memory, state, target.baseline, dt)
        return jax.tree.map(jnp.add, unlimited(self.model, command), target.lead), memory

    def init(self, state: PyTree) -> PyTree:
        return self.baseline.init(state)

    def cycle(self, dt: float) -> int:
        return self.baseline.cycle(dt)

    def tunable(self) -> tuple[str, ...]:
        gains = (
            x for x in roles.with_role(self.baseline, "gain") if not dotted.matches("model", x)
        )
        return tuple(f"baseline.{path}" for path in self.baseline.tunable() or gains)

    def bounds(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {f"baseline.{path}": pair for path, pair in self.baseline.bounds().items()}

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self.baseline.check_vehicle(vehicle, dt)

    def check_reference(self, reference: Reference, duration: float) -> None:
        self.baseline.check_reference(reference, duration)

    def default_tracking(self) -> Tracking | None:
        return self.baseline.default_tracking()


def can_lead(controller: Controller) -> bool:
    """Tell whether a law's command on the trajectory is the trim of its model."""
    model = getattr(controller, "model", None)
    return controller.feeds_trim_forward and isinstance(model, Vehicle) and model.has_trim
