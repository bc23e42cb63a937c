"""The results as a picture: speed, first call and memory against batch size."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from benchmarks.throughput.contenders import CONTENDERS, MODES, STEPS
from benchmarks.throughput.report import curve

# Okabe and Ito's colours. A vehicle with a load is dashed.
STYLES = {
    "ours": ("#0072B2", "o", "-"),
    "ours-plain": ("#CC79A7", "P", ""),
    "ours-noisy": ("#E69F00", "X", ""),
    "ours-load": ("#0072B2", "s", "--"),
    "crazyflow": ("#D55E00", "o", "-"),
    "mjx": ("#009E73", "o", "-"),
    "mjx-load": ("#009E73", "s", "--"),
    "udaan": ("#444444", "D", ""),
}
PANELS = [
    ("rate", 1e6, "Million steps a second"),
    ("first_call", 1, "First call, s"),
    ("peak_bytes", 1e9, "Peak memory, GB"),
]


def draw(run: dict[str, Any], file: Path) -> None:
    """Save the picture."""
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    grid = figure.subplots(3, 2, sharex=True, sharey="row", height_ratios=[2.4, 1, 1])
    legend = {}
    for row, (key, unit, label) in zip(grid, PANELS, strict=True):
        for axes, mode in zip(row, MODES, strict=True):
            for name, (colour, marker, dashes) in STYLES.items():
                points = curve(run["results"], name, mode)
                if not points:
                    continue
                style = {"color": colour, "marker": marker}
                x, y = [p["flights"] for p in points], [p[key] / unit for p in points]
                (legend[CONTENDERS[name].label],) = axes.plot(x, y, linestyle=dashes, **style)
                for short in (p for p in points if p["steps"] < STEPS):
                    axes.plot(short["flights"], short[key] / unit, markerfacecolor="white", **style)
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(label)
    for top, bottom, mode in zip(grid[0], grid[-1], MODES, strict=True):
        top.set(title=mode.capitalize(), xscale="log", yscale="log")
        top.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
        bottom.set_xticks(sizes := [1, 16, 256, 4096, 65536], [f"{n:,}" for n in sizes])
        bottom.xaxis.set_minor_locator(NullLocator())
        bottom.set(xlabel="Flights in the batch", xlim=(0.6, None))
    for axes in grid[1:, 0]:
        axes.set_ylim(bottom=0)
    figure.suptitle(f"Closed loop at 500 Hz on {run['hardware']}, JAX {run['versions']['jax']}")
    note = f"Hollow markers: flights of under {STEPS:,} steps"
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=3, frameon=False, title=note
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=110)
