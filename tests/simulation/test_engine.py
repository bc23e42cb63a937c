"""What `rollout` and `evaluate` mean, on a point mass that NumPy can fly too."""

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import udaan_jax as uj
from tests.simulation.parts import Spring, gain_gradient, point
from udaan_jax._compiler import definition
from udaan_jax._compiler.native import plan

START = np.array([0.3, -0.2, 0.1])


def by_hand(delay=0.0, kp=9.0, kd=4.0, steps=20, dt=0.01, period=1):
    """Return the positions under a held force, which the midpoint rule integrates exactly."""
    x, v, commands, positions = START, np.zeros(3), [], []
    for k in range(steps + 1):
        positions.append(x)
        commands.append(commands[-1] if k % period else -kp * x - kd * v)
        history = np.array([np.zeros(3), *commands])  # before the start, the trim command
        force = np.array([np.interp(k - delay / dt, np.arange(-1, k + 1), u) for u in history.T])
        x, v = x + dt * v + dt**2 / 2 * force, v + dt * force
    return np.array(positions)


def rms(errors):
    return np.sqrt(np.mean(np.sum(np.square(errors), axis=-1), axis=-1))


def test_one_flight_has_a_sample_at_each_step_and_at_the_end():
    flight = uj.rollout(point())
    assert_allclose(flight.time, 0.01 * np.arange(21), rtol=1e-6)
    assert_allclose(flight.states.position, by_hand(), atol=1e-6)
    assert_allclose(flight.rmse, rms(by_hand()), rtol=1e-6)
    assert not flight.diverged


def test_each_flight_has_its_own_delay_between_steps_too():
    delays = [0, 0.004, 0.01, 0.0275, 0.03, 0.05, 0.07]
    flights = uj.rollout(uj.Batch(point(), {"delay": delays}))
    assert_allclose(flights.states.position, [by_hand(d) for d in delays], atol=1e-6)
    assert not flights.diverged.any()


def test_a_traced_delay_has_a_slope_and_is_never_clamped():
    scenario = point(max_delay=0.03)

    def fly(delay):
        scores = uj.evaluate(uj.replace(scenario, {"delay": delay}))
        return scores.rmse, scores.diverged

    delays = np.float32([0, 0.013, 0.03, 0.0301, 1.0, -0.01, np.nan])
    slopes, diverged = jax.jit(jax.vmap(jax.grad(fly, has_aux=True)))(delays)
    assert diverged.tolist() == [False] * 3 + [True] * 4
    right = [(rms(by_hand(d + 1e-7)) - rms(by_hand(d))) / 1e-7 for d in (0, 0.013, 0.03)]
    assert_allclose(slopes, [*right, 0, 0, 0, 0], rtol=1e-3)


def test_a_slower_controller_holds_its_command_and_every_thins_only_the_history():
    flight = uj.rollout(point(control_period=0.03), every=6)
    assert_allclose(flight.time, [0, 0.06, 0.12, 0.18], rtol=1e-6)
    assert_allclose(flight.states.position, by_hand(period=3)[::6], atol=1e-6)
    assert_allclose(flight.rmse, rms(by_hand(period=3)), rtol=1e-6)
    assert flight.reference.shape == flight.error.shape == (4, 3)


def test_a_diverged_flight_spoils_no_gradient():
    batch = uj.Batch(point(), {"vehicle.mass": [1, np.nan, 1e-4, 1]})
    flights, gradient = gain_gradient(batch, uj.rollout)
    assert flights.diverged.tolist() == [False, True, True, False]
    chex.assert_tree_all_finite(flights.rmse)
    for name, value in {"kp": 9.0, "kd": 4.0}.items():
        above, below = (rms(by_hand(**{name: value + h})) for h in (1e-4, -1e-4))
        assert_allclose(gradient[f"controller.{name}"], 2 * (above - below) / 2e-4, rtol=1e-4)


