"""Which parameters a crazyflies.yaml gives each robot, and which it only seems to."""

import difflib
import functools
import itertools
import re
import warnings
from collections.abc import Iterator

from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.control import (
    CrazyflieLeeController,
    CrazyflieMellingerController,
    CrazyfliePIDController,
)
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.files.firmware import yaml_tree
from udaan_jax.files.firmware.numbers import Values, number
from udaan_jax.files.firmware.request import Request
from udaan_jax.files.firmware.yaml_tree import Node

LAWS = (CrazyflieLeeController, CrazyflieMellingerController, CrazyfliePIDController)
CHOICE = "stabilizer.controller"
INTEGERS = {CHOICE, "posCtlPid.thrustBase", "posCtlPid.thrustMin"}
_KEYS = {CHOICE, *(law.key(name) for law in LAWS for name in law.ranges())}
_GROUPS = {group for law in LAWS for group in law.groups}
_NAMES = {key.partition(".")[2].lower() for key in _KEYS}
# The firmware has these, and they do not bear on the simulated loop.
_HARMLESS = re.compile(r"ctrlLee\.Kpos_I_limit|pid_(attitude|rate)\.(\w*Filt\w*|yawMaxDelta)")
_OTHER_LAWS = re.compile(r"ctrlLeeP|ctrlINDI|posCtrlIndi|ctrlSJC|ctrlBresc|ctrlOOT")
_LEVELS = {"all", "robots", "robot_types"}
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*+|\d*+\.\d*+)([eE][-+]?\d++)?")
_JOINED = re.compile(r"([\w.]++)[:=\s]")  # YAML reads "name:1" and "name = 1" as text
_MOST_WARNINGS = 100  # more than any one law has parameters


def read(text: str, request: Request) -> Onboard:
    """Return one robot's parameters. Its own override its type's, which override `all`."""
    document, source = yaml_tree.parse(text, request.source), request.source
    chosen = robots(document, request)
    given = functools.cache(lambda table: values(document, table, source))  # robots share tables
    found = [
        {key: x for table in levels(document, name, request) for key, x in given(table).items()}
        for name in chosen or [None]
    ]
    lost = list(dict.fromkeys(itertools.islice(_lost(document, chosen), _MOST_WARNINGS + 1)))
    for message in lost[:_MOST_WARNINGS]:
        warnings.warn(f"{source}{message}", stacklevel=2)
    if len(lost) > _MOST_WARNINGS:
        warnings.warn(f"{source} has more such faults. Mend these to see them.", stacklevel=2)
    if any(other != found[0] for other in found):
        raise InputError(
            f"{source} gives its robots different gains. Choose one with robot=, or --robot: "
            f"{', '.join(chosen):.300}."
        )
    return Onboard(source=source, version=request.version, robot=request.robot, values=found[0])


def robots(document: Node, request: Request) -> list[str]:
    """Return the robot that is asked for, or those of the type asked for, or all that fly."""
    listed, types = document.at("robots").entries(), document.at("robot_types").entries()
    for kind, name, known in ("robot", request.robot, listed), ("type", request.robot_type, types):
        if name is not None and name not in known:
            raise InputError(
                f"{request.source} has no {kind} {name!r}. {nearest(name, known):.300}"
            )
    if request.robot is not None:
        return [request.robot]
    markers = {name for name, (_, x) in types.items() if x.at("connection").text == "none"}
    return [
        name
        for name, (_, robot) in listed.items()
        if robot.at("enabled").text.lower() not in ("false", "no", "off")
        and robot.at("type").text not in markers
        and request.robot_type in (None, robot.at("type").text)
    ]


def levels(document: Node, robot: str | None, request: Request) -> list[Node]:
    """Return the tables of groups that reach a robot, the weakest first."""
    if document.entries().keys().isdisjoint(_LEVELS):  # a block cut out of the file
        return [document, document.at("firmware_params")]
    own = document.at("robots", robot) if robot is not None else Node((0, 0), (0, 0))
    kind = document.at("robot_types", request.robot_type or own.at("type").text)
    return [level.at("firmware_params") for level in (document.at("all"), kind, own)]


def values(document: Node, table: Node, source: str) -> Values:
    """Return the laws' parameters in this table, less those that the firmware would refuse."""
    found: Values = {}
    for key, _, node in _entries(table, flat=table is document):
        if key in _KEYS:
            given = node.text if node.is_scalar else []
            value = number(given, f"{source}, line {node.start[0] + 1}: {key}")
            if _fits(key, node):
                found[key] = int(value) if key in INTEGERS else value
    return found


