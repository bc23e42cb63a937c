import warnings

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from udaan_jax.files.paths import load_path, save_path
from udaan_jax.references import Circle, MinimumSnap, PiecewisePolynomial, Route, Setpoint

HEADER = ",".join(["duration"] + [f"{a}^{k}" for a in ("x", "y", "z", "yaw") for k in range(8)])
SEGMENT = ",".join(map(str, [2, *np.arange(32) / 100]))
POINTS = [[0, 0, 1], [1, 0.5, 2], [2, 0, 1]]
TEAM = "id,x[m],y[m],z[m],t[s]\n1,0,0,1,0\n1,0,1,1,2\n2,5,0,1,0\n2,5,1,2,4\n"


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "path.csv").write_text(text, encoding="utf-8")
        return load_path(tmp_path / "path.csv", **options)

    return load


def over(function, times):
    return np.asarray(jax.jit(jax.vmap(function))(times))


@pytest.mark.parametrize("header", [HEADER, HEADER.title(), f"# {HEADER},", ""])
def test_crazyswarm(load, header):
    path = load(f"{header}\n{SEGMENT},\n{SEGMENT}\n")
    expected = np.arange(32).reshape(4, 8) / 100 @ 0.5 ** np.arange(8)
    np.testing.assert_allclose([*path.position(2.5), path.yaw(2.5)], expected, rtol=1e-6)
    assert path.duration == 4


def test_polynomials_are_written_back_exactly(tmp_path):
    rng = np.random.default_rng(0)
    path = PiecewisePolynomial([0.1, 2], rng.normal(size=(2, 3, 8)), rng.normal(size=(2, 8)))
    save_path(path, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith(HEADER + "\n0.1,")
    jax.tree.map(np.testing.assert_array_equal, load_path(tmp_path / "out.csv"), path)


def test_a_spline_is_written_as_polynomials(tmp_path):
    save_path(MinimumSnap(POINTS, [0, 1, 3], order=3, heading=0.5), tmp_path / "out.csv")
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    ends = [np.polynomial.polynomial.polyval(row[0], row[1:].reshape(4, 8).T) for row in rows]
    np.testing.assert_allclose(ends, [[*point, 0.5] for point in POINTS[1:]], atol=1e-4)


def test_what_the_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(ValueError, match="degree 8"):
        save_path(PiecewisePolynomial([1], np.ones((1, 3, 9))), tmp_path / "out.csv")
    with pytest.raises(ValueError, match="got Circle"):
        save_path(Circle(1, 1), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("0,0,1\n1,0.5,2\n2,0,1", {}, None),
        ("id,name,X,Y,Z\n1,home,0,0,1\n2,gate,1,0.5,2\n3,pad,2,0,1", {}, None),
        ("0,0,0,1\n2,1,0.5,2\n3,2,0,1", {}, [0, 2, 3]),
        ("1,0,0,0\n2,0.5,1,2\n1,0,2,3", {"columns": "z, y, x, t"}, [0, 2, 3]),
        (
            "z_cm;Time (ms);x [mm];y\n100;1000;0;0\n200;2000;1000;0,5\n100;3000;2000;0",
            {},
            [1, 2, 3],
        ),
        ("t,x,y,z\n1772421798,0,0,1\n1772421798.5,1,0.5,2\n1772421800,2,0,1", {}, [0, 0.5, 2]),
    ],
)
def test_waypoints(load, text, options, times):
    path = load(text, order=6, **options)
    np.testing.assert_allclose(path.waypoints, POINTS)
    np.testing.assert_array_equal(path.times, times)
    assert path.order == 6


def test_headings_take_the_short_way(load):
    path = load("x,y,z,yaw [deg]\n0,0,0,170\n1,0,0,-170")
    np.testing.assert_allclose(np.degrees(path.heading), [170, 190], rtol=1e-6)


def test_headings_that_touch_both_ends_are_told(load):
    text = "x,y,z,yaw [deg]\n0,0,0,170\n1,0,0,180\n2,0,0,-180\n3,0,0,-170"
    with pytest.warns(UserWarning, match="the long way round"):
        load(text)
    path = load(text.replace("-180", "180"))
    np.testing.assert_allclose(np.degrees(path.heading), [170, 180, 180, 190], rtol=1e-6)


