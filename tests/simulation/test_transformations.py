"""Real vehicles under JAX's transformations: against plain `vmap` and finite differences."""

import re

import chex
import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.simulation.parts import MyController, gain_gradient, point


def own_controller():
    scenario = uj.Scenario(
        uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03)),
        MyController(uj.Gains(kp=[4, 4, 8], kd=3)),
        uj.Setpoint([0, 0, 1]),
        duration=0.1,
        dt=0.005,
        delay=0.007,
        integrator="lie_euler",
        uncertainty={"offset.position": uj.Normal(0.1), "vehicle.mass": uj.Uniform(0.8, 1)},
    )
    return uj.sample(scenario, 5)


def payload(**changes):
    gentle = {"controller.attitude": uj.Gains(0.4, 0.07), "duration": 0.05}
    return uj.sample(uj.replace(uj.load("payload"), gentle | changes), 5)


def quiet_payload():
    return payload(observer=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "tolerance"),
    [
        (own_controller, 1e-11),
        pytest.param(quiet_payload, 1e-11, marks=pytest.mark.exhaustive),
        (payload, 1e-7),
    ],
)
def test_the_fast_path_equals_plain_vmap(x64, build, tolerance):
    """Noise is drawn in float32, and the two programs may round it differently."""
    fast, plain = (gain_gradient(build(), uj.rollout, fast=fast) for fast in (True, False))
    chex.assert_trees_all_close(fast, plain, rtol=1e-7, atol=tolerance)
    assert not fast[0].diverged.any()
    assert all(np.any(x) for path, x in fast[1].items() if "model" not in path)


@pytest.mark.slow
def test_every_float_of_a_payload_scenario_has_the_right_gradient(x64):
    vehicle = uj.QuadrotorPayload(drag=0.1, payload_drag=0.02, rotors=uj.Rotors(time_constant=0.03))
    scenario = uj.Scenario(
        vehicle,
        uj.PayloadController(vehicle),
        uj.Lissajous(amplitude=[0.5, 0.3, 0.1], frequency=0.2),
        duration=0.2,
        dt=0.005,
        delay=0.007,
        integrator="lie_euler",
        initial={"payload_position": [0.1, 0, 0], "cable_attitude": [0.28, 0, -0.96]},
        observer=uj.Noise(payload_velocity=0.02),
    )
    fly = jax.jit(jax.value_and_grad(lambda scenario: uj.evaluate(scenario).rmse))
    leaves, structure = jax.tree.flatten(scenario)
    gradient, generator = fly(scenario)[1], np.random.default_rng(0)
    for k, (path, slope) in enumerate(jax.tree.leaves_with_path(gradient)):
        step = 1e-6 * generator.normal(size=slope.shape) * (np.abs(leaves[k]).max() or 1)
        above, below = (
            fly(structure.unflatten([*leaves[:k], leaves[k] + h, *leaves[k + 1 :]]))[0]
            for h in (step, -step)
        )
        assert_allclose(np.sum(slope * step), (above - below) / 2, 1e-4, 1e-15, err_msg=str(path))
    named = "vehicle.payload_mass", "initial.cable_attitude", "reference.amplitude", "delay"
    assert all(np.any(x) for x in uj.select(gradient, *named).values())


@pytest.mark.slow
def test_jvp_vmap_and_the_equinox_forms_agree_with_finite_differences(x64):
    scenario = point(
        reference=uj.Lissajous(amplitude=0.5, frequency=0.3), initial={"velocity": 1}, delay=0.013
    )

    def rmse(scenario):
        return uj.rollout(scenario).rmse

    generator = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: generator.normal(size=x.shape), scenario)
    both = jax.tree.map(lambda x, d: np.stack([x + 1e-7 * d, x - 1e-7 * d]), scenario, direction)
    above, below = eqx.filter_jit(eqx.filter_vmap(rmse))(both)
    forward = jax.jit(lambda *x: jax.jvp(rmse, *x))((scenario,), (direction,))[1]
    gradient = eqx.filter_grad(rmse)(scenario)
    reverse = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, direction)))
    assert_allclose([forward, reverse], (above - below) / 2e-7, rtol=1e-6)


@pytest.mark.slow
def test_a_batch_may_be_built_under_grad_and_differentiated_twice(x64):
    scenario = point()

    def total(masses):
        return uj.evaluate(uj.Batch(scenario, {"vehicle.mass": masses})).rmse.sum()

    curvature = jax.jit(lambda masses: jax.jvp(jax.grad(total), (masses,), (np.ones(3),)))
    masses = np.array([0.5, 1, 2])
    above, below = curvature(masses + 1e-5)[0], curvature(masses - 1e-5)[0]
    assert_allclose(curvature(masses)[1], (above - below) / 2e-5, rtol=1e-6)


def test_a_nan_command_is_not_clipped_into_full_throttle():
    flights = uj.rollout(uj.Batch(own_controller().scenario, {"controller.ki": [np.nan, 0.5]}))
    assert flights.diverged.tolist() == [True, False]
    assert np.isnan(flights.commands.force[0, 0, 2])
    assert not (np.asarray(flights.actuation.newtons[0]) > 5).any()


@pytest.mark.slow
def test_difftune_has_the_reproduced_rmse_and_gradient(x64):
    scenario = uj.load("difftune")

    def loss(gains):
        rmse = uj.evaluate(uj.replace(scenario, gains)).rmse
        return 4001 * rmse**2, rmse

    expected = {
        "controller.position.kp": [-0.93907, -19.1886, -0.25516],
        "controller.position.kd": [-2.08835, -26.0751, -0.45364],
        "controller.attitude.kp": [-13.6573, -2.37053, 0.03033],
        "controller.attitude.kd": [41.4539, 7.56787, -0.06320],
    }
    gradient, rmse = jax.jit(jax.grad(loss, has_aux=True))(uj.select(scenario, *expected))
    assert_allclose(rmse, 0.28181, atol=1e-5)
    for path, values in expected.items():
        assert_allclose(gradient[path], values, rtol=1e-4, atol=1e-5, err_msg=path)


@pytest.mark.slow
@pytest.mark.parametrize("build", [own_controller, payload])
def test_programs_for_cuda_and_tpu_hold_no_callback_and_no_rounded_product(build):
    batch = build()

    def forward(gains):
        return uj.evaluate(uj.replace(batch, gains)).rmse.mean()

    for function in (forward, jax.grad(forward)):
        export = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])
        module = export(uj.select(batch, "controller.*.kp")).mlir_module()
        assert "stablehlo.while" in module
        assert not re.search(r"custom_call|stablehlo\.(send|recv|outfeed|reduce_window)", module)
        products = re.findall(r"stablehlo\.(?:dot|convolution).*", module)
        assert all("[HIGHEST, HIGHEST]" in line for line in products)
