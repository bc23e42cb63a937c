"""Scenario files, as people type them and as `save` writes them."""

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.simulation.parts import MyController, point
from udaan_jax import examples
from udaan_jax._core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::udaan_jax.UnstableWarning")

CLEAN = """\
format = 1
duration = 2.0
delay = 0.01
integrator = "lie_euler"

[vehicle]
type = "QuadrotorPayload"
mass = 1.0
inertia = [0.0023, 0.0023, 0.004]
rotors = { layout = "quad_x", max_thrust = 10.0 }

[controller]
type = "PayloadController"
position = { kp = [4.0, 4.0, 8.0], kd = 3.0 }

[reference]
type = "Setpoint"
point = [0.0, 0.0, 1.0]

[observer]
type = "Noise"
angular_velocity = 0.02

[initial]
cable_attitude = [0.0, 0.0, -1.0]

[uncertainty]
"vehicle.payload_mass" = { uniform = [0.14, 0.26] }
"offset.position" = { normal = 0.1 }

[tune]
frozen = ["controller.cable"]
costs = { effort = 0.1 }

[tune.bounds]
"controller.position.kp" = [1.0, 20.0]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "in.toml").write_bytes(text.encode(encoding))
        return uj.load(tmp_path / "in.toml", **options)

    return load


@pytest.fixture
def round_trip(tmp_path):
    def check(scenario, tolerance=0.0, **options):
        uj.save(scenario, tmp_path / "out.toml")
        loaded = uj.load(tmp_path / "out.toml", **options)
        assert_same(loaded, scenario, tolerance)
        return loaded

    return check


def assert_same(got, expected, tolerance=0.0):
    assert jax.tree.structure(got) == jax.tree.structure(expected)
    for (path, x), y in zip(jax.tree.leaves_with_path(got), jax.tree.leaves(expected), strict=True):
        assert_allclose(x, y, rtol=0, atol=tolerance, err_msg=str(path), strict=True)


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_a_file_mirrors_the_constructors(load):
    vehicle = uj.QuadrotorPayload(mass=1, rotors=uj.Rotors())
    expected = uj.Scenario(
        vehicle,
        uj.PayloadController(vehicle, position=uj.Gains([4, 4, 8], 3)),
        uj.Setpoint([0, 0, 1]),
        duration=2,
        delay=0.01,
        integrator="lie_euler",
        observer=uj.Noise(angular_velocity=0.02),
        initial=vehicle.state(),
        uncertainty={
            "vehicle.payload_mass": uj.Uniform(0.14, 0.26),
            "offset.position": uj.Normal(0.1),
        },
        tune=uj.Tuning(
            frozen="controller.cable",
            costs={"effort": 0.1},
            bounds={"controller.position.kp": [1, 20]},
        ),
    )
    assert_same(load(CLEAN), expected)


@pytest.mark.parametrize("name", ["payload", "difftune", "throughput"])
def test_the_original_files_equal_the_shipped_ones(shared_data, name):
    assert_same(uj.load(shared_data.parent / "scenarios" / f"{name}.toml"), uj.load(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", examples.files())
@pytest.mark.filterwarnings("ignore:.*the spline strays")  # as that of x500 does
def test_every_example_survives_a_round_trip(round_trip, name):
    scenario = uj.load(name)
    # The cable's far end is worked out again from the saved state.
    round_trip(scenario, 0.0 if scenario.initial is None else 1e-6)


def test_a_model_takes_what_it_does_not_state_from_the_vehicle(load):
    model = load(CLEAN + "[controller.model]\nmass = 1.2\nrotors.arm_length = 0.3").controller.model
    assert_allclose([model.mass, model.rotors.arm_length, model.rotors.max_thrust], [1.2, 0.3, 10])
    assert load(CLEAN + "[controller.model]\nrotors = false").controller.model.rotors is None


def test_a_model_that_differs_from_the_vehicle_survives(round_trip):
    worn = uj.Quadrotor(quadratic_drag=0.1, rotors=uj.Rotors(efficiency=[1, 1, 1, 0.9]))
    sound, ideal = uj.Quadrotor(mass=1.1, rotors=uj.Rotors(layout="hexa_x")), uj.Quadrotor()
    for vehicle, controller in [
        (worn, uj.SE3Controller(sound, position=uj.Gains(4, 3, 1))),
        (worn, uj.SE3Controller(ideal)),
        (worn, uj.L1Controller(uj.SE3Controller(ideal))),
        (uj.QuadrotorSlackPayload(restitution=0.5), uj.PayloadController(uj.QuadrotorPayload())),
    ]:
        round_trip(uj.Scenario(vehicle, controller, uj.Setpoint(0)))


def test_a_teams_model_may_differ_in_its_members(load, round_trip):
    scenario = load("""
        vehicle.type = "TeamPointPayload"
        vehicle.count = 3
        vehicle.quadrotors = { type = "Quadrotor", inertia = [0.01, 0.01, 0.02] }
        reference = { type = "Setpoint", point = 0 }
        controller.type = "CooperativeController"
        controller.model.quadrotors = { type = "Quadrotor", mass = 3 }
    """)
    member = scenario.controller.model.quadrotors[0]
    assert_allclose([member.mass, member.inertia[2, 2]], [3, 0.02])
    round_trip(scenario)


def test_one_table_changes_the_model_of_each_listed_member(load):
    scenario = load("""
        vehicle.type = "TeamPointPayload"
        vehicle.quadrotors = [{ type = "Quadrotor", drag = 1 }, { type = "Quadrotor", drag = 2 }]
        reference = { type = "Setpoint", point = 0 }
        controller = { type = "CooperativeController", model.quadrotors.mass = 3 }
    """)
    members = scenario.controller.model.quadrotors
    assert [(x.mass, x.drag[0]) for x in members] == [(3, 1), (3, 2)]


def test_a_swung_start_and_float64_digits_survive(round_trip, load, x64):
    start = {"position": [0.1, 0.2, np.pi], "cable_attitude": [0.6, 0, -0.8], "velocity": 1 / 3}
    round_trip(uj.replace(load(CLEAN), {"initial": start, "name": 'é "x"\n'}), 1e-15)


class Weighted(MyController):
    weights: jax.Array = eqx.field(default_factory=lambda: np.array([1.0, 2, 3]))
    axes: tuple = eqx.field(default=(0, 2), static=True)


def test_a_class_of_ones_own_loads_only_when_offered(round_trip, load, tmp_path):
    round_trip(
        uj.Scenario(uj.Quadrotor(), Weighted(uj.Gains(4, 3)), uj.Setpoint(0)), types=[Weighted]
    )
    with pytest.raises(ValueError, match=r"controller\.type cannot be 'Weighted'.*types="):
        uj.load(tmp_path / "out.toml")
    typed = """
        vehicle.type = "Quadrotor"
        reference = { type = "Setpoint", point = 0 }
        [controller]
        type = "Weighted"
        gains = { kp = 4, kd = 3 }
        mass = 1
        weights = [1, 2, 3]
    """
    expected = uj.Scenario(uj.Quadrotor(), Weighted(uj.Gains(4, 3), 1.0), uj.Setpoint(0))
    assert_same(load(typed, types=[Weighted]), expected)


def test_a_splines_heading_turns_the_short_way_unless_told(load, round_trip):
    spline = 'type = "MinimumSnap"\nwaypoints = [[0, 0, 1], [1, 0, 1]]\nheading = [3.0, -3.0]'
    text = edited('type = "Setpoint"\npoint = [0.0, 0.0, 1.0]', spline)
    assert_allclose(load(text).reference.heading, [3, 2 * np.pi - 3], rtol=1e-6)
    literal = round_trip(load(text.replace("heading =", "unwrap = false\nheading =")))
    assert_allclose(literal.reference.heading, [3, -3])


@pytest.mark.parametrize("kind", ["MinimumSnap", "Route"])
def test_headings_that_touch_both_ends_are_told(load, kind):
    path = f'type = "{kind}"\nwaypoints = [[0, 0, 1], [1, 0, 1]]\nheading = [3.1416, -3.1416]'
    with pytest.warns(UserWarning, match="the long way round") as caught:
        load(edited('type = "Setpoint"\npoint = [0.0, 0.0, 1.0]', path))
    assert len(caught) == 1


def test_dots_and_brackets_in_text_count_towards_no_limit(load):
    name = "a.[{" * 100
    assert load(f"# {name}\nname = '{name}'\n{CLEAN}").name == name


def test_what_a_file_cannot_hold_is_refused_and_the_old_file_kept(tmp_path):
    (file := tmp_path / "out.toml").write_text("old")
    with pytest.raises(ValueError, match=r"reference\.function"):
        uj.save(point(reference=lambda t: t * np.ones(3)), file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_path_file_is_found_beside_the_scenario_and_saved_inline(load, round_trip, tmp_path):
    (csv := tmp_path / "~paths" / "line.csv").parent.mkdir()
    csv.write_text("t,x,y,z\n0,0,0,1\n2,1,0,1\n")
    scenario = load(
        edited('type = "Setpoint"\npoint = [0.0, 0.0, 1.0]', r"file = '~paths\line.csv'")
    )
    assert_same(scenario.reference, uj.load_path(csv))
    csv.unlink()
    round_trip(scenario)
    with pytest.raises(FileNotFoundError, match=r"reference\.file: .*line\.csv"):
        uj.load(tmp_path / "in.toml")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        pytest.param(CLEAN, "utf-8-sig", id="BOM"),
        pytest.param(CLEAN.replace("\n", "\r\n"), "utf-16", id="CRLF in UTF-16"),
        pytest.param("# 20 °C\n" + CLEAN, "cp1252", id="Windows-1252"),
        pytest.param(edited(" = ", "\xa0= "), "utf-8", id="no-break spaces"),
        pytest.param(edited("format = 1", ""), "utf-8", id="no format"),
        pytest.param(
            edited("mass = 1.0", "mass = 1").replace("= 2.0", "= 2").replace("0.0,", "0,"),
            "utf-8",
            id="integers",
        ),
        pytest.param(
            CLEAN.upper().replace("CONTROLLER.", "controller.").replace(".CABLE", ".cable")
            .replace("POSITION.KP", "position.kp").replace("EFFORT", "effort"),
            "utf-8",
            id="capitals",
        ),
        pytest.param(CLEAN.replace('\n"', "\n").replace('" =', " ="), "utf-8", id="bare paths"),
    ],
)  # fmt: skip
def test_hand_typed_forms_read_the_same(load, text, encoding):
    assert_same(load(text, encoding), load(CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass = 1.0", "mass = -1.0", r"vehicle\.mass must be positive"),
        ("max_thrust = 10.0", "efficiency = 95", "efficiency is a fraction"),
        ("max_thrust = 10.0", "spins = [2, -3, 2, -3]", "spins must be -1 or 1"),
        ("point = [0.0, 0.0, 1.0]", 'file = "a.csv"', "both a file and the type Setpoint"),
        ("format = 1", "control_period = 500", "write 500 Hz as 0.002"),
        ('"QuadrotorPayload"', '"Quadcopter"', "Did you mean 'Quadrotor'"),
        ("[uncertainty]", "[uncertainty]\nmass.normal = 1", "Did you mean 'vehicle.mass'"),
        ("[uncertainty]", '[uncertainty]\ndelay.normal = "10%"', "cannot be a percentage"),
        ("mass = 1.0", "mass = nan", r"vehicle\.mass must be positive"),
        ("mass = 1.0", 'mass = "1 kg"', r"vehicle\.mass must be a number"),
        ("mass = 1.0", "mass = 1,0", r"not valid TOML.*line 8.*mass = 1,0"),
        ("mass = 1.0", "mas = 1.0", r"vehicle\.mas .*Did you mean 'mass'"),
        ("mass = 1.0", "mass = 1.0\nMass = 2", r"vehicle\.mass is given twice"),
        ("mass = 1.0", "mass = 5", r"too heavy to hover.*vehicle\.mass"),
        ("0.004]", "0.004, 1]", r"vehicle\.inertia must be three .* got shape \(4,\)"),
        ("quad_x", "quadx", r"vehicle\.rotors\.layout .*'quad_x'"),
        ("[vehicle]", "[[vehicle]]", r"write \[vehicle\]"),
        ("[vehicle]", "[vehical]", r"vehical .*'vehicle'"),
        ('type = "QuadrotorPayload"', "", r"vehicle\.type is missing"),
        ('type = "QuadrotorPayload"', 'tpye = "QuadrotorPayload"', "Is tpye a typo"),
        ('"QuadrotorPayload"', '"os.system"', r"vehicle\.type cannot be"),
        ('"PayloadController"', '"SE3Controller"', r"controller.* does not fit"),
        ("kd = 3.0", "kv = 3.0", r"controller\.position\.kv .*kp, kd"),
        (", kd = 3.0", "", r"controller\.position\.kd is missing"),
        ("[4.0, 4.0, 8.0]", "[4.0, 8.0]", r"controller\.position\.kp must be one number or 3"),
        (
            '[reference]\ntype = "Setpoint"\npoint = [0.0, 0.0, 1.0]',
            "",
            r"\[reference\] is missing",
        ),
        ("duration = 2.0", "duration = 1e9", r"duration .* 2,000,000"),
        ("delay = 0.01", "delay = 10", r"delay .* in seconds"),
        ("0.0, -1.0]", "0.0, 2.0]", r"initial\.cable_attitude must be a unit vector"),
        ("cable_attitude", "cable", r"initial\.cable is not a known key"),
        ("payload_mass", "payload_mas", r"uncertainty: .*'vehicle\.payload_mass'"),
        ("[0.14, 0.26]", "[0.26, 0.14]", r"uncertainty: vehicle\.payload_mass.*Swap"),
        ("[0.14, 0.26]", "[-0.1, 0.26]", r"uncertainty: vehicle\.payload_mass must be positive"),
        ("normal = 0.1", "normal = [1, 2]", r"uncertainty: offset\.position .*shape"),
        ("normal = 0.1", "gaussian = 0.1", r"uncertainty: offset\.position.*normal"),
        ("[1.0, 20.0]", "[20.0, 1.0]", r"tune\.bounds: controller\.position\.kp"),
        ("effort", "efort", r"tune\.costs\.efort"),
        ("format = 1", "format = 2\nnovelty = 1", r"format 2 is newer.*Upgrade"),
        ("format = 1", 'format = "1"', r"format must be 1"),
        ("format = 1", "x = " + "[" * 5000, r"nested too deeply|not valid TOML"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input_names_the_file_and_the_field(load, old, new, message):
    with pytest.raises(ValueError, match=rf"in\.toml: .*({message})"):
        load(edited(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.0023, 0.004]", "0.0023, 0.04]", "inertia has one moment well over"),
        ("[0.0023, 0.0023, 0.004]", "[2300, 2300, 4000]", r"It is in kg m\^2"),
        ("max_thrust = 10.0", "arm_length = 110", "For 110 mm, write 0.11"),
        ("max_thrust = 10.0", "max_thrust = 800", "800 newtons for each rotor"),
        ("[tune]", "[tune]\ndelay_margin = 10", "For 10 ms, write 0.01"),
        ("[uncertainty]", '[uncertainty]\n"vehicle.cable_length" = { normal = 10 }', "percentages"),
        ("[uncertainty]", "[uncertainty]\nvehicle.cable_length.uniform = [90, 110]", "its 1 m"),
    ],
)
def test_an_implausible_value_gets_a_warning(load, old, new, message):
    with pytest.warns(UserWarning, match=message):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "path"),
    [
        ("max_thrust = 10.0", "max_thrust = -1", "vehicle.rotors.max_thrust"),
        ("mass = 1.0", "mas = 1.0", "vehicle.mas"),
        ("mass = 1.0", "mass = 1.0\nMass = 2", "vehicle.mass"),
        ('[reference]\ntype = "Setpoint"\npoint = [0.0, 0.0, 1.0]', "", "reference"),
        ('type = "Setpoint"\npoint = [0.0, 0.0, 1.0]', 'file = "in.toml"', "reference.file"),
        ("[0.14, 0.26]", "[0.26, 0.14]", "uncertainty.vehicle.payload_mass"),
        ("normal = 0.1", "gaussian = 0.1", "uncertainty.offset.position"),
        ("format = 1", "format = 2", "format"),
    ],
)
def test_an_error_holds_the_path_of_its_field(load, old, new, path):
    with pytest.raises(InputError) as caught:
        load(edited(old, new))
    assert caught.value.path == path


def test_missing_and_oversized_files(load, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.toml"):
        uj.load(tmp_path / "absent.toml")
    with pytest.raises(FileNotFoundError, match="Did you mean 'payload'"):
        uj.load("paylod")
    with pytest.raises(ValueError, match="limit of 16 MB"):
        load(" " * (16 * 2**20 + 1))
