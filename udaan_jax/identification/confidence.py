"""How well the data determine the fitted values."""

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.identification.loss import WindowLoss, inverse
from udaan_jax.identification.solver import PRIOR, eliminate

_MOST_BLOCKS = 40
_FEW_BLOCKS = 10
_VAGUE = 0.25  # a standard error in θ, which is about a share of the value
_TIED = 0.9  # a correlation


def covariance(window_losses: list[WindowLoss], theta: np.ndarray) -> np.ndarray:
    """Return the covariance of θ, from how it would move if each block of windows were left out.

    This jackknife does not assume that residuals are white or that the model is right, and a real
    flight's are neither.
    """
    normals = [x.normal(theta, x.residuals(theta, x.z), exact=True) for x in window_losses]
    reduced = [eliminate(normal, len(theta)) for normal in normals]
    hessians = np.concatenate([x.hessian for x in reduced])
    gradients = np.concatenate([x.gradient for x in reduced])
    count = min(len(hessians), _MOST_BLOCKS)
    edges = np.arange(count) * len(hessians) // count
    hessians, gradients = (np.add.reduceat(x, edges) for x in (hessians, gradients))
    gradients -= gradients.mean(axis=0)  # not zero where a value rests on a limit

    information = hessians.sum(axis=0) + PRIOR * np.eye(len(theta))
    textbook = inverse(information)
    moves = (inverse(information - hessians) @ gradients[..., None])[..., 0]
    # The factor is a jackknife's, times the variance of Student's t.
    jackknife = moves.T @ moves * (count - 1) ** 2 / (count * max(count - 3, 1))
    total = jackknife + (textbook if count < _FEW_BLOCKS else PRIOR * textbook @ textbook)
    return (total + total.T) / 2


def undetermined(covariance: np.ndarray) -> list[list[int]]:
    """Return groups of unknowns that trade off against each other, and lone ones without effect."""
    error = np.sqrt(np.diag(covariance))
    vague, tied = error > _VAGUE, np.abs(covariance) > _TIED * np.outer(error, error)
    links = tied & (vague[:, None] | vague[None, :])
    # Where several combinations are free, no pair need be tied. Each is still sharp given the rest.
    entangled = vague & (np.diag(inverse(covariance)) * error**2 > 1 / (1 - _TIED**2))
    related = np.abs(covariance) > 0.2 * np.outer(error, error)
    links |= related & entangled[:, None] & entangled[None, :]
    count, group = scipy.sparse.csgraph.connected_components(links, directed=False)
    return [np.flatnonzero(group == k).tolist() for k in range(count) if vague[group == k].any()]
