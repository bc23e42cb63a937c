"""One requirement, with its value and what binds it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from udaan_jax._core.display import Table, numbers

_SHOWN_AS = {"s": ("ms", 1e3), "rad": ("deg", 180 / math.pi), "share": ("%", 100.0)}


class Check(NamedTuple):
    """One requirement, as evaluated. A value that could not be evaluated is NaN, and fails.

    `judge` and `plan` return them as the `checks` of their results.
    """

    name: str  # such as "disk margin"
    value: float  # what was found
    limit: float  # what is required
    unit: str = ""  # of both; "share" for a fraction
    at_most: bool = False  # the limit is an upper one
    loop: str = ""  # the loop or the motion that binds it
    where: str = ""  # the corner or the flight that does
    advice: str = ""  # what to try if it fails

    @property
    def passed(self) -> bool:
        """Whether the value is within its limit."""
        return bool(self.value <= self.limit if self.at_most else self.value >= self.limit)

    @property
    def shortfall(self) -> float:
        """By what share of its limit it fails, up to 1."""
        if self.passed:
            return 0.0
        gap = abs(self.value - self.limit)
        return gap / self.limit if gap < self.limit else 1.0

    def cells(self) -> tuple[str, str, str, str, str]:
        """Return the name, the limit, the value, what binds it, and the outcome, as text."""
        unit, scale = _SHOWN_AS.get(self.unit, (self.unit, 1.0))
        limit = f"at {'most' if self.at_most else 'least'} {numbers(self.limit, unit, scale)}"
        value = "unknown" if math.isnan(self.value) else numbers(self.value, unit, scale)
        if not self.passed and value == numbers(self.limit, unit, scale):  # alike once rounded
            value = f"just {'over' if self.at_most else 'under'} {value}"
        binding = ", ".join(filter(None, (self.loop, self.where)))
        return self.name, limit, value, binding, "pass" if self.passed else "FAIL"

    def sentence(self) -> str:
        """@private Say how it fails."""
        name, limit, value, binding, _ = self.cells()
        ending = f" ({binding})." if binding else "."
        return f"{name.capitalize()}: {value}, where {limit} is required{ending}"

    def summary(self) -> dict[str, object]:
        """@private Return it as summary.json holds it."""
        fields = {name: x for name, x in self._asdict().items() if name != "advice"}
        return {**fields, "passed": self.passed}

    @staticmethod
    def table(checks: Iterable["Check"], title: str, note: str) -> Table:
        """@private Return a table with a row for each."""
        cells = map(Check.cells, checks)
        rows = [(name, limit, value, outcome, by) for name, limit, value, by, outcome in cells]
        return Table(rows, ("requirement", "limit", "value", "", "bound by"), title, note)
