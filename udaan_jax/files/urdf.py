"""Reading a robot from a URDF file."""

import math
import re
import warnings
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import nearest
from udaan_jax.files import foreign
from udaan_jax.files.text import decode, read_bytes
from udaan_jax.files.urdf_syntax import attributes, children, numbers, parse, text_of
from udaan_jax.vehicles import AerialManipulator, ArticulatedBody
from udaan_jax.vehicles.articulated.links import MAX_LINKS

MAX_MEGABYTES = 8
Table: TypeAlias = dict[str, Any]
_KINDS = {"revolute": "revolute", "continuous": "revolute", "prismatic": "prismatic", "fixed": None}
_MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_LARGEST_LINK, _DEGREES = 20.0, (15.0, 360.0)  # m, and the angles that are seldom radians
_NO_LIMIT = 1e15  # exporters write a huge number where there is none


def load_urdf(file: FilePath, floating: bool | None = None, **fields: Any) -> ArticulatedBody:
    """Read a tree of links from a URDF file of up to 8 MB, 256 links and 64 moving joints.

    Joints may be revolute, continuous, prismatic or fixed, and are numbered depth first in the
    order of the file. Meshes and other shapes are not read. A dot in a name becomes an underscore.

    Args:
        floating: Whether the base is free. By default it is fixed, unless there are `rotors`.
        fields: Others of `ArticulatedBody`, such as `hand` and `home`. With `rotors` the result is
            an `AerialManipulator`.

    Examples:
        ```python
        mass = '<mass value="1"/><inertia ixx="0.1" iyy="0.1" izz="0.1"/>'
        links = f'<link name="base"/><link name="arm"><inertial>{mass}</inertial></link>'
        joint = '<joint name="j" type="continuous"><parent link="base"/><child link="arm"/></joint>'
        np.savetxt("arm.urdf", ["<robot>", links, joint, "</robot>"], fmt="%s")
        arm = uj.load_urdf("arm.urdf")
        ```
    """
    links, has_rotors = read_links(file), fields.get("rotors") is not None
    fields = {name: x for name, x in fields.items() if name != "rotors" or has_rotors}
    kind = AerialManipulator if has_rotors else ArticulatedBody
    try:
        return kind(links, floating=has_rotors if floating is None else floating, **fields)
    except ValueError as error:
        raise reworded(f"{file}: {error}", error) from None


def read_links(file: FilePath) -> dict[str, Table]:
    """Return the fields of each `Link`, with siblings in the order of their joints."""
    content, remarks = read_bytes(file, MAX_MEGABYTES), []
    foreign.refuse(content, file, expected="URDF file")
    text = decode(content, file)
    try:
        links = _links(parse(text), remarks)
    except InputError as error:
        raise InputError(f"{file} {error}") from None
    for remark in remarks:
        warnings.warn(f"{file}: {remark}", stacklevel=3)
    return links


def _links(robot: Element, remarks: list[str]) -> dict[str, Table]:
    if robot.tag != "robot":
        raise InputError(f"starts with <{robot.tag}>, and a URDF file starts with <robot>.")
    elements = robot.findall("link")
    if not 0 < len(elements) <= MAX_LINKS:
        raise InputError(f"has {len(elements):,} links, and may have 1 to {MAX_LINKS}.")
    links: dict[str, Table] = {}
    for element in elements:
        if (name := _name(element, "name", "a link")) in links:
            raise InputError(f"has two links named {name}. Rename one.")
        links[name] = _inertial(element, f"link {name}", remarks)

    unset: dict[str, list[str]] = {"effort": [], "range": [], "mimic": []}
    for element in robot.findall("joint"):
        name = _name(element, "name", "a joint")
        known = ("parent", "child", "origin", "axis", "limit", "dynamics", "mimic")
        parts = children(element, known, f"joint {name}")
        parent, child = (_name(parts.get(x), "link", f"the {x} of joint {name}") for x in known[:2])
        if stranger := next((x for x in (parent, child) if x not in links), None):
            offer = nearest(stranger, links)
            raise InputError(f"joins {stranger!r} by {name}, but has no such link. {offer}")
        if "parent" in links[child]:
            raise InputError(
                f"closes a loop: {child} is the child of two joints. Only trees are read, so cut "
                "one joint of the loop, or write a Mechanism with a holonomic constraint."
            )
        offset, rpy = _origin(parts.get("origin"), f"joint {name}")
        held = {"parent": parent, "offset": offset} | ({"rpy": rpy} if any(rpy) else {})
        if joint := _joint(element, parts, name, unset):
            held["joint"] = joint
        links[child] = held | links.pop(child)

    said = {
        "effort": "an effort limit of 0 is read as no limit",
        "range": "a range from 0 to 0 is read as no limit",
        "mimic": "<mimic> is not modelled, and the joint is treated as independent",
    }
    remarks += [f"{said[key]}: {', '.join(names)}." for key, names in unset.items() if names]
    remarks += _doubts_on_units(links)
    return links


