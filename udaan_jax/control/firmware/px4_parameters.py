"""PX4's multicopter parameters, with their defaults and ranges, and the checks on them."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import ClassVar

import numpy as np
from equinox import field

from udaan_jax._core.arrays import Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.control.controller import has
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.control.firmware.law import FirmwareController, calls_between, parameter, switch
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.vehicles import Capability, Rotors, Vehicle

_LONGEST_STEP = 0.02  # s, that the rate loop accepts
_HOVER_MISMATCH = 0.2  # of full thrust; PX4's own estimate does not go further by default
_SLEW = "limits how fast a motor's command may change"

# Parameters that shape the loop and are not simulated: what each does, unless it is zero.
UNMODELLED = {
    "IMU_GYRO_DNF_EN": "adds notches that follow the rotors. Add their lag to delay",
    "MC_BAT_SCALE_EN": "raises thrust and torque as the battery drains. Give the rotors' thrust "
    "on a full battery",
    "MC_REF_FF": "feeds an attitude reference model forward",
    "CA_R_REV": "makes motors reversible",
    "MOT_SLEW_MAX": _SLEW,
    **{f"CA_R{k}_SLEW": _SLEW for k in range(12)},
}


def hover_reach(onboard: Onboard | None) -> float:
    """Return how far the hover-thrust estimate may go from MPC_THR_HOVER."""
    if onboard is not None and onboard.older_than(1, 13):
        return 1.0
    return (onboard or Onboard()).values.get("HTE_THR_RANGE", 0.2)


class PX4Parameters(FirmwareController):
    """The fields of `PX4Controller`."""

    _: KW_ONLY
    MPC_XY_P: Scalar = parameter(0.95, "1/s", 0, 2, gain=True)  # horizontal position, P
    MPC_Z_P: Scalar = parameter(1.0, "1/s", 0.1, 1.5, gain=True)  # height, P
    MPC_XY_VEL_P_ACC: Scalar = parameter(1.8, "1/s", 1.2, 5, gain=True)  # horizontal velocity, P
    MPC_XY_VEL_I_ACC: Scalar = parameter(0.4, "1/s^2", 0, 60, gain=True)  # horizontal velocity, I
    MPC_XY_VEL_D_ACC: Scalar = parameter(0.2, "", 0.1, 2, gain=True)  # horizontal velocity, D
    MPC_Z_VEL_P_ACC: Scalar = parameter(4.0, "1/s", 2, 15, gain=True)  # vertical velocity, P
    MPC_Z_VEL_I_ACC: Scalar = parameter(2.0, "1/s^2", 0.2, 3, gain=True)  # vertical velocity, I
    MPC_Z_VEL_D_ACC: Scalar = parameter(0.0, "", 0, 2, gain=True)  # vertical velocity, D
    MPC_VELD_LP: Scalar = parameter(5.0, "Hz", 0, 50)  # low-pass on the velocity's derivative
    MPC_XY_VEL_MAX: Scalar = parameter(12.0, "m/s", 0, 20)  # horizontal speed limit
    MPC_Z_VEL_MAX_UP: Scalar = parameter(3.0, "m/s", 0.5, 8)  # climb rate limit
    MPC_Z_VEL_MAX_DN: Scalar = parameter(1.5, "m/s", 0.5, 4)  # descent rate limit
    MPC_TILTMAX_AIR: Scalar = parameter(45.0, "deg", 20, 89)  # tilt limit
    MPC_THR_HOVER: Scalar | None = parameter(None, "", 0.1, 0.8)  # hover thrust, over full thrust
    MPC_THR_MIN: Scalar = parameter(0.12, "", 0.05, 0.5)  # least thrust, likewise
    MPC_THR_MAX: Scalar = parameter(1.0, "", 0, 1)  # greatest thrust, likewise
    MPC_THR_XY_MARG: Scalar = parameter(0.3, "", 0, 0.5)  # thrust kept for the horizontal
    MPC_ACC_DECOUPLE: int = switch(1, "", 0, 1)  # with 1, tilt ignores vertical acceleration
    MC_ROLL_P: Scalar = parameter(6.5, "1/s", 0, 12, gain=True)  # roll angle, P
    MC_PITCH_P: Scalar = parameter(6.5, "1/s", 0, 12, gain=True)  # pitch angle, P
    MC_YAW_P: Scalar = parameter(2.8, "1/s", 0, 5, gain=True)  # yaw angle, P
    MC_YAW_WEIGHT: Scalar = parameter(0.4, "", 0, 1)  # the priority of yaw against tilt
    MC_ROLLRATE_MAX: Scalar = parameter(220.0, "deg/s", 0, 1800)  # roll rate limit
    MC_PITCHRATE_MAX: Scalar = parameter(220.0, "deg/s", 0, 1800)  # pitch rate limit
    MC_YAWRATE_MAX: Scalar = parameter(200.0, "deg/s", 0, 1800)  # yaw rate limit
    MC_ROLLRATE_P: Scalar = parameter(0.15, "s/rad", 0.01, 0.5, gain=True)  # roll rate, P
    MC_ROLLRATE_I: Scalar = parameter(0.2, "1/rad", gain=True)  # roll rate, I
    MC_ROLLRATE_D: Scalar = parameter(0.003, "s^2/rad", 0, 0.01, gain=True)  # roll rate, D
    MC_ROLLRATE_K: Scalar = parameter(1.0, "", 0.01, 5)  # multiplies those three
    MC_ROLLRATE_FF: Scalar = parameter(0.0, "s/rad")  # roll rate, feed-forward
    MC_PITCHRATE_P: Scalar = parameter(0.15, "s/rad", 0.01, 0.6, gain=True)  # pitch rate, P
    MC_PITCHRATE_I: Scalar = parameter(0.2, "1/rad", gain=True)  # pitch rate, I
    MC_PITCHRATE_D: Scalar = parameter(0.003, "s^2/rad", gain=True)  # pitch rate, D
    MC_PITCHRATE_K: Scalar = parameter(1.0, "", 0.01, 5)  # multiplies those three
    MC_PITCHRATE_FF: Scalar = parameter(0.0, "s/rad")  # pitch rate, feed-forward
    MC_YAWRATE_P: Scalar = parameter(0.2, "s/rad", 0, 0.6, gain=True)  # yaw rate, P
    MC_YAWRATE_I: Scalar = parameter(0.1, "1/rad", gain=True)  # yaw rate, I
    MC_YAWRATE_D: Scalar = parameter(0.0, "s^2/rad", gain=True)  # yaw rate, D
    MC_YAWRATE_K: Scalar = parameter(1.0, "", 0, 5)  # multiplies those three
    MC_YAWRATE_FF: Scalar = parameter(0.0, "s/rad")  # yaw rate, feed-forward
    MC_RR_INT_LIM: Scalar = parameter(0.3, "")  # limit of the roll rate's integral term
    MC_PR_INT_LIM: Scalar = parameter(0.3, "")  # likewise, the pitch rate's
    MC_YR_INT_LIM: Scalar = parameter(0.3, "")  # likewise, the yaw rate's
    MC_YAW_TQ_CUTOFF: Scalar = parameter(2.0, "Hz", 0, 10)  # low-pass on the yaw torque
    IMU_GYRO_CUTOFF: Scalar = parameter(40.0, "Hz", 0, 1000)  # low-pass on the body rate
    IMU_DGYRO_CUTOFF: Scalar = parameter(30.0, "Hz", 0, 1000)  # low-pass on its derivative
    THR_MDL_FAC: Scalar = parameter(0.0, "", 0, 1)  # the quadratic share of the thrust model
    IMU_GYRO_RATEMAX: int = switch(400, "Hz", 100, 2000)  # the rate loop; 0 is every call
    IMU_INTEG_RATE: int = switch(200, "Hz", 100, 1000)  # the attitude loop
    position_rate: int = field(default=100, converter=Static(int, "Hz"), static=True)  # outer loop
    IMU_GYRO_NF0_FRQ: float = switch(0.0, "Hz", 0, 1000)  # first gyro notch; 0 is off
    IMU_GYRO_NF0_BW: float = switch(20.0, "Hz", 0, 100)  # its width
    IMU_GYRO_NF1_FRQ: float = switch(0.0, "Hz", 0, 1000)  # second gyro notch; 0 is off
    IMU_GYRO_NF1_BW: float = switch(20.0, "Hz", 0, 100)  # its width
    MPC_VEL_NF_FRQ: float = switch(0.0, "Hz", 0, 50)  # velocity notch; 0 is off
    MPC_VEL_NF_BW: float = switch(5.0, "Hz", 0, 50)  # its width
    MPC_VEL_LP: float = switch(0.0, "Hz", 0, 50)  # low-pass on the velocity; 0 is off
    MC_AIRMODE: int = switch(0, "", 0, 2)  # 1 raises thrust for roll and pitch, 2 for yaw too
    MPC_USE_HTE: int | None = switch(None, "", 0, 1)  # 1 estimates hover thrust; else it is held

    firmware: ClassVar[str] = "PX4 a048a8e8 (main, 2025-03-21)"

    def __check_init__(self) -> None:
        if has(self.model, Capability.MULTIROTOR) and self.model.rotors is None:
            raise InputError(
                "needs rotors, since PX4 commands a share of their full thrust. "
                "Give the vehicle Rotors(...).",
                path="model",
            )
        if self.MC_AIRMODE > 2:
            raise InputError(f"must be 0, 1 or 2, got {self.MC_AIRMODE}.", path="MC_AIRMODE")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        if dt > _LONGEST_STEP:
            raise InputError(
                f"of {dt:g} s is too long: PX4's rate loop runs at least every "
                f"{_LONGEST_STEP} s. Use 0.0025 for its default of 400 Hz.",
                path="dt",
            )
        super().check_vehicle(vehicle, dt)

    def allows(self, name: str, value: float) -> bool:
        unlimited = name == "IMU_GYRO_RATEMAX" and value == 0  # as up to 1.11
        return unlimited or super().allows(name, value)

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        onboard = {} if self.onboard is None else self.onboard.values
        for name, effect in UNMODELLED.items():
            if onboard.get(name):
                yield (
                    f"{name} is {onboard[name]:g} on the vehicle and is not modelled, so the "
                    f"margins may be overstated. It {effect}."
                )
        if onboard.get("CA_METHOD") == 0:
            yield "CA_METHOD is 0, which clips the motors. They are simulated as desaturated."
        if self.onboard is not None and self.onboard.older_than(1, 14) and self._rotors.count != 4:
            yield (
                f"PX4 {self.onboard.version} mixes by a fixed table, which is not modelled. The "
                f"later allocator is flown, and may scale the torque of {self._rotors.count} "
                "rotors otherwise."
            )
        if is_concrete((self.model, self.THR_MDL_FAC, self.MPC_THR_HOVER)):
            yield from self._hover_cautions()

    def _hover_cautions(self) -> Iterator[str]:
        hover, (low, high) = self.model_hover(), self.ranges()["MPC_THR_HOVER"]
        stated = hover if self.MPC_THR_HOVER is None else float(self.MPC_THR_HOVER)
        start, end = f"The vehicle hovers at {hover:.0%} of full thrust", "its mass and max_thrust"
        if self.MPC_THR_HOVER is None and not low <= hover <= high:
            allowed = f"an MPC_THR_HOVER of {low:g} to {high:g}"
            yield f"{start}, and the firmware allows {allowed}. Check {end}."
        elif self.onboard and low <= stated <= high and abs(hover - stated) > _HOVER_MISMATCH:
            yield f"{start} as modelled, but its MPC_THR_HOVER is {stated:g}. Check {end}."

    def model_hover(self) -> float:
        """@private Return about what share of full thrust the model hovers at, on the host."""
        rotors, share = self._rotors, np.linspace(0, 1, 101)
        weight = float(self.model.total_mass) * float(self.model.gravity)
        upward = rotors.allocation(np)[2]
        if rotors.thrust_curve is None:
            return weight / float(np.sum(upward * np.asarray(rotors.max_thrust)))
        alpha = float(self.THR_MDL_FAC)
        lift = upward.sum() * np.polyval(np.asarray(rotors.thrust_curve)[::-1], share)
        return float(np.interp(weight, lift, alpha * share**2 + (1 - alpha) * share))

    def _loop_rates(self) -> dict[str, int]:
        names = "position_rate", "IMU_INTEG_RATE", "IMU_GYRO_RATEMAX"
        return {name: getattr(self, name) for name in names}

    def _schedule(self, dt: float) -> list[int]:
        return [calls_between(rate, dt) for rate in self._loop_rates().values()]

    def _missed_rates(self, dt: float) -> Iterator[str]:
        yield from super()._missed_rates(dt)
        steps = dict.fromkeys(("IMU_GYRO_CUTOFF", "IMU_GYRO_NF0_FRQ", "IMU_GYRO_NF1_FRQ"), dt)
        for name, step in (steps | {"MPC_VEL_NF_FRQ": self._schedule(dt)[0] * dt}).items():
            if is_concrete(hertz := getattr(self, name)) and float(hertz) * step >= 0.5:
                yield (
                    f"{name} of {float(hertz):g} Hz is past half the rate at which its signal is "
                    f"simulated, {0.5 / step:g} Hz, so that filter and its lag are left out."
                )

    def _from_model(self) -> dict[str, Scalar]:
        return {"MPC_THR_HOVER": self._model_hover_thrust()} if self.MPC_THR_HOVER is None else {}

    def _model_hover_thrust(self) -> Scalar:
        weight = self.model.total_mass * self.model.gravity
        return px4_mixer.hover_setpoint(self._rotors, weight, self.THR_MDL_FAC)

    @property
    def _rotors(self) -> Rotors:
        assert self.model.rotors is not None
        return self.model.rotors
