"""Checking the airframe that PX4's parameters describe against the simulated vehicle."""

import re
import warnings

import numpy as np
import scipy.optimize

from udaan_jax._core.arrays import is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax.files.firmware.numbers import Values
from udaan_jax.vehicles import Rotors

NAMES = re.compile(r"MAV_TYPE|CA_AIRFRAME|CA_ROTOR_COUNT|CA_ROTOR\d+_(?:P[XY]|A[XYZ]|KM)")
_COUNT_BY_TYPE = {2: 4, 13: 6, 14: 8, 15: 3, 29: 12}  # MAV_TYPE
_MOST_ROTORS = 12
_NOTICED, _REFUSED = 5.0, 20.0  # degrees, between a rotor's bearings or between its axes


def check(values: Values, rotors: Rotors, source: str) -> None:
    """Refuse another number or layout of rotors, and warn of smaller differences."""
    kind = values.get("MAV_TYPE", 0)
    if values.get("CA_AIRFRAME") or (kind and kind not in _COUNT_BY_TYPE):
        name = "CA_AIRFRAME" if values.get("CA_AIRFRAME") else "MAV_TYPE"
        message = f"{source} is not of a plain multirotor: {name} is {values[name]:g}."
        warnings.warn(f"{message} Only its multicopter loops are simulated.", stacklevel=2)
    name = "CA_ROTOR_COUNT" if values.get("CA_ROTOR_COUNT") else "MAV_TYPE"
    count = values.get("CA_ROTOR_COUNT") or _COUNT_BY_TYPE.get(int(kind))
    if count and count != rotors.count:
        raise InputError(
            f"{source} is of an airframe with {count:g} rotors ({name}), and the vehicle has "
            f"{rotors.count}. Give the vehicle's rotors that layout, or their positions."
        )
    if rotors.count <= _MOST_ROTORS and is_concrete(rotors):
        _compare(values, rotors, source)


def _compare(values: Values, rotors: Rotors, source: str) -> None:
    def column(suffix: str, default: float) -> np.ndarray:
        return np.array([values.get(f"CA_ROTOR{k}_{suffix}", default) for k in range(rotors.count)])

    # PX4's axes are forward, right and down. Its lengths are often only in proportion.
    places = column("PX", 0) - 1j * column("PY", 0)
    if not places.all():
        return
    axes = np.stack([column("AX", 0), -column("AY", 0), -column("AZ", -1)], axis=1)
    axes = axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-9)
    spins = -np.sign(column("KM", 0.05))  # positive is anticlockwise, which turns the body back
    positions, our_axes, our_spins = rotors.geometry(np)
    ours = positions[:, 0] + 1j * positions[:, 1]
    apart = np.degrees(np.abs(np.angle(ours[:, None] * places.conj()[None])))
    # The spin tells the two rotors of a coaxial pair apart.
    _, order = scipy.optimize.linear_sum_assignment(apart + (our_spins[:, None] != spins[None]))
    tilted = np.degrees(np.arccos(np.clip(np.sum(our_axes * axes[order], axis=1), -1, 1)))
    bearing = apart[np.arange(rotors.count), order]

    found = [[round(x.real, 3) + 0.0, round(x.imag, 3) + 0.0, 0] for x in places[order].tolist()]
    sizes = np.abs(ours) / np.abs(places[order])
    if bearing.max() > _NOTICED or sizes.max() > 1.2 * sizes.min():
        message = (
            f"{source} has its rotors in other places than the vehicle, by up to "
            f"{bearing.max():.0f}° of bearing. Its CA_ROTOR*_PX and _PY give positions = {found}, "
            "which you may have to scale to metres."
        )
        if bearing.max() > _REFUSED:
            raise InputError(f"{message} Give the vehicle's rotors that layout.")
        warnings.warn(message, stacklevel=2)
    if tilted.max() > _NOTICED:
        message = f"{source} tilts its rotors by up to {tilted.max():.0f}° from the vehicle's."
        warnings.warn(f"{message} Give axes = {axes[order].round(3).tolist()}.", stacklevel=2)
    stated = any(f"CA_ROTOR{k}_KM" in values for k in range(rotors.count))
    if stated and (np.sign(our_spins) != spins[order]).any():
        warnings.warn(
            f"{source} spins its rotors otherwise than the vehicle (CA_ROTOR*_KM). Give the "
            f"vehicle's rotors spins = {spins[order].astype(int).tolist()}.",
            stacklevel=2,
        )
