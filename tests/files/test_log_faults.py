"""Modest faults of one signal are found and named, and an honest estimator is left alone."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax.files.logs import consistency, load
from udaan_jax.files.logs.recording import Recording

T = np.arange(600) / 50
NAMES = ("position", "velocity", "orientation", "angular_velocity", "specific_force")


def weaving(size=1.0, pace=1.0, climb=0.2):
    """Return the signals of a multirotor that weaves and yaws, by differences of its path."""
    rates, sizes, h = pace * np.array([1, 1.4, 0.7]), size * np.array([1, 0.5, climb]), 1e-4

    def thrust(t):
        return np.array([0, 0, 9.81]) - sizes * rates**2 * np.sin(np.outer(t, rates))

    def attitude(t):
        z = thrust(t) / np.linalg.norm(thrust(t), axis=1, keepdims=True)
        yaw = 0.3 * size * np.sin(t)
        y = np.cross(z, np.column_stack([np.cos(yaw), np.sin(yaw), 0 * t]))
        y /= np.linalg.norm(y, axis=1, keepdims=True)
        return Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))

    return {
        "position": sizes * np.sin(np.outer(T, rates)) + [0, 0, 5],
        "velocity": sizes * rates * np.cos(np.outer(T, rates)),
        "orientation": attitude(T).as_matrix(),
        "angular_velocity": (attitude(T - h).inv() * attitude(T + h)).as_rotvec() / (2 * h),
        "specific_force": attitude(T).inv().apply(thrust(T)),
    }


def noisy(signals, size):
    rng = np.random.default_rng(0)
    out = {name: x + rng.normal(0, size, x.shape) for name, x in signals.items()}
    shake = Rotation.from_rotvec(rng.normal(0, size / 5, (len(T), 3))).as_matrix()
    return out | {"orientation": signals["orientation"] @ shake}


def read(signals, every=1):
    """Return what the checks of every format make of these signals."""
    recording = Recording(T[::every], {name: x[::every] for name, x in signals.items()})
    log, notes = load._checked(recording, "log", None, None, False)
    return log, " ".join(note.text for note in notes)


FLIGHT = weaving()
YAWED = Rotation.from_rotvec([0, 0, 0.5]).as_matrix()


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("signal", "fault", "cause"),
    [
        ("velocity", lambda v: 0.55 * v, "It is 0.5"),
        ("velocity", lambda v: 1.4 * v, "It is 1.4 times"),
        ("velocity", lambda v: v * [1, 2, 1], "Its y is 2"),
        ("velocity", lambda v: np.add(v, [0.5, 0, 0]), "Its x is off by +0.5 m/s"),
        ("velocity", lambda v: v * [1, 1, 0], "Its z is 0 throughout"),
        ("velocity", lambda v: v * [1, 1, -1], "x, y, -z"),
        ("velocity", lambda v: v @ YAWED, "turned by 2"),
        ("position", lambda x: x * [1, 0, 1], "Its y varies"),
        ("angular_velocity", lambda w: 1.5 * w, "It is 1.5"),
        ("angular_velocity", lambda w: w * [1, 1, 0.5], "Its z is 0."),
        ("angular_velocity", lambda w: w * [0, 1, 1], "Its x is 0 throughout"),
        ("angular_velocity", lambda w: w * [-1, 1, 1], "-x, y, z"),
        ("angular_velocity", lambda w: np.add(w, [0, -0.3, 0]), "Its y is off by -0.3 rad/s"),
        ("specific_force", lambda f: 1.5 * f, "gravity 1.5 times"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_modest_fault_is_named(signal, fault, cause, noise):
    signals = noisy(FLIGHT, noise)
    log, said = read(signals | {signal: fault(signals[signal])})
    assert cause in said
    assert len(log.time) == len(T)


def test_a_fault_warns_from_a_file_despite_a_jump(read_log):
    x = FLIGHT["position"] + 3 * (T > 5)[:, None]
    columns = dict(zip(("x", "y", "z"), x.T, strict=True))
    columns |= dict(zip(("vx", "vy", "vz"), 0.6 * FLIGHT["velocity"].T, strict=True))
    with (
        pytest.warns(uj.LogWarning, match="position jumps by 5.2 m at 5.02 s"),
        pytest.warns(uj.LogWarning, match=r"velocity contradicts position. It is 0\.(6|5[89])"),
    ):
        read_log({"t": T} | columns)


def test_a_slow_velocity_in_body_axes_is_turned():
    slow = weaving(0.1)
    R = Rotation.from_rotvec([0, 0, 1.0]).as_matrix() @ slow["orientation"]
    body = np.einsum("nji,nj->ni", R, slow["velocity"])
    log, _ = read({"position": slow["position"], "velocity": body, "orientation": R})
    assert_allclose(log.velocity, slow["velocity"], atol=1e-9)


def filtered(x, lag):
    keep = np.exp(-T[1] / lag)
    return x[0] + lfilter([1 - keep], [1, -keep], x - x[0], axis=0)


@pytest.mark.parametrize("flight", [FLIGHT, weaving(0.02), weaving(0.3, 2.0)], ids=range(3))
@pytest.mark.parametrize(
    ("signal", "habit"),
    [
        ("velocity", lambda v: 1.15 * v + 0.1),
        ("velocity", lambda v: filtered(v, 0.2)),
        ("velocity", lambda v: v.round(1)),
        ("velocity", lambda v: v[np.arange(len(T)) // 10 * 10]),
        ("position", lambda x: x.round(1)),
        ("position", lambda x: x + np.random.default_rng(1).normal(0, 0.01, x.shape).cumsum(0)),
        ("angular_velocity", lambda w: filtered(w, 0.05) + 0.08),
        ("angular_velocity", lambda w: w.round(2)),
        ("specific_force", lambda f: f.round(1)),
    ],
)
def test_an_honest_estimator_gets_no_remark(flight, signal, habit):
    assert read(flight | {signal: habit(flight[signal])})[1] == ""


@pytest.mark.parametrize("every", [1, 10])
def test_a_noisy_hover_gets_no_remark(every):
    assert read(noisy(weaving(0.01), 0.05), every)[1] == ""


def stuck(signals, signal, rows, columns=slice(None)):
    values = signals[signal].copy()
    values[rows, columns] = values[rows.start, columns]
    return signals | {signal: values}


@pytest.mark.parametrize("rows", [slice(350, 600), slice(200, 300)], ids=["end", "middle"])
@pytest.mark.parametrize("flight", [FLIGHT, noisy(weaving(0.2), 0.003)], ids=["smooth", "noisy"])
@pytest.mark.parametrize("signal", NAMES)
def test_a_signal_that_freezes_alone_is_cut_and_named(signal, flight, rows):
    log, said = read(stuck(flight, signal, rows))
    assert_allclose(log.time, np.delete(T, slice(rows.start + 1, rows.stop)))
    assert said.startswith(f"{signal} is frozen from {T[rows.start]:.2f} to")
    assert "contradicts" not in said


@pytest.mark.parametrize(
    ("signal", "partner"),
    [("angular_velocity", "orientation"), ("orientation", "angular_velocity")],
)
def test_a_freeze_is_found_without_the_signals_partner(signal, partner):
    signals = stuck(FLIGHT, signal, slice(350, 600))
    del signals[partner]
    assert read(signals)[1].startswith(f"{signal} is frozen from 7.00")


@pytest.mark.parametrize("signal", ["position", "velocity", "angular_velocity"])
def test_a_freeze_of_one_axis_or_from_the_start_is_cut(signal):
    assert (
        f"The y of {signal} is frozen from 7.00"
        in read(stuck(FLIGHT, signal, slice(350, 600), 1))[1]
    )
    assert read(stuck(FLIGHT, signal, slice(0, 150)))[0].time[1] == 3


@pytest.mark.parametrize("signal", NAMES)
def test_a_freeze_in_a_dive_is_no_crash(signal):
    log, said = read(stuck(weaving(climb=6.0), signal, slice(225, 600)))
    assert log.crash_time is None
    assert said.startswith(f"{signal} is frozen from 4.50")


@pytest.mark.parametrize("name", ["gains/log32", "gains/log146", "payload/log203"])
def test_real_estimators_pass_and_faults_added_to_them_do_not(shared_data, name):
    log = uj.load_log(shared_data / f"crazyflie-{name}")
    for signal in ("velocity", "angular_velocity"):
        for scale, bias in ((0.5, 0), (1.5, 0), (1, [0, 0, 0.5])):
            faulty = dataclasses.replace(log, **{signal: scale * log.signals[signal] + bias})
            assert consistency.settle(faulty)[1][0].text.startswith(f"{signal} contradicts")
