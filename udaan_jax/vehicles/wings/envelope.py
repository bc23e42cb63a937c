"""Refusing a trajectory that a wing cannot fly. These need concrete numbers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from udaan_jax import _compiler
from udaan_jax._core.arrays import AnyArray
from udaan_jax._core.errors import InputError
from udaan_jax.references import Reference
from udaan_jax.references.combinations import duration_of

_SAMPLES = 512
_SUSTAINED = 8.0  # s. A corner that is over sooner is rounded off by the guidance.


def survey(
    reference: Reference, duration: float, speed: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return times on the trajectory, and the velocity and acceleration at each.

    The acceleration is that of the turn alone, averaged over some seconds. With a `speed`, the
    trajectory's curve is flown at that speed, and to its end if it has one.
    """
    sampled = _sampled(reference, np.array(duration, np.float32), speed is not None)
    time, rows = (np.asarray(x, float) for x in sampled)
    velocity, acceleration = rows[:, 1], rows[:, 2]
    haste = np.ones(len(time))
    if speed is not None:
        haste = speed / np.maximum(np.linalg.norm(velocity, axis=1), 1e-6)
    clock = np.cumsum(time[1] / haste)
    course = np.unwrap(np.arctan2(velocity[:, 1], velocity[:, 0]))
    before, after = (np.interp(clock + side * _SUSTAINED / 2, clock, course) for side in (-1, 1))
    rate = (after - before) / _SUSTAINED
    # Samples too far apart to follow the course round would hide a tight turn.
    instant = np.cross(velocity, acceleration)[:, 2] / (np.sum(velocity[:, :2] ** 2, 1) + 1e-6)
    if np.median(np.abs(instant)) * time[1] > 1 or clock[-1] < _SUSTAINED:
        rate = np.median(instant) * haste
    velocity = haste[:, None] * velocity
    return time, np.stack([velocity, rate[:, None] * np.cross([0, 0, 1], velocity)], axis=1)


def without_dips(motion: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return a survey in which the speed does not dip for a moment, as at a sharp corner."""
    speed = np.linalg.norm(motion[:, 0], axis=1)
    kept = scipy.ndimage.grey_closing(
        speed, max(round(_SUSTAINED / 2 / time[1]), 3), mode="nearest"
    )
    return motion * (kept / np.maximum(speed, 1e-6))[:, None, None]


def check_stall(motion: np.ndarray, time: np.ndarray, stall_speed: float, gravity: float) -> None:
    """Refuse rows of velocity and acceleration that ask for more lift than the wing has."""
    speed = np.linalg.norm(motion[:, 0], axis=1)
    if (slow := speed < stall_speed).any():
        k = np.argmax(slow)
        raise InputError(
            f"is flown at {speed[k]:.3g} m/s at {time[k]:.3g} s, below the stall speed of "
            f"{stall_speed:.3g} m/s. Make it faster, or retime it with ConstantSpeed.",
            path="reference",
        )
    along = motion[:, 0] / speed[:, None]
    load = np.linalg.norm(np.cross(along, motion[:, 1] / gravity + [0, 0, 1]), axis=1)
    most = (speed / stall_speed) ** 2
    if (load > most).any():
        k = np.argmax(load / most)
        raise InputError(
            f"turns too tightly at {time[k]:.3g} s: it needs a load factor of {load[k]:.3g}, and "
            f"at {speed[k]:.3g} m/s the wing stalls at {most[k]:.3g}. Widen the turn.",
            path="reference",
        )


def check_climb(motion: np.ndarray, time: np.ndarray, steepest: np.ndarray) -> None:
    """Refuse a lasting climb, or a speed, beyond the sines of the `steepest` climbs."""
    speed = np.linalg.norm(motion[:, 0], axis=1)
    climb = motion[:, 0, 2] / speed
    window = int(np.clip(_SUSTAINED / time[1], 1, len(time)))
    excess = np.convolve(climb - steepest, np.ones(window), "valid")
    if excess.max() > 0:
        k = (first := np.argmax(excess)) + np.argmax((climb - steepest)[first : first + window])
        asked, most = np.degrees(np.arcsin(np.clip([climb[k], steepest[k]], -1, 1)))
        raise InputError(
            f"needs more than full throttle at {time[k]:.3g} s: it climbs at {asked:.3g}°, and at "
            f"{speed[k]:.3g} m/s the steepest climb is {most:.3g}°. Make it slower or less steep.",
            path="reference",
        )


def check_bank(motion: np.ndarray, time: np.ndarray, max_bank: float, gravity: float) -> None:
    """Refuse rows of velocity and acceleration that need a steeper bank than `max_bank`."""
    speed, pull = np.linalg.norm(motion[:, :, :2], axis=2).T
    k, most = np.argmax(pull), gravity * np.tan(max_bank)
    if pull[k] > most:
        raise InputError(
            f"turns too tightly at {time[k]:.3g} s: a radius of {speed[k] ** 2 / pull[k]:.3g} m at "
            f"{speed[k]:.3g} m/s needs a bank of {np.arctan(pull[k] / gravity):.3g} rad, and "
            f"controller.max_bank is {max_bank:.3g}. Raise that, or widen the turn to over "
            f"{speed[k] ** 2 / most:.3g} m.",
            path="reference",
        )


@eqx.filter_jit
def _sampled(reference: Reference, duration: AnyArray, whole: bool) -> tuple[jax.Array, jax.Array]:
    def sampled() -> tuple[jax.Array, jax.Array]:
        end = duration_of(reference)
        step = (
            duration if end is None else end if whole else jnp.minimum(duration, end)
        ) / _SAMPLES

        def row(t: jax.Array) -> jax.Array:
            return reference.derivatives(t, 2)

        time = jnp.arange(_SAMPLES) * step
        return time, jax.lax.map(row, time)

    return _compiler.call(sampled)
