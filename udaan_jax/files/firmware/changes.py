"""What must change on a vehicle for it to fly a controller, and what must already hold there."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.files.firmware.formats import Firmware, open_parameters
from udaan_jax.files.firmware.numbers import Setting, same
from udaan_jax.files.firmware.request import Change, Request


def compare(
    controller: FirmwareController,
    firmware: Firmware,
    request: Request,
    against: FilePath | None,
    everything: bool,
) -> Change:
    """Return the change from the file `against` or, without one, from where the tuning began."""
    start = controller.onboard or Onboard()
    vehicle, original = start, None
    if against is not None:
        vehicle, original = _vehicle(against, firmware, request, start)
    law, built_in = type(controller), firmware.built_in(controller)
    began, has = firmware.flown(law, start), firmware.flown(law, vehicle)
    change = Change(controller, vehicle, [], [], [], request, original, undoes=False)
    for name, given in controller.parameters().items():
        new = given if isinstance(given, int) else float(str(np.asarray(given)))
        old = built_in.get(name) if has[name] is None else has[name]
        setting = Setting(name, law.key(name), old, new, law.key(name) in vehicle.values)
        if getattr(controller, name) is None:  # it follows the model
            ours = name in built_in
        elif name in law.gains() and not start.values:  # nothing says what the vehicle's gains are
            ours = new != 0 or against is not None or not same(began[name], new)
        else:
            ours = not same(began[name], new)
        there = setting.stated and same(old, new)
        (change.written if everything or (ours and not there) else change.assumed).append(setting)
    if against is not None and (broken := list(firmware.conflicts(change))):
        raise InputError(
            f"{against} is not what the simulation assumed: {'; '.join(broken)}. Start from it "
            f'with parameters = "{against}" under [controller], and tune again.'
        )
    return change


def partway(change: Change, fraction: float) -> Change:
    """Return the change with each gain this `fraction` of the way, in ratio where both are above 0.

    What is no gain, such as a mass or a limit, changes whole.
    """
    _needs_old_values(change, "go part of the way")

    def between(x: Setting) -> Setting:
        if x.name not in change.controller.gains() or x.old is None:
            return x
        by_ratio = min(x.old, x.new) > 0
        new = (
            x.old * (x.new / x.old) ** fraction if by_ratio else x.old + fraction * (x.new - x.old)
        )
        return x._replace(new=new)

    return _flying(change, [between(x) for x in change.written])


def undone(change: Change) -> Change:
    """Return the change that puts the vehicle's own values back."""
    _needs_old_values(change, "undo the change")
    if unknown := [x.key for x in change.written if x.old is None]:
        raise InputError(
            f"{change.vehicle.source} lacks {unknown[0]}, so its change cannot be undone. "
            "Export against a file of all the vehicle's parameters."
        )
    back = [x._replace(old=x.new, new=x.old, stated=True) for x in change.written]
    return _flying(change, back)._replace(undoes=True)


def guesses(change: Change) -> Iterator[str]:
    """Yield a sentence if some old values are the firmware's defaults, and not from a file."""
    if not change.vehicle.values:
        yield (
            "The vehicle's own parameters are not known, so every gain is written. Compare with "
            "them by `export --against FILE` before loading this."
        )
    elif lacking := [x.key for x in change.written if not x.stated]:
        yield (
            f"{change.vehicle.source} lacks {', '.join(lacking)}: the firmware's defaults are "
            "taken for the old values."
        )


def in_range(change: Change) -> Change:
    """Refuse a value that the firmware would, and take rounding off one that lies on a bound."""
    controller, checked = change.controller, []
    for x in change.written:
        low, high = controller.ranges()[x.name]
        if not controller.allows(x.name, x.new):
            source = "the vehicle" if getattr(controller, x.name) is None else "it"
            raise InputError(
                f"is {x.new:g}, and the firmware allows {low:g} to {high:g}. "
                f"Change {source}, or tune again without widening tune.bounds.",
                path=f"controller.{x.name}",
            )
        whole = isinstance(x.new, int)
        checked.append(x if whole else x._replace(new=float(min(max(x.new, low), high))))
    return change._replace(written=checked)


def _vehicle(
    file: FilePath, firmware: Firmware, request: Request, start: Onboard
) -> tuple[Onboard, str | None]:
    found, content = open_parameters(file)
    vehicle = firmware.read(content, request._replace(compared=True)) if found is firmware else None
    if vehicle is None or not (vehicle.values or "robots" in str(content)):
        raise InputError(f"{file} has no {firmware.name} parameters to compare with.")
    if vehicle.version is None:
        vehicle = dataclasses.replace(vehicle, version=start.version)
    return vehicle, content if isinstance(content, str) else None


def _needs_old_values(change: Change, purpose: str) -> None:
    if not change.vehicle.values and change.original is None:
        raise InputError(
            f"The vehicle's own parameters are needed to {purpose}. Give them with --against FILE "
            '(against= in Python), or with parameters = "FILE" under [controller].'
        )


def _flying(change: Change, settings: list[Setting]) -> Change:
    """Return the change to these settings, with the controller that flies them."""
    controller, values = change.controller, {}
    for x in settings:
        static = isinstance(getattr(controller, x.name), int | float)
        values[x.name] = x.new if static else jax.device_put(np.asarray(x.new, float))
    return change._replace(controller=dotted.put_all(controller, values), written=settings)
