import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.plots import staged

TURNS = Rotation.from_rotvec(np.outer(staged.TIME, [1.0, 2, 5])).as_matrix().astype(np.float32)


@pytest.fixture(scope="module")
def flight():
    flight = staged.carried(uj.QuadrotorPayload())
    turning = jax.tree.map(lambda _: TURNS, flight.states.orientation)
    return dataclasses.replace(
        flight, states=dataclasses.replace(flight.states, orientation=turning)
    )


def test_the_csv_reads_back_as_a_log(flight, tmp_path):
    flight.save(tmp_path / "flight.csv")
    log = uj.load_log(tmp_path / "flight.csv")
    np.testing.assert_allclose(log.time, 0.05 * np.arange(41), atol=1e-12)
    np.testing.assert_array_equal(np.float32(log.position), flight.states.position)
    np.testing.assert_allclose(log.payload_position, flight.states.payload_position, atol=1e-6)
    np.testing.assert_allclose(log.orientation, TURNS, atol=1e-6)
    np.testing.assert_allclose(log.rotor_thrusts, flight.commands.newtons, rtol=1e-6)
    np.testing.assert_allclose(log.reference_position, staged.CIRCLE, atol=1e-6)


def test_quaternions_never_jump_in_sign(flight):
    q = flight.to_dataframe()[[f"orientation_{k}" for k in "wxyz"]].to_numpy()
    np.testing.assert_allclose(q[:, 0], np.cos(np.sqrt(30) * staged.TIME / 2), atol=1e-5)


def test_other_states_and_commands_get_plain_names(flight):
    rows = np.zeros((41, 3))
    wrench = jax.tree.map(lambda _: rows, uj.Wrench(np.zeros(3), np.zeros(3)))
    states = {"position": np.zeros((41, 2, 3)), "angles": rows, "time": rows[:, 0], "=a,b": rows}
    names = set(dataclasses.replace(flight, states=states, commands=wrench).to_dataframe())
    assert {"position_2_z", "angles_3", "state_time", "_a_b_1"} <= names
    assert {"command_force_z", "command_moment_x"} <= names


def test_a_batch_is_one_long_table_or_arrays_with_a_row_a_flight(flight, tmp_path):
    batch = staged.batch_of([flight, staged.carried(flight.vehicle, miss=0.5)])
    errors = batch.to_dataframe().groupby("flight")["error_z"].mean()
    np.testing.assert_allclose(errors, [0.1, 0.5], rtol=1e-6)
    batch.save(tmp_path / "batch.npz")
    with np.load(tmp_path / "batch.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(arrays["orientation"][0], TURNS)
        np.testing.assert_array_equal(arrays["rmse"], batch.rmse)


def test_a_flight_that_was_never_valid_is_still_written(flight, tmp_path):
    states = jax.tree.map(lambda x: x * np.nan, flight.states)
    dataclasses.replace(flight, states=states).save(tmp_path / "flight.csv")
    assert np.isnan(
        np.genfromtxt(tmp_path / "flight.csv", delimiter=",", names=True)["orientation_w"]
    ).all()


def test_an_unknown_suffix_is_refused(flight, tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.csv"):
        flight.save(tmp_path / "flight.xlsx")
    assert not list(tmp_path.iterdir())
