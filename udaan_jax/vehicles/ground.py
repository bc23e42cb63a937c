"""Level ground that yields, with friction."""

import math
import warnings
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real

_FIRM = 2 * 9.81  # N/kg: past twice its weight, a point's grip grows no stiffer
_GRAZING = 0.01  # m
_ORDERS = {"lie_euler": 1, "midpoint": 2, "rkmk4": 4}
_RESERVE = 0.8  # of the longest stable step, for other poses and uncertain masses


class Ground(Part):
    """A level plane at `height`, with a spring and a damper under each point that touches it.

    At a depth d > 0 it pushes up with F = max(0, k d + min(c d', k d)). The second k d lets the
    force start from zero, so that gradients pass through a touch-down.

    Airframes and loads slide against -μ F v / √(|v|² + ε²). The feet of an `ArticulatedBody` stick
    until they need more than μ F: see `grip`.

    Attributes:
        stiffness: k, under each point.
        damping: c, under each point.
        friction: μ, the coefficient of friction.
        slip_speed: ε, the speed over which sliding friction builds up.
        height: The world z of the plane.

    Examples:
        ```python
        environment = uj.Environment(ground=uj.Ground(friction=0.5))
        ```
    """

    _: KW_ONLY
    stiffness: Scalar = field(default=2000.0, converter=Positive("N/m"))
    damping: Scalar = field(default=20.0, converter=Positive("N s/m"))
    friction: Scalar = field(default=0.7, converter=NonNegative())
    slip_speed: Scalar = field(default=0.05, converter=Positive("m/s"))
    height: Scalar = field(default=0.0, converter=Real("m"))

    def normal_force(self, position: Vec3, velocity: Vec3) -> Scalar:
        """Return the upward force on a point, in newtons.

        Args:
            position: Of the point, in metres and world axes.
            velocity: Of the point, in m/s.

        Examples:
            ```python
            uj.Ground().normal_force(jnp.array([0, 0, -0.005]), jnp.zeros(3))
            ```
        """
        spring, damper = self.stiffness * (self.height - position[2]), -self.damping * velocity[2]
        force = spring + jnp.where(damper > spring, spring, damper)
        return jnp.where(force < 0, 0.0, force)

    def force(self, position: Vec3, velocity: Vec3, mass: ArrayLike) -> Vec3:
        """Return the force, in world axes, on a sliding point that bears `mass`.

        Beyond twice that weight ε grows with F, so that an impact needs no shorter step than rest.

        Args:
            position: Of the point, in metres and world axes.
            velocity: Of the point, in m/s.
            mass: In kg.

        Examples:
            ```python
            uj.Ground().force(jnp.array([0, 0, -0.005]), jnp.array([0.1, 0, 0]), 1.0)
            ```
        """
        normal, slip = self.normal_force(position, velocity), velocity[:2]
        overload = normal / (_FIRM * mass)
        epsilon = self.slip_speed * jnp.where(overload > 1, overload, 1.0)
        grip = self.friction * normal * jax.lax.rsqrt(slip @ slip + epsilon**2)
        return jnp.append(-grip * slip, normal)

    def grip(self, position: Vec3, velocity: Vec3, anchor: Float[Array, "2"]) -> Vec3:
        """Return the force, in world axes, on a foot that sticks at the x and y of `anchor`.

        The same spring and damper hold it sideways, with at most μ F. So it does not creep, and
        a light foot needs no shorter step for friction than for the ground itself.
        """
        normal = self.normal_force(position, velocity)
        pull = self.stiffness * (anchor - position[:2]) - self.damping * velocity[:2]
        return jnp.append(_within(pull, self.friction * normal), normal)

    def dragged(self, position: Vec3, velocity: Vec3, anchor: jax.Array) -> Float[Array, "2"]:
        """@private Return the anchor after any slip, which leaves its spring pulling with μ F."""
        reach = self.friction * self.normal_force(position, velocity) / self.stiffness
        stretch = anchor - position[:2]
        slips = stretch @ stretch >= reach**2
        return jnp.where(slips, position[:2] + _within(stretch, reach), anchor)

    def check_feet(self, dt: float, integrator: str, mobility: np.ndarray) -> None:
        """@private Refuse a step too long for feet that `grip`, whose J M⁻¹ Jᵀ is `mobility`."""
        k, c = float(self.stiffness), float(self.damping)
        _check_step(_poles(mobility, (k, k, k), (c, c, c)), dt, integrator)

    def wrench(
        self,
        motion: tuple[Vec3, Vec3, Mat3, Vec3],
        mass: Scalar,
        feet: Float[Array, "feet 3"] | None,
    ) -> tuple[Vec3, Vec3]:
        """@private Return the world-axes force and body-axes moment on a body with (x, v, R, Ω)."""
        x, v, R, Omega = motion
        if feet is None:
            return self.force(x, v, mass), jnp.zeros(3)

        def on(foot: Vec3) -> Vec3:
            return self.force(x + R @ foot, v + R @ jnp.cross(Omega, foot), mass / len(feet))

        forces = jax.vmap(on)(feet)
        return forces.sum(axis=0), jnp.cross(feet, forces @ R).sum(axis=0)

    def warn_if_buried(self, lowest: float, mass: ArrayLike) -> None:
        """@private Warn of a start whose `lowest` point is deeper than its weight would sink it."""
        depth = float(self.height) - lowest
        if depth > _GRAZING + _FIRM * float(np.sum(mass)) / float(self.stiffness):
            warnings.warn(
                f"The flight starts {depth:.2g} m below the ground, which will throw the vehicle "
                "or its load up. Raise the start, or lower environment.ground.height. The "
                "reference is the position of any load, or else of the centre, above any feet.",
                stacklevel=5,
            )

    def check_body(
        self,
        dt: float,
        integrator: str,
        mass: ArrayLike,
        inertia: ArrayLike | None = None,
        feet: ArrayLike | None = None,
    ) -> None:
        """Refuse a step that is too long for a point of this `mass`, or a body on its `feet`."""
        mass, points = float(np.asarray(mass)), np.zeros((1, 3)) if feet is None else np.array(feet)
        mobility = np.tile(np.eye(3), (len(points), len(points))) / mass
        if inertia is not None:
            levers = np.cross(points[:, None], np.eye(3)[None]).reshape(-1, 3)
            mobility = mobility + levers @ np.linalg.solve(np.asarray(inertia, float), levers.T)
        grip = float(self.friction) * _FIRM * mass / len(points) / float(self.slip_speed)
        k, c = float(self.stiffness), float(self.damping)
        _check_step(_poles(mobility, (0, 0, k), (grip, grip, c)), dt, integrator)


