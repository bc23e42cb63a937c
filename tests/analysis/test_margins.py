"""Each loop's margins, against loops written out by hand and against python-control."""

import itertools
import warnings

import control
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import udaan_jax as uj
from tests.analysis import by_hand
from udaan_jax.analysis import break_point
from udaan_jax.vehicles import Force

G = by_hand.GRAVITY
CORNERS = [(0.2, 1.0), *itertools.product([0.14, 0.26], [0.9, 1.1])]  # load, cable


def slung(kp, kd, cable_kp, cable_kd, kR, kW):
    gains = {
        "position.kp": [kp, kp, 8],
        "position.kd": [kd, kd, 6],
        "cable.kp": cable_kp,
        "cable.kd": cable_kd,
        "attitude.kp": [kR, kR, 0.1],
        "attitude.kd": [kW, kW, 0.04],
    }
    return uj.replace(uj.load("payload"), {f"controller.{path}": x for path, x in gains.items()})


def slung_by_hand(gains, load, length, omega):
    """The pitch loop. The law's model keeps the nominal load, so the hover sags but tilts alike."""
    kp, kd, cable_kp, cable_kd, kR, kW = gains
    weight = (0.9 + load) * G
    lean = np.array([-kp, -kd, 0, 0, 0, 0, 0]) / weight
    swing, swing_rate, tilt, tilt_rate = np.eye(7)[2:6]
    wanted = swing + (cable_kp * (lean - swing) - cable_kd * swing_rate) / weight
    A, B = by_hand.slung_plant(0.9, 0.0023, load, length, 0.03)
    K = kR * (tilt - wanted) + kW * tilt_rate
    return by_hand.sampled_response(A, B, K, 0.002, omega) * np.exp(-0.010j * omega)


@pytest.mark.parametrize(
    "gains", [(5.63, 5.13, 26.3, 8.49, 0.322, 0.058), (3.55, 3.33, 16.8, 4.80, 0.181, 0.042)]
)
@pytest.mark.slow
def test_a_slung_loads_margins_match_its_equations_at_every_corner(gains):
    omega = np.union1d(np.geomspace(0.1, 300, 600), np.linspace(2.5, 4.5, 2000))
    for load, length in CORNERS:
        changes = {"vehicle.payload_mass": load, "vehicle.cable_length": length}
        analysis = uj.analyze(uj.replace(slung(*gains), changes))
        L, loop = slung_by_hand(gains, load, length, omega), analysis.loops["pitch"]
        assert list(analysis.loops) == ["thrust", "roll", "pitch", "yaw"]
        assert loop.disk_margin == pytest.approx(by_hand.disk_margin(L), rel=2e-3)
        assert analysis.disk_margin == pytest.approx(loop.disk_margin)
        few = np.array([0.3, 1.0, 10.0, 100.0])
        expected = slung_by_hand(gains, load, length, few)
        np.testing.assert_allclose(loop.frequency_response(few), expected, rtol=3e-3)


def test_an_unstable_loop_has_no_margin_however_well_it_sweeps():
    with pytest.warns(uj.UnstableWarning, match=r"doubles every 1\.2"):
        analysis = uj.analyze(slung(2.97, 5.88, 24.3, 17.3, 0.059, 0.041))
    loop = analysis.loops["pitch"]
    assert by_hand.disk_margin(loop.frequency_response(np.geomspace(0.1, 300, 300))) > 0.8
    assert analysis.disk_margin == analysis.multiloop_disk_margin == 0
    for loop in analysis.loops.values():
        assert (loop.disk_margin, loop.phase_margin, loop.delay_margin) == (0, 0, 0)
        assert loop.gain_margin == (1, 1)


def test_a_batch_has_the_least_of_each_margin():
    scenario = slung(3.55, 3.33, 16.8, 4.80, 0.181, 0.042)
    rows = dict(
        zip(["vehicle.payload_mass", "vehicle.cable_length"], np.transpose(CORNERS), strict=True)
    )
    batch = uj.analyze(uj.Batch(scenario, rows)).loops["roll"]
    each = [
        uj.analyze(uj.replace(scenario, dict(zip(rows, x, strict=True)))).loops["roll"]
        for x in CORNERS
    ]
    assert batch.flight == np.argmin([x.disk_margin for x in each]) == 2
    for name in ("disk_margin", "phase_margin", "delay_margin"):
        assert getattr(batch, name) == pytest.approx(min(getattr(x, name) for x in each), rel=1e-4)
    lows, highs = np.transpose([x.gain_margin for x in each])
    assert batch.gain_margin == pytest.approx((lows.max(), highs.min()), rel=1e-4)


