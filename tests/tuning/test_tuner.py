"""The tuner's promises, on a point mass, whose margins have a closed form."""

import dataclasses
import itertools
from types import SimpleNamespace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import udaan_jax as uj
from udaan_jax.tuning import starts
from udaan_jax.tuning.costs import Costs
from udaan_jax.vehicles import Force

DT, DELAY, MARGIN, LIGHTEST = 0.01, 0.02, 0.03, 0.7
GAINS = "controller.position"


def point_mass(kp=1.0, kd=1.0):
    vehicle = uj.PointMass(mass=1.0)
    return uj.Scenario(
        vehicle,
        uj.PointMassController(vehicle, uj.Gains(kp, kd)),
        uj.Lissajous(amplitude=[1, 0, 0.5], frequency=0.4),
        duration=2.0,
        dt=DT,
        delay=DELAY,
        uncertainty={
            "vehicle.mass": uj.Uniform(LIGHTEST, 1.3),
            "environment.force": uj.Normal([0.05, 0, 0]),
        },
        tune=uj.Tuning(delay_margin=MARGIN, disk_margin=0, evaluations=30),
    )


def tune(scenario, **options):
    return uj.tune(scenario, progress=False, **options)


def gains_of(result):
    return np.array(list(uj.select(result.scenario, GAINS).values()))


def delay_margin_by_hand(kp, kd, mass):
    crossover = np.sqrt((kd**2 + np.sqrt(kd**4 + 4 * (mass * kp) ** 2)) / 2) / mass
    return np.min(np.arctan(kd * crossover / kp) / crossover) - DELAY - DT / 2


@pytest.fixture(scope="module")
def result():
    return tune(point_mass())


def test_the_margin_holds_at_the_corner_and_is_not_wasted(result):
    margin = delay_margin_by_hand(*gains_of(result), LIGHTEST)
    assert result.success
    assert MARGIN <= margin < 1.5 * MARGIN
    assert result.after.corner_delay_margin == pytest.approx(margin, rel=0.03)
    assert result.after.rmse_median < result.before.rmse_median / 20


def test_the_evidence_is_of_the_flights_that_it_names(result):
    rmse = np.asarray(uj.evaluate(result.unseen, key=result.key).rmse)
    np.testing.assert_allclose(result.after.rmse, rmse, rtol=1e-4)
    worst = result.after.worst[0]
    assert worst.flight == rmse.argmax()
    assert worst.draws["vehicle.mass"] == result.unseen.values["vehicle.mass"][worst.flight]
    assert next(iter(result.after.sensitivity)) == "vehicle.mass"
    assert result.summary()["after"]["rmse_worst"] == pytest.approx(rmse.max(), rel=1e-4)


def test_gains_that_the_path_does_not_excite_stay_sensible(result):
    kp, kd = gains_of(result)[:, 1]
    assert 0.5 < kp < 50
    assert 0.3 < kd / (2 * np.sqrt(kp)) < 2


def test_the_seed_decides_the_gains(result):
    np.testing.assert_array_equal(gains_of(tune(point_mass())), gains_of(result))
    assert not np.array_equal(gains_of(tune(point_mass(), seed=1)), gains_of(result))


@pytest.mark.parametrize("start", [(0.0, 0.0), (1e-3, 1e-3), (5e3, 1.0)])
def test_missing_sluggish_and_unstable_starts_end_alike(result, start):
    other = tune(point_mass(*start))
    assert other.success
    assert other.after.rmse_median < 1.25 * result.after.rmse_median


def test_gains_are_never_worse_than_the_start(result):
    again = tune(result.scenario, optimizer=optax.sgd(-1.0), evaluations=3)
    assert again.after.cost <= again.before.cost == result.after.cost


def test_a_margin_out_of_reach_is_reported_with_its_cause():
    result = tune(point_mass(), delay_margin=0.5, bounds={f"{GAINS}.kp": [20, 50]}, evaluations=8)
    assert not result.success
    assert "could not be met" in result.message
    assert "delay margin" in [x.name for x in result.verdict.failures]
    assert "Hz" in repr(result)
    assert f"{GAINS}.kp on a bound" in result.message


def test_bounds_frozen_and_tied_gains():
    limits = {f"{GAINS}.kp": [2, 30]}
    result = tune(
        point_mass(), bounds=limits, frozen=[f"{GAINS}.kd.z"], tied=[GAINS], evaluations=12
    )
    kp, kd = gains_of(result)
    assert kp[0] == kp[1] == 30
    assert kd[0] == kd[1] != 1
    assert kd[2] == 1


def test_a_gain_margin_is_a_constraint_too():
    result = tune(point_mass(), gain_margin=4.0)
    assert result.success
    assert delay_margin_by_hand(*gains_of(result), LIGHTEST / 4) > 0


