"""From fitted values to a scenario: which of them to trust, and over what range to tune."""

import dataclasses
from typing import NamedTuple

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.errors import reworded
from udaan_jax._core.quantities import Inertia
from udaan_jax.identification import confidence
from udaan_jax.identification.loss import inverse
from udaan_jax.identification.result import Estimate, Identification
from udaan_jax.identification.unknowns import Unknown, Unknowns
from udaan_jax.simulation import Normal, Scenario, Uniform, replace
from udaan_jax.simulation.uncertainty import spread_shape, value_at

_VAGUE = 0.25  # a relative standard error, past which a fit must rule out the guess to replace it
_NO_IDEA = 0.5  # and past which it never does
_GUESSWORK = 1.5  # the factor about a kept guess that had no range


class Fit(NamedTuple):
    """What either method of fitting finds."""

    unknowns: Unknowns
    theta: np.ndarray
    covariance: np.ndarray  # of θ
    converged: bool

    @property
    def values(self) -> np.ndarray:
        """The physical values. One that rests on its limit of zero is exactly that."""
        low, _ = self.unknowns.limits(np.inf)
        return np.where(self.theta <= low, 0.0, self.unknowns.values(self.theta))

    @property
    def errors(self) -> np.ndarray:
        """Their standard errors."""
        return self.unknowns.slopes(self.theta) * np.sqrt(np.diag(self.covariance))

    @property
    def sizes(self) -> np.ndarray:
        """In θ, the size of each value, which may have outgrown its scale."""
        return np.maximum(np.abs(self.values) / self.unknowns.slopes(self.theta), 1.0)

    @property
    def vague(self) -> np.ndarray:
        """Which values are known too poorly to take the place of their guess."""
        error = np.sqrt(np.diag(self.covariance))
        allows_guess = np.abs(self.theta) < 3 * error
        return ~(error <= np.where(allows_guess, _VAGUE, _NO_IDEA) * self.sizes)

    def to_hold(self, held: np.ndarray) -> np.ndarray:
        """Add to `held` the fewest vague values that, kept at their guesses, settle the rest.

        Flights may show the sum of a lag and a delay well, and neither alone. To keep the guesses
        of both would throw that sum away.
        """
        held, information = held.copy(), inverse(self.covariance)
        while not held.all():
            free, covariance = np.ix_(~held, ~held), np.zeros_like(information)
            covariance[free] = inverse(information[free])
            if not (vague := self._replace(covariance=covariance).vague & ~held).any():
                break
            held[np.argmax(vague * np.sqrt(np.diag(covariance)) / self.sizes)] = True
        return held

    def again(self, theta: np.ndarray, unsettled: np.ndarray, converged: bool) -> "Fit":
        """Take the settled values from a second fit, which held the others at their guesses."""
        return self._replace(theta=np.where(unsettled, self.theta, theta), converged=converged)


def conclude(
    scenario: Scenario, fit: Fit, unsettled: np.ndarray, seconds: float, notes: list[str]
) -> Identification:
    """Return the result, whose scenario keeps the guess wherever a value is `unsettled`."""
    unknowns, values, errors = fit.unknowns, fit.values, fit.errors
    groups = confidence.undetermined(fit.covariance / np.outer(fit.sizes, fit.sizes))
    slopes = unknowns.slopes(fit.theta)
    columns = unknowns.labels, *(x.tolist() for x in (unknowns.each("unit"), unknowns.guess))
    if not fit.converged:
        notes = [*notes, "The fit had not settled when it stopped. Run it again from this result."]
    return Identification(
        scenario=_fitted_scenario(scenario, fit, unsettled),
        values=_by_path(scenario, unknowns, values, fill=True),
        errors=_by_path(scenario, unknowns, errors, fill=False),
        estimates=tuple(map(Estimate, *columns, values.tolist(), errors.tolist())),
        covariance=fit.covariance * np.outer(slopes, slopes),
        undetermined=tuple(tuple(unknowns.labels[k] for k in group) for group in groups),
        held_out={},
        converged=bool(fit.converged),
        seconds=seconds,
        notes=tuple(notes),
        unsettled=tuple(np.array(unknowns.labels)[unsettled].tolist()),
    )