class Linear(uj.Vehicle):
    """x' = A x + B u, whose first state is its place."""

    A: jnp.ndarray
    B: jnp.ndarray

    def state(self, **fields):
        return jnp.zeros(len(self.A))

    def rates(self, state, command, disturbance):
        return self.A @ state + self.B @ command

    def steered_point(self, state):
        return jnp.array([state[0], 0, 0])


class Feedback(uj.Controller):
    K: jnp.ndarray

    def __call__(self, memory, state, target, dt):
        return -self.K @ state, None


def linear_loop(A, B, K, **settings):
    vehicle = Linear(jnp.array(A, float), jnp.array(B, float))
    controller, settings = Feedback(jnp.array(K, float)), {"integrator": "rkmk4"} | settings
    return uj.Scenario(
        vehicle, controller, uj.Setpoint([0, 0, 0]), initial=vehicle.state(), **settings
    )


def with_a_resonance(damping, share):
    """A mass under a PD law, whose sensor also picks up a lightly damped mode at 20 rad/s."""
    A = scipy.linalg.block_diag([[0, 1], [0, 0]], [[0, 1], [-400, -40 * damping]])
    return A, np.array([[0], [1], [0], [1]]), np.array([[9, 5, 0, share]])


@pytest.mark.parametrize("damping", [1e-2, 1e-4, 1e-6])
def test_a_peak_is_found_however_narrow(damping):
    A, B, K = with_a_resonance(damping, -32 * damping)
    analysis = uj.analyze(linear_loop(A, B, K, dt=1e-3))
    omega = 20 + 20 * damping * np.linspace(-30, 30, 6001)
    expected = by_hand.disk_margin(by_hand.sampled_response(A, B, K, 1e-3, omega))
    assert analysis.stable
    assert expected < 0.7  # and 1.4 elsewhere
    assert analysis.loops["input.0"].disk_margin == pytest.approx(expected, rel=5e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:control")
@pytest.mark.parametrize("seed", range(12))
def test_each_margin_of_a_random_loop_is_where_it_goes_unstable(seed):
    rng, dt = np.random.default_rng(seed), 0.01
    A, B = 2 * rng.normal(size=(4, 4)), rng.normal(size=(4, 1))
    held = control.c2d(control.ss(A, B, np.eye(4), 0), dt)
    K = control.dlqr(held, np.eye(4), 1)[0] * rng.uniform(0.9, 1.1)
    (loop,) = uj.analyze(linear_loop(A, B, K, dt=dt)).loops.values()

    def stable(factor):
        return np.abs(np.linalg.eigvals(held.A - factor * held.B @ K)).max() < 1

    low, high = loop.gain_margin
    assert all(map(stable, np.geomspace(max(1.001 * low, 1e-3), 0.999 * high, 200)))
    assert not stable(1.001 * high)
    assert low == 0 or not stable(0.999 * low)
    if np.isfinite(loop.phase_margin):
        assert all(map(stable, np.exp(1j * np.linspace(0, 0.999 * loop.phase_margin, 100))))
        assert not stable(np.exp(1.001j * loop.phase_margin))
        assert abs(loop.frequency_response(loop.crossover)) == pytest.approx(1, rel=1e-4)
    omega = np.geomspace(1e-3, np.pi / dt, 4000)
    expected, _, _ = control.disk_margins(control.ss(held.A, held.B, K, 0, dt), omega)
    assert loop.disk_margin == pytest.approx(expected, rel=1e-3)


def test_the_spinning_satellite_has_no_margin_for_both_loops_at_once():
    a = 10.0
    analysis = uj.analyze(linear_loop([[0, a], [-a, 0]], np.eye(2), [[1, a], [-a, 1]], dt=1e-5))
    assert [x.disk_margin for x in analysis.loops.values()] == pytest.approx([2, 2], rel=0.01)
    assert analysis.multiloop_disk_margin == pytest.approx(0.0998, rel=2e-3)


class Cascade(uj.Controller):
    """A position loop and a velocity loop, each run on every so many calls."""

    gains: jnp.ndarray
    every: tuple[int, int]

    def cycle(self, dt):
        return int(np.lcm(*self.every))

    def init(self, state):
        return jnp.zeros((), int), jnp.zeros(3), jnp.zeros(3)

    def __call__(self, memory, state, target, dt):
        call, speed, force = memory
        outer, inner = (call % every == 0 for every in self.every)
        pull = self.gains[0] * (target.position - state.position)
        speed = jnp.where(outer, break_point(pull, "x", "y", "z"), speed)
        force = jnp.where(inner, self.gains[1] * (speed - state.velocity), force)
        return Force(force + jnp.array([0, 0, G])), (call + 1, speed, force)


def cascade(every, **settings):
    controller = Cascade(jnp.array([3.0, 8.0]), every)
    return uj.Scenario(
        uj.PointMass(mass=1.0), controller, uj.Setpoint([0, 0, 0]), dt=0.01, **settings
    )


@pytest.mark.parametrize(
    ("every", "period"), [((1, 1), 0.06), ((6, 6), None), ((2, 2), 0.03)], ids=str
)
def test_a_held_command_has_the_loop_gain_of_its_own_rate(every, period):
    loop = next(iter(uj.analyze(cascade(every, control_period=period)).loops.values()))
    held = control.c2d(control.tf([8, 24], [1, 0, 0]), 0.06)
    omega = np.geomspace(0.1, np.pi / 0.06, 500)
    L = held(np.exp(0.06j * omega))
    np.testing.assert_allclose(loop.frequency_response(omega), L, rtol=1e-5)
    assert loop.nyquist_frequency == pytest.approx(omega[-1])
    assert loop.disk_margin == pytest.approx(by_hand.disk_margin(L), rel=1e-4)
    assert loop.gain_margin == pytest.approx((0, -1 / L[-1].real), rel=1e-4)
    _, degrees, _, crossover = control.margin(np.abs(L), np.degrees(np.unwrap(np.angle(L))), omega)
    assert (np.degrees(loop.phase_margin), loop.crossover) == pytest.approx(
        (degrees, crossover), rel=1e-3
    )


@pytest.mark.parametrize("every", [(10, 1), (25, 5)], ids=str)
def test_loops_at_different_rates_have_the_margins_of_the_whole_cycle(every):
    def radius(position, force):
        cycle = np.eye(4, dtype=complex)  # x, v, and the two held signals
        for call in range(np.lcm(*every)):
            if call % every[0] == 0:
                cycle[2] = -3 * position * cycle[0]
            if call % every[1] == 0:
                cycle[3] = 8 * force * (cycle[2] - cycle[1])
            cycle[:2] += np.array([[0, 0.01, 0, 0.01**2 / 2], [0, 0, 0, 0.01]]) @ cycle
        return np.abs(np.linalg.eigvals(cycle)).max()

    def limit(stressed, trials):
        k = next(k for k, x in enumerate(trials) if stressed(x) >= 1)
        return scipy.optimize.brentq(lambda x: stressed(x) - 1, trials[k - 1], trials[k])

    def disk(changed):
        def worst(size):
            deltas = size * np.exp(1j * np.linspace(0, np.pi, 91))
            return max(map(changed, (2 + deltas) / (2 - deltas)))

        return limit(worst, np.linspace(0.1, 1.9, 7))

    loops = uj.analyze(cascade(every)).loops
    actuator = next(iter(loops.values()))
    for loop, changed in ((loops["x"], lambda k: radius(k, 1)), (actuator, lambda k: radius(1, k))):
        expected = (
            limit(changed, np.geomspace(1, 100, 40)),
            limit(lambda x, f=changed: f(np.exp(1j * x)), np.linspace(0, 3, 30)),
            disk(changed),
        )
        found = loop.gain_margin[1], loop.phase_margin, loop.disk_margin
        assert found == pytest.approx(expected, rel=1e-3)


def test_frequencies_must_be_real():
    (loop,) = uj.analyze(linear_loop(*with_a_resonance(0.1, 0.1), dt=1e-3)).loops.values()
    with pytest.raises(ValueError, match="omega must hold real"):
        loop.frequency_response(1j)


class TwoClocks(uj.Controller):
    """A PD law on every fourth call, and further damping on every third."""

    gains: jnp.ndarray

    def cycle(self, dt):
        return 12

    def init(self, state):
        return jnp.zeros((), int), jnp.zeros(3), jnp.zeros(3)

    def __call__(self, memory, state, target, dt):
        (call, slow, quick), (kp, kd, further) = memory, self.gains
        slow = jnp.where(call % 4 == 0, -kp * state.position - kd * state.velocity, slow)
        quick = jnp.where(call % 3 == 0, -further * state.velocity, quick)
        return Force(slow + quick + jnp.array([0, 0, G])), (call + 1, slow, quick)


# With 3, the phase crosses over at half the rate of the whole cycle, where the harmonics mix.
@pytest.mark.parametrize(("further", "within"), [(1e-7, 0.01), (1e-3, 0.01), (10, 0.01), (3, 0.15)])
def test_a_signal_that_is_sampled_unevenly_has_the_gain_margin_of_its_poles(further, within):
    def analysed(factor):
        law = TwoClocks(factor * jnp.array([20.0, 6.0, further]))
        scenario = uj.Scenario(uj.PointMass(mass=1.0), law, uj.Setpoint([0, 0, 0]), dt=0.01)
        with warnings.catch_warnings(action="ignore", category=uj.UnstableWarning):
            return uj.analyze(uj.replace(scenario, {"delay": 0.04}))

    loop = next(iter(analysed(1.0).loops.values()))
    assert analysed(0.99 * loop.gain_margin[1]).stable
    assert not analysed((1 + within) * loop.gain_margin[1]).stable
