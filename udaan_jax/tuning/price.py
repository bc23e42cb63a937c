"""The price of margin: the least error at each of several disk margins."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from udaan_jax._core import door, dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario
from udaan_jax.tuning import tuner
from udaan_jax.tuning.costs import Cost
from udaan_jax.tuning.evidence import plain
from udaan_jax.tuning.result import TuneResult
from udaan_jax.tuning.standard import with_settings

if TYPE_CHECKING:
    import optax
    from matplotlib.axes import Axes

MARGINS = (0.25, 0.375, 0.5, 0.667)
_MOST_MARGINS = 32


@dataclasses.dataclass(frozen=True, repr=False)
class Tradeoff(Tabulated):
    """What `tradeoff` returns: a whole tuning for each disk margin."""

    results: tuple[TuneResult, ...]  # from the least margin to the greatest

    @property
    def margins(self) -> np.ndarray:
        """The disk margins that were asked for."""
        return np.array([result.scenario.tune.disk_margin for result in self.results])

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut it short."""
        return any(result.interrupted for result in self.results)

    def summary(self) -> list[dict[str, object]]:
        """Return the figures and the gains of each point, in the types that JSON has."""
        figures = ("disk_margin", "corner_disk_margin", "rmse_median", "rmse_worst")
        return plain(
            [
                {"required_disk_margin": margin, "success": x.success}
                | {name: getattr(x.after, name) for name in figures}
                | {"gains": {p: np.asarray(dotted.get(x.scenario, p)) for p in x.history.values}}
                for margin, x in zip(self.margins, self.results, strict=True)
            ]
        )

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Plot the error against the margin, with the starting gains.

        Args:
            axes: Matplotlib's axes to draw on. By default a new figure is made.
        """
        return door.plots().plot_tradeoff(self, axes)

    def report(self, file: FilePath, *, title: str = "") -> None:
        """Write the plot and the gains of each point as one HTML file.

        Args:
            file: Where to write it.
            title: The heading of the page.
        """
        door.plots("reports").tradeoff_report(self, title or self.results[0].start.name).save(file)

    def _table(self) -> Table:
        first = self.results[0]
        points = [("start", first.before, "")]
        for margin, x in zip(self.margins, self.results, strict=True):
            points.append((numbers(margin), x.after, "pass" if x.success else "FAIL"))
        rows = [
            (
                name,
                *map(numbers, (x.disk_margin, x.corner_disk_margin)),
                *(numbers(e, x.error_unit) for e in (x.rmse_median, x.rmse_worst)),
                outcome,
            )
            for name, x, outcome in points
        ]
        header = ("asked", "disk margin", "at the corners", "median RMSE", "worst RMSE", "")
        return Table(rows, header, "The price of margin")


def tradeoff(
    scenario: Scenario,
    margins: Sequence[float] = MARGINS,
    *,
    seed: int = 0,
    optimizer: "optax.GradientTransformation | None" = None,
    cost: Cost | None = None,
    references: Sequence[Reference] = (),
    checkpoint: FilePath | None = None,
    progress: bool = True,
    **settings: object,
) -> Tradeoff:
    """Tune for each of several disk margins, on the same flights.

    The other arguments are those of `tune`. Ctrl-C ends it early, and returns the points so far.

    Args:
        margins: From 1 to 32 disk margins, each below 2.
        settings: Any field of `Tuning` but `disk_margin`.

    Examples:
        ```python
        scenario = uj.replace(uj.load("quadrotor"), {"duration": 1.0, "uncertainty": {}})
        print(uj.tradeoff(scenario, [0.3, 0.6], flights=8, evaluations=10))
        ```
    """
    if "disk_margin" in settings:
        raise InputError("cannot be set here. List its values in margins.", path="disk_margin")
    if np.ndim(margins) != 1 or not 0 < len(margins) <= _MOST_MARGINS:
        raise InputError(f"must list 1 to {_MOST_MARGINS} disk margins.", path="margins")
    posed = [with_settings(scenario, settings | {"disk_margin": x}) for x in margins]
    by_margin = {x.tune.disk_margin or 0.0: x for x in posed}
    options = tuner.Options(seed, optimizer, cost, references, checkpoint, progress)
    results: list[TuneResult] = []
    # Gains that hold one margin hold every lesser one, so each result is a start for the next.
    for margin in sorted(by_margin, reverse=True):
        title, hint = f"disk margin {margin:g}", results[0] if results else None
        results.insert(0, tuner.run(by_margin[margin], options, title, hint))
        if results[0].interrupted:
            break
    return Tradeoff(tuple(results))
