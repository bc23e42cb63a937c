"""A vehicle's command as one vector of numbers near 1, for laws that suit any vehicle."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax.references import Setpoint
from udaan_jax.vehicles import tangent
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.inversion import unlimited
from udaan_jax.vehicles.vehicle import Vehicle

_BRISK = 10.0  # m/s² or rad/s², which an input of 1 gives where no limit sets its scale
_LEAST_TRIM = 0.1  # of the inputs' scale


class Inputs(NamedTuple):
    """demand = middle + scale u. Actuators that have limits reach them at u = ±1."""

    middle: PyTree
    scale: jax.Array
    reach: jax.Array  # of u: 1, or infinity for actuators without limits

    @staticmethod
    def of(vehicle: Vehicle, state: PyTree = None, command: PyTree = None) -> "Inputs":
        """Return those of a vehicle. A `command` and its `state` stand in for the trim at rest."""
        if command is None:
            state, command = vehicle.trim(Setpoint([0, 0, 0]), 0.0)
        at_rest, rebuild = ravel_pytree(unlimited(vehicle, command))

        def usage(demand: jax.Array) -> PyTree:
            return vehicle.actuator_model().usage(rebuild(demand))

        def rates(demand: jax.Array) -> jax.Array:
            actuators = vehicle.actuator_model()
            delivered = actuators.output(actuators.init(rebuild(demand)))
            return tangent.as_vector(state, vehicle.rates(state, delivered, Disturbance()))

        def brisk() -> jax.Array:
            authority = jnp.abs(jax.jacfwd(rates)(at_rest)).max(axis=0)
            return _BRISK / jnp.where(authority > 0, authority, _BRISK)

        ones, used = jnp.ones_like(at_rest), usage(at_rest)
        if used is None or used.shape != at_rest.shape:
            return Inputs(rebuild(at_rest), brisk(), jnp.inf * ones)
        slope = jax.jvp(usage, (at_rest,), (ones,))[1]
        if not getattr(vehicle, "partly_limited", False):
            return Inputs(rebuild(at_rest - 1 / slope * used), 1 / slope, ones)
        scale = jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1.0), brisk())
        return Inputs(rebuild(at_rest - scale * used), scale, jnp.where(slope > 0, 1.0, jnp.inf))

    def demand(self, u: jax.Array) -> PyTree:
        """Return the command for these inputs."""
        middle, rebuild = ravel_pytree(self.middle)
        return rebuild(middle + self.scale * u)

    def vector(self, demand: PyTree) -> jax.Array:
        """Undo `demand`."""
        return (ravel_pytree(demand)[0] - ravel_pytree(self.middle)[0]) / self.scale


def squared_scale(vehicle: Vehicle, state: PyTree, command: PyTree) -> Scalar:
    """Return the squared size of a trim's demand, to measure other commands by.

    Where that is next to nothing, as in orbit or at neutral buoyancy, a tenth of the actuators'
    half range stands for it.
    """
    size = jnp.sum(ravel_pytree(vehicle.limit(command))[0] ** 2)
    least = jnp.sum((_LEAST_TRIM * Inputs.of(vehicle, state, command).scale) ** 2)
    return jnp.where(least > size, jax.lax.stop_gradient(least), jnp.where(size > 0, size, 1.0))
