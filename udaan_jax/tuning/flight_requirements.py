"""Requirements that only the flights can test, since margins at hover are local."""

import dataclasses

import numpy as np

from udaan_jax.planning.monte_carlo import Tester
from udaan_jax.tuning.costs import Assessment
from udaan_jax.tuning.evidence import STRETCH, Examination
from udaan_jax.tuning.requirements import Requirement
from udaan_jax.tuning.verdict import Check

_GROWTH = 2.0  # a steady drift triples the RMSE of a flight three times as long
_FAR = 0.05  # of `max_error`: nearer than this, a larger error may be one that is still settling


class NoneDiverge(Requirement):
    """No unseen flight is lost."""

    def checks(self, examination: Examination) -> list[Check]:
        advice = (
            "Slow the trajectory down, narrow the uncertainty, or give the actuators more range."
        )
        return [_count("flights that diverge", examination.flights.diverged, examination, advice)]


@dataclasses.dataclass(frozen=True)
class NoneDrift(Requirement):
    """Flown for longer, no unseen flight diverges, or ends up far off and much worse than any."""

    max_error: float

    def checks(self, examination: Examination) -> list[Check]:
        drifting = self.drifting(examination.flights, examination.longer)
        advice = "Lengthen duration, so that the tuner sees what happens later."
        return [
            _count(
                f"flights that drift off in {STRETCH} times as long", drifting, examination, advice
            )
        ]

    def drifting(
        self, flights: Assessment[np.ndarray], longer: Assessment[np.ndarray]
    ) -> np.ndarray:
        """Mark the `longer` flights that fail."""
        bound = max(_GROWTH * flights.rmse.max(), _FAR * self.max_error)
        return longer.diverged | ~(longer.rmse <= bound)


@dataclasses.dataclass(frozen=True)
class NoneCollide(Requirement):
    """No flight hits an obstacle of the plan, which was tested with other gains."""

    tester: Tester

    def checks(self, examination: Examination) -> list[Check]:
        hit = self.tester.fly(examination.corners.scenario, 0).collided
        advice = "Plan again with these gains, or raise plan.clearance."
        return [Check("flights that collide", int(hit.sum()), 0, at_most=True, advice=advice)]


class PredictsItsLogs(Requirement):
    """The model has not failed a check against real flights. If it has, its margins mean little."""

    def checks(self, examination: Examination) -> list[Check]:
        advice = (
            "The model failed its last check against logged flights. Fit it with identify, and "
            "validate it again. If the logs were at fault, remove the [validation] table."
        )
        return [Check("failed checks of the model against logs", 1, 0, at_most=True, advice=advice)]


class TautCables(Requirement):
    """No cable is in compression. The model lets it push as a rod does, and a real one cannot."""

    def checks(self, examination: Examination) -> list[Check]:
        if (tension := examination.flights.min_tension) is None:
            return []
        k = int(np.argmin(tension))
        advice = (
            "A real cable would go slack where this one pushes as a rod. Slow the trajectory "
            "down, or choose a vehicle whose cable can go slack."
        )
        where = examination.unseen.describe(k)
        return [Check("cable tension", float(tension[k]), 0.0, "N", where=where, advice=advice)]


def _count(name: str, failed: np.ndarray, examination: Examination, advice: str) -> Check:
    where = examination.unseen.describe(int(np.argmax(failed))) if failed.any() else ""
    return Check(name, int(failed.sum()), 0, at_most=True, where=where, advice=advice)
