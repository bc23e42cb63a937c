"""The Crazyflie's parameters, as the `firmware_params` of Crazyswarm2's crazyflies.yaml."""

import re
import warnings
from collections.abc import Iterator, Mapping

from udaan_jax._core.errors import InputError
from udaan_jax.control import CrazyfliePIDController
from udaan_jax.control.controller import has
from udaan_jax.control.firmware.crazyflie_motors import BUILDS, CrazyflieController
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.files.firmware import crazyswarm_reading, yaml_edit, yaml_tree
from udaan_jax.files.firmware.crazyswarm_reading import CHOICE, INTEGERS, LAWS
from udaan_jax.files.firmware.numbers import Setting, comment, same, written
from udaan_jax.files.firmware.request import WRITTEN_BY, Change, Request
from udaan_jax.vehicles import Capability

_AUTOMATIC = 0  # stabilizer.controller: whatever the build has, which on a stock one is the PID
_NOT_SIMULATED = {3: "INDI", 4: "Brescianini's", 6: "one of the user's own", 7: "Lee's for a load"}
_END_OF_HEADING = "# The next export against this file replaces the comments above this line."
_EARLIER_HEADING = re.compile(rf"\A# {WRITTEN_BY}(?:.*\n(?=#))+?{re.escape(_END_OF_HEADING)}\n")
_INERTIA = {"J_x": 16.571710e-6, "J_y": 16.655602e-6, "J_z": 29.261652e-6}  # kg m^2, the defaults


def read(content: bytes | str | Mapping[str, object], request: Request) -> Onboard:
    """Return one robot's parameters, from the text of a crazyflies.yaml."""
    if not isinstance(content, str):
        raise InputError("must be the name of a crazyflies.yaml.", path="parameters")
    return crazyswarm_reading.read(content, request)


def choose(onboard: Onboard, wanted: type[FirmwareController] | None) -> type[FirmwareController]:
    """Return the law that the file runs, unless another is `wanted`. Warn of gains left over."""
    source, number = onboard.source, onboard.values.get(CHOICE)
    given = {law: [name for name in law.gains() if law.key(name) in onboard.values] for law in LAWS}
    if number is None:  # a script or the build chooses, so the gains are the only sign
        named = (law for law in LAWS if any(law.key(x) in onboard.values for x in law.ranges()))
        running = wanted or next((law for law in LAWS if given[law]), next(named, LAWS[0]))
    else:
        by_number = {law.number: law for law in LAWS} | {_AUTOMATIC: CrazyfliePIDController}
        running = by_number.get(int(number))
    if running is None and wanted is None:
        raise InputError(
            f"{source} sets {CHOICE} to {number} ({_NOT_SIMULATED.get(int(number or 0), 'unknown')}"
            "), which is not simulated. Choose 1 (PID), 2 (Mellinger) or 5 (Lee)."
        )
    if wanted is not None and running is not wanted:
        warnings.warn(
            f"{source} sets {CHOICE} to {number}, so the vehicle does not fly {wanted.__name__} "
            "today. An export will switch it to that law.",
            stacklevel=2,
        )
        return wanted
    assert running is not None
    if idle := [law.key(name) for law in LAWS if law is not running for name in given[law]]:
        warnings.warn(
            f"{source}: {', '.join(idle):.200} would have no effect, since the law is "
            f"{running.__name__}. {CHOICE} chooses it: 1 is PID, 2 Mellinger and 5 Lee.",
            stacklevel=2,
        )
    return running


def flown(law: type[FirmwareController], onboard: Onboard) -> dict[str, float | None]:
    """Return each of the law's parameters as the file has it, or its default."""
    return {name: onboard.values.get(law.key(name), x) for name, x in law.defaults().items()}


def built_in(controller: FirmwareController) -> dict[str, float]:
    """Return the defaults that are the build's, where the controller's follow the model."""
    assert isinstance(controller, CrazyflieController)
    return {"mass": BUILDS[controller.build or "cf2"].mass, **_INERTIA}


def conflicts(change: Change) -> Iterator[str]:
    """Yield each assumption of the tuning that does not hold on the vehicle."""
    for x in change.assumed:
        if x.old is not None and not same(x.old, x.new):
            yield f"{x.key} is {written(x.old)} there and {written(x.new)} here"


def switches(change: Change) -> bool:
    """Tell whether the vehicle flies another law today."""
    assert isinstance(change.controller, CrazyflieController)
    running = change.vehicle.values.get(CHOICE) or CrazyfliePIDController.number
    return running != change.controller.number


