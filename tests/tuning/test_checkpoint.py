import warnings

import numpy as np
import pytest

from udaan_jax.tuning.checkpoint import Checkpoint

RECORDS = {k: np.arange(3.0 + k) / 7 for k in range(3)}


def saved(file):
    checkpoint = Checkpoint(file, "problem")
    for inputs, record in RECORDS.items():
        checkpoint.recall(inputs, record.copy)
    checkpoint.save()
    return file.read_bytes()


def test_records_are_recalled_for_their_own_problem_only(tmp_path):
    saved(file := tmp_path / "run.npz")
    np.testing.assert_array_equal(Checkpoint(file, "problem").recall(1, pytest.fail), RECORDS[1])
    assert Checkpoint(file, "another").recall(1, lambda: np.ones(1)) == [1]


def test_a_damaged_checkpoint_gives_right_records_or_is_set_aside_with_a_note(tmp_path):
    whole, rng, notes = saved(file := tmp_path / "run.npz"), np.random.default_rng(0), 0
    damaged = [b"", bytes(len(whole)), *(whole[:k] for k in range(50, len(whole), 97))]
    for place in rng.integers(len(whole), size=400):
        damaged.append(bytearray(whole))
        damaged[-1][place] ^= 1 << rng.integers(8)
    for content in damaged:
        file.write_bytes(content)
        with warnings.catch_warnings(record=True, action="always") as said:
            checkpoint = Checkpoint(file, "problem")
        for inputs, record in RECORDS.items():
            np.testing.assert_array_equal(checkpoint.recall(inputs, record.copy), record)
        assert file.exists() != bool(said)
        if said:
            notes += 1
            assert "set aside as run.npz.damaged" in str(said[0].message)
            assert (tmp_path / "run.npz.damaged").read_bytes() == content
            (tmp_path / "run.npz.damaged").unlink()
    assert notes > len(damaged) / 2


def test_what_was_set_aside_earlier_is_kept(tmp_path):
    for content in ("one", "two"):
        (tmp_path / "checkpoint.npz").write_text(content)
        with pytest.warns(UserWarning, match="damaged"):
            Checkpoint(tmp_path / "checkpoint.npz", "problem")
    assert sorted(x.read_text() for x in tmp_path.iterdir()) == ["one", "two"]


def test_somebody_s_own_arrays_are_left_alone(tmp_path):
    np.savez(file := tmp_path / "mine.npz", x=np.ones(3))
    with pytest.raises(ValueError, match="not a checkpoint"):
        Checkpoint(file, "problem")
    assert np.load(file)["x"].sum() == 3
