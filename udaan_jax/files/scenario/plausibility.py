"""Numbers that are allowed, but were more likely typed in the wrong unit or with a digit amiss."""

from collections.abc import Iterator

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax._core.quantities import Inertia, Positive
from udaan_jax.simulation import Normal, Scenario, Uniform
from udaan_jax.vehicles import RigidBody

_LARGEST = 10.0  # m, of an arm or a radius of gyration
_STRONGEST = 100.0  # thrust over weight


def implausible_values(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each."""
    for path, part in [("vehicle", scenario.vehicle), *dotted.walk(scenario.vehicle, "vehicle.")]:
        if isinstance(part, RigidBody):
            yield from (f"{path}.{remark}" for remark in _of_airframe(part))
    for path, distribution in scenario.uncertainty.items():
        quantity, nominal = dotted.quantity_at(scenario, path), dotted.get(scenario, path)
        if isinstance(quantity, Positive | Inertia) and _too_wide(distribution, nominal, quantity):
            yield (
                f"uncertainty: {path} is drawn far from its {numbers(nominal, quantity.unit)}. "
                "The numbers are in that unit too, and are not percentages."
            )


def _of_airframe(body: RigidBody) -> Iterator[str]:
    mass, (least, middle, most) = float(body.mass), np.linalg.eigvalsh(np.asarray(body.inertia))
    if most > 1.5 * (least + middle):
        yield "inertia has one moment well over the sum of the others, which no body has."
    if most > mass * _LARGEST**2:
        yield f"inertia of {most:g} is huge for {mass:g} kg. It is in kg m^2."
    if body.rotors is None:
        return
    if (arm := float(body.rotors.arm_length)) > _LARGEST:
        yield f"rotors.arm_length is {arm:g} metres. For {arm:g} mm, write {arm / 1e3:g}."
    thrust, weight = float(np.max(body.rotors.max_thrust)), 9.81 * float(body.total_mass)
    if thrust * body.rotors.count > _STRONGEST * weight:
        yield f"rotors.max_thrust is {thrust:g} newtons for each rotor. One gram is 0.0098 N."


def _too_wide(distribution: object, nominal: np.ndarray, quantity: Positive | Inertia) -> bool:
    nominal = np.asarray(nominal)
    nominal = np.diagonal(nominal) if isinstance(quantity, Inertia) else nominal
    if isinstance(distribution, Uniform):
        return bool(np.any(np.asarray(distribution.low) > 10 * nominal))
    return isinstance(distribution, Normal) and bool(np.any(np.asarray(distribution.std) > nominal))
