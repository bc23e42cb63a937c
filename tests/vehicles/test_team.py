import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.vehicles import cartesian
from tests.vehicles.cartesian import coast, thrust
from udaan_jax.manif import so3

MASSES, LENGTHS = np.array([0.7, 0.9, 1.1, 0.8]), np.array([1.0, 1.2, 0.8, 1.1])
POINTS = np.array([[0.5, 0.3, 0.1], [-0.4, 0.4, 0.2], [-0.5, -0.3, 0.0], [0.3, -0.5, 0.1]])
INERTIA = np.array([[0.09, 0.01, -0.02], [0.01, 0.13, 0.015], [-0.02, 0.015, 0.2]])
both_loads = pytest.mark.parametrize("rigid", [False, True], ids=["point", "rigid"])


def unequal_team(rigid, member=uj.Quadrotor, drag=0.0, **changes):
    members = [member(mass=m, drag=drag) for m in MASSES]
    common = {"payload_mass": 1.5, "cable_length": LENGTHS, "payload_drag": drag} | changes
    if rigid:
        return uj.TeamRigidPayload(members, attachments=POINTS, payload_inertia=INERTIA, **common)
    return uj.TeamPointPayload(members, **common)


def shaken(team, rigid, downward=0.0):
    rng = np.random.default_rng(1)
    q = cartesian.directions(rng, 4, downward=downward)
    fields = {"cable_attitude": q, "cable_angular_velocity": rng.normal(size=(4, 3))}
    if team.tilts:
        fields["orientation"] = Rotation.from_rotvec(0.2 * rng.normal(size=(4, 3))).as_matrix()
    if rigid:
        fields["payload_orientation"] = Rotation.from_rotvec([0.2, -0.3, 0.9]).as_matrix()
        fields["payload_angular_velocity"] = rng.normal(size=3)
    return team.state(**fields, payload_velocity=rng.normal(size=3))


@both_loads
def test_rates_match_a_cartesian_solve(x64, rigid):
    team, air = unequal_team(rigid, drag=0.2), uj.Environment(**cartesian.WEATHER)
    state, f = shaken(team, rigid), np.array([9.0, 12.0, 14.0, 10.0])
    R = np.asarray(state.payload_orientation.matrix) if rigid else np.eye(3)
    Omega = np.asarray(state.payload_angular_velocity) if rigid else np.zeros(3)

    def lengths(x):  # the last row turns the load from R
        W = so3.hat(x[5])
        points = x[4][None] + rigid * POINTS @ (R @ (np.eye(3) + W + W @ W / 2)).T
        return jnp.linalg.norm(points - x[:4], axis=1)

    x = np.vstack([state.position, state.payload_position, np.zeros(3)])
    v, masses = np.vstack([state.velocity, state.payload_velocity, Omega]), [*MASSES, 1.5]
    thrusts = f[:, None] * np.asarray(state.orientation.matrix)[:, :, 2] + np.asarray(air.force)
    forces = np.vstack([thrusts, air.payload_force]) - 0.2 * (v[:5] - np.asarray(air.wind))
    forces = np.vstack([forces - np.outer(masses, cartesian.G), -np.cross(Omega, INERTIA @ Omega)])
    mass_matrix = block_diag(np.diag(np.repeat(masses, 3)), INERTIA)
    a, tension = cartesian.solve(mass_matrix, forces, lengths, x, v)

    rates, T = cartesian.respond(team, state, tuple(map(thrust, f)), air)
    assert_allclose(T, tension, atol=1e-11)
    assert_allclose(np.vstack([rates.velocity, rates.payload_velocity]), a[:5], atol=1e-11)
    if rigid:
        assert_allclose(rates.payload_angular_velocity, a[5], atol=1e-11)
    at_points = a[4] + rigid * cartesian.end_acceleration(POINTS, Omega, a[5]) @ R.T
    q, omega = state.cable_attitude.vector, state.cable_angular_velocity
    swing = cartesian.end_acceleration(q, omega, rates.cable_angular_velocity)
    assert_allclose(LENGTHS[:, None] * swing, at_points - a[:4], atol=1e-11)


