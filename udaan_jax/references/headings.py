"""Headings at waypoints, which are flown as written."""

import warnings

import jax
import numpy as np

from udaan_jax._core.arrays import is_concrete

LEAP = "heading leaps"  # how the warning begins


def warn_if_leaping(heading: jax.Array, stacklevel: int) -> None:
    """Warn of headings that seem wrapped into ±π or 0 to 2π, since they would spin the vehicle."""
    if heading.ndim != 1 or not is_concrete(heading):
        return
    yaws = np.asarray(heading, float)
    steps = np.abs(np.diff(yaws))
    leap = np.pi * (1.001 if np.ptp(yaws) > 2 * np.pi - 1e-2 else 1.499)
    if np.abs(yaws).max() < np.pi + 1e-2:
        leaps = steps > leap
    else:  # as on a compass, though from 0 straight to 2π is a spin that is meant
        is_compass = np.abs(yaws - np.pi).max() < np.pi + 1e-2
        leaps = is_compass & (steps > 1.499 * np.pi) & (steps < 2 * np.pi - 1e-2)
    if leaps.any():
        k = int(np.argmax(leaps))
        before, after = np.degrees(yaws[k : k + 2])
        short = after + 360 * np.sign(before - after)
        warnings.warn(
            f"{LEAP} from {before:.0f} to {after:.0f} degrees at waypoint {k + 2}, and is flown as "
            f"written, the long way round. For the short way, go on to {short:.0f} degrees "
            f"({np.radians(short):.4f} rad), as np.unwrap does.",
            stacklevel=stacklevel + 1,
        )
