"""How PX4's parameters have changed between releases."""

from typing import NamedTuple, TypeAlias

from udaan_jax.files.firmware.numbers import Values

Release: TypeAlias = tuple[int, ...]
OLDEST, NEWEST = (1, 10), (1, 17)


class _Renamed(NamedTuple):
    old: str
    until: Release  # the last release with the old name
    scale: float = 1  # the new value over the old


_RENAMED = {
    **{
        f"MPC_{axis}_VEL_{term}_ACC": _Renamed(f"MPC_{axis}_VEL_{term}", (1, 10), 20)
        for axis in ("XY", "Z")
        for term in "PID"
    },
    "IMU_DGYRO_CUTOFF": _Renamed("MC_DTERM_CUTOFF", (1, 10)),
    "IMU_GYRO_NF0_FRQ": _Renamed("IMU_GYRO_NF_FREQ", (1, 12)),
    "IMU_GYRO_NF0_BW": _Renamed("IMU_GYRO_NF_BW", (1, 12)),
    "IMU_GYRO_DNF_EN": _Renamed("IMU_GYRO_DYN_NF", (1, 12)),
}
OLD_NAMES = {renamed.old for renamed in _RENAMED.values()}

# The release that brought a parameter, and the value that describes those before it.
_ADDED: dict[str, tuple[Release, float]] = {
    "MPC_USE_HTE": ((1, 11), 0),
    "IMU_INTEG_RATE": ((1, 11), 250),
    "IMU_GYRO_NF0_FRQ": ((1, 11), 0.0),
    "IMU_GYRO_NF0_BW": ((1, 11), 20.0),
    "IMU_GYRO_NF1_FRQ": ((1, 13), 0.0),
    "IMU_GYRO_NF1_BW": ((1, 13), 20.0),
    "MPC_THR_XY_MARG": ((1, 13), 0.0),
    "MPC_ACC_DECOUPLE": ((1, 15), 1),
    "MC_YAW_TQ_CUTOFF": ((1, 16), 0.0),
    "MPC_VEL_LP": ((1, 16), 0.0),
    "MPC_VEL_NF_FRQ": ((1, 16), 0.0),
    "MPC_VEL_NF_BW": ((1, 16), 5.0),
}

# The release that took a parameter away, and the value that describes those from it on.
_REMOVED: dict[str, tuple[Release, float]] = {"MPC_USE_HTE": ((1, 17), 1)}

# A multicopter's defaults from each release on, where they are not those of `PX4Controller`.
_DEFAULTS: dict[Release, Values] = {
    (0,): {
        "IMU_GYRO_CUTOFF": 30.0,
        "IMU_DGYRO_CUTOFF": 0.0,
        "IMU_GYRO_RATEMAX": 0,
        "MPC_Z_VEL_I_ACC": 0.4,
    },
    (1, 11): {"MPC_Z_VEL_I_ACC": 2.0, "MPC_USE_HTE": 1},
    (1, 12): {"IMU_GYRO_CUTOFF": 40.0, "IMU_DGYRO_CUTOFF": 30.0, "IMU_GYRO_RATEMAX": 800},
    (1, 17): {"MC_ROLL_P": 4.0, "MC_PITCH_P": 4.0, "IMU_DGYRO_CUTOFF": 20.0},
}
# Without a version, the loop is in doubt unless the file gives these.
DRIFTING = ("MC_ROLL_P", "MC_PITCH_P", "IMU_DGYRO_CUTOFF", "MC_YAW_TQ_CUTOFF")


def release(version: str) -> Release:
    """Return "1.15" as (1, 15)."""
    return tuple(map(int, version.split(".")))


def defaults(version: str | None) -> Values:
    """Return the defaults of this version that differ from the controller's."""
    values: Values = {}
    for since, changes in _DEFAULTS.items():
        values |= changes if version is not None and release(version) >= since else {}
    if version is None:
        return values
    values |= {name: x for name, (since, x) in _ADDED.items() if release(version) < since}
    return values | {name: x for name, (since, x) in _REMOVED.items() if release(version) >= since}


def has(version: str | None, name: str) -> bool:
    """Tell whether this version has the parameter, under any name."""
    if version is None:
        return True
    added = name not in _ADDED or release(version) >= _ADDED[name][0]
    return added and (name not in _REMOVED or release(version) < _REMOVED[name][0])


def without(names: set[str]) -> Values:
    """Return what describes a firmware whose whole list has these `names`, old or new."""
    gone = _REMOVED if "MPC_XY_VEL_P_ACC" in names else {}  # an older one has yet to get them
    present = names | {new for new, x in _RENAMED.items() if x.old in names}
    return {name: x for name, (_, x) in (_ADDED | gone).items() if name not in present}


def fitting(names: set[str], stated: str | None) -> str | None:
    """Return the version nearest the `stated` one that has these names.

    With none stated, that is the last to have them, if any of them is an old one.
    """
    ends = [x.until for new, x in _RENAMED.items() if x.old in names and new not in names]
    starts = [(x.until[0], x.until[1] + 1) for new, x in _RENAMED.items() if new in names]
    candidates = ends if stated is None else [*ends, max([release(stated), *starts])]
    return ".".join(map(str, min(candidates))) if candidates else None


def migrated(values: Values) -> Values:
    """Return `values` under today's names and in today's units."""
    moved = {
        new: float(f"{values[x.old] * x.scale:.7g}")
        for new, x in _RENAMED.items()
        if x.old in values
    }
    return moved | {name: x for name, x in values.items() if name not in OLD_NAMES}


def as_in(version: str | None, name: str) -> tuple[str, float]:
    """Return what this version calls a parameter, and by how much smaller its value is."""
    renamed = _RENAMED.get(name)
    if version is None or renamed is None or release(version) > renamed.until:
        return name, 1
    return renamed.old, renamed.scale
