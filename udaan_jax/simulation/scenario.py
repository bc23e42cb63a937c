"""One flight, described in full."""

import math
import warnings
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Scalar, is_concrete
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError, within
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import (
    Choice,
    Converter,
    Instance,
    NonNegative,
    Optional,
    Positive,
    Static,
)
from udaan_jax._core.roles import role_at, with_role
from udaan_jax.control import Controller, InnerLoop, Observer
from udaan_jax.integrators import INTEGRATORS
from udaan_jax.references import FunctionPath, Reference
from udaan_jax.simulation import precision
from udaan_jax.simulation.offset import Offset
from udaan_jax.simulation.planning import Planning, Unplanned
from udaan_jax.simulation.settings import Tuning
from udaan_jax.simulation.uncertainty import Distribution, check_uncertainty
from udaan_jax.simulation.validation import Names, ValidationRecord
from udaan_jax.vehicles import Environment, Ground, State, Tracking, Vehicle

MAX_STEPS = 2_000_000  # beyond this, float32 cannot tell one step's time from the next to 10%
MAX_DELAY_STEPS = 1_000


class _Component(Instance):
    """A part whose plain floats, which a user's subclass may hold, become arrays."""

    def convert(self, value: object, name: str) -> PyTree:
        if self.kind is Reference and callable(value) and not isinstance(value, Reference | type):
            value = FunctionPath(value)
        return dotted.with_float_arrays(dotted.with_declared_floats(super().convert(value, name)))


class _Uncertainty(Converter[dict[str, Distribution]]):
    def convert(self, value: object, name: str) -> dict[str, Distribution]:
        if not isinstance(value, dict | None):
            raise InputError(
                f"must map each dotted path to a Uniform or a Normal, got {value!r}.", path=name
            )
        return dict(value or {})


class _Text(Converter[str]):
    def convert(self, value: object, name: str) -> str:
        if not isinstance(value, str):
            raise InputError(f"must be text, got {value!r}.", path=name)
        return value


