"""How many of the models that a scenario's uncertainty allows are unstable on each flight."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from udaan_jax._core import dotted
from udaan_jax.identification.closed_loop.flights import Trial
from udaan_jax.identification.closed_loop.reflight import HoverLoops
from udaan_jax.simulation import Scenario
from udaan_jax.simulation.uncertainty import spread_shape, value_at

_MODELS = 32
_OF_THE_MODEL = ("vehicle", "observer", "delay")


def unstable_shares(scenario: Scenario, trials: Sequence[Trial]) -> list[float | None]:
    """Return a share for each trial, or None where nothing about its model is uncertain."""
    draws = {}
    for k, (path, distribution) in enumerate(sorted(scenario.uncertainty.items())):
        if path.partition(".")[0] in _OF_THE_MODEL:
            spread = distribution.draw(jax.random.key(k), (_MODELS, *spread_shape(scenario, path)))
            draws[path] = value_at(scenario, path, distribution, np.asarray(spread))

    groups: dict[tuple[str, ...], list[int]] = {}
    for k, trial in enumerate(trials):  # what a flight is known to have had is not uncertain
        groups.setdefault(tuple(path for path in draws if path not in trial.paths), []).append(k)
    shares: list[float | None] = [None] * len(trials)
    for paths, members in groups.items():
        if paths:
            loops = HoverLoops([trials[k] for k in members])({path: draws[path] for path in paths})
            for k, models in zip(members, loops, strict=True):
                shares[k] = sum(not x.stable for x in models) / _MODELS
    return shares


def stale_ranges(scenario: Scenario) -> Iterator[str]:
    """Yield a note for each value of the model that lies outside its own uncertainty."""
    for path, distribution in scenario.uncertainty.items():
        if path.partition(".")[0] in _OF_THE_MODEL:
            ones = np.ones((1, *spread_shape(scenario, path)))
            low, high = (value_at(scenario, path, distribution, x * ones)[0] for x in (-1, 1))
            own = np.asarray(dotted.get(scenario, path), float)
            if np.any(np.maximum(low - own, own - high) > 1e-5 * np.abs(own).max()):
                yield (
                    f"{path} lies outside its range in uncertainty, so the risk is that of other "
                    "models. Move the range, before you tune too."
                )
