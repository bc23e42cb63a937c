import jax
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.identification.closed_loop.oscillation import outcome, rate_spectrum
from udaan_jax.identification.closed_loop.setpoints import logged_path

TIME = np.arange(0, 8, 0.004)


def rolling(rms, hertz=3.7, noise=0.02):
    rates = np.random.default_rng(0).normal(0, noise, (len(TIME), 3))
    rates[:, 0] += rms * 2**0.5 * np.sin(2 * np.pi * hertz * TIME) + 0.5 * np.sin(TIME)
    return rates


def test_a_tone_is_measured_across_a_gap_and_above_a_slow_turn():
    kept = np.abs(TIME - 3) > 0.4
    spectrum = rate_spectrum(TIME[kept], rolling(0.8)[kept])
    assert (spectrum.rms, spectrum.peak) == pytest.approx((0.8, 3.7), rel=0.03)
    fast = spectrum.density[spectrum.frequency > 1].sum() * spectrum.frequency[1]
    assert fast == pytest.approx(0.8**2, rel=0.05)


@pytest.mark.parametrize(
    ("tone", "noise", "demanded", "expected"),
    [
        (0.1, 0.02, 0.0, "fine"),
        (2.0, 0.02, 0.0, "oscillating"),
        (0.4, 0.02, 0.0, "marginal"),  # as a large vehicle rings
        (0.0, 1.5, 0.0, "marginal"),  # vibration is not a loop's oscillation
        (2.0, 0.02, 1.9, "fine"),  # the path asked for it
    ],
)
def test_outcomes(tone, noise, demanded, expected):
    assert outcome(rate_spectrum(TIME, rolling(tone, noise=noise)), demanded) == expected


def test_setpoints_in_steps_and_whole_millimetres_give_a_smooth_acceleration():
    held = np.floor(TIME / 0.01) * 0.01 + 0.005
    setpoints = np.round(np.outer(np.sin(2 * held), [0.5, -0.3, 0]), 3)
    path, misfit = logged_path(uj.FlightLog(TIME + 100, reference_position=setpoints), np.ones(3))
    at = np.linspace(1, 7, 25)
    rows = jax.jit(jax.vmap(lambda t: path.derivatives(t, 2)))(at)
    wave = np.outer(np.sin(2 * at), [0.5, -0.3, 0])
    assert misfit < 0.005
    np.testing.assert_allclose(rows[:, 0], wave + 1, atol=0.002)
    np.testing.assert_allclose(rows[:, 2], -4 * wave, atol=0.05)
