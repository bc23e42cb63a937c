"""The numbers to be fitted, as one vector θ in which a change of 1 is a large one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Inertia, NonNegative, Positive
from udaan_jax._core.roles import Role, role_at
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import RigidBody, Rotors

Vector = TypeVar("Vector", jax.Array, np.ndarray)

_AXES = "xyz"
_FIRST_LAG = 0.03  # s, in place of a guess of zero, where a lag has no gradient


class Unknown(NamedTuple):
    """Some entries of the array at one path."""

    path: str
    entries: tuple[int, ...]  # in the flattened array
    labels: tuple[str, ...]
    unit: str
    role: Role
    logarithmic: bool  # value = guess exp(θ); otherwise guess + scale sinh(θ)
    signed: bool


class Unknowns(NamedTuple):
    """Everything that is fitted. θ = 0 is the guess."""

    layout: tuple[Unknown, ...]
    guess: np.ndarray
    scale: np.ndarray

    @property
    def labels(self) -> list[str]:
        """A name for each entry of θ."""
        return [label for unknown in self.layout for label in unknown.labels]

    def each(self, attribute: str) -> np.ndarray:
        """Return an attribute of `Unknown` for each entry of θ."""
        return np.array([getattr(u, attribute) for u in self.layout for _ in u.entries])

    def values(self, theta: Vector) -> Vector:
        """Return the physical values at θ."""
        xp, logarithmic = theta.__array_namespace__(), self.each("logarithmic")
        # Far from the guess, sinh is logarithmic too, so a poor scale does not hold a value back.
        return self.guess + self.scale * xp.where(logarithmic, xp.expm1(theta), xp.sinh(theta))

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """Return the derivative of each value by its θ."""
        return np.where(self.each("logarithmic"), self.values(theta), self.scale * np.cosh(theta))

    def limits(self, longest_delay: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest θ."""
        unlimited = self.each("logarithmic") | self.each("signed")
        low = np.where(unlimited, -np.inf, np.arcsinh(-self.guess / self.scale))
        reach = np.arcsinh((longest_delay - self.guess) / self.scale)
        return low, np.where(self.each("path") == "delay", reach, np.inf)

    def by_path(self, vector: Vector) -> Iterator[tuple[Unknown, Vector]]:
        """Yield each unknown with its part of a vector laid out like θ."""
        ends = np.cumsum([len(unknown.entries) for unknown in self.layout])
        for unknown, end in zip(self.layout, ends, strict=True):
            yield unknown, vector[end - len(unknown.entries) : end]

    def arrays(self, scenario: Scenario, values: Vector) -> dict[str, jax.Array]:
        """Return the scenario's array at each path, with `values` in the fitted entries."""
        arrays = {}
        for unknown, part in self.by_path(values):
            old = dotted.get(scenario, unknown.path)
            new = old.ravel().at[np.array(unknown.entries)].set(jnp.asarray(part, old.dtype))
            arrays[unknown.path] = new.reshape(old.shape)
        return arrays


def airframe(scenario: Scenario) -> RigidBody:
    """Return the scenario's vehicle, which must be of a kind that one log can record."""
    if not isinstance(scenario.vehicle, RigidBody):
        raise InputError(
            f"A log records one airframe, and the vehicle is a {type(scenario.vehicle).__name__}. "
            "Identify each airframe from a flight of its own."
        )
    return scenario.vehicle


def rotors_of(scenario: Scenario) -> Rotors:
    """Return the rotors that a log's speeds or commands are for."""
    if (rotors := airframe(scenario).rotors) is None:
        raise InputError("must be given to replay what each rotor did.", path="vehicle.rotors")
    return rotors


