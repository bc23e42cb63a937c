import dataclasses

import numpy as np
import pytest

import udaan_jax as uj
from tests.identification.simulated_logs import TRUTH, fly, scenario, with_noise

MASS, INERTIA, DRAG, LAG, COEFFICIENT, DELAY = TRUTH
WRONG = {MASS: 2, INERTIA: np.array([0.5, 2, 2]), DRAG: 0.5, LAG: 2, DELAY: 0.5}
POSE = ("position", "velocity", "orientation")


@pytest.fixture(scope="module")
def log():
    return with_noise(fly(12))


@pytest.fixture(scope="module")
def result(log):
    return uj.identify(scenario(WRONG), log.without("rotor_speeds"), list(WRONG))


def assert_recovered(result, tolerance=0.02):
    assert result.converged
    for path, value in result.values.items():
        np.testing.assert_allclose(value, TRUTH[path], rtol=tolerance, err_msg=path)


def test_recovers_from_guesses_off_by_two(result):
    assert_recovered(result)
    assert not result.undetermined
    assert not any("Distrust" in note for note in result.notes)
    for path, value in result.values.items():
        assert (np.abs(value - TRUTH[path]) < 4 * result.errors[path]).all(), path
    before, after = result.held_out["angular_velocity"].rms_errors()
    assert after < 0.04 < before / 5  # the noise alone is 0.035
    assert "vehicle.inertia.z" in repr(result)


def test_the_scenario_is_ready_to_tune(result, tmp_path):
    uj.save(result.scenario, tmp_path / "fitted.toml")
    fitted = uj.load(tmp_path / "fitted.toml")
    assert fitted.vehicle.mass == fitted.controller.model.mass == np.float32(result.values[MASS])
    assert fitted.controller.model.rotors.time_constant == pytest.approx(0.04, rel=0.02)
    np.testing.assert_allclose(fitted.uncertainty[INERTIA].std, result.errors[INERTIA], rtol=1e-5)
    assert fitted.uncertainty[DELAY].low < fitted.delay < fitted.uncertainty[DELAY].high


@pytest.mark.slow
def test_copes_with_outliers_gaps_and_several_logs(log):
    rng, rates = np.random.default_rng(1), log.angular_velocity.copy()
    rates[rng.random(len(rates)) < 0.03] += 20
    frozen = np.where((np.abs(log.time - 3) < 0.2)[:, None], log.position[700], log.position)
    damaged = dataclasses.replace(log, angular_velocity=rates, position=frozen)
    damaged = damaged.rows((np.abs(log.time - 9) > 0.3) & (rng.random(len(rates)) > 0.02))
    logs = [x.without("rotor_speeds") for x in (damaged.between(0, 6), damaged.between(6))]
    assert_recovered(uj.identify(scenario(WRONG), logs, list(WRONG)), 0.04)


@pytest.mark.slow
def test_a_position_held_between_slow_fixes_is_no_staircase(log):
    last_fix = np.arange(len(log.time)) // 50 * 50
    gps = dataclasses.replace(log, position=log.position[last_fix], velocity=log.velocity[last_fix])
    result = uj.identify(scenario(WRONG), gps.without("rotor_speeds"), list(WRONG))
    assert_recovered(result)
    assert result.values[MASS] == pytest.approx(TRUTH[MASS], rel=0.002)


