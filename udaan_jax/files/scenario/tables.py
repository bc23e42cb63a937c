"""From a table to a part: `type` is its class, and the keys are its arguments."""

import dataclasses
import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import numpy as np

from udaan_jax import control, estimation, references, vehicles
from udaan_jax._core.errors import InputError, reworded, within
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Flag, Instance, Optional, Real, nearest
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.files import splines
from udaan_jax.files.firmware import starting
from udaan_jax.files.paths import load_path
from udaan_jax.files.text import named_file
from udaan_jax.files.urdf import read_links
from udaan_jax.references import Reference, headings
from udaan_jax.vehicles.articulated.links import Links

T = TypeVar("T")
Table = dict[str, Any]
_OUR_WORD = {"yaw": "heading", "trajectory": "reference", "motors": "rotors"}
_OUR_WORD |= {"thrusters": "rotors", "current": "wind", "buoyancy": "hull", "rov": "RigidBody"}
_OUR_WORD |= {"satellite": "RigidBody", "blimp": "RigidBody"}
_OUR_WORD |= dict.fromkeys(("quadcopter", "multicopter", "multirotor", "drone"), "Quadrotor")


def about(path: str, message: str) -> InputError:
    """Return an error for the field at `path`, whose `message` starts with something else."""
    return reworded(message, InputError("", path))


def spelt_as(table: object, names: Iterable[str], where: str) -> Table:
    """Return `table` with its keys in the letter case of `names`, refusing any other key."""
    if not isinstance(table, dict):
        raise InputError(f"must be a table, such as [{where}], got {table!r:.60}.", path=where)
    names, prefix = list(names), f"{where}." if where else ""
    by_case, spelt = {name.lower(): name for name in names}, {}
    for key, value in table.items():
        name = key if key in names else by_case.get(key.lower())
        if name is None:
            offer = nearest(_OUR_WORD.get(key.lower(), str(key)), names)
            if where and key in ("duration", "dt", "delay", "integrator", "format"):
                offer = "If it is the scenario's, move it above the first [table]."
            raise InputError(f"is not a known key. {offer}", path=prefix + key)
        if name in spelt:
            raise InputError("is given twice, in different letter case.", path=prefix + name)
        spelt[name] = value
    return spelt


def entry(table: object, name: str) -> object:
    """Return the value of the key `name` in any letter case, or None."""
    items = table.items() if isinstance(table, dict) else ()
    return next((value for key, value in items if key.lower() == name), None)