@both_loads
def test_energy_and_momenta_are_conserved(x64, rigid):
    team = unequal_team(rigid, uj.PointMass)
    states = coast(team, shaken(team, rigid), (uj.Force([0, 0, 0]),) * 4, 0.001, 1000)
    x = np.concatenate([states.position, states.payload_position[:, None]], axis=1)
    v = np.concatenate([states.velocity, states.payload_velocity[:, None]], axis=1)
    energy, momentum, spin = cartesian.invariants([*MASSES, 1.5], x, v)
    if rigid:
        Omega = np.asarray(states.payload_angular_velocity)
        energy += np.sum(Omega * (Omega @ INERTIA), axis=1) / 2
        spin += np.einsum("tij,tj->ti", states.payload_orientation.matrix, Omega @ INERTIA)
    cartesian.assert_constant(energy, 1e-7)
    cartesian.assert_constant(spin, 1e-8)
    cartesian.assert_falls_freely(momentum, 5.0, 0.001, 1e-8)


class Coning(uj.Reference):
    """A wobble about a steady spin: turns the load about all its axes, and is cheap to trace."""

    def position(self, t):
        return jnp.sin(jnp.array([1.2, 1.8, 0.6]) * t) / 2

    def yaw(self, t):
        return 0.4 * t

    def orientation(self, t):
        return so3.rotation_z(0.5 * t) @ so3.rotation_x(0.2) @ so3.rotation_z(-0.2 * t)


@pytest.mark.slow
@both_loads
def test_the_trim_satisfies_the_equations_of_motion(x64, rigid):
    team = unequal_team(rigid, shares=[1, 2, 1.5, 1])
    (state, command), (slope, _) = jax.jit(
        lambda t: jax.jvp(lambda t: team.trim(Coning(), t), (t,), (1.0,))
    )(0.7)
    rates, T = cartesian.respond(team, state, command, uj.Environment())
    assert T.min() > 0
    for name, value in vars(state).items():
        rate, expected = getattr(rates, name), getattr(slope, name)
        if isinstance(value, uj.SO3):
            rate, expected = value.matrix @ so3.hat(rate), expected.matrix
        elif isinstance(value, uj.S2):
            rate, expected = np.cross(rate, value.vector), expected.vector
        approximate = rigid and name in ("orientation", "angular_velocity")
        assert_allclose(rate, expected, atol=1e-4 if approximate else 1e-10, err_msg=name)


@pytest.mark.slow
def test_the_rigid_team_matches_mujoco(x64):
    mujoco = pytest.importorskip("mujoco")
    team = unequal_team(rigid=True)
    start = shaken(team, rigid=True, downward=6.0)
    commands = tuple(uj.Wrench([0, 0, 9.81 * m + 4], [4e-4, -3e-4, 1e-3]) for m in MASSES)
    states = coast(team, start, commands, 0.002, 400)

    body = '<body><freejoint/><inertial pos="0 0 0" mass="{}" {}/>{}</body>'
    small = 'diaginertia="0.0023 0.0023 0.004"'
    bodies = [body.format(m, small, f'<site name="q{i}"/>') for i, m in enumerate(MASSES)]
    sites = "".join(f'<site name="p{i}" pos="{x} {y} {z}"/>' for i, (x, y, z) in enumerate(POINTS))
    bodies.append(body.format(1.5, 'fullinertia="0.09 0.13 0.2 0.01 -0.02 0.015"', sites))
    cables = "".join(
        f'<spatial range="{length - 1e-7} {length}" solreflimit="2e-4 1" '
        f'solimplimit="0.99 0.99 0.001"><site site="q{i}"/><site site="p{i}"/></spatial>'
        for i, length in enumerate(LENGTHS)
    )
    motors = "".join(f'<motor site="q{i}" gear="0 0 {9.81 * m + 4} 4e-4 -3e-4 1e-3"/>'
                     for i, m in enumerate(MASSES))  # fmt: skip
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><option timestep="2e-5"/><worldbody>{"".join(bodies)}</worldbody>'
        f"<tendon>{cables}</tendon><actuator>{motors}</actuator></mujoco>"
    )
    data = mujoco.MjData(model)
    poses, twists = data.qpos.reshape(5, 7), data.qvel.reshape(5, 6)
    rotations = np.vstack([start.orientation.matrix, start.payload_orientation.matrix[None]])
    poses[:, :3] = np.vstack([start.position, start.payload_position])
    poses[:, 3:] = np.roll(Rotation.from_matrix(rotations).as_quat(), 1, axis=1)
    twists[:, :3] = np.vstack([start.velocity, start.payload_velocity])
    twists[4, 3:], data.ctrl[:] = start.payload_angular_velocity, 1
    mujoco.mj_step(model, data, 40_000)

    end = jax.tree.map(lambda x: x[-1], states)
    rotations = Rotation.from_quat(np.roll(poses[:, 3:], -1, axis=1)).as_matrix()
    assert_allclose(np.vstack([end.position, end.payload_position]), poses[:, :3], atol=2e-4)
    assert_allclose(end.orientation.matrix, rotations[:4], atol=2e-4)
    assert_allclose(end.payload_orientation.matrix, rotations[4], atol=5e-4)


