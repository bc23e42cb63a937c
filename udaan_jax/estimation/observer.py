"""From the true state to the state that a controller sees."""

import abc
import dataclasses
import zlib
from dataclasses import KW_ONLY

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox import field

from udaan_jax._core import noise
from udaan_jax._core.arrays import Key, PyTree, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Optional, nearest
from udaan_jax.integrators import retract, zero_rates


class Observer(Part):
    """Sensors and an estimator, with explicit memory. Subclass it and write `__call__`."""

    @abc.abstractmethod
    def __call__(
        self, memory: PyTree, state: PyTree, rates: PyTree, dt: float, key: Key
    ) -> tuple[PyTree, PyTree]:
        """Return the measured state and the next memory, given the true state and its rates."""

    def init(self, state: PyTree, key: Key) -> PyTree:
        """Return the first memory."""
        return None

    def cycle(self, dt: float) -> int:
        """Return after how many steps the schedule repeats, if some sensors run slower."""
        return 1


class Unperturbed(eqx.Module):
    """Wraps memory, such as a filter's covariance, that is no part of the linearised loop.

    Examples:
        ```python
        memory = {"estimate": jnp.zeros(3), "covariance": uj.estimation.Unperturbed(jnp.eye(3))}
        ```
    """

    value: PyTree  # the memory that is wrapped


class Noise(Observer):
    """White noise on the fields that it names, as standard deviations, drawn afresh each step.

    Each takes one number, or one for each axis or joint. Noise on a rotation or a direction is a
    rotation vector.

    Attributes:
        position: Along the world's axes.
        velocity: Along the world's axes.
        orientation: About the body's axes.
        angular_velocity: About the body's axes.
        payload_position: Along the world's axes.
        payload_velocity: Along the world's axes.
        payload_orientation: About a rigid load's axes.
        payload_angular_velocity: About a rigid load's axes.
        cable_attitude: About the world's axes.
        cable_angular_velocity: About the world's axes.
        coordinates: Of the joints, in rad or m.
        velocities: Of the joints, in rad/s or m/s.

    Examples:
        ```python
        vehicle, observer = uj.Quadrotor(), uj.Noise(position=0.002, angular_velocity=0.01)
        law, hover = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, law, hover, observer=observer)
        ```
    """

    _: KW_ONLY
    position: Vec3 | None = field(default=None, converter=Optional(NonNegative("m", (3,))))
    velocity: Vec3 | None = field(default=None, converter=Optional(NonNegative("m/s", (3,))))
    orientation: Vec3 | None = field(default=None, converter=Optional(NonNegative("rad", (3,))))
    angular_velocity: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("rad/s", (3,)))
    )
    payload_position: Vec3 | None = field(default=None, converter=Optional(NonNegative("m", (3,))))
    payload_velocity: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("m/s", (3,)))
    )
    payload_orientation: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("rad", (3,)))
    )
    payload_angular_velocity: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("rad/s", (3,)))
    )
    cable_attitude: Vec3 | None = field(default=None, converter=Optional(NonNegative("rad", (3,))))
    cable_angular_velocity: Vec3 | None = field(
        default=None, converter=Optional(NonNegative("rad/s", (3,)))
    )
    coordinates: jax.Array | None = field(default=None, converter=Optional(NonNegative("", None)))
    velocities: jax.Array | None = field(default=None, converter=Optional(NonNegative("", None)))

    def __call__(
        self, memory: None, state: PyTree, rates: PyTree, dt: float, key: Key
    ) -> tuple[PyTree, None]:
        measured = {}
        for name in (entry.name for entry in dataclasses.fields(self)):
            if (deviation := getattr(self, name)) is None:
                continue
            if not hasattr(state, name):
                offer = nearest(name, (entry.name for entry in dataclasses.fields(state)))
                raise InputError(
                    f"is not a field of this vehicle's state. {offer}", path=f"observer.{name}"
                )
            true = getattr(state, name)
            shape = zero_rates(true).shape
            if deviation.shape not in ((), shape[-1:]):
                raise InputError(
                    f"must be one number or {shape[-1]}, got shape {deviation.shape}.",
                    path=f"observer.{name}",
                )
            # Keyed by name, so that noise on one field leaves the others' draws alone.
            draw = noise.normal(noise.fold(key, zlib.crc32(name.encode()) >> 1), shape)
            measured[name] = retract(true, jnp.broadcast_to(deviation, shape) * draw)
        return dataclasses.replace(state, **measured), memory
