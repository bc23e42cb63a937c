"""M u' + h = τ for a tree, by the recursive algorithms (Featherstone 2008, chapters 5 to 7).

Gravity enters as an upward acceleration of the whole world.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax.manif import so3
from udaan_jax.vehicles.articulated.kinematics import Kinematics
from udaan_jax.vehicles.articulated.spatial import Spatial, SpatialInertia, turned
from udaan_jax.vehicles.articulated.tree import Mass

# From a joint and the inertia that it moves: the inertia that a stop adds to it, and its push.
Stop = Callable[[int, Scalar], tuple[Scalar, Scalar] | None]


def inverse_dynamics(now: Kinematics, u_dot: jax.Array, gravity: Scalar | float) -> jax.Array:
    """Return M u' + h, by the recursive Newton-Euler algorithm."""
    inertias, wrenches = _bodies(now)
    lift = Spatial(jnp.zeros(3), gravity * jnp.asarray(E3))
    for body, acceleration in enumerate(now.accelerations(u_dot)):
        wrenches[body] += inertias[body] @ (acceleration + lift)
    efforts, q_ddot = [], now.split(u_dot)[1]
    for k, hinge in reversed([*enumerate(now.hinges)]):
        effort, armature = hinge.effort(wrenches[k + 1]), now.tree.joints[k].armature
        efforts.insert(0, effort if armature is None else effort + armature * q_ddot[k])
        wrenches[hinge.parent] += wrenches[k + 1].wrench_from(hinge.reach)
    return now.joined(wrenches[0], efforts)


def mass_matrix(now: Kinematics) -> jax.Array:
    """Return M, by the composite-rigid-body algorithm."""
    composites, rows = composite_inertias(now), []
    for k, hinge in enumerate(now.hinges):
        wrench, row = composites[k + 1] @ hinge.motion(1.0), [jnp.zeros(())] * len(now.hinges)
        for j in now.tree.chain(k + 1):
            row[j] = now.hinges[j].effort(wrench)
            wrench = wrench.wrench_from(now.hinges[j].reach)
        if (armature := now.tree.joints[k].armature) is not None:
            row[k] += armature
        rows.append(now.joined(wrench, row))
    lower = jnp.array(rows).reshape(-1, len(now.u))
    if now.tree.floating:
        whole, R = composites[0], now.rotations[0]
        coupling = R.T @ whole.B
        base = jnp.block([[whole.C, coupling.T], [coupling, turned(R.T, whole.A)]])
        lower = jnp.vstack([jnp.pad(base, ((0, 0), (0, len(rows)))), lower])
    return jnp.where(jnp.tri(len(lower), dtype=bool), lower, lower.T)


def composite_inertias(now: Kinematics) -> list[SpatialInertia]:
    """Return the inertia of each body with all that it carries, were the joints locked."""
    inertias, _ = _bodies(now)
    for k, hinge in reversed([*enumerate(now.hinges)]):
        inertias[hinge.parent] += inertias[k + 1].seen_from(hinge.reach)
    return inertias


def as_one_body(now: Kinematics) -> tuple[Vec3, Mat3]:
    """Return the centre of mass from the base's origin, and the inertia about it, in world axes."""
    whole = composite_inertias(now)[0]
    mass = whole.C[0, 0]
    center = so3.vee(whole.B) / jnp.where(mass > 0, mass, 1.0)
    return center, whole.seen_from(-center).A


def forward_dynamics(
    now: Kinematics,
    efforts: jax.Array,
    external: Mapping[int, Spatial],
    gravity: Scalar,
    stop: Stop = lambda joint, inertia: None,
) -> jax.Array:
    """Return u', by the articulated-body algorithm. `external` holds wrenches on some bodies."""
    inertias, biases = _bodies(now)
    for body, wrench in external.items():
        biases[body] -= wrench

    # Inward: what each body feels of those beyond it, as their joints give way.
    terms = []
    for k, hinge in reversed([*enumerate(now.hinges)]):
        inertia, bias, armature = inertias[k + 1], biases[k + 1], now.tree.joints[k].armature
        U = _column(inertia, hinge.axis, hinge.slides)
        D, spare = hinge.effort(U), efforts[k] - hinge.effort(bias)
        D = D if armature is None else D + armature
        if (held := stop(k, D)) is not None:
            D, spare = D + held[0], spare + held[1]
        passed = inertia.less(U, D)
        bias = bias + passed @ now.velocity_products[k] + U * (spare / D)
        inertias[hinge.parent] += passed.seen_from(hinge.reach)
        biases[hinge.parent] += bias.wrench_from(hinge.reach)
        terms.insert(0, (U, D, spare))

    # Outward: each joint's acceleration, given its parent's.
    lift = Spatial(jnp.zeros(3), gravity * jnp.asarray(E3))
    accelerations, q_ddot = [inertias[0].solve(biases[0] * -1) if now.tree.floating else lift], []
    for hinge, c, (U, D, spare) in zip(now.hinges, now.velocity_products, terms, strict=True):
        carried = accelerations[hinge.parent].motion_at(hinge.reach) + c
        q_ddot.append((spare - U @ carried) / D)
        accelerations.append(carried + hinge.motion(q_ddot[-1]))
    return now.joined(accelerations[0] - lift, q_ddot)


def _bodies(now: Kinematics) -> tuple[list[SpatialInertia], list[Spatial]]:
    """Return each body's inertia, and the wrench that it needs just to keep turning."""
    each = [*map(_body, now.tree.masses, now.rotations, (x.angular for x in now.velocities))]
    return [inertia for inertia, _ in each], [wrench for _, wrench in each]


@jax.jit
def _body(own: Mass, R: Mat3, omega: Vec3) -> tuple[SpatialInertia, Spatial]:
    h, J = R @ own.first_moment, turned(R, own.inertia)
    turning = Spatial(jnp.cross(omega, J @ omega), jnp.cross(omega, jnp.cross(omega, h)))
    return SpatialInertia.rigid(own.mass, h, J), turning


def _column(inertia: SpatialInertia, axis: jax.Array, slides: bool) -> Spatial:
    """Return I S, without the products with the half of S that is zero."""
    if slides:
        return Spatial(inertia.B @ axis, inertia.C @ axis)
    return Spatial(inertia.A @ axis, axis @ inertia.B)
