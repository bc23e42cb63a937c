"""What the heading of each exported file says of its gains."""

import functools

from udaan_jax._core import dotted
from udaan_jax.files.firmware.exporting import Export
from udaan_jax.optimize.checks import Check
from udaan_jax.simulation import Scenario
from udaan_jax.tuning import Verdict, judge


class Verdicts:
    """Judges a whole change, its partial steps and its undoing."""

    def __init__(self, scenario: Scenario, whole: Export) -> None:
        self._scenario, self._whole = scenario, whole

    def on(self, export: Export) -> tuple[bool, str]:
        """Return whether the exported gains pass, and the verdict in words."""
        if export.change.undoes:
            return self._on_undoing()
        verdict = self._tuned if export is self._whole else self._judge(export)
        if verdict.passed or not self._leads_the_right_way(verdict):
            return verdict.passed, verdict.message
        own = {check.name: check.cells()[2] for check in self._own.checks}
        missed = "; ".join(f"{_missed(x)}, and {own[x.name]} today" for x in verdict.failures)
        lead = (
            f"This step misses requirements, but by no more than the vehicle's own gains: {missed}."
            " Use it only for a low, guarded hover on the way to the tuned gains, which pass."
        )
        return False, " ".join([lead, *verdict.cautions])

    def _on_undoing(self) -> tuple[bool, str]:
        if self._whole.firmware.switches(self._whole.undone().change):
            return True, "This goes back to another control law, which is not judged."
        missed = "; ".join(map(_missed, self._own.failures))
        outcome = f"miss: {missed}" if missed else "meet every requirement"
        return self._own.passed, f"As simulated, the vehicle's own gains {outcome}."

    def _leads_the_right_way(self, step: Verdict) -> bool:
        """Tell whether a step lacks only margin, and no more of it than is lacking today.

        A count, such as that of the unstable corners, has a limit of zero and is never excused.
        """
        whole = self._whole
        comparable = whole.change.vehicle.values and not whole.firmware.switches(whole.change)
        if not comparable or not self._tuned.passed or not all(x.limit for x in step.failures):
            return False
        own = {check.name: check.value for check in self._own.checks}
        return all(x.name in own and x._replace(limit=own[x.name]).passed for x in step.failures)

    @functools.cached_property
    def _own(self) -> Verdict:
        return self._judge(self._whole.undone())

    @functools.cached_property
    def _tuned(self) -> Verdict:
        return self._judge(self._whole)

    def _judge(self, export: Export) -> Verdict:
        return judge(dotted.put(self._scenario, "controller", export.change.controller))


def _missed(check: Check) -> str:
    name, limit, value, *_ = check.cells()
    return f"{name} is {value}, not {limit}"
