"""Control of a point mass by force, with or without a load."""

from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, PyTree, Vec3
from udaan_jax._core.quantities import Instance
from udaan_jax.control.controller import Controller, Target, has, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.cooperative import CooperativeController, TeamMemory, TeamTarget
from udaan_jax.references import Reference
from udaan_jax.vehicles import Capability, Force, PointMass, PointMassPayload, PointState, Vehicle
from udaan_jax.vehicles.cables.point_mass_payload import in_team


class PointMassController(Controller):
    """Commands u = -k_x e_x - k_v e_v + m (x_d'' + g e3). Gains left out come from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: k_x and k_v, in N/m and N s/m.

    Examples:
        ```python
        vehicle = uj.PointMass()
        scenario = uj.Scenario(vehicle, uj.PointMassController(vehicle), uj.Circle(1.0, 0.2))
        ```
    """

    model: PointMass
    position: Gains = field(converter=Instance(Gains, build=True))

    def __init__(self, model: PointMass, position: Gains | None = None) -> None:
        self._require_point_mass(model, "model")
        self.model, self.position = model, position or Gains.second_order(model.mass, 4.0, 0.8)

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_point_mass(vehicle, "controller")

    def init(self, state: PointState) -> Vec3 | None:
        return self.position.empty_integral()

    def __call__(
        self, memory: Vec3 | None, state: PointState, target: Target, dt: float
    ) -> tuple[Force, Vec3 | None]:
        e_x, e_v = state.position - target.position, state.velocity - target.velocity
        lift = self.model.mass * (target.acceleration + self.model.gravity * E3)
        return Force(self.position.feedback(e_x, e_v, memory) + lift), integrate(memory, e_x, dt)

    def _require_point_mass(self, vehicle: object, name: str) -> None:
        fits = has(vehicle, Capability.WORLD_FORCE, without=Capability.LOAD)
        require(vehicle, fits, name, self, "a PointMass with no load")


class PointMassPayloadController(Controller):
    """`CooperativeController` for a team of one. Gains left out come from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: On the load's position, in N/m and N s/m.
        cable: On the cable's direction, in N/rad and N s/rad.

    Examples:
        ```python
        vehicle = uj.PointMassPayload()
        law = uj.PointMassPayloadController(vehicle)
        scenario = uj.Scenario(vehicle, law, uj.Circle(radius=1.0, frequency=0.2))
        ```
    """

    model: PointMassPayload
    position: Gains = field(converter=Instance(Gains, build=True))
    cable: Gains = field(converter=Instance(Gains, build=True))

    def __init__(
        self, model: PointMassPayload, position: Gains | None = None, cable: Gains | None = None
    ) -> None:
        require(model, isinstance(model, PointMassPayload), "model", self, "a PointMassPayload")
        team = CooperativeController(model.team(), position, cable=cable)
        self.model, self.position, self.cable = model, team.position, team.cable

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        fits = has(vehicle, Capability.WORLD_FORCE, Capability.ONE_CABLE)
        require(vehicle, fits, "controller", self, "a PointMassPayload")

    def init(self, state: PyTree) -> TeamMemory:
        return self._team().init(in_team(state))

    def target(self, reference: Reference, t: ArrayLike) -> TeamTarget:
        return self._team().target(reference, t)

    def __call__(
        self, memory: TeamMemory, state: PyTree, target: TeamTarget, dt: float
    ) -> tuple[Force, TeamMemory]:
        (force,), memory = self._team()(memory, in_team(state), target, dt)
        return force, memory

    def _team(self) -> CooperativeController:
        return CooperativeController(self.model.team(), self.position, cable=self.cable)
