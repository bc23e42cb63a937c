"""How a set of gains does on flights that the tuner never saw."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax.analysis.analysis import margin_rows
from udaan_jax.analysis.family import LoopFamily, rows_that_matter
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.corners import NOMINAL, Conditions, is_nominal
from udaan_jax.tuning.costs import Assessment, Costs
from udaan_jax.tuning.flights import Flights

STRETCH = 3  # the long flights last this many times as long
_WORST = 5
_MARGIN_FLIGHTS = 32  # the corners bound the margins, so these only look between and beyond them


class WorstFlight(NamedTuple):
    """One of the flights with the largest error."""

    flight: int  # its index in `TuneResult.unseen`
    path: int  # 0 for the scenario's own reference, then those in `references`
    rmse: float
    diverged: bool
    draws: Values


@dataclasses.dataclass(frozen=True, repr=False)
class Evidence(Tabulated):
    """Figures over the unseen flights, and the least margins of the linear loops.

    `tune` and `train` return it as `result.before` and `result.after`.

    Attributes:
        worst: The five flights with the largest error, those that diverged first. Each has its
            index `flight`, its `rmse` and its `draws`.
    """

    rmse: np.ndarray  # in `error_unit`, one for each flight
    cost: float  # what was minimised
    diverged: int  # how many flights did
    worst: tuple[WorstFlight, ...]
    delay_margin: float  # s of further delay
    margin_flights: int  # how many of the flights `delay_margin` covers
    corner_delay_margin: float  # s, over the corners of the uncertainty
    gain_margin: tuple[float, float]  # factors, over the corners
    phase_margin: float  # rad, over the corners
    poles: np.ndarray  # 1/s, in the middle of the uncertainty
    saturation_mean: float  # the fraction of the time with some actuator at a limit
    saturation_worst: float  # the same, in the flight in which it is greatest
    min_tension: float | None  # N, the least in any flight; None without a cable
    long_rmse_median: float  # in `error_unit`, on flights three times as long
    long_rmse_worst: float  # the greatest on those flights
    long_diverged: int  # how many of them diverged
    sensitivity: dict[str, float]  # the share of the error's spread that each draw explains
    disk_margin: float = math.nan  # of the nominal vehicle's weakest loop; 0 if unstable
    corner_disk_margin: float = math.nan  # over the corners too
    motor_noise: float = math.nan  # RMS, as a share of the noisiest actuator's range
    error_unit: str = "m"  # of the tracking error

    @staticmethod
    def missing() -> "Evidence":
        """Return the evidence of gains that were never flown, with every figure unknown."""
        nan, counts = math.nan, dict.fromkeys(("diverged", "margin_flights", "long_diverged"), 0)
        unknown = {f.name: nan for f in dataclasses.fields(Evidence) if f.type is float}
        empty = {"worst": (), "poles": np.zeros(0), "min_tension": None, "sensitivity": {}}
        return Evidence(**unknown, **counts, **empty, rmse=np.full(1, nan), gain_margin=(nan, nan))

    @property
    def rmse_median(self) -> float:
        """The median of `rmse`."""
        return float(np.median(self.rmse))

    @property
    def rmse_worst(self) -> float:
        """The greatest of `rmse`."""
        return float(np.max(self.rmse))

    def _table(self) -> Table:
        delay_margin = min(self.delay_margin, self.corner_delay_margin)
        rows = [
            ("median RMSE", numbers(self.rmse_median, self.error_unit)),
            ("worst RMSE", numbers(self.rmse_worst, self.error_unit)),
            ("diverged", f"{self.diverged:,}"),
            ("disk margin", numbers(self.disk_margin)),
            ("disk margin at the corners", numbers(self.corner_disk_margin)),
            *margin_rows(delay_margin, self.gain_margin, self.phase_margin),
            ("time at an actuator's limit", f"{self.saturation_mean:.1%}"),
        ]
        if self.min_tension is not None:
            rows.append(("least tension", numbers(self.min_tension, "N")))
        return Table(rows, title=f"On {len(self.rmse):,} unseen flight{'s' * (len(self.rmse) > 1)}")

    def summary(self) -> dict[str, object]:
        """Return the figures as plain numbers, lists and dicts, with None for infinity."""
        figures = {
            "rmse_median": self.rmse_median,
            "rmse_worst": self.rmse_worst,
        } | vars(self)
        figures["flights"] = len(self.rmse)
        del figures["rmse"], figures["poles"]
        figures["rmse_percentiles"] = {
            str(q): np.percentile(self.rmse, q) for q in (5, 25, 75, 95, 99)
        }
        return plain(figures | {"worst": [flight._asdict() for flight in self.worst]})


class Examination(NamedTuple):
    """The evidence for one set of gains, with all that a requirement needs to check it."""

    evidence: Evidence
    conditions: Conditions
    corners: LoopFamily  # one for each of the conditions, with the simulator's own delay line
    least_delay_margin_at: str
    unseen: Flights
    flights: Assessment[np.ndarray]
    longer: Assessment[np.ndarray]


def examine(
    scenario: Scenario, values: Values, conditions: Conditions, unseen: Flights, costs: Costs
) -> Examination:
    """Fly and linearise `scenario`, which has `values` in place."""
    flights, longer = unseen.assess(values, costs), unseen.assess(values, costs, STRETCH)
    draws = {path: np.asarray(x) for path, x in unseen.batch.values.items()}
    count = len(unseen.batch)

    def worst(k: int) -> WorstFlight:
        drawn = {path: x[k % count] for path, x in draws.items()}
        return WorstFlight(
            k % count, k // count, float(flights.rmse[k]), bool(flights.diverged[k]), drawn
        )

    corners = conditions.linearised(scenario, exact=True)
    covered = min(count, _MARGIN_FLIGHTS)
    rows = {path: x[:covered] for path, x in rows_that_matter(unseen.batch).items()}
    drawn = LoopFamily(scenario, rows, covered, exact=True) if rows else corners
    (at_corners, corner), (in_flights, flight) = (x.common_delay_margin() for x in (corners, drawn))
    where = unseen.describe(flight) if in_flights < at_corners else conditions.describe(corner)
    disks, poles = corners.disk_margins().least(), corners.poles()
    nominal, own = corners.take([NOMINAL]), is_nominal(corners.rows, corners.size)
    evidence = Evidence(
        rmse=flights.rmse,
        cost=float(costs.risk(flights.cost)),
        diverged=int(flights.diverged.sum()),
        worst=tuple(map(worst, np.lexsort((-flights.rmse, ~flights.diverged))[:_WORST].tolist())),
        delay_margin=in_flights,
        margin_flights=covered if rows else count,
        corner_delay_margin=at_corners,
        gain_margin=corners.common_gain_margin(),
        phase_margin=corners.common_phase_margin(),
        poles=poles.value[poles.flight == conditions.middle],
        saturation_mean=float(flights.saturated.mean()),
        saturation_worst=float(flights.saturated.max()),
        min_tension=None if flights.min_tension is None else float(flights.min_tension.min()),
        long_rmse_median=float(np.median(longer.rmse)),
        long_rmse_worst=float(longer.rmse.max()),
        long_diverged=int(longer.diverged.sum()),
        sensitivity=_sensitivity(flights.rmse.reshape(-1, count).mean(axis=0), draws),
        disk_margin=float(disks[own].min()) if disks.size else math.nan,
        corner_disk_margin=float(disks.min()) if disks.size else math.nan,
        motor_noise=float(nominal.noise().value.max()) if nominal.stable.all() else math.nan,
        error_unit=scenario.error_unit,
    )
    return Examination(evidence, conditions, corners, where, unseen, flights, longer)


def plain(value: object) -> Any:
    """Return `value` in the types that JSON has."""
    if isinstance(value, dict):
        return {key: plain(x) for key, x in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _sensitivity(rmse: np.ndarray, draws: dict[str, np.ndarray]) -> dict[str, float]:
    """Return R² of a quadratic in each draw, fitted to the errors' ranks to tame outliers."""
    if np.ptp(rmse) == 0:
        return dict.fromkeys(draws, 0.0)
    ranks = np.argsort(np.argsort(rmse)) - (len(rmse) - 1) / 2
    shares = {}
    for path, x in draws.items():
        x = x.reshape(len(x), -1).astype(float)
        x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        basis = np.column_stack([np.ones(len(x)), x, x**2])
        explained = basis @ np.linalg.lstsq(basis, ranks)[0]
        shares[path] = float(explained @ explained / (ranks @ ranks))
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
