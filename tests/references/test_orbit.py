import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import udaan_jax as uj

ANGLES = {"inclination": 0.9, "ascending_node": 0.4, "periapsis": 2.0}


@jax.jit
def read(orbit, times):
    return jax.vmap(lambda t: (orbit.derivatives(t, 2), orbit.orientation(t)))(times)


@pytest.mark.parametrize("e", [0.0, 0.4, 0.95])
def test_it_obeys_newton_and_has_the_elements_given(x64, e):
    orbit = uj.Orbit(2.0, eccentricity=e, mu=3.0, center=[1, 2, 3], **ANGLES)
    times = np.concatenate([[0], np.geomspace(1e-4, 15, 200)])
    rows, R = map(np.asarray, read(orbit, times))
    r, v, a = rows[:, 0] - np.array([[1, 2, 3]]), rows[:, 1], rows[:, 2]

    def newton(_, x):
        return [*x[3:], *(-3 * x[:3] / np.linalg.norm(x[:3]) ** 3)]

    flown = solve_ivp(newton, (0, 15), [*r[0], *v[0]], "DOP853", times, rtol=1e-13, atol=1e-13)
    assert_allclose(r, flown.y[:3].T, atol=1e-7)
    up = r / np.linalg.norm(r, axis=1, keepdims=True)
    assert_allclose(a, -3 * up / np.sum(r**2, axis=1, keepdims=True), atol=1e-9)

    normal = [np.sin(0.9) * np.sin(0.4), -np.sin(0.9) * np.cos(0.4), np.cos(0.9)]
    assert_allclose(np.cross(r[0], v[0]), np.sqrt(6 * (1 - e**2)) * np.array(normal))
    assert_allclose(r[0] @ [np.cos(0.4), np.sin(0.4), 0], 2 * (1 - e) * np.cos(2.0))
    assert_allclose(r[0, 2], 2 * (1 - e) * np.sin(2.0) * np.sin(0.9))
    assert_allclose(R[..., 2], up, atol=1e-12)
    assert_allclose(R[..., 1], np.tile(normal, (len(R), 1)), atol=1e-12)
    assert_allclose(np.linalg.det(R), 1)


def test_its_slope_in_the_eccentricity_is_that_of_differences(x64):
    def place(e):
        return uj.Orbit(2.0, eccentricity=e, mu=3.0, **ANGLES).position(1.3)

    difference = (place(0.4 + 1e-6) - place(0.4 - 1e-6)) / 2e-6
    assert_allclose(jax.jit(jax.jacrev(place))(0.4), difference, rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"semi_major_axis": 500e3}, "under ground"),
        ({"semi_major_axis": 6878.0}, "in metres"),
        ({"semi_major_axis": 7e6, "inclination": 97.4}, "in radians"),
        ({"semi_major_axis": 7e9, "eccentricity": 1.0}, "at most 0.95"),
    ],
)
def test_wrong_units_are_refused(arguments, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Orbit(**arguments)
