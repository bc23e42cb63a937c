"""What each reader is given, and what it hands on to the checks that all formats share."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax._core.atomic import FilePath
from udaan_jax.identification.log import SIGNALS

FLIP = np.array([1.0, -1.0, -1.0])  # from north-east-down or forward-right-down axes to ours


@dataclasses.dataclass(frozen=True)
class LogFile:
    """A file's content, with what the user has said of it. See `load_log`."""

    file: FilePath
    content: bytes
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    columns: Mapping[str, Sequence[str] | str] = dataclasses.field(default_factory=dict)
    quaternion: str | None = None
    frame: str | None = None


@dataclasses.dataclass
class Recording:
    """Signals in SI units. The clock may still stall or jump, and values may be impossible."""

    time: np.ndarray
    signals: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    extras: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    periods: dict[str, float] = dataclasses.field(default_factory=dict)
    landed: np.ndarray | None = None  # for each row, where the autopilot says so
    notes: list[str] = dataclasses.field(default_factory=list)
    damage: list[str] = dataclasses.field(default_factory=list)  # notes that deserve a warning


def from_quaternions(wxyz: np.ndarray) -> np.ndarray:
    """Return rotation matrices, with NaN for a quaternion that is far from unit length."""
    sound = np.abs(np.linalg.norm(wxyz, axis=1) - 1) < 0.1
    matrices = np.full((len(wxyz), 3, 3), np.nan)
    if sound.any():
        xyzw = np.roll(wxyz[sound], -1, axis=1)
        matrices[sound] = scipy.spatial.transform.Rotation.from_quat(xyzw).as_matrix()
    return matrices


def from_euler(angles: np.ndarray) -> np.ndarray:
    """Return Rz(yaw) Ry(pitch) Rx(roll) for rows of roll, pitch and yaw, with NaN where missing."""
    sound = (np.abs(angles) < 1e6).all(axis=1)
    matrices = np.full((len(angles), 3, 3), np.nan)
    if sound.any():
        rotations = scipy.spatial.transform.Rotation.from_euler("xyz", angles[sound])
        matrices[sound] = rotations.as_matrix()
    return matrices


def from_ned(signal: str, values: np.ndarray) -> np.ndarray:
    """Return a signal given in NED world axes and FRD body axes in ours, with x still north."""
    signs = {(3,): FLIP, (3, 3): np.outer(FLIP, FLIP)}
    return values * signs.get(SIGNALS[signal][0], 1.0)
