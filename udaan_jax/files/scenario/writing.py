"""Writing a scenario file."""

import dataclasses
import warnings
from pathlib import Path

import jax
import numpy as np
import tomlkit
from tomlkit.items import InlineTable

from udaan_jax._core import dotted
from udaan_jax._core.arrays import is_concrete, is_manifold
from udaan_jax._core.atomic import FilePath, write_text
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Inertia, Instance, Optional
from udaan_jax.files import splines
from udaan_jax.files.scenario.reading import FORMAT, MAX_MEGABYTES, parse
from udaan_jax.files.scenario.tables import Table
from udaan_jax.references import MinimumSnap
from udaan_jax.simulation import Scenario, Uniform
from udaan_jax.simulation.planning import Unplanned


def save(scenario: Scenario, file: FilePath) -> None:
    """Write everything in `scenario`, the controller's model and computed gains included.

    The text is read back before it is written, and then written whole or not at all. A part that
    holds a function, or a network other than a `Policy`, cannot be described, and is refused.

    Args:
        file: The TOML file to write. One that exists is replaced.

    Examples:
        ```python
        uj.save(uj.replace(uj.load("quadrotor"), {"vehicle.mass": 1.1}), "heavy.toml")
        scenario = uj.load("heavy.toml")
        ```
    """
    scenario = Instance(Scenario).convert(scenario, "scenario")
    if not is_concrete(scenario):
        raise InputError(
            "holds traced values. Save it outside jit, vmap and grad.", path="scenario"
        )
    text = tomlkit.dumps(_document(scenario))
    if len(text) > MAX_MEGABYTES * 2**20:
        raise InputError(
            f"is over the limit of {MAX_MEGABYTES} MB. Shorten its trajectory.", path="scenario"
        )
    types = {type(node) for _, node in dotted.walk(scenario) if isinstance(node, Part)}
    try:
        with warnings.catch_warnings(action="ignore"):
            parse(text, Path(), types)
    except (ValueError, TypeError) as error:
        raise reworded(
            f"scenario cannot be saved, as it would not load again: {error}", error
        ) from None
    write_text(file, text)


def _document(scenario: Scenario) -> Table:
    special = dict.fromkeys(("initial", "uncertainty", "_origin")) | {"name": scenario.name or None}
    if isinstance(scenario.reference, Unplanned):
        special["reference"] = None
    document: Table = {"format": FORMAT} | _table(dotted.put_all(scenario, special), "", None)
    if scenario.initial is not None:
        state = dotted.children(scenario.vehicle.constrain(scenario.initial))
        document["initial"] = {
            name: _value(x, f"initial.{name}", None) for name, x in state.items() if x is not None
        }
    if scenario.uncertainty:
        document["uncertainty"] = {path: _inline(x) for path, x in scenario.uncertainty.items()}
    document["tune"]["costs"] = dict(scenario.tune.costs)
    document["tune"] = {key: x for key, x in document["tune"].items() if x not in ({}, [])}
    return document


def _table(part: Part, prefix: str, converter: object) -> Table:
    converter = converter.converter if isinstance(converter, Optional) else converter
    implied = isinstance(converter, Instance) and converter.kind is type(part)
    named = not isinstance(part, Scenario) and (not implied or prefix.endswith("model."))
    table: Table = {"type": type(part).__name__} if named else {}
    for field in dataclasses.fields(part):
        value, converter = getattr(part, field.name), field.metadata.get("converter")
        if value is not None:
            table[field.name] = _value(value, prefix + field.name, converter)
        elif isinstance(converter, Optional) and (
            ".model." in prefix or field.default not in (None, dataclasses.MISSING)
        ):
            table[field.name] = False  # left out, it would be the vehicle's or the default
    if isinstance(part, MinimumSnap) and splines.wraps(part):
        table["unwrap"] = False
    return table


def _value(value: object, where: str, converter: object) -> object:
    if isinstance(value, Part):
        return _table(value, f"{where}.", converter)
    if is_manifold(value) or isinstance(value, jax.Array | np.ndarray):
        array = np.asarray(value)
        if isinstance(converter, Inertia) and np.count_nonzero(array) == 3:
            array = np.diagonal(array)
        return _numbers(array)
    if isinstance(value, list | tuple):
        return [_value(x, f"{where}.{k}", None) for k, x in enumerate(value)]
    if isinstance(value, dict):
        return {key: _value(x, f"{where}.{key}", None) for key, x in value.items()}
    if isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"is a {type(value).__name__}, which a scenario file cannot hold. "
        "Keep it in code, and store its numbers with uj.select or equinox.tree_serialise_leaves.",
        path=where,
    )


def _numbers(array: np.ndarray) -> float | list:
    """Return nested lists, with the fewest digits that read back to the same bits."""
    return (array.astype(str).astype(float) if array.dtype.kind == "f" else array).tolist()


def _inline(distribution: Part) -> InlineTable:
    table, numbers = (
        tomlkit.inline_table(),
        [_numbers(np.asarray(x)) for x in jax.tree.leaves(distribution)],
    )
    table.update(
        {"uniform": numbers} if isinstance(distribution, Uniform) else {"normal": numbers[0]}
    )
    return table
