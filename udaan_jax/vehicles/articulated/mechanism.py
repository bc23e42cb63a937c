"""A vehicle from its Lagrangian."""

import abc
from dataclasses import KW_ONLY
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError, must_trace
from udaan_jax._core.quantities import NonNegative, Optional, Positive, Real
from udaan_jax._core.roles import role
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import clip, first_order_lag
from udaan_jax.vehicles.articulated import lagrange
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle

# The search for a trim leads the point from home in stages, so that no joint flips over. Each has a
# share of the way, and a weight in s^2 for accelerations against distances. The last ones insist on
# a balance, in case the point cannot be both in place and at rest.
_LOOSE, _STRICT = 0.01, 10.0
_STAGES = [(min(k / 8, 1), _LOOSE) for k in range(1, 12)] + 3 * [(1, _STRICT)]


class MechanismState(State):
    """Generalised coordinates and their rates. The steered point follows from them.

    Examples:
        ```python
        zero = jnp.zeros(3)
        uj.vehicles.MechanismState(jnp.zeros(1), jnp.zeros(1), position=zero, velocity=zero)
        ```
    """

    coordinates: jax.Array  # q, in the units that the mechanism chooses
    velocities: jax.Array  # v, their rates
    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, world frame


class Mechanism(Vehicle):
    """Any mechanism. A subclass declares its parameters as fields, and writes in `jax.numpy`:

    `home` and `lagrangian`, and as needed `forces`, `holonomic`, `rolling` and `point`. In these,
    q is the vector of coordinates, v that of their rates, and u the command: a vector of `inputs`
    numbers, by default one for each coordinate. A command of None is u = 0.

    The environment's `force` acts at the steered point.

    Attributes:
        max_input: The greatest u: one number, or one for each input. By default there is no limit.
        min_input: Likewise, the least. By default it is `-max_input`.
        time_constant: Likewise, the lag of the inputs.
    """

    _: KW_ONLY
    max_input: jax.Array | None = field(default=None, converter=Optional(Positive("", None)))
    min_input: jax.Array | None = field(default=None, converter=Optional(Real("", None)))
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", None), metadata=role("lag")
    )

    inputs: ClassVar[int | None] = None

    @abc.abstractmethod
    def home(self) -> Numbers:
        """Return the coordinates of `state()`, from which `trim` also starts its search."""

    @abc.abstractmethod
    def lagrangian(self, q: jax.Array, v: jax.Array) -> Scalar:
        """Return the kinetic energy less the potential energy."""

    def forces(self, q: jax.Array, v: jax.Array, u: jax.Array) -> Numbers:
        """Return the generalised force on each coordinate, from motors and friction."""
        return u

    def holonomic(self, q: jax.Array) -> Numbers | None:
        """Return the functions of the coordinates that must stay zero, if there are any."""
        return None

    def rolling(self, q: jax.Array, v: jax.Array) -> Numbers | None:
        """Return the slip speeds, linear in `v`, that must stay zero, if there are any."""
        return None

    def point(self, q: jax.Array) -> Numbers:
        """Return the steered point. By default it is the first three coordinates, then zeros."""
        return [*q, 0.0, 0.0][:3]

    def __check_init__(self) -> None:
        q, u = jax.eval_shape(self._home), jax.eval_shape(self._idle)
        self._check_method("lagrangian", (q, q), ())
        self._check_method("forces", (q, q, u), q.shape)
        self._check_method("point", (q,), (3,))
        self._check_method("holonomic", (q,))
        self._check_method("rolling", (q, q))
        for name in ("max_input", "min_input", "time_constant"):
            if (value := getattr(self, name)) is not None and value.shape not in ((), u.shape):
                raise InputError(
                    f"must be one number or {u.size}, got shape {value.shape}.", path=name
                )
        low, high = self.min_input, self.max_input
        if low is not None and (high is None or (is_concrete((low, high)) and np.any(low >= high))):
            raise InputError("needs a max_input that is above it.", path="min_input")

    def state(self, **fields: Numbers) -> MechanismState:
        """Build a state from `coordinates` and `velocities`, which must keep the constraints."""
        q = self._home()
        given = MechanismState(q, jnp.zeros_like(q), jnp.zeros(3), jnp.zeros(3)).given(fields)
        built = _constrained(dotted.with_float_arrays(self), given)
        for name in (name for name in vars(built) if name in fields):
            pair = getattr(given, name), getattr(built, name)
            if is_concrete(pair) and np.any(np.abs(np.subtract(*pair)) > 1e-3):
                wanted, nearest = (np.asarray(x, float).round(5).tolist() for x in pair)
                raise InputError(
                    f"cannot be {wanted}: with these coordinates and velocities, the "
                    f"nearest that the mechanism allows is {nearest}.",
                    path=name,
                )
        return built

    def energy(self, state: MechanismState) -> Scalar:
        """Return v·∂L/∂v - L, which only `forces` and the environment can change."""
        L, momentum = jax.value_and_grad(self.lagrangian, 1)(state.coordinates, state.velocities)
        return state.velocities @ momentum - L

    def acceleration(
        self, q: jax.Array, v: jax.Array, u: jax.Array, force: Vec3 | None = None
    ) -> jax.Array:
        """Return v' under the command `u` and a world-frame `force` at the steered point."""
        Q = _vector(self.forces(q, v, u))
        if force is not None:
            Q = Q + jax.vjp(self._point, q)[1](force)[0]
        return lagrange.acceleration(self.lagrangian, self._slip(q), q, v, Q)

    def rates(
        self, state: MechanismState, command: PyTree, disturbance: Disturbance
    ) -> MechanismState:
        q, v, u = state.coordinates, state.velocities, self._idle() if command is None else command
        a = self.acceleration(q, v, u, disturbance.force)
        return MechanismState(v, a, state.velocity, self._point_acceleration(q, v, a))

    def constrain(self, state: MechanismState) -> MechanismState:
        q, v = state.coordinates, state.velocities
        if (slip := self._slip(q)) is not None:
            M = lagrange.mass_matrix(self.lagrangian, q, v)
            if self.holonomic(q) is not None:
                q = lagrange.project(M, self._gap, q, iterations=2)
            v = lagrange.project(M, lambda v: slip(q, v), v)
        return MechanismState(q, v, *jax.jvp(self._point, (q,), (v,)))

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Search from `home` for a balance with the point in place, then set that point moving.

        It is exact at rest, and on any trajectory if each degree of freedom is driven and moves the
        point. Out of reach, it is the nearest balance that the search found.
        """
        (x, x_dot, x_ddot), home, idle = reference.derivatives(t, 2), self._home(), self._idle()
        n, still, slip = len(home), jnp.zeros_like(home), self._slip(home)

        def unbalance(stage: jax.Array, unknowns: jax.Array) -> jax.Array:
            q, u, (share, weight) = unknowns[:n], unknowns[n:], stage
            goal = share * x + (1 - share) * self._point(home)
            gaps = [] if self.holonomic(q) is None else [(1 + 10 * weight) * self._gap(q)]
            falling = weight * self.acceleration(q, still, u)
            return jnp.concatenate([self._point(q) - goal, falling, *gaps])

        def lagging(unknowns: jax.Array) -> jax.Array:
            v, u = unknowns[:n], unknowns[n:]
            behind = self._point_acceleration(q, v, self.acceleration(q, v, u)) - x_ddot
            slips = [] if slip is None else [slip(q, v)]
            velocity = lagrange.rate(self._point, q, v)
            return jnp.concatenate([velocity - x_dot, _LOOSE * behind, *slips])

        def search(start: jax.Array, stage: jax.Array) -> tuple[jax.Array, None]:
            return lagrange.least_squares(partial(unbalance, stage), start, floor, 10), None

        floor = jnp.concatenate([still + 1, idle + 1e-20])  # an input may be of any size
        balance, _ = jax.lax.scan(search, jnp.concatenate([home, idle]), jnp.array(_STAGES))
        q = balance[:n]
        motion = lagrange.least_squares(lagging, jnp.concatenate([still, balance[n:]]), floor, 30)
        return Trim(self.constrain(MechanismState(q, motion[:n], x, x_dot)), motion[n:])

    def limit(self, command: PyTree) -> PyTree:
        if command is None or self.max_input is None:
            return command
        return clip(command, *self._limits(self.max_input))

    def lag(self, delivered: PyTree, demanded: PyTree, elapsed: ArrayLike) -> PyTree:
        if demanded is None:
            return None
        return first_order_lag(delivered, demanded, self.time_constant, elapsed)

    def usage(self, command: PyTree) -> jax.Array | None:
        if command is None or self.max_input is None:
            return None
        low, high = self._limits(self.max_input)
        return (2 * self.limit(command) - low - high) / (high - low)

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        if like is not None and getattr(like, "shape", None) != command.shape:
            got = f"shape {like.shape}" if hasattr(like, "shape") else f"a {type(like).__name__}"
            raise InputError(
                f"returns {got}, but {type(self).__name__} takes an array of shape "
                f"{command.shape}, or None.",
                path="controller",
            )
        return None if like is None else command

    def skeleton(self, state: MechanismState) -> list[jax.Array]:
        """Return the polylines to draw. Override it to show more than the steered point."""
        return [state.position[None]]

    def check_flight(self, dt: float, integrator: str) -> None:
        M, A = (np.asarray(x, float) for x in _matrices_at_home(self))
        if not np.isfinite(M).all() or not _is_definite(M):
            raise InputError(
                "leaves a motion without kinetic energy at home(): ∂²L/∂v² must "
                "be positive definite. Give each coordinate some mass, or move home().",
                path="vehicle.lagrangian",
            )
        if len(A) and (not np.isfinite(A).all() or not _is_definite(A @ A.T)):
            raise InputError(
                "has constraints that are not independent at home(). Leave out any that "
                "follows from the others, or move home().",
                path="vehicle",
            )

    def _home(self) -> jax.Array:
        return _vector(self.home())

    def _idle(self) -> jax.Array:
        return jnp.zeros(len(self._home()) if self.inputs is None else self.inputs)

    def _point(self, q: jax.Array) -> Vec3:
        return _vector(self.point(q))

    def _point_acceleration(self, q: jax.Array, v: jax.Array, a: jax.Array) -> Vec3:
        return jax.jvp(lambda q, v: lagrange.rate(self._point, q, v), (q, v), (v, a))[1]

    def _gap(self, q: jax.Array) -> jax.Array:
        return _vector(self.holonomic(q))

    def _slip(self, q: jax.Array) -> lagrange.OfMotion | None:
        """Return both kinds of constraint as one function of the rates; None if there are none."""
        kinds = []
        if self.holonomic(q) is not None:
            kinds.append(lambda q, v: lagrange.rate(self._gap, q, v))
        if self.rolling(q, q) is not None:
            kinds.append(lambda q, v: _vector(self.rolling(q, v)))
        return (lambda q, v: jnp.concatenate([kind(q, v) for kind in kinds])) if kinds else None

    def _limits(self, high: jax.Array) -> tuple[jax.Array, jax.Array]:
        return -high if self.min_input is None else self.min_input, high

    def _check_method(self, name: str, arguments: tuple, shape: tuple | None = None) -> None:
        convert = _vector if shape else lambda result: result
        with must_trace(name):
            result = jax.eval_shape(lambda *x: convert(getattr(self, name)(*x)), *arguments)
        if shape is not None and (got := np.shape(result)) != shape:
            raise InputError(f"must return shape {shape}, got shape {got}.", path=name)


@eqx.filter_jit
def _constrained(mechanism: Mechanism, state: MechanismState) -> MechanismState:
    return mechanism.constrain(state)


@eqx.filter_jit
def _matrices_at_home(mechanism: Mechanism) -> tuple[jax.Array, jax.Array]:
    q = mechanism._home()
    v, slip = jnp.zeros_like(q), mechanism._slip(q)
    A = jnp.zeros((0, len(q))) if slip is None else jax.jacfwd(slip, 1)(q, v)
    return lagrange.mass_matrix(mechanism.lagrangian, q, v), A


def _is_definite(matrix: np.ndarray) -> bool:
    """Tell whether a symmetric matrix is positive definite, whatever the units of its rows."""
    if (diagonal := np.diagonal(matrix)).min() <= 0:
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal))).min() > 1e-6)


def _vector(values: Numbers | None) -> jax.Array:
    return jnp.asarray(values, dtype=float).reshape(-1)
