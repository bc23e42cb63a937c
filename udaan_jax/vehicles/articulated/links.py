"""The links and joints that describe an articulated body, as a URDF file does."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TypeVar

import jax
import numpy as np
from equinox import field

from udaan_jax._core.arrays import Mat3, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError, within
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import (
    Choice,
    Converter,
    Inertia,
    Instance,
    NonNegative,
    Optional,
    Positive,
    Real,
    nearest,
)

MAX_LINKS, MAX_JOINTS = 256, 64
P = TypeVar("P", bound=Part)


class Name(Converter[str]):
    """The name of a link or a joint, which must serve as one step of a dotted path."""

    def convert(self, value: object, name: str) -> str:
        if not isinstance(value, str) or not value or "." in value or "*" in value:
            raise InputError(f"must be a name with no dot or star, got {value!r:.60}.", path=name)
        return value


class Names(Converter[tuple[str, ...]]):
    """Several such names."""

    def convert(self, value: object, name: str) -> tuple[str, ...]:
        if not isinstance(value, list | tuple):
            raise InputError(f"must be a list of names, got {value!r:.60}.", path=name)
        if len({*(names := tuple(Name().convert(x, name) for x in value))}) < len(names):
            raise InputError("has a name twice. Keep one.", path=name)
        return names


class _FromTable(Instance[P]):
    """A part, or a dict of its fields as a file has them."""

    def convert(self, value: object, name: str) -> P:
        if not isinstance(value, dict):
            return super().convert(value, name)
        known = [x.name for x in dataclasses.fields(self.kind)]
        given = {str(key).lower(): None if x is False else x for key, x in value.items()}
        if len(given) < len(value):
            raise InputError("gives a key twice, in different letter case.", path=name)
        if str(given.get("type")).lower() == self.kind.__name__.lower():
            del given["type"]
        for key in given.keys() - set(known):
            offer = nearest("kind" if key == "type" else key, known)
            raise InputError(f"is not a known key. {offer}", path=f"{name}.{key}")
        try:
            return self.kind(**given)
        except ValueError as error:
            raise within(name, error) from None


class _LinkInertia(Inertia):
    """Moments may be zero, as those of a point or a thin rod are."""

    def convert(self, value: object, name: str, *, per_flight: bool = False) -> jax.Array:
        J = Real.convert(self, value, name, per_flight=per_flight)
        if is_concrete(J):
            matrices = np.asarray(J, float)
            rounding = 1e-5 * np.abs(matrices).max((-2, -1), keepdims=True) + 1e-30
            super().convert(matrices + rounding * np.eye(3), name, per_flight=per_flight)
        return J


class Joint(Part):
    """Lets a link turn about an axis, or slide along it.

    Units are those of a revolute joint: rad and N m. A prismatic one has m and N. Whatever is left
    out is absent, so a joint without `lower` and `upper` turns for ever.

    Attributes:
        name: By default, that of its link.
        kind: "revolute" to turn, or "prismatic" to slide.
        axis: Its direction, in that link's own axes.
        lower: The least coordinate, where an end stop acts.
        upper: The greatest coordinate, likewise.
        max_effort: The most torque or force that its motor gives.
        max_speed: Not enforced. A flight records the speed's share of it, as "joint_speed".
        damping: Viscous friction, as effort for each unit of speed.
        friction: Dry friction, which builds up over 0.05 rad/s or m/s.
        armature: The inertia of the motor's rotor, times the gear ratio squared.

    Examples:
        ```python
        elbow = uj.Joint(axis=[0, 1, 0], lower=-2.0, upper=2.0, max_effort=30.0)
        ```
    """

    _: KW_ONLY
    name: str | None = field(default=None, converter=Optional(Name()), static=True)
    kind: str = field(default="revolute", converter=Choice("revolute", "prismatic"), static=True)
    axis: Vec3 = field(default=(1.0, 0.0, 0.0), converter=Real("", (3,)))
    lower: Scalar | None = field(default=None, converter=Optional(Real()))
    upper: Scalar | None = field(default=None, converter=Optional(Real()))
    max_effort: Scalar | None = field(default=None, converter=Optional(Positive()))
    max_speed: Scalar | None = field(default=None, converter=Optional(Positive()))
    damping: Scalar | None = field(default=None, converter=Optional(NonNegative()))
    friction: Scalar | None = field(default=None, converter=Optional(NonNegative()))
    armature: Scalar | None = field(default=None, converter=Optional(NonNegative()))

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        if not np.any(np.asarray(self.axis)):
            raise InputError("must give a direction, but is zero.", path="axis")
        ends = [np.asarray(x) for x in (self.lower, self.upper) if x is not None]
        if len(ends) == 2 and ends[0] > ends[1]:
            raise InputError(f"is above upper, {ends[1]:g}. Swap them.", path="lower")


class Link(Part):
    """A rigid link, and how it is held by its `parent`.

    Attributes:
        parent: The name of the link that holds it. The one link with no parent is the base.
        offset: Its origin, in the parent's axes, with the joint at zero.
        rpy: Its turn from the parent's axes: roll, pitch and yaw, for Rz(yaw) Ry(pitch) Rx(roll).
        joint: Without one it is welded to its parent.
        mass: It may be zero, as for a link that only marks a point.
        center_of_mass: From its origin, in its own axes.
        inertia: About its centre of mass, in its own axes.

    Examples:
        ```python
        forearm = uj.Link(parent="upper_arm", offset=[0.4, 0, 0], joint=uj.Joint(), mass=1.0)
        ```
    """

    _: KW_ONLY
    parent: str | None = field(default=None, converter=Optional(Name()), static=True)
    offset: Vec3 = field(default=0.0, converter=Real("m", (3,)))
    rpy: Vec3 | None = field(default=None, converter=Optional(Real("rad", (3,))))
    joint: Joint | None = field(default=None, converter=Optional(_FromTable(Joint)))
    mass: Scalar = field(default=0.0, converter=NonNegative("kg"))
    center_of_mass: Vec3 = field(default=0.0, converter=Real("m", (3,)))
    inertia: Mat3 = field(default=(0.0, 0.0, 0.0), converter=_LinkInertia())


class Links(Converter[dict[str, Link]]):
    """Links by their names."""

    def convert(self, value: object, name: str) -> dict[str, Link]:
        if not isinstance(value, Mapping) or not value:
            raise InputError(f"must map each name to a Link, got {value!r:.60}.", path=name)
        if len(value) > MAX_LINKS:
            raise InputError(f"are {len(value):,}, over the limit of {MAX_LINKS}.", path=name)
        return {
            Name().convert(key, name): _FromTable(Link).convert(link, f"{name}.{key}")
            for key, link in value.items()
        }


def depth_first(parents: Mapping[str, str | None]) -> tuple[str, ...]:
    """Return the links from the base outward, siblings as they are given. Refuse all but a tree."""
    children: dict[str | None, list[str]] = {name: [] for name in (None, *parents)}
    for name, parent in parents.items():
        if parent not in children:
            offer = nearest(str(parent), parents)
            raise InputError(f"is {parent!r}, which is no link. {offer}", f"links.{name}.parent")
        children[parent].append(name)
    if len(bases := children[None]) > 1:
        raise InputError(
            f"must form one tree, but {bases[0]!r} and {bases[1]!r} both lack a parent. Join them.",
            path="links",
        )
    order, waiting = [], bases
    while waiting:
        order.append(waiting.pop())
        waiting += reversed(children[order[-1]])
    if stray := [name for name in parents if name not in order]:
        raise InputError(
            f"form a closed loop at {stray[0]!r}, and must form a tree. Cut one joint of the loop, "
            "or write a Mechanism with a holonomic constraint.",
            path="links",
        )
    return tuple(order)
