"""From a controller to the file that makes a vehicle fly it."""

import textwrap
from typing import NamedTuple

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Flag, Static
from udaan_jax.control import Controller
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.files.firmware import changes, starting
from udaan_jax.files.firmware.formats import FIRMWARES, Firmware
from udaan_jax.files.firmware.request import WRITTEN_BY, Change
from udaan_jax.simulation import Scenario


class Export(NamedTuple):
    """A change to a vehicle, and what its user should be told of it."""

    firmware: Firmware
    change: Change
    advice: list[str]

    def text(self, *remarks: str) -> str:
        """Return the file, with `remarks` in its heading."""
        notes = [f"{WRITTEN_BY} for {self.change.controller.firmware}.", *remarks, *self.advice]
        lines = [x for note in (*notes, *self.change.notes) for x in textwrap.wrap(note, 98)]
        return self.firmware.write(self.change._replace(notes=lines))

    @property
    def is_empty(self) -> bool:
        """Whether the vehicle flies the controller already."""
        return not self.change.written and not self.firmware.switches(self.change)

    def partway(self, fraction: float) -> "Export":
        """Return the export that goes this share of the way."""
        note = f"The gains go {fraction:.0%} of the way from the vehicle's to the tuned ones."
        change = changes.partway(self.change, fraction)
        return self._replace(change=change._replace(notes=[note, *change.notes]))

    def undone(self) -> "Export":
        """Return the export that puts the vehicle's own values back."""
        if self.is_empty and self.change.vehicle.values:
            raise InputError(
                f"Nothing differs from {self.change.vehicle.source}, so there is nothing to undo. "
                "If the change is on the vehicle already, export against its earlier parameters."
            )
        note = f"This undoes a change: it puts back the values of {self.change.vehicle.source}."
        change = changes.undone(self.change)._replace(notes=[note], assumed=[])
        return Export(self.firmware, change, list(changes.guesses(self.change)))


def export(
    scenario: Scenario | Controller,
    to: str,
    *,
    against: FilePath | None = None,
    all: bool = False,
    fraction: float = 1.0,
    undo: bool = False,
    robot: str | None = None,
    robot_type: str | None = None,
) -> str:
    """Return the text of a file that changes a vehicle's parameters to the controller's.

    It sets the gains that were tuned and whatever else the user changed, each with its old value
    in a comment, and lists what was assumed of the rest. A law that the firmware does not have is
    refused, and so is a value outside its range. The gains are not judged here, as they are by
    the command `udaan-jax export`.

    Args:
        scenario: A scenario whose controller is a firmware's, or that controller alone.
        to: "crazyflie" for Crazyswarm2's YAML, or "px4" for QGroundControl's `.params`.
        against: The vehicle's own `.params` file, ULog or crazyflies.yaml. The export is refused if
            an assumption does not hold there. A crazyflies.yaml comes back whole, changed.
        all: Set every parameter of the simulated law, limits and filters too.
        fraction: How much of the way to go from the vehicle's gains, above 0 and up to 1.
        undo: Return the file that puts the vehicle's own values back.
        robot: The robot in a crazyflies.yaml that gets the change.
        robot_type: The type that gets it instead.

    Examples:
        ```python
        scenario = uj.replace(uj.load("px4"), {"controller.MC_ROLLRATE_P": 0.12})
        print(uj.export(scenario, "px4"))
        ```
    """
    whole = prepare(scenario, to, against, Flag().convert(all, "all"), robot, robot_type)
    return chosen(whole, fraction, undo).text()


def chosen(whole: Export, fraction: float, undo: bool) -> Export:
    """Return the export itself, a part of it, or its undoing."""
    if (fraction := Static(float).convert(fraction, "fraction")) > 1:
        raise InputError(f"must be up to 1, got {fraction:g}. Write 50% as 0.5.", path="fraction")
    if Flag().convert(undo, "undo"):
        return whole.undone()
    return whole if fraction == 1 else whole.partway(fraction)


def prepare(
    scenario: Scenario | Controller,
    to: str,
    against: FilePath | None,
    everything: bool,
    robot: str | None,
    robot_type: str | None,
) -> Export:
    """Work out the whole change, with the arguments of `export`."""
    to = Choice(*sorted(FIRMWARES)).convert(to, "to")
    firmware, controller = FIRMWARES[to], _controller(scenario, to)
    if robot is not None and robot_type is not None:
        raise InputError("cannot be given with a robot. Choose one.", path="robot_type")
    if to == "px4" and (robot, robot_type) != (None, None):
        raise InputError("is for a crazyflies.yaml. A PX4 file is of one vehicle.", path="robot")
    if robot is None and robot_type is None and controller.onboard is not None:
        robot = controller.onboard.robot
    request = starting.request(str(against), controller.model, None, robot)
    request = request._replace(robot_type=None if robot_type is None else str(robot_type))
    change = changes.in_range(changes.compare(controller, firmware, request, against, everything))

    advice = [*firmware.notes(change), *controller.cautions()]
    if everything:
        advice.append("Every parameter of the law is written, limits and filters included.")
    elif Export(firmware, change, advice).is_empty:
        advice.append(f"Nothing differs from {change.vehicle.source}.")
    else:
        advice += changes.guesses(change)
    note = "These values come from simulation and have not been flown. Save your own first."
    return Export(firmware, change._replace(notes=[note]), advice)


def _controller(scenario: Scenario | Controller, to: str) -> FirmwareController:
    controller = scenario.controller if isinstance(scenario, Scenario) else scenario
    if not isinstance(controller, Controller):
        raise TypeError(f"Expected a Scenario, got {type(scenario).__name__}. See uj.load.")
    if not isinstance(controller, FirmwareController) or type(controller) not in FIRMWARES[to].laws:
        other = [name for name, entry in FIRMWARES.items() if type(controller) in entry.laws]
        raise InputError(
            f"is a {type(controller).__name__}, which the {to} firmware does not have. "
            + (f"Export it to {other[0]!r}, or use " if other else "Use ")
            + f"{FIRMWARES[to].laws[0].__name__}, tune that and export it: the built-in scenario "
            f"{to!r} shows how.",
            path="controller",
        )
    return controller
