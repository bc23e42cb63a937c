"""`validate`, and `identify` in closed loop."""

import csv
import dataclasses
import json

import numpy as np
import pytest
import scipy
from numpy.polynomial import Polynomial

import udaan_jax as uj
from tests.identification.flown_logs import DRAG, GAINS, INERTIA, LAG, flown, gains, truth
from udaan_jax.cli import compilation, main
from udaan_jax.identification.closed_loop import risk
from udaan_jax.identification.closed_loop.flights import prepare
from udaan_jax.simulation.validation import standing

CALM = [name for name in GAINS if name != "shaking"]


@pytest.fixture(scope="module")
def checked():
    return uj.validate(truth(), list(map(flown, GAINS)))


def planar_damping(P, D, KR, Kw, J=24e-6, lag=0.05, delay=0.007, drag=0.01 / 0.03):
    """From the characteristic polynomial of pitch and x. The delay includes half a step's hold."""
    s = Polynomial([0, 1])
    late, early = (1 + sign * delay * s / 2 + (delay * s) ** 2 / 12 for sign in (1, -1))
    attitude = J * s**2 * (1 + lag * s) * late + (KR + Kw * s) * early
    poles = (attitude * s * (s + drag) + KR * (P + D * s) * early).roots()
    return np.min(-poles.real / np.abs(poles))


@pytest.mark.slow
def test_the_true_model_predicts_its_flights(checked):
    assert checked.agrees
    for flight in checked.flights:
        assert flight.stable == (flight.outcome != "oscillating") == (flight.name in CALM)
        if flight.stable:
            assert flight.error.ratio == pytest.approx(1, abs=0.05), flight.name
    for flight in checked.flights[2:]:  # in the others, yaw may be the least damped
        assert flight.damping == pytest.approx(planar_damping(*GAINS[flight.name]), abs=0.003)
    assert checked.flights[-1].frequency.ratio == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_log_in_utm_coordinates_is_predicted_as_at_the_origin(checked):
    place, near = np.array([500_000.1, 5_400_000.2, 0]), flown("soft")
    moved = {name: near.log.signals[name] + place for name in ("position", "reference_position")}
    far = dataclasses.replace(near, log=dataclasses.replace(near.log, **moved))
    (flight,) = uj.validate(uj.replace(truth(), {"reference.center": place}), far).flights
    assert flight.error.ratio == pytest.approx(checked.flights[0].error.ratio, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "failure"),
    [
        ({DRAG: 0.004}, "times the real one"),
        ({LAG: 0.02}, "calls shaking stable"),
        ({LAG: 0.09}, "unstable, which flew well"),
    ],
)
def test_a_wrong_model_fails(wrong, failure):
    result = uj.validate(uj.replace(truth(), wrong), list(map(flown, GAINS)))
    assert not result.agrees
    assert failure in result.message
    assert standing(result.scenario).tone == "bad"


@pytest.mark.slow
def test_a_loop_that_is_unstable_within_the_uncertainty_is_marginal(checked):
    assert (checked.flights[2].verdict, checked.flights[2].risk) == ("stable", None)
    unsure = dataclasses.replace(truth(), uncertainty={"delay": uj.Uniform(0.004, 0.03)})
    known = dataclasses.replace(flown("damped"), values=gains("damped") | {"delay": 0.006})
    (flight,) = uj.validate(unsure, flown("damped")).flights
    assert flight.damping > 0.025
    assert (flight.verdict, flight.stable, flight.wrong) == ("marginal", True, False)
    assert 0 < flight.risk < 1
    assert uj.validate(unsure, known).summary()["flights"][0]["verdict"] == "stable"


@pytest.mark.slow
def test_a_near_miss_fails_unless_the_uncertainty_covers_it():
    lag = scipy.optimize.brentq(
        lambda x: planar_damping(*GAINS["shaking"], lag=x) - 0.012, 0.02, 0.05
    )
    model, flights = uj.replace(truth(), {LAG: lag}), list(map(flown, GAINS))
    sure = uj.validate(model, flights)
    assert (sure.flights[-1].verdict, sure.flights[-1].wrong) == ("marginal", True)
    assert "calls shaking stable" in sure.message
    unsure = dataclasses.replace(model, uncertainty={LAG: uj.Uniform(0.03, 0.055)})
    assert uj.validate(unsure, flights).agrees


@pytest.mark.slow
def test_oscillating_flights_alone_cannot_pass_a_model():
    assert "Add a calm one" in uj.validate(truth(), flown("shaking")).message


@pytest.mark.slow
def test_the_record_holds_for_new_gains_but_not_for_a_new_vehicle(checked, tmp_path):
    uj.save(checked.scenario, tmp_path / "checked.toml")
    scenario = uj.load(tmp_path / "checked.toml")
    assert scenario.validation.logs == tuple(GAINS)
    assert standing(uj.replace(scenario, gains("stiff"))) == standing(scenario)
    assert "checked against 5" in standing(scenario).lead.lower()
    assert standing(uj.replace(scenario, {LAG: 0.051})).lead == "Changed since it was checked."