class Scenario(Tabulated, Part):
    """A vehicle, its controller, a trajectory, and the conditions that they fly in.

    Attributes:
        vehicle: The true vehicle, which may differ from the controller's `model`.
        controller: The control law.
        reference: The trajectory: a `Reference`, or any function of time written in `jax.numpy`.
        duration: Seconds. There are `round(duration / dt)` steps.
        dt: Seconds in one step of the integrator.
        delay: Seconds from a measurement to its command reaching the actuators.
        integrator: "lie_euler", "midpoint" or "rkmk4".
        control_period: Seconds between runs of the controller, a multiple of `dt`, or `dt` itself.
        observer: What turns the true state into the measured one. Without one they are the same.
        environment: The wind, the disturbances and the ground.
        initial: The first state, or a dict for `vehicle.state`. By default, trim on the reference.
        offset: Added to the first state.
        uncertainty: A `Uniform` or `Normal` for each dotted path that `sample` should vary.
        tune: The settings of `tune`, `train` and `judge`.
        max_delay: The longest delay that can be flown. It follows the largest concrete one, so give
            it only where `delay` is traced.
        max_error: How much the error may grow before the flight counts as diverged.
        name: The title of its reports.
        tracking: What the error is. By default, the steered point less the reference, in metres.
        validation: What the model was last checked against. `validate` writes it.
        unsettled: The values that `identify` could not settle. Every verdict names them.
        inner_loop: It follows a command of `BodyRates` or `Force`. The default suits the rotors.
        plan: A flight for `plan` to find, which then takes the place of `reference` and `duration`.

    Examples:
        ```python
        vehicle = uj.Quadrotor()
        hover = uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), hover, duration=2.0, delay=0.004)
        print(uj.evaluate(scenario))
        ```
    """

    vehicle: Vehicle = field(converter=_Component(Vehicle))
    controller: Controller = field(converter=_Component(Controller))
    reference: Reference = field(default=None, converter=_Component(Reference))
    _: KW_ONLY
    duration: float = field(default=5.0, converter=Static(float, "s"), static=True)
    dt: float = field(default=0.002, converter=Static(float, "s"), static=True)
    delay: Scalar = field(default=0.0, converter=NonNegative("s"))
    integrator: str = field(default="midpoint", converter=Choice(*INTEGRATORS), static=True)
    control_period: float | None = field(
        default=None, converter=Optional(Static(float, "s")), static=True
    )
    observer: Observer | None = field(default=None, converter=Optional(_Component(Observer)))
    environment: Environment = field(default_factory=Environment, converter=_Component(Environment))
    initial: PyTree = None
    offset: Offset = field(default_factory=Offset, converter=Instance(Offset, build=True))
    uncertainty: dict[str, Distribution] = field(default_factory=dict, converter=_Uncertainty())
    tune: Tuning = field(default_factory=Tuning, converter=Instance(Tuning, build=True))
    max_delay: float = field(default=0.0, converter=Static(float, "s", zero=True), static=True)
    max_error: Scalar = field(default=10.0, converter=Positive("m"))
    name: str = field(default="", converter=_Text(), static=True)
    tracking: Tracking | None = field(default=None, converter=Optional(_Component(Tracking)))
    validation: ValidationRecord | None = field(
        default=None, converter=Optional(Instance(ValidationRecord, build=True))
    )
    unsettled: tuple[str, ...] | None = field(
        default=None, converter=Optional(Names()), static=True
    )
    inner_loop: InnerLoop | None = field(
        default=None, converter=Optional(Instance(InnerLoop, build=True))
    )
    plan: Planning | None = field(default=None, converter=Optional(Instance(Planning, build=True)))
    _origin: precision.LocalOrigin | None = field(default=None, init=False, static=True, repr=False)

    def __post_init__(self) -> None:
        delay = NonNegative("s").convert(self.delay, "delay")
        given = Static(float, "s", zero=True).convert(self.max_delay, "max_delay")
        self.max_delay = longest_delay(given, delay)
        if isinstance(self.vehicle, Vehicle):
            self.initial = initial_state(self.vehicle, self.initial)
        if self.tracking is None and isinstance(self.controller, Controller):
            self.tracking = self.controller.default_tracking()
        if self.reference is None and self.plan is not None:
            self.plan = task = Instance(Planning, build=True).convert(self.plan, "plan")
            self.reference = Unplanned(task.start)
        self.reference = _Component(Reference).convert(self.reference, "reference")
        self._origin = None
        self._origin = precision.survey(self)

    def __check_init__(self) -> None:
        self._check_times()
        self._warn_of_milliseconds()
        self.controller.check_vehicle(self.vehicle, self.control_steps * self.dt)
        if self.controller.needs_ground and self.environment.ground is None:
            raise InputError(
                f"must be given, since a {type(self.controller).__name__} stands on it. Pass "
                "Environment(ground=Ground()), or add an [environment.ground] table.",
                path="environment.ground",
            )
        if self.tracking is not None:
            self.tracking.check_vehicle(self.vehicle)
        if self.initial is None and not self.vehicle.has_trim:
            raise InputError(
                f"must be given, since a {type(self.vehicle).__name__} has no trim to start from. "
                "Pass initial=vehicle.state(...), or write the vehicle's trim.",
                path="initial",
            )
        if is_concrete(self.vehicle):
            with jax.ensure_compile_time_eval():
                self.vehicle.check_flight(self.dt, self.integrator)
                if (ground := self.environment.ground) is not None and is_concrete(ground):
                    self.vehicle.check_ground(ground, self.dt, self.integrator)
                    self._warn_if_buried(ground)
        for part in (self.vehicle, self.controller):
            if is_concrete((part, self.reference)):
                with jax.ensure_compile_time_eval():
                    part.check_reference(self.reference, self.duration)
        for path, distribution in self.uncertainty.items():
            check_uncertainty(self, path, distribution)

    @property
    def steps(self) -> int:
        """The number of steps. A flight has one more sample than this."""
        return round(self.duration / self.dt)

    @property
    def error_unit(self) -> str:
        """@private The unit of the tracking error."""
        return "m" if self.tracking is None else self.tracking.unit

    @property
    def control_steps(self) -> int:
        """@private The number of steps from one run of the controller to the next."""
        return 1 if self.control_period is None else round(self.control_period / self.dt)

    @property
    def delay_steps(self) -> int:
        """@private `max_delay` in whole steps, rounded up."""
        return math.ceil(self.max_delay / self.dt - 1e-3)

    def _table(self) -> Table:
        names = "vehicle", "controller", "reference", "observer", "tracking"
        rows = [(x, type(part).__name__) for x in names if (part := getattr(self, x)) is not None]
        rows += [
            ("duration", f"{self.duration:g} s, in {self.integrator} steps of {self.dt:g} s"),
            ("delay", numbers(self.delay, "ms", 1e3)),
        ]
        for path, x in dotted.walk(self):
            if x is None or dotted.children(x) or ".model." in path:
                continue
            unit = dotted.unit_at(self, path)
            if unit == "kg" or role_at(self, path) == "gain" or path.endswith(("mass", "length")):
                rows.append((path, numbers(x, unit)))
        rows += [("uncertain", ", ".join(self.uncertainty))] if self.uncertainty else []
        return Table(rows, title=f"Scenario {self.name}".strip())

    def _check_times(self) -> None:
        if not 0.5 < self.duration / self.dt <= MAX_STEPS:
            raise InputError(
                f"of {self.duration:g} s at dt = {self.dt:g} s is "
                f"{self.duration / self.dt:.3g} steps, and a flight may have 1 to {MAX_STEPS:,}. "
                "Change duration or dt: both are in seconds.",
                path="duration",
            )
        if self.max_delay / self.dt > MAX_DELAY_STEPS:
            raise InputError(
                f"of {self.max_delay:g} s is over the limit of {MAX_DELAY_STEPS:,} steps. "
                "It is in seconds: write 10 ms as 0.010.",
                path="delay",
            )
        period = self.control_period
        if period is not None and period > max(self.duration, 1):
            raise InputError(
                f"of {period:g} s is longer than the flight. It is in seconds: "
                f"write {period:g} Hz as {1 / period:g}.",
                path="control_period",
            )
        if period is not None and not math.isclose(
            self.control_steps * self.dt, period, rel_tol=1e-4
        ):
            raise InputError(
                f"must be a multiple of dt = {self.dt:g} s, got {period:g}.", path="control_period"
            )

    def _warn_if_buried(self, ground: Ground) -> None:
        vehicle, initial = self.vehicle, self.initial
        if not is_concrete((self.reference, initial, self.offset.position)):
            return
        if initial is None:
            start = self.reference.position(jnp.zeros(()))
        else:
            start = vehicle.steered_point(initial)
        lowest = float(start[2] + self.offset.position[2]) - vehicle.ground_clearance(initial)
        ground.warn_if_buried(lowest, getattr(vehicle, "total_mass", getattr(vehicle, "mass", 0.0)))

    def _warn_of_milliseconds(self) -> None:
        lags = {"delay": self.delay, "tune.delay_margin": self.tune.delay_margin}
        for path, x in (lags | with_role(self.vehicle, "lag", "vehicle.")).items():
            if x is not None and is_concrete(x) and (seconds := np.max(np.asarray(x))) >= 1:
                message = f"{path} is {seconds:g} seconds. For {seconds:g} ms, write "
                warnings.warn(f"{message}{seconds / 1e3:g}.", stacklevel=4)


def longest_delay(max_delay: float, delays: ArrayLike) -> float:
    """Return `max_delay`, raised to the largest of `delays` if those are concrete."""
    if not is_concrete(delays):
        return max_delay
    return max(max_delay, float(str(np.nanmax(np.asarray(delays), initial=0))))


def initial_state(vehicle: Vehicle, initial: PyTree) -> PyTree:
    """Return a checked first state from a state, from a dict of its fields, or None from None."""
    if initial is None:
        return None
    try:
        with jax.ensure_compile_time_eval():
            if isinstance(initial, dict):
                return vehicle.state(**initial)
            at_rest = vehicle.state()
            if type(initial) is type(at_rest):
                return at_rest.given(vars(initial)) if isinstance(at_rest, State) else initial
    except ValueError as error:
        raise within("initial", error) from None
    raise InputError(
        f"must be a {type(at_rest).__name__}, got {type(initial).__name__}. "
        "Build it with vehicle.state(...).",
        path="initial",
    )
