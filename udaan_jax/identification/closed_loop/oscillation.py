"""The spectrum of a flight's roll and pitch rates, and whether it oscillated."""

from typing import Literal, NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jaxtyping import Float

from udaan_jax.identification.log import gaps, interpolate

Outcome = Literal["fine", "marginal", "oscillating"]

_SLOWEST = 1.0  # Hz; below this, body rates mostly follow the trajectory
_FINE, _OSCILLATING = 0.6, 1.0  # rad/s
_NOTICEABLE = 0.2  # rad/s, for a single tone
_SHOWS = 0.01  # the least residue, as a share of the kick
_LONGEST_PIECE = 12.0  # s; longer logs are averaged over pieces


class RateSpectrum(NamedTuple):
    """The power spectral density of roll and pitch rates, in (rad/s)² per Hz."""

    frequency: Float[np.ndarray, " lines"]  # Hz, evenly spaced
    density: Float[np.ndarray, "lines 2"]
    seconds: float  # of each piece, which limits how sharp a peak can be
    rms: float  # rad/s, of both rates together, above 1 Hz

    @property
    def peak(self) -> float:
        """The frequency with the most power above 1 Hz."""
        return float(self.frequency[np.argmax(self._fast_power())])

    @property
    def purity(self) -> float:
        """The share of the power above 1 Hz that lies in one tone."""
        power = self._fast_power()
        near = np.abs(self.frequency - self.peak) < max(0.1 * self.peak, 2 / self.seconds)
        return float(power[near].sum() / max(power.sum(), 1e-300))

    def _fast_power(self) -> np.ndarray:
        return self.density.sum(axis=1) * (self.frequency > _SLOWEST)


def rate_spectrum(times: np.ndarray, rates: np.ndarray) -> RateSpectrum:
    """Estimate the spectrum by Welch's method, from samples that may have gaps."""
    period = float(np.median(np.diff(times)))
    even = np.arange(times[0], times[-1], period)
    known = ~gaps(times, period)[np.searchsorted(times, even, "right") - 1]
    rates = interpolate(even, times, rates[:, :2])
    high_pass = scipy.signal.butter(2, _SLOWEST, "highpass", fs=1 / period, output="sos")
    fast = scipy.signal.sosfiltfilt(high_pass, rates, axis=0, padlen=min(len(even) - 1, 50))
    rms = float(np.sqrt(np.mean(np.sum(fast[known] ** 2, axis=1))))

    # Fading into each gap keeps its edges from spreading a strong tone over all frequencies.
    distance = scipy.ndimage.distance_transform_edt(np.pad(known, 1))[1:-1] * period
    taper = np.sin(np.pi / 2 * np.minimum(distance / 0.25, 1))[:, None] ** 2
    length = min(len(even), round(_LONGEST_PIECE / period))
    frequency, density = scipy.signal.welch(
        taper * (rates - rates.mean(axis=0)),
        1 / period,
        ("tukey", 0.25),
        length,
        nfft=2 * length,
        axis=0,
    )
    return RateSpectrum(frequency, density / np.mean(taper**2), length * period, rms)


def outcome(spectrum: RateSpectrum, demanded: float) -> Outcome:
    """Judge a flight whose trajectory calls for `demanded` rad/s above 1 Hz.

    A flight between the two thresholds, or whose trajectory or wind may be to blame, is marginal,
    and counts neither for nor against a model.
    """
    excess = spectrum.rms - 2 * demanded
    if excess > _OSCILLATING and spectrum.purity > 0.5:
        return "oscillating"
    ringing = excess > _NOTICEABLE and spectrum.purity > 0.9  # a large vehicle turns less quickly
    return "fine" if spectrum.rms - demanded < _FINE and not ringing else "marginal"


class Resonance(NamedTuple):
    """A linear loop's roll and pitch rates after a kick about each: Σ residue exp(pole t)."""

    poles: np.ndarray  # 1/s; there are none if the loop cannot hover
    residues: np.ndarray  # (poles, 2)
    stable: bool

    @property
    def damping(self) -> float:
        """The least damping ratio of any pole."""
        return _least_damping(self.poles)

    @property
    def tilt_damping(self) -> float:
        """The least damping ratio of the poles that show in roll or pitch."""
        return _least_damping(self.poles[np.abs(self.residues).max(axis=1) > _SHOWS])

    def shape(self, frequency: np.ndarray, seconds: float) -> Float[np.ndarray, "lines 2"]:
        """Return the rates' spectrum under a white moment, as a log of `seconds` would show it.

        No spectrum tells a growing motion from one that decays as quickly, so both look alike.
        """
        blurred = 1j * np.imag(self.poles) - np.hypot(np.real(self.poles), 1 / seconds)
        response = 1 / (2j * np.pi * frequency[:, None] - blurred) @ self.residues
        return np.abs(response) ** 2 + 1e-30


def _least_damping(poles: np.ndarray) -> float:
    return float(np.min(-np.real(poles) / np.abs(poles))) if len(poles) else -1.0


class Bands(NamedTuple):
    """Overlapping bands of frequency, evenly spaced in its logarithm, in which spectra meet."""

    centres: np.ndarray  # Hz
    frequency: np.ndarray  # Hz, of the lines that they average
    weights: Float[np.ndarray, "bands lines"]
    logged: Float[np.ndarray, "bands 2"]  # the logarithm of the log's density
    seconds: float

    @staticmethod
    def of(spectrum: RateSpectrum, highest: float, width: float) -> "Bands":
        """Average `spectrum` up to `highest` Hz, in bands whose `width` is a share of each."""
        highest = min(highest, 0.6 * spectrum.frequency[-1])
        lowest = 1.3 * _SLOWEST
        centres = np.exp(np.arange(np.log(lowest), np.log(highest), 1.5 * width))
        lines = (spectrum.frequency > _SLOWEST) & (spectrum.frequency < 1.5 * highest)
        frequency = spectrum.frequency[lines]
        spread = np.maximum(width * centres, 0.7 / spectrum.seconds)[:, None]
        weights = np.exp(-(((frequency - centres[:, None]) / spread) ** 2) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        logged = np.log(weights @ spectrum.density[lines] + 1e-30)
        return Bands(centres, frequency, weights, logged, spectrum.seconds)

    def misfit(self, resonance: Resonance) -> Float[np.ndarray, "bands 2"]:
        """Return the logarithm of the model's spectrum over the log's.

        What shook the vehicle is unknown, so its spectrum is fitted: a level for each axis, and a
        slope and a bend that both share. That leaves the places and the widths of the peaks.
        """
        miss = np.log(self.weights @ resonance.shape(self.frequency, self.seconds)) - self.logged
        miss = miss - miss.mean(axis=0)
        x = np.log(self.centres) - np.log(self.centres).mean()
        trend = np.column_stack([x, x**2 - np.mean(x**2)])
        return miss - (trend @ np.linalg.lstsq(trend, miss.mean(axis=1))[0])[:, None]
