import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import udaan_jax as uj
from udaan_jax import cli


def small():
    vehicle = uj.PointMass()
    return uj.Scenario(
        vehicle,
        uj.Policy(vehicle, hidden=[8]),
        uj.Setpoint([0, 0, 1]),
        dt=0.02,
        duration=2.0,
        uncertainty={"offset.position": uj.Normal(0.2)},
        tune={"costs": {"effort": 0.3}},
    )


@pytest.mark.slow
def test_the_command_trains_a_policy_that_is_saved_as_numbers(tmp_path):
    uj.save(small(), tmp_path / "new.toml")
    cli.main(
        ["train", str(tmp_path / "new.toml"), "--steps", "150", "--out", str(tmp_path / "out")]
    )
    before, after = (
        uj.rollout(uj.sample(uj.load(tmp_path / file), 64, key=jax.random.key(9))).error[:, -1]
        for file in ("new.toml", "out/trained.toml")
    )
    assert np.abs(after).mean() < 0.05 * np.abs(before).mean()


@pytest.mark.parametrize(
    ("vehicle", "command"),
    [
        (uj.Quadrotor(rotors=uj.Rotors()), "actuators"),
        (uj.Quadrotor(), "force"),
        (uj.QuadrotorPayload(), "body_rates"),
        (uj.Helicopter(), None),
    ],
)
def test_a_new_policy_hovers(vehicle, command):
    law = uj.Policy(vehicle, command=command, hidden=[4])
    assert uj.evaluate(uj.Scenario(vehicle, law, uj.Setpoint([5, 0, 2]), duration=0.5)).rmse < 1e-3


def test_weights_survive_a_file_bit_for_bit(tmp_path):
    uj.save(small(), tmp_path / "policy.toml")
    loaded = uj.load(tmp_path / "policy.toml").controller
    jax.tree.map(assert_array_equal, loaded, small().controller)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="steers a multirotor"):
        uj.Policy(uj.PointMass(), command="body_rates")
    with pytest.raises(ValueError, match="11 observations to 3 outputs"):
        uj.Policy(uj.PointMass(), weights=[np.ones((3, 5))], biases=[np.ones(3)])


@pytest.mark.slow
def test_the_built_in_policy_tracks_unseen_paths_and_stays_on_them():
    after = uj.train(uj.load("policy"), progress=False).after
    assert after.rmse.mean() <= 0.09
    assert after.long_rmse_median < after.rmse_median
    assert after.diverged == after.long_diverged == 0
