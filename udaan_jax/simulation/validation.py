"""What a scenario's model was checked against, and whether it is still that model."""

import dataclasses
import hashlib
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
from equinox import field

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, is_manifold
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Converter, Flag, Static

_MODEL = ("vehicle", "observer", "delay", "dt", "control_period", "integrator")
TURNING_UNCHECKED = (
    "That does not check the inertia, the actuators' lag or the delay, on which the margins rest. "
    "Unless you have measured those, fit them to a brisk flight with identify."
)


class _Text(Converter[str]):
    def convert(self, value: object, name: str) -> str:
        if not isinstance(value, str):
            raise InputError(f"must be text, got {value!r:.60}.", path=name)
        return value


class Names(Converter[tuple[str, ...]]):
    def convert(self, value: object, name: str) -> tuple[str, ...]:
        if not isinstance(value, list | tuple) or not value:
            raise InputError(f"must list one name or more, got {value!r:.60}.", path=name)
        return tuple(_Text().convert(x, name) for x in value)


class ValidationRecord(Part):
    """What `validate` found. A pass holds only for the model with this `fingerprint`.

    Attributes:
        fingerprint: A digest of the vehicle, the observer, the timing, the integrator and the kind
            of controller.
        logs: The names of the flights.
        error_ratio: The median of predicted over real tracking error.
        wrong_verdicts: How many flights were called stable and oscillated, or the reverse.
        agrees: Whether the model predicted those flights well enough to tune with.
        fitted: Whether it was fitted to the same flights, which flatters it.
        turning_checked: Whether the logs showed how the vehicle answers a moment. If not, a model
            with the wrong inertia, lag or delay can agree with them.

    Examples:
        ```python
        record = uj.load("crazyflie").validation
        print(record.agrees, record.error_ratio)
        ```
    """

    _: KW_ONLY
    fingerprint: str = field(converter=_Text(), static=True)
    logs: tuple[str, ...] = field(converter=Names(), static=True)
    error_ratio: float = field(converter=Static(float, zero=True), static=True)
    wrong_verdicts: int = field(converter=Static(int, zero=True), static=True)
    agrees: bool = field(converter=Flag(), static=True)
    fitted: bool = field(default=False, converter=Flag(), static=True)
    turning_checked: bool = field(default=False, converter=Flag(), static=True)


class Standing(NamedTuple):
    """How far a model can be trusted, in words for a report."""

    lead: str
    text: str
    tone: Literal["good", "caution", "bad"]


def standing(scenario: PyTree) -> Standing:
    """Say what the scenario's model has been checked against, if it is still the same model."""
    record: ValidationRecord | None = scenario.validation
    cure = "Check it with `udaan-jax validate SCENARIO LOG...`."
    if record is None:
        text = "This model has never been checked against a real flight, and the margins are only"
        return Standing("Never checked.", f"{text} as good as the model. {cure}", "caution")
    has_changed = record.fingerprint != fingerprint(scenario)
    if has_changed and not record.agrees:
        text = "This model failed its last check. It has changed since, but nothing shows that the"
        return Standing("Failed its last check.", f"{text} change mended it. {cure}", "bad")
    if has_changed:
        text = "The vehicle, the estimator, the timing or the kind of controller has changed since"
        text += f" the last check, so that check does not hold for this model. {cure}"
        return Standing("Changed since it was checked.", text, "caution")
    count = len(record.logs)
    names = ", ".join(record.logs[:20]) + f" and {count - 20} more" * (count > 20)
    text = (
        f"The predicted error was {record.error_ratio:.2f} times the real one at the median, and "
        f"the verdict on stability was wrong for {record.wrong_verdicts} of them: {names}."
    )
    text += " The model was fitted to these same flights." * record.fitted
    flights = f"{count} logged flight{'s' * (count > 1)}"
    if record.agrees and record.turning_checked:
        return Standing(f"Checked against {flights}.", text, "good")
    if record.agrees:
        text += f" {TURNING_UNCHECKED}"
        return Standing(f"Partly checked against {flights}.", text, "caution")
    return Standing(f"Failed its check against {flights}.", f"{text} Distrust its margins.", "bad")


def fingerprint(scenario: PyTree) -> str:
    """Return a digest of the model: all that a logged flight does not bring with it."""
    words = [type(scenario.controller).__name__]
    for name in _MODEL:
        words += _described(getattr(scenario, name), name)
    return hashlib.sha256("\n".join(words).encode()).hexdigest()[:16]


def _described(node: PyTree, path: str) -> Iterator[str]:
    """Yield a line for each value. Defaults are left out, so that a new field changes nothing."""
    if is_manifold(node) or eqx.is_array(node) or isinstance(node, float):
        # In float32, so that a file means one model in either precision.
        numbers = np.asarray(jax.tree.leaves(node)[0], np.float32) + np.float32(0)
        yield f"{path} {numbers.shape} {numbers.astype('<f4').tobytes().hex()}"
    elif below := dotted.children(node):
        fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
        defaults = {entry.name: entry.default for entry in fields}
        yield f"{path} {type(node).__name__}"
        for name in sorted(below):
            if not _is_default(below[name], defaults.get(name, dataclasses.MISSING)):
                yield from _described(below[name], f"{path}.{name}")
    else:
        yield f"{path} {getattr(node, '__qualname__', node)!r}"


def _is_default(value: PyTree, default: PyTree) -> bool:
    if not eqx.is_array(value):
        return type(value) is type(default) and not dotted.children(value) and value == default
    if not isinstance(default, int | float | tuple) or np.shape(default) not in ((), value.shape):
        return False
    return bool(np.all(np.asarray(value, np.float32) == np.asarray(default, np.float32)))
