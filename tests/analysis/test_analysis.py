import control
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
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


def test_each_loop_matches_python_control(analysis, by_hand):
    omega = np.geomspace(0.1, 300, 3000)
    for name, L in zip(("pitch", "roll", "thrust", "yaw"), by_hand, strict=True):
        loop = analysis.loops[name]
        gains, phases, _, _, crossovers, _ = control.stability_margins(L, returnall=True)
        assert loop.gain_margin[0] == pytest.approx(gains[gains < 1].max(initial=0), abs=2e-3)
        assert loop.gain_margin[1] == pytest.approx(gains[gains > 1].min(), rel=0.01)
        assert loop.phase_margin == pytest.approx(np.radians(phases.min()), rel=2e-3)
        assert loop.crossover == pytest.approx(crossovers[phases.argmin()], rel=2e-3)
        assert loop.delay_margin == pytest.approx(min(np.radians(phases) / crossovers), rel=2e-3)
        peak = np.abs(1 / (1 + L(1j * omega)) - 0.5).max()
        assert loop.disk_margin == pytest.approx(1 / peak, rel=2e-3)
    assert analysis.disk_margin == analysis.loops["roll"].disk_margin
    assert analysis.multiloop_disk_margin == pytest.approx(analysis.disk_margin, rel=1e-3)


def test_the_response_to_a_force_matches_python_control(analysis, by_hand):
    s, time = control.tf("s"), analysis.step_time[::20]
    expected = control.step_response(
        control.minreal(control.feedback(1, by_hand[2]) / (MASS * s**2), verbose=False), time
    )
    np.testing.assert_allclose(analysis.disturbance_response[::20, 2], expected.outputs, atol=2e-4)
    assert analysis.disturbance_response[-1] == pytest.approx(1 / np.array(KP), rel=1e-3)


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
