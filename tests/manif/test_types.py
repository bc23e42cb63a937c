"""The types as a drop-in for `udaan.manif`, and as pytrees."""

import copy
import dataclasses
import inspect
import pickle
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import udaan.manif
from numpy.testing import assert_allclose

from udaan_jax import manif
from udaan_jax.manif import S2, SO3, TS2, TSO3, so3

U, V = np.array([0.3, -0.5, 0.7]), np.array([-1.1, 0.2, 0.4])
M = np.arange(9.0).reshape(3, 3) / 9
TYPES = [SO3, S2, TSO3, TS2]


def program(m, u, v):
    """Everything that `udaan.manif` offers, for the module `m`."""
    R, R_d = m.SO3.from_angle_axis(eta=u), m.SO3.from_tilt_yaw(tilt=v, yaw=0.4)
    q, q_d = m.S2.from_spherical(phi=u[0], th=2.0), m.S2(q=R[:, 2])
    W, w = m.TSO3(vector=u), m.TS2(vector=v)
    total = m.TSO3()
    total += W
    total -= m.TSO3(v)
    return {
        "defaults": [m.SO3(), m.S2(), m.TSO3(), m.TS2(), m.S2.from_spherical(), R.step(), q.step()],
        "copies": [m.SO3(R=R), m.S2(q), m.TSO3(W), m.TS2([1, 2, 3])],
        "frames": [
            R_d,
            m.SO3.from_two_vectors(b3=R[:, 2], b1=v),
            m.SO3.from_two_vectors([1, 0, 0], [1, 0, 0]),
        ],
        "group": [R @ R_d, R.T, R.inv(), R + W, R - R_d, R.step(Omega_dt=v), R.step(W)],
        "products": [
            R @ v,
            R @ M,
            R @ M[:, :2],
            R @ q,
            R.T @ W,
            R @ [1, 0, 0],
            M @ R,
            V @ R,
            M @ W,
        ],
        "sphere": [q + w, q - q_d, q.step(omega_dt=w), q.error_vec(q_d), q.error_vec(v, version=1)],
        "scalars": [R.config_error(R_d), q.config_error(other=q_d), W.norm, w.norm],
        "tangents": [W + W, W - 2 * W, w * 0.5, w * V, -w, total, W.hat()],
        "transport": [W.transport(R_from=R_d, R_to=R), w.transport(q=q)],
        "numpy": [
            V - q,
            V + w,
            V * W,
            V / W,
            q - V,
            q + V,
            q * V,
            W + V,
            R - M,
            R + M,
            V @ q,
            q @ V,
        ],
        "access": [R.arr, q.arr, W.vector, R[1, 2], R[0], q[-1], w[:2], w[[2, 0]], len(q), *W],
        "functions": [m.hat(vector=q), m.vee(matrix=M), m.rodrigues_expm(W), m.Rot2Eul(R=R)],
        "taylor": [m.expm_taylor_expansion(M), m.expm_taylor_expansion(M=M, order=5)],
        "lock": [m.Rot2Eul(m.SO3([[0, -0.6, 0.8], [0, 0.8, 0.6], [-1, 0, 0]]))],
    }


def kind(value):
    name = type(value).__name__
    return name if name in ("SO3", "S2", "TSO3", "TS2") else np.shape(value)


@pytest.mark.parametrize("transform", [jax.jit, pytest.param(lambda f: f, marks=pytest.mark.slow)])
def test_a_program_for_udaan_gives_the_same_results(transform, x64):
    found = transform(lambda u, v: program(manif, u, v))(U, V)
    for topic, expected in program(udaan.manif, U, V).items():
        for index, (ours, theirs) in enumerate(zip(found[topic], expected, strict=True)):
            assert kind(ours) == kind(theirs), (topic, index)
            assert_allclose(ours, theirs, atol=1e-14, rtol=0, err_msg=f"{topic} {index}")


@pytest.mark.parametrize("name", udaan.manif.__all__)
def test_every_name_and_argument_of_udaan_exists(name):
    ours, theirs = getattr(manif, name), getattr(udaan.manif, name)
    if not inspect.isclass(theirs):
        assert list(inspect.signature(ours).parameters) == list(
            inspect.signature(theirs).parameters
        )
    else:
        assert all(hasattr(ours(), member) for member in dir(theirs) if member[0] != "_")


