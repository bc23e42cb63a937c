"""Whether z points up or down in a table that does not say."""

import dataclasses

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs import cleaning
from udaan_jax.files.logs.accelerations import Accelerations
from udaan_jax.files.logs.recording import Recording, from_ned
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import SIGNALS, FlightLog


def settle_frame(recording: Recording, frame: str | None, name: str) -> None:
    """Turn the signals into our axes, or ask for the `frame` if z seems to point down."""
    signals = recording.signals
    if frame == "ned":
        recording.signals = {signal: from_ned(signal, x) for signal, x in signals.items()}
    elif frame is None and "specific_force" in signals and not recording.simulated:
        *sideways, upward = signals["specific_force"].T
        on_its_side = np.sum(np.hypot(*sideways) > np.abs(upward)) > np.sum(np.isfinite(upward)) / 2
        if np.sum(upward < 0) > 4 * np.sum(upward > 0) and not on_its_side:
            raise InputError(
                f"{name}: the accelerometer reads negative along z, as it does when z points "
                f"down. {_advice(as_sampled(cleaning.in_order(recording, name)[0]))}"
            )
    elif frame is None and "position" in signals and not recording.simulated:
        heights = signals["position"][np.isfinite(signals["position"][:, 2]), 2]
        if "orientation" not in signals and len(heights) and _looks_down(heights):
            recording.warn(
                "The height is below zero throughout, as when z points down. Give frame='ned' "
                "(--frame ned) if so, or frame='nwu' if z is up.",
                "position",
            )


def _advice(log: FlightLog) -> str:
    """Tell a log with z down from one in which only the accelerometer has."""
    others = [x for x in log.signals if x != "specific_force" and SIGNALS[x][0][:1] == (3,)]
    turned = {signal: from_ned(signal, x) for signal, x in log.signals.items()}
    if not others or Accelerations(dataclasses.replace(log, **turned)).agree():
        return "Give frame='ned' (--frame ned) if so, or frame='nwu' if z is up."
    cure = "negate its y and z in the file, or all three if it logs gravity's pull."
    if Accelerations(dataclasses.replace(log, specific_force=turned["specific_force"])).agree():
        return f"The motion shows that the other signals have z up, so {cure}"
    return (
        f"Give frame='ned' (--frame ned) only if z is down in {', '.join(others)} too, or "
        f"frame='nwu' if it is up in all. If the accelerometer alone has z down, {cure}"
    )


def _looks_down(heights: np.ndarray) -> bool:
    return bool(heights.max() < 0.2 and np.median(heights) < -0.5)
