"""Oracles for the cable models that share none of their algebra, and open-loop flight."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import udaan_jax as uj
from udaan_jax import _compiler
from udaan_jax.integrators import INTEGRATORS

G = np.array([0.0, 0.0, 9.81])
WEATHER = {"force": [0.3, -0.2, 0.1], "payload_force": [-0.4, 0.5, 0.2], "wind": [1.0, -2.0, 0.5]}


def solve(mass_matrix, forces, lengths, x, v):
    """Return the accelerations and tensions with which `lengths(x)` stay as they are."""

    @jax.jit
    def differentiated(x, v):
        def rate(x):
            return jax.jvp(lengths, (x,), (v,))[1]

        return jax.jacfwd(lengths)(x), jax.jvp(rate, (x,), (v,))[1]

    A, bias = differentiated(np.array(x), np.array(v))
    A = np.reshape(A, (len(bias), -1))
    system = np.block([[mass_matrix, A.T], [A, np.zeros((len(A), len(A)))]])
    solution = np.linalg.solve(system, np.concatenate([np.ravel(forces), -np.asarray(bias)]))
    return solution[: -len(A)].reshape(-1, 3), solution[-len(A) :]


def solve_chain(masses, forces, x, v):
    """Solve for point masses in a row, each tied to the next. Gravity is added here."""
    masses = np.asarray(masses, float)
    weights = np.outer(masses, G)

    def lengths(x):
        return jnp.linalg.norm(x[1:] - x[:-1], axis=1)

    return solve(np.diag(np.repeat(masses, 3)), np.array(forces) - weights, lengths, x, v)


def end_acceleration(q, omega, omega_dot):
    """Return q''."""
    return np.cross(omega_dot, q) + np.cross(omega, np.cross(omega, q))


def directions(rng, *shape, downward=0.0):
    q = rng.normal(size=(*shape, 3)) - [0, 0, downward]
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def thrust(newtons):
    return uj.Wrench([0.0, 0.0, newtons], [0.0, 0.0, 0.0])


@jax.jit
def respond(vehicle, state, command, environment):
    disturbance = environment.steady()
    return vehicle.rates(state, command, disturbance), vehicle.tension(state, command, disturbance)


@functools.partial(jax.jit, static_argnames=("steps", "integrator"))
def coast(vehicle, state, command, dt, steps, integrator="rkmk4"):
    """Return the states after each step under a constant command, in still air."""
    calm = uj.Environment().steady()

    def advance(vehicle, x, command, dt):
        return vehicle.advance(x, lambda _: command, calm, dt, INTEGRATORS[integrator])

    def step(x, _):
        x = _compiler.call(advance, vehicle, x, command, dt)  # quicker to compile
        return x, x

    return jax.lax.scan(step, state, length=steps)[1]


def invariants(masses, x, v):
    """Return the energy, momentum and angular momentum about their centre, of rows of particles."""
    m, x, v = np.asarray(masses, float)[:, None], np.asarray(x), np.asarray(v)
    energy = np.sum(m * (v * v / 2 + G * x), axis=(-2, -1))
    centre = np.sum(m * x, axis=-2, keepdims=True) / m.sum()
    return energy, np.sum(m * v, axis=-2), np.sum(m * np.cross(x - centre, v), axis=-2)


def assert_constant(history, atol):
    np.testing.assert_allclose(history, np.broadcast_to(history[0], history.shape), 0, atol)


def assert_falls_freely(momentum, mass, dt, atol):
    assert_constant(momentum + np.outer(dt * np.arange(len(momentum)), float(mass) * G), atol)
