"""Whether a set of gains can be trusted: each requirement, its value, and what binds it."""

import dataclasses
import math
from typing import NamedTuple

from udaan_jax._core.display import Table, Tabulated, numbers

_SHOWN_AS = {"s": ("ms", 1e3), "rad": ("deg", 180 / math.pi), "share": ("%", 100.0)}


class Check(NamedTuple):
    """One requirement, as evaluated. A value that could not be evaluated is NaN, and fails."""

    name: str
    value: float
    limit: float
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
        binding = ", ".join(filter(None, (self.loop, self.where)))
        return self.name, limit, value, binding, "pass" if self.passed else "FAIL"


@dataclasses.dataclass(frozen=True, repr=False)
class Verdict(Tabulated):
    """Every requirement as checked, and `cautions`: what fails nothing, but should be known."""

    checks: tuple[Check, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether something was checked, and nothing failed."""
        return bool(self.checks) and not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if not check.passed)

    @property
    def message(self) -> str:
        """The verdict in sentences, with what to try."""
        if self.passed:
            return " ".join(["The margins are met, as is every other requirement.", *self.cautions])
        sentences = ["The requirements could not be met. Do not fly these gains."]
        for name, limit, value, binding, _ in map(Check.cells, self.failures):
            sentences.append(
                f"{name.capitalize()}: {value}, where {limit} is required"
                + (f" ({binding})." if binding else ".")
            )
        advice = dict.fromkeys(check.advice for check in self.failures if check.advice)
        return " ".join([*sentences, *advice, *self.cautions])

    def summary(self) -> dict[str, object]:
        """Return the checks and the cautions as lists and dicts."""
        checks = [check._asdict() | {"passed": check.passed} for check in self.checks]
        for check in checks:
            del check["advice"]
        return {"passed": self.passed, "checks": checks, "cautions": list(self.cautions)}

    def _table(self) -> Table:
        cells = map(Check.cells, self.checks)
        rows = [(name, limit, value, outcome, by) for name, limit, value, by, outcome in cells]
        header = ("requirement", "limit", "value", "", "bound by")
        return Table(rows, header, "Passed" if self.passed else "Failed", " ".join(self.cautions))
