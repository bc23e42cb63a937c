"""Whether a set of gains can be trusted: each requirement, its value, and what binds it."""

import dataclasses

from udaan_jax._core.display import Table, Tabulated
from udaan_jax.optimize.checks import Check


@dataclasses.dataclass(frozen=True, repr=False)
class Verdict(Tabulated):
    """Whether gains meet every requirement. `judge` returns it, and a `TuneResult` holds one."""

    checks: tuple[Check, ...] = ()  # each requirement, as evaluated
    cautions: tuple[str, ...] = ()  # what fails nothing, but should be known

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
        sentences += [check.sentence() for check in self.failures]
        advice = dict.fromkeys(check.advice for check in self.failures if check.advice)
        return " ".join([*sentences, *advice, *self.cautions])

    def summary(self) -> dict[str, object]:
        """Return the checks and the cautions as lists and dicts."""
        checks = [check.summary() for check in self.checks]
        return {"passed": self.passed, "checks": checks, "cautions": list(self.cautions)}

    def _table(self) -> Table:
        title = "Passed" if self.passed else "Failed"
        return Check.table(self.checks, title, " ".join(self.cautions))