def _doubts_on_units(links: dict[str, Table]) -> list[str]:
    """Name the first link whose numbers look like millimetres, and the first like degrees."""
    doubts = {}
    for name, link in links.items():
        joint, mass = link.get("joint", {}), link.get("mass", 0)
        gyration = math.sqrt(np.abs(link["inertia"]).max() / mass) if mass > 0 else 0
        size = np.abs([*link.get("offset", ()), *link.get("center_of_mass", ()), gyration]).max()
        if size > _LARGEST_LINK:
            doubt = f"link {name} spans {size:.3g} m. A URDF is in metres, kilograms and kg m^2."
            doubts.setdefault("length", doubt)
        ends = [joint.get(x, 0) for x in ("lower", "upper") if joint.get("kind") == "revolute"]
        for angle in map(abs, [*link.get("rpy", ()), *ends]):
            if _DEGREES[0] <= angle <= _DEGREES[1]:
                doubt = f"link {name} has an angle of {angle:g}, which is read as radians."
                doubts.setdefault("angle", doubt)
    return list(doubts.values())


def _inertial(link: Element, where: str, remarks: list[str]) -> Table:
    if link.find("mass") is not None:
        raise InputError(f"has <mass> in {where}. It belongs inside <inertial>.")
    if (inertial := children(link, ["inertial"], where).get("inertial")) is None:
        return {}
    parts = children(inertial, ("origin", "mass", "inertia"), where)
    mass_text = text_of(parts.get("mass"), "value", f"the mass of {where}")
    (mass,) = numbers(mass_text, 1, f"the mass of {where}")
    given = dict.fromkeys(("ixy", "ixz", "iyz"), "0")
    given |= attributes(parts.get("inertia"), _MOMENTS, f"the inertia of {where}")
    if mass and (missing := [name for name in _MOMENTS if name not in given]):
        raise InputError(f"lacks {missing[0]} in the inertia of {where}. A point mass has 0.")
    xx, xy, xz, yy, yz, zz = (numbers(given.get(x, "0"), 1, f"{x} of {where}")[0] for x in _MOMENTS)
    inertia = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    least, middle, most = np.linalg.eigvalsh(inertia)
    if least >= 0 and most > 1.5 * (least + middle):
        remarks.append(f"{where} has one moment well over the sum of the others, as no body has.")
    center, rpy = _origin(parts.get("origin"), f"the inertia of {where}")
    R = Rotation.from_euler("xyz", rpy).as_matrix()
    return {"mass": mass, "center_of_mass": center, "inertia": (R @ inertia @ R.T).tolist()}


def _joint(
    element: Element, parts: dict[str, Element], name: str, unset: dict[str, list[str]]
) -> Table | None:
    kind = text_of(element, "type", f"joint {name}").lower()
    if kind not in _KINDS:
        free = " For a free base, remove that joint and its parent, and set floating to true."
        advice = free if kind in ("floating", "planar") else ""
        raise InputError(
            f"has the {kind} joint {name}, and only {', '.join(_KINDS)} joints are read.{advice}"
        )
    if _KINDS[kind] is None:
        return None

    def read(tag: str, *names: str) -> dict[str, float]:
        given = attributes(parts.get(tag), names, f"the {tag} of joint {name}")
        return {
            x: numbers(given[x], 1, f"the {x} of joint {name}", infinite=tag == "limit")[0]
            for x in names
            if x in given
        }

    joint: Table = {"name": name, "kind": _KINDS[kind]}
    if (axis := parts.get("axis")) is not None:
        where = f"the axis of joint {name}"
        joint["axis"] = numbers(text_of(axis, "xyz", where), 3, where)
    joint |= {x: value for x, value in read("dynamics", "damping", "friction").items() if value}
    limit = read("limit", "lower", "upper", "effort", "velocity")
    if kind != "continuous" and "limit" in parts:
        ends = {end: limit.get(end, 0.0) for end in ("lower", "upper")}
        unset["range"] += [name] * (not any(ends.values()))
        joint |= {end: x for end, x in ends.items() if any(ends.values()) and abs(x) < _NO_LIMIT}
    for theirs, ours in (("effort", "max_effort"), ("velocity", "max_speed")):
        if 0 < limit.get(theirs, math.inf) < _NO_LIMIT:  # Gazebo writes -1 for no limit
            joint[ours] = limit[theirs]
    unset["effort"] += [name] * (limit.get("effort") == 0)
    unset["mimic"] += [name] * ("mimic" in parts)
    return joint


def _origin(element: Element | None, where: str) -> tuple[list[float], list[float]]:
    given = {} if element is None else element.attrib
    if other := sorted(given.keys() - {"xyz", "rpy"}):
        raise InputError(f"has {other[0]} in the origin of {where}, where xyz and rpy are read.")
    xyz, rpy = (numbers(given.get(x, "0 0 0"), 3, f"the {x} of {where}") for x in ("xyz", "rpy"))
    return xyz, rpy


def _name(element: Element | None, attribute: str, where: str) -> str:
    return re.sub(r"[.*]", "_", text_of(element, attribute, where))
