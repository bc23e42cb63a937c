"""Robust Gauss-Newton on the mismatch of whole flights, and how well they determine θ."""

from typing import NamedTuple

import numpy as np

from udaan_jax.identification.closed_loop.mismatch import Mismatch, Term
from udaan_jax.identification.loss import inverse
from udaan_jax.identification.solver import bounded_step

_PRIOR = 1 / 1.5**2  # on θ: it decides only what the flights cannot
_DIFFERENCE = 0.004  # in θ; flights are in float32, so a smaller one would show their rounding
_LONGEST_STEP = 0.5  # in θ
_CAUCHY = 3.0  # standard deviations at which a residual's weight is halved
_LOST = 30.0  # standard deviations, in place of the residual of a flight that diverged
# The noise of these terms is learned, down to these floors.
_QUIETEST = {Term.HORIZONTAL: 0.02, Term.VERTICAL: 0.02, Term.SPECTRUM: 0.2}
_QUIETEST |= {Term.TURNING: 1.0, Term.ESTIMATE: 1.0}  # these come in standard deviations
# A wrong verdict weighs about as much as a flight's spectrum. Repeated flights scatter by 6%.
_KNOWN_NOISE = {Term.VERDICT: 0.45, Term.SIZE: 0.06}
_REDUNDANCY = {Term.HORIZONTAL: 3, Term.VERTICAL: 3, Term.SPECTRUM: 2}  # residuals worth just one
_MANY_FLIGHTS = 4
# Peaks that do not overlap give no gradient, so the search starts on blurred spectra. Each stage:
# the width of a band, and its most iterations.
STAGES = ((0.2, 3), (0.05, 3), (0.05, 14))

Residuals = list[dict[Term, np.ndarray]]


class Solution(NamedTuple):
    """Where the search ended."""

    theta: np.ndarray
    covariance: np.ndarray
    converged: bool


class _Quadratic(NamedTuple):
    loss: float
    hessians: np.ndarray  # one for each flight
    gradients: np.ndarray


def descend(
    mismatch: Mismatch,
    low: np.ndarray,
    high: np.ndarray,
    start: np.ndarray,
    stages: tuple[tuple[float, int], ...] = STAGES,
) -> Solution:
    """Return the best θ between the limits."""
    theta, converged, model = np.clip(start, low, high), False, None
    for width, iterations in stages:
        mismatch.track_stable(theta)

        def around(x: np.ndarray, width: float = width) -> Residuals:
            moves = np.vstack([np.zeros(len(x)), _DIFFERENCE * np.eye(len(x))])
            return mismatch(x + moves, width)

        residuals, damping, converged = around(theta), 1e-3, False
        for _ in range(iterations):
            noise = _noise(residuals)
            model = _quadratic(residuals, noise)
            A = model.hessians.sum(axis=0) + _PRIOR * np.eye(len(theta))
            b = model.gradients.sum(axis=0) + _PRIOR * theta
            step = _step(A + damping * np.diag(np.diag(A)), b, low - theta, high - theta)
            if converged := step @ A @ step < 0.1:  # a small part of a standard error
                break
            tried = around(theta + step)
            prior = _PRIOR * step @ (theta + step / 2)
            if _quadratic(tried, noise).loss + prior < model.loss:
                theta, residuals, damping = theta + step, tried, damping / 10
            else:
                damping = max(20 * damping, 0.01)
    assert model is not None
    return Solution(theta, _covariance(model), bool(converged))


def _noise(residuals: Residuals) -> dict[Term, float]:
    """Estimate each term's standard deviation from its median size."""
    noise = dict(_KNOWN_NOISE)
    for term, least in _QUIETEST.items():
        sizes = np.abs(np.concatenate([np.zeros(0), *(x[term][0] for x in residuals if term in x)]))
        sizes = sizes[np.isfinite(sizes)]
        noise[term] = max(1.48 * float(np.median(sizes)), least) if len(sizes) else least
    return noise


def _quadratic(residuals: Residuals, noise: dict[Term, float]) -> _Quadratic:
    loss, hessians, gradients = 0.0, [], []
    for terms in residuals:
        scaled = np.hstack([x / noise[term] for term, x in terms.items()])
        worth = np.hstack(
            [np.full(x.shape[1], 1 / _REDUNDANCY.get(t, 1)) for t, x in terms.items()]
        )
        r = np.nan_to_num(scaled[0], nan=_LOST)
        J = np.nan_to_num(scaled[1:] - scaled[0]) / _DIFFERENCE
        # A wrong verdict never ceases to pull: it alone tells a loop from its unstable mirror.
        firm = np.hstack([np.full(x.shape[1], t == Term.VERDICT) for t, x in terms.items()])
        spread = 1 + (r / _CAUCHY) ** 2
        weight = worth / np.where(firm, np.sqrt(spread), spread)
        loss += _CAUCHY**2 * worth @ np.where(firm, np.sqrt(spread) - 1, np.log(spread) / 2)
        hessians.append(J * weight @ J.T)
        gradients.append(J @ (weight * r))
    return _Quadratic(loss, np.array(hessians), np.array(gradients))


def _step(A: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    step = bounded_step(A, b, low, high)
    return step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)


def _covariance(model: _Quadratic) -> np.ndarray:
    """Add to the textbook covariance how θ would move if each flight were left out.

    A flight's errors go together, since its battery and its air are its own. With too few flights
    to show that, the textbook's errors are doubled.
    """
    count, size = model.gradients.shape
    information = model.hessians.sum(axis=0) + _PRIOR * np.eye(size)
    if count < _MANY_FLIGHTS:
        return inverse(model.hessians.sum(axis=0) / 4 + _PRIOR * np.eye(size))
    centred = model.gradients - model.gradients.mean(axis=0)
    moves = (inverse(information - model.hessians) @ centred[..., None])[..., 0]
    return inverse(information) + moves.T @ moves * (count - 1) / count
