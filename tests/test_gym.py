import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.utils.env_checker import check_env  # noqa: E402

from udaan_jax.gym import FlightVectorEnv  # noqa: E402

VEHICLE = uj.presets.udaan()
SCENARIO = uj.Scenario(
    VEHICLE,
    uj.SE3Controller(VEHICLE),
    uj.Setpoint([0, 0, 1]),
    duration=0.2,
    dt=0.01,
    control_period=0.04,
    max_error=0.3,
    uncertainty={"vehicle.mass": uj.Uniform(0.8, 1.0)},
)


@pytest.fixture
def envs():
    return gymnasium.make_vec("udaan_jax/Flight-v0", num_envs=3, scenario=SCENARIO)


def test_gymnasiums_checks_pass():
    check_env(gymnasium.make("udaan_jax/Flight-v0", scenario=SCENARIO).unwrapped)


def test_episodes_follow_the_physics_end_and_restart(envs):
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(envs)
    first, _ = envs.reset(seed=0)
    actions = np.repeat([[-1.0], [-0.56], [1.0]], 4, axis=1)  # off, about hover, full
    seen, rewards, terminated, truncated, _ = zip(
        *(envs.step(actions) for _ in range(6)), strict=True
    )
    assert all(row in envs.observation_space for row in (first, *seen))

    fall = 9.81 / 2 * (0.04 * np.arange(1, 6)) ** 2
    np.testing.assert_allclose(np.array(seen)[:5, 0, 2], -fall, atol=1e-5)
    np.testing.assert_allclose(np.array(rewards)[:, 0], [*np.exp(-fall), 0], atol=1e-5)
    assert np.argwhere(terminated).tolist() == [[3, 2]]  # full thrust passes 0.3 m by 0.16 s
    assert np.argwhere(truncated).tolist() == [[4, 0], [4, 1]]
    np.testing.assert_array_equal(seen[4][2], first[2])
    np.testing.assert_array_equal(seen[5][:2], first[:2])
    assert abs(seen[5][2, 2] - seen[0][2, 2]) > 1e-5  # the new episode has a new mass


def test_a_seed_fixes_the_draws_and_a_nan_ends_one_flight_only(envs):
    def climb(seed):
        envs.reset(seed=seed)
        return envs.step(np.zeros((3, 4)))[0][:, 5]

    np.testing.assert_array_equal(climb(1), climb(1))
    assert len({*climb(1), *climb(2)}) == 6
    seen, rewards, terminated, _, _ = envs.step(np.repeat([[0], [np.nan], [0]], 4, axis=1))
    assert terminated.tolist() == [False, True, False]
    assert seen in envs.observation_space
    assert rewards[1] == 0


def test_misuse_is_refused(envs):
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros((3, 4)))
    envs.reset()
    with pytest.raises(ValueError, match=r"actions must have shape \(3, 4\)"):
        envs.step(np.zeros(4))
    with pytest.raises(ValueError, match="steers a multirotor"):
        FlightVectorEnv(hovering(uj.PointMass(), uj.PointMassController), action="body_rates")


def hovering(vehicle, law):
    return uj.Scenario(vehicle, law(vehicle), uj.Setpoint([0, 0, 1]), dt=0.005, duration=1.0)


@pytest.mark.parametrize("action", ["body_rates", "force"])
def test_an_action_of_zero_hovers_and_arrays_may_stay_in_jax(action):
    scenario = hovering(uj.Quadrotor(rotors=uj.Rotors()), uj.SE3Controller)
    envs = FlightVectorEnv(scenario, 2, action=action, arrays="jax")
    envs.reset(seed=0)
    for _ in range(20):
        results = envs.step(jnp.zeros(envs.action_space.shape))[:4]
    assert all(isinstance(x, jax.Array) for x in results)
    assert np.allclose(results[1], 1, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["helicopter", "team-point", "fixed-wing"])
def test_it_takes_any_vehicle(name):
    envs = FlightVectorEnv(uj.load(name), 2)
    first, _ = envs.reset(seed=0)
    seen, *_ = envs.step(np.full(envs.action_space.shape, 0.5))
    assert seen in envs.observation_space
    assert not np.array_equal(seen, first)


def test_gymnasiums_own_options():
    scenario = hovering(uj.PointMass(), uj.PointMassController)
    options = {"scenario": scenario, "max_episode_steps": 3, "render_mode": None}
    envs = gymnasium.make_vec("udaan_jax/Flight-v0", num_envs=2, **options)
    first, _ = envs.reset(seed=0)
    moved, *_ = envs.step(np.ones((2, 3)))
    seen, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert np.array_equal(seen, [first[0], moved[1]])
    envs.step(np.ones((2, 3)))
    assert envs.step(np.ones((2, 3)))[3].tolist() == [False, True]
    with pytest.raises(ValueError, match="nothing is drawn"):
        FlightVectorEnv(scenario, render_mode="human")


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_a_render_mode_is_refused_as_libraries_that_try_one_expect():
    scenario = hovering(uj.PointMass(), uj.PointMassController)
    with pytest.raises(TypeError, match="nothing is drawn"):
        gymnasium.make("udaan_jax/Flight-v0", scenario=scenario, render_mode="rgb_array")
