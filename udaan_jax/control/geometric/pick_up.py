"""Picking a load up and setting it down, with a law for each state of the cable."""

from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, PyTree, Scalar, Vec3, choose
from udaan_jax._core.quantities import Instance, Real
from udaan_jax.control.controller import require
from udaan_jax.control.gains import Gains
from udaan_jax.control.geometric.attitude import attitude_frequency
from udaan_jax.control.geometric.payload import PayloadController, PayloadMemory, PayloadTarget
from udaan_jax.vehicles import QuadrotorSlackPayload, Vehicle
from udaan_jax.vehicles.actuators import clip

_SPARE = 0.05  # of the cable's length, which hangs loose while the load is on the ground


class PickUpController(PayloadController):
    """`PayloadController` while the cable carries the load, and otherwise a law for the quadrotor.

        F = -k_x (x_Q - x_d + l q_d) - k_v (v_Q - v_d) + m_Q (x_d'' + g e3)

    That law flies whenever the cable is slack, and wherever the trajectory lies on the ground,
    where it keeps a twentieth of the cable loose.

    Attributes:
        slack: The gains of that law, in N/m and N s/m. They are not tuned, since the margins are
            those of carrying.
        ground_height: The world z at which the law takes the ground to be.

    Examples:
        ```python
        vehicle, ground = uj.QuadrotorSlackPayload(), uj.Environment(ground=uj.Ground())
        lift = uj.PointToPoint([0, 0, 0], [0, 0, 1], duration=4.0)
        law = uj.PickUpController(vehicle)
        scenario = uj.Scenario(vehicle, law, lift, environment=ground)
        ```
    """

    slack: Gains = field(converter=Instance(Gains, build=True))
    ground_height: Scalar = field(converter=Real("m"))

    def __init__(
        self,
        model: QuadrotorSlackPayload,
        position: Gains | None = None,
        cable: Gains | None = None,
        attitude: Gains | None = None,
        slack: Gains | None = None,
        ground_height: ArrayLike = 0.0,
    ) -> None:
        self._require_slack_cable(model, "model")
        super().__init__(model, position, cable, attitude)
        self.slack = slack or Gains.second_order(model.mass, 0.2 * attitude_frequency(model), 0.9)
        self.ground_height = ground_height  # pyright: ignore[reportAttributeAccessIssue]

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_slack_cable(vehicle, "controller")
        super().check_vehicle(vehicle, dt)

    def tunable(self) -> tuple[str, ...]:
        return "position", "cable", "attitude"

    def force(
        self, memory: PayloadMemory, state: PyTree, target: PayloadTarget, dt: float
    ) -> tuple[Vec3, PayloadMemory]:
        model, (x_d, v_d), length = self.model, target.path, self.model.cable_length
        loose = clip(_SPARE * length - (x_d[2] - self.ground_height), 0.0, _SPARE * length)
        above = x_d - length * target.swing.direction - loose * E3
        F = self.slack.feedback(state.position - above, state.velocity - v_d)
        F = F + target.lift * model.mass / model.total_mass
        carries = (state.taut > 0.5) & (loose < _SPARE * length / 2)
        return choose(carries, super().force(memory, state, target, dt), (F, memory))

    def _require_slack_cable(self, vehicle: object, name: str) -> None:
        fits = isinstance(vehicle, QuadrotorSlackPayload)
        require(vehicle, fits, name, self, "a QuadrotorSlackPayload")
