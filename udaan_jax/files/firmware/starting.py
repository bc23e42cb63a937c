"""Starting from what a vehicle flies today: from its parameters to a controller."""

import os
import warnings
from pathlib import Path

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import Optional
from udaan_jax.control.controller import has
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.control.firmware.onboard import Onboard, Version
from udaan_jax.files.firmware.formats import Firmware, Law, firmware_of, open_parameters
from udaan_jax.files.firmware.request import Request
from udaan_jax.files.text import named_file
from udaan_jax.vehicles import Capability, Quadrotor

KEYS = ("parameters", "version", "robot")  # of a scenario's [controller], beside the law's fields


def load_parameters(
    file: FilePath, model: Quadrotor, *, robot: str | None = None, version: str | None = None
) -> FirmwareController:
    """Return the controller that a `.params` file, a ULog or a crazyflies.yaml describes.

    The content shows which it is. Parameters that the file lacks keep the firmware's defaults.
    The controller remembers the file, so that `export` can write only what changes.

    Args:
        model: The vehicle that the controller is to fly. The file's airframe is checked against it.
        robot: A name under `robots:`, where the YAML gives several different gains.
        version: PX4's, such as "1.15", where the file does not say.

    Examples:
        ```python
        from pathlib import Path
        Path("vehicle.params").write_text("1 1 MC_ROLLRATE_P 0.14 9")  # a row of QGroundControl's
        controller = uj.load_parameters("vehicle.params", uj.presets.x500(), version="1.15")
        print(controller.MC_ROLLRATE_P)
        ```
    """
    firmware, content = open_parameters(file)
    onboard = _with_values(firmware.read(content, request(str(file), model, version, robot)))
    law = firmware.choose(onboard, None)
    try:
        controller = law(model, **_arguments(firmware, law, onboard))  # pyright: ignore
    except ValueError as error:
        raise reworded(f"{file}: {error}", error) from None
    for message in controller.cautions():
        warnings.warn(message, stacklevel=2)
    return controller


def arguments(
    law: type,
    model: object,
    folder: Path,
    parameters: object = None,
    version: object = None,
    robot: object = None,
) -> dict[str, object]:
    """Return the arguments for `law` that the `KEYS` of a scenario's [controller] stand for."""
    firmware = firmware_of(law)
    if firmware is None:
        raise InputError(f"cannot be read for {law.__name__}.", path="parameters")
    if parameters is None:
        if robot is not None:
            raise InputError("needs parameters, the name of a crazyflies.yaml.", path="robot")
        return _arguments(firmware, law, Onboard(version=version))  # pyright: ignore
    if isinstance(parameters, dict):
        source, content = "the scenario's parameters", parameters
    elif isinstance(parameters, str):
        found, content = open_parameters(named_file(folder, parameters))
        if found is not firmware:
            raise InputError(
                f"is no file of {firmware.name} parameters, as {law.__name__} needs: "
                f"{parameters} was taken for one of {found.name}.",
                path="parameters",
            )
        source = parameters
    else:
        raise InputError(
            f"must be a file's name in quotes, got {parameters!r:.60}.", path="parameters"
        )
    onboard = _with_values(firmware.read(content, request(source, model, version, robot)))
    base = next(known for known in firmware.laws if issubclass(law, known))
    firmware.choose(onboard, base)
    return _arguments(firmware, law, onboard)


def request(source: str, model: object, version: object, robot: object) -> Request:
    """Return a user's choices, checked. A robot's name may be a number."""
    if isinstance(robot, bool) or not isinstance(robot, str | int | None):
        raise InputError(f"must be a robot's name, got {robot!r:.60}.", path="robot")
    return Request(
        os.fsencode(source).decode(errors="replace"),
        model if has(model, Capability.MULTIROTOR) else None,  # pyright: ignore
        Optional(Version()).convert(version, "version"),
        None if robot is None else str(robot),
    )


def _with_values(onboard: Onboard) -> Onboard:
    if not onboard.values:
        raise InputError(
            f"{onboard.source} has no gains to start from. Give a crazyflies.yaml with a "
            "controller or its gains under firmware_params, or a .params file or a ULog with "
            "MC_ or MPC_ parameters."
        )
    return onboard


def _arguments(firmware: Firmware, law: Law, onboard: Onboard) -> dict[str, object]:
    return {"onboard": onboard, **firmware.flown(law, onboard)}
