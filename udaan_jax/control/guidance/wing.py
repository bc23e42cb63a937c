"""An autopilot for a fixed wing: look-ahead guidance, total-energy control and attitude loops."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E1, Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Optional, Positive
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.guidance.following import PathTracking
from udaan_jax.control.guidance.look_ahead import LookAhead
from udaan_jax.control.guidance.wing_loops import (
    EnergyMemory,
    TotalEnergy,
    WingAttitude,
    bank_and_pitch,
    starting_gains,
)
from udaan_jax.references import Reference
from udaan_jax.references.unplanned import Unplanned
from udaan_jax.vehicles import Capability, FixedWing, Tracking, Vehicle, WingControls, WingState
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.wings import envelope


class WingTarget(NamedTuple):
    """The whole path, and the model's level trim at the wanted airspeed."""

    path: Reference
    controls: WingControls
    pitch: Scalar  # rad, nose down
    throttle_to_climb: Scalar  # for each radian of climb


class WingMemory(NamedTuple):
    """What the autopilot carries from one step to the next."""

    progress: Scalar  # s of the path
    energy: EnergyMemory
    aileron_integral: Scalar  # rad


class WingController(Controller):
    """Follows the trajectory's curve at `airspeed`, with no clock, and then flies straight on.

    Loops that are left out are computed from the `model` at this airspeed.

    Attributes:
        model: The aeroplane, as the law takes it to be.
        airspeed: The airspeed to hold, which may not be below the model's `stall_speed`.
        guidance: The loop that sets the bank.
        energy: The loop that sets the throttle and the pitch.
        attitude: The loop that sets the surfaces.
        max_bank: The most bank that the guidance may ask for, either way.
        airspeed_range: The least and greatest airspeeds at which `tune` also holds the margins.

    Examples:
        ```python
        vehicle, circle = uj.presets.aerosonde(), uj.Circle(200.0, 0.02, center=[0, 0, 100])
        law = uj.WingController(vehicle, airspeed=25.0)
        scenario = uj.Scenario(vehicle, law, circle, duration=30.0, dt=0.02)
        ```
    """

    feeds_trim_forward = False

    model: FixedWing
    airspeed: Scalar = field(converter=Positive("m/s"))
    guidance: LookAhead = field(converter=Instance(LookAhead, build=True))
    energy: TotalEnergy = field(converter=Instance(TotalEnergy, build=True))
    attitude: WingAttitude = field(converter=Instance(WingAttitude, build=True))
    max_bank: Scalar = field(converter=Positive("rad"))
    airspeed_range: jax.Array | None = field(converter=Optional(Positive("m/s", (2,))))

    def __init__(
        self,
        model: FixedWing,
        airspeed: ArrayLike,
        guidance: LookAhead | None = None,
        energy: TotalEnergy | None = None,
        attitude: WingAttitude | None = None,
        max_bank: ArrayLike = 0.7,
        airspeed_range: tuple[float, float] | None = None,
    ) -> None:
        require(model, isinstance(model, FixedWing), "model", self, "a FixedWing")
        self.model, self.airspeed = model, Positive("m/s").convert(airspeed, "airspeed")
        if guidance is None or energy is None or attitude is None:
            computed = starting_gains(model, self.airspeed)
            guidance, energy = guidance or computed[0], energy or computed[1]
            attitude = attitude or computed[2]
        self.guidance, self.energy, self.attitude = guidance, energy, attitude
        self.max_bank, self.airspeed_range = max_bank, airspeed_range  # pyright: ignore

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        if (bank := float(self.max_bank)) >= np.pi / 2:
            raise InputError(
                f"is in radians, below π/2. For {bank:g}°, write {np.radians(bank):.3g}.",
                "max_bank",
            )
        with jax.ensure_compile_time_eval():
            stall = float(self.model.stall_speed)
        for name in ("airspeed", "airspeed_range"):
            if (speeds := getattr(self, name)) is not None and np.min(np.asarray(speeds)) < stall:
                raise InputError(
                    f"of {np.min(np.asarray(speeds)):.3g} m/s is below the stall speed of "
                    f"{stall:.3g} m/s. Raise it.",
                    path=name,
                )

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        fits = has(vehicle, Capability.WING) and getattr(vehicle, "rotors", None) is None
        require(vehicle, fits, "controller", self, "a FixedWing")

    def check_reference(self, reference: Reference, duration: float) -> None:
        if isinstance(reference, Unplanned):
            return
        time, motion = envelope.survey(reference, duration, float(self.airspeed))
        envelope.check_bank(motion, time, float(self.max_bank), float(self.model.gravity))
        self.model.check_envelope(motion, time)

    def default_tracking(self) -> Tracking:
        return PathTracking()

    def tunable(self) -> tuple[str, ...]:
        energy = ("height_gain", "speed_gain", "throttle_kp", "throttle_ki", "pitch_kp", "pitch_ki")
        return ("guidance", *(f"energy.{name}" for name in energy), "attitude")

    def airspeeds(self) -> tuple[float, ...]:
        """Return the airspeeds at which margins are held, the nominal one first."""
        ends = () if self.airspeed_range is None else np.asarray(self.airspeed_range).tolist()
        return (float(self.airspeed), *ends)

    def at_airspeed(self, airspeed: ArrayLike) -> Self:
        """Return the same law, with the same gains, asked for another airspeed."""
        return dotted.put(self, "airspeed", jnp.asarray(airspeed, float))

    def init(self, state: WingState) -> WingMemory:
        zero = jnp.zeros(())
        return WingMemory(zero, EnergyMemory(state.airspeed, zero, zero), zero)

    def target(self, reference: Reference, t: ArrayLike) -> WingTarget:
        state, controls = self.model.balance(jnp.outer(np.array([0, 1, 0]), self.airspeed * E1))
        _, pitch = bank_and_pitch(state)
        return WingTarget(reference, controls, pitch, self.model.throttle_to_climb(self.airspeed))

    def __call__(
        self, memory: WingMemory, state: WingState, target: WingTarget, dt: float
    ) -> tuple[WingControls, WingMemory]:
        g, trim = self.model.gravity, target.controls
        bearing = self.guidance(target.path, memory.progress, state.position, state.velocity, dt)
        bank = clip(-jnp.arctan(bearing.acceleration / g), -self.max_bank, self.max_bank)

        along = bearing.velocity
        path_climb = along[2] * (along @ state.velocity) / (along @ along + 1e-9)
        climb_angle = path_climb / self.airspeed
        throttle, pitch, energy = self.energy(
            memory.energy,
            state,
            height=bearing.nearest[2],
            climb_rate=path_climb,
            airspeed=self.airspeed,
            throttle=trim.throttle + target.throttle_to_climb * climb_angle,
            pitch=target.pitch - climb_angle,
            gravity=g,
            dt=dt,
        )
        added, integral = self.attitude(memory.aileron_integral, state, bank, pitch, self.model, dt)
        elevator, aileron, rudder = trim.surfaces + added
        controls = WingControls(elevator, aileron, rudder, throttle)
        return controls, WingMemory(bearing.progress, energy, integral)
