import numpy as np
import pytest
from scipy.interpolate import PPoly

from udaan_jax.references import fit_samples

RATES = np.array([1.0, 2.0, 0.5])


def wave(t, k=0):
    return RATES**k * np.sin(np.outer(t, RATES) + 0.3 + k * np.pi / 2)


def curve(path, heading=False):
    """Return the fit as SciPy's piecewise polynomial, which needs no compiling."""
    coefficients = np.asarray(path.heading if heading else path.coefficients, float)
    edges = np.concatenate([[0], np.cumsum(np.asarray(path.durations, float))])
    return PPoly(np.moveaxis(coefficients, -1, 0)[::-1], edges)


@pytest.mark.parametrize(
    ("rate", "written", "digit"),
    [(100, "%.4f", 1e-4), (1000, "%.3f", 1e-3), (30, "%.5g", 1e-5), (500, "%.17g", 1e-6)],
)
def test_rounding_stays_out_of_the_derivatives(rate, written, digit):
    t = np.arange(10 * rate + 1) / rate
    fit = curve(fit_samples(t.round(3), np.char.mod(written, wave(t)).astype(float)))
    np.testing.assert_allclose(fit(t), wave(t), atol=digit)
    inner = t[rate:-rate]
    np.testing.assert_allclose(fit(inner, 2), wave(inner, 2), atol=0.02)
    np.testing.assert_allclose(fit(inner, 4), wave(inner, 4), atol=0.6)
    assert np.abs(fit(t, 6)).max() < 3 * 2**6


def test_sparse_samples_keep_their_rates():
    t = np.array([0.0, 1.0, 2.5, 3.0])
    fit = curve(fit_samples(t, wave(t), velocities=wave(t, 1), accelerations=wave(t, 2)))
    for k in range(3):
        np.testing.assert_allclose(fit(t, k), wave(t, k), atol=1e-4)
    between = np.linspace(0, 3, 50)
    np.testing.assert_allclose(fit(between), wave(between), atol=0.02)


def test_two_samples_make_a_line():
    fit = curve(fit_samples([7, 9], [[0, 0, 0], [2, 4, 6]]))
    np.testing.assert_allclose(fit(0.5), [0.5, 1, 1.5], atol=1e-5)


def test_rates_in_another_frame_are_left_out():
    t = np.arange(300) / 100
    fit = curve(fit_samples(t, wave(t).round(5), velocities=wave(t, 1)[:, ::-1].round(5)))
    np.testing.assert_allclose(fit(t, 1), wave(t, 1), atol=5e-3)


def test_tolerance_smooths_noise_across_a_gap():
    rng = np.random.default_rng(0)
    t = np.delete(np.arange(1000) / 100 + rng.uniform(0, 0.004, 1000), range(400, 440))
    t -= t[0]
    noisy = wave(t) + rng.normal(0, 1e-3, (len(t), 3))
    exact = curve(fit_samples(t[:400], noisy[:400]))
    np.testing.assert_allclose(exact(t[:400]), noisy[:400], atol=1e-4)
    smooth, inner = curve(fit_samples(t, noisy, tolerance=5e-3)), np.linspace(1, 9, 200)
    np.testing.assert_allclose(smooth(inner, 2), wave(inner, 2), atol=0.1)


def test_noise_is_not_carried_across_a_long_gap():
    t = np.concatenate([np.arange(100), np.arange(500, 600)]) / 100
    with pytest.raises(ValueError, match=r"gap of 4\.01 s"):
        fit_samples(t, wave(t) + np.random.default_rng(0).normal(0, 1e-4, (200, 3)))


def test_heading_is_unwrapped_and_a_jump_is_spread():
    t = np.arange(600) / 100
    yaw = 2 * t + (t > 4)
    fit = curve(fit_samples(t, wave(t), headings=np.angle(np.exp(1j * yaw))), heading=True)
    away = np.abs(t - 4) > 0.3
    np.testing.assert_allclose(fit(t[away]), yaw[away], atol=2e-3)
    assert np.abs(fit(t, 1)).max() < 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 0]}, "each later"),
        ({"positions": np.ones((3, 3))}, "positions must have shape"),
        ({"velocities": np.full((2, 3), np.nan)}, "velocities must be finite"),
        ({"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_samples_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit_samples(**{"times": [0, 1], "positions": np.ones((2, 3))} | change)
