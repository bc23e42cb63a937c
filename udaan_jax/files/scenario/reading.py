"""Reading a scenario file."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from udaan_jax import examples
from udaan_jax._core import dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError, reworded
from udaan_jax.files import foreign
from udaan_jax.files.scenario.plausibility import implausible_values
from udaan_jax.files.scenario.syntax import parse_toml
from udaan_jax.files.scenario.tables import Builder, Table, about, entry, spelt_as
from udaan_jax.files.text import decode, read_bytes
from udaan_jax.simulation import Normal, Scenario, Uniform
from udaan_jax.simulation.uncertainty import check_uncertainty

FORMAT = 1
MAX_MEGABYTES = 16


def load(file: FilePath, *, types: Iterable[type] = ()) -> Scenario:
    """Read a scenario from a TOML file, or take a built-in one by its name. It never runs code.

    Args:
        file: A file of up to 16 MB, or a name that `udaan-jax examples` lists. If a file has that
            name, the file is read.
        types: Classes of your own that the file names.

    Examples:
        ```python
        scenario = uj.load("payload")
        print(scenario.vehicle.payload_mass)  # kg
        ```
    """
    path = examples.resolve(file)
    content = read_bytes(path, MAX_MEGABYTES)
    foreign.refuse(content, file, expected="scenario file")
    text = decode(content, file)
    try:
        scenario = parse(text, path.parent, types)
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{file}: {error}") from None
    except ValueError as error:
        raise reworded(f"{file}: {error}", error) from None
    except RecursionError:
        raise InputError(f"{file}: its tables or lists are nested too deeply.") from None
    for remark in implausible_values(scenario):
        warnings.warn(f"{file}: {remark}", stacklevel=2)
    return scenario


def parse(text: str, folder: Path, types: Iterable[type]) -> Scenario:
    """Build the scenario that `text` describes. Files that it names are sought from `folder`."""
    document = parse_toml(text)
    _check_format(entry(document, "format"))
    fields = {field.name: field for field in dataclasses.fields(Scenario)}
    document = spelt_as(document, ["format", *fields], "")
    document.pop("format", None)
    for name in ("vehicle", "controller", "plan" if "plan" in document else "reference"):
        if name not in document:
            advice = "`udaan-jax examples payload` prints a whole file."
            raise about(name, f"[{name}] is missing. {advice}")

    builder = Builder(types, folder, document["vehicle"])
    initial, uncertainty = document.pop("initial", None), document.pop("uncertainty", {})
    document["tune"] = _with_flat_bounds(document.get("tune", {}))
    parts = {  # in the order of the fields, so that a fault in the vehicle is not met in its model
        name: builder.argument(document[name], name, field)
        for name, field in fields.items()
        if name in document
    }
    if initial is not None:
        state = parts["vehicle"].state()
        parts["initial"] = spelt_as(initial, dotted.children(state), "initial")
    scenario = Scenario(**parts)

    paths = {path.lower(): path for path, _ in dotted.walk(scenario)}
    if not isinstance(uncertainty, dict):
        raise InputError(
            f"must be a table, such as [uncertainty], got {uncertainty!r}.", path="uncertainty"
        )
    distributions = {}
    for given, table in _flattened(uncertainty, _is_distribution):
        if (path := paths.get(given.lower(), given)) in distributions:
            raise about(f"uncertainty.{path}", f"uncertainty: {path} is given twice. Remove one.")
        try:
            distributions[path] = _distribution(table, f"uncertainty: {given}")
            check_uncertainty(scenario, path, distributions[path])
        except ValueError as error:
            raise about(f"uncertainty.{path}", str(error)) from None
    return dotted.put(scenario, "uncertainty", distributions)


def _check_format(number: object) -> None:
    if number is None or (number == FORMAT and not isinstance(number, bool)):
        return
    if isinstance(number, int | float) and number > FORMAT:
        raise InputError(
            f"{number} is newer than this release, which reads format {FORMAT}. Upgrade udaan-jax.",
            path="format",
        )
    raise InputError(f"must be {FORMAT}, got {number!r}.", path="format")


def _flattened(table: Table, is_leaf: Callable[[Table], bool]) -> Iterator[tuple[str, object]]:
    """Join up the paths that TOML has nested because they were written without quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and not is_leaf(value):
            yield from ((f"{key}.{path}", x) for path, x in _flattened(value, is_leaf))
        else:
            yield key, value


def _with_flat_bounds(tune: object) -> object:
    if not isinstance(tune, dict) or not isinstance(bounds := entry(tune, "bounds"), dict):
        return tune
    flat = dict(_flattened(bounds, lambda _: False))
    return {key: flat if key.lower() == "bounds" else value for key, value in tune.items()}


def _is_distribution(table: Table) -> bool:
    return not table or not all(isinstance(value, dict) for value in table.values())


def _distribution(table: object, where: str) -> Uniform | Normal:
    forms = "{ uniform = [low, high] } or { normal = deviation }"
    if not isinstance(table, dict) or len(table) != 1:
        raise InputError(f"must be {forms}, got {table!r:.60}.", path=where)
    ((name, numbers),) = spelt_as(table, ["uniform", "normal"], where).items()
    if name == "uniform" and not (isinstance(numbers, list) and len(numbers) == 2):
        raise InputError(f"must be {forms}, got {table!r:.60}.", path=where)
    try:
        return Uniform(*numbers) if name == "uniform" else Normal(numbers)
    except ValueError as error:
        raise reworded(f"{where}: {error}", error) from None
