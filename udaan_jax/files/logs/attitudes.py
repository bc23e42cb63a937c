"""The ways in which an orientation is commonly written wrongly, each with its cure."""

from collections.abc import Iterator

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.files.logs.recording import from_euler, from_ned

INVERTED = "The orientation seems to turn world axes into body axes: invert it."


def rereadings(R: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each mistake, with the rotations that were meant if it was made. NaN stays NaN."""
    yield INVERTED, R.mT
    rows, Rotation = np.isfinite(R).all(axis=(1, 2)), scipy.spatial.transform.Rotation
    xyzw = Rotation.from_matrix(R[rows]).as_quat()
    for shift, order, read in ((1, "xyzw", "wxyz"), (-1, "wxyz", "xyzw")):
        meant = R.copy()
        meant[rows] = Rotation.from_quat(np.roll(xyzw, shift, axis=1)).as_matrix()
        text = f"The quaternion seems to be in the order {order}, and was read as {read}"
        yield f"{text}: correct the header, or quaternion.", meant
    yield "The orientation alone seems to be in the axes with z down.", from_ned("orientation", R)
    x, z = R[:, :, 0].T, R[:, 2].T
    roll, pitch = np.arctan2(z[1], z[2]), np.arctan2(-x[2], np.hypot(x[0], x[1]))
    angles = np.column_stack([roll, pitch, np.arctan2(x[1], x[0])])
    for name, signs in zip(("roll", "pitch", "yaw"), 1 - 2 * np.eye(3), strict=True):
        yield f"The {name} seems to have the wrong sign.", from_euler(signs * angles)
