"""Which controller goes to which firmware, and keeping it within that firmware's ranges."""

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import Choice
from udaan_jax.control import Controller, CrazyflieLeeController, PX4Controller
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.files.firmware.formats import FIRMWARES
from udaan_jax.files.firmware.numbers import Values
from udaan_jax.files.text import read_text
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import Quadrotor

_ROUNDING = 1e-5  # a tuned gain may miss its bound by this share, through exp(log(x)) in float32
_MAX_MEGABYTES = 1


def export(scenario: Scenario | Controller, to: str) -> str:
    """Return the controller's parameters as the text of a file for its firmware.

    `to` is "crazyflie" for Crazyswarm2's YAML, or "px4" for QGroundControl's `.params`. A law that
    the firmware does not have is refused, and so is a value outside the firmware's range.
    """
    to = Choice(*sorted(FIRMWARES)).convert(to, "to")
    kind, write = FIRMWARES[to].law, FIRMWARES[to].write
    controller = scenario.controller if isinstance(scenario, Scenario) else scenario
    if not isinstance(controller, Controller):
        raise TypeError(f"Expected a Scenario, got {type(scenario).__name__}. See uj.load.")
    if type(controller) is not kind:
        other = [name for name, entry in FIRMWARES.items() if type(controller) is entry.law]
        raise InputError(
            f"controller is a {type(controller).__name__}, which the {to} firmware does not have. "
            + (f"Export it to {other[0]!r}, or use " if other else "Use ")
            + f"{kind.__name__}, tune that and export it: the built-in scenario {to!r} shows how."
        )
    assert isinstance(controller, FirmwareController)
    header = [
        f"Written by udaan_jax for {controller.firmware}.",
        "These values come from simulation and have not been flown. Save your own first.",
    ]
    return write(_in_range(controller), header)


def load_parameters(
    file: FilePath, model: Quadrotor, *, robot: str | None = None
) -> CrazyflieLeeController | PX4Controller:
    """Return the firmware controller that a Crazyswarm2 YAML or a `.params` file describes.

    The content shows which it is. Parameters that the file lacks keep the firmware's defaults.

    Args:
        model: The vehicle that the controller is to fly.
        robot: A name under `robots:`, where the YAML gives several different gains.
    """
    text = read_text(file, _MAX_MEGABYTES)
    firmware = next(entry for entry in FIRMWARES.values() if entry.recognises(text))
    kind, values = firmware.law, firmware.read(text, file, robot)
    known = {name: x for name, x in values.items() if name in kind.ranges()}
    if not known:
        raise InputError(
            f"{file} has no gains to start from. Give a crazyflies.yaml with ctrlLee under "
            "firmware_params, or a QGroundControl .params file with MC_ or MPC_ rows."
        )
    try:
        return kind(model, **known)  # pyright: ignore[reportArgumentType]
    except ValueError as error:
        raise reworded(f"{file}: {error}", error) from None


def _in_range(controller: FirmwareController) -> Values:
    values = {}
    for name, given in controller.parameters().items():
        low, high = controller.ranges()[name]
        value = given if isinstance(given, int) else float(np.asarray(given))
        if not low * (1 - _ROUNDING) <= value <= high * (1 + _ROUNDING):
            source = "the vehicle" if getattr(controller, name) is None else "it"
            raise InputError(
                f"controller.{name} is {value:g}, and the firmware allows {low:g} to {high:g}. "
                f"Change {source}, or tune again without widening tune.bounds."
            )
        values[name] = type(value)(min(max(value, low), high))
    return values
