"""Control of a load on a flexible cable."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, AnyArray, PyTree, Scalar, Vec3
from udaan_jax._core.quantities import Instance, NonNegative
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.gains import Gains
from udaan_jax.control.geometric.attitude import warn_if_undersampled
from udaan_jax.control.geometric.payload import PayloadController, PayloadMemory, PayloadTarget
from udaan_jax.manif import S2
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, PayloadState, QuadrotorChainPayload, Vehicle


class ChainController(Controller):
    """`PayloadController` on the chord from quadrotor to load, with damping of the cable's bow.

    The bow b is the links' first bending mode. Moving the top of the cable with its rate b' takes
    energy out of it, so `bending` times b' is added to the chord's rate. The attitude loop is slow
    beside the bow, so b' is first advanced by the phase that the loop loses at that frequency.

    The feed-forward is that of a straight cable: approximate, but it needs six derivatives of the
    trajectory and not 2 n + 4. The gains mean the same for any number of links.

    Attributes:
        model: The vehicle, as the law takes it to be. Gains that are left out are computed from it.
        position: On the load's position, in N/m and N s/m.
        cable: On the chord's direction, in N/rad and N s/rad.
        attitude: On the quadrotor's attitude, in N m/rad and N m s/rad.
        bending: The gain on the bow's rate, as a fraction of `cable.kd`.

    Examples:
        ```python
        vehicle = uj.QuadrotorChainPayload(links=4, cable_mass=0.1)
        scenario = uj.Scenario(vehicle, uj.ChainController(vehicle), uj.Circle(1.0, 0.1))
        ```
    """

    model: QuadrotorChainPayload
    position: Gains = field(converter=Instance(Gains, build=True))
    cable: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))
    bending: Scalar = field(converter=NonNegative())

    def __init__(
        self,
        model: QuadrotorChainPayload,
        position: Gains | None = None,
        cable: Gains | None = None,
        attitude: Gains | None = None,
        bending: PyTree = 0.2,
    ) -> None:
        self._require_chain(model, "model")
        Instance(QuadrotorChainPayload).convert(model, "model")  # the law uses its equations
        taut = PayloadController(model.straightened(), position, cable, attitude)
        self.model, self.bending = model, bending
        self.position, self.cable, self.attitude = taut.position, taut.cable, taut.attitude

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_chain(vehicle, "controller")
        warn_if_undersampled(self.attitude, vehicle, dt)

    def tunable(self) -> tuple[str, ...]:
        return ("position", "cable", "attitude", "bending")

    def init(self, state: PayloadState) -> PayloadMemory:
        return self._taut().init(state)

    def target(self, reference: Reference, t: ArrayLike) -> PayloadTarget:
        return self._taut().target(reference, t)

    def __call__(
        self, memory: PayloadMemory, state: PayloadState, target: PayloadTarget, dt: float
    ) -> tuple[PyTree, PayloadMemory]:
        links = state.cable_attitude.vector
        rates = jnp.cross(state.cable_angular_velocity, links)
        n = len(links)
        shape = (2 / n * np.cos(np.pi * (np.arange(n) + 0.5) / n)).round(15)
        chord_rate = rates.mean(axis=0) + self.bending * self._led(shape @ links, shape @ rates)
        q = unit(links.mean(axis=0), -E3)
        chord = dataclasses.replace(
            state, cable_attitude=S2(q), cable_angular_velocity=jnp.cross(q, chord_rate)
        )
        return self._taut()(memory, chord, target, dt)

    def _led(self, bow: AnyArray, rate: AnyArray) -> Vec3:
        """Return the bow's `rate`, advanced by the attitude loop's phase lag at its frequency ω.

        Tilt follows its command as k_R / D(iω), where D(s) = J s² (τ s + 1) + k_Ω s + k_R.
        """
        model, n = self.model, self.model.links
        tension = (model.payload_mass + model.cable_mass * (n + 1) / (2 * n)) * model.gravity
        waves = jnp.sqrt(tension / (model.cable_mass * model.cable_length))
        omega = 2 * n * math.sin(math.pi / (2 * n)) * waves
        lag = 0.0 if model.rotors is None else jnp.mean(model.rotors.time_constant)
        tilting = jnp.diagonal(model.inertia)[:2].mean() * omega**2
        real = self.attitude.kp[:2].mean() - tilting
        imaginary = omega * (self.attitude.kd[:2].mean() - tilting * lag)
        cosine, sine = unit(jnp.stack([real, imaginary]), np.array([1.0, 0.0]))
        return cosine * rate - sine * omega * bow

    def _taut(self) -> PayloadController:
        return PayloadController(
            self.model.straightened(), self.position, self.cable, self.attitude
        )

    def _require_chain(self, vehicle: object, name: str) -> None:
        fits = has(vehicle, Capability.THRUST_AND_MOMENTS, Capability.CHAIN)
        require(vehicle, fits, name, self, "a QuadrotorChainPayload")
