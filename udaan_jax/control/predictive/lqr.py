"""Time-varying LQR about a trajectory."""

from dataclasses import KW_ONLY, replace
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Optional, Real, Static
from udaan_jax.control.predictive import riccati
from udaan_jax.control.predictive.horizon import SETTLING, Belief, OptimalController
from udaan_jax.references import Reference
from udaan_jax.vehicles import Trim, Vehicle, tangent
from udaan_jax.vehicles.inputs import Inputs

MAX_PERIODS = 20_000


class LQRTarget(NamedTuple):
    trims: Trim
    gain: jax.Array


class TimeVaryingLQR(OptimalController):
    """u = u_d(t) - K(t) (x - x_d(t)), with gains from the Riccati recursion along one trajectory.

    Build it as `TimeVaryingLQR(model).about(reference, duration)`. After that duration it keeps
    its last gain, which is that of the infinite horizon there.

    Attributes:
        gains: K for each period, which `about` works out.

    Examples:
        ```python
        vehicle, circle = uj.PointMass(), uj.Circle(radius=1.0, frequency=0.2)
        law = uj.TimeVaryingLQR(vehicle, position_tolerance=0.05).about(circle, 5.0)
        scenario = uj.Scenario(vehicle, law, circle, control_period=law.period)
        ```
    """

    _: KW_ONLY
    gains: jax.Array | None = field(default=None, converter=Optional(Real("", (None, None, None))))

    def about(self, reference: Reference, duration: float) -> Self:
        """Return this law with its gains for `duration` seconds of a trajectory.

        Examples:
            ```python
            circle = uj.Circle(radius=1.0, frequency=0.2)
            uj.TimeVaryingLQR(uj.PointMass()).about(circle, 5.0)
            ```
        """
        reference = Instance(Reference).convert(reference, "reference")
        count = round(Static(float, "s").convert(duration, "duration") / self.period) + 2
        if count > MAX_PERIODS:
            raise InputError(f"may span {MAX_PERIODS:,} periods, got {count:,}.", path="duration")
        return replace(self, gains=_gains(replace(self, gains=None), reference, count))

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        super().check_vehicle(vehicle, dt)
        if self.gains is None:
            raise InputError(
                "has no gains. Build it with .about(reference, duration).",
                path="controller",
            )

    def tunable(self) -> tuple[str, ...]:
        raise InputError("is a TimeVaryingLQR, which its tolerances design.", path="controller")

    def init(self, state: PyTree) -> Belief:
        return self.first_belief()

    def target(self, reference: Reference, t: ArrayLike) -> LQRTarget:
        assert self.gains is not None
        row = jnp.minimum(jnp.round(t / self.period).astype(int), len(self.gains) - 1)
        return LQRTarget(self.trims(reference, t, 1), self.gains[row])

    def __call__(
        self, memory: Belief, state: PyTree, target: LQRTarget, dt: float
    ) -> tuple[PyTree, Belief]:
        nominal = self.nominal(memory.inputs, target.trims).at(0)
        plant = self.on_arrival(memory, state)
        x = tangent.difference(plant, nominal.plant)
        if target.gain.shape != (len(nominal.u), len(x)):
            raise InputError("are for another kind of vehicle. Call .about() again.", "gains")
        u = nominal.u - target.gain @ x
        return memory.inputs.demand(u), self.next_belief(memory, plant, u)


@eqx.filter_jit
def _gains(law: TimeVaryingLQR, reference: Reference, count: int) -> jax.Array:
    with jax.default_matmul_precision("highest"):
        inputs = Inputs.of(law.model)
        nominal = law.nominal(inputs, law.trims(reference, 0.0, count + 1))
        here, there = nominal.at(slice(-1)), nominal.at(slice(1, None)).plant
        models = jax.vmap(law.quadratic, (None, 0, 0))(inputs, here, there)
        A, B, Q, R = (x[-1] for x in models)
        P, _ = riccati.iterated(Q, A, B, Q, R, round(SETTLING / law.period))
        return jax.lax.scan(lambda P, x: riccati.step_back(P, *x), P, models, reverse=True)[1]
