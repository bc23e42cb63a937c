"""The native back end: its elementary functions, its cache, and the ways round it."""

import dataclasses
import functools
import gc

import jax
import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax import _compiler
from udaan_jax._compiler.native import linking

RANGES = {"sin": 1e4, "cos": 1e4, "tan": 1.5, "exp": 80, "expm1": 3, "tanh": 20, "arctan": 1e3}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_elementary_functions_are_right_to_a_few_bits(dtype):
    def each(xp, x):
        values = [getattr(xp, name)(x[k]) for k, name in enumerate(RANGES)]
        return xp.stack([*values, xp.log(abs(x[0])), xp.arctan2(x[2], x[4])])

    rng, shape = np.random.default_rng(0), (20_000, len(RANGES))
    x = rng.uniform(-1, 1, shape) * 10 ** rng.uniform(-4, 0, shape) * [*RANGES.values()]
    x = x.astype(dtype)
    with jax.enable_x64(dtype is np.float64):
        got = np.asarray(jax.vmap(lambda x: _compiler.call(lambda x: each(jnp, x), x))(x))
    exact = each(np, x.T.astype(np.longdouble)).T
    least = np.array([1e-3, 1e-3, *[0] * 7])  # near their zeros, sin and cos are held absolutely
    assert (abs(got - exact) / np.maximum(abs(exact), least)).max() < 8 * np.finfo(dtype).eps


def hover(mass=1.0):
    vehicle = uj.PointMass(mass=mass)
    return uj.Scenario(vehicle, uj.PointMassController(vehicle), uj.Setpoint([0, 0, 1]), dt=0.0123)


@pytest.fixture
def compiled(monkeypatch):
    """The text of each module that is compiled."""
    uj.back_end(hover())  # the trial of native code
    texts, compile_text = [], linking.object_code
    monkeypatch.setattr(
        linking, "object_code", lambda text, *host: texts.append(text) or compile_text(text, *host)
    )
    return texts


def test_new_numbers_sizes_and_durations_compile_no_new_code(compiled):
    def fly(scenario, flights):
        uj.evaluate(uj.Batch(scenario, {"vehicle.gravity": np.linspace(1, 2, flights)}))

    fly(hover(), 40)
    count = len(compiled)
    fly(dataclasses.replace(hover(3.0), duration=1.7), 100)
    assert len(compiled) == count > 0


def test_a_flight_compiles_for_arm_too(compiled):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    uj.evaluate(dataclasses.replace(hover(), dt=0.0124))
    for text in list(compiled):
        assert linking.object_code(text, "aarch64-unknown-linux-gnu")[18] == 183  # ELF's EM_AARCH64
    assert compiled


def test_slow_work_is_skipped_only_where_no_flight_needs_it(compiled):
    def root(x):
        inner = jnp.where(x > 9, 1 / jnp.sqrt(x - 9), x)
        return jnp.where(x < 2, x, jnp.sqrt(inner) / x + 1) + jnp.where(x == 5, x / 3 + 2, 0)

    x = np.concatenate([np.zeros(64), np.full(64, 4), np.arange(128) % 13, [np.nan]]).astype("f")
    got = jax.vmap(lambda x: _compiler.call(root, x))(x)
    np.testing.assert_allclose(got, root(x), rtol=1e-6)
    assert any("phi <" in text for text in compiled)


@pytest.mark.parametrize("steps", [1, 8, 21])
def test_the_slopes_of_large_weights_count_each_step_once(steps):
    def loss(scan, weights, x):
        def step(x, _):
            return jnp.tanh(weights["back"] @ jnp.tanh(x @ weights["out"])), None

        return (scan(step, x, length=steps)[0] ** 2).sum()

    def slopes(scan):
        each = jax.vmap(jax.grad(functools.partial(loss, scan)), (None, 0))
        return jax.jit(each)(weights, xs)

    draw = np.random.default_rng(0).normal
    weights = {name: draw(0, 0.16, (36, 48)).astype("f") for name in ("out", "back")}
    xs = draw(size=(37, 36)).astype("f")
    xs[3] = np.nan  # which must not reach the flight that next takes its lane
    got, expected = slopes(_compiler.scan), slopes(jax.lax.scan)
    for name, x in expected.items():
        np.testing.assert_allclose(got[name], x, atol=1e-4 * np.nanmax(abs(x)))


def test_the_garbage_collector_runs_again_after_an_error():
    with pytest.raises(ZeroDivisionError):
        _compiler.call(lambda x: 1 / gc.isenabled(), np.float32(1))
    assert gc.isenabled()


class Sorting(uj.Controller):
    def __call__(self, memory, state, target, dt):
        return uj.Force(jnp.sort(-state.position) + jnp.array([0, 0, 9.81])), memory


def test_the_back_end_names_what_it_lacks_and_still_flies():
    scenario = dataclasses.replace(hover(), controller=Sorting())
    assert uj.back_end(hover()).name == "native"
    assert uj.back_end(scenario).name == "xla"
    assert "sort" in uj.back_end(scenario).reason
    plain = float(uj.evaluate(scenario, fast=False).rmse)
    assert uj.evaluate(scenario).rmse == pytest.approx(plain, rel=1e-4)


FLY = """
import udaan_jax as uj
vehicle = uj.PointMass()
idle = uj.OpenLoop(uj.Force([0, 0, 0]))
scenario = uj.Scenario(vehicle, idle, uj.Setpoint([0, 0, 0]), duration=1)
fallen = float(uj.rollout(scenario).states.position[-1, 2])
assert abs(fallen + 9.81 / 2) < 1e-3
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "from udaan_jax._compiler import jax_internals; jax_internals.MISSING = ['a name']",
        "import sys; sys.modules['llvmlite.binding'] = None",
    ],
)
def test_without_native_code_it_warns_and_flies(fault, run_python):
    caught = "with pytest.warns(UserWarning, match='slow'):" + FLY.replace("\n", "\n    ")
    run_python(f"import pytest\n{fault}\n{caught}")


@pytest.mark.slow
def test_a_damaged_cache_is_made_anew(run_python, tmp_path):
    program = "from udaan_jax.cli import compilation\nwith compilation.cached():"
    program += FLY.replace("\n", "\n    ")
    run_python(program, XDG_CACHE_HOME=str(tmp_path))
    entries = list((tmp_path / "udaan-jax").glob("*-cache"))
    assert any(file.name.startswith("native-") for file in entries)
    for file in entries:
        file.write_bytes(file.read_bytes()[:-50])
    damaged = {file: file.read_bytes() for file in entries}
    run_python(program, XDG_CACHE_HOME=str(tmp_path))
    assert not any(file.exists() and file.read_bytes() == old for file, old in damaged.items())
