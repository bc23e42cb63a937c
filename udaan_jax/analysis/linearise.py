"""Linearising many flights, each about its own hover equilibrium, in float64."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from udaan_jax._core import dotted, roles
from udaan_jax.analysis import chart, jacobians
from udaan_jax.analysis.jacobians import Hover
from udaan_jax.analysis.loops import LinearLoop
from udaan_jax.simulation import Batch, Scenario
from udaan_jax.simulation.engine import essentials

GROUP = 16  # flights linearised at a time, so that one compiled program serves every batch
_NEWTON_STEPS, _SETBACKS = 25, 8
_TOLERANCE = 1e-7
# Up to this many values, differences of the Jacobians cost less than compiling their derivative.
_FEW_VALUES = 64


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Work in float64 on the CPU: slow poles lie within 1e-4 of the unit circle."""
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield


def matters_at_hover(path: str) -> bool:
    """Tell whether the value at `path` can change the linear loop."""
    return not path.startswith(("offset.", "initial.", "max_error"))


def rows_that_matter(batch: Batch) -> dict[str, np.ndarray]:
    """Return the batch's values that a hover can depend on."""
    return {path: np.asarray(x) for path, x in batch.values.items() if matters_at_hover(path)}


def linear_loops(scenario: Scenario, rows: dict[str, np.ndarray], size: int) -> list[LinearLoop]:
    """Return the linear loop of each of `size` flights."""
    if not rows:
        return Linearisation(scenario, {}, 1).loops * size
    groups = [np.arange(start, min(start + GROUP, size)) for start in range(0, size, GROUP)]
    return [
        loop
        for group in groups
        for loop in Linearisation(
            scenario, {p: x[group] for p, x in rows.items()}, len(group)
        ).loops
    ]


class Linearisation:
    """The linear `loops` of up to `GROUP` flights, and gradients through them."""

    def __init__(self, scenario: Scenario, rows: dict[str, np.ndarray], size: int) -> None:
        padded = np.minimum(np.arange(GROUP if rows else 1), size - 1)
        delays = np.asarray(rows.get("delay", np.full(size, np.asarray(scenario.delay))), float)
        with double_precision():
            self._scenario = essentials(scenario)
            self._rows = {p: np.asarray(x, float)[padded] for p, x in rows.items()}
            self._hover = _hovers(self._scenario, self._rows, len(padded))
            base = jax.tree.map(lambda x: np.asarray(x)[0], self._hover.base)
            self._labels = np.array(chart.labels(base))
            self._places = np.isin(
                self._labels, [*roles.with_role(base.state, "position", "state.")]
            )
            hovers = self._find_equilibria(len(padded))

        n, kept, channels = len(self._labels), self._kept, self._channels
        jacobian = self._jacobian
        closed = jacobian[:, :, kept[:, None], kept]
        B, C = (
            jacobian[:, :, kept[:, None], n + channels],
            jacobian[:, :, n + channels[:, None], kept],
        )
        estimates = any(label.startswith("observer") for label in self.labels)
        self.loops = [
            LinearLoop(
                closed[k] - B[k] @ C[k], B[k], C[k], scenario.dt, delays[k], hovers[k], estimates
            )
            for k in range(size)
        ]

    @property
    def labels(self) -> list[str]:
        """The field that each of the loops' states belongs to."""
        return self._labels[self._kept].tolist()

    def step_directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first flight's states after a shift of one metre, and its steered point's."""
        with double_precision():
            first = dotted.put_all(self._scenario, {p: x[0] for p, x in self._rows.items()})
            shifted, steered = map(np.asarray, _step_directions(first))
        return shifted[self._kept], steered[:, self._kept]

    def gradient(self, values: dict[str, Any], slopes: list[list[np.ndarray]]) -> dict[str, Any]:
        """Return the gradient in `values` of a function with these slopes in each A, B and C."""
        n, kept, channels = len(self._labels), self._kept, self._channels
        cotangent = np.zeros_like(self._jacobian)
        for into, loop, (G_A, G_B, G_C) in zip(cotangent, self.loops, slopes, strict=False):
            into[:, kept[:, None], kept] = G_A
            into[:, kept[:, None], n + channels] = G_B - G_A @ loop.C.mT
            into[:, n + channels[:, None], kept] = G_C - loop.B.mT @ G_A
        with double_precision():
            values = {path: np.array(x, float) for path, x in values.items()}
            if sum(x.size for x in values.values()) <= _FEW_VALUES:
                return {
                    path: self._by_differences(path, x, cotangent) for path, x in values.items()
                }
            arguments = self._scenario, self._rows, self._hover, self._z, self._inverse
            return jax.device_get(_pull_back(values, *arguments, cotangent))

    def _by_differences(self, path: str, value: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        gradient = np.zeros_like(value)
        for index in np.ndindex(value.shape):
            moved, step = value.copy(), 1e-6 * (abs(value[index]) or 1.0)
            moved[index] += step
            scenario = dotted.put(self._scenario, path, jax.device_put(moved))
            drift, jacobian = self._evaluate(scenario, self._z)
            shift = np.einsum("kij,kj->ki", self._inverse, np.nan_to_num(drift - self._drift))
            if np.abs(shift).max() > 1e-11:  # the equilibrium moves with this value
                _, jacobian = self._evaluate(scenario, self._z + shift)
            gradient[index] = np.vdot(cotangent, jacobian - self._jacobian) / step
        return gradient

    def _evaluate(self, scenario: Scenario, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift and the Jacobians. A flight with any NaN gets zeros and a NaN drift."""
        drift, jacobian = map(np.asarray, _jacobians(scenario, self._rows, self._hover, z))
        finite = np.isfinite(jacobian.sum(axis=(1, 2, 3)) + drift.sum(axis=1))
        if finite.all():
            return drift, jacobian
        return np.where(finite[:, None], drift, np.nan), np.nan_to_num(jacobian, posinf=0, neginf=0)

    def _find_equilibria(self, size: int) -> np.ndarray:
        """Newton's method, which steps half way back wherever a step made things worse.

        Returns which flights have an equilibrium.
        """
        n = len(self._labels)
        z, step, length = np.zeros((size, n)), np.zeros((size, n)), np.full(size, np.inf)
        trusted = np.zeros((size, n, n))
        settled, setbacks = np.zeros(size, bool), np.zeros(size, int)
        for _ in range(_NEWTON_STEPS):
            self._z, (self._drift, self._jacobian) = z, self._evaluate(self._scenario, z)
            self._kept, self._channels = kept, _ = _in_the_loop(
                self._jacobian, self._labels, self._places
            )
            closed = np.moveaxis(self._jacobian[:, :, kept[:, None], kept], 1, 0)
            cycle = functools.reduce(lambda so_far, one: one @ so_far, closed)
            self._inverse = np.zeros((size, n, n))
            regular = (1 + 1e-11) * np.eye(len(kept)) - cycle  # even with a pole at exactly 1
            self._inverse[:, kept[:, None], kept] = np.linalg.inv(regular)

            newton = np.einsum("kij,kj->ki", self._inverse, self._drift)
            proposed = np.nan_to_num(np.abs(newton).max(axis=1), nan=np.inf, posinf=np.inf)
            still = np.abs(self._drift[:, kept]).max(axis=1, initial=0) < 1e-13
            settled = (proposed < _TOLERANCE * (1 + np.abs(z).max(axis=1))) | still
            setbacks += proposed >= length
            if (settled | (setbacks > _SETBACKS)).all():
                break
            # A step may end where an actuator saturates, and the Jacobian there is useless.
            better = (proposed < length) | settled
            trusted = np.where(better[:, None, None], self._inverse, trusted)
            newton = np.einsum("kij,kj->ki", trusted, self._drift)
            onward = (better | (np.abs(newton).max(axis=1) < length))[:, None]
            step = np.where(onward, np.where(settled[:, None], 0, newton), step / 2)
            z, length = z + np.where(onward, step, -step), np.minimum(length, proposed)
        return settled


