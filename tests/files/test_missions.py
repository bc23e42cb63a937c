"""Missions become routes, with x north and y west of home."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from udaan_jax.references import Route, Setpoint

# The metres in 0.0001° of latitude and of longitude at 45°, from the published table for WGS 84.
NORTH, EAST = 11.1132, 7.8847


def item(command, *first, north=None, east=0, up=0, frame=3):
    place = [0, 0] if north is None else [45 + 1e-4 * north, 179.9999 + 1e-4 * east]
    place[1] -= 360 * (place[1] > 180)
    return {
        "command": command,
        "frame": frame,
        "params": [*[*first, 0, 0, 0][:3], None, *place, up],
    }


def plan(items, **mission):
    mission = {"items": items, "plannedHomePosition": [45, 179.9999, 400]} | mission
    return json.dumps({"fileType": "Plan", "mission": mission, "version": 1}, indent=1)


def waypoints(items):
    rows = [item(16, north=0, up=400, frame=0), *items]
    cells = (
        [k, 0, x["frame"], x["command"], *(p or 0 for p in x["params"]), 1]
        for k, x in enumerate(rows)
    )
    return "QGC WPL 110\n" + "".join("\t".join(map(str, row)) + "\n" for row in cells)


DELIVERY = [
    item(22, up=10),
    item(16, 0, 3, north=2, up=10),
    item(178, 1, 2.5, frame=2),
    item(16, 4, north=2, east=3, up=410, frame=0),
    item(93, 2, frame=2),
    item(20, frame=2),
]


@pytest.mark.parametrize(
    "text",
    [
        plan(DELIVERY),
        waypoints(DELIVERY),
        "\ufeff" + waypoints(DELIVERY).replace("\n", "\r\n\r\n"),
        waypoints(DELIVERY).replace(".", ","),
        waypoints(DELIVERY).replace("\t", ","),
        waypoints(DELIVERY).replace("\t", ";").replace(".", ","),
    ],
    ids=range(6),
)
def test_a_mission_is_flown_as_written(written, text):
    route = uj.load_path(written(text))
    far = [2 * NORTH, -3 * EAST, 10]
    expected = [[0, 0, 10], [2 * NORTH, 0, 10], far, [0, 0, 10], [0, 0, 0]]
    assert_allclose(route.waypoints, expected, atol=1e-3)
    assert_allclose(route.holds, [0, 0, 6, 0, 0])
    assert_allclose(route.acceptance_radius, [0, 3, 2, 0, 0])
    assert_allclose(route.max_speed, [5, 2.5, 2.5, 1.5])


def test_options_cap_the_speeds_and_replace_the_limits(written):
    file = written(plan(DELIVERY, hoverSpeed=8))
    route = uj.load_path(file, max_speed=6, acceptance_radius=0.5, max_jerk=9)
    assert_allclose(
        [*route.max_speed[:2], route.acceptance_radius, route.max_jerk], [6, 2.5, 0.5, 9]
    )


def test_surveys_jumps_and_headings(written):
    lanes = [item(16, north=0, up=5), item(16, north=1, up=5)]
    lanes[0]["params"][3], lanes[1]["params"][3] = 350, 10
    survey = {"type": "ComplexItem", "TransectStyleComplexItem": {"Items": lanes}}
    route = uj.load_path(written(plan([survey, item(177, 1, 2, frame=2)])))
    assert_allclose(route.waypoints[:, 0], [0, NORTH] * 3, atol=1e-3)
    assert_allclose(np.degrees(np.diff(route.heading)), [-20, 20, -20, 20, -20], atol=1e-3)


def test_whatever_is_left_out_is_named(written):
    items = [
        item(16, north=1, up=5, frame=10),
        item(206, 25, frame=2),
        item(177, 1, -1, frame=2),
        item(17, north=2, up=5),
        item(16, north=3, up=5),
        {"type": "ComplexItem", "complexItemType": "StructureScan"},
    ]
    named = r"StructureScan.*terrain.*DO_SET_CAM_TRIGG_DIST.*\(item 2\).*DO_JUMP.*without end"
    with pytest.warns(UserWarning, match=named):
        assert len(uj.load_path(written(plan(items))).waypoints) == 2


def test_a_return_to_launch_ends_the_mission(written):
    approach = [item(189, frame=2), item(16, north=9, up=30), item(21, north=9)]
    with pytest.warns(UserWarning, match=r"what follows the return to launch \(items 7, 8, 9\)"):
        route = uj.load_path(written(waypoints(DELIVERY + approach)))
    assert_allclose(route.waypoints[-2:], [[0, 0, 10], [0, 0, 0]], atol=1e-3)


def test_a_return_to_a_home_that_is_not_set_is_announced(written):
    with pytest.warns(UserWarning, match="no home, so it returns to its first place"):
        uj.load_path(written(plan(DELIVERY[:2] + DELIVERY[-1:], plannedHomePosition=[0, 0, 0])))


@pytest.mark.parametrize("command", [16, 22])
def test_after_a_landing_it_climbs_before_it_moves_off(written, command):
    items = [item(22, up=5), item(21, north=1), item(command, north=2, up=8)]
    north, _, up = uj.load_path(written(plan(items))).waypoints.T
    assert_allclose([north / NORTH, up], [[0, 1, 1, 1, 2], [5, 5, 0, 8, 8]], atol=1e-3)


def test_a_plan_for_a_wing_and_a_mission_underground_are_announced(written):
    with pytest.warns(UserWarning, match="planned for a fixed wing"):
        uj.load_path(written(plan(DELIVERY, vehicleType=1)))
    with pytest.warns(UserWarning, match="380 m below home"):
        uj.load_path(written(waypoints([item(22, up=20), item(16, north=1, up=20, frame=0)])))


def test_an_old_plan_keeps_its_places_beside_the_parameters(written):
    old = [x | {"params": x["params"][:4], "coordinate": x["params"][4:]} for x in DELIVERY]
    assert_allclose(uj.load_path(written(plan(old))).waypoints[1], [2 * NORTH, 0, 10], atol=1e-3)


def test_one_place_is_a_setpoint(written):
    assert isinstance(uj.load_path(written(plan([item(22, up=3)]))), Setpoint)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (plan([]), "no waypoint"),
        (plan([item(16, north=1, frame=1)]), "item 1 is in MAVLink's frame 1"),
        (plan([item(16, north=1e8)]), "not degrees"),
        (plan([item(16, north=-2e5)]), "km from home"),
        (plan([item(16, north=1, up=9, frame=0)], plannedHomePosition=None), "no altitude above"),
        (plan([item(16, north=1), item(177, 1, 1e9)]), "jumps make over"),
        (plan([item(16, north=1)] * 10_001), "limit of 10,000"),
        (plan(DELIVERY)[:-20], "not valid JSON"),
        ('{"a": ' + "[" * 100_000, "not valid JSON"),
        (waypoints(DELIVERY) + "7\t0\t3\t16", "line 9: a mission item is 12 numbers"),
    ],
    ids=lambda text: text[-12:],
)
def test_faults_are_located(written, text, message):
    with pytest.raises(ValueError, match=message):
        uj.load_path(written(text))


def test_a_scenario_takes_a_mission_or_a_table_as_a_route_and_saves_it(written, tmp_path):
    written(plan(DELIVERY), "a.plan")
    written("x,y,z,hold [min],radius\n0,0,1,0,0\n5,0,1,0.5,1\n5,5,1,0,0", "b.csv")
    for reference, hold in (('file = "a.plan"', 6), ('type = "Route"\nfile = "b.csv"', 30)):
        parts = 'vehicle.type = "PointMass"\ncontroller.type = "PointMassController"\n'
        uj.save(uj.load(written(f"{parts}[reference]\n{reference}")), tmp_path / "saved.toml")
        route = uj.load(tmp_path / "saved.toml").reference
        assert (type(route), route.holds.max()) == (Route, hold)
