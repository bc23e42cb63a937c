"""The Jacobians of one flight's closed loop near hover, by autodiff through the simulator's step.

The delay is left out here, and the loop is opened at the actuators by an added command `u`:

    z' = g(z, u)        c = the controller's command
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted, noise
from udaan_jax._core.arrays import Mat3, PyTree, Scalar, Vec3
from udaan_jax.analysis import chart
from udaan_jax.control import Unperturbed
from udaan_jax.references import Reference
from udaan_jax.simulation import Offset, Scenario, Simulation, loop

_SETTLING_TIME = 10.0  # s, for a filter's covariance to come near its steady state


class Hover(NamedTuple):
    """A flight at trim on the reference's first point."""

    base: Simulation
    target: PyTree


class _Held(Reference):
    point: Vec3
    heading: Scalar
    rotation: Mat3

    def position(self, t: ArrayLike) -> Vec3:
        return self.point

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading

    def orientation(self, t: ArrayLike) -> Mat3:
        return self.rotation


def cycle(scenario: Scenario) -> int:
    """Return after how many steps every part's schedule repeats."""
    control, observer = scenario.control_steps, scenario.observer
    controller = control * scenario.controller.cycle(control * scenario.dt)
    return math.lcm(controller, 1 if observer is None else observer.cycle(scenario.dt))


def at_hover(scenario: Scenario, shift: ArrayLike = 0.0) -> Hover:
    """Return the loop without noise, at rest on the reference's first point plus `shift`."""

    def begin() -> Hover:
        path = scenario.reference
        held = _Held(
            *(jnp.asarray(f(0.0), float) for f in (path.position, path.yaw, path.orientation))
        )
        changes = {"reference": held, "initial": None, "offset": Offset(position=shift)}
        still = dotted.put_all(scenario, changes | {"max_delay": 0.0})
        first = loop.waypoint(still, 0)
        return Hover(loop.begin(still, first, noise.calm())._replace(delay_line=None), first.target)

    return _compiler.call(begin)


def warmed_up(scenario: Scenario, hover: Hover) -> Hover:
    """Run counters and covariances, which have no coordinates, into their steady cycle."""
    memory = hover.base.controller, hover.base.observer
    leaves = jax.tree.leaves(memory, is_leaf=lambda x: isinstance(x, Unperturbed))
    if all(eqx.is_inexact_array(leaf) for leaf in leaves):
        return hover
    settles = any(isinstance(leaf, Unperturbed) for leaf in leaves)
    cycles = math.ceil(_SETTLING_TIME / scenario.dt / cycle(scenario)) if settles else 1
    origin = jnp.zeros(len(chart.labels(hover.base)))

    def hold(now: Simulation, _: None) -> tuple[Simulation, None]:
        now = chart.displaced(now, hover.base, origin)
        decided, _ = loop.decide(scenario, now, hover.target, scenario.environment.steady())
        return decided._replace(step=now.step + 1), None

    last, _ = _compiler.scan(hold, hover.base, length=cycles * cycle(scenario))
    return hover._replace(base=chart.displaced(last, hover.base, origin))


def over_cycle(
    scenario: Scenario, hover: Hover, z: jax.Array, *, differentiate: bool = True
) -> tuple[jax.Array, Any]:
    """Return how far `z` drifts in one cycle, and ∂(z', c) / ∂(z, u) at each of its steps."""
    base, disturbance = hover.base, scenario.environment.steady()
    command, as_command = ravel_pytree(base.command)

    def g(now: Simulation, z: jax.Array, u: jax.Array) -> tuple[jax.Array, Any]:
        decided, _ = loop.decide(scenario, chart.displaced(now, base, z), hover.target, disturbance)
        c, _ = ravel_pytree(decided.command)
        after = loop.actuate(scenario, decided, as_command(c + u), disturbance)
        z = chart.coordinates(base, after)
        return jnp.concatenate([z, c]), (chart.displaced(after, base, jnp.zeros_like(z)), z)

    def step(carry: tuple[Simulation, jax.Array], _: None = None) -> tuple[Any, Any]:
        def opened(zu: jax.Array) -> tuple[jax.Array, Any]:
            return _compiler.call(g, carry[0], zu[: len(z)], zu[len(z) :])

        zu = jnp.concatenate([carry[1], jnp.zeros_like(command)])
        jacobian, after = (jax.jacfwd(opened, has_aux=True) if differentiate else opened)(zu)
        return after, jacobian

    if cycle(scenario) == 1:
        (_, end), jacobian = step((base, z))
        return end - z, jacobian[None]
    (_, end), jacobians = jax.lax.scan(step, (base, z), length=cycle(scenario))
    return end - z, jacobians


def step_directions(scenario: Scenario) -> tuple[jax.Array, jax.Array]:
    """Return ∂z / ∂(starting position) and ∂(steered point) / ∂z, for step responses."""
    base = at_hover(scenario).base
    shifted = jax.jacfwd(lambda shift: chart.coordinates(base, at_hover(scenario, shift).base))

    def steered(z: jax.Array) -> Vec3:
        return scenario.vehicle.steered_point(chart.displaced(base, base, z).state)

    return shifted(jnp.zeros(3)), jax.jacfwd(steered)(jnp.zeros(len(chart.labels(base))))
