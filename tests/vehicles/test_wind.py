import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import udaan_jax as uj
from udaan_jax._core import noise


def winds(environment, dt, steps, flights):
    """Return the wind that an environment gives, as (flights, steps, 3)."""

    def fly(flight):
        key = noise.fold(noise.seed(jax.random.key(3)), flight)

        def step(memory, k):
            disturbance, memory = environment(memory, None, k * dt, dt, noise.fold(key, k))
            return memory, disturbance.wind

        return jax.lax.scan(step, environment.init(noise.fold(key, -1)), jnp.arange(steps))[1]

    return np.asarray(jax.jit(jax.vmap(fly))(jnp.arange(flights)), float)


def test_turbulence_has_drydens_spectrum():
    sigma, L, V, dt = np.array([1.0, 0.7, 0.4]), np.array([8.0, 5.0, 3.0]), 6.0, 0.01
    air = uj.Environment(turbulence=uj.Turbulence(sigma, length_scale=L, airspeed=V))
    f, power = signal.welch(winds(air, dt, 16384, 64), 1 / dt, nperseg=4096, axis=1, detrend=False)
    x = (2 * np.pi * f[:, None] * L / V) ** 2
    dryden = 2 * sigma**2 * L / V * (1 + 3 * x) / (1 + x) ** 2  # one-sided, per hertz
    dryden[:, 0] = 4 * sigma[0] ** 2 * L[0] / V / (1 + x[:, 0])
    for low, high in [(0.04, 0.15), (0.15, 0.5), (0.5, 2), (2, 8)]:
        band = (f > low) & (f <= high)
        np.testing.assert_allclose((power.mean(axis=0) / dryden)[band].mean(axis=0), 1, atol=0.08)


def test_turbulence_is_exact_from_the_first_step_however_long():
    turbulence = uj.Turbulence([2, 1, 0.5], length_scale=[4, 4, 2], airspeed=5, heading=np.pi / 2)
    wind = winds(uj.Environment(wind=[1, 2, 3], turbulence=turbulence), 0.5, 4, 40_000)
    unit = (wind - [1, 2, 3]) / [1, 2, 0.5]  # the heading swaps the level axes
    np.testing.assert_allclose(unit.mean(axis=0), 0, atol=0.02)
    np.testing.assert_allclose(unit.std(axis=0), 1, atol=0.015)
    h = 0.5 * np.arange(4)[:, None] * 5 / np.array([4, 4, 2])
    expected = np.exp(-h) * (1 - h / 2 * np.array([1, 0, 1]))
    np.testing.assert_allclose((unit[:, :1] * unit).mean(axis=0), expected, atol=0.02)


def test_a_step_keeps_the_covariance_at_any_length(x64, monkeypatch):
    def covariance(dt):
        def advance(x):
            monkeypatch.setattr(noise, "normal", lambda key, shape: x[5:])
            return uj.Turbulence(1.0).advance(x[:5], dt, None)

        matrix = jax.jacfwd(advance)(jnp.zeros(10))
        return matrix @ matrix.T

    steps = jnp.array([1e-7, 1e-3, 0.119, 0.121, 0.79, 0.81, 5.0, 1e4])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(covariance))(steps) - np.eye(5)[None], 0, atol=1e-13
    )


def test_turbulence_has_gradients_at_a_tiny_step_and_no_intensity():
    key = noise.seed(jax.random.key(0))

    def wind(turbulence):
        return turbulence.wind(turbulence.advance(turbulence.init(key), 1e-4, key)).sum()

    slopes = jax.jit(jax.grad(wind))(uj.Turbulence([0, 1, 1], length_scale=500.0))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    assert np.all(slopes.intensity != 0)


def test_low_altitude_turbulence_is_isotropic_at_a_thousand_feet():
    high, low = (uj.Turbulence.low_altitude(10.0, feet * 0.3048) for feet in (1000, 20))
    np.testing.assert_allclose(high.intensity, 1, rtol=1e-5)
    np.testing.assert_allclose(high.length_scale, 304.8, rtol=1e-5)
    np.testing.assert_allclose(low.intensity, [1.929, 1.929, 1], rtol=1e-3)


def test_gusts_are_one_minus_cosine_and_add_up():
    gust = uj.Gust([[2, 0, 0], [0, 0, -1]], start=[1, 1.5], duration=[2, 1])
    wind = winds(uj.Environment(gust=gust), 0.25, 16, 1)[0]
    t = 0.25 * np.arange(16)
    np.testing.assert_allclose(wind[:, 0], 1 - np.cos(np.pi * np.clip(t - 1, 0, 2)), atol=1e-6)
    np.testing.assert_allclose(wind[6:11, 2], [0, -0.5, -1, -0.5, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.Gust(3.0), "velocity must be 3 numbers"),
        (lambda: uj.Gust([1, 0, 0], [1, 2], [1, 2, 3]), "duration must be one number"),
        (lambda: uj.Turbulence(-1), "intensity"),
        (lambda: uj.Turbulence(1, airspeed=0), "airspeed must be positive"),
        (lambda: uj.Turbulence.low_altitude(5, 1), "altitude must be from 3"),
        (lambda: uj.Environment(turbulence=0.5), "turbulence must be of the kind Turbulence"),
    ],
)
def test_bad_wind_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