class Builder:
    """Builds parts, of the built-in classes and of `types`. Nothing in a file is ever run."""

    def __init__(self, types: Iterable[type], folder: Path, vehicle: Table) -> None:
        packages = references, vehicles, estimation, control
        built_in = (getattr(package, name) for package in packages for name in package.__all__)
        parts = [kind for kind in built_in if isinstance(kind, type) and issubclass(kind, Part)]
        self.kinds = {kind.__name__: kind for kind in (*parts, *types)}
        self.folder, self.vehicle = folder, vehicle
        self._robots: dict[str, Table] = {}

    def part(self, table: object, where: str, base: type = object) -> object:
        """Build the part that `table` describes, which must be a `base`."""
        if not isinstance(table, dict):
            raise InputError(f"must be a table, such as [{where}], got {table!r:.60}.", path=where)
        if entry(table, "file") is not None and issubclass(Reference, base):
            return self._path_from_file(table, where)
        kind = self._kind(table, where, base)
        if issubclass(kind, references.MinimumSnap):
            return self._spline(kind, table, where)
        return self._built(kind, table, where)

    def _spline(self, kind: type, table: Table, where: str) -> object:
        """Build a spline as from a path file: it turns the short way, unless `unwrap` is false."""
        given = spelt_as(table, ["type", "unwrap", *inspect.signature(kind).parameters], where)
        unwrap = Flag().convert(given.pop("unwrap", True), f"{where}.unwrap")
        with warnings.catch_warnings():  # a leap may yet be unwrapped, or be meant
            warnings.filterwarnings("ignore", headings.LEAP)
            path = self._built(kind, given, where)
        if unwrap and splines.wraps(path):
            path = self._built(
                kind, given | {"heading": splines.short_way(np.array(given["heading"]))}, where
            )
        elif unwrap:
            headings.warn_if_leaping(path.heading, stacklevel=2)
        if remark := splines.straying(path):
            warnings.warn(f"{where}: {remark}", stacklevel=2)
        return path

    def _built(self, kind: type[T], table: Table, where: str) -> T:
        parameters = inspect.signature(kind).parameters
        if issubclass(kind, vehicles.Vehicle) and entry(table, "urdf") is not None:
            table = self._with_urdf(table, parameters, where)
        extra = starting.KEYS if issubclass(kind, FirmwareController) else ()
        given = spelt_as(table, ["type", *parameters, *extra], where)
        given.pop("type", None)
        start = {key: given.pop(key) for key in extra if key in given and key not in parameters}
        if "model" in parameters:
            given["model"] = self._model(given.get("model", {}), f"{where}.model")
        for name, parameter in parameters.items():
            if parameter.default is inspect.Parameter.empty and name not in given:
                raise InputError(
                    f"is missing, and {kind.__name__} needs it.", path=f"{where}.{name}"
                )
        fields = {field.name: field for field in dataclasses.fields(cast(Any, kind))}
        arguments = {
            name: self.argument(value, f"{where}.{name}", fields.get(name))
            for name, value in given.items()
        }
        try:
            if start:
                flown = starting.arguments(kind, arguments["model"], self.folder, **start)
                arguments = flown | arguments
            return cast(Any, kind)(**arguments)
        except ValueError as error:
            raise within(where, error) from None

    def _with_urdf(self, table: Table, parameters: Collection[str], where: str) -> Table:
        """Return the table laid over the links of its `urdf`, or over their mass and inertia."""
        if not isinstance(file := entry(table, "urdf"), str):
            raise InputError(f"must be a file's name in quotes, got {file!r}.", f"{where}.urdf")
        if "links" not in parameters and "inertia" not in parameters:
            raise InputError("gives links, or one airframe, and this has neither.", f"{where}.urdf")
        try:
            if file not in self._robots:  # or a controller's model would repeat its warnings
                self._robots[file] = read_links(named_file(self.folder, file))
            read: Table = {"links": self._robots[file]}
            if "links" not in parameters:
                whole = vehicles.ArticulatedBody(**read)
                read = {"mass": whole.mass, "inertia": whole.inertia}
        except FileNotFoundError as error:
            raise FileNotFoundError(f"{where}.urdf: {error}") from None
        except (ValueError, OSError) as error:
            raise about(f"{where}.urdf", f"{where}.urdf: {error}") from None
        return _overlaid(read, {key: x for key, x in table.items() if key.lower() != "urdf"})

    def argument(self, value: object, where: str, field: dataclasses.Field | None) -> Any:
        """Return what a constructor takes for `value`. TOML has no None, so `false` stands in."""
        converter = field and field.metadata.get("converter")
        if value is False and isinstance(converter, Optional):
            return None
        converter = converter.converter if isinstance(converter, Optional) else converter
        factory = field and field.default_factory
        base = converter.kind if isinstance(converter, Instance) else object
        if isinstance(value, list) and value and all(isinstance(x, dict) for x in value):
            if base is not object:
                raise InputError(
                    f"must be one table: write [{where}], not [[{where}]].", path=where
                )
            return tuple(self.argument(x, f"{where}.{k}", field) for k, x in enumerate(value))
        if isinstance(converter, Links):  # its keys are names, and one may be "type" or "file"
            return value
        if field and converter is None and not isinstance(value, dict):
            return _undeclared(value, where, field)
        if isinstance(value, dict) and base is object and entry(value, "type") is None:
            hints = factory, field and field.type
            base = next((x for x in hints if isinstance(x, type) and issubclass(x, Part)), base)
        is_part = base is not object or entry(value, "type") or entry(value, "file")
        return (
            self.part(value, where, base) if is_part and not isinstance(converter, Flag) else value
        )

    def _kind(self, table: Table, where: str, base: type) -> type:
        name = entry(table, "type")
        concrete = base is not object and not inspect.isabstract(base)
        if name is None and concrete:
            return base
        fitting = {
            key: kind
            for key, kind in ({base.__name__: base} | self.kinds).items()
            if issubclass(kind, base) and kind is not object and not inspect.isabstract(kind)
        }
        if name is None:
            alike = difflib.get_close_matches("type", [key.lower() for key in table], 1, 0.7)
            advice = f"Is {alike[0]} a typo?" if alike else f"Choose from: {', '.join(fitting)}."
            raise InputError(f"is missing. {advice}", path=f"{where}.type")
        for key, kind in fitting.items():
            if isinstance(name, str) and key.lower() == name.lower():
                return kind
        offer = nearest(_OUR_WORD.get(str(name).lower(), str(name)), fitting)
        raise InputError(
            f"cannot be {name!r}. {offer} "
            "A class of your own is passed as load(file, types=[...]).",
            path=f"{where}.type",
        )

    def _model(self, changes: object, where: str) -> Table:
        """Return the vehicle's table with a controller's `changes` to it."""
        if not isinstance(changes, dict):
            raise InputError(
                f"must be a table, such as [{where}], got {changes!r:.60}.", path=where
            )
        vehicle = self.vehicle
        if entry(changes, "type") is not None:
            kind = self._kind(changes, where, vehicles.Vehicle)
            taken = {name.lower() for name in inspect.signature(kind).parameters}
            taken |= {"urdf"} if taken & {"links", "inertia"} else set()
            vehicle = {key: value for key, value in vehicle.items() if key.lower() in taken}
        return _overlaid(vehicle, changes)

    def _path_from_file(self, table: Table, where: str) -> Reference:
        options = spelt_as(table, ["type", *inspect.signature(load_path).parameters], where)
        name = str(options.pop("type", None)).lower()  # the file's content decides, but for a Route
        kind = next((kind for key, kind in self.kinds.items() if key.lower() == name), None)
        if kind is references.Route:
            options.setdefault("kind", "route")
        elif kind not in (None, references.MinimumSnap, references.PiecewisePolynomial):
            raise InputError(
                f"has both a file and the type {kind.__name__}. Remove one.", path=where
            )
        if not isinstance(file := options.pop("file"), str):
            raise InputError(
                f"must be a file's name in quotes, got {file!r}.", path=f"{where}.file"
            )
        try:
            return load_path(named_file(self.folder, file), **options)
        except FileNotFoundError as error:
            raise FileNotFoundError(f"{where}.file: {error}") from None
        except (ValueError, OSError) as error:
            key = getattr(error, "path", "")
            at_fault = f"{where}.{key if key in options else 'file'}"
            raise about(at_fault, f"{where}.file: {error}") from None


