"""PX4's parameters: from a .params file or a ULog, and into a .params file."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from udaan_jax._core.errors import InputError
from udaan_jax.control import PX4Controller
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.control.firmware.px4_parameters import UNMODELLED, hover_reach
from udaan_jax.files.firmware import px4_airframe, px4_versions, qgroundcontrol
from udaan_jax.files.firmware.numbers import Setting, Values, comment, number, same, written
from udaan_jax.files.firmware.request import WRITTEN_BY, Change, Request
from udaan_jax.files.logs.ulog import parse_ulog

_WHOLE_LIST = 300  # a vehicle has more parameters than this, and a hand-made file has fewer
_FIRST_KNOWN = ".".join(map(str, px4_versions.OLDEST))
_HOVER_TOLERANCE = 0.1  # the share by which the hover thrust, a gain of the height loop, may be off
# While the parameter on the right is 0 or more, PX4 overwrites the one on the left.
_OVERWRITTEN_BY = {
    "MPC_XY_VEL_MAX": "MPC_XY_VEL_ALL",
    "MPC_Z_VEL_MAX_UP": "MPC_Z_VEL_ALL",
    "MPC_Z_VEL_MAX_DN": "MPC_Z_VEL_ALL",
    "MPC_TILTMAX_AIR": "SYS_VEHICLE_RESP",
}
_KEPT = {*PX4Controller.ranges(), *UNMODELLED, *_OVERWRITTEN_BY.values()}
_KEPT |= {"CA_METHOD", "HTE_THR_RANGE"}
_WHOLE_NUMBERS = {
    field.name for field in dataclasses.fields(PX4Controller) if field.type in (int, int | None)
}


class _Listing(NamedTuple):
    """The parameters that matter here, under the file's own names."""

    values: Values
    total: int
    version: str | None


def read(content: bytes | str | Mapping[str, object], request: Request) -> Onboard:
    """Return the parameters in a ULog, in a .params file's text or in a table."""
    source = request.source
    if request.robot is not None:
        raise InputError(f"{source} is of one PX4 vehicle, so it has no robots to choose from.")
    listing = _listing(content, source)
    version = _version(listing, request, typed=isinstance(content, Mapping))
    values = px4_versions.migrated(listing.values)
    if listing.total > _WHOLE_LIST and "MC_ROLL_P" in values:
        values = px4_versions.without(set(listing.values)) | values
    if request.model is not None and request.model.rotors is not None:
        px4_airframe.check(values, request.model.rotors, source)
    kept = {
        name: int(x) if name in _WHOLE_NUMBERS and x == int(x) else x
        for name, x in values.items()
        if name in _KEPT and (x or name not in UNMODELLED)
    }
    ours = isinstance(content, str) and content.startswith(comment(WRITTEN_BY))
    lacking = [name for name in px4_versions.DRIFTING if name not in kept]
    if version is not None:
        _check_version(version, source)
    elif kept and lacking and not ours and not request.compared:
        warnings.warn(
            f"{source} does not say which version of PX4 it is from, and lacks "
            f"{', '.join(lacking)}, whose defaults depend on that. Those of "
            f"{PX4Controller.firmware} are flown, with a rate loop of 400 Hz and no hover-thrust "
            'estimate unless the file sets them. Give the version, such as version = "1.15".',
            stacklevel=2,
        )
    return Onboard(source=source, version=version, values=kept)


def flown(law: type[FirmwareController], onboard: Onboard) -> dict[str, float | None]:
    """Return each of the law's parameters as the vehicle has it."""
    values = px4_versions.defaults(onboard.version) | dict(onboard.values)
    return {name: values.get(name, default) for name, default in law.defaults().items()}


def conflicts(change: Change) -> Iterator[str]:
    """Yield each assumption of the tuning that does not hold on the vehicle."""
    law, vehicle = change.controller, change.vehicle.values
    assert isinstance(law, PX4Controller)
    has = flown(PX4Controller, change.vehicle)
    has |= {x.name: x.new for x in change.written}  # as it will be, once the file is loaded
    for name, _, old, new, _ in change.assumed:
        idle = name.endswith("_BW") and not has[name.replace("_BW", "_FRQ")]
        settled = name == "MPC_THR_HOVER" and (law.MPC_THR_HOVER is None or law.MPC_USE_HTE)
        if old is not None and not (idle or settled or same(old, new)):
            yield f"{name} is {written(old)} there and {written(new)} here"
    if (stated := has["MPC_THR_HOVER"]) is not None:
        needed = law.model_hover()
        ours = needed if law.MPC_THR_HOVER is None else float(law.MPC_THR_HOVER)
        there = _settled(stated, needed, hover_reach(change.vehicle) if has["MPC_USE_HTE"] else 0)
        here = _settled(ours, needed, hover_reach(law.onboard) if law.MPC_USE_HTE else 0)
        if abs(there - here) > _HOVER_TOLERANCE * here:
            yield (
                f"MPC_THR_HOVER is {written(stated)} and MPC_USE_HTE is {has['MPC_USE_HTE'] or 0} "
                f"there, so hover thrust is taken as {there:.2f}, and here as {here:.2f}"
            )
    known = {} if law.onboard is None else law.onboard.values
    for name in UNMODELLED:
        if vehicle.get(name) and not known.get(name):
            yield f"{name} is {vehicle[name]:g} there, and is not modelled"


