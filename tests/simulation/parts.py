"""Small scenarios, and parts written as a user would write them."""

import jax
import jax.numpy as jnp

import udaan_jax as uj
from udaan_jax.manif import so3


class MyController(uj.Controller):
    """The base class, a `Gains`, plain Python floats and a memory."""

    gains: uj.Gains
    mass: float = 0.9
    ki: float = 0.5

    def init(self, state):
        return {"integral": jnp.zeros(3), "calls": 0}

    def __call__(self, memory, state, target, dt):
        R, error = state.orientation.matrix, state.position - target.position
        force = self.mass * (target.acceleration + jnp.array([0, 0, 9.81]))
        force -= self.gains.kp * error + self.gains.kd * (state.velocity - target.velocity)
        force -= self.ki * memory["integral"] * jnp.minimum(memory["calls"], 3)
        moment = 0.05 * so3.hat(jnp.array([0.0, 0, 1])) @ R.T @ force
        wrench = uj.Wrench([0, 0, force @ R[:, 2]], moment - 0.07 * state.angular_velocity)
        return wrench, {"integral": memory["integral"] + dt * error, "calls": memory["calls"] + 1}


class Spring(uj.Controller):
    """The least that flies a point mass. Its gains may have either sign."""

    kp: float = 9.0
    kd: float = 4.0

    def __call__(self, memory, state, target, dt):
        force = -self.kp * (state.position - target.position) - self.kd * state.velocity
        return uj.Force(force), memory


def point(**changes):
    """Return 20 steps of a weightless kilogram on a spring, which compile in a moment."""
    arguments = {
        "vehicle": uj.PointMass(mass=1.0, gravity=0.0),
        "controller": Spring(),
        "reference": uj.Setpoint([0, 0, 0]),
        "offset": uj.Offset(position=[0.3, -0.2, 0.1]),
        "duration": 0.2,
        "dt": 0.01,
    }
    return uj.Scenario(**arguments | changes)


def gain_gradient(batch, fly=uj.evaluate, **options):
    """Return the results, and the gradient in the controller of the valid flights' summed RMSE."""

    def loss(gains, batch):
        result = fly(uj.replace(batch, gains), **options)
        return jnp.where(result.diverged, 0, result.rmse).sum(), result

    gradient, result = jax.jit(jax.grad(loss, has_aux=True))(uj.select(batch, "controller"), batch)
    return result, gradient
