"""Model-predictive path-integral control (Williams et al. 2017)."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._compiler import TimeLoop
from udaan_jax._core import noise
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Positive, Static
from udaan_jax.control.predictive.receding import Outlook, RecedingHorizon, Strategy
from udaan_jax.vehicles import tangent

MAX_SAMPLES = 65_536
_KNOT_SPACING = 10  # periods, between which a sample's change is linear
_NARROWEST = 0.01  # of `spread`


class MPPIController(RecedingHorizon):
    """Flies many random changes of the strategy, and takes their mean, weighted by exp(-cost / λ).

    It needs no derivative of the cost. Each sample flies under the terminal LQR's feedback, without
    which nearly all would tumble. Their sizes range down from `spread`, so that some explore
    while others refine.

    Attributes:
        samples: The number of strategies that are flown at each run.
        spread: Of the widest samples, in the units of `input_tolerance`.
        temperature: λ, as a share of the least cost.
        seed: The seed of their random changes.

    Examples:
        ```python
        vehicle = uj.PointMass()
        law = uj.MPPIController(vehicle, samples=128, avoid=[uj.Sphere([0, 1.1, 0], 0.2)])
        scenario = uj.Scenario(vehicle, law, uj.Circle(1.0, 0.1), control_period=law.period)
        ```
    """

    _: KW_ONLY
    samples: int = field(default=512, converter=Static(int), static=True)
    spread: Scalar = field(default=0.5, converter=Positive())
    temperature: Scalar = field(default=0.02, converter=Positive())
    seed: int = field(default=0, converter=Static(int, zero=True), static=True)

    def __check_init__(self) -> None:
        if not 2 <= self.samples <= MAX_SAMPLES:
            raise InputError(f"must be 2 to {MAX_SAMPLES:,}, got {self.samples:,}.", "samples")

    def improved(self, strategy: Strategy, outlook: Outlook, runs: jax.Array) -> Strategy:
        key = noise.fold(noise.seed(jax.random.key(self.seed)), runs)
        periods = np.arange(self.horizon)[:, None] / _KNOT_SPACING
        shares = np.maximum(1 - abs(periods - np.arange(np.ceil(periods.max()) + 1)), 0)
        knots = noise.normal(key, (self.samples - 2, shares.shape[1], strategy.offset.shape[1]))
        sizes = self.spread * np.geomspace(_NARROWEST, 1, self.samples - 2)[:, None, None]
        changes = jnp.einsum("pk,skm->spm", shares, sizes * knots)
        # The last answer and plain LQR are always among the samples.
        offsets = jnp.concatenate(
            [jnp.stack([strategy.offset, 0 * strategy.offset]), strategy.offset[None] + changes]
        )

        costs = jax.vmap(lambda offset: self._cost(offset, outlook))(offsets)
        costs = jnp.where(jnp.isfinite(costs), costs, jnp.finfo(costs.dtype).max)
        weights = jax.nn.softmax((costs.min() - costs) / (self.temperature * costs.min() + 1e-9))
        gain = jnp.broadcast_to(outlook.terminal_gain, strategy.gain.shape)
        return Strategy(jnp.tensordot(weights, offsets, 1), gain)

    def _cost(self, offset: jax.Array, outlook: Outlook) -> Scalar:
        def step(given: PyTree, carry: PyTree, k: jax.Array) -> tuple[PyTree, None]:
            (offset, (inputs, _, nominal, _, K)), (plant, total) = given, carry
            plant, (cost, *_) = self.stage(inputs, plant, nominal.at(k), Strategy(offset[k], K))
            return (plant, total + cost), None

        def finish(given: PyTree, carry: PyTree, _: jax.Array) -> tuple[Scalar, bool]:
            x = tangent.difference(carry[0], given[1].nominal.at(-1).plant)
            return carry[1] + x @ given[1].terminal_cost @ x, True

        given = offset, outlook
        flight = TimeLoop(lambda given: (given[1].start, jnp.zeros(())), step, finish, given)
        return flight(given, self.horizon)[0]
