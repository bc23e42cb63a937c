"""What a command should say of a scenario before it spends minutes on it."""

import warnings

import jax
import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.control import PX4Controller
from udaan_jax.files.scenario.reading import MAX_MEGABYTES
from udaan_jax.references import Route
from udaan_jax.simulation import Scenario

_SAMPLED = 2000  # numbers of an array, which show how long the others are


def refuse_if_too_long_to_save(scenario: Scenario) -> None:
    """Refuse a trajectory so long that the result, which holds it, could not be written."""
    characters = 0.0
    for leaf in jax.tree.leaves(scenario.reference):
        if (numbers := np.ravel(leaf)).size > _SAMPLED:
            texts = np.random.default_rng(0).choice(numbers, _SAMPLED).astype(str)
            characters += numbers.size * (np.char.str_len(texts).mean() + len(", "))
    if (megabytes := characters / 2**20) > 0.95 * MAX_MEGABYTES:
        raise InputError(
            f"would take about {megabytes:.0f} MB of the scenario file that is to be written, and "
            f"the limit is {MAX_MEGABYTES}. Cut its file to the part that is flown.",
            path="reference",
        )


def warn_if_route_is_not_flown(scenario: Scenario) -> None:
    """Warn where a verdict would not be one on the whole mission, as it is written."""
    route, law = scenario.reference, scenario.controller
    if not isinstance(route, Route):
        return
    if scenario.duration < 0.95 * (whole := float(route.duration)):
        warnings.warn(
            f"The route takes {whole:.1f} s, and only its first {scenario.duration:g} s are flown "
            f"and judged. Set duration = {np.ceil(whole):g} for all of it.",
            stacklevel=2,
        )
    fastest = float(np.max(route.max_speed))
    if isinstance(law, PX4Controller) and fastest > (limit := float(law.MPC_XY_VEL_MAX)):
        warnings.warn(
            f"The route allows {fastest:g} m/s, and MPC_XY_VEL_MAX is {limit:g}, so the vehicle "
            f"may fall behind. Give max_speed = {limit:g} or less under [reference].",
            stacklevel=2,
        )