@pytest.mark.parametrize("optimizer", [optax.adam(0.2), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimiser_descends(optimizer):
    result = tune(point_mass(), optimizer=optimizer, evaluations=10)
    assert result.success
    assert np.nanmin(result.history.cost) < 0.7 * result.history.cost[:2].min()


def interrupting(optimizer, steps):
    """Return `optimizer`, with Ctrl-C pressed after this many steps."""
    count = itertools.count(1)

    def update(*arguments, **options):
        if next(count) > steps:
            raise KeyboardInterrupt
        return optimizer.update(*arguments)

    return optax.GradientTransformation(optimizer.init, update)


def test_an_interrupted_run_keeps_its_best_and_resumes_exactly(tmp_path):
    file, adam = tmp_path / "run.npz", optax.adam(0.2)
    early = tune(point_mass(), optimizer=interrupting(adam, 5), checkpoint=file, evaluations=10)
    assert early.interrupted
    assert not early.success
    assert [x.name for x in early.verdict.failures] == ["searches left unfinished"]
    assert early.evaluations < 10
    assert early.after.cost < early.before.cost

    resumed = tune(point_mass(), optimizer=adam, checkpoint=file, evaluations=10)
    whole = tune(point_mass(), optimizer=adam, evaluations=10)
    np.testing.assert_array_equal(gains_of(resumed), gains_of(whole))
    np.testing.assert_array_equal(resumed.history.cost[: early.evaluations], early.history.cost)


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (file := tmp_path / "notes.npz").write_text("mine")
    with pytest.raises(ValueError, match="not a checkpoint"):
        tune(point_mass(), checkpoint=file)
    assert file.read_text() == "mine"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay_margn": 1}, "Did you mean 'delay_margin'"),
        ({"parameters": ["controller.postion"]}, "tune.parameters.*'controller.position'"),
        ({"parameters": ["vehicle.mass"]}, "is uncertain"),
        ({"disk_margin": 6}, "below 2"),
        ({"phase_margin": 45}, "is in radians"),
        ({"gain_margin": "6 deg"}, "text such as '6 dB'"),
        ({"motor_noise": 5}, "Write 5% as 0.05"),
        ({"frozen": [GAINS]}, "nothing to change"),
        ({"bounds": {GAINS: [3, 1]}}, r"\[low, high\]"),
        ({"costs": {"efort": 1}}, "Did you mean 'effort'"),
        ({"costs": {"Effort": 1, "effort": 2}}, "gives a cost twice"),
    ],
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        tune(point_mass(), **settings)


@pytest.mark.slow
def test_tail_risk_further_costs_and_further_paths(result):
    def speed_error(scenario, sample):
        return 0.01 * jnp.sum(sample.state.velocity**2)

    other = uj.Lissajous(amplitude=[0, 1, 0], frequency=0.4)
    costs = {"effort": 0.01, "smoothness": 0.001}
    tuned = tune(point_mass(), risk="cvar", costs=costs, cost=speed_error, references=[other])
    assert len(tuned.after.rmse) == 2048
    assert tuned.after.cost > np.sort(tuned.after.rmse)[-205:].mean()
    assert gains_of(tuned)[0, 1] > 2 * gains_of(result)[0, 1]  # the other path excites y


@pytest.mark.slow
def test_a_path_is_tuned_like_a_gain():
    def miss(scenario, sample):
        return jnp.sum((sample.state.position - jnp.array([1.0, -2.0, 3.0])) ** 2)

    scenario = dataclasses.replace(
        point_mass(30, 10), reference=uj.Setpoint([0, 0, 0]), uncertainty={}
    )
    result = tune(scenario, parameters=["reference.point"], costs={"tracking": 0}, cost=miss)
    np.testing.assert_allclose(result.scenario.reference.point, [1, -2, 3], atol=0.02)


class Policy(uj.Controller):
    network: eqx.nn.MLP

    def __call__(self, memory, state, target, dt):
        errors = jnp.concatenate(
            [state.position - target.position, state.velocity - target.velocity]
        )
        return Force(
            10 * self.network(errors) + target.acceleration + jnp.array([0, 0, 9.81])
        ), memory


@pytest.mark.slow
def test_a_random_network_is_stabilised_and_trained():
    network = eqx.nn.MLP(6, 3, 16, 1, activation=jnp.tanh, key=jax.random.key(0))
    result = tune(dataclasses.replace(point_mass(), controller=Policy(network)), evaluations=60)
    assert result.before.delay_margin == 0
    assert result.success
    assert result.after.rmse_median < 0.15


def test_the_slack_cost_starts_at_a_quarter_of_the_weight():
    vehicle = uj.PointMassPayload(payload_mass=0.4, gravity=10.0)
    scenario = uj.Scenario(vehicle, uj.OpenLoop(), uj.Setpoint([0, 0, 0]))
    costs = Costs.of(uj.Tuning(costs={"Slack": 1}), None)

    def cost(newtons):
        return costs(scenario, SimpleNamespace(tension=jnp.array(newtons), usage=None))["slack"]

    np.testing.assert_allclose([cost(x) for x in (4.0, 1.0, 0.5, -1.0)], [0, 0, 0.25, 4], atol=1e-6)
    with pytest.raises(ValueError, match="no load on a cable"):
        costs(point_mass(), SimpleNamespace(tension=None, usage=None))


def test_a_loop_too_soft_to_have_a_hover_is_stiffened_alone():
    values = {"c.position.kp": 1.0, "c.position.kd": 1.0, "c.attitude.kp": 3.0}
    assert starts.each_stiffened(values) == [
        {"c.position.kp": 4.0, "c.position.kd": 2.0, "c.attitude.kp": 3.0},
        {"c.position.kp": 1.0, "c.position.kd": 1.0, "c.attitude.kp": 12.0},
    ]
