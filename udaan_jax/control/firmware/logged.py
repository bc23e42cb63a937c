"""What an autopilot's logged demands became at its motors."""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Float

from udaan_jax.control.controller import Controller
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.vehicles import Rotors


def motor_commands(
    normalized_wrench: Float[np.ndarray, "samples 4"],
    rotors: Rotors,
    controller: Controller,
    parameters: Mapping[str, float] | None = None,
) -> Float[np.ndarray, "samples rotors"]:
    """Return the commands, from 0 to 1, that PX4 made of a log's thrust and torque.

    The log's own `parameters` come first, then those of the scenario's `controller`.
    """

    def setting(name: str) -> float:
        return float((parameters or {}).get(name, getattr(controller, name, 0)))

    def commands(wrench: jax.Array) -> jax.Array:
        setpoints, _ = px4_mixer.allocate(rotors, wrench, round(setting("MC_AIRMODE")))
        return px4_mixer.motor_commands(setpoints, alpha)

    alpha = setting("THR_MDL_FAC")
    return np.asarray(jax.jit(jax.vmap(commands))(normalized_wrench))
