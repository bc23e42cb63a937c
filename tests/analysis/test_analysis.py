import control
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.analysis import linearise
from udaan_jax.analysis.linearise import Linearisation
from udaan_jax.analysis.loops import Stress
from udaan_jax.vehicles import Force

MASS, J, LAG, DT, DELAY, GRAVITY = 0.9, (0.0023, 0.003, 0.004), 0.03, 0.002, 0.01, 9.81
KP, KD, KR, KW = (4, 3, 8), (3, 2.5, 6), (0.4, 0.4, 0.1), (0.07, 0.07, 0.04)


@pytest.fixture(scope="module")
def quadrotor():
    vehicle = uj.Quadrotor(mass=MASS, inertia=J, rotors=uj.Rotors(time_constant=LAG))
    controller = uj.SE3Controller(vehicle, uj.Gains(KP, KD), uj.Gains(KR, KW))
    return uj.Scenario(vehicle, controller, uj.Setpoint([0, 0, 1]), dt=DT, delay=DELAY)


@pytest.fixture(scope="module")
def analysis(quadrotor):
    return uj.analyze(quadrotor)


@pytest.fixture(scope="module")
def by_hand():
    """The loops of x, y, z and yaw, opened at the actuators. The hold is half a step of delay."""
    s = control.tf("s")
    actuator = control.tf(*control.pade(DELAY + DT / 2, 4)) / (LAG * s + 1)

    def sideways(axis, about):
        tilt = (KP[axis] + KD[axis] * s) / (MASS * s**2)
        return control.minreal(
            (KR[about] * (1 + tilt) + KW[about] * s) / (J[about] * s**2), verbose=False
        )

    height = (KP[2] + KD[2] * s) / (MASS * s**2)
    yaw = (KR[2] + KW[2] * s) / (J[2] * s**2)
    return [loop * actuator for loop in (sideways(0, 1), sideways(1, 0), height, yaw)]


def test_poles_match_the_loops_worked_by_hand(analysis, by_hand):
    expected = np.concatenate([control.feedback(loop).poles() for loop in by_hand])
    expected, found = expected[np.abs(expected) < 60], analysis.poles[np.abs(analysis.poles) < 60]
    assert analysis.stable
    assert len(found) == len(expected) == 16
    distance = np.abs(found[:, None] - expected[None, :]) / np.abs(expected)
    assert distance.min(axis=0).max() < 5e-3
    assert analysis.spectral_radius == pytest.approx(np.exp(expected.real.max() * DT), abs=1e-5)


def test_margins_match_python_control(analysis, by_hand):
    gains, phases, delays = [], [], []
    for loop in by_hand:
        gain, phase, _, _, crossover, _ = control.stability_margins(loop, returnall=True)
        gains += list(gain)
        phases += list(np.radians(phase))
        delays += list(np.radians(phase) / crossover)
    gains = np.array(gains)
    assert analysis.phase_margin == pytest.approx(min(phases), rel=0.01)
    assert analysis.delay_margin == pytest.approx(min(delays), rel=0.01)
    assert analysis.gain_margin[0] == pytest.approx(gains[gains < 1].max(), rel=0.02)
    assert analysis.gain_margin[1] == pytest.approx(gains[gains > 1].min(), rel=0.02)


def test_step_figures_match_python_control(analysis, by_hand):
    s = control.tf("s")
    to_height = control.feedback(by_hand[2]) * KP[2] / (KP[2] + KD[2] * s)
    expected = control.step_info(to_height, np.arange(0, 8, 1e-3))
    assert analysis.rise_time[2] == pytest.approx(expected["RiseTime"], abs=0.01)
    assert analysis.settling_time[2] == pytest.approx(expected["SettlingTime"], abs=0.02)
    assert analysis.overshoot[2] == pytest.approx(expected["Overshoot"] / 100, abs=2e-3)


def test_long_flights_start_to_oscillate_at_the_delay_margin(quadrotor, analysis):
    changes = {"duration": 40.0, "offset.orientation": [1e-3, 1e-3, 0]}
    delays = DELAY + analysis.delay_margin * np.array([0.95, 1.05])
    flights = uj.rollout(uj.Batch(uj.replace(quadrotor, changes), {"delay": delays}))
    inside, outside = np.abs(np.asarray(flights.states.angular_velocity)[:, -500:]).max(axis=(1, 2))
    assert inside < 1e-3
    assert outside > 0.5


def test_an_unstable_loop_is_warned_of(quadrotor):
    with pytest.warns(uj.UnstableWarning, match="oscillation at .* Hz doubles"):
        analysis = uj.analyze(uj.replace(quadrotor, {"controller.attitude.kp": 5.0}))
    assert not analysis.stable
    assert analysis.delay_margin == 0
    assert analysis.spectral_radius > 1


class Clocked(uj.Controller):
    """A PD law with a clock and an integral that never feed back."""

    gains: uj.Gains

    def init(self, state):
        return jnp.zeros(()), jnp.zeros(3)

    def __call__(self, memory, state, target, dt):
        error = state.position - target.position
        force = self.gains.feedback(error, state.velocity) + jnp.array([0, 0, GRAVITY])
        return Force(force), (memory[0] + dt, memory[1] + dt * error)


@pytest.mark.parametrize("period", [0.01, 0.04])
def test_a_users_sampled_controller_has_the_poles_of_its_held_loop(period):
    scenario = uj.Scenario(
        uj.PointMass(mass=1.0),
        Clocked(uj.Gains(9, 3)),
        uj.Setpoint([0, 0, 0]),
        dt=0.01,
        control_period=period,
    )
    held = control.c2d(control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0), period)
    expected = np.log(np.linalg.eigvals(held.A - held.B @ [[9, 3]]).astype(complex)) / period
    poles = uj.analyze(scenario).poles
    np.testing.assert_allclose(
        poles[np.argsort(poles.imag)], np.repeat(expected[np.argsort(expected.imag)], 3), rtol=1e-6
    )


@pytest.mark.parametrize("few_values", [0, 64], ids=["autodiff", "differences"])
def test_the_gradient_of_the_poles_matches_finite_differences(x64, monkeypatch, few_values):
    monkeypatch.setattr(linearise, "_FEW_VALUES", few_values)
    vehicle = uj.PointMass(mass=1.0)
    controller = uj.PointMassController(vehicle, uj.Gains([9, 8, 7], [3, 4, 2], [1, 2, 3]))
    scenario = uj.Scenario(
        vehicle, controller, uj.Setpoint([0, 0, 0]), dt=0.01, delay=0.015, control_period=0.02
    )
    stress, gains = Stress(delay=0.05, gain=1.2), uj.select(scenario, "controller.position")

    def total(values):
        (loop,) = Linearisation(uj.replace(scenario, values), {}, 1).loops
        return np.exp(loop.poles(stress)).real.sum()

    linear = Linearisation(scenario, {}, 1)
    modes = linear.loops[0].modes(stress)
    slopes = np.where(modes.poles.real > -20, np.exp(modes.poles), 0)
    gradient = linear.gradient(gains, [linear.loops[0].pull_back(stress, modes, slopes)])
    for path, value in gains.items():
        step = np.array([0, 1e-5, 0])
        difference = (total({path: value + step}) - total({path: value - step})) / 2e-5
        assert gradient[path][1] == pytest.approx(difference, rel=1e-4)