def _entries(table: Node, *, flat: bool = False) -> Iterator[tuple[str, Node, Node]]:
    """Yield "group.name" with its key and value. A `flat` list of names is one of Lee gains."""
    entries = table.entries()
    flat = flat and any(name.startswith(("K", "J_")) for name in entries)
    for group, (key, child) in entries.items():
        if flat and f"ctrlLee.{group}" in _KEYS:
            yield f"ctrlLee.{group}", key, child
        elif "." in group:
            yield group, key, child
        else:
            yield from ((f"{group}.{name}", *pair) for name, pair in child.entries().items())


def _fits(key: str, node: Node) -> bool:
    """Tell whether Crazyswarm2 would send this value, which needs the parameter's own type."""
    plain = not node.quoted and _PLAIN_NUMBER.fullmatch(node.text) is not None
    return plain and (key not in INTEGERS or node.text.lstrip("+").isdigit())


def _lost(document: Node, chosen: list[str]) -> Iterator[str]:
    """Yield a message for each parameter in the file that the firmware would never get."""
    owners = [document.at("all")]
    owners += [
        x for kind in ("robot_types", "robots") for _, x in document.at(kind).entries().values()
    ]
    tables = [owner.at("firmware_params") for owner in owners]
    if not _LEVELS & document.entries().keys():
        tables = [document, document.at("firmware_params")]
    delivered: set[tuple[int, int]] = set()
    for table in tables:
        for key, name, node in _entries(table, flat=table is document):
            group, where = key.partition(".")[0], f", line {name.start[0] + 1}"
            if key in _KEYS and not _fits(key, node):
                wanted = "a whole number" if key in INTEGERS else "a plain number"
                yield f"{where}: {key} never reaches the firmware. Write it as {wanted}, unquoted."
            elif group in _GROUPS and key not in _KEYS and not _HARMLESS.fullmatch(key):
                known = [x.partition(".")[2] for x in sorted(_KEYS) if x.startswith(f"{group}.")]
                offer = nearest(name.text[:80], known)
                offer = f" {offer}" if offer.endswith("?") else ""
                yield f"{where}: left out {name.text:.80}, which {group} does not have.{offer}"
            elif key.endswith("FiltEn"):
                if node.text != "0":
                    yield f"{where}: {key} is read only at boot, so this does not switch it on."
            elif key == "pid_attitude.yawMaxDelta" and node.text.strip("0."):
                yield f"{where}: {key} is not modelled."
            if group in _GROUPS or key == CHOICE:
                delivered.add(name.start)
        for group in _GROUPS:  # to override what is merged in is no mistake
            delivered |= {k.start for x in table.at(group).merges() for k, _ in x.pairs or ()}
    yield from _strays(document, [], delivered)

    types = document.at("robot_types").entries()
    for name in chosen:
        kind = document.at("robots", name, "type").text
        if types and kind and kind not in types:
            yield (
                f": the robot {name:.80} has the type {kind!r:.80}, which robot_types lacks, so "
                "no gain of a type reaches it."
            )


def _strays(
    node: Node, path: list[str], delivered: set[tuple[int, int]], repeated: str = ""
) -> Iterator[str]:
    """Yield a message for each of the laws' names that is written anywhere but where it counts."""
    for item in node.items or ():
        yield from () if item.alias else _strays(item, [*path, "-"], delivered, repeated)
    last = {key.text: key for key, _ in node.pairs or ()}
    for key, value in node.pairs or ():
        later = last[key.text]
        again = repeated or ("" if later is key else f"{key.text} at line {later.start[0] + 1}")
        if not value.is_scalar:
            if not value.alias and not _OTHER_LAWS.fullmatch(key.text):
                yield from _strays(value, [*path, key.text], delivered, again)
        elif (joined := _JOINED.match(value.text)) and _is_ours(joined[1], key.text):
            yield (
                f", line {value.start[0] + 1}: {joined[1]:.80} never reaches the firmware. Write a "
                "colon and a space between it and its value."
            )
        elif key.start not in delivered and _is_ours(key.text, path[-1] if path else ""):
            cause = (
                f"A second {again:.80} replaces it. Join the two."
                if again
                else "Check the spelling, letter case and indentation: it belongs under all, a "
                "type or a robot, then firmware_params, then its group."
            )
            name = ".".join(step[:40] for step in [*path, key.text])
            yield f", line {key.start[0] + 1}: {name} never reaches the firmware. {cause}"


def _is_ours(name: str, parent: str) -> bool:
    *above, name = name.lower().split(".")
    if name not in ("mass", "controller"):  # which other programs use too
        return name in _NAMES
    groups = ["firmware_params", "stabilizer", "ctrllee", "ctrlmel"]
    return bool(
        difflib.get_close_matches((above[-1] if above else parent.lower())[:40], groups, 1, 0.8)
    )