def notes(change: Change) -> Iterator[str]:
    """Yield who gets the change, which mass is flown, and which build the mixer assumes."""
    controller = change.controller
    assert isinstance(controller, CrazyflieController)
    kind, *name = _owner(change, change.written)
    whom = {"all": "every robot", "robots": "the robot", "robot_types": "every robot of the type"}
    yield f"The change is for {' '.join([whom[kind], *name])}."
    model, mass = controller.model, controller.parameters().get("mass")
    if mass is not None and has(model, Capability.LOAD):
        alone, loaded = float(model.mass), float(model.total_mass)
        yield (
            f"{controller.key('mass')} is {float(mass):.4g} kg. The vehicle is {alone:.4g} kg "
            f"alone and {loaded:.4g} kg with its load. The firmware flies the mass as given, so "
            f"set it to {alone:.4g} to fly without the load, and to {loaded:.4g} with it."
        )
    if controller.build is not None:
        yield f"The mixer is taken to be that of the build {controller.build}."
    elif (rotors := model.rotors) is not None:
        ours = float(rotors.arm_length), float(rotors.torque_ratio), float(rotors.max_thrust.max())
        fits = (
            name
            for name, build in BUILDS.items()
            if all(
                abs(a - b) < 0.02 * b
                for a, b in zip(
                    ours, (build.arm, build.torque_ratio, build.max_thrust), strict=True
                )
            )
        )
        name = next(fits, None)
        yield (
            "The mixer is taken to know the model's rotors: an arm of {:.3g} m, a torque ratio of "
            "{:.4g} m and {:.3g} N at full scale. ".format(*ours)
            + (f"The build {name} does. " if name else "No stock build does. ")
            + "Firmware up to 2025.02 gives about 0.74 of the moment: set build to say which it is."
        )
    else:
        yield "The model has no rotors, so the build's mixer is taken to give all that is asked."


def write(change: Change) -> str:
    """Return the user's own file with the change in it or, without one, a block to merge."""
    law = change.controller
    assert isinstance(law, CrazyflieController)
    running = change.vehicle.values.get(CHOICE)
    choice = Setting("", CHOICE, running, law.number, running is not None)
    if change.undoes:
        choice = Setting("", CHOICE, law.number, _AUTOMATIC if running is None else running, True)
    settings = list(change.written)
    if change.original is None or not same(choice.old, choice.new):
        settings.insert(0, choice)

    lines = [comment(line) for line in change.notes]
    if change.assumed:
        lines += ["# Not written. The simulation assumed that the vehicle has:"]
        lines += [comment(f"  {x.key} = {written(x.new)}") for x in change.assumed]
    if change.original is None:
        lines += [
            "# Merge these keys into crazyflies.yaml, or let `export --against FILE` do it.",
            "# Do not append this block: a second key of one name replaces all of the first.",
            "# A robot's own value overrides its type's, and both override the one under all.",
        ]
    else:
        lines += [_END_OF_HEADING]
    text, owner = _EARLIER_HEADING.sub("", change.original or ""), _owner(change, settings)
    table, entries = [*owner, "firmware_params"], []
    dotted = yaml_tree.parse(text, "").at(*table).entries()
    for x in settings:
        value = written(round(x.new) if x.key in INTEGERS else float(x.new))
        path = [*table, x.key] if x.key in dotted else [*table, *x.key.split(".")]
        entries.append(yaml_edit.Entry(path, value, x.was))
    text = yaml_edit.put(text, entries, change.vehicle.source)
    return "\n".join([*lines, text.rstrip("\n")]) + "\n"


def _owner(change: Change, settings: list[Setting]) -> list[str]:
    """Return the keys of the robot or the type that gets the change."""
    request = change.request
    if request.robot is not None:
        return ["robots", request.robot]
    if change.original is None:
        return ["all"] if request.robot_type is None else ["robot_types", request.robot_type]
    document = yaml_tree.parse(change.original, request.source)
    robots = crazyswarm_reading.robots(document, request)
    if request.robot_type is None and len(robots) == 1:
        return ["robots", robots[0]]
    types = {document.at("robots", robot, "type").text for robot in robots}
    shared = len(types) == 1 and types <= document.at("robot_types").entries().keys()
    if (kind := request.robot_type or (types.pop() if shared else None)) is not None:
        for robot in robots:
            own = document.at("robots", robot, "firmware_params")
            overrides = crazyswarm_reading.values(document, own, request.source)
            if hidden := [x.key for x in settings if x.key in overrides]:
                raise InputError(
                    f"{request.source}: the robot {robot} sets {hidden[0]} itself, so a value for "
                    "its type would never reach it. Export for that robot, or remove its own."
                )
        return ["robot_types", kind]
    if listed := robots or list(document.at("robots").entries()):
        raise InputError(
            f"{request.source} has the robots {', '.join(listed):.300}. Say which gets these gains "
            "with --robot or --robot-type (robot= or robot_type= in Python)."
        )
    if not document.is_null and not {"all", "robot_types"} & document.entries().keys():
        raise InputError(f"{request.source} is not a whole crazyflies.yaml. Give the whole file.")
    return ["all"]
