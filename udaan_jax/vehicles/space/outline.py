"""A satellite's shape, for drawing."""

import itertools

import numpy as np

from udaan_jax._core.arrays import Mat3, Scalar


def box_outline(mass: Scalar, inertia: Mat3) -> dict[str, list[np.ndarray]]:
    """Return polylines, in body axes, of the solid box that has this mass and these moments."""
    moments = np.diagonal(np.asarray(inertia)) / float(mass)
    half = np.sqrt(1.5 * np.maximum(moments.sum() - 2 * moments, 0.02 * moments.max()))
    corners = np.array([*itertools.product((-1, 1), repeat=3)])
    edges = [np.stack([a, b]) for a, b in itertools.combinations(corners, 2) if (a != b).sum() == 1]
    return {"body": [half * x for x in edges], "nose": [np.outer([0, 1.5 * half.max()], [1, 0, 0])]}
