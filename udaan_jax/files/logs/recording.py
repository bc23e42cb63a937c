"""What each reader is given, and what it hands on to the checks that all formats share."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax._core.atomic import FilePath
from udaan_jax.identification.log import SIGNALS

FLIP = np.array([1.0, -1.0, -1.0])  # from north-east-down or forward-right-down axes to ours
RATES = {"position": "velocity", "orientation": "angular_velocity"}
RATES |= {"payload_position": "payload_velocity"}


@dataclasses.dataclass(frozen=True)
class LogFile:
    """A file's content, with what the user has said of it. See `load_log`."""

    file: FilePath
    content: bytes
    units: Mapping[str, str | float] = dataclasses.field(default_factory=dict)
    columns: Mapping[str, Sequence[str] | str] = dataclasses.field(default_factory=dict)
    quaternion: str | None = None
    frame: str | None = None
    vehicle: int | str | None = None


class Note(NamedTuple):
    """A remark on a log, given only if the signal and the moment that it speaks of are kept."""

    text: str  # in which "{time}" stands for `time`, on the clock that the user will see
    signal: str = ""
    time: float | None = None
    warns: bool = False


@dataclasses.dataclass
class Recording:
    """Signals in SI units. The clock may still stall or jump, and values may be impossible."""

    time: np.ndarray
    signals: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    extras: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    periods: dict[str, float] = dataclasses.field(default_factory=dict)
    landed: np.ndarray | None = None  # for each row, where the autopilot says so
    parameters: dict[str, float] = dataclasses.field(default_factory=dict)
    spins: tuple[int, ...] | None = None
    simulated: bool = False  # written by this library, so neither contradictory nor frozen
    notes: list[Note] = dataclasses.field(default_factory=list)

    def note(self, text: str, signal: str = "", time: float | None = None) -> None:
        self.notes.append(Note(text, signal, time))

    def warn(self, text: str, signal: str = "") -> None:
        self.notes.append(Note(text, signal, warns=True))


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
