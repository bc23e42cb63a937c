"""The parameters that a vehicle flies with today, kept beside those being tuned."""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY

from equinox import field

from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Converter, Optional


class _Fixed(dict[str, float]):
    """A dict that can be hashed, as a static field must be. Nothing changes it."""

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return hash(frozenset(self.items()))


class _Numbers(Converter[Mapping[str, float]]):
    def convert(self, value: object, name: str) -> Mapping[str, float]:
        if not isinstance(value, Mapping):
            raise InputError(f"must be a table of numbers, got {value!r:.60}.", path=name)
        for key, x in value.items():
            if type(x) not in (int, float) or not abs(x) < 1e39 or math.isnan(x):
                raise InputError(f"must be a number, got {x!r:.60}.", path=f"{name}.{key}")
        return _Fixed(value)


class _Line(Converter[str]):
    def convert(self, value: object, name: str) -> str:
        if not isinstance(value, str):
            raise InputError(f"must be text in quotes, got {value!r:.60}.", path=name)
        return value


class Version(Converter[str]):
    """A firmware's release, cut to its first two numbers: "v1.15.2" is "1.15"."""

    def convert(self, value: object, name: str) -> str:
        found = isinstance(value, str) and re.match(r"[vV]?(\d{1,4}\.\d{1,3})(?!\d)", value.strip())
        if not found:  # as a number, 1.10 would be 1.1
            raise InputError(f'must be in quotes, such as "1.15", got {value!r:.60}.', path=name)
        return found[1]


class Onboard(Part):
    """What a parameter file said. `export` writes only what differs from it.

    Attributes:
        source: The file's name.
        version: The firmware's, if it is known.
        robot: The name under `robots:` in a crazyflies.yaml.
        values: Each parameter of the file that bears on the loop, under its present name.
    """

    _: KW_ONLY
    source: str = field(default="", converter=_Line(), static=True)
    version: str | None = field(default=None, converter=Optional(Version()), static=True)
    robot: str | None = field(default=None, converter=Optional(_Line()), static=True)
    values: Mapping[str, float] = field(default_factory=dict, converter=_Numbers(), static=True)

    def older_than(self, *release: int) -> bool:
        """@private Tell whether the version is known, and is before this one."""
        return self.version is not None and tuple(map(int, self.version.split("."))) < release
