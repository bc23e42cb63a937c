"""What the predictive laws share: a model that steps, the nominal flight, and the cost."""

import functools
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core.arrays import PyTree, Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Positive, Static
from udaan_jax.control.controller import Controller, can_rest, require
from udaan_jax.integrators import midpoint
from udaan_jax.references import Reference, Setpoint
from udaan_jax.vehicles import Disturbance, Trim, Vehicle, tangent
from udaan_jax.vehicles.inputs import Inputs
from udaan_jax.vehicles.inversion import slowest_lag, unlimited

SETTLING = 8.0  # s, a horizon that is as good as infinite


class Plant(NamedTuple):
    """The vehicle's state with that of its actuators."""

    state: PyTree
    actuation: PyTree


class Nominal(NamedTuple):
    """The flight that follows the reference exactly, at one time or with a first axis of times."""

    plant: Plant
    u: jax.Array  # the inputs that lead to the next

    def at(self, index: PyTree) -> "Nominal":
        return jax.tree.map(lambda x: x[index], self)


class Belief(NamedTuple):
    """What no sensor tells a law, and so it works out from its own commands."""

    actuation: PyTree
    u: jax.Array  # the last inputs
    inputs: Inputs  # their meaning, which is worked out once


class OptimalController(Controller):
    """A law that minimises the sum of squared `residuals`, for any vehicle with a flat trim.

    Each tolerance is the error that costs 1 (Bryson's rule), so a smaller one is held more tightly.

    Attributes:
        model: The vehicle, as the law takes it to be.
        period: Seconds between runs. It must be the scenario's `control_period`.
        delay: Seconds by which the law predicts the state ahead, at most one period.
        position_tolerance: Of the steered point.
        state_tolerance: Of every other coordinate, in m, m/s, rad and rad/s alike.
        input_tolerance: As a share of the way from the middle of an actuator's range to its limit.
    """

    model: Vehicle = field(converter=Instance(Vehicle))
    _: KW_ONLY
    period: float = field(default=0.02, converter=Static(float, "s"), static=True)
    delay: Scalar = field(default=0.0, converter=NonNegative("s"))
    position_tolerance: Scalar = field(default=0.1, converter=Positive("m"))
    state_tolerance: Scalar = field(default=1.5, converter=Positive())
    input_tolerance: Scalar = field(default=0.25, converter=Positive())

    feeds_trim_forward = False

    def __check_init__(self) -> None:
        fits = can_rest(self.model)
        require(self.model, fits, "model", self, "a vehicle that can rest and has a trim")
        if is_concrete(self.delay) and np.asarray(self.delay) > 1.001 * self.period:
            raise InputError(f"may be one period at most, which is {self.period:g} s.", "delay")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        alike = jax.tree.structure(jax.eval_shape(vehicle.state)) == jax.tree.structure(
            jax.eval_shape(self.model.state)
        )
        require(vehicle, alike, "controller", self, f"a {type(self.model).__name__}")
        if abs(dt / self.period - 1) > 1e-3:
            raise InputError(
                f"is {dt:g} s, but the controller's period is {self.period:g} s. Make them equal.",
                path="control_period",
            )

    def residuals(self, plant: Plant, nominal: Plant) -> jax.Array:
        """Return the numbers whose squares are the cost of a state. A subclass may add its own."""
        miss = self.model.steered_point(plant.state) - self.model.steered_point(nominal.state)
        others = tangent.difference(plant.state, nominal.state)
        return jnp.concatenate([miss / self.position_tolerance, others / self.state_tolerance])

    def trims(self, reference: Reference, t: ArrayLike, count: int) -> Trim:
        """@private Return the trims at both ends of `count` periods, from a command's arrival."""

        def at(t: Scalar) -> Trim:
            state, command = self.model.trim(reference, t)
            return Trim(state, unlimited(self.model, command))

        times = t + self.delay + self.period * jnp.arange(count + 1)
        return jax.vmap(functools.partial(_compiler.call, at))(times)

    def nominal(self, inputs: Inputs, trims: Trim) -> Nominal:
        """@private Return the flight through these trims, with inputs that allow for the lag."""
        d, lag = jax.vmap(inputs.vector)(trims.command), slowest_lag(self.model)
        state, delivered = jax.tree.map(lambda x: x[:-1], trims)
        plants = Plant(state, jax.vmap(self.model.actuator_model().init)(delivered))
        return Nominal(plants, (d[:-1] + d[1:]) / 2 + lag * (d[1:] - d[:-1]) / self.period)

    def advanced(self, inputs: Inputs, plant: Plant, u: jax.Array, time: ArrayLike) -> Plant:
        """@private Return the model after holding `u` for a time."""
        model = self.model
        demand = model.limit(inputs.demand(u))

        def delivered(elapsed: ArrayLike) -> PyTree:
            return model.actuator_model().output(model.lag(plant.actuation, demand, elapsed))

        state = model.advance(plant.state, delivered, Disturbance(), time, midpoint)  # pyright: ignore
        return Plant(state, model.lag(plant.actuation, demand, time))

    def linearised(
        self, inputs: Inputs, x: jax.Array, u: jax.Array, here: Plant, there: Plant
    ) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """@private Return A, B, the residuals and their Jacobian, in differences from `here`."""

        def step(xu: jax.Array) -> tuple[jax.Array, jax.Array]:
            plant = tangent.moved(here, xu[: len(x)])
            plant = plant._replace(state=self.model.constrain(plant.state))
            after = self.advanced(inputs, plant, xu[len(x) :], self.period)
            return tangent.difference(after, there), self.residuals(plant, here)

        inside = jnp.clip(u, -0.999 * inputs.reach, 0.999 * inputs.reach)  # or B would vanish
        xu = jnp.concatenate([x, inside])

        def column(direction: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            (_, r), slopes = jax.jvp(step, (xu,), (direction,))
            return *slopes, r

        AB, J, r = jax.vmap(functools.partial(_compiler.call, column))(jnp.eye(len(xu)))
        return AB[: len(x)].T, AB[len(x) :].T, r[0], J[: len(x)].T

    def quadratic(self, inputs: Inputs, here: Nominal, there: Plant) -> tuple[jax.Array, ...]:
        """@private Return A, B, Q and R for small differences from the nominal flight."""
        x = jnp.zeros(size_of(here.plant))
        A, B, _, J = self.linearised(inputs, x, here.u, here.plant, there)
        return A, B, J.T @ J, jnp.eye(len(here.u)) / self.input_tolerance**2

    def first_belief(self) -> Belief:
        """@private Return that of a vehicle at rest."""
        state, command = self.model.trim(Setpoint([0, 0, 0]), 0.0)
        inputs, demand = Inputs.of(self.model, state, command), self.model.limit(command)
        return Belief(self.model.actuator_model().init(demand), inputs.vector(demand), inputs)

    def on_arrival(self, belief: Belief, state: PyTree) -> Plant:
        """@private Return the plant as it will be when the next command arrives."""
        plant = Plant(state, belief.actuation)
        return _compiler.call(self.advanced, belief.inputs, plant, belief.u, self.delay)

    def next_belief(self, belief: Belief, arrival: Plant, u: jax.Array) -> Belief:
        """@private Return the belief at the next run."""
        demand = self.model.limit(belief.inputs.demand(u))
        actuation = self.model.lag(arrival.actuation, demand, self.period - self.delay)
        return belief._replace(actuation=actuation, u=u)


def size_of(plant: Plant) -> int:
    """Return how many coordinates a difference of two plants has."""
    return len(tangent.names(plant))
