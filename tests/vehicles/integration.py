"""Vehicles integrated outside the simulator's loop, and what their flights are compared with."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import udaan_jax as uj
from udaan_jax.integrators import is_manifold, rkmk4
from udaan_jax.manif import so3

FULL_INERTIA = 1e-3 * np.array([[3.0, 0.4, -0.6], [0.4, 2.5, 0.3], [-0.6, 0.3, 4.5]])


def thrust(newtons, moment=(0.0, 0.0, 0.0)):
    return uj.Wrench([0.0, 0.0, newtons], moment)


def winding_path():
    return uj.Lissajous([1.5, 0.8, 0.4], [0.2, 0.35, 0.3], [0.3, 1, 2], heading_rate=0.9)


def hold(vehicle, state, command, duration, steps=1000, **outside):
    """Return the state after each of `steps` steps under one command, the first included."""
    dt = jnp.asarray(duration / steps)
    return _hold(vehicle, state, command, uj.Environment(**outside).steady(), dt, steps)


@eqx.filter_jit
def _hold(vehicle, state, command, disturbance, dt, steps):
    def step(x, _):
        return vehicle.advance(x, lambda _: command, disturbance, dt, rkmk4), x

    return jax.lax.scan(step, state, length=steps + 1)[1]


@eqx.filter_jit
def continuous_feedback(controller, reference, state, dt, steps):
    """Fly a controller's own model with the law inside each stage, as the papers assume."""
    vehicle, calm, memory = controller.model, uj.Environment().steady(), controller.init(state)
    targets = jax.vmap(lambda t: controller.target(reference, t))(
        jnp.arange(2 * steps + 3) * dt / 2
    )

    def step(x, k):
        def rates(elapsed, y):
            target = jax.tree.map(lambda rows: rows[2 * k + round(2 * elapsed / dt)], targets)
            return vehicle.rates(y, controller(memory, y, target, dt)[0], calm)

        return vehicle.constrain(rkmk4(rates, x, dt)), x

    states = jax.lax.scan(step, state, jnp.arange(steps + 1))[1]
    wanted = jax.vmap(reference.position)(jnp.arange(steps + 1) * dt)
    return states, jnp.linalg.norm(vehicle.steered_point(states) - wanted, axis=1)


@eqx.filter_jit
def trim_residual(vehicle, reference, t):
    """Return the most by which the trim's own time derivative differs from the vehicle's rates."""
    trim, slope = jax.jvp(lambda t: vehicle.trim(reference, t), (t,), (jnp.ones_like(t),))
    rates = vehicle.rates(trim.state, vehicle.limit(trim.command), uj.Environment().steady())

    def gap(x, x_dot, rate):
        if isinstance(x, uj.SO3):
            return x_dot.matrix - x.matrix @ so3.hat(rate)
        return x_dot.vector - jnp.cross(rate, x.vector) if isinstance(x, uj.S2) else x_dot - rate

    gaps = jax.tree.map(gap, trim.state, slope.state, rates, is_leaf=is_manifold)
    return jnp.max(jnp.array([jnp.abs(x).max() for x in jax.tree.leaves(gaps)]))


def last(states):
    return jax.tree.map(lambda x: np.asarray(x)[-1], states)


def spin_invariants(inertia, states):
    """Return the energy of rotation and the angular momentum in world axes, at each time."""
    Omega, R = np.asarray(states.angular_velocity), np.asarray(states.orientation.matrix)
    momentum = Omega @ np.asarray(inertia)
    return np.sum(Omega * momentum, axis=1) / 2, np.einsum("tij,tj->ti", R, momentum)


def udaan_gaps(model_class, inertia, start, wrench, duration, ours):
    """Return how far udaan ends from `ours`, with 250, 500 and 1000 substeps."""
    from udaan import manif

    kinds = {
        "orientation": manif.SO3,
        "angular_velocity": manif.TSO3,
        "cable_attitude": manif.S2,
        "cable_angular_velocity": manif.TS2,
    }
    ends = []
    for substeps in (250, 500, 1000):
        model = model_class(dt=duration, inner_loop_steps=substeps, input="wrench")
        model.inertia = inertia
        model.reset(**{k: kinds.get(k, np.array)(np.array(x, float)) for k, x in start.items()})
        model.step(np.array(wrench))
        ends.append(np.concatenate([np.ravel(getattr(model.state, k)) for k in vars(ours)]))
    return np.array(ends) - np.concatenate([np.ravel(x) for x in jax.tree.leaves(ours)])[None]
