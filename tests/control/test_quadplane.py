"""A quadplane balances, flies and has margins at every speed from hover to cruise."""

import jax
import numpy as np
import pytest

import udaan_jax as uj


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_the_trim_balances_at_every_speed_and_hands_the_weight_to_the_wing():
    plane, lift = uj.QuadPlane(), []
    rates = jax.jit(lambda *trim: plane.rates(*trim, uj.Environment().steady()))
    for speed in (0, 2, 5, 10, 14, 18, 19.5, 25):
        path = uj.Line([0, 0, 0], [0, 10.0 * speed, 0], 10.0, heading=np.pi / 2)
        state, command = plane.trim(path, 0.0)
        change = rates(state, command)
        assert command.rotors.newtons.min() > -0.005  # just before they stop, it asks for -2 mN
        np.testing.assert_allclose([change.velocity, change.angular_velocity], 0, atol=1e-3)
        lift.append(float(command.rotors.newtons.sum()))
    assert lift[0] == pytest.approx(11 * 9.81)
    assert np.all(np.diff(lift[2:-1]) < 0)
    assert lift[-1] == 0
    _, on_wing = uj.presets.aerosonde().trim(path, 0.0)
    np.testing.assert_allclose(jax.tree.leaves(command.wing), jax.tree.leaves(on_wing), atol=1e-4)


@pytest.mark.slow
def test_it_takes_off_cruises_on_the_wing_and_returns_to_a_hover():
    flight = uj.rollout(uj.load("quadplane"))
    airspeed, lift = flight.states.airspeed, flight.actuation.rotors.newtons.sum(axis=1)
    assert np.linalg.norm(flight.error, axis=1).max() < 3
    assert airspeed.max() > 24
    assert lift[airspeed > 23].max() < 0.01
    assert float(lift[-200:].mean()) == pytest.approx(12.5 * 9.81, rel=0.05)
    np.testing.assert_allclose(flight.states.position[-1], [850, 0, 25], atol=0.5)


@pytest.mark.slow
def test_the_starting_gains_have_margins_between_the_speeds_that_are_tuned_for():
    speeds = [uj.SteadyFlight(airspeed=x, course=0.0) for x in (0, 5, 9.5, 12.5, 15.5, 18.5, 23)]
    analysis = uj.analyze(uj.load("quadplane"), at=speeds)
    assert analysis.stable
    assert analysis.disk_margin > 0.4


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"mass": 30}, "too heavy to hover"), ({"transition_speed": 12}, "too near the stall speed")],
)
def test_one_that_cannot_hover_or_make_the_transition_is_refused(changes, message):
    plane = uj.QuadPlane(**changes)
    with pytest.raises(uj.InputError, match=message):
        uj.Scenario(plane, uj.OpenLoop(), uj.Setpoint([0, 0, 1]))
