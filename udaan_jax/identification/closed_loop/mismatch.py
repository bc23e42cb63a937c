"""How far a model is from each logged flight: in its trajectory, spectrum, responses and fate."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jaxtyping import Float

from udaan_jax._core import dotted
from udaan_jax._core.roles import with_role
from udaan_jax.identification.closed_loop import estimate, turning
from udaan_jax.identification.closed_loop.flights import Trial
from udaan_jax.identification.closed_loop.oscillation import Bands, Outcome
from udaan_jax.identification.closed_loop.reflight import HoverLoops, Reflight
from udaan_jax.identification.unknowns import Unknowns
from udaan_jax.simulation import Scenario

_SMOOTHING = 0.2  # s, over which errors are averaged: no model can foresee an oscillation's phase
_CALM, _UNSTABLE = 0.005, -0.005  # damping ratios beyond which a flight is fine, or oscillates
_SMALLEST = 0.005  # m, below which a tracking error is noise
_SOFTNESS = 0.004  # of damping ratio, over which a wrong verdict begins to cost


class Term(IntEnum):
    """The kinds of residual, each with a noise level of its own."""

    HORIZONTAL = 0
    VERTICAL = 1
    SPECTRUM = 2
    VERDICT = 3
    SIZE = 4
    TURNING = 5
    ESTIMATE = 6


def highest_frequency(scenario: Scenario) -> float:
    """Return the frequency, in Hz, beyond which this vehicle's loops can hardly resonate."""
    lags = [np.max(np.asarray(x)) for x in with_role(scenario.vehicle, "lag").values()]
    return float(np.clip(0.6 / (max(lags, default=0) + float(scenario.delay) + 1e-3), 8, 25))


class Mismatch:
    """The residuals of some trials, as a function of θ."""

    def __init__(self, scenario: Scenario, unknowns: Unknowns, trials: Sequence[Trial]) -> None:
        fits_delay = "delay" in unknowns.each("path")
        self.longest_delay = max(0.04, 3 * float(scenario.delay)) if fits_delay else 0.0
        self.scenario, self.unknowns, self.trials = scenario, unknowns, trials
        # An oscillating flight's error is set by its actuators' limits, which are not fitted here.
        steady = [k for k, trial in enumerate(trials) if trial.outcome != "oscillating"]
        self._flights = {k: Reflight(trials[k], self.longest_delay) for k in steady}
        self._averages = {k: _averaging(trials[k].time) for k in steady}
        self._loops, self._tracked = HoverLoops(trials), set(steady)
        ways = {Term.TURNING: turning.measure, Term.ESTIMATE: estimate.measure}
        self.responses = [
            {term: x for term, way in ways.items() if (x := way(trial.scenario, trial.log))}
            for trial in trials
        ]

    def track_stable(self, theta: np.ndarray) -> None:
        """From now on, compare the errors of just the flights that the model at θ can fly."""
        loops = self._loops(self._rows(theta[None]))
        self._tracked = {k for k in self._flights if loops[k][0].damping > -_SOFTNESS}

    def __call__(
        self, thetas: Float[np.ndarray, "models unknowns"], width: float
    ) -> list[dict[Term, Float[np.ndarray, "models residuals"]]]:
        """Return each trial's residuals, with spectra in bands of this `width`."""
        rows, highest = self._rows(thetas), highest_frequency(self.scenario)
        residuals = []
        for k, (trial, own) in enumerate(zip(self.trials, self._loops(rows), strict=True)):
            bands = Bands.of(trial.spectrum, highest, width)
            terms = {Term.SPECTRUM: np.array([bands.misfit(x).ravel() for x in own])}
            terms |= {t: x.misfit(trial.scenario, rows) for t, x in self.responses[k].items()}
            if trial.outcome != "marginal":
                terms[Term.VERDICT] = _wrongness(
                    np.array([[x.tilt_damping] for x in own]), trial.outcome
                )
            residuals.append(terms | (self._tracking(k, rows) if k in self._tracked else {}))
        return residuals

    def _tracking(self, k: int, rows: dict[str, np.ndarray]) -> dict[Term, np.ndarray]:
        ours, logged = self._flights[k](rows).error, self.trials[k].error[:, None]
        # Least squares alone would favour errors that are too small, and flights with large ones.
        our_size, size = (
            np.sqrt(np.sum(x[..., :2] ** 2, axis=2).mean(axis=0) + _SMALLEST**2)[:, None]
            for x in (ours, logged)
        )
        miss = (ours - logged) / size
        miss = (self._averages[k] @ miss.reshape(len(miss), -1)).reshape(-1, *miss.shape[1:])
        # A steady offset comes from that day's trim, such as a battery off centre.
        miss = (miss - miss.mean(axis=0)).swapaxes(0, 1)
        terms = {Term.HORIZONTAL: miss[..., :2].reshape(len(miss), -1), Term.VERTICAL: miss[..., 2]}
        return terms | {Term.SIZE: np.log(our_size / size)}

    def _rows(self, thetas: np.ndarray) -> dict[str, np.ndarray]:
        values, rows = np.array([self.unknowns.values(theta) for theta in thetas]), {}
        for unknown, part in self.unknowns.by_path(values.T):
            old = np.asarray(dotted.get(self.scenario, unknown.path), float)
            flat = np.tile(old.ravel(), (len(thetas), 1))
            flat[:, list(unknown.entries)] = part.T
            rows[unknown.path] = flat.reshape(len(thetas), *old.shape)
        return rows


def _wrongness(damping: np.ndarray, outcome: Outcome) -> np.ndarray:
    """Return a hinge that is near zero while the model's verdict is clearly the flight's."""
    short = damping - _UNSTABLE if outcome == "oscillating" else _CALM - damping
    return np.logaddexp(0, short / _SOFTNESS)


def _averaging(time: np.ndarray) -> "scipy.sparse.csr_array":
    """Return the matrix that takes overlapping Gaussian averages of samples at these times."""
    centres = np.arange(time[0], time[-1], 2 * _SMOOTHING)
    first, last = (np.searchsorted(time, centres + side * 3 * _SMOOTHING) for side in (-1, 1))
    rows = np.repeat(np.arange(len(centres)), last - first)
    columns = np.concatenate(list(map(np.arange, first, last)))
    weights = np.exp(-(((time[columns] - centres[rows]) / _SMOOTHING) ** 2) / 2)
    totals = np.bincount(rows, weights, len(centres))
    matrix = scipy.sparse.csr_array(
        (weights / totals[rows], (rows, columns)), (len(centres), len(time))
    )
    return matrix[totals > 0.3 * np.median(totals)]  # not those in a gap
