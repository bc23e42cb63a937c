"""What the heading of each exported file says of its gains."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from udaan_jax._core import dotted
from udaan_jax.files.firmware.exporting import Export
from udaan_jax.optimize.checks import Check
from udaan_jax.simulation import Scenario, evaluate, sample
from udaan_jax.simulation.validation import standing
from udaan_jax.tuning import Verdict, cautions, judge
from udaan_jax.tuning.flights import UNSEEN_FLIGHTS

_NO_MARGINS: dict[str, Any] = {"disk_margin": 0, "delay_margin": 0, "motor_noise": 0}
_NO_MARGINS |= dict.fromkeys(("gain_margin", "phase_margin"))


class Verdicts:
    """Judges a whole change, its partial steps and its undoing."""

    def __init__(self, scenario: Scenario, whole: Export) -> None:
        self._scenario, self._whole = scenario, whole
        self._own_gains_are_known = bool(
            whole.change.vehicle.values
            and whole.change.written
            and all(x.old is not None for x in whole.change.written)
            and not whole.firmware.switches(whole.change)
        )

    def on(self, export: Export) -> tuple[bool, str]:
        """Return whether the exported gains pass, and the verdict in words."""
        if export.change.undoes:
            return self._on_undoing()
        verdict = self._tuned if export is self._whole else judge(self._flying(export))
        text = verdict.message
        if not verdict.passed and self._leads_the_right_way(export, verdict):
            own = {check.name: check for check in self._own.checks}
            text = " ".join(
                [
                    "This step misses requirements, by no more than the vehicle's own gains do.",
                    *(_beside(x, own[x.name]) for x in verdict.failures),
                    "It is stable at every corner checked, and no flight diverges. Use it only for "
                    "a low, guarded hover on the way to the tuned gains, which pass.",
                    *verdict.cautions,
                ]
            )
        return verdict.passed, " ".join([text, *self._cautions(export)])

    def _on_undoing(self) -> tuple[bool, str]:
        if self._whole.firmware.switches(self._whole.undone().change):
            return True, "This goes back to another control law, which is not judged."
        cells = (check.cells() for check in self._own.failures)
        missed = "; ".join(f"{name} is {value}, not {limit}" for name, limit, value, *_ in cells)
        outcome = f"miss: {missed}" if missed else "meet every requirement"
        return self._own.passed, f"As simulated, the vehicle's own gains {outcome}."

    def _leads_the_right_way(self, export: Export, step: Verdict) -> bool:
        """Tell whether a step lacks only margin, and no more of it than is lacking today.

        A count, such as that of the unstable corners, has a limit of zero and is never excused.
        """
        lacks_only_margin = all(check.limit for check in step.failures)
        if not (self._own_gains_are_known and lacks_only_margin and self._tuned.passed):
            return False
        own = {check.name: check.value for check in self._own.checks}
        if not all(x.name in own and x._replace(limit=own[x.name]).passed for x in step.failures):
            return False
        # A verdict that fails has looked at only a sample of the corners.
        return judge(self._flying(export), **_NO_MARGINS).passed

    def _cautions(self, export: Export) -> Iterator[str]:
        """Yield how the gains differ from those flown today, and how far the model is trusted."""
        if self._own_gains_are_known:
            error = self._median_error(export)
            yield from cautions.of_tracking(self._own_error, error, self._scenario.error_unit)
            gains = [x for x in export.change.written if x.name in export.change.controller.gains()]
            old = {x.key: np.asarray(x.old) for x in gains}
            yield from cautions.of_gains(old, {x.key: np.asarray(x.new) for x in gains}, [])
        if (model := standing(self._scenario)).tone == "caution":
            yield model.text

    @functools.cached_property
    def _own(self) -> Verdict:
        return judge(self._flying(self._whole.undone()))

    @functools.cached_property
    def _tuned(self) -> Verdict:
        return judge(self._flying(self._whole))

    @functools.cached_property
    def _own_error(self) -> float:
        return self._median_error(self._whole.undone())

    def _median_error(self, export: Export) -> float:
        scores = evaluate(sample(self._flying(export), UNSEEN_FLIGHTS))
        return float(np.median(np.where(scores.diverged, np.inf, scores.rmse)))

    def _flying(self, export: Export) -> Scenario:
        return dotted.put(self._scenario, "controller", export.change.controller)


def _beside(step: Check, own: Check) -> str:
    name, limit, value, *_ = step.cells()
    today = own.cells()[2] if own.value else "none (the loop is unstable)"
    return f"{name.capitalize()}: {today} today and {value} after it, where {limit} is required."
