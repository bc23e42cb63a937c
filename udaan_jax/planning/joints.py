"""The flat output of an arm: its joints' coordinates. Inverse dynamics gives the rest."""

from collections.abc import Iterator
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax import _compiler
from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.calculus import derivatives, taylor
from udaan_jax._core.errors import InputError
from udaan_jax.planning.differences import expand
from udaan_jax.planning.flat import Course, Flat, Instant, Limit, Probe, both_ways, points_of
from udaan_jax.planning.spline import Spline
from udaan_jax.references import Reference, Setpoint
from udaan_jax.vehicles import AerialManipulator, ArticulatedBody, JointPath, Trim, Vehicle
from udaan_jax.vehicles.articulated import drives, postures, tasks
from udaan_jax.vehicles.inversion import ahead_of_lag

_SEEDS = 64  # poses from which inverse kinematics searches
_REACHED = 1e-4  # m, or rad
_GUESSES = 3
_FIRMNESS = 100.0  # or a link would be pulled through a thin obstacle
# In units of g and seconds, of a flying base, whose arm must make up for every tilt.
_GENTLE = ("acceleration", "m/s²", 0.25), ("jerk", "m/s³", 0.6), ("snap", "m/s⁴", 3.0)
_ROOM = 0.1  # rad or m from a stop, for each unit of reserve


