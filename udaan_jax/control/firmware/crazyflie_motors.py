"""What the Crazyflie's laws share: the constants of each build, and the way to the motors."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from equinox import field
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Optional
from udaan_jax.control.controller import has
from udaan_jax.control.firmware.law import FirmwareController, calls_between
from udaan_jax.vehicles import Capability, RotorThrusts
from udaan_jax.vehicles.actuators import clip

RATE = 500  # Hz, of the attitude loop of every law
FULL_SCALE = 65535  # counts
# Each motor's part in roll, pitch and yaw, clockwise from the front right.
SIGNS = np.array([[-1, -1, -1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]], np.float32)


class Build(NamedTuple):
    """What the firmware takes the vehicle to be. It is fixed when the firmware is compiled."""

    mass: float  # kg, the default of the parameter
    arm: float  # m
    torque_ratio: float  # m
    min_thrust: float  # N; a motor that is asked for less gets nothing
    max_thrust: float  # N, at full scale
    curve: tuple[float, ...] | None  # ascending coefficients of thrust in volts
    moment_share: float = 1.0  # of the moment asked, what the motors give


_PLUS = (-0.02476537916, 0.06523793528, -0.02679250497, 0.006776789304)
_LEGACY = (-0.01483074492, 0.04724465242, -0.01847364358, 0.005960923942)
_UPGRADE = (0.006728127584, 0.01011557616, 0.01026319806, 0.002835863832)
BUILDS = {
    "cf2": Build(0.029, 0.046, 0.006993, 0.012817578, 0.12, _PLUS),
    "cf2-legacy-propellers": Build(0.029, 0.046, 0.007351, 0.012817578, 0.12, _LEGACY),
    "cf2-thrust-upgrade": Build(0.0325, 0.046, 0.005165, 0.019226368, 0.18, _UPGRADE),
    "cf21-brushless": Build(0.0393, 0.05, 0.005693, 0.0214, 0.2, None),
    "cf2-2025.02": Build(0.027, 0.046, 0.005965, 0.0, 0.12, None, moment_share=0.74),
}


class CrazyflieController(FirmwareController):
    """A law of the Crazyflie's firmware.

    Attributes:
        build: Whose arm, torque ratio and thrust scale the mixer has: "cf2",
            "cf2-legacy-propellers", "cf2-thrust-upgrade", "cf21-brushless", or "cf2-2025.02" for
            releases up to that one. None takes them from the `model`'s rotors.
    """

    _: KW_ONLY
    build: str | None = field(default=None, converter=Optional(Choice(*BUILDS)), static=True)

    firmware: ClassVar[str] = "crazyflie-firmware 2a18fc29 (2026-08-21)"
    number: ClassVar[int]  # the value of stabilizer.controller that chooses this law
    groups: ClassVar[tuple[str, ...]]  # of its parameters
    in_counts: ClassVar[bool] = False  # whether it commands motor counts, not newtons

    def __check_init__(self) -> None:
        if not has(self.model, Capability.MULTIROTOR) or not (self.in_counts or self.build):
            return
        rotors = self.model.rotors
        fits = rotors is not None and rotors.count == 4
        if rotors is not None and fits and is_concrete(rotors):
            fits = np.array_equal(np.sign(rotors.allocation(np)[3:].T), SIGNS)
        if not fits:
            raise InputError(
                "needs the four rotors that the Crazyflie's mixer drives. Give the vehicle "
                'Rotors(layout="quad_x") with the default spins.',
                path="model",
            )

    @classmethod
    def key(cls, name: str) -> str:
        return f"{cls.groups[0]}.{name}"

    def cycle(self, dt: float) -> int:
        return calls_between(RATE, dt)

    def _loop_rates(self) -> dict[str, int]:
        return {"the Crazyflie's attitude loop": RATE}

    def _from_counts(self, thrust: Scalar, moment: Vec3) -> RotorThrusts:
        """Mix counts: each motor gets the thrust, half of roll and of pitch, and all of yaw."""
        assert self.model.rotors is not None
        full = self.model.rotors.max_thrust if self.build is None else BUILDS[self.build].max_thrust
        counts = thrust + SIGNS @ (moment * np.array([0.5, 0.5, 1.0], np.float32))
        return self._capped(counts * (full / FULL_SCALE))

    def _capped(self, asked: Float[Array, " rotors"]) -> RotorThrusts:
        """Return what the motors give: all give up what the fastest is short of."""
        rotors, build = self.model.rotors, None if self.build is None else BUILDS[self.build]
        assert rotors is not None
        least, most = 0.0 if build is None else build.min_thrust, rotors.max_thrust
        if build is not None and build.moment_share != 1:
            asked = asked.mean() + build.moment_share * (asked - asked.mean())
        stopped, load = asked < least, clip(asked / most, 0.0, 1.0)
        battery = rotors.battery if rotors.battery and rotors.battery.compensated else None
        if battery is not None:
            most = most * jnp.minimum(battery.headroom(load), 1.0)
        if battery is None or build is None or build.curve is None:
            asked = jnp.where(stopped, 0.0, asked)
            left = asked - _excess(asked, most)
            return RotorThrusts(jnp.where(left < 0, 0.0, left))
        # The cap comes after the compensation for the battery, so the excess is taken in volts.
        volts = jnp.where(stopped, 0.0, _volts(build.curve, jnp.maximum(asked, least)))
        top = jnp.minimum(battery.terminal_voltage(load), _volts(build.curve, most))
        volts = volts - _excess(volts, top)
        newtons = sum(c * volts**power for power, c in enumerate(build.curve))
        return RotorThrusts(jnp.where((volts > 0) & (newtons > 0), newtons, 0.0))


def _excess(asked: Float[Array, " rotors"], most: Array) -> Scalar:
    excess = jnp.max(asked - most)
    return jnp.where(excess > 0, excess, 0.0)


def _volts(curve: tuple[float, ...], newtons: Float[Array, " rotors"]) -> Float[Array, " rotors"]:
    """Solve the cubic for its one real root, by Cardano's formula."""
    d, c, b, a = curve
    shift = b / (3 * a)
    p, q = c / a - 3 * shift**2, 2 * shift**3 - shift * c / a + (d - newtons) / a
    u = jnp.exp(jnp.log(jnp.sqrt(q**2 / 4 + p**3 / 27) - q / 2) / 3)
    return u - p / (3 * u) - shift
