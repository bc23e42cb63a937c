import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from udaan_jax._core import noise

N = 256


@jax.jit
def table(key):
    """Return draws by flight, step and component, with counters as regular as a loop's."""

    def draw(flight, step):
        return noise.normal(noise.fold(noise.fold(key, flight), step), (4,))

    return jax.vmap(jax.vmap(draw, (None, 0)), (0, None))(np.arange(N), np.arange(N))


@pytest.fixture(scope="module")
def z():
    return np.asarray(table(noise.seed(jax.random.key(0))), float)


def test_draws_are_standard_normal_into_the_tails(z):
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    assert stats.normaltest(z.ravel()).pvalue > 0.001
    beyond = int(np.sum(np.abs(z) > 3.5))
    assert stats.binomtest(beyond, z.size, 2 * stats.norm.sf(3.5)).pvalue > 0.001


@pytest.mark.parametrize("power", [1, 2])
def test_no_shift_in_flight_step_or_component_is_correlated(z, power):
    x = stats.zscore(z**power, axis=None)
    correlations = np.fft.ifftn(np.abs(np.fft.fftn(x)) ** 2).real.ravel()[1:] / x.size
    assert np.abs(correlations).max() < 5.5 / np.sqrt(x.size)


def test_swapped_counters_and_neighbouring_seeds_are_independent(z):
    other = np.asarray(table(noise.seed(jax.random.key(1))))
    upper = np.triu_indices(N, 1)
    assert abs(np.mean(z * other)) < 4 / np.sqrt(z.size)
    assert abs(np.mean(z[upper] * z.transpose(1, 0, 2)[upper])) < 4 / np.sqrt(z.size / 2)


def test_draws_do_not_depend_on_the_precision(z, x64):
    precise = table(noise.seed(jax.random.key(0)))
    assert precise.dtype == np.float64
    assert_allclose(precise, z, rtol=1e-6)


def test_the_calm_key_and_all_folded_from_it_draw_zero(z):
    assert_array_equal(table(noise.calm()), 0)
    assert z.all()
