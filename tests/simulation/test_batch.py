"""Scenarios, batches, `sample`, `select` and `replace`. Nothing here flies."""

import chex
import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.simulation.parts import Spring, point


@pytest.fixture(scope="module")
def scenario():
    return uj.replace(uj.load("payload"), {"initial": {}})


def test_replace_changes_one_value_and_recomputes_nothing(scenario):
    heavier = uj.replace(scenario, {"vehicle.payload_mass": 0.3, "controller.cable.kp": 20})
    assert heavier.vehicle.payload_mass == np.float32(0.3)
    assert heavier.controller.model.payload_mass == scenario.vehicle.payload_mass == np.float32(0.2)
    assert heavier.controller.cable.kp.tolist() == [20, 20, 20]


def test_select_is_the_inverse_of_replace(scenario):
    gains = uj.select(scenario, "controller.*.kp", "controller.*.kd")
    loops = "position", "cable", "attitude"
    assert set(gains) == {f"controller.{loop}.{gain}" for loop in loops for gain in ("kp", "kd")}
    for x in (scenario, uj.sample(scenario, 3)):
        everything = uj.select(x, "vehicle", "controller", "initial", "offset", "environment")
        assert eqx.tree_equal(uj.replace(x, everything), x)


def test_a_batch_shares_what_it_does_not_vary(scenario):
    batch = uj.Batch(scenario, {"offset.position": np.arange(12).reshape(4, 3)})
    assert len(batch) == 4
    assert batch.scenario.vehicle.mass is scenario.vehicle.mass
    assert batch[-1].offset.position.tolist() == [9, 10, 11]
    assert [x.offset.position[0] for x in batch[np.array([2, 0])]] == [6, 0]
    assert len(batch[1:]) == 3


def test_replace_on_a_batch_takes_rows_or_one_value_for_all(scenario):
    batch = uj.Batch(scenario, {"vehicle.mass": [1, 2], "delay": [0, 0.01]})
    changed = uj.replace(batch, {"vehicle.mass": 1.5, "delay": [0.02, 0.04], "max_error": 3})
    assert list(changed.values) == ["delay"]
    assert (changed[0].vehicle.mass, changed[1].max_error) == (1.5, 3)
    assert changed.scenario.max_delay == 0.04


def test_a_whole_part_replaces_the_rows_below_it(scenario):
    batch = uj.Batch(scenario, {"controller.position.kp": [1, 2]})
    changed = uj.replace(batch, {"controller.position": uj.Gains(9, 8)})
    assert_array_equal(changed[1].controller.position.kp, [9, 9, 9])


def test_a_grid_varies_its_last_path_fastest(scenario):
    grid = uj.Batch.grid(scenario, {"vehicle.mass": [1, 2], "max_error": [3, 4, 5]})
    assert grid.values["vehicle.mass"].tolist() == [1, 1, 1, 2, 2, 2]
    assert grid.values["max_error"].tolist() == [3, 4, 5, 3, 4, 5]


def test_max_delay_follows_the_largest_concrete_delay():
    assert point(delay=0.01, dt=0.002).delay_steps == 5
    assert uj.replace(point(), {"delay": 0.025}).delay_steps == 3
    drawn = uj.sample(point(uncertainty={"delay": uj.Uniform(0, 0.05)}), 2)
    assert drawn.scenario.delay_steps == 5