def _undeclared(value: object, where: str, field: dataclasses.Field) -> object:
    """Return the value for a field with no converter, as a user's own class may have."""
    if field.metadata.get("static"):
        return tuple(value) if isinstance(value, list) else value
    listed = jax.tree.leaves(value) if isinstance(value, list) else []
    if field.type in (float, jax.Array) or any(isinstance(x, float) for x in listed):
        return Real("", None).convert(value, where)
    return value


def _overlaid(table: Table, changes: Table) -> Table:
    """Keys keep their places, which order the joints of a body, and their spelling."""
    merged, spelt = dict(table), {key.lower(): key for key in table}
    for key, value in changes.items():
        name = key if key in table else spelt.get(key.lower(), key)
        spelt.pop(key.lower(), None)  # so that a key given twice is still seen twice
        merged[name] = _changed(table.get(name), value)
    return merged


def _changed(under: object, value: object) -> object:
    """Overlay tables of one type. For a team, one table stands for each of a list of them."""
    if isinstance(under, dict) and isinstance(value, dict):
        kinds = {
            str(kind).lower() for x in (under, value) if isinstance(kind := entry(x, "type"), str)
        }
        return _overlaid(under, value) if len(kinds) < 2 else value
    old, new = (x if isinstance(x, list) else [x] for x in (under, value))
    if not old or not new or not all(isinstance(x, dict) for x in (*old, *new)):
        return value
    count = max(len(old), len(new))
    old, new = (x * count if len(x) == 1 else x for x in (old, new))
    return list(map(_changed, old, new)) if len(old) == len(new) else value