@pytest.mark.parametrize("cls", TYPES)
def test_repr_and_numpy_interop_match_udaan(cls):
    numbers = M if cls is SO3 else U
    value = cls(numbers)
    assert repr(value) == repr(getattr(udaan.manif, cls.__name__)(numbers))
    assert np.asarray(value, dtype=np.float64).dtype == np.float64
    assert_allclose(np.linalg.norm(value), np.linalg.norm(numbers), rtol=1e-6)
    value.arr[0] = 9
    np.array(value)[0] = 9
    assert_allclose(value, numbers, rtol=1e-6)
    with pytest.raises(IndexError):
        value[3]


@pytest.mark.parametrize("cls", TYPES)
def test_a_later_write_to_the_source_array_changes_nothing(cls):
    shape = (3, 3) if cls is SO3 else (3,)
    buffer = np.zeros(64, np.float32)
    start = -buffer.ctypes.data % 64 // 4  # JAX may share the memory of an aligned array
    value = cls(buffer[start : start + np.prod(shape)].reshape(shape))
    buffer[:] = 1
    assert not value.arr.any()


@pytest.mark.parametrize("cls", TYPES)
def test_is_an_immutable_pytree_of_one_leaf(cls):
    value = cls()
    (leaf,), tree = jax.tree.flatten(value)
    assert leaf.shape == value.shape
    for odd in (None, "x", 0, jax.ShapeDtypeStruct((2,), float)):
        assert repr(odd) in repr(tree.unflatten([odd]))
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(value, "matrix" if cls is SO3 else "vector", leaf)
    assert pickle.loads(pickle.dumps(value)) == copy.deepcopy(value) == value
    with pytest.raises(ValueError, match=f"{cls.__name__} must have shape"):
        cls([1, 2])


def test_kinds_do_not_mix():
    for mixed in (
        lambda: TSO3() + TS2(),
        lambda: SO3() + TS2(),
        lambda: S2() + TSO3(),
        lambda: SO3() + SO3(),
    ):
        with pytest.raises(TypeError):
            mixed()


def test_a_traced_time_step_is_never_added_as_numbers():
    assert_allclose(jax.jit(lambda dt: SO3() + dt * TSO3(U))(0.5), so3.exp(U / 2), atol=1e-6)
    assert_allclose(jax.jit(lambda dt: S2() + TS2(U) * dt)(0.5), so3.exp(U / 2)[:, 2], atol=1e-6)
    with pytest.raises(TypeError, match=r"q\.step"):
        jax.jit(lambda dt: S2() + dt * TS2(U))(0.5)


def test_scan_and_grad_through_hover():
    @jax.jit
    @chex.assert_max_traces(1)
    def history(rate):
        def step(state, _):
            state = state[0] + TSO3(rate) * 0.1, state[1] + TS2(rate) * 0.1
            return state, state

        return jax.lax.scan(step, (SO3(), S2()), length=10)[1]

    R, q = history(jnp.asarray(U))
    assert (len(R), q.shape) == (10, (10, 3))
    assert_allclose(R[-1], so3.exp(U), atol=2e-6)
    gradient = jax.grad(lambda rate: history(rate)[1][-1, 0])(jnp.zeros(3))
    assert_allclose(gradient, [0, 1, 0], atol=1e-6)


@pytest.mark.parametrize("count", [3, 4])
def test_a_batch_acts_as_vmap_does(count):
    def operations(R, q, v):
        W = TSO3(v)
        return [
            R @ v, R.T @ U, R @ q, R @ R.T, R @ SO3(), R - SO3(), R + W, R.config_error(SO3()),
            q - S2(), q + TS2(U), (W - TSO3(U)).norm, (W * V).hat(), W.transport(R, SO3()),
            jnp.asarray(R), jnp.cross(q, v),
        ]  # fmt: skip

    v = np.random.default_rng(0).normal(size=(count, 3))
    arguments = SO3.from_angle_axis(v[::-1]), S2.from_spherical(v[:, 0], 1.0), v
    chex.assert_trees_all_close(
        jax.jit(operations)(*arguments), jax.jit(jax.vmap(operations))(*arguments), atol=1e-6
    )
    assert repr(arguments[0]).startswith("SO3([[[")


@pytest.mark.slow
def test_importing_does_not_start_jax():
    check = "import jax, udaan_jax.manif; jax.config.update('jax_num_cpu_devices', 2)"
    subprocess.run([sys.executable, "-c", check], check=True)
