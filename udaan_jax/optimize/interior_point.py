"""Minimising f(x) subject to c(x) ≤ 0, for many constraints and a few hundred variables.

A primal-dual interior-point method with exact Hessians. Each constraint is elastic, c + s - t = 0
with s, t > 0 and a price on t, so any start will do, and an impossible problem ends at its nearest
miss. With s and t eliminated the merit is smooth everywhere, and one line search on it suffices.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

_SHRINK = 0.25  # of the barrier, from one stage to the next
_WIDE = 0.1  # a constraint's value
_PROBE = 0.1  # of a step, at which the constraints' curvature is measured


Solver = Callable[[np.ndarray], np.ndarray]


class Derivatives(Protocol):
    """At one point. J is the Jacobian of c, and H the Hessian of f + multipliers · c."""

    @property
    def gradient(self) -> np.ndarray: ...

    def times(self, step: np.ndarray) -> np.ndarray:
        """Return J step."""
        ...

    def transposed_times(self, weights: np.ndarray) -> np.ndarray:
        """Return Jᵀ weights."""
        ...

    def newton(self, weights: np.ndarray) -> Callable[[float], Solver]:
        """Return what factorises H + Jᵀ diag(weights) J + damping M, or raises `LinAlgError`.

        M is positive definite, and measures the length of a step.
        """
        ...


class Problem(Protocol):
    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]: ...

    def derivatives(self, x: np.ndarray, multipliers: np.ndarray) -> Derivatives: ...


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # the line search refuses those
def minimise(
    problem: Problem,
    x: np.ndarray,
    barriers: tuple[float, float],
    *,
    prices: tuple[float, float],
    iterations: int,
    report: Callable[[np.ndarray], object],
) -> np.ndarray:
    """Return the solution. The weight μ of the barrier falls from the first to the last given.

    The price rises likewise, while any constraint fails. A low one keeps the merit well rounded.
    """
    mu, price, damping = barriers[0], prices[0], 1e-4
    f, c = problem.values(x)
    multipliers, stage = mu / _slacks(c, mu, price)[0], 0
    for _ in range(iterations):
        s, t = _slacks(c, mu, price)
        local = problem.derivatives(x, multipliers)
        weights = 1 / (s / multipliers + t / (price - multipliers))
        slope = local.gradient + local.transposed_times(mu / s)
        solve, damping = _factorised(local.newton(weights), damping)
        step = -solve(slope)
        # Searching along a parabola keeps to curved constraints, where a straight step would not.
        bend = problem.values(x + _PROBE * step)[1] - c - _PROBE * local.times(step)
        correction = -solve(local.transposed_times(weights * np.nan_to_num(bend) / _PROBE**2))

        decrease, merit, length = -slope @ step, _merit(f, c, mu, price), 1.0
        while length > 1e-6:
            trial = x + length * step + length**2 * correction
            f_new, c_new = problem.values(trial)
            if _merit(f_new, c_new, mu, price) <= merit - 1e-3 * length * decrease:
                aim = mu / s + weights * (c_new - c)
                x, f, c = trial, f_new, c_new
                multipliers = _near_centre(aim, c, mu, price)
                break
            length /= 2
        damping *= 0.25 if length == 1 else 1.0 if length >= 0.25 else 4.0
        report(x)

        stage += 1
        settled = length == 1 and decrease < 0.01 * mu * len(c) ** 0.5
        if settled or stage >= iterations // 6 or damping > 1e8:
            dearer = c.max() > 0 and price < prices[1]
            if mu <= barriers[1] and not dearer:
                break
            price /= _SHRINK if dearer else 1
            # Under a small barrier the steps are too short to mend a wide miss.
            mu = mu if dearer and c.max() > _WIDE and price > prices[0] / _SHRINK else _SHRINK * mu
            mu, stage, damping = max(mu, barriers[1]), 0, min(damping, 1.0)
            multipliers = _near_centre(multipliers, c, mu, price)
    return x


def _slacks(c: np.ndarray, mu: float, price: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the s and t = c + s that minimise price t - μ log s - μ log t."""
    half, scale = np.abs(c) / 2, mu / price
    small = scale + scale**2 / (np.hypot(half, scale) + half)
    return small + np.maximum(-c, 0), small + np.maximum(c, 0)


def _merit(f: float, c: np.ndarray, mu: float, price: float) -> float:
    if not np.isfinite(c).all():
        return np.inf
    s, t = _slacks(c, mu, price)
    return f + np.sum(price * t - mu * np.log(s * t))


def _near_centre(multipliers: np.ndarray, c: np.ndarray, mu: float, price: float) -> np.ndarray:
    """Keep each multiplier, and its distance from the price, within a factor of the central one."""
    s, t = _slacks(c, mu, price)
    low = np.maximum(mu / s / 10, price - 10 * mu / t)
    return np.clip(multipliers, low, np.minimum(10 * mu / s, price - mu / t / 10))


def _factorised(newton: Callable[[float], Solver], damping: float) -> tuple[Solver, float]:
    """Damp as much as makes the matrix positive definite, and return its solver."""
    damping = max(damping, 1e-12)
    while damping < 1e16:
        try:
            return newton(damping), damping
        except np.linalg.LinAlgError:
            damping *= 4
    return np.zeros_like, damping
