"""A horizon that recedes: the part of MPC that does not depend on how it is solved."""

import abc
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Positive, Static
from udaan_jax.control.predictive import riccati
from udaan_jax.control.predictive.horizon import (
    SETTLING,
    Belief,
    Nominal,
    OptimalController,
    Plant,
    size_of,
)
from udaan_jax.references import Obstacle, Reference
from udaan_jax.references.obstacles import Obstacles
from udaan_jax.vehicles import Trim, tangent
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.clearance import clearances
from udaan_jax.vehicles.inputs import Inputs

MAX_HORIZON = 500
_REFRESH = 4  # steps of the Riccati recursion at each run, which follow a changing trim


class Strategy(NamedTuple):
    """u = u_d + offset - gain (x - x_d), for each period of the horizon."""

    offset: jax.Array
    gain: jax.Array


class Outlook(NamedTuple):
    """One run's problem."""

    inputs: Inputs
    start: Plant
    nominal: Nominal  # for each period, and at the end
    terminal_cost: jax.Array  # P of the LQR that is taken to fly on from there
    terminal_gain: jax.Array


class HorizonMemory(NamedTuple):
    runs: jax.Array
    belief: Belief
    strategy: Strategy
    terminal_cost: jax.Array


class RecedingHorizon(OptimalController):
    """At each run, improves a strategy for the coming `horizon` of periods, and uses its first.

    Attributes:
        horizon: How many periods it looks ahead, from 2 to 500.
        avoid: Obstacles, from which the load, the cables and each vehicle's centre try to keep
            `clearance`. It is a cost and no guarantee.
        clearance: The distance to keep from their surfaces.
        clearance_tolerance: The shortfall that costs 1.
    """

    _: KW_ONLY
    horizon: int = field(default=60, converter=Static(int), static=True)
    avoid: tuple[Obstacle, ...] = field(default=(), converter=Obstacles())
    clearance: Scalar = field(default=0.2, converter=NonNegative("m"))
    clearance_tolerance: Scalar = field(default=0.005, converter=Positive("m"))

    is_costly = True

    def __check_init__(self) -> None:
        if not 2 <= self.horizon <= MAX_HORIZON:
            raise InputError(f"must be 2 to {MAX_HORIZON} periods, got {self.horizon}.", "horizon")

    @abc.abstractmethod
    def improved(self, strategy: Strategy, outlook: Outlook, runs: jax.Array) -> Strategy:
        """Return a better strategy."""

    def residuals(self, plant: Plant, nominal: Plant) -> jax.Array:
        shortfall = self.clearance - clearances(self.model, plant.state, self.avoid).ravel()
        near = jnp.maximum(shortfall, 0) / self.clearance_tolerance
        return jnp.concatenate([super().residuals(plant, nominal), near])

    def init(self, state: PyTree) -> HorizonMemory:
        belief, count = self.first_belief(), self.horizon
        n, m = size_of(Plant(state, belief.actuation)), len(belief.u)
        idle = Strategy(jnp.zeros((count, m)), jnp.zeros((count, m, n)))
        return HorizonMemory(jnp.zeros((), jnp.int32), belief, idle, jnp.zeros((n, n)))

    def target(self, reference: Reference, t: ArrayLike) -> Trim:
        return self.trims(reference, t, self.horizon + 1)

    def __call__(
        self, memory: HorizonMemory, state: PyTree, target: Trim, dt: float
    ) -> tuple[PyTree, HorizonMemory]:
        inputs, first = memory.belief.inputs, memory.runs == 0
        plant, nominal = self.on_arrival(memory.belief, state), self.nominal(inputs, target)
        # Beyond the horizon the way is taken to be clear, so that the cost there is plain LQR's.
        clear = dotted.put(self, "avoid", ())
        A, B, Q, R = clear.quadratic(inputs, nominal.at(-2), nominal.at(-1).plant)
        P, K = jax.lax.cond(
            first,
            lambda: riccati.iterated(Q, A, B, Q, R, round(SETTLING / self.period)),
            lambda: riccati.iterated(memory.terminal_cost, A, B, Q, R, _REFRESH),
        )
        offset, gain = memory.strategy
        offset = jnp.concatenate([offset[1:], 0 * offset[:1]])
        gain = jnp.where(first, K, jnp.concatenate([gain[1:], K[None]]))
        outlook = Outlook(inputs, plant, nominal, P, K)
        strategy = self.improved(Strategy(offset, gain), outlook, memory.runs)

        offset, gain = strategy
        u, _ = self.inputs_at(inputs, plant, nominal.at(0), Strategy(offset[0], gain[0]))
        belief = self.next_belief(memory.belief, plant, u)
        return inputs.demand(u), HorizonMemory(memory.runs + 1, belief, strategy, P)

    def inputs_at(
        self, inputs: Inputs, plant: Plant, nominal: Nominal, rule: Strategy
    ) -> tuple[jax.Array, jax.Array]:
        """@private Return one period's inputs, and the difference from the nominal state."""
        x = tangent.difference(plant, nominal.plant)
        return clip(nominal.u + rule.offset - rule.gain @ x, -inputs.reach, inputs.reach), x

    def stage(
        self, inputs: Inputs, plant: Plant, nominal: Nominal, rule: Strategy
    ) -> tuple[Plant, tuple[Scalar, jax.Array, jax.Array]]:
        """@private Fly one period. Return the next plant, and this one's cost, x and u."""
        u, x = self.inputs_at(inputs, plant, nominal, rule)
        r, effort = self.residuals(plant, nominal.plant), (u - nominal.u) / self.input_tolerance
        return self.advanced(inputs, plant, u, self.period), (r @ r + effort @ effort, x, u)
