"""Figures of a linearised loop: poles, margins and step responses."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from udaan_jax._core.display import numbers
from udaan_jax.plots import style
from udaan_jax.tuning import Analysis, Evidence, TuneResult

Loop = Analysis | Evidence
Loops = Loop | TuneResult | Mapping[str, Loop]


def plot_analysis(analysis: Analysis, axes: style.GivenAxes = None) -> np.ndarray:
    """Plot the poles and the step responses on two axes, and return them.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_analysis(uj.analyze(uj.load("quadrotor")))
        ```
    """
    axes = style.some_axes(axes, 1, 2, (10, 3.8))
    plot_poles(analysis, axes[0])
    ax, time, response = axes[1], analysis.step_time, analysis.step_response
    if analysis.stable and len(time) > 1:
        ax.axhspan(0.98, 1.02, color=style.FAINT, lw=0)
        for k, dashes in enumerate(("-", (0, (4, 2)), "-")):  # x and y are often the same
            ax.plot(time, response[:, k], color=style.colour(k), ls=dashes, label="xyz"[k])
        settled = np.nan_to_num(analysis.settling_time).max()
        ax.set_xlim(0, min(1.5 * settled or math.inf, time[-1]))
    else:
        why = "The error is not a position." if analysis.stable else "The loop is unstable."
        ax.text(0.5, 0.5, why, ha="center", color=style.RED)
        ax.set(xticks=[], yticks=[])
    style.finish(ax, "Response to a step of the setpoint", "time (s)", "fraction of the step")
    return axes


def plot_poles(loops: Loops, ax: Axes | None = None) -> Axes:
    """Plot the poles of the closed loop.

    They span decades, so both axes are logarithmic beyond ±1.

    Args:
        loops: An `Analysis`, a dict of them by name, or a `TuneResult`.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_poles(uj.analyze(uj.load("quadrotor")))
        ```
    """
    named, ax = _named(loops), style.one_axes(ax)
    poles = {name: x.poles[np.isfinite(x.poles)] for name, x in named.items()}
    everything = np.concatenate([[-2 + 2j], *poles.values()])
    left, right = 2 * np.real(everything).min(), max(1.0, 2 * np.real(everything).max())
    top = 2.5 * np.abs(np.imag(everything)).max()
    ax.set_xscale("symlog", linthresh=1, linscale=0.6)
    ax.set_yscale("symlog", linthresh=1, linscale=0.6)
    ax.axvspan(0, right, color=style.RED, alpha=0.08, lw=0)
    for k, (name, x) in enumerate(poles.items()):
        marker = "o" if k < len(poles) - 1 else "x"
        look = {"color": style.colour(k, name), "mfc": "none", "mew": 1.3, "ms": 6}
        ax.plot(np.real(x), np.imag(x), marker, label=name or "poles", zorder=3, **look)
    half = np.geomspace(1e-2, 2 * max(top, -left), 80) * np.exp(2j * math.pi / 3)
    ray = np.concatenate([half[::-1], np.conj(half)])
    ax.plot(np.real(ray), np.imag(ray), color=style.GREY, ls=":", lw=1, label="damping ratio 0.5")
    ax.set(xlim=(left, right), ylim=(-top, top))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}".replace("-", "−")))
    return style.finish(ax, "Poles of the closed loop", "real part (1/s)", "imaginary part (rad/s)")


def plot_margins(loops: Loops, axes: style.GivenAxes = None) -> np.ndarray:
    """Plot the delay, gain and phase margins on three axes, and return them.

    Args:
        loops: An `Analysis`, a dict of them by name, or a `TuneResult`.

    Examples:
        ```python
        from udaan_jax import plots
        scenario = uj.load("quadrotor")
        prompt = uj.replace(scenario, {"delay": 0.0})
        plots.plot_margins({"10 ms": uj.analyze(scenario), "no delay": uj.analyze(prompt)})
        ```
    """
    named = _named(loops)
    axes = delay, gain, phase = style.some_axes(axes, 1, 3, (10, 1.3 + 0.45 * len(named)))
    for k, (name, x) in enumerate(named.items()):
        least = min(x.delay_margin, getattr(x, "corner_delay_margin", math.inf))
        low, high = np.clip(x.gain_margin, 0.01, 100)
        spans = (0, 1e3 * least), (low, high), (0, math.degrees(x.phase_margin))
        labels = (
            numbers(spans[0][1]),
            " to ".join(map(numbers, x.gain_margin)),
            numbers(spans[2][1]),
        )
        for ax, (start, end), label in zip(axes, spans, labels, strict=True):
            bars = ax.barh(k, end - start, 0.55, left=start, color=style.colour(k, name))
            box = {"color": "white", "pad": 1}
            ax.bar_label(bars, [label if end > start else "unstable"], padding=5, size=9, bbox=box)
    asked = ""
    if isinstance(loops, TuneResult):
        asked = f", {numbers(loops.required_delay_margin, 'ms', 1e3)} asked"
        delay.axvline(1e3 * loops.required_delay_margin, color=style.INK, ls=(0, (4, 3)), lw=1)
    gain.axvline(1, color=style.GREY, lw=1)
    low, high = min(gain.dataLim.x0, 0.5) / 1.2, max(gain.dataLim.x1, 2)
    gain.set_xlim(low, high * (high / low) ** 0.5)
    style.logarithmic(gain, "x")
    style.finish(delay, "Delay margin" + asked, "further delay (ms)")
    style.finish(gain, "Gain margin", "factor on the actuators")
    style.finish(phase, "Phase margin", "phase (deg)")
    for ax in axes:
        ax.set_yticks(range(len(named)), named if ax is delay else [""] * len(named))
        ax.set_ylim(len(named) - 0.5, -0.5)
        ax.tick_params(left=False)
        ax.grid(False, axis="y")
        if ax is not gain:
            ax.set_xlim(0, 1.25 * max(ax.dataLim.x1, 1))
    return axes


def _named(loops: Loops) -> dict[str, Loop]:
    if isinstance(loops, TuneResult):
        return {"before": loops.before, "after": loops.after}
    named = dict(loops) if isinstance(loops, Mapping) else {"": loops}
    if not named or not all(isinstance(x, Loop) for x in named.values()):
        raise TypeError("Expected an Analysis, a dict of them or a TuneResult. See uj.analyze.")
    return named