def _in_the_loop(
    jacobian: np.ndarray, labels: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the states and the command channels that take part in the feedback.

    A clock, or an integral whose gain is zero, would otherwise show as a pole that never decays.
    """
    n, affects = len(labels), (np.abs(jacobian) > 1e-13).any(axis=(0, 1))

    def spread(marked: np.ndarray, links: np.ndarray) -> np.ndarray:
        while (wider := marked | links[:, marked].any(axis=1)).sum() > marked.sum():
            marked = wider
        return marked

    physical = np.strings.startswith(labels, "state")
    matters = affects[n:, :n].any(axis=0) | places
    driven = spread(physical | affects[:n, n:].any(axis=1), affects[:n, :n])
    kept = spread(matters, affects[:n, :n].T) & driven
    channels = affects[:n, n:][kept].any(axis=0) & affects[n:, :n][:, kept].any(axis=1)
    return np.flatnonzero(kept), np.flatnonzero(channels)


@eqx.filter_jit
def _hovers(scenario: Scenario, rows: dict[str, Any], size: int) -> Hover:
    def one(row: dict[str, Any]) -> Hover:
        flight = dotted.put_all(scenario, row)
        return jacobians.warmed_up(flight, jacobians.at_hover(flight))

    return jax.vmap(one, axis_size=size)(rows)


@eqx.filter_jit
def _jacobians(scenario: Scenario, rows: dict[str, Any], hover: Hover, z: Any) -> tuple[Any, Any]:
    def one(row: dict[str, Any], hover: Hover, z: jax.Array) -> tuple[Any, Any]:
        return jacobians.over_cycle(dotted.put_all(scenario, row), hover, z)

    return jax.vmap(one)(rows, hover, z)


@eqx.filter_jit
def _pull_back(
    values: dict[str, Any],
    scenario: Scenario,
    rows: Any,
    hover: Hover,
    z: Any,
    inverse: Any,
    cotangent: Any,
) -> dict[str, Any]:
    def one(values: dict[str, Any], row: Any, hover: Hover, z: Any, inverse: Any) -> jax.Array:
        flight = dotted.put_all(scenario, values | row)
        # The equilibrium moves with the values: one more Newton step carries its derivative.
        drift, _ = jacobians.over_cycle(flight, hover, z, differentiate=False)
        return jacobians.over_cycle(
            flight, hover, z + inverse @ (drift - jax.lax.stop_gradient(drift))
        )[1]

    def each(values: dict[str, Any]) -> jax.Array:
        return jax.vmap(one, (None, 0, 0, 0, 0))(values, rows, hover, z, inverse)

    return jax.vjp(each, values)[1](cotangent)[0]


_step_directions = eqx.filter_jit(jacobians.step_directions)