def test_past_max_error_the_last_valid_error_is_held():
    flight = uj.rollout(point(controller=Spring(kp=-900.0), max_error=2.0))
    errors = by_hand(kp=-900.0)
    first_bad = np.argmax(np.linalg.norm(errors, axis=1) > np.linalg.norm(START) + 2)
    errors[first_bad:] = errors[first_bad - 1]
    assert flight.diverged
    assert 1 < first_bad < 20
    assert_allclose(flight.error, errors, rtol=1e-5)
    assert_allclose(flight.rmse, rms(errors), rtol=1e-5)
    assert not uj.rollout(point(offset=uj.Offset(position=100))).diverged


def test_an_rmse_of_zero_has_a_gradient_of_zero():
    fly = jax.jit(jax.value_and_grad(lambda scenario: uj.evaluate(scenario).rmse))
    assert not any(np.any(x) for x in jax.tree.leaves(fly(point(offset=uj.Offset()))))


@pytest.mark.parametrize(("duration", "steps"), [(0.07, 14), (0.145, 29)])
def test_the_step_count_is_rounded(duration, steps):
    assert point(duration=duration, dt=0.005).steps == steps


def test_time_and_rmse_do_not_drift_over_480000_steps():
    scenario = point(controller=Spring(0.0, 0.0), duration=600, dt=0.00125)
    flight = uj.rollout(scenario, every=1000)
    assert flight.time[-1] == 600
    assert_allclose(flight.rmse, np.linalg.norm(START), rtol=1e-6)


def test_new_numbers_never_retrace():
    traces = []

    class Counting(Spring):
        def __call__(self, *arguments):
            traces.append(1)
            return super().__call__(*arguments)

    def fly(mass, **changes):
        parts = {"vehicle": uj.PointMass(mass=mass), "controller": Counting(kp=float(mass))}
        path = uj.Lissajous(amplitude=1, frequency=0.2)
        return uj.evaluate(point(reference=path, **parts, **changes), key=jax.random.key(1)).rmse

    first, once = fly(0.9, delay=0.02), len(traces)
    assert fly(np.float32(0.9), delay=0.02, name="other", tune={"flights": 8}) == first
    assert fly(1, delay=0.02, uncertainty={"vehicle.mass": uj.Normal(0.1)}) != first
    assert fly(jnp.asarray(1.1), delay=0.015) != first
    assert len(traces) == once > 0


@pytest.mark.parametrize("size", [1, 499])
def test_any_batch_size_keeps_its_order(size):
    scales = np.linspace(1, 2, size)
    scores = uj.evaluate(uj.Batch(point(), {"offset.position": np.outer(scales, START)}))
    assert_allclose(scores.rmse, scales * rms(by_hand()), rtol=1e-5)


def test_each_flight_may_have_its_own_path():
    batch = uj.Batch(point(initial={"position": 0}), {"reference.point": [-START, START]})
    assert_allclose(uj.evaluate(batch).rmse, [2 * rms(by_hand()), 0], atol=1e-6)


@pytest.mark.parametrize("fast", [True, False])
def test_a_gradient_in_checkpoint_blocks_is_the_same(monkeypatch, fast):
    monkeypatch.setattr(plan, "_TAPE_BYTES", 1)
    monkeypatch.setattr(definition, "_STORED_BYTES", 1)
    # 23 samples do not fill their blocks of 4 or 5, and no other test has compiled this length.
    batch = uj.Batch(point(duration=0.22), {"delay": [0, 0.015, 0.02]})
    flights, gradient = gain_gradient(batch, uj.rollout, fast=fast)

    def flown(kp):
        return np.array([by_hand(d, kp, steps=22) for d in (0, 0.015, 0.02)])

    assert_allclose(flights.states.position, flown(9), atol=1e-6)
    assert_allclose(flights.rmse, rms(flown(9)), rtol=1e-6)
    slope = (rms(flown(9.001)) - rms(flown(8.999))).sum() / 0.002
    assert_allclose(gradient["controller.kp"], slope, rtol=1e-4)


def test_a_history_that_cannot_fit_is_refused_with_a_way_out():
    with pytest.raises(ValueError, match=r"1,000,000 flights needs .* GB.*every=\d+"):
        uj.rollout(uj.Batch(point(duration=10_000), {}, size=10**6))


