"""The standard that a scenario's gains are held to, by `tune` and by `export` alike."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted, roles
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static, nearest
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.control import UnstableWarning
from udaan_jax.optimize.parameters import Values
from udaan_jax.planning.monte_carlo import Tester
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario, Tuning, replace
from udaan_jax.simulation.validation import standing
from udaan_jax.tuning import cautions, evidence, weakest
from udaan_jax.tuning import flight_requirements as flown
from udaan_jax.tuning import loop_requirements as linear
from udaan_jax.tuning.corners import MAX_CORNERS, Conditions
from udaan_jax.tuning.costs import Cost, Costs
from udaan_jax.tuning.flights import UNSEEN_FLIGHTS, Flights
from udaan_jax.tuning.requirements import Requirement
from udaan_jax.tuning.verdict import Verdict
from udaan_jax.vehicles import Capability

Purpose = Literal["training", "validation", "unseen"]
_DISK_MARGIN = 0.5


def judge(
    scenario: Scenario, *, seed: int = 0, references: Sequence[Reference] = (), **settings: object
) -> Verdict:
    """Judge a scenario's gains as they are, exactly as `tune` judges its own result.

    Check `verdict.passed`, and read `verdict.message`.

    Args:
        seed: Chooses the flights.
        references: Further trajectories on which the gains must do well.
        settings: Any field of `Tuning`, such as `disk_margin=0.6`, in place of the scenario's.

    Examples:
        ```python
        verdict = uj.judge(uj.load("quadrotor"), phase_margin="30 deg")
        print(verdict.passed, verdict.message)
        ```
    """
    standard = Standard.of(with_settings(scenario, settings), seed, references, None)
    with threadpool_limits(1):  # the matrices are small
        return standard.verdict(standard.examine({}))


@dataclasses.dataclass(frozen=True)
class Standard:
    """Requirements, with the corners and the flights on which they are checked."""

    scenario: Scenario
    seed: int
    costs: Costs
    conditions: Conditions
    paths: tuple[Reference, ...]
    flights: int = UNSEEN_FLIGHTS
    thorough: bool = True  # whether to look beyond `conditions` before passing

    @staticmethod
    def of(
        scenario: Scenario, seed: int, references: Sequence[Reference], cost: Cost | None
    ) -> "Standard":
        """Return the standard in the scenario's own settings."""
        seed = Static(int, zero=True).convert(seed, "seed")
        others = [replace(scenario, {"reference": x}).reference for x in references]
        paths, costs = (scenario.reference, *others), Costs.of(scenario.tune, cost)
        return Standard(scenario, seed, costs, Conditions.of(scenario, others), paths)

    def draw(self, purpose: Purpose, count: int, guards: int = 0) -> Flights:
        """Return the flights that the seed gives for one purpose."""
        stream = get_args(Purpose).index(purpose) + 1, self.seed
        return Flights(self.scenario, self.paths, count, stream, guards)

    @functools.cached_property
    def unseen(self) -> Flights:
        """The flights of the evidence, which no search sees."""
        return self.draw("unseen", self.flights)

    @property
    def delay_margin(self) -> float:
        """The further delay to survive, in seconds: as asked for, or by default."""
        scenario = self.scenario
        if scenario.tune.delay_margin is not None:
            return scenario.tune.delay_margin
        return round(max(_lateness(scenario) / 3, 2 * scenario.control_steps * scenario.dt), 6)

    @property
    def has_cables(self) -> bool:
        """Whether a negative tension is a fault. A pendulum's rod may push."""
        return Capability.PENDULUM not in self.scenario.vehicle.capabilities

    @functools.cached_property
    def requirements(self) -> tuple[Requirement, ...]:
        """All that is asked, in the order of the verdict's table."""
        scenario, asked = self.scenario, self.scenario.tune
        disk, phase = LoopFamily.disk_margins, LoopFamily.phase_margins
        wanted = (
            linear.Stable(scenario.duration),
            asked.disk_margin and linear.LoopMargin("disk margin", disk, asked.disk_margin),
            asked.phase_margin
            and linear.LoopMargin("phase margin", phase, asked.phase_margin, "rad"),
            asked.gain_margin and linear.GainMargin(asked.gain_margin, scenario.duration),
            linear.DelayMargin(self.delay_margin, scenario.duration),
            asked.motor_noise and scenario.observer and linear.MotorNoise(asked.motor_noise),
            flown.NoneDiverge(),
            flown.NoneDrift(float(scenario.max_error)),
            bool(scenario.plan and scenario.plan.avoid) and flown.NoneCollide(Tester(self.seed)),
            self.has_cables and flown.TautCables(),
            standing(scenario).tone == "bad" and flown.PredictsItsLogs(),
        )
        return tuple(x for x in wanted if x and not isinstance(x, int | float))

    def examine(self, values: Values) -> evidence.Examination:
        """Fly and linearise the scenario with `values` in place."""
        scenario, conditions = dotted.put_all(self.scenario, values), self.conditions
        first = evidence.examine(scenario, values, conditions, self.unseen, self.costs)
        # A sample of the corners can fail the gains, but cannot pass them.
        if not (conditions.omitted and self.thorough and self.verdict(first).passed):
            return first
        if 2 ** conditions.signs.shape[1] <= MAX_CORNERS:
            conditions = conditions.with_all(self.scenario)
        else:
            loops = conditions.linearised(scenario)
            survey = weakest.survey(self.scenario, self.requirements, conditions, loops)
            conditions = survey.conditions
        return evidence.examine(scenario, values, conditions, self.unseen, self.costs)

    def verdict(self, examination: evidence.Examination) -> Verdict:
        """Check every requirement."""
        checks = [check for x in self.requirements for check in x.checks(examination)]
        return Verdict(tuple(checks), tuple(cautions.of_evidence(self.scenario, examination)))


def with_settings(scenario: Scenario, settings: dict[str, object]) -> Scenario:
    """Return the scenario with these fields of its `Tuning` changed, and its disk margin stated."""
    scenario = Instance(Scenario).convert(scenario, "scenario")
    names = [field.name for field in dataclasses.fields(Tuning)]
    if unknown := [name for name in settings if name not in names]:
        raise InputError(f"is not a setting of tune. {nearest(unknown[0], names)}", unknown[0])
    with warnings.catch_warnings(action="ignore", category=UnstableWarning):  # no news here
        scenario = replace(scenario, {f"tune.{name}": value for name, value in settings.items()})
    if scenario.tune.disk_margin is not None:
        return scenario
    # An ideal loop that waives its delay margin is an exercise from a paper, and no aircraft.
    waived = scenario.tune.delay_margin == 0 and _lateness(scenario) == 0
    return dotted.put(scenario, "tune.disk_margin", 0.0 if waived else _DISK_MARGIN)


def _lateness(scenario: Scenario) -> float:
    """Return the loop's delay and its slowest actuator's lag together, in seconds."""
    lags = [np.max(np.asarray(x)) for x in roles.with_role(scenario.vehicle, "lag").values()]
    return float(scenario.delay) + float(max(lags, default=0.0))
