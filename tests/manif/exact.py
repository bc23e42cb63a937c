"""Textbook closed forms in 130-digit arithmetic, and the errors of a function against them.

Derivatives come from central differences, so nothing here shares series or autodiff with the
library. benchmarks/rotation_accuracy.py measures other libraries in the same way.
"""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 130
STEP = mp.mpf(10) ** -40

AXES = np.array([[0, 0, 7], [2, 3, 6], [-6, 2, -3], [3, -6, 2]]) / 7
ARCTAN_SWITCH = np.arctan(0.25)  # log changes formula at 4 times this, and s2.log at twice this
SWITCHES = [2 * ARCTAN_SWITCH, 4 * ARCTAN_SWITCH, np.pi / 2, 2 * np.pi / 3]
ANGLES = [
    0,
    1e-25,
    1e-10,
    1e-6,
    1e-4,
    3e-3,
    0.03,
    0.11,
    0.3,
    2.6,
    np.pi - 1e-2,
    np.pi - 1e-5,
    np.pi,
]
ANGLES += [switch + side for switch in SWITCHES for side in (-1e-5, 1e-5)]
BEYOND = [np.pi + 1e-5, 4.0]
WHOLE_TURNS = [2 * np.pi, 7.0, 3 * np.pi - 1e-5, 3 * np.pi + 1e-5]


def rotation_vectors(angles, dtype):
    return np.array([angle * axis for angle in angles for axis in AXES], dtype=dtype)


def precise(x):
    return np.vectorize(lambda entry: mp.mpf(float(entry)), otypes=[object])(x)


def length(v):
    return mp.sqrt(v @ v)


def hat(v):
    x, y, z = v
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=object)


def _quadratic(v, first, second):
    angle, K = length(v), hat(v)
    return np.eye(3, dtype=int) + (K * first(angle) + K @ K * second(angle) if angle else K)


def exp(v):
    return _quadratic(v, mp.sinc, lambda a: (1 - mp.cos(a)) / a**2)


def left_jacobian(v):
    return _quadratic(v, lambda a: (1 - mp.cos(a)) / a**2, lambda a: (a - mp.sin(a)) / a**3)


def left_jacobian_inverse(v):
    return _quadratic(v, lambda a: -0.5, lambda a: (1 - a / 2 * mp.cot(a / 2)) / a**2)


def quaternion(v):
    half = length(v) / 2
    return np.array([mp.cos(half), *(v * mp.sinc(half) / 2)])


def quaternion_of_product(v, d):
    """The quaternion of exp(v) exp(d), continuous in both."""
    p, q = quaternion(v), quaternion(d)
    vector = q[1:] * p[0] + p[1:] * q[0] + hat(p[1:]) @ q[1:]
    return np.array([p[0] * q[0] - p[1:] @ q[1:], *vector])


def log_of_product(v, d):
    """The rotation vector of exp(v) exp(d) that is next to v."""
    q = quaternion_of_product(v, d)
    sine = length(q[1:])
    return q[1:] * (2 * mp.atan2(sine, q[0]) / sine if sine else 0)


def on_side_of(found, v):
    """Of v and the turn the other way round, the one that `found` points along."""
    v = precise(v)
    return v * (1 - 2 * mp.pi / length(v)) if length(v) > 3 and precise(found) @ v < 0 else v


def nudge(R, d):
    """R exp(d) to second order, which is all that two derivatives at d = 0 can see."""
    K = jnp.array([[0, -d[2], d[1]], [d[2], 0, -d[0]], [-d[1], d[0], 0]])
    return R + R @ (K + K @ K / 2)


def derivatives(function, x):
    """The value, Jacobian and Hessian of an exact function."""
    x, steps = precise(x), np.eye(len(x), dtype=int) * STEP
    value = np.asarray(function(x))
    ahead, behind = ([np.asarray(function(x + sign * h)) for h in steps] for sign in (1, -1))
    first = np.stack([(a - b) / (2 * STEP) for a, b in zip(ahead, behind, strict=True)], axis=-1)
    bend = [a + b - 2 * value for a, b in zip(ahead, behind, strict=True)]
    second = np.empty((*value.shape, len(x), len(x)), dtype=object)
    for i, j in itertools.combinations_with_replacement(range(len(x)), 2):
        h = steps[i] + steps[j]
        mixed = (
            bend[i]
            if i == j
            else (function(x + h) + function(x - h) - 2 * value - bend[i] - bend[j]) / 2
        )
        second[..., i, j] = second[..., j, i] = mixed / STEP**2
    return value, first, second


def autodiff(function, *batches):
    """Each row's value, forward and reverse Jacobian, and Hessian in the first argument."""

    def orders(*row):
        reverse = jax.jacrev(function)
        return function(*row), jax.jacfwd(function)(*row), reverse(*row), jax.jacfwd(reverse)(*row)

    results = jax.jit(jax.vmap(orders))(*batches)
    return list(zip(*map(np.asarray, results), strict=True))


def errors_between(found, truths):
    """Each point's largest error in values, first derivatives (either mode) and second ones."""
    errors = [
        [
            np.abs(np.asarray(ours - exact, dtype=float)).max()
            for ours, exact in zip(row, (value, first, first, second), strict=True)
        ]
        for row, (value, first, second) in zip(found, truths, strict=True)
    ]
    value, forward, reverse, second = np.transpose(errors)
    return np.stack([value, np.maximum(forward, reverse), second], axis=1)


def errors_at(points, function, exact):
    """The errors of a function of one vector."""
    return errors_between(autodiff(function, points), [derivatives(exact, x) for x in points])


def errors_on_rotations(vectors, function, exact):
    """The errors of d -> function(exp(v) exp(d)) at d = 0, against exact(v, d).

    The function's result must end in three numbers along the axis, which tell its side of π.
    """
    matrices = np.array([exp(precise(v)) for v in vectors], dtype=vectors.dtype)
    found = autodiff(lambda d, R: function(nudge(R, d)), np.zeros_like(vectors), matrices)
    sides = [on_side_of(row[0][-3:], v) for row, v in zip(found, vectors, strict=True)]
    truths = [derivatives(lambda d, v=v: exact(v, d), np.zeros(3)) for v in sides]
    return errors_between(found, truths)