def test_a_path_may_close_over_a_traced_value():
    def rmse(scale):
        scenario = point(reference=lambda t: -scale * START, initial={"position": 0})
        return uj.evaluate(scenario).rmse

    assert_allclose(jax.jit(jax.grad(rmse))(1.0), rms(by_hand()), rtol=1e-5)


@pytest.mark.slow
def test_a_network_with_a_custom_vjp_trains_as_a_controller():
    @jax.custom_vjp
    def doubled_gradient(x):
        return x

    doubled_gradient.defvjp(lambda x: (x, None), lambda _, cotangent: (2 * cotangent,))

    class Policy(uj.Controller):
        network: eqx.nn.MLP

        def __call__(self, memory, state, target, dt):
            return uj.Force(doubled_gradient(self.network(state.position))), memory

    scenario = point(controller=Policy(eqx.nn.MLP(3, 3, 16, 1, key=jax.random.key(0))))

    def plain(policy):
        def step(carry, _):
            (x, v), force = carry, doubled_gradient(policy.network(carry[0]))
            return (x + 0.01 * v + 5e-5 * force, v + 0.01 * force), x @ x

        return jnp.sqrt(jax.lax.scan(step, (START, np.zeros(3)), length=21)[1].mean())

    got = eqx.filter_jit(eqx.filter_grad(lambda s: uj.evaluate(s).rmse))(scenario).controller
    expected = eqx.filter_jit(eqx.filter_grad(plain))(scenario.controller)
    chex.assert_trees_all_close(got, expected, rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize(
    ("first", "law", "message"),
    [
        (None, lambda memory, x: uj.Force(x), r"\(command, memory\)"),
        (None, lambda memory, x: (uj.Force(x), x), "memory shaped like"),
        (0, lambda memory, x: (uj.Force(x), memory + x[0]), "Start a float at 0.0"),
        (None, lambda memory, x: (uj.Wrench(x, x), memory), "returns Wrench.*takes Force"),
    ],
)
def test_a_faulty_controller_is_told_why(first, law, message):
    class Faulty(uj.Controller):
        def init(self, state):
            return first

        def __call__(self, memory, state, target, dt):
            return law(memory, state.position)

    with pytest.raises(ValueError, match=f"controller.*{message}"):
        uj.evaluate(point(controller=Faulty()))


def test_bad_arguments():
    with pytest.raises(TypeError, match="Scenario or a Batch"):
        uj.evaluate("payload")
    with pytest.raises(ValueError, match="every must be positive"):
        uj.rollout(point(), every=0)
    for key in (0, np.array(0), jax.random.split(jax.random.key(0))):
        with pytest.raises(ValueError, match="key must be one JAX key"):
            uj.evaluate(point(), key=key)


def draws(size, key=None, **options):
    """Return the noise on position and velocity, each (flight, step, axis), from the commands."""
    scenario = point(
        observer=uj.Noise(position=[1, 1, 0], velocity=[0, 0, 1]), controller=Spring(1.0, 1.0)
    )
    flights = uj.rollout(uj.Batch(scenario, {}, size=size), key=key, **options)
    states = flights.states
    return -np.asarray(flights.commands.newtons + states.position + states.velocity)


def test_noise_depends_on_the_key_and_index_but_not_on_tiles_size_or_precision():
    many = draws(499)
    assert_array_equal(draws(499, jax.random.key(0)), many)
    assert_array_equal(draws(499, jax.random.PRNGKey(0)), many)
    assert np.abs(draws(499, jax.random.key(1)) - many).mean() > 1
    with jax.enable_x64(True):
        assert_allclose(draws(41, fast=False), many[:41], atol=1e-5)


def test_noise_is_uncorrelated_between_flights_steps_and_fields():
    z = draws(499)
    limit = 4 / np.sqrt(z[..., 0].size)
    assert_allclose(np.cov(z.reshape(-1, 3).T), np.eye(3), atol=1.5 * limit)
    for a, b in [(z[1:], z[:-1]), (z[:, 1:], z[:, :-1]), (z[1:, :-1], z[:-1, 1:])]:
        assert abs(np.mean(a * b)) < limit
