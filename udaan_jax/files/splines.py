"""What a spline through waypoints needs when it comes from a file."""

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.references import MinimumSnap

_FAR = 1.0  # m from a leg
_FAR_SHARE = 0.1  # of that leg's length
_PROBES = 16  # a leg
_MOST_WAYPOINTS = 1000  # of a longer spline, only these first ones are judged


def short_way(headings: np.ndarray) -> np.ndarray:
    """Return headings that turn the short way, unless they span a turn and so count their turns."""
    return np.unwrap(headings) if np.ptp(headings) < 2 * np.pi - 1e-3 else headings


def wraps(path: MinimumSnap) -> bool:
    """Tell whether `short_way` would change a spline's headings."""
    headings = np.atleast_1d(np.asarray(path.heading, float))
    return bool(np.abs(short_way(headings) - headings).max() > 1)


def straying(path: MinimumSnap) -> str | None:
    """Say where a spline leaves the straight line between two waypoints by far, if it does."""
    points = np.asarray(path.waypoints, float)[:_MOST_WAYPOINTS]
    points, times = points - points[0], path.times
    legs = np.diff(points, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    if len(legs) < 2 or lengths.sum() < 5 * _FAR:
        return None
    if times is None and len(points) < len(path.waypoints):
        pace = {"max_speed": path.max_speed, "max_acceleration": path.max_acceleration}
        path = MinimumSnap(points, order=path.order, **pace)
    times = np.asarray(path.arrival_times, float)[: len(points)]
    at_rest = [(k, np.zeros(3)) for k in range(1, path.order)]
    try:
        spline = scipy.interpolate.make_interp_spline(
            times, points, 2 * path.order - 1, bc_type=(at_rest, at_rest)
        )
    except ValueError:  # times so uneven that even float64 cannot solve for it
        return "the times of the waypoints are too uneven for a spline to be judged."

    shares = np.arange(1, _PROBES) / _PROBES
    offsets = spline(times[:-1, None] + np.outer(np.diff(times), shares)) - points[:-1, None]
    along = np.einsum("lpk,lk->lp", offsets, legs) / np.maximum(lengths**2, 1e-12)[:, None]
    misses = np.linalg.norm(offsets - along.clip(0, 1)[..., None] * legs[:, None], axis=2).max(
        axis=1
    )
    k = int(np.argmax(np.where(misses > _FAR_SHARE * lengths, misses, 0.0)))
    if misses[k] <= max(_FAR, _FAR_SHARE * lengths[k]):
        return None
    return (
        f"the spline strays {misses[k]:.1f} m from the straight leg between waypoints {k + 1} and "
        f'{k + 2}. For straight legs use a Route, which kind = "route" makes of a file. '
        "Or add waypoints."
    )
