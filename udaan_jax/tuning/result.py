"""What `tune` returns."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from udaan_jax._core import door
from udaan_jax._core.arrays import Key
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.simulation import Batch, Scenario
from udaan_jax.tuning.evidence import Evidence, plain
from udaan_jax.tuning.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True)
class History:
    """One row for each evaluation of the cost and its gradient."""

    cost: np.ndarray  # on the training flights; NaN where the loop was unstable and not flown
    holds_margins: np.ndarray
    seconds: np.ndarray  # since the tuning began
    flights: np.ndarray  # simulated so far, those of the checks included
    values: dict[str, np.ndarray]  # for each dotted path that is tuned


@dataclasses.dataclass(frozen=True, repr=False)
class TuneResult(Tabulated):
    """Tuned gains with the evidence for them, as `tune` and `train` return them.

    Attributes:
        history: Arrays with a row for each evaluation: its `cost`, whether it `holds_margins`, the
            `seconds` and `flights` spent so far, and the `values` by dotted path.
        corners: The linear loops with the tuned gains: the nominal vehicle's, and then those at the
            corners.
    """

    scenario: Scenario  # with the tuned values
    start: Scenario  # as it was given
    success: bool  # the search finished, and every requirement is met
    message: str  # the verdict in words, with what limits the gains
    before: Evidence  # for the starting gains
    after: Evidence  # for the tuned gains
    required_delay_margin: float  # s, as asked for or by default
    unseen: Batch  # the flights of the evidence, with the tuned values
    key: Key  # of their noise
    history: History
    interrupted: bool  # whether Ctrl-C ended the search
    verdict: Verdict = dataclasses.field(default_factory=Verdict)  # on the tuned gains
    seed: int = 0  # that chose the flights
    corners: LoopFamily | None = dataclasses.field(default=None, compare=False)

    @property
    def evaluations(self) -> int:
        """How many times the cost and its gradient were evaluated."""
        return len(self.history.cost)

    def summary(self) -> dict[str, object]:
        """Return the content of summary.json."""
        names = (
            "success",
            "message",
            "interrupted",
            "evaluations",
            "required_delay_margin",
            "seed",
        )
        return plain({name: getattr(self, name) for name in names}) | {
            "required_disk_margin": self.scenario.tune.disk_margin,
            "verdict": plain(self.verdict.summary()),
            "before": self.before.summary(),
            "after": self.after.summary(),
        }

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
        """Plot the descent, the errors, the gains and the poles. Return the four axes.

        Args:
            axes: Matplotlib's axes to draw on. By default a new figure is made.
        """
        return door.plots().plot_tuning(self, axes)

    def report(self, file: FilePath, *, title: str = "") -> None:
        """Write all the evidence as one HTML file, which needs no network.

        Args:
            file: Where to write it.
            title: The heading of the page.
        """
        door.plots("reports").tuning_report(self, title or self.scenario.name).save(file)

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in self._tables())

    def _tables(self) -> list[Table]:
        figures = self._table()
        if not self.verdict.checks:
            return [figures]
        return [figures._replace(note=""), self.verdict._table()._replace(note=self.message)]

    def _table(self) -> Table:
        before, after = self.before._table(), self.after._table()
        rows = [(*old, new[1]) for old, new in zip(before.rows, after.rows, strict=True)]
        return Table(rows, ("", "before", "after"), after.title, self.message)
