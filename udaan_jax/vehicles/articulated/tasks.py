"""Tasks in order of priority, and inverse kinematics (Siciliano and Slotine 1991)."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import norm
from udaan_jax.vehicles.articulated.drives import ranges
from udaan_jax.vehicles.articulated.kinematics import Kinematics

Goals = Mapping[str, jax.Array]  # for some links, a position or a 4x4 pose
_POLISHING = 4  # last iterations, on the first rank alone, which damping has let the others disturb


class Reach(NamedTuple):
    """What inverse kinematics found."""

    coordinates: jax.Array
    errors: jax.Array  # how far each rank of goals still is: m, with any rad counted alike


def damped_inverse(A: jax.Array, damping: ArrayLike) -> jax.Array:
    """Return Aᵀ(A Aᵀ + λ² I)⁻¹. Unlike a pseudo-inverse, it is smooth where the rank changes."""
    return solve_definite(A @ A.T + damping * damping * jnp.eye(len(A)), A).T


def solve_tasks(
    tasks: Sequence[tuple[ArrayLike, ArrayLike]], *, damping: ArrayLike = 0.01
) -> jax.Array:
    """Return the x that best meets each task A x = b, without disturbing those before it.

        x ← x + N (A N)^# (b - A x)        N ← N - N (A N)^# A N

    It serves velocities and accelerations alike. Stack tasks of equal rank, with weights.

    Args:
        tasks: Pairs (A, b), the most important first.
        damping: λ of the damped inverse, in the units of A. It bounds x near a singularity, and
            lets each task miss by a share of about (λ / σ)², with σ the least singular value.

    Examples:
        ```python
        first, second = (np.array([[1, 1]]), np.array([1])), (np.eye(2), np.array([2, 0]))
        uj.solve_tasks([first, second])  # [1.5, -0.5], whose sum is 1
        ```
    """
    pairs = [(jnp.atleast_2d(A).astype(float), jnp.atleast_1d(b).astype(float)) for A, b in tasks]
    if not pairs or any(b.ndim > 1 or A.shape != (len(b), pairs[0][0].shape[-1]) for A, b in pairs):
        shapes = [(A.shape, b.shape) for A, b in pairs]
        raise InputError(f"must be pairs of shapes (m, n) and (m,), got {shapes}.", path="tasks")
    return _by_priority(pairs, damping, lambda miss: damping)


def inverse_kinematics(
    start: Kinematics, ranks: Sequence[Goals], damping: ArrayLike, iterations: int
) -> Reach:
    """Return `coordinates_for` these goals, and what they miss by."""
    q = coordinates_for(start, ranks, damping, iterations)
    reached = Kinematics(start.tree, start.at._replace(coordinates=q))
    return Reach(q, jnp.array([norm(_task(reached, goals)[1]) for goals in ranks]))


def coordinates_for(
    start: Kinematics, ranks: Sequence[Goals], damping: ArrayLike = 0.01, iterations: int = 40
) -> jax.Array:
    """Move the joints from `start`, within their limits, until links reach their goals."""
    low, high = ranges(start.tree.joints)

    def cautious(miss: jax.Array) -> jax.Array:
        # Damping that grows with the error keeps a step short, in reach or not (Sugihara 2011).
        return jnp.sqrt(damping * damping + miss @ miss / 2)

    def iterate(q: jax.Array, heeded: jax.Array) -> tuple[jax.Array, None]:
        now = Kinematics(start.tree, start.at._replace(coordinates=q))
        first, *rest = (_task(now, goals) for goals in ranks)
        tasks = [first, *((heeded * J, heeded * e) for J, e in rest)]
        if any(joint.lower is not None or joint.upper is not None for joint in now.tree.joints):
            pull = first[1] @ first[0]
            free = ~(((q <= low) & (pull < 0)) | ((q >= high) & (pull > 0)))
            tasks = [(jnp.where(free[None], J, 0.0), e) for J, e in tasks]
        return jnp.clip(q + _by_priority(tasks, damping, cautious), low, high), None

    heeded = (jnp.arange(iterations) < iterations - _POLISHING).astype(float)
    return jax.lax.scan(iterate, jnp.clip(start.at.coordinates, low, high), heeded)[0]


def _by_priority(
    tasks: Sequence[tuple[jax.Array, jax.Array]],
    damping: ArrayLike,
    step_damping: Callable[[jax.Array], ArrayLike],
) -> jax.Array:
    (A, b), *rest = tasks
    x = damped_inverse(A, step_damping(b)) @ b
    N = jnp.eye(len(x)) - damped_inverse(A, damping) @ A
    for A, b in rest:
        miss = b - A @ x
        x = x + N @ (damped_inverse(A @ N, step_damping(miss)) @ miss)
        N = N - N @ damped_inverse(A @ N, damping) @ A @ N
    return x


def _task(now: Kinematics, goals: Goals) -> tuple[jax.Array, jax.Array]:
    """Return the joints' Jacobian, and the error e = (x_d - x, log(R_d Rᵀ)), of these links."""
    rows, errors = [], []
    for link, goal in goals.items():
        errors.append((goal if goal.ndim == 1 else goal[:3, 3]) - now.position(link))
        if goal.ndim == 2:
            errors.append(so3.log(goal[:3, :3] @ now.orientation(link).T))
        rows.append(now.jacobian(link)[: 3 * goal.ndim, 6 * now.tree.floating :])
    return jnp.vstack(rows), jnp.concatenate(errors)