def test_uniform_is_absolute_and_normal_is_about_the_nominal_value():
    uncertainty = {"vehicle.mass": uj.Uniform(2, 3), "offset.position": uj.Normal([0.1, 0.2, 0.3])}
    scenario = point(uncertainty=uncertainty)
    values = uj.sample(scenario, 4096).values
    z = (np.asarray(values["offset.position"]) - [0.3, -0.2, 0.1]) / [0.1, 0.2, 0.3]
    assert stats.kstest(values["vehicle.mass"], "uniform", (2, 1)).pvalue > 0.001
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.corrcoef([*z.T, values["vehicle.mass"]]), np.eye(4), atol=0.06)

    with jax.enable_x64(True):
        fewer = point(uncertainty={"vehicle.mass": uj.Uniform(2, 3)})
        masses = np.asarray(uj.sample(fewer, 5, key=jax.random.key(0)).values["vehicle.mass"])
    assert_allclose(masses, values["vehicle.mass"][:5], rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"vehicle.payload_mas": 1}, "Did you mean 'vehicle.payload_mass'"),
        ({"controller.position.kv": 1}, "controller.position.kv is not a dotted path"),
        ({"vehicle.mass": -1}, "vehicle.mass must be positive"),
        ({"vehicle.mass": 10}, "too heavy to hover"),
        ({"vehicle.inertia": [1, 2]}, "vehicle.inertia must be three principal"),
        ({"vehicle.rotors.max_thrust": [9, 9, 9]}, "vehicle.rotors.max_thrust"),
        ({"controller.position": 3}, "controller.position must be of the kind Gains"),
        ({"initial.orientation": np.diag([1, 1, -1])}, "initial.orientation .* reflection"),
        ({"initial.cable_attitude": [0, 0, 2]}, "initial.cable_attitude must be a unit vector"),
        ({"initial": {"orientation": 2 * np.eye(3)}}, "initial.orientation must be a rotation"),
        ({"delay": 10}, "delay .* is in seconds"),
        ({"duration": 1e9}, "duration"),
        ({"control_period": 0.003}, "control_period must be a multiple of dt"),
        (["vehicle.mass"], "values must map each dotted path"),
    ],
)
def test_replace_refuses(scenario, values, message):
    with pytest.raises(ValueError, match=message):
        uj.replace(scenario, values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "one row a flight"),
        ({"vehicle.mass": []}, "one row a flight"),
        ({"offset.position": 0.1}, "offset.position needs one row a flight"),
        ({"vehicle.mass": [1, 2], "delay": [0]}, "2 for vehicle.mass, 1 for delay"),
        ({"offset.position": np.zeros((4, 2))}, r"offset.position .* got shape \(4, 2\)"),
        ({"vehicle.rotors.max_thrust": np.full((2, 3), 9)}, "vehicle.rotors.max_thrust"),
        ({"vehicle.mass": [1, -1]}, "vehicle.mass must be positive"),
        ({"initial.cable_attitude": [[0, 0, 1], [0, 0, 2]]}, r"initial.cable_attitude\[1\]"),
        ({"dt": [0.1, 0.2]}, "dt cannot differ between flights"),
        ({"ofset.position": [0]}, "Did you mean 'offset.position'"),
        ([1, 2], "values must map each dotted path"),
    ],
)
def test_a_batch_refuses(scenario, values, message):
    with pytest.raises(ValueError, match=message):
        uj.Batch(scenario, values)


def test_a_batch_may_give_each_rotor_its_own_value(scenario):
    batch = uj.Batch(scenario, {"vehicle.rotors.max_thrust": np.full((2, 4), 9)})
    assert batch[0].vehicle.rotors.max_thrust.shape == (4,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": Spring}, "controller .* the class itself"),
        ({"integrator": "rk4"}, "Did you mean 'rkmk4'"),
        ({"duration": 0.001}, "duration"),
        ({"initial": {"positon": 0}}, "initial.positon"),
        ({"initial": [0, 0, 0]}, "initial must be a PointState"),
        ({"uncertainty": {"vehicle.mass": (1, 2)}}, "vehicle.mass needs a Uniform or a Normal"),
        ({"uncertainty": {"vehicle.mass": "x", "dt": 1}}, "uncertainty: vehicle.mass"),
    ],
)
def test_a_scenario_refuses(changes, message):
    with pytest.raises(ValueError, match=message):
        point(**changes)


def test_a_lag_that_looks_like_milliseconds_gets_a_warning(scenario):
    with pytest.warns(UserWarning, match="delay is 2 seconds. For 2 ms, write 0.002"):
        point(delay=2)
    with pytest.warns(UserWarning, match="rotors.time_constant is 30 seconds"):
        uj.replace(scenario, {"vehicle.rotors.time_constant": 30})


def test_sample_refuses():
    with pytest.raises(ValueError, match="n must be positive"):
        uj.sample(point(), 0)
    with pytest.raises(ValueError, match="over the limit"):
        uj.sample(point(), 10**9)
    with pytest.raises(ValueError, match="key must be one JAX key"):
        uj.sample(point(), 2, key=0)
    with pytest.raises(ValueError, match=r"impossible value: vehicle\.mass"):
        uj.sample(point(uncertainty={"vehicle.mass": uj.Normal(5)}), 64)


def test_a_rounded_rotation_or_direction_is_projected(scenario):
    R, q = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix(), np.array([1, 2, -3]) / np.sqrt(14)
    rounded = {"orientation": R.round(4), "cable_attitude": q.round(4)}
    by_path = uj.replace(scenario, {f"initial.{name}": x for name, x in rounded.items()})
    for state in (scenario.vehicle.state(**rounded), by_path.initial):
        matrix = np.asarray(state.orientation.matrix)
        assert_allclose(matrix, R, atol=1e-4)
        assert_allclose(matrix.T @ matrix, np.eye(3), atol=3e-7)
        assert_allclose(np.linalg.norm(state.cable_attitude.vector), 1, atol=2e-7)


def test_constructors_work_under_vmap_and_still_check_literals_under_jit():
    masses = np.float32([1, 2])
    stacked = jax.vmap(lambda mass: point(vehicle=uj.PointMass(mass=mass)))(masses)
    assert_array_equal(stacked.vehicle.mass, masses)
    chex.assert_tree_shape_prefix(stacked, (2,))
    with pytest.raises(ValueError, match="delay must be finite and zero or more"):
        jax.jit(lambda mass: point(vehicle=uj.PointMass(mass=mass), delay=-1))(1.0)
    with pytest.raises(ValueError, match=r"vehicle\.drag must be one number or 3"):
        jax.jit(lambda drag: uj.replace(point(), {"vehicle.drag": drag}))(masses)
