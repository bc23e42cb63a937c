import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.files.logs import flown


@pytest.fixture(scope="module")
def scenario():
    return uj.load("crazyflie")


@pytest.fixture
def table(tmp_path):
    """Write two logs with no setpoints, and return what writes a table beside them."""
    rows = "".join(f"{5 + k / 100},{k / 1000},0,1\n" for k in range(100))
    for name in ("log07", "b.csv"):
        (tmp_path / name).write_text(f"t,x,y,z\n{rows}")

    def write(text):
        (tmp_path / "flights.csv").write_text(text, "utf-8", newline="")
        return tmp_path / "flights.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "log,KR_x,flown_mass,delay,outcome,pilot\n7,0.009,0.025,0.004,fine,A\nb.csv,0.01,,,yes,B\n",
        "\ufeffLog;kr x;Vehicle.Mass [kg];Delay;Outcome;pilot\r\n"
        "log07;0,009;0,025;0,004;Fine;A\r\n\r\nb.csv;0,01;;;Oscillating;B\r\n",
    ],
    ids=["plain", "from a spreadsheet"],
)
def test_each_row_gives_a_flight_its_values(table, scenario, text):
    file = table(text)
    first, second = flown.read(file, scenario)
    assert first.values == {"controller.KR_x": 0.009, "vehicle.mass": 0.025, "delay": 0.004}
    assert (first.oscillated, second.oscillated) == (False, True)
    beside = flown.described(uj.load_log(file.with_name("b.csv")), scenario)
    assert beside.values == second.values == {"controller.KR_x": 0.01}
    assert "not used: pilot" in beside.log.notes[-1]


def test_a_named_path_is_stretched_and_started_on_the_logs_clock(table, scenario, tmp_path):
    line = np.zeros((1, 3, 8))
    line[0, 0, 1] = 1
    uj.save_path(uj.PiecewisePolynomial([1.0], line), tmp_path / "line.csv")
    (flight,) = flown.read(table("log,path,timescale,t0\n7,line,2,5.25\n"), scenario)
    np.testing.assert_allclose(flight.reference.position(0.75), [0.25, 0, 0], atol=1e-6)


def test_a_parameter_file_beside_a_log_gives_its_gains(table, scenario, tmp_path):
    law = uj.replace(scenario, {"controller.KR_x": 0.0091}).controller
    (tmp_path / "b.yaml").write_text(uj.export(law, "crazyflie"))
    log = uj.load_log(tmp_path / "b.csv")
    assert flown.described(log, scenario).values["controller.KR_x"] == pytest.approx(0.0091)
    with pytest.raises(uj.InputError, match="the law that was flown"):
        flown.described(log, uj.load("crazyflie-pid"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log,KR_x\n8,0.009\n", "line 2: there is no log"),
        ("log,KR_x\n7,0.009\nlog07,0.01\n", "line 3: log07 is listed twice"),
        ("log,KR_x\n7,high\n", "not a number"),
        ("log,KR\n7,0.009\n", "Did you mean 'KR_x'"),
        ("log,Kpos_Pxx\n7,9\n", "Did you mean 'Kpos_Px'"),
        ("log,vehicle.mas\n7,0.03\n", "Did you mean 'vehicle.mass'"),
        ("log,mass [g]\n7,33\n", "Give it in kg"),
        ("log,flown_mass,vehicle.mass\n7,0.03,0.03\n", "two columns"),
        ("log,outcome\n7,wobbly\n", "Write fine or oscillating"),
    ],
)
def test_refusals(table, scenario, text, message):
    with pytest.raises(uj.InputError, match=message):
        flown.read(table(text), scenario)
