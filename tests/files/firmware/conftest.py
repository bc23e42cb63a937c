import pytest

import udaan_jax as uj


@pytest.fixture(scope="module")
def model():
    return uj.Quadrotor(rotors=uj.Rotors(max_thrust=5.0))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