def choose(scenario: Scenario, fit: str | Sequence[str]) -> tuple[Scenario, Unknowns]:
    """Return the unknowns that `fit` names, and the scenario with a first guess for each."""
    patterns = [fit] if isinstance(fit, str) else list(fit)
    if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
        raise InputError(f"fit must list dotted paths, such as ['vehicle.mass'], got {fit!r}.")
    axes: dict[str, set[str]] = {}
    for pattern in patterns:
        stem, _, axis = pattern.rpartition(".")
        stem, chosen = (stem, {axis}) if axis in tuple(_AXES) else (pattern, set())
        scenario = _with_first_guess(scenario, stem)
        for path in dotted.arrays(scenario, [stem]):
            whole = not chosen or axes.get(path) == set()
            axes[path] = set() if whole else axes.get(path, set()) | chosen

    layout, guess, scale = [], [], []
    for path, chosen in axes.items():
        unknown = _unknown(scenario, path, chosen)
        array = np.asarray(dotted.get(scenario, path), float).ravel()
        first = array[list(unknown.entries)]
        if unknown.logarithmic:
            first = np.where(first > 0, first, _FIRST_LAG)
        size = max(np.abs(array).max(), _noticeable(scenario, unknown.unit))
        layout.append(unknown)
        guess.append(first)
        scale.append(first if unknown.logarithmic else np.full(len(first), size))
    return scenario, Unknowns(tuple(layout), np.concatenate(guess), np.concatenate(scale))


def _unknown(scenario: Scenario, path: str, axes: set[str]) -> Unknown:
    if not path.startswith(("vehicle.", "environment.", "observer.")) and path != "delay":
        raise InputError(
            "cannot be fitted: a flight brings its own gains and trajectory, so only vehicle.*, "
            "observer.*, environment.* and delay can.",
            path=path,
        )
    quantity, shape = dotted.quantity_at(scenario, path), np.shape(dotted.get(scenario, path))
    role = role_at(scenario, path)
    if isinstance(quantity, Inertia) or (shape == (3,) and role != "coefficients"):
        stride = 4 if len(shape) == 2 else 1  # along the diagonal
        names = {stride * k: f".{a}" for k, a in enumerate(_AXES) if a in axes or not axes}
    elif axes:
        raise InputError("has no axes x, y and z. Fit all of it.", path=path)
    else:
        names = {k: str(list(at)) if at else "" for k, at in enumerate(np.ndindex(shape))}
    logarithmic = isinstance(quantity, Positive | Inertia) or role == "lag"
    labels = tuple(path + name for name in names.values())
    unit = "" if quantity is None else quantity.unit
    return Unknown(
        path, tuple(names), labels, unit, role, logarithmic, not isinstance(quantity, NonNegative)
    )


def _with_first_guess(scenario: Scenario, path: str) -> Scenario:
    """Switch on an optional field, with the value at which it changes nothing."""
    if "*" in path or dotted.get(scenario, path) is not None:
        return scenario
    quantity, rotors = dotted.quantity_at(scenario, path), airframe(scenario).rotors
    if path == "vehicle.rotors.thrust_curve" and rotors is not None:
        first = [0.0, float(rotors.max_thrust.mean()), 0.0]
    elif path == "vehicle.rotors.efficiency" and rotors is not None:
        first = np.ones(rotors.count)
    elif quantity is not None and quantity.shape is not None and None not in quantity.shape:
        first = 0.0
    else:
        raise InputError("is not set. Give it a first guess in the scenario.", path=path)
    return dotted.put(scenario, path, dotted.converted(scenario, path, first))


def _noticeable(scenario: Scenario, unit: str) -> float:
    """Return how much of a quantity begins to show in this vehicle's flight."""
    vehicle = airframe(scenario)
    mass, inertia = float(vehicle.mass), float(vehicle.inertia[0, 0])
    sizes = {"s": 0.01, "m/s": 1.0, "m": 0.1 * (inertia / mass) ** 0.5, "N m": 5 * inertia}
    sizes |= {"N": 0.2 * mass, "N s/m": 0.2 * mass, "N s^2/m^2": 0.05 * mass}
    sizes |= {"N s^2/m": 1e-4 * mass, "N s^2": 1e-3 * inertia}
    return sizes.get(unit, 1.0 if not unit else 1e-3)
