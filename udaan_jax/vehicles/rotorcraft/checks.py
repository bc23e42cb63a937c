"""Refusing rotors with which a flight cannot work. These need concrete numbers."""

import warnings

import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles.rotorcraft.rotors import Rotors
from udaan_jax.vehicles.water.hull import Hull


def check_hover(
    rotors: Rotors, mass: float, gravity: float, *, lateral: bool, about: Vec3 | None
) -> None:
    """Refuse rotors that cannot hold up `mass` in a level hover."""
    first, weight = 0 if lateral else 2, mass * gravity
    allocation = rotors.allocation(np, about)
    hover = np.linalg.pinv(allocation[first:])[:, 2 - first] * weight
    least = np.broadcast_to(np.minimum(np.asarray(rotors.min_thrust), 0), hover.shape)
    if (short := least - hover).max() > 1e-5 * weight:
        raise InputError(
            f"cannot hover level: rotor {short.argmax() + 1} would have to give "
            f"{hover[short.argmax()]:.4g} N. Check the rotors' positions and axes or, if they "
            "can reverse, lower vehicle.rotors.min_thrust.",
            path="vehicle",
        )
    if (excess := np.max(hover / np.asarray(rotors.max_thrust))) > 1:
        raise InputError(
            f"is too heavy to hover: its mass of {mass:.4g} kg weighs {weight:.4g} N, "
            f"and its rotors hold up {weight / excess:.4g} N. Lower vehicle.mass or raise "
            "vehicle.rotors.max_thrust.",
            path="vehicle",
        )
    if (battery := rotors.battery) is not None:
        most = float(battery.headroom(jnp.asarray(hover / rotors.max_thrust)))
        if excess > most:
            raise InputError(
                f"is too low to hover: under load the rotors hold up {weight * most / excess:.4g} "
                f"N of the {weight:.4g} N. Raise it, or lower the battery's sag or rated_voltage.",
                path="vehicle.rotors.battery.voltage",
            )


def check_depth(
    rotors: Rotors, hull: Hull, mass: float, gravity: float, about: Vec3 | None
) -> None:
    """Refuse rotors that cannot make up the difference between weight and buoyancy."""
    displaced = float(hull.density) * float(hull.volume)
    thrusts = np.linalg.pinv(rotors.allocation(np, about))[:, 2] * (mass - displaced) * gravity
    beyond = thrusts - np.clip(
        thrusts, np.asarray(rotors.min_thrust), np.asarray(rotors.max_thrust)
    )
    if np.abs(beyond).max() > 1e-5 * mass * gravity:
        k = np.abs(beyond).argmax()
        raise InputError(
            f"would {'sink' if mass > displaced else 'rise'}: its mass is {mass:.4g} kg and it "
            f"displaces {displaced:.4g} kg, so rotor {k + 1} would have to give {thrusts[k]:.4g} "
            "N. Check vehicle.hull.volume, which is in m^3, its density, and the rotors' limits.",
            path="vehicle",
        )


def warn_if_too_buoyant(hull: Hull, mass: float) -> None:
    """Warn of a hull that only an ideal, unlimited force could hold down."""
    if (displaced := float(hull.density) * float(hull.volume)) > 10 * mass:
        warnings.warn(
            f"The vehicle's mass is {mass:.4g} kg, and it displaces {displaced:.4g} kg. Check "
            "vehicle.hull.volume, which is in m^3, and its density, which for air is 1.225.",
            stacklevel=7,
        )


def check_spin_up(rotors: Rotors | None, dt: float, owner: str) -> None:
    """Refuse a lag so short that a step would miss the moment of the rotors' inertia."""
    if rotors is None or rotors.inertia is None:
        return
    if (shortest := min(np.min(np.asarray(x)) for x in rotors.time_constants())) < 0.999 * dt:
        raise InputError(
            f"needs time constants of at least dt = {dt:g} s, and one is {shortest:g} s. "
            "Give the rotors their lag, or lower dt.",
            path=f"{owner}.rotors.inertia",
        )