def test_headings_that_count_turns_keep_them(load):
    path = load("x,y,z,yaw [deg],seconds\n0,0,0,0,0\n1,0,0,270,2\n2,0,0,630,5")
    np.testing.assert_allclose(np.degrees(path.heading), [0, 270, 630], rtol=1e-6)
    np.testing.assert_array_equal(path.times, [0, 2, 5])


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time_min", [0, 1, 2]),
        ("t [h]", [0, 1 / 60, 1 / 30]),
        ("Minutes", [0, 1, 2]),
        ("time_from_start_ms", [0, 60_000, 120_000]),
        ("timestamp", 1.7e15 + np.array([0, 6e7, 12e7])),
    ],
)
def test_time_in_other_units(load, name, times):
    rows = "".join(f"\n{t:.16g},{x},0,1" for x, t in enumerate(times))
    np.testing.assert_allclose(load(f"{name},x,y,z{rows}").times, [0, 60, 120], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("0,0,1,0\n1,0.5,1,0\n2,1,1,0", "read as t,x,y,z rather than x,y,z,yaw"),
        ("time_ticks,x,y,z\n0,0,0,1\n5,1,0,1", "'time_ticks' was not read"),
        ("t,x,y,z\n0,0,0,1\n2000,1,0,1", "not in seconds"),
        ("t,x,y,z\n0,0,0,1000\n2,1500,0,1000", "750 m/s. If it is not in metres"),
    ],
)
def test_a_doubtful_time_is_announced(load, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        load(text)


def test_the_row_at_a_join_may_be_written_twice(load):
    t = np.sort(np.r_[np.arange(20), 10]) / 50
    path = load("t,p_x,p_y,p_z,v_x,v_y,v_z\n" + "".join(f"{s},{s / 2},0,1,0.5,0,0,\n" for s in t))
    np.testing.assert_allclose(over(path.position, t)[:, 0], t / 2, atol=1e-6)


def test_a_spline_that_strays_is_announced_and_a_route_does_not(load):
    text = "x,y,z\n0,0,10\n25,0,10\n25,20,10\n40,20,10"
    with pytest.warns(UserWarning, match=r"strays 4\.8 m .* waypoints \d and \d"):
        load(text, max_speed=4, max_acceleration=1.5)
    assert isinstance(load(text, kind="route"), Route)
    assert isinstance(load(text, acceptance_radius=1), Route)


def test_one_waypoint_is_a_setpoint(load):
    assert isinstance(load("x,y,z\n0,0,1"), Setpoint)


def test_guesses_are_announced(load):
    with pytest.warns(UserWarning, match="vehicles 1, 2, and 1 was read"):
        np.testing.assert_array_equal(load(TEAM).times, [0, 2])
    with pytest.warns(UserWarning, match="read as x,y,z,t"):
        np.testing.assert_array_equal(load("0,0,1,0\n0,1,1,2").times, [0, 2])


@pytest.mark.parametrize("vehicle", [2, "cf2"])
def test_a_vehicle_is_picked(load, vehicle):
    path = load(TEAM.replace("\n2", f"\n{vehicle}"), vehicle=vehicle)
    np.testing.assert_array_equal(path.waypoints, [[5, 0, 1], [5, 1, 2]])


def test_samples_are_read_by_name_and_yaw_suits_the_flatness_map(load):
    t = np.arange(200) / 50
    turns = np.column_stack([2 * t, 0.8 * np.sin(t), np.full_like(t, 0.5)])
    quaternions = Rotation.from_euler("ZXY", turns).as_quat()
    rows = np.column_stack([quaternions, np.cos(t), np.sin(t), t / 2, t + 1.7e9])
    text = "qx,qy,qz,qw,pos_y,pos_x,pos_z,time\n"
    path = load(text + "\n".join(",".join(f"{x:.5f}" for x in row) for row in rows))
    np.testing.assert_allclose(over(path.position, t), rows[:, [5, 4, 6]], atol=2e-5)
    np.testing.assert_allclose(over(path.yaw, t), 2 * t, atol=1e-3)
    np.testing.assert_allclose(path.derivatives(0.0, 1)[1], [1, 0, 0.5], atol=1e-3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"{HEADER}\n{SEGMENT}\n-{SEGMENT}", {}, "line 3: duration must be positive"),
        (f"{HEADER}\n{SEGMENT}\n{SEGMENT[:40]}", {}, "line 3: expected 33 cells"),
        (f"{HEADER.replace('y^3', 'oops')}\n{SEGMENT}", {}, r"no column 'y\^3'"),
        (f"{HEADER}\n{SEGMENT}", {"order": 6}, "order does not apply"),
        ("t,x,y,z\n0,0,0,0\n1,1,1,1\n1,2,2,2", {}, "line 4: times must increase"),
        ("t,x,y\n0,0,0\n1,1,1", {}, "needs columns x, y and z"),
        ("x,y,z[yd]\n0,0,0\n1,1,1", {}, "'z' is in 'yd'"),
        ("x,y,z,yaw\n0,0,0,0\n1,1,1,90", {}, "line 3: yaw = 90 looks like degrees"),
        ("x,y,z,qw,qx,qy,qz\n0,0,0,0,0,0,0", {}, "line 2: the quaternion"),
        ("0,0,1,0\n0,1,1,0", {}, "line 2: the first of four columns is time"),
        ("1,2,3,4,5", {}, "5 columns and no header"),
        ("1,2,3", {"columns": "x,y"}, "columns must name all 3"),
        ("1,2,3\n2,3,4", {"kind": "samples"}, "needs a column t"),
        ("1,2,3\n2,3,4", {"vehicle": 1}, "vehicle does not apply"),
        (TEAM, {"vehicle": 3}, "holds 1, 2"),
        (TEAM, {"vehicle": 1, "max_speed": 1}, "max_speed does not apply"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_faults_are_located(load, text, options, message):
    with pytest.raises(ValueError, match=message):
        load(text, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("waypoints/takeoff.csv", {}),
        ("waypoints/waypoints1.csv", {}),
        ("crazyswarm-paths/waypoints.csv", {"vehicle": 3}),
    ],
)
def test_real_waypoints(shared_data, name, options):
    rows = np.loadtxt(shared_data / name, delimiter=",", skiprows=len(options))
    expected = rows[rows[:, 0] == 3, 1:4] if options else rows
    np.testing.assert_allclose(load_path(shared_data / name, **options).waypoints, expected, 1e-6)


@pytest.mark.parametrize("name", ["figure8.csv", "traj0.csv"])
def test_real_polynomials(shared_data, name):
    file = shared_data / "crazyswarm-paths" / name
    rows = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(33))
    halves = rows[:, 0] / 2
    expected = np.einsum("iak,ik->ia", rows[:, 1:25].reshape(-1, 3, 8), np.vander(halves, 8, True))
    middles = np.cumsum(rows[:, 0]) - halves
    np.testing.assert_allclose(over(load_path(file).position, middles), expected, atol=1e-5)