def test_a_team_at_rest_leans_outward_and_can_be_placed_by_its_vehicles():
    team = uj.TeamPointPayload(count=4, spread=0.5, cable_length=2.0)
    state = team.state(payload_position=[0, 0, 1])
    assert_allclose(state.position[1], [0, 2 * np.sin(0.5), 1 + 2 * np.cos(0.5)], atol=1e-6)
    assert_allclose(team.separation(state), 2 * np.sin(0.5) * np.sqrt(2), rtol=1e-6)
    assert_allclose(team.skeleton(state)[1], [state.position[1], [0, 0, 1]])
    assert_allclose(team.state(position=state.position).payload_position, [0, 0, 1], atol=1e-6)
    with pytest.raises(ValueError, match=r"position .* cannot stretch"):
        team.state(position=state.position, payload_position=[0, 0, 0])


@pytest.mark.parametrize(
    ("attachments", "reason"),
    [
        ([[1, 0, 0], [-1, 0, 0]], "fewer than three"),
        ([[1, 1, 0], [0, 0, 0], [-1, -1, 0]], "on one line"),
        ([[-0.7, -0.001, 0], [0, 0.002, 0], [0.7, -0.001, 0]], "within 1%"),
        ([[0, 0, 1]] * 3, "at one point"),
        ([[1, 0, 0], [2, 1, 0], [2, -1, 0]], "do not surround its centre of mass"),
    ],
)
def test_attachments_that_cannot_control_the_load_are_refused(attachments, reason):
    with pytest.raises(ValueError, match=f"attachments cannot control the load: .*{reason}"):
        uj.TeamRigidPayload(attachments=attachments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.TeamPointPayload([]), "quadrotors must hold 1 to 32"),
        (lambda: uj.TeamPointPayload(3), "give one, and count"),
        (lambda: uj.TeamPointPayload(uj.QuadrotorPayload()), "no load of its own"),
        (lambda: uj.TeamPointPayload([uj.Quadrotor(), uj.PointMass()]), "all of the kind"),
        (lambda: uj.TeamPointPayload([uj.Quadrotor()] * 2, count=3), "count is 3"),
        (lambda: uj.TeamPointPayload([uj.PointMass(), uj.PointMass(gravity=1)]), "same gravity"),
        (lambda: uj.TeamPointPayload(cable_length=[1, 1]), "cable_length must be one number"),
        (lambda: uj.TeamPointPayload(spread=30), "in radians"),
        (lambda: uj.TeamRigidPayload(count=4), "a row for each of the 4"),
    ],
)
def test_bad_teams_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_weak_member_is_named_and_can_be_given_a_smaller_share():
    strong, weak = (uj.Quadrotor(rotors=uj.Rotors(max_thrust=f)) for f in (10, 3))
    with pytest.raises(ValueError, match=r"quadrotors\.1 is too weak"):
        uj.TeamPointPayload([strong, weak], payload_mass=1).check_flight(0.002, "midpoint")
    uj.TeamPointPayload([strong, weak], payload_mass=1, shares=[4, 1]).check_flight(0.002, "rkmk4")
    with pytest.warns(UserWarning, match="rotors would touch"):
        uj.TeamPointPayload([strong, weak], spread=0.1).check_flight(0.002, "midpoint")
