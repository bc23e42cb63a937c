"""Margins as constraints: every pole of every corner must decay, also with the further delay."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax.analysis.linearise import GROUP, Linearisation, linear_loops
from udaan_jax.analysis.loops import LinearLoop, Stress
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.parameters import Values

# The barrier starts where a pole's damping ratio falls below these.
_AS_FLOWN, _STRESSED, _BARE = 0.2, 0.05, 0.02
_BARRIER_WEIGHT = 0.08
_NO_HOVER = 1e4  # the penalty, which has no slope, for a flight with no equilibrium
_WATCHED = 6  # flights taken on at each review


class Penalty(NamedTuple):
    """How near the watched flights are to losing a margin."""

    value: float
    gradient: Values
    stable: bool  # as flown
    holds: bool  # under every stress too


class Stability:
    """Watches the few flights nearest to losing a margin, and reviews all of them now and then."""

    def __init__(
        self, scenario: Scenario, rows: dict[str, np.ndarray], size: int, delay_margin: float
    ) -> None:
        self.scenario, self.rows, self.size = scenario, rows, size
        self.delay_margin, self.gain_margin = delay_margin, scenario.tune.gain_margin
        self.watched = [0]

    @property
    def cases(self) -> list[tuple[Stress, float]]:
        """Each stress that the loop must survive, with the damping ratio at which it is safe."""
        # A little more than is asked, for flights beyond the corners and the delay's stand-in.
        stresses = [Stress(delay=1.02 * self.delay_margin)] if self.delay_margin else []
        if self.gain_margin:
            stresses += [Stress(gain=(1.02 * self.gain_margin) ** sign) for sign in (1, -1)]
        return [(Stress(), _AS_FLOWN if stresses else _BARE), *((x, _STRESSED) for x in stresses)]

    def review(self, values: Values) -> bool:
        """Tell whether every flight holds its margins, and watch those nearest to failing."""
        loops = linear_loops(dotted.put_all(self.scenario, values), self.rows, self.size)
        damping = np.array([self._least_damping(loop) for loop in loops])
        watched = {*self.watched, *np.argsort(damping, kind="stable")[:_WATCHED].tolist()}
        self.watched = sorted(watched, key=lambda k: (damping[k], k))[: GROUP * 3 // 4]
        return bool(damping.min() > 0)

    def least_damping(self, values: Values) -> float:
        """Return the least damping of the watched flights: positive if they hold their margins."""
        return min(map(self._least_damping, self._linearise(values).loops))

    def barrier(self, values: Values) -> Penalty:
        """Return a penalty that is zero for well damped poles, and steep as one nears the axis."""

        def each(poles: np.ndarray, safe: float) -> np.ndarray:
            ratio = np.minimum(self._damping(poles) / safe, 1)
            inside = np.maximum(ratio, 0.01)  # beyond, it goes on straight, to lead back inside
            return _BARRIER_WEIGHT * (inside - 1 - np.log(inside) + 99 * (inside - ratio))

        return self._penalty(values, each)

    def instability(self, values: Values) -> Penalty:
        """Return the logarithm of a smooth sum of the rates at which poles grow."""

        def each(poles: np.ndarray, safe: float) -> np.ndarray:
            speed = 1 + np.abs(poles) * self.scenario.duration
            return speed * np.logaddexp(0, -50 * self._damping(poles))

        total = self._penalty(values, each)
        value = total.value + 1e-9
        gradient = {path: x / value for path, x in total.gradient.items()}
        return total._replace(value=math.log(value), gradient=gradient)

    def weakest(self, values: Values) -> str:
        """Describe the motion that is nearest to losing a margin."""
        linear = self._linearise(values)
        index = int(np.argmin([self._least_damping(loop) for loop in linear.loops]))
        loop, flight = linear.loops[index], self.watched[index]
        draws = [f"{path} = {numbers(x[flight])}" for path, x in self.rows.items()]
        where = f" where {'; '.join(draws)}" if draws else ""
        if not loop.hovers:
            return f"the lack of a steady hover within the actuators' limits{where}"
        all_modes = [loop.modes(stress) for stress, _ in self.cases]
        modes = min(all_modes, key=lambda modes: self._damping(modes.poles).min())
        k = int(np.argmin(self._damping(modes.poles)))
        shares = np.abs(modes.left[k] * modes.right[:, k])  # participation factors, free of units
        field = linear.labels[int(np.argmax(shares[: len(linear.labels)]))].removeprefix("state.")
        hertz = abs(modes.poles[k].imag) / (2 * math.pi)
        return f"{f'an oscillation at {hertz:.3g} Hz' if hertz else 'a drift'} in {field}{where}"

    def _damping(self, poles: np.ndarray) -> np.ndarray:
        """The damping ratio, eased to zero for poles too slow to act within a flight."""
        return -np.real(poles) / np.hypot(np.abs(poles), 1 / self.scenario.duration)

    def _least_damping(self, loop: LinearLoop) -> float:
        if not loop.hovers:
            return -2.0
        return (
            min(self._damping(loop.poles(stress)).min(initial=1) for stress, _ in self.cases) - 1e-7
        )

    def _linearise(self, values: Values) -> Linearisation:
        rows = {path: x[self.watched] for path, x in self.rows.items()}
        return Linearisation(dotted.put_all(self.scenario, values), rows, len(self.watched))

    def _penalty(self, values: Values, each: Callable[..., np.ndarray]) -> Penalty:
        """Return the mean over the watched flights of `each`, summed over poles and cases."""
        linear, total, slopes = self._linearise(values), 0.0, []
        least = np.ones(len(self.cases))
        for loop in linear.loops:
            slopes.append([np.zeros_like(x) for x in (loop.A, loop.B, loop.C)])
            if not loop.hovers:
                total, least = total + _NO_HOVER, -np.ones_like(least)
                continue
            for case, (stress, safe) in enumerate(self.cases):
                modes, penalty = loop.modes(stress), functools.partial(each, safe=safe)
                least[case] = self._damping(modes.poles).min(initial=least[case])
                total += penalty(modes.poles).sum()
                pulled = loop.pull_back(stress, modes, _complex_slope(penalty, modes.poles))
                slopes[-1] = [so_far + x for so_far, x in zip(slopes[-1], pulled, strict=True)]
        count = len(linear.loops)
        gradient = {path: x / count for path, x in linear.gradient(values, slopes).items()}
        return Penalty(total / count, gradient, bool(least[0] > 1e-7), bool(least.min() > 1e-7))


def _complex_slope(function: Callable[[np.ndarray], np.ndarray], s: np.ndarray) -> np.ndarray:
    """Return ∂f/∂(Re s) - i ∂f/∂(Im s) of an elementwise function, by central differences."""
    h = 1e-7 * (np.abs(s) + 1e-3)
    real, imaginary = ((function(s + d) - function(s - d)) / (2 * h) for d in (h, 1j * h))
    return np.where(np.hypot(real, imaginary) > 1e-12, real - 1j * imaginary, 0)