def test_the_racing_path_gives_back_the_jerk_and_snap_that_it_never_read(shared_data):
    file = shared_data / "racing-path" / "togt_traj.csv"
    path, rows = load_path(file), np.genfromtxt(file, delimiter=",", names=True)[:-1]
    tables = over(lambda t: path.derivatives(t, 6), rows["t"])
    limits = {"p": 1e-3, "v": 1e-3, "a_lin": 1e-2, "jerk": 0.1, "snap": 3.0}
    for k, (stem, limit) in enumerate(limits.items()):
        expected = np.column_stack([rows[f"{stem}_{axis}"] for axis in "xyz"])
        np.testing.assert_allclose(tables[:, k], expected, atol=limit)
    assert np.abs(tables[:, 6]).max() < 3e4


@pytest.mark.parametrize(
    ("names", "columns", "told"),
    [
        ("vx,vy,vz", lambda t: [-np.sin(t), -np.cos(t), 0 * t], "contradict the positions along y"),
        ("qw,qx,qy,qz", lambda t: [0 * t, np.cos(t / 8), np.sin(t / 8), 0 * t], "upside down"),
        ("qw,qx,qy", lambda t: [np.cos(t / 8), 0 * t, 0 * t], "has no column qz"),
    ],
)
def test_columns_that_contradict_the_positions_are_told(tmp_path, names, columns, told):
    t, file = np.linspace(0, 5, 101), tmp_path / "samples.csv"
    rows = np.column_stack([t, np.cos(t), np.sin(t), 1 + 0 * t, *columns(t)])
    np.savetxt(file, rows, "%.5f", ",", header=f"t,x,y,z,{names}", comments="")
    with pytest.warns(UserWarning, match=told):
        load_path(file)


def weaving(tmp_path, yaw, tilts, order):
    """Write a circle with attitudes from SciPy, under the header qw, qx, qy, qz."""
    t, file = np.linspace(0, 8, 401), tmp_path / "samples.csv"
    points = np.column_stack([np.cos(1.5 * t), np.sin(1.5 * t), 1 + 0 * t])
    thrust = np.array([0, 0, 9.81]) - tilts * 2.25 * points * [1, 1, 0]
    axis = np.cross([0, 0, 1], thrust / np.linalg.norm(thrust, axis=1, keepdims=True))
    attitude = Rotation.from_rotvec(axis) * Rotation.from_rotvec(np.outer(yaw(t), [0, 0, 1]))
    quaternions = attitude.as_quat(scalar_first=order == "wxyz")
    rows = np.column_stack([t, points, quaternions])
    np.savetxt(file, rows, "%.6f", ",", header="t,x,y,z,qw,qx,qy,qz", comments="")
    return file


@pytest.mark.parametrize(
    ("yaw", "tilts"),
    [(np.zeros_like, True), (np.sin, True), (np.sin, False), (lambda t: np.pi + 0 * t, True)],
)
def test_quaternions_in_the_other_order_are_told(tmp_path, yaw, tilts):
    with warnings.catch_warnings(action="error"):
        load_path(weaving(tmp_path, yaw, tilts, "wxyz"))
    with pytest.warns(UserWarning, match="Check the order of w, x, y and z"):
        load_path(weaving(tmp_path, yaw, tilts, "xyzw"))