class Joints(Flat[ArticulatedBody]):
    """The coordinates of an articulated body on a fixed base, from rest to rest."""

    takes: ClassVar[tuple[str, ...]] = "start_heading", "goal_heading"

    def check_task(self) -> None:
        super().check_task()
        for name in () if self.vehicle.oriented else self.takes:
            if getattr(self.task, name) is not None:
                raise InputError("needs a vehicle that is oriented.", path=f"plan.{name}")

    @property
    def axes(self) -> int:
        return len(self.vehicle.joints)

    def order(self) -> int:
        return 2 + self.lags

    def instant(self, jet: jax.Array) -> Instant:
        arm, rows = self.vehicle, jnp.pad(jet, ((0, 1), (0, 0)))

        def trim(t: Scalar | float) -> Trim:
            q, q_dot, q_ddot = (taylor(rows[k:], jnp.asarray(t)) for k in range(3))
            return arm.trim_in(postures.Motion(arm.rest._replace(coordinates=q), q_dot, q_ddot))

        now, demand = ahead_of_lag(arm, trim, 0.0) if self.lags else (x := trim(0.0), x.command)
        is_limited = self.task.max_speed is not None or self.task.max_acceleration is not None
        hand = derivatives(lambda t: _hand(arm, taylor(jet, t)), 0.0, 2 * is_limited)
        own = {"coordinate": jet[0], "joint's speed": jet[1]}
        if self.task.cost == "energy":  # a motor's heat goes as the square of its effort
            own["cost"] = now.command @ now.command + 1e-8
        return Instant(now, demand, jnp.stack(hand), own)

    def bounds(self, name: str, at: tuple[int, ...], reserve: float) -> list[Limit]:
        return _joint_bounds(self.vehicle, name, at, reserve)

    def courses(self, probe: Probe, order: int) -> Iterator[Course]:
        """Choose at each stop, of the poses that are clear, the nearest to the one before.

        Further guesses end in other poses, such as with the elbow on the other side.
        """
        points, task = points_of(self.task), self.task
        home = np.asarray(self.vehicle.rest.coordinates, float)
        stops = [self._poses(points[0], task.start_heading or 0.0, home, probe, order, "start")[0]]
        for k, point in enumerate(points[1:-1]):
            stops.append(self._poses(point, None, stops[-1], probe, order, f"through.{k}")[0])
        ends = self._poses(points[-1], task.goal_heading or 0.0, stops[-1], probe, order, "goal")
        tried = []
        for end in ends:
            if len(tried) < _GUESSES and all(np.abs(end - x).max() > 1.0 for x in tried):
                tried.append(end)
                yield self._course(np.array([*stops, end]))._replace(firmness=_FIRMNESS)

    def detours(self, leg: np.ndarray) -> np.ndarray:
        return max(float(np.linalg.norm(leg)), 1.0) * np.eye(len(leg))

    def located(self, outputs: np.ndarray) -> np.ndarray:
        if not len(outputs):
            return np.zeros((0, 3))
        padded = np.pad(outputs, ((0, -len(outputs) % _SEEDS), (0, 0)))
        chunks = np.split(padded, len(padded) // _SEEDS)
        return np.concatenate([_hands(self.vehicle, x) for x in chunks])[: len(outputs)]

    def miss_derivatives(
        self, outputs: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        hands, J, curvature = expand(self.located, outputs, np.ones(self.axes))
        return np.einsum("ga,gaq->gq", hands - points, J), J.mT @ J + curvature(hands - points)

    def path(
        self, vehicle: Vehicle, spline: Spline, points: np.ndarray, duration: float, wait: float
    ) -> Reference:
        assert isinstance(vehicle, ArticulatedBody)
        return JointPath(vehicle, *spline.pieces(points, duration, wait))

    def _poses(
        self,
        point: np.ndarray,
        heading: Scalar | float | None,
        near: np.ndarray,
        probe: Probe,
        order: int,
        name: str,
    ) -> np.ndarray:
        """Return the coordinates that put the hand there, the best first."""
        arm = self.vehicle
        low, high = (np.asarray(x, float) for x in drives.ranges(arm.joint_parts))
        spread = np.linspace(0, np.pi, _SEEDS)[:, None]
        shifts = spread * np.random.default_rng(0).uniform(-1, 1, (_SEEDS, len(near)))
        seeds, place = np.clip(near + shifts, low, high), Setpoint(point, heading or 0.0)
        goal = (
            {arm.steered_link: jnp.asarray(point)}
            if heading is None
            else postures.hand_goal(arm, place, 0.0)
        )
        found, misses = (np.asarray(x) for x in _reached(arm, goal, seeds))
        misses = misses[:, 0]
        allowed = _REACHED + (self.radii[int(name.partition(".")[2])] if heading is None else 0)
        if not (reached := misses <= max(_REACHED, min(allowed, misses.min() + _REACHED))).any():
            pose = " level" * (arm.oriented and heading is not None)
            raise InputError(
                f"is out of reach: within the joints' ranges, {arm.steered_link} misses being"
                f"{pose} there by {misses.min():.2g} m{' or rad' * bool(pose)}. Move it.",
                path=f"plan.{name}",
            )
        found = found[reached]
        jets = np.array([self.resting(q, order) for q in found])
        blocked, strained = (np.maximum(probe(jets, x) + 1e-3, 0) for x in (True, False))
        return found[np.lexsort([np.linalg.norm(found - near, axis=1), strained > 0, blocked])]


class CarriedArm(Flat[AerialManipulator]):
    """The hand of an aerial manipulator, which keeps its place from the centre of mass."""

    def order(self) -> int:
        return 4

    def instant(self, jet: jax.Array) -> Instant:
        now = super().instant(jet)
        state, sizes = now.trim.state, jnp.sqrt(jnp.sum(jet[2:5] ** 2, axis=1) + 1e-2)
        own = {"coordinate": state.coordinates, "joint's speed": state.velocities, "haste": sizes}
        return now._replace(own=own)

    def bounds(self, name: str, at: tuple[int, ...], reserve: float) -> list[Limit]:
        if name != "haste":
            return _joint_bounds(self.vehicle, name, at, reserve)
        name, unit, share = _GENTLE[at[0]]
        most = (1 - reserve) * share * float(self.vehicle.gravity)
        return [Limit(name, unit, True, most, most)]


def _joint_bounds(
    arm: ArticulatedBody, name: str, at: tuple[int, ...], reserve: float
) -> list[Limit]:
    if name not in ("coordinate", "joint's speed"):
        return []
    joint, where = arm.joint_parts[at[0]], arm.joints[at[0]]
    unit = "m" if joint.kind == "prismatic" else "rad"
    if name == "joint's speed":
        most = joint.max_speed
        return (
            [] if most is None else both_ways(name, f"{unit}/s", (1 - reserve) * float(most), where)
        )
    low, high = (float(x[0]) for x in drives.ranges([joint]))
    room = _ROOM * reserve * min(high - low, 1.0)
    ends = {False: low + room, True: high - room}
    return [
        Limit("joint's range", unit, up, x, 1.0, where) for up, x in ends.items() if np.isfinite(x)
    ]


def _hand(arm: ArticulatedBody, q: jax.Array) -> Vec3:
    return arm.kinematics(arm.rest._replace(coordinates=q)).position(arm.steered_link)


@eqx.filter_jit
def _hands(arm: ArticulatedBody, rows: jax.Array | np.ndarray) -> jax.Array:
    return jax.vmap(lambda q: _compiler.call(_hand, arm, q))(rows)


@eqx.filter_jit
def _reached(arm: ArticulatedBody, goal: tasks.Goals, seeds: np.ndarray) -> tasks.Reach:
    def search(q: jax.Array) -> tasks.Reach:
        start = arm.kinematics(arm.rest._replace(coordinates=q))
        return tasks.inverse_kinematics(start, [goal], 0.01, 100)

    return jax.vmap(lambda q: _compiler.call(search, q))(seeds)