@pytest.mark.slow
def test_smooth_flights_with_different_gains_give_inertia_and_drag(tmp_path):
    guess = uj.replace(truth(), {INERTIA: [16e-6, 16e-6, 45e-6], DRAG: [0.005, 0.01, 0.01]})
    fit = [f"{INERTIA}.x", f"{INERTIA}.y", f"{DRAG}.x", "vehicle.rotors.radius"]
    result = uj.identify(guess, list(map(flown, GAINS)), fit)
    *found, _ = result.estimates
    for estimate, true in zip(found, [24e-6, 24e-6, 0.01], strict=True):
        assert estimate.value == pytest.approx(true, rel=0.1), estimate.name
        assert abs(estimate.value - true) < 3 * estimate.error, estimate.name
    assert result.validation.agrees
    assert result.scenario.validation.fitted
    assert result.unsettled == ("vehicle.rotors.radius",)  # which no flight can show
    assert result.scenario.vehicle.rotors.radius == guess.vehicle.rotors.radius
    assert not result.success
    uj.save(result.scenario, tmp_path / "identified.toml")
    loaded = uj.load(tmp_path / "identified.toml")
    assert "could not settle vehicle.rotors.radius" in uj.judge(loaded).message


@pytest.mark.slow
def test_the_command_reads_a_table_of_flights(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "prepare", lambda: None)
    rows = [["log", *gains("soft")]]
    for name in ("soft", "stiff"):
        log = flown(name).log
        columns = [log.time, log.position, log.reference_position, log.angular_velocity]
        header = ["t", *(f"{x}_{a}" for x in ("position", "reference") for a in "xyz")]
        header += [f"gyro_{a} [rad/s]" for a in "xyz"]
        options = {"delimiter": ",", "header": ",".join(header), "comments": ""}
        np.savetxt(tmp_path / f"{name}&.csv", np.column_stack(columns), **options)
        rows.append([f"{name}&.csv", *map(str, gains(name).values())])
    (tmp_path / "flights.csv").write_text("\n".join(map(",".join, rows)))

    for scenario, code in ((truth(), 0), (uj.replace(truth(), {DRAG: 0.004}), 1)):
        uj.save(scenario, tmp_path / "model.toml")
        files, out = [tmp_path / "model.toml", tmp_path / "flights.csv"], tmp_path / str(code)
        assert main(["validate", *map(str, files), "--out", str(out)]) == code
        assert json.loads((out / "summary.json").read_text())["agrees"] == (code == 0)
        assert uj.load(out / "validated.toml").validation.agrees == (code == 0)
        assert "stiff&amp;.csv" in (out / "report.html").read_text()


def test_refusals():
    time, zeros = np.arange(500) / 100, np.zeros((500, 3))
    log = uj.FlightLog(time, position=zeros, angular_velocity=zeros, reference_position=zeros)
    for logs, message in [
        ([], "logs is empty"),
        (log.between(0, 2), "needs 3 s of position"),
        (log.without("reference_position"), "reference_position"),
        (log.rows(np.arange(0, 500, 10)), "cannot show an oscillation"),
        (uj.LoggedFlight(log, {"controller.KR_q": 1}), "Did you mean"),
    ]:
        with pytest.raises(uj.InputError, match=message):
            uj.validate(truth(), logs)
    with pytest.raises(uj.InputError, match="cannot be fitted"):
        uj.identify(truth(), uj.LoggedFlight(log, {LAG: 0.04}), LAG)
    with pytest.raises(uj.InputError, match="closed loop"):
        uj.identify(truth(), log, "observer.angular_velocity", closed_loop=False)


def test_the_built_in_crazyflie_is_the_model_that_was_checked():
    assert standing(uj.load("crazyflie")).tone == "good"


@pytest.mark.slow
def test_the_built_in_crazyflie_predicts_real_flights_as_it_records(shared_data):
    scenario, table = uj.load("crazyflie"), shared_data / "crazyflie-gains/flights.csv"
    result = uj.validate(scenario, table)
    found, recorded = result.scenario.validation, scenario.validation
    assert (found.agrees, found.wrong_verdicts) == (True, recorded.wrong_verdicts)
    assert found.error_ratio == pytest.approx(recorded.error_ratio, abs=0.02)
    rows = csv.DictReader(table.read_text().splitlines())
    for flight, row in zip(result.flights, rows, strict=True):
        assert flight.horizontal_error.real == pytest.approx(float(row["err_xy"]), rel=0.03)
        assert (flight.verdict, flight.outcome) not in {
            ("stable", "oscillating"),
            ("unstable", "fine"),
        }


@pytest.mark.slow
def test_gains_are_worked_out_from_a_real_log(shared_data):
    log = dataclasses.replace(uj.load_log(shared_data / "crazyflie-payload/log180"), name="alone")
    law = prepare(uj.load("crazyflie"), uj.LoggedFlight(log)).scenario.controller
    found = law.Kpos_Py, law.Kpos_Dy, law.KR_x, law.Kw_x, law.KI_x, law.mass
    np.testing.assert_allclose(found, [17, 7, 0.009, 0.00125, 0.05, 0.032], rtol=0.08)


@pytest.mark.slow
def test_an_open_loop_fit_that_its_own_flights_contradict_is_not_kept(shared_data):
    logs = [shared_data / f"crazyflie-gains/log{k}" for k in (81, 88, 148)]
    guess = uj.replace(uj.load("crazyflie"), {LAG: 0.09})
    result = uj.identify(guess, logs, [LAG, "delay"])
    assert result.success
    assert uj.validate(result.scenario, logs).agrees


def test_a_value_outside_its_own_range_is_told():
    scenario = uj.load("crazyflie")
    assert not list(risk.stale_ranges(scenario))
    (note,) = risk.stale_ranges(uj.replace(scenario, {LAG: 0.09}))
    assert note.startswith(f"{LAG} lies outside")
