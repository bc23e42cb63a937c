"""What `plan` returns."""

import dataclasses
import functools
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax import _compiler
from udaan_jax._core import door, dotted, origin
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax.optimize.checks import Check
from udaan_jax.planning.flat import is_under_way, trim_and_demand
from udaan_jax.planning.monte_carlo import MonteCarlo
from udaan_jax.references import Reference
from udaan_jax.simulation import Flight, Scenario, local
from udaan_jax.simulation.packing import pack
from udaan_jax.vehicles import Disturbance
from udaan_jax.vehicles.inversion import demanded_usage, has_lag


@dataclasses.dataclass(frozen=True, repr=False)
class PlanResult(Tabulated):
    """What `plan` returns: a flight and the checks on it. Check `success`, and read `message`.

    Attributes:
        monte_carlo: The `rmse` of each closed-loop flight, and whether it `diverged`, `collided`
            or `missed` each point and the goal. It is None if no plan within the limits was found.
    """

    scenario: Scenario  # with the plan as its reference, ready to fly, tune and save
    duration: float  # s, from the start to the goal
    checks: tuple[Check, ...]  # each limit between the knots too, and then the closed-loop flights
    reserve: float  # the share of the actuators' range that was left for feedback
    further_clearance: float  # m, kept beyond what was asked
    monte_carlo: MonteCarlo | None

    @property
    def reference(self) -> Reference:
        """The planned trajectory. It warns if the plan has failed."""
        if not self.success:
            warnings.warn(
                "This plan has failed, and must not be flown. Read its message.", stacklevel=2
            )
        return self.scenario.reference

    @property
    def success(self) -> bool:
        """Whether it keeps every limit, and every closed-loop flight followed it safely."""
        return self.monte_carlo is not None and all(check.passed for check in self.checks)

    @property
    def collisions(self) -> int | None:
        """How many of the closed-loop flights hit an obstacle."""
        return None if self.monte_carlo is None else int(self.monte_carlo.collided.sum())

    @property
    def message(self) -> str:
        """The outcome in sentences: on a failure, which constraint fails and where."""
        failures = [check for check in self.checks if not check.passed]
        if self.monte_carlo is None:
            lead = "No flight within the limits was found. Do not fly this one, which breaks them."
        elif failures:
            lead = "The plan keeps its limits, but is not safe in closed loop."
        else:
            count, worst = len(self.monte_carlo.rmse), numbers(self.monte_carlo.rmse.max(), "m")
            flights = f"{count:,} closed-loop flight{'s' * (count > 1)}"
            lead = f"The plan keeps every limit. In {flights}, the worst RMSE is {worst}."
            return lead + self._flown_clearance(self.monte_carlo)
        advice = dict.fromkeys(check.advice for check in failures)
        return " ".join([lead, *(check.sentence() for check in failures), *advice])

    def _flown_clearance(self, outcomes: MonteCarlo) -> str:
        if (task := self.scenario.plan) is None or not task.avoid:
            return ""
        least = float(outcomes.clearance.min())
        kept = f"keep at least {numbers(least, 'm')} from" if least else "only just miss"
        as_point = " The airframe counts as a point: give its size as plan.body_radius."
        return f" As flown, all {kept} the obstacles.{'' if task.body_radius else as_point}"

    @functools.cached_property
    def flight(self) -> Flight:
        """The plan itself at every step, as if it were followed exactly."""
        scenario = local.localised(self.scenario)
        form, arrays = pack((scenario.vehicle, scenario.reference))
        lags, time = has_lag(scenario.vehicle), np.arange(scenario.steps + 1)
        if is_under_way(scenario.vehicle):  # it has no trim at rest, where the trajectory ends
            time = np.arange(math.ceil(self.duration / scenario.dt - 0.1))

        def row(arrays: list, t: jax.Array) -> dict[str, PyTree]:
            vehicle, path = form.filled(arrays)
            (state, delivered), demand = trim_and_demand(vehicle, path, t, lags)
            return {
                "states": state,
                "reference": path.position(t),
                "error": jnp.zeros(3),
                "commands": demand,
                "actuation": delivered,
                "usage": demanded_usage(vehicle, demand),
                "outputs": vehicle.named_outputs(state, delivered, Disturbance()),
            }

        time = jnp.asarray(time * scenario.dt)
        rows = jax.jit(jax.vmap(functools.partial(_compiler.call, row), (None, 0)))(arrays, time)
        if (point := local.subtracted(scenario)) is not None:
            rows["states"] = origin.translated_state(rows["states"], point)
            rows["reference"] = origin.shifted(rows["reference"], point)
        tension = rows["outputs"].get("tension")
        return Flight(
            vehicle=self.scenario.vehicle,
            time=time,
            tension=tension,
            rmse=jnp.zeros(()),
            diverged=jnp.array(False),
            min_tension=None if tension is None else tension.min(),
            **rows,
        )

    def summary(self) -> dict[str, object]:
        """Return the content of summary.json."""
        names = "success", "message", "duration", "reserve", "further_clearance", "collisions"
        rmse = np.array([np.nan]) if self.monte_carlo is None else self.monte_carlo.rmse
        return {name: getattr(self, name) for name in names} | {
            "cost": dotted.get(self.scenario, "plan.cost"),
            "flights": 0 if self.monte_carlo is None else len(rmse),
            "rmse_median": float(np.median(rmse)),
            "rmse_worst": float(rmse.max()),
            "checks": [check.summary() for check in self.checks],
        }

    def play(self, *, frames: int = 150, embed: bool = True) -> PyTree:
        """Return a `Playback` of the plan among its points and obstacles."""
        around = door.plots("conditions").surroundings(self.scenario)
        return door.plots().Playback(self.flight, frames=frames, embed=embed, **around)

    def report(self, file: FilePath, *, title: str = "") -> None:
        """Write the plan and its checks as one HTML file, which needs no network."""
        door.plots("planning").plan_report(self, title or self.scenario.name).save(file)

    def _table(self) -> Table:
        title = f"{'A plan' if self.success else 'A failed plan'} of {self.duration:.3f} s"
        return Check.table(self.checks, title, self.message)