def longest_step(poles: np.ndarray, integrator: str) -> float:
    """Return, to two digits, a step with which these decaying motions are stable and resolved."""
    poles = poles[np.abs(poles) > 1e-3 * np.abs(poles).max(initial=0)]
    if not len(poles):
        return math.inf
    steps = np.geomspace(1e-4, 3, 1000) / np.abs(poles).max()
    z = steps[:, None] * poles
    growth = np.abs(sum(z**n / math.factorial(n) for n in range(_ORDERS[integrator] + 1)))
    sound = ((growth < 1 + 1e-5) & (np.abs(z.imag) < 1)).all(axis=1)
    longest = _RESERVE * steps[np.argmin(sound)]
    digit = 10.0 ** (math.floor(math.log10(longest)) - 1)
    return float(f"{math.floor(longest / digit) * digit:.2g}")


def _within(vector: jax.Array, most: Scalar) -> jax.Array:
    """Shorten a vector to at most this length."""
    over = vector @ vector > most**2
    shortened = vector * most * jax.lax.rsqrt(jnp.where(over, vector @ vector, 1.0))
    return jnp.where(most > 0, jnp.where(over, shortened, vector), 0.0)


def _poles(mobility: np.ndarray, springs: tuple, dampers: tuple) -> np.ndarray:
    """Return the poles of points with these springs and dampers along x, y and z."""
    n = len(mobility)
    pull = np.hstack([mobility * np.tile(x, n // 3) for x in (springs, dampers)])
    return np.linalg.eigvals(np.vstack([np.eye(n, 2 * n, n), -pull]))


def _check_step(poles: np.ndarray, dt: float, integrator: str) -> None:
    if dt > (longest := longest_step(poles, integrator)):
        raise InputError(
            f"of {dt:g} s is too long for this ground under this vehicle: {integrator} needs "
            f"dt = {longest:g} s or less. Lower dt, or soften environment.ground with less "
            "stiffness or damping, or a higher slip_speed.",
            path="dt",
        )
