"""What fails no requirement, but should be known before the gains are flown."""

from collections.abc import Iterator

import numpy as np

from udaan_jax._core.display import numbers
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.corners import NOMINAL
from udaan_jax.tuning.evidence import STRETCH, Examination

_NARROW = 1.4  # a gain margin of under 3 dB is worth a word
_OFTEN = 0.2  # of the time at an actuator's limit
_FAR = 3.0  # a factor between a gain and the one that it replaces
_WORSE = 1.1  # a factor between the errors after and before
_MOST_NAMES = 6


def of_evidence(scenario: Scenario, examination: Examination) -> Iterator[str]:
    """Yield the cautions that any gains may earn."""
    evidence, conditions = examination.evidence, examination.conditions
    if scenario.unsettled:
        yield (
            f"The logs could not settle {', '.join(scenario.unsettled)}, and the margins are only "
            "as good as those guesses. Fit them to a brisker flight before you fly these gains, or "
            "measure them and remove the scenario's `unsettled`."
        )
    if not scenario.tune.disk_margin:
        yield f"No disk margin was required. The weakest loop has {numbers(evidence.disk_margin)}."
    low, high = evidence.gain_margin
    if (
        evidence.corner_delay_margin > 0
        and not scenario.tune.gain_margin
        and min(1 / max(low, 1e-9), high) < _NARROW
    ):
        yield (
            f"At some corner, the loop is stable only while the actuators are {low:.2f} to "
            f"{high:.2f} times as strong as modelled: ask for a gain_margin if they could stray "
            "further."
        )
    if evidence.saturation_mean > _OFTEN:
        yield f"An actuator is at a limit {evidence.saturation_mean:.0%} of the time."
    if evidence.long_rmse_median > 2 * evidence.rmse_median + 1e-3 * float(scenario.max_error):
        yield (
            f"Flown {STRETCH} times as long, the median error grows to "
            f"{numbers(evidence.long_rmse_median, scenario.error_unit)}."
        )
    yield from _of_slow_position(scenario, examination.corners)
    yield from conditions.envelope.cautions
    if conditions.omitted:
        yield f"The margins were not checked at {conditions.omitted:,} of the corners."


def of_tracking(before: float, after: float, unit: str) -> Iterator[str]:
    """Yield a caution if the median RMSE has risen, as when margin is bought with error."""
    if _WORSE * before < after < np.inf:
        old, new = numbers(before, unit), numbers(after, unit)
        yield f"These gains track less closely: the median RMSE rises from {old} to {new}."


def _of_slow_position(scenario: Scenario, corners: LoopFamily) -> Iterator[str]:
    """A search can all but switch off a position loop, if nothing in the flights pushes on it."""
    if not corners.stable[NOMINAL]:
        return
    poles = corners.take([NOMINAL]).poles()
    rates = -np.real(poles.value)
    for k in np.argsort(rates)[: np.sum(rates < 1 / scenario.duration)]:
        if corners.motion(poles, k) in ("position", "payload_position"):
            yield (
                f"An error in position decays with a time constant of {1 / rates[k]:.3g} s, which "
                "is longer than the flight. A steady force may carry the vehicle far: add "
                "environment.force to the uncertainty, or lengthen the duration."
            )
            return


def of_gains(given: Values, tuned: Values, at_bounds: list[str]) -> Iterator[str]:
    """Yield the cautions on where the tuned values ended."""
    if at_bounds:
        yield f"The search ended with {_some(at_bounds)} on a bound."
    factors = {}
    for path, old in given.items():
        both = (old > 0) & (tuned[path] > 0)
        if old.ndim < 2 and np.all(old >= 0) and both.any():  # a gain, and no network's weights
            ratios = tuned[path][both] / old[both]
            factors[path] = ratios[np.argmax(np.abs(np.log(ratios)))]
    far = sorted(factors.items(), key=lambda item: -abs(np.log(item[1])))
    if moved := [f"{path} × {numbers(x)}" for path, x in far if max(x, 1 / x) > _FAR]:
        yield f"Far from the starting gains, so approach them with care: {_some(moved)}."


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
