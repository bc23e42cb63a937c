"""Sequential quadratic programming in a trust region, for few variables and costly functions.

Each step minimises a quasi-Newton model of the function plus an exact penalty on the linearised
constraints (Fletcher's Sl1QP). So a start may violate them, and where they cannot all be met the
result is the nearest miss. The constraints may differ from one point to the next, as the peaks of
a frequency response do.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

_FIRST_CURVATURE = 0.2
_FIRST_RADIUS, _LARGEST_RADIUS, _SHORTEST = 0.4, 1.0, 2e-3  # of a step, in its largest entry
_FIRST_WEIGHT = 2.0
_TOLERANCE = 5e-4  # the least gain, in the function's units, that is worth a step
_SAME_PLACE = 0.7


class Constraints(NamedTuple):
    """Functions that should be zero or more, each of order one."""

    values: np.ndarray
    jacobian: np.ndarray  # a row for each
    # At two points, constraints are the same one if of one kind and nearest in place.
    kinds: np.ndarray
    places: np.ndarray


class Point(NamedTuple):
    """A function and its constraints at `x`."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    constraints: Constraints
    smooth: bool = True  # False beyond a cliff, where slopes say nothing of the curvature


@dataclasses.dataclass
class Model:
    """What has been learnt of a problem, which stays useful when the problem changes a little."""

    hessian: np.ndarray
    radius: float = _FIRST_RADIUS
    weight: float = _FIRST_WEIGHT  # of a violation; it must exceed every Lagrange multiplier

    @staticmethod
    def blank(size: int) -> "Model":
        """Return the model to start with, for this many variables."""
        return Model(_FIRST_CURVATURE * np.eye(size))

    def penalty(self, constraints: np.ndarray) -> float:
        """Return what these values of the constraints add to the function."""
        violation = np.maximum(-constraints, 0)
        return float(np.sum(self.weight * violation + violation**2 / 2))

    def merit(self, point: Point) -> float:
        """Return the function plus the penalty, which each accepted step lowers."""
        return point.value + self.penalty(point.constraints.values)


def minimise(
    function: Callable[[np.ndarray], Point],
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    model: Model,
) -> Point:
    """Return a local minimum within the bounds, and update `model` on the way."""
    now = function(x)
    model.radius = max(model.radius, _FIRST_RADIUS / 4)
    while model.radius >= _SHORTEST:
        box = np.maximum(lower - now.x, -model.radius), np.minimum(upper - now.x, model.radius)
        step, multipliers, hoped = _step(model, now, *box)
        if hoped < _TOLERANCE * min(1.0, 10 * model.radius):
            break
        trial = function(np.clip(now.x + step, lower, upper))
        gain = model.merit(now) - model.merit(trial)
        if now.smooth and trial.smooth:
            _learn(model, now, trial, multipliers)
            if gain <= 0 and trial.value < model.merit(now) - hoped / 4:
                # Only the bending of the constraints spoilt the step (the Maratos effect).
                trial = function(_corrected(model, trial, lower, upper))
                gain = model.merit(now) - model.merit(trial)
        length = np.abs(step).max()
        if gain > 0.5 * hoped:
            model.radius = min(max(model.radius, 2 * length), _LARGEST_RADIUS)
        elif not gain > 0.1 * hoped:
            model.radius = length / (1.5 if gain > 0 else 2.5)
        now = trial if gain > 0 else now
    return now


def _corrected(model: Model, point: Point, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the nearest point that meets the constraints as linearised at `point`."""
    reach = model.radius / 2
    box = np.maximum(lower - point.x, -reach), np.minimum(upper - point.x, reach)
    step, _, _ = _step(model, point._replace(gradient=0 * point.gradient), *box)
    return np.clip(point.x + step, lower, upper)


def _step(
    model: Model, point: Point, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the model's best step, the constraints' multipliers, and the gain that it predicts."""
    c, A = point.constraints[:2]
    m, n = A.shape
    # The unknowns are the step, and for each constraint a violation of zero or more.
    steps, violations = np.eye(n, n + m), np.eye(m, n + m, n)
    solution, multipliers = quadratic_program(
        np.block([[model.hessian, np.zeros((n, m))], [violations]]),
        np.concatenate([point.gradient, np.full(m, model.weight)]),
        np.concatenate([A @ steps + violations, violations, steps, -steps]),
        np.concatenate([-c, np.zeros(m), low, -high]),
    )
    step = np.clip(solution[:n], low, high)
    change = point.gradient @ step + step @ model.hessian @ step / 2
    return step, multipliers[:m], model.penalty(c) - model.penalty(c + A @ step) - float(change)


def quadratic_program(
    hessian: np.ndarray, gradient: np.ndarray, rows: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise g·x + x·Hx/2 where `rows @ x >= least`. Return x and the multipliers.

    In the metric of H it is a least-distance problem, whose dual is a non-negative least-squares
    one (Lawson and Hanson 1974, chapter 23).
    """
    curvatures, axes = np.linalg.eigh(hessian)
    scale = axes / np.sqrt(np.maximum(curvatures, 1e-8 * curvatures.max()))
    free = -scale @ (scale.T @ gradient)
    E, f = rows @ scale, least - rows @ free
    lengths = np.linalg.norm(E, axis=1)
    size = max(np.max(f / lengths), 1e-12)  # so that the distance is of order one
    system = np.vstack([E.T, f / size]) / lengths
    dual, _ = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=100 * len(least))
    multipliers = size * dual / lengths / max(1 - system[-1] @ dual, 1e-14)
    return free + scale @ (E.T @ multipliers), multipliers


def _learn(model: Model, old: Point, new: Point, multipliers: np.ndarray) -> None:
    """Update the Hessian of the Lagrangian by BFGS, damped as by Powell to stay positive."""
    s, y = new.x - old.x, new.gradient - old.gradient
    before, after = old.constraints, new.constraints
    for k in np.flatnonzero(multipliers > 0):
        apart = np.where(
            after.kinds == before.kinds[k], abs(after.places - before.places[k]), np.inf
        )
        if apart.min(initial=np.inf) < _SAME_PLACE:
            y = y - multipliers[k] * (after.jacobian[np.argmin(apart)] - before.jacobian[k])
    Bs = model.hessian @ s
    if (expected := s @ Bs) < 1e-12:
        return
    if s @ y < 0.2 * expected:
        share = 0.8 * expected / (expected - s @ y)
        y = share * y + (1 - share) * Bs
    model.hessian = model.hessian + np.outer(y, y) / (s @ y) - np.outer(Bs, Bs) / expected
