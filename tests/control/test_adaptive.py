import jax
import numpy as np
import pytest

import udaan_jax as uj

HOVER = uj.Setpoint([0, 0, 1])
VEHICLE = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))
BASELINE = uj.SE3Controller(VEHICLE)
MOMENT = [0.03, -0.02, 0.01]


def hovering(controller, vehicle=VEHICLE, **settings):
    return uj.Scenario(vehicle, controller, HOVER, duration=15, dt=0.004, delay=0.012, **settings)


@pytest.fixture(scope="module")
def flights():
    """Heavy, twisted, pushed, and far too low; then all four with next to no adaptation."""
    zero, bandwidths = [0, 0, 0], uj.select(uj.L1Controller(BASELINE), "*_bandwidth")
    values = {
        "vehicle.mass": [1.17, 0.9, 0.9, 0.9] * 2,
        "environment.moment": [zero, MOMENT, zero, zero] * 2,
        "environment.force": [zero, zero, [1, -0.5, 0], zero] * 2,
        "offset.position": [zero, zero, zero, [0, 0, -6]] * 2,
    } | {f"controller.{path}": [x] * 4 + [1e-9] * 4 for path, x in bandwidths.items()}
    batch = uj.Batch(hovering(uj.L1Controller(BASELINE, delay=0.012)), values)
    batch = uj.replace(batch, {"controller.baseline.position.kp": [2.3, 2.3, 9]})
    # The ninth is the fourth again, with a model whose rotors have no limit.
    batch = batch[np.array([*range(8), 3])]
    limits = {"controller.baseline.model.rotors.max_thrust": [10] * 8 + [1000]}
    batch = uj.Batch(batch.scenario, batch.values | limits)
    return jax.tree.map(np.asarray, uj.rollout(batch, fast=False))


def test_a_vehicle_30_percent_heavier_than_its_model_is_held(flights):
    sag = 0.27 * 9.81 / 9
    assert flights.error[4, -1, 2] == pytest.approx(-sag, rel=1e-3)
    # All but the share that the predictor's decay leaks.
    assert flights.error[0, -1, 2] == pytest.approx(-sag * 0.004, rel=0.3)


def test_an_unknown_moment_and_a_sideways_force_are_rejected(flights):
    left = np.linalg.norm(flights.error[:, -1], axis=1)
    assert left[5] > 0.3
    assert left[6] > 0.3
    assert left[1] < 0.01 * left[5]
    assert left[2] < 0.01 * left[6]


def test_lag_delay_and_saturation_are_not_taken_for_disturbances(flights):
    assert flights.usage[3].max() == 1
    aware, unaware = (np.abs(flights.error[k] - flights.error[7]).max() for k in (3, 8))
    assert aware < 0.15  # of a 6 m climb
    assert unaware > 5 * aware


@pytest.mark.slow
def test_a_heavier_load_is_held():
    model = uj.QuadrotorPayload(rotors=uj.Rotors(time_constant=0.03))
    scenario = hovering(uj.L1Controller(uj.PayloadController(model)), model, control_period=0.008)
    changes = {"vehicle.payload_mass": 0.3, "environment.moment": [0.005, 0, 0.005]}
    flight = uj.rollout(uj.replace(scenario, changes | {"duration": 30}), fast=False)
    assert np.abs(flight.error[-1]).max() < 0.04  # the baseline alone sags by 2.8 m


@pytest.mark.slow
def test_drag_that_the_baseline_feeds_forward_is_not_cancelled_twice():
    vehicle = uj.Quadrotor(drag=0.4)
    controller = uj.L1Controller(uj.SE3Controller(vehicle, compensate_drag=True))
    path = uj.Lissajous(amplitude=[2, 0, 0], frequency=0.1)
    assert uj.evaluate(uj.Scenario(vehicle, controller, path), fast=False).rmse < 0.01


def test_tunable_names_the_bandwidths_and_the_baselines_gains():
    controller = uj.L1Controller(BASELINE, cancel_lateral=False)
    gains = {f"baseline.{loop}.{k}" for loop in ("position", "attitude") for k in ("kp", "kd")}
    expected = gains | {"thrust_bandwidth", "moment_bandwidth"}
    assert uj.select(controller, *controller.tunable()).keys() == expected


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.L1Controller(VEHICLE), "baseline must be an SE3Controller"),
        (lambda: uj.L1Controller(BASELINE, thrust_bandwidth=0), "thrust_bandwidth must be posit"),
        (lambda: uj.L1Controller(BASELINE, 1, 1, 1, cancel_lateral=False), "set both or neither"),
        (
            lambda: uj.L1Controller(uj.PayloadController(uj.QuadrotorPayload()), 1, 1, 1),
            "need an SE3Controller",
        ),
        (lambda: hovering(uj.L1Controller(BASELINE), uj.QuadrotorPayload()), "does not fit"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
