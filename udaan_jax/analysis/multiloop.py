"""The disk margin for independent errors in all loops at once: 1 / max μ(S - I/2).

The structured singular value μ is replaced by its upper bound, the least over diagonal D of the
largest singular value of D M D⁻¹. So the margin is never overstated.
"""

import numpy as np

from udaan_jax.analysis.loop_margins import frequencies
from udaan_jax.analysis.sensitivity import Sensitivity

_SCALINGS = 40


def multiloop_disk_margin(sensitivity: Sensitivity, loops: np.ndarray) -> float:
    """Return the size of the disk within which the gain of each of `loops` may vary by itself."""
    omega = frequencies(sensitivity, 0.15)
    omega, peak = omega[omega <= sensitivity.nyquist[loops].min()], 0.0
    for _ in range(3):
        bounds = _upper_bounds(sensitivity.matrix(omega, loops) - np.eye(len(loops)) / 2)
        k, peak = int(np.argmax(bounds)), max(peak, bounds.max())
        omega = np.linspace(omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)], 9)
    return 1 / peak


def _upper_bounds(M: np.ndarray) -> np.ndarray:
    """Return a bound on μ for each matrix. It is tight only for those that may be the largest."""
    identity = np.eye(M.shape[-1])

    def rescaled(M: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return M * factors[:, :, None] / factors[:, None, :]

    # Osborne's balancing takes out the units, and is nearly the best scaling.
    for _ in range(_SCALINGS):
        coupling = np.abs(M * (1 - identity)) ** 2
        M = rescaled(M, ((coupling.sum(axis=1) + 1e-12) / (coupling.sum(axis=2) + 1e-12)) ** 0.125)
    bounds = np.linalg.norm(M, 2, axis=(1, 2))
    least_peak = np.abs(np.linalg.eigvals(M[np.argmax(bounds)])).max()
    # At the best scaling, the first left and right singular vectors are equal in size.
    loose, rate = np.flatnonzero(bounds > (1 + 1e-4) * least_peak), np.full(len(M), 0.5)
    for _ in range(_SCALINGS if len(loose) else 0):
        left, _, right = np.linalg.svd(M[loose])
        ratio = (np.abs(right[:, 0]) + 1e-3) / (np.abs(left[:, :, 0]) + 1e-3)
        trial = rescaled(M[loose], ratio ** rate[loose, None])
        norms = np.linalg.norm(trial, 2, axis=(1, 2))
        better = norms < bounds[loose]
        M[loose[better]], bounds[loose[better]] = trial[better], norms[better]
        rate[loose] *= np.where(better, 1.2, 0.4)
        loose = np.flatnonzero(bounds > 0.99 * bounds.max())
    return bounds
