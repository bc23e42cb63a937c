"""Many flights that differ in a few values, and the functions that read and change values."""

import math
import operator
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import Key, PyTree, is_concrete
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import Instance, Static
from udaan_jax.simulation import precision
from udaan_jax.simulation.loop import key_words
from udaan_jax.simulation.scenario import Scenario, initial_state, longest_delay
from udaan_jax.simulation.uncertainty import spread_shape, value_at
from udaan_jax.vehicles.vehicle import state_field

MAX_FLIGHTS = 2**26
X = TypeVar("X")


class Batch(Tabulated, eqx.Module):
    """A scenario, and the values that differ between its flights.

    Everything else is shared, and never copied. A NaN in a row flags that flight as diverged.

    Attributes:
        scenario: What the flights share.
        values: For each dotted path that varies, an array with one row a flight.
        size: The number of flights.

    Examples:
        ```python
        batch = uj.Batch(uj.load("quadrotor"), {"vehicle.mass": [0.8, 0.9, 1.0]})
        print(uj.evaluate(batch).rmse)  # m, for each of the three
        ```
    """

    scenario: Scenario
    values: dict[str, PyTree]
    size: int = eqx.field(static=True)

    def __init__(
        self, scenario: Scenario, values: dict[str, PyTree], size: int | None = None
    ) -> None:
        """Check the values. `size` is needed only where flights differ in their noise alone."""
        scenario = Instance(Scenario).convert(scenario, "scenario")
        self.values = _rows(scenario, values)
        counts = {path: jax.tree.leaves(x)[0].shape[:1] for path, x in self.values.items()}
        if size is not None:
            counts["size"] = (_count(size, "size"),)
        if len(set(counts.values())) != 1 or next(iter(counts.values())) in ((), (0,)):
            got = ", ".join(f"{sum(n)} for {path}" for path, n in counts.items()) or "no values"
            raise InputError(f"A batch needs one row a flight for each dotted path, got {got}.")
        (self.size,) = next(iter(counts.values()))
        max_delay = longest_delay(scenario.max_delay, self.values.get("delay", 0.0))
        self.scenario = dotted.put(scenario, "max_delay", max_delay)
        self.scenario._check_times()
        if origin.is_far(self.values):
            remembered = precision.survey_rows(self.scenario, self.values)
            self.scenario = dotted.put(self.scenario, "_origin", remembered)

    @staticmethod
    def grid(scenario: Scenario, axes: dict[str, PyTree]) -> "Batch":
        """Return every combination of the listed values. The last dotted path varies fastest.

        Args:
            axes: For each dotted path, the values that it takes.

        Examples:
            ```python
            axes = {"vehicle.mass": [0.8, 1.0], "delay": [0.0, 0.005, 0.01]}
            print(len(uj.Batch.grid(uj.load("quadrotor"), axes)))  # 6
            ```
        """
        rows = _rows(scenario, axes)
        shape = [len(jax.tree.leaves(x)[0]) for x in rows.values()]
        picks = np.unravel_index(np.arange(_count(math.prod(shape), "A grid's size")), shape)
        return Batch(scenario, dict(zip(rows, map(_take, rows.values(), picks), strict=True)))

    def _table(self) -> Table:
        rows = []
        for path, x in self.values.items():
            x, unit = np.asarray(x), dotted.unit_at(self.scenario, path)
            rows.append((path, numbers(np.fmin.reduce(x), unit), numbers(np.fmax.reduce(x), unit)))
        title = f"Batch of {self.size:,} flights of a {type(self.scenario.vehicle).__name__}"
        return Table(rows, ("varies", "from", "to") if rows else (), title)

    def __len__(self) -> int:
        return self.size

    def __iter__(self) -> Iterator[Scenario]:
        return (self[index] for index in range(self.size))

    def __getitem__(self, index: Any) -> Any:
        """Return one flight's scenario or, for a slice or an array of indices, a smaller batch.

        Noise follows a flight's place in its batch, so that of the flights taken out is new.
        """
        picked = np.arange(self.size)[index if isinstance(index, slice) else np.asarray(index)]
        if np.ndim(picked) == 0:
            return dotted.put_all(self.scenario, _take(self.values, int(picked)))
        return Batch(self.scenario, _take(self.values, picked), len(picked))


def sample(scenario: Scenario, n: int, *, key: Key | None = None) -> Batch:
    """Draw `n` flights from the scenario's `uncertainty`.

    A flight's draws depend only on the key, its index and the dotted path, so neither a larger `n`
    nor a further uncertain value changes them.

    Args:
        key: The seed of the draws. None means `jax.random.key(0)`.

    Examples:
        ```python
        batch = uj.sample(uj.load("quadrotor"), 16, key=jax.random.key(1))
        print(batch.values["vehicle.mass"])  # kg, one for each flight
        ```
    """
    scenario, n = Instance(Scenario).convert(scenario, "scenario"), _count(n, "n")
    if (delay := scenario.uncertainty.get("delay")) and is_concrete((delay, scenario.delay)):
        # Far enough out that the next key, or a traced one, does not call for a longer line.
        reach = np.array(1.0 if hasattr(delay, "high") else 2.0, np.float32)
        longest = longest_delay(scenario.max_delay, value_at(scenario, "delay", delay, reach))
        scenario = dotted.put(scenario, "max_delay", longest)
    key_words(key)  # refuses anything but one key
    values = _draw(scenario, n, jax.random.key(0) if key is None else key)
    try:
        return Batch(scenario, values, n)
    except ValueError as error:
        advice = "Narrow its distribution, or make it uniform."
        raise reworded(f"uncertainty drew an impossible value: {error} {advice}", error) from None