def write(change: Change) -> str:
    """Return the .params file, in the names and units of the vehicle's version."""
    version = change.vehicle.version
    lines = [comment(line) for line in change.notes]
    if any(x.name.startswith("IMU_") and not same(x.old, x.new) for x in change.written):
        lines += ["# Reboot the autopilot after loading this, for the IMU_ parameters to act."]
    if version is not None:
        lines += ["#", "# Stack: PX4 Pro", f"# Version: {version}"]
    lines += ["#", "# Vehicle-Id Component-Id Name Value Type"]
    for setting in change.written:
        _check_it_stays(setting, change.vehicle)
        if px4_versions.has(version, setting.name):
            setting = _as_in(version, setting)
            lines += [comment(f"{setting.key}: {setting.was}")]
            lines += [qgroundcontrol.row(setting.key, setting.new)]
        elif not same(setting.old, setting.new):
            raise InputError(
                f"is {setting.new:g}, and PX4 {version} does not have that parameter. "
                "Leave it out, and tune again.",
                path=f"controller.{setting.name}",
            )
    assumed = [_as_in(version, x) for x in change.assumed if px4_versions.has(version, x.name)]
    if assumed:
        lines += ["#", "# Not written. The simulation assumed that the vehicle has:"]
        lines += [comment(f"  {x.key} = {written(x.new)}") for x in assumed]
    return "\n".join(lines) + "\n"


def _check_it_stays(setting: Setting, vehicle: Onboard) -> None:
    master = _OVERWRITTEN_BY.get(setting.name, "")
    if vehicle.values.get(master, -1) >= 0 and not same(setting.old, setting.new):
        raise InputError(
            f"would be overwritten at once, since {master} is {vehicle.values[master]:g} in "
            f"{vehicle.source}. Make {master} negative on the vehicle first, or leave this out.",
            path=f"controller.{setting.name}",
        )


def _as_in(version: str | None, setting: Setting) -> Setting:
    key, scale = px4_versions.as_in(version, setting.name)
    if scale == 1:
        return setting._replace(key=key)
    old = None if setting.old is None else setting.old / scale
    return setting._replace(key=key, old=old, new=setting.new / scale)


def _listing(content: bytes | str | Mapping[str, object], source: str) -> _Listing:
    if isinstance(content, str):
        values, total, changed = qgroundcontrol.read(content, source, _wanted)
        _warn_of_changes(changed, source)
        return _Listing(values, total, qgroundcontrol.version(content))
    version = None
    if isinstance(content, bytes):
        content, version = _from_log(content, source)
    elif unknown := [name for name in content if not _wanted(name.upper())]:
        raise InputError(f"{source}: {unknown[0]} is no parameter of PX4's multicopter loops.")
    values = {
        name.upper(): number(x, f"{source}: {name}")
        for name, x in content.items()
        if _wanted(name.upper())
    }
    return _Listing(values, len(content), version)


def _from_log(content: bytes, source: str) -> tuple[dict[str, object], str | None]:
    log = parse_ulog(content, source, [])
    first = dict(log.initial_parameters)
    last = first | {name: x for _, name, x in log.changed_parameters}
    _warn_of_changes([name for name in last if last[name] != first.get(name)], source)
    release = log.msg_info_dict.get("ver_sw_release")  # bytes of major, minor, patch and type
    known = isinstance(release, int) and 0 < release >> 24 < 256
    return last, f"{release >> 24}.{release >> 16 & 255}" if release and known else None


def _warn_of_changes(names: list[str], source: str) -> None:
    if changed := [name for name in names if name in _KEPT or name in px4_versions.OLD_NAMES]:
        message = f"{source}: {', '.join(changed)} changed during the log."
        warnings.warn(f"{message} The last values are taken.", stacklevel=2)


def _version(listing: _Listing, request: Request, *, typed: bool) -> str | None:
    """Return the version to fly and to export for, since a name that the vehicle lacks is lost."""
    source, names = request.source, set(listing.values)
    if request.version and listing.version and request.version != listing.version:
        raise InputError(
            f"{source} is from PX4 {listing.version}, not {request.version}. Leave the version out."
        )
    stated = listing.version or request.version
    if typed and stated:  # a scenario's table may use today's names for any version
        return stated
    version = px4_versions.fitting(names, stated)
    if stated and version and px4_versions.release(version) != px4_versions.release(stated):
        warnings.warn(
            f"{source} is said to be from PX4 {stated}, but its parameters have the names of "
            f"{version}, as those of a build between releases may. It is taken for {version}.",
            stacklevel=2,
        )
    if not stated and version and not request.compared and version != _FIRST_KNOWN:
        warnings.warn(
            f"{source} does not say which version of PX4 it is from. It is taken for {version}, "
            "the last with its names, though earlier ones filter otherwise. Give the version, "
            f'such as version = "{version}".',
            stacklevel=2,
        )
    return version


def _check_version(version: str, source: str) -> None:
    oldest, newest = px4_versions.OLDEST, px4_versions.NEWEST
    if not oldest <= px4_versions.release(version) <= newest:
        warnings.warn(
            f"{source} is from PX4 {version}, and only the laws and defaults of "
            f"{oldest[0]}.{oldest[1]} to {newest[0]}.{newest[1]} are known. The nearest are flown.",
            stacklevel=2,
        )


def _wanted(name: str) -> bool:
    return (
        name in _KEPT or name in px4_versions.OLD_NAMES or bool(px4_airframe.NAMES.fullmatch(name))
    )


def _settled(stated: float, needed: float, reach: float) -> float:
    """Return where an estimate of hover thrust ends, if it may go `reach` from the `stated` one."""
    return min(max(needed, stated - reach), stated + reach)
