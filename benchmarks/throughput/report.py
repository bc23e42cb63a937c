"""The results as Markdown: a table, and the ratios that matter."""

from collections.abc import Iterator
from typing import Any

from benchmarks.throughput.contenders import CONTENDERS, MODES, SETTINGS, STEPS
from benchmarks.throughput.jobs import Result, describe


def matching(results: list[Result], **wanted: Any) -> list[Result]:
    """Return the sound results that have these values. None matches any."""
    pairs = [(key, value) for key, value in wanted.items() if value is not None]
    return [r for r in results if "error" not in r and all(r[k] == value for k, value in pairs)]


def fastest(results: list[Result], name: str, mode: str, flights: int | None) -> Result | None:
    """Return a contender's best result at this batch size or, for None, at any."""
    found = matching(results, contender=name, mode=mode, flights=flights)
    return max(found, key=lambda result: result["rate"], default=None)


def curve(results: list[Result], name: str, mode: str) -> list[Result]:
    """Return a contender's best result at each batch size."""
    sizes = sorted({result["flights"] for result in matching(results, contender=name, mode=mode)})
    return [best for flights in sizes if (best := fastest(results, name, mode, flights))]


def markdown(run: dict[str, Any]) -> str:
    """Return the whole report."""
    results = run["results"]
    failures = [f"- Failed: {describe(r)}: {r['error']}." for r in results if "error" in r]
    skipped = [f"- Skipped {name}: not installed." for name in run["skipped"]]
    versions = ", ".join(f"{name} {number}" for name, number in run["versions"].items())
    settings = "; ".join(f'"{name}" is {meaning}' for name, meaning in SETTINGS.items())
    lines = [
        f"{run['hardware']}. {versions}.",
        "",
        *_table(results),
        "",
        f"- Each row is the best of the settings tried: {settings}.",
        "- The first call is set-up, tracing and compilation, without imports or the run itself.",
        "- Peak memory is the whole process's, compiler included.",
        f"- Rows of under {STEPS:,} steps were cut short to save time. Every step is the same work,"
        " but a shorter flight has a higher RMSE, and its gradient needs less memory.",
        *skipped,
        *failures,
        "",
        "| Comparison | Ratio |",
        "|---|--:|",
        *(f"| {what} | {_figure(ratio)} |" for what, ratio in _ratios(results)),
    ]
    return "\n".join(lines)


def memory(result: Result) -> str:
    """Return the peak memory in megabytes, with that of an accelerator if there is one."""
    host, device = result["peak_bytes"] / 1e6, result["device_bytes"] / 1e6
    return f"{host:,.0f}" + (f" + {device:,.0f} on the device" if device else "")


def _figure(x: float) -> str:
    return f"{x:,.0f}" if x >= 100 else f"{x:.3g}"


def _table(results: list[Result]) -> Iterator[str]:
    yield (
        "| Simulator | Mode | Flights | Steps | Setting | Million steps/s | First call, s "
        "| Peak memory, MB | RMSE, m |"
    )
    yield "|---|---|--:|--:|---|--:|--:|--:|--:|"
    for mode in MODES:
        for name, contender in CONTENDERS.items():
            for r in curve(results, name, mode):
                yield (
                    f"| {contender.label} | {mode} | {r['flights']:,} | {r['steps']:,} "
                    f"| {r['setting']} | {_figure(r['rate'] / 1e6)} | {r['first_call']:.1f} "
                    f"| {memory(r)} | {r['rmse']:.3f} |"
                )


_RIVALS = ("ours", "crazyflow")
# What is compared: the contender, mode and batch size of each side.
_SPEEDS = [
    (("ours", "forward", 4096), ("crazyflow", "forward", None)),
    (("ours", "gradient", 256), ("crazyflow", "gradient", None)),
    (("ours-load", "forward", 4096), ("mjx-load", "forward", None)),
    (("ours-load", "gradient", 256), ("mjx-load", "gradient", None)),
    (("ours", "forward", 1), ("udaan", "forward", 1)),
    (("ours", "forward", 4096), ("ours-noisy", "forward", 4096)),
    (("ours", "forward", 4096), ("ours-plain", "forward", 4096)),
    (("ours", "gradient", 256), ("ours-plain", "gradient", 256)),
]


def compared(results: list[Result]) -> list[Result]:
    """Return the results on which the ratios rest."""
    sides = dict.fromkeys(side for pair in _SPEEDS for side in pair)
    return [best for side in sides if (best := fastest(results, *side))]


def _ratios(results: list[Result]) -> Iterator[tuple[str, float]]:
    """Yield each comparison whose two sides were measured."""

    def side(result: Result) -> str:
        return f"{CONTENDERS[result['contender']].label} ({result['flights']:,})"

    for first, second in _SPEEDS:
        if (a := fastest(results, *first)) and (b := fastest(results, *second)):
            yield f"Speed, {a['mode']}: {side(a)} over {side(b)}", a["rate"] / b["rate"]
    for mode, flights in zip(MODES, (4096, 256), strict=True):
        shipped = matching(results, contender="crazyflow", mode=mode, setting="stock")
        if shipped and (a := fastest(results, "ours", mode, flights)):
            b = max(shipped, key=lambda result: result["rate"])
            yield f"Speed, {mode}: {side(a)} over {side(b)} as it comes", a["rate"] / b["rate"]
        pair = [matching(results, contender=x, mode=mode, flights=flights) for x in _RIVALS]
        if all(pair):
            a, b = (min(found, key=lambda result: result["first_call"]) for found in pair)
            what = f"First call, {mode}: {side(a)} over {side(b)}, each at its quickest"
            yield what, a["first_call"] / b["first_call"]
    for gradient in curve(results, "ours", "gradient"):
        if forward := fastest(results, "ours", "forward", gradient["flights"]):
            what = f"Forward passes for one gradient: {side(gradient)}"
            yield what, forward["rate"] / gradient["rate"]
