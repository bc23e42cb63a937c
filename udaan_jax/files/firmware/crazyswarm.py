"""The `firmware_params` of Crazyswarm2's crazyflies.yaml."""

import warnings

import yaml

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.control import CrazyflieLeeController
from udaan_jax.files.firmware.numbers import Values, number, written

_GROUP = "ctrlLee"
_LEE = 5  # stabilizer.controller
_UNUSED = {"Kpos_I_limit"}  # the firmware has it, and never reads it


def write(values: Values, header: list[str]) -> str:
    """Return the block to merge into crazyflies.yaml."""
    lines = [f"# {line}" for line in header]
    lines += ["# Merge into crazyflies.yaml. The firmware forgets these at each boot."]
    lines += ["all:", "  firmware_params:", "    stabilizer:", f"      controller: {_LEE}"]
    lines += [f"    {_GROUP}:", *(f"      {name}: {written(x)}" for name, x in values.items())]
    return "\n".join(lines) + "\n"


def read(text: str, file: FilePath, robot: str | None) -> Values:
    """Return one robot's Lee parameters. Its own override its type's, which override `all`."""
    document = _parse(text, file)
    robots = _table(document, "robots")
    if robot is not None and robot not in robots:
        raise InputError(f"{file} has no robot {robot!r}. {nearest(robot, map(str, robots))}")
    enabled = [name for name in robots if _table(robots, name).get("enabled", True)]
    chosen = [robot] if robot is not None else enabled or [None]
    found = [_for_robot(document, _table(robots, name), file) for name in chosen]
    if any(values != found[0] for values in found):
        raise InputError(
            f"{file} gives its robots different gains. Choose one with robot=: "
            f"{', '.join(map(str, chosen))}."
        )
    law = CrazyflieLeeController
    if unknown := sorted(found[0].keys() - law.ranges().keys() - _UNUSED):
        message = f"{file}: left out {', '.join(unknown)}, which {law.firmware} does not have."
        warnings.warn(message, stacklevel=3)
    return found[0]


def _for_robot(document: dict, robot: dict, file: FilePath) -> Values:
    kind = _table(_table(document, "robot_types"), str(robot.get("type")))
    # A block cut out of the file, or a flat list of gains, is read too.
    flat = {name: x for name, x in document.items() if str(name).startswith(("K", "J_"))}
    values = flat | {"mass": document["mass"]} if flat and "mass" in document else flat
    values |= _table(document, _GROUP)
    for level in (document, _table(document, "all"), kind, robot):
        values |= _table(_table(level, "firmware_params"), _GROUP)
    return {str(name): number(x, f"{file}: {_GROUP}.{name}") for name, x in values.items()}


def _parse(text: str, file: FilePath) -> dict:
    class Loader(yaml.SafeLoader):
        def flatten_mapping(self, node: yaml.MappingNode) -> None:
            super().flatten_mapping(node)
            if len(node.value) > 10_000:  # merges of merges grow exponentially
                raise yaml.YAMLError("a table has over 10,000 entries")

    try:
        document = yaml.load(text, Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{file} is not valid YAML: {cause}") from None
    return document if isinstance(document, dict) else {}


def _table(parent: dict, key: object) -> dict:
    return child if isinstance(child := parent.get(key), dict) else {}