@pytest.mark.slow
def test_resets_of_the_position_do_not_bend_the_fit(log):
    leaps = (log.time // 1.3)[:, None] * [0.5, 1, 0.6]
    reset = dataclasses.replace(log, position=log.position + leaps)
    assert_recovered(uj.identify(scenario(WRONG), reset.without("rotor_speeds"), list(WRONG)))


@pytest.mark.slow
def test_an_unknown_moment_under_feedback_does_not_read_as_inertia():
    gusty = with_noise(fly(12, gusts=0.03)).without("rotor_speeds")
    found = uj.identify(scenario(WRONG), gusty, list(WRONG)).values[INERTIA]
    np.testing.assert_allclose(found[:2], TRUTH[INERTIA][:2], rtol=0.03)


@pytest.mark.slow
def test_turning_that_is_only_disturbance_and_feedback_is_distrusted():
    calm = with_noise(fly(12, gusts=0.03, twisting=0)).without("rotor_speeds")
    result = uj.identify(scenario(), calm, list(WRONG))
    assert any(note.startswith("Distrust vehicle.inertia.x") for note in result.notes)
    assert (result.errors[INERTIA] >= 0.3 * result.values[INERTIA]).all()
    assert result.errors[MASS] < 0.01


@pytest.mark.slow
def test_a_biased_accelerometer_still_shows_the_drag(log):
    bias = np.array([0.4, -0.3, 0.2])
    biased = dataclasses.replace(log, specific_force=log.specific_force + bias)
    assert_recovered(uj.identify(scenario(WRONG), biased.without("rotor_speeds"), list(WRONG)))


@pytest.mark.slow
def test_a_value_far_from_a_guess_of_zero_is_reached():
    vehicle = uj.Quadrotor(rotors=uj.Rotors(hub_drag=1e-4), center_of_mass=[0, 0, -0.2])
    path = uj.Lissajous(amplitude=[0.6, 0.4, 0.3], frequency=[0.3, 0.4, 0.5])
    true = uj.Scenario(vehicle, uj.SE3Controller(vehicle), path, duration=6, dt=0.004)
    log = with_noise(uj.FlightLog.from_flight(uj.rollout(true)))
    guess = uj.replace(true, {"vehicle.center_of_mass": [0, 0, 0]})
    result = uj.identify(guess, log, "vehicle.center_of_mass.z")
    assert result.converged
    assert result.estimates[0].value == pytest.approx(-0.2, rel=0.02)


@pytest.mark.slow
def test_names_what_the_data_cannot_tell_apart(log):
    bare = log.without(*POSE, "motor_commands", "thrust")
    guess = scenario({MASS: 1.5, COEFFICIENT: 0.7, DRAG: 1.5})
    result = uj.identify(guess, bare, [MASS, COEFFICIENT, INERTIA, DRAG, LAG])
    scaled, lag = result.undetermined
    assert {MASS, COEFFICIENT, "vehicle.inertia.x"} <= set(scaled)
    assert lag == (LAG,)  # measured speeds come after the lag
    assert result.values[COEFFICIENT] / result.values[MASS] == pytest.approx(5e-6 / 0.9, rel=0.01)
    assert "cannot tell apart" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lacking", "wrong"),
    [
        (POSE, {COEFFICIENT: 100, INERTIA: 2, LAG: 0.5, DELAY: 2}),
        (("rotor_speeds", "motor_commands", "velocity", "specific_force"), {MASS: 0.5, LAG: 0}),
    ],
    ids=["inertial sensors, speeds and commands", "pose and wrench"],
)
def test_other_inputs_and_sensors(log, lacking, wrong):
    assert_recovered(uj.identify(scenario(wrong), log.without(*lacking), list(wrong)))


@pytest.mark.slow
def test_load_and_cable():
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(time_constant=0.02))
    path = uj.Lissajous(amplitude=[0.6, 0.4, 0.3], frequency=[0.3, 0.4, 0.5])
    true = uj.Scenario(vehicle, uj.PayloadController(vehicle), path, duration=8, dt=0.004)
    log = with_noise(uj.FlightLog.from_flight(uj.rollout(true)))
    wrong = {MASS: 0.45, "vehicle.payload_mass": 0.4, "vehicle.cable_length": 0.5}
    values = uj.identify(uj.replace(true, wrong), log, list(wrong)).values
    np.testing.assert_allclose(list(values.values()), [0.9, 0.2, 1.0], rtol=0.02)


@pytest.mark.slow
def test_error_bars_cover_the_truth():
    clean, scores = fly(8, seed=1).without("rotor_speeds"), []
    for seed in range(10):
        result = uj.identify(scenario(), with_noise(clean, seed), list(WRONG))
        scores += [np.ravel((x - TRUTH[p]) / result.errors[p]) for p, x in result.values.items()]
    assert 0.5 < np.mean(np.abs(np.concatenate(scores)) < 1) < 0.87
    assert np.mean(np.abs(np.concatenate(scores)) < 2) > 0.87


def test_refusals(log):
    dead = dataclasses.replace(log, faults={"payload_position": "is zero throughout"})
    loaded = uj.QuadrotorPayload(rotors=uj.Rotors())
    loaded = uj.Scenario(loaded, uj.PayloadController(loaded), uj.Setpoint([0, 0, 0]))
    for guess, logs, fit, message in [
        (scenario(), log, "vehicle.mas", "Did you mean 'vehicle.mass'"),
        (scenario(), log, "controller.position.kp", "cannot be fitted"),
        (scenario(), log, [], "fit must list"),
        (scenario(), [], MASS, "logs is empty"),
        (scenario(), log.between(0, 0.1), MASS, "no stretch"),
        (scenario(), log.without("rotor_speeds", "motor_commands", "thrust"), MASS, "no input"),
        (loaded, dead, "vehicle.cable_length", "load was not tracked"),
    ]:
        with pytest.raises(ValueError, match=message):
            uj.identify(guess, logs, fit)


@pytest.mark.slow
def test_finds_the_cable_of_a_real_flight(shared_data):
    vehicle = uj.presets.crazyflie(mass=0.03, payload_mass=0.005, cable_length=1.0)
    guess = uj.Scenario(vehicle, uj.CrazyflieLeeController(vehicle), uj.Setpoint([0, 0, 1]))
    file = shared_data / "crazyflie-payload/log202"
    result = uj.identify(guess, file, ["vehicle.cable_length", MASS])
    assert result.values["vehicle.cable_length"] == pytest.approx(0.510, rel=0.03)