def select(x: PyTree, *patterns: str) -> dict[str, jax.Array]:
    """Return the float arrays at or below each pattern, by dotted path, as `replace` takes them.

    Args:
        x: A scenario, a batch or any part. What a batch varies has a row for each flight.
        patterns: Dotted paths, in which `*` is any one step and `**` any number.

    Examples:
        ```python
        gains = uj.select(uj.load("quadrotor"), "controller.*.kp")
        print(gains["controller.position.kp"])
        ```
    """
    return dotted.arrays(_merged(x), patterns)


def replace(x: X, values: dict[str, PyTree]) -> X:
    """Return a copy of a scenario, a batch or any part, with new values at some dotted paths.

    Nothing else is recomputed: a new "vehicle.mass" leaves "controller.model.mass" alone.

    Args:
        values: The new value for each dotted path, in that field's unit. Where a batch varies it,
            give a row for each flight, or one value for them all.

    Examples:
        ```python
        heavy = uj.replace(uj.load("quadrotor"), {"vehicle.mass": 1.1, "duration": 2.0})
        ```
    """
    _require_paths(values)
    if isinstance(x, Batch):
        return _replace_in_batch(x, values)  # pyright: ignore[reportReturnType]
    changed: PyTree = x
    for path, value in values.items():
        if isinstance(changed, Scenario) and path == "initial":
            value = initial_state(changed.vehicle, value)
        elif field := _start_position(changed, path):
            value = state_field(changed.initial, field, value, path)
        else:
            value = dotted.converted(changed, path, value)
        changed = dotted.put(changed, path, value)
    if isinstance(changed, Scenario):
        changed = dotted.put(changed, "max_delay", longest_delay(changed.max_delay, changed.delay))
    dotted.recheck(changed, values)
    moves = any(path.partition(".")[0] in ("reference", "initial", "duration") for path in values)
    if isinstance(changed, Scenario) and (moves or changed._origin is not None):
        changed = dotted.put(changed, "_origin", precision.survey(changed))
    return cast(X, changed)


def _start_position(x: PyTree, path: str) -> str | None:
    """Return the field of a scenario's first state that `path` names, if it is a position."""
    if not (isinstance(x, Scenario) and isinstance(path, str) and path.startswith("initial.")):
        return None
    field = path.removeprefix("initial.")
    return field if field in origin.state_positions(x.initial) else None


def _replace_in_batch(batch: Batch, values: dict[str, PyTree]) -> Batch:
    def is_rows(path: str, value: PyTree) -> bool:
        if path not in batch.values:
            return False
        rows, shape = jax.tree.leaves(batch.values[path])[0], _shape(value)
        return shape == rows.shape or (
            len(shape) > 0 and shape != rows.shape[1:] and shape[0] == len(rows)
        )

    rows = {path: value for path, value in values.items() if is_rows(path, value)}
    shared = {path: value for path, value in values.items() if path not in rows}
    replaced = tuple(f"{path}." for path in values)  # with all that lies below them
    kept = {path: x for path, x in batch.values.items() if not f"{path}.".startswith(replaced)}
    return Batch(replace(batch.scenario, shared), kept | rows, batch.size)


def _rows(scenario: Scenario, values: dict[str, PyTree]) -> dict[str, PyTree]:
    _require_paths(values)
    rows = {
        path: state_field(scenario.initial, field, x, path, per_flight=True)
        if (field := _start_position(scenario, path))
        else dotted.converted_rows(scenario, path, x)
        for path, x in values.items()
    }
    reshaped = {
        path: jax.ShapeDtypeStruct(x.shape[1:], x.dtype)
        for path, x in rows.items()
        if eqx.is_array(x) and x.shape[1:] != np.shape(dotted.get(scenario, path))
    }
    if reshaped:  # only its part knows whether the new shape fits, as with a value for each rotor
        jax.eval_shape(lambda row: dotted.recheck(dotted.put_all(scenario, row), row), reshaped)
    return rows


def _require_paths(values: object) -> None:
    if not isinstance(values, Mapping):
        raise InputError(
            f"must map each dotted path to its value, got {type(values).__name__}.", path="values"
        )


def _shape(value: PyTree) -> tuple[int, ...]:
    return np.shape(value) if is_concrete(value) else jnp.shape(jnp.asarray(value))


def _merged(x: PyTree) -> PyTree:
    return dotted.put_all(x.scenario, x.values) if isinstance(x, Batch) else x


def _take(rows: PyTree, index: ArrayLike) -> PyTree:
    return jax.tree.map(operator.itemgetter(index), rows)


def _count(n: object, name: str) -> int:
    count = Static(int).convert(n, name)
    if count > MAX_FLIGHTS:
        raise InputError(
            f"is {count:,}, over the limit of {MAX_FLIGHTS:,} flights. Split it.", path=name
        )
    return count


@eqx.filter_jit
def _draw(scenario: Scenario, n: int, key: Key) -> dict[str, jax.Array]:
    values = {}
    for path, distribution in scenario.uncertainty.items():
        own_key = jax.random.fold_in(key, zlib.crc32(path.encode()) >> 1)
        spread = distribution.draw(own_key, (n, *spread_shape(scenario, path)))
        values[path] = value_at(scenario, path, distribution, spread.astype(float))
    return values
