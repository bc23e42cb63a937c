"""The robust loss of a set of windows, and the noise levels that weigh it."""

import dataclasses
import statistics
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax.identification import prediction
from udaan_jax.identification.unknowns import Unknowns
from udaan_jax.identification.windows import ReplayLayout, Windows
from udaan_jax.simulation import Scenario

_CHUNK = 4  # windows in one call, so that their Jacobians stay in the cache
_CAUCHY = 4.0  # standard deviations at which a residual's weight is halved
_BLOCKS = 6  # in a window, over which residuals are summed to see their correlation
_QUIETEST = {"specific_force": 1e-3, "rotor_speeds": 0.1}  # noise floors; 1e-4 for the rest
_LOST = 1e6  # in place of a residual that is not finite


class ResidualScale(NamedTuple):
    """For each compared column, the size of its residuals."""

    deviation: np.ndarray
    redundancy: np.ndarray  # how many samples in a row are worth one independent sample


class NormalEquations(NamedTuple):
    """Each window's Gauss-Newton equations, over θ and then its own z."""

    hessian: np.ndarray
    gradient: np.ndarray


@dataclasses.dataclass
class WindowLoss:
    """Windows that share a layout, with the estimates that belong to them.

    Here θ holds the `unknowns` and then the means of the lasting nuisances, from which z departs.
    """

    scenario: Scenario
    unknowns: Unknowns
    layout: ReplayLayout
    windows: Windows
    z: np.ndarray  # (windows, nuisances)
    names: np.ndarray  # of each nuisance
    spread: np.ndarray
    inflation: np.ndarray
    shares_spread: np.ndarray  # whether two nuisances share their spread
    means: np.ndarray  # (nuisances, θ): what θ adds to each nuisance
    noise: ResidualScale
    horizon: float = 1.0  # the share of each window that counts

    @property
    def counted(self) -> np.ndarray:
        """Which residuals enter the loss."""
        early = self.windows.place <= self.horizon * self.layout.steps
        return self.windows.present & early[:, :, None]

    def residuals(self, theta: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return prediction less measurement, as (windows, samples, columns)."""
        r = self._in_chunks(_residuals, theta, z)
        return np.clip(np.nan_to_num(r, copy=False, nan=_LOST), -_LOST, _LOST, out=r)

    def losses(self, residuals: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return each window's Cauchy loss, with the prior of its nuisances."""
        each = np.log1p((residuals / (_CAUCHY * self.noise.deviation)) ** 2)
        data = np.sum(each, axis=1, where=self.counted) @ (_CAUCHY**2 / self.noise.redundancy)
        return (data + np.sum((z / self.spread) ** 2, axis=1)) / 2

    def normal(
        self, theta: np.ndarray, residuals: np.ndarray, *, exact: bool = False
    ) -> NormalEquations:
        """Linearise. The loss curves as in reweighted least squares or, if `exact`, as it does."""
        share = 1 / (1 + (residuals / (_CAUCHY * self.noise.deviation)) ** 2)
        weight = self.counted * share / (self.noise.deviation**2 * self.noise.redundancy)
        curvature = weight * np.maximum(2 * share - 1, 0) if exact else weight
        H, g = self._in_chunks(_normal, theta, self.z, curvature, weight * residuals)
        lost = ~np.isfinite(H).all(axis=(1, 2))
        H[lost], g[lost] = 0.0, 0.0
        own, count = slice(len(theta), None), len(self.spread)
        physical = np.eye(len(self.unknowns.guess), len(theta) + count)
        chain = np.vstack([physical, np.hstack([self.means, np.eye(count)])])
        H, g = chain.T @ H @ chain, g @ chain
        H[:, own, own] += np.diag(self.spread**-2.0)
        g[:, own] += self.z / self.spread**2
        return NormalEquations(H, g)

    def learn_noise(self, residuals: np.ndarray, quantile: float) -> None:
        """Estimate each column's noise from a quantile of its residuals, and their correlation."""
        counted, usual = self.counted, statistics.NormalDist().inv_cdf((1 + quantile) / 2)
        floors = [_QUIETEST.get(name, 1e-4) for name, n in self.layout.compared for _ in range(n)]
        sizes = (np.abs(residuals[..., k][counted[..., k]]) for k in range(len(floors)))
        deviation = np.array([np.quantile(x, quantile) if x.size else 1.0 for x in sizes]) / usual
        deviation = np.maximum(deviation, floors)
        scores = counted * residuals / (1 + (residuals / (_CAUCHY * deviation)) ** 2)
        edges = np.arange(0, scores.shape[1], -(-scores.shape[1] // _BLOCKS))
        together = np.sum(np.add.reduceat(scores, edges, axis=1) ** 2, axis=(0, 1))
        apart = np.sum(scores**2, axis=(0, 1))
        self.noise = ResidualScale(deviation, np.maximum(together / np.maximum(apart, 1e-300), 1.0))

    def learn_spread(self, normal: NormalEquations) -> None:
        """Re-estimate the spread of the slow errors, by MacKay's (1992) update of the evidence."""
        own = slice(-len(self.spread), None)
        variance = np.diagonal(inverse(normal.hessian[:, own, own]), axis1=1, axis2=2)
        determined = self.shares_spread @ np.sum(1 - variance / self.spread**2, axis=0)
        learned = self.inflation * np.sqrt(
            self.shares_spread @ np.sum(self.z**2, axis=0) / np.maximum(determined, 1e-9)
        )
        learned = np.clip(learned, np.maximum(self.spread / 3, 1e-5), self.spread * 3)
        self.spread = np.where((self.inflation > 0) & (determined > 1e-3), learned, self.spread)

    def _in_chunks(
        self, function: Callable[..., PyTree], theta: np.ndarray, z: np.ndarray, *more: np.ndarray
    ) -> PyTree:
        rows = z + self.means @ theta, self.windows, *more
        count, theta, results = len(z), theta[: len(self.unknowns.guess)], []
        for first in range(0, count, _CHUNK):
            index = np.minimum(np.arange(first, first + _CHUNK), count - 1)
            chunk = jax.tree.map(lambda x, index=index: x[index], rows)
            results.append(function(self.scenario, self.unknowns, self.layout, theta, *chunk))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def window_losses(
    scenario: Scenario, unknowns: Unknowns, gathered: dict[ReplayLayout, Windows]
) -> list[WindowLoss]:
    """Return a loss for each layout, which starts from each window's rough first state."""
    found = {layout: prediction.nuisances_of(scenario, layout) for layout in gathered}
    lasting = dict.fromkeys(x for own in found.values() for x in own if x.lasting)
    shared = [None] * len(unknowns.guess) + [(x, k) for x in lasting for k in range(x.size)]
    made = []
    for layout, windows in gathered.items():
        each = [(x, axis) for x in found[layout] for _ in range(x.copies) for axis in range(x.size)]
        ones = np.ones(windows.present.shape[2])
        made.append(
            WindowLoss(
                scenario,
                unknowns,
                layout,
                windows,
                z=np.zeros((len(windows.start), len(each))),
                names=np.array([x.name for x, _ in each]),
                spread=np.array([x.spread for x, _ in each]),
                inflation=np.array([x.inflation for x, _ in each]),
                shares_spread=np.array([[a == b for a in each] for b in each]),
                means=np.array([[a[0].spread * (a == b) for b in shared] for a in each]),
                noise=ResidualScale(ones, ones),
            )
        )
    return made


def inverse(A: np.ndarray) -> np.ndarray:
    """Invert positive definite matrices whose rows differ in scale by many orders."""
    size = np.sqrt(np.abs(np.diagonal(A, axis1=-2, axis2=-1)))
    outer = size[..., :, None] * size[..., None, :]
    return np.linalg.inv(A / outer + 1e-13 * np.eye(A.shape[-1])) / outer


def _at(scenario: Scenario, unknowns: Unknowns, theta: jax.Array) -> Scenario:
    return dotted.put_all(scenario, unknowns.arrays(scenario, unknowns.values(theta)))


@eqx.filter_jit
def _residuals(
    scenario: Scenario, unknowns: Unknowns, layout: ReplayLayout, theta: jax.Array, *rows: PyTree
) -> PyTree:
    scenario = _at(scenario, unknowns, theta)

    def one(z: jax.Array, window: Windows) -> jax.Array:
        actuation = prediction.first_actuation(scenario, layout, window)
        return prediction.residuals(scenario, layout, z, window, actuation)

    return jax.vmap(one)(*rows)


@eqx.filter_jit
def _normal(
    scenario: Scenario, unknowns: Unknowns, layout: ReplayLayout, theta: jax.Array, *rows: PyTree
) -> PyTree:
    def one(
        z: jax.Array, window: Windows, curvature: jax.Array, pull: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        def run_in(theta: jax.Array) -> tuple[PyTree, ...]:
            return (prediction.first_actuation(_at(scenario, unknowns, theta), layout, window),) * 2

        # The run-in is long and depends on θ alone, so it carries none of z's many tangents.
        slope, first = jax.jacfwd(run_in, has_aux=True)(theta)

        def flat(x: jax.Array) -> jax.Array:
            shared, own = x[: len(theta)], x[len(theta) :]
            actuation = jax.tree.map(lambda a, da: a + da @ (shared - theta), first, slope)
            moved = _at(scenario, unknowns, shared)
            return prediction.residuals(moved, layout, own, window, actuation).ravel()

        J = jax.jacfwd(flat)(jnp.concatenate([theta, z]))
        return J.T @ (curvature.reshape(-1, 1) * J), J.T @ pull.ravel()

    return jax.vmap(one)(*rows)