def adopted(scenario: Scenario, fit: Fit, unsettled: np.ndarray) -> dict[str, np.ndarray]:
    """Return the array at each fitted path, with the scenario's own value in unsettled entries."""
    unknowns = fit.unknowns
    own = [np.ravel(dotted.get(scenario, u.path))[list(u.entries)] for u in unknowns.layout]
    arrays = unknowns.arrays(scenario, np.where(unsettled, np.concatenate(own), fit.values))
    return {path: np.asarray(x) for path, x in arrays.items()}


def _by_path(
    scenario: Scenario, unknowns: Unknowns, numbers: np.ndarray, *, fill: bool
) -> dict[str, np.ndarray]:
    """Lay `numbers` out by path. Other entries are the scenario's if `fill`, or else zero."""
    arrays = {}
    for unknown, part in unknowns.by_path(numbers):
        array = np.array(dotted.get(scenario, unknown.path), float)
        array *= fill
        array.flat[list(unknown.entries)] = part
        inertia = isinstance(dotted.quantity_at(scenario, unknown.path), Inertia)
        arrays[unknown.path] = np.diag(array).copy() if inertia else array
    return arrays


def _fitted_scenario(scenario: Scenario, fit: Fit, unsettled: np.ndarray) -> Scenario:
    unknowns, changes = fit.unknowns, adopted(scenario, fit, unsettled)
    for unknown, kept in unknowns.by_path(unsettled):
        if kept.all():
            del changes[unknown.path]
    if (curve := changes.get("vehicle.rotors.thrust_curve")) is not None:
        changes["vehicle.rotors.max_thrust"] = curve.sum()  # at a command of 1
    everything = dict(dotted.walk(scenario))
    models = [p for p in everything if p.startswith("controller.") and p.endswith(".model")]
    for path, value in list(changes.items()):
        for model in models:
            if (mirrored := path.replace("vehicle", model, 1)) in everything:
                changes[mirrored] = value

    columns = [_by_path(scenario, unknowns, fit.values, fill=True)]
    columns += [
        _by_path(scenario, unknowns, x, fill=False) for x in (fit.errors, ~unsettled, unsettled)
    ]
    uncertainty = dict(scenario.uncertainty)
    for unknown in unknowns.layout:
        if (spread := _spread(scenario, unknown, *(x[unknown.path] for x in columns))) is not None:
            uncertainty[unknown.path] = spread
    earlier = [x for x in scenario.unsettled or () if x not in unknowns.labels]
    guesses = (*earlier, *np.array(unknowns.labels)[unsettled].tolist()) or None
    try:
        fitted = replace(scenario, changes)
        return dataclasses.replace(fitted, uncertainty=uncertainty, unsettled=guesses)
    except ValueError as error:
        pairs = zip(unknowns.labels, fit.values, strict=True)
        found = ", ".join(f"{name} = {x:.4g}" for name, x in pairs)
        raise reworded(f"The fit gives {found}, but then {error}", error) from None


def _spread(
    scenario: Scenario,
    unknown: Unknown,
    centre: np.ndarray,
    error: np.ndarray,
    settled: np.ndarray,
    kept: np.ndarray,
) -> Normal | Uniform | None:
    """Return a path's new range, or None to leave it. Entries that were not settled keep theirs."""
    path, old = unknown.path, scenario.uncertainty.get(unknown.path)
    if old is not None and not settled.any():
        return None
    positive = unknown.logarithmic or not unknown.signed
    near_zero = path == "delay" or (positive and np.any((centre < 6 * error) & (settled > 0)))
    if not near_zero and (settled.all() or (old is None and not kept.any())):
        return Normal(error)
    least = centre / 3 if unknown.logarithmic else 0.0 if positive else -np.inf
    fitted = np.stack([np.maximum(centre - 3 * error, least), centre + 3 * error])

    corners = np.multiply.outer([-1.0, 1.0], np.ones(spread_shape(scenario, path)))
    before = value_at(scenario, path, old or Normal(0.0), corners)
    before = before if before.shape == fitted.shape else np.diagonal(before, axis1=1, axis2=2)
    if old is None:
        before = np.sort(before * _GUESSWORK ** (corners * kept), axis=0)
    elif positive:  # a normal distribution's corner may lie past zero
        before = np.maximum(before, before.mean(axis=0) / 100)
    low, high = np.where(settled, fitted, before)
    return Uniform(low, high) if np.any(low < high) else None
