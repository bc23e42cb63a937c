import codecs
import re
import warnings

import chex
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.vehicles import robots
from tests.vehicles.robots import joint, link, robot

ELBOW = """<?xml version="1.0" encoding="utf-8"?>
<robot name="elbow" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <link name="base"/>
  <link name="upper.arm">
    <inertial>
      <origin xyz="0.2 0 0" rpy="0 0 1.5707963"/>
      <mass value="1.5"/>
      <inertia ixx="0.02" ixy="0" ixz="0" iyy="0.001" iyz="0" izz="0.02"/>
    </inertial>
    <visual><geometry><mesh filename="file://$(find nowhere)/missing.stl"/></geometry></visual>
  </link>
  <joint name="shoulder" type="revolute">
    <parent link="base"/>
    <child link="upper.arm"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="0 1 0"/>
    <limit lower="0.5" upper="2.5" effort="30" velocity="4"/>
    <dynamics damping="0.1" friction="0"/>
  </joint>
  <transmission name="gear"><joint name="shoulder"/></transmission>
  <gazebo><sensor:camera name="eye"/></gazebo>
</robot>
"""
INERTIA_IN_GRAMS = 'ixx="2e7" iyy="1e6" izz="2e7"'


@pytest.fixture
def read(tmp_path):
    def load(content, **fields):
        file = tmp_path / "robot.urdf"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return uj.load_urdf(file, **fields)

    return load


def test_every_number_is_read(read):
    body = read(ELBOW)
    arm = body.links["upper_arm"]
    assert (body.joints, body.floating, arm.parent) == (("shoulder",), False, "base")
    assert_allclose(arm.inertia, np.diag([0.001, 0.02, 0.02]), atol=1e-8)
    assert_allclose([arm.mass, *arm.center_of_mass, *arm.offset], [1.5, 0.2, 0, 0, 0, 0, 0.5])
    x = arm.joint
    assert_allclose(
        [x.lower, x.upper, x.max_effort, x.max_speed, x.damping], [0.5, 2.5, 30, 4, 0.1]
    )
    assert_allclose(body.state().coordinates, [1.5])


@pytest.mark.parametrize(
    "saved",
    [
        lambda x: codecs.BOM_UTF8 + x.replace("\n", "\r\n").encode(),
        lambda x: x.encode("utf-16"),
        lambda x: "\n\n" + x,
        lambda x: x.replace("<gazebo>", "<!-- für 3° --><gazebo>").encode("cp1252"),
        lambda x: x[x.index("<robot") :].replace("ixx", "Ixx").replace("inertial", "Inertial"),
        lambda x: re.sub(r"(\d)\.(\d)", r"\1,\2", x[x.index("<robot") :]),
        lambda x: x.replace('"0 1 0"', '"0, 1, 0"').replace('"0 0 0.5"', '" 0\t0 5e-1 "'),
    ],
)
def test_files_as_people_save_them_read_the_same(read, saved):
    chex.assert_trees_all_equal(read(saved(ELBOW)), read(ELBOW))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('<link name="base"/>', '<xacro:include filename="a"/>', "Expand it first"),
        ('"1.5"', '"${mass}"', "is Xacro"),
        ("<robot", '<!DOCTYPE r [<!ENTITY a "1">]><robot', "declares an XML entity"),
        ("<robot", '<!DOCTYPE r SYSTEM "r.dtd"><robot', "declares an XML entity"),
        ("<gazebo>", joint("base", "upper.arm") + "<gazebo>", "closes a loop"),
        ("<gazebo>", joint("upper.arm", "base") + "<gazebo>", "closed loop"),
        ("<gazebo>", link("spare") + "<gazebo>", "both lack a parent"),
        ("<gazebo>", link("upper_arm") + "<gazebo>", "two links named upper_arm"),
        ("<gazebo>", "<a>" * 70 + "<gazebo>", "nested 64 deep"),
        ('"revolute"', '"floating"', "set floating to true"),
        ('link="base"', 'link="bsae"', "Did you mean 'base'"),
        ("inertial>", "inertia>", "Did you mean <inertial>"),
        ("<axis", "<axes", "Did you mean <axis>"),
        ("effort", "efort", "Did you mean effort"),
        ('xyz="0 0 0.5"', 'quat_xyzw="0 0 0 1"', "where xyz and rpy are read"),
        ('"0 0 0.5"', '"0 0.5"', "must give 3 numbers"),
        ('"1.5"', '"1,500"', "could be a decimal mark"),
        ('"1.5"', '"nan"', "must give one number"),
        ('"1.5"', '"-1.5"', "links.upper_arm.mass must be"),
        (' iyy="0.001"', "", "lacks iyy"),
        ('lower="0.5"', 'lower="3"', "is above upper"),
        ("</joint>", "", "not well-formed XML: mismatched tag, in line 22"),
        ("robot", "sdf", "SDF or MJCF"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(read, old, new, message):
    with pytest.raises(uj.InputError, match=f"robot.urdf.*{message}"):
        read(ELBOW.replace(old, new))


def test_placeholders_and_what_is_not_modelled_are_told(read):
    text = ELBOW.replace('"0.5" upper="2.5" effort="30"', '"0" upper="0" effort="0"')
    with pytest.warns(UserWarning, match="shoulder") as told:
        joint = read(text.replace("<axis", '<mimic joint="x"/><axis')).links["upper_arm"].joint
    assert (len(told), joint.lower, joint.max_effort) == (3, None, None)


def test_the_limits_can_be_reached_and_not_passed(read):
    def snake(links, moving):
        names = [f"link{k}" for k in range(links)]
        axes = [robots.Z] * moving + [None] * links
        return robot(*map(link, names), *map(joint, names, names[1:], [robots.X] * links, axes))

    assert len(read(snake(256, 64)).joints) == 64
    for content in (snake(257, 1), snake(66, 65), ELBOW + " " * 2**23):
        with pytest.raises(uj.InputError, match=r"limit of|1 to 256"):
            read(content)


def test_damaged_files_give_a_body_or_a_refusal(read):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = re.split(r'("[^"]*"|<|>)', ELBOW)
    others = [*pieces, '""', '"inf"', '"1e999"', '"1e60 0 0"', '"*"', "&x;", "\0"]
    for _ in range(400):
        damaged = list(pieces)
        damaged[rng.integers(len(pieces))] = others[rng.integers(len(others))]
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                outcomes.add(type(read("".join(damaged))))
        except uj.InputError:
            outcomes.add(None)
    assert outcomes == {uj.ArticulatedBody, None}


def scenario(folder, urdf, vehicle, controller):
    (folder / "robot.urdf").write_text(urdf)
    (file := folder / "scenario.toml").write_text(
        f'[vehicle]\nurdf = "robot.urdf"\n{vehicle}\n[controller]\n{controller}\n'
        '[reference]\ntype = "Setpoint"\npoint = [0, 0, 0]\n'
    )
    return uj.load(file)


def test_a_scenario_takes_links_from_a_file_changes_them_and_saves_them(tmp_path):
    fork = robot(
        link("base"),
        *(link(x, 1.0, (1, 1, 1)) + joint("base", x, axis=robots.Z) for x in ("type", "b", "Also")),
    )
    vehicle = 'type = "ArticulatedBody"\nlinks.type.mass = 3\nlinks.b.joint.armature = 0.5'
    loaded = scenario(tmp_path, fork, vehicle, 'type = "JointController"\nmodel.links.b.mass = 2')
    real, model = loaded.vehicle, loaded.controller.model
    assert real.joints == model.joints == ("type_joint", "b_joint", "Also_joint")
    assert_allclose([real.mass, model.mass, model.links["b"].joint.armature], [5, 6, 0.5])
    loaded = uj.replace(loaded, {"initial": {"coordinates": [1, 2, 3]}})
    uj.save(loaded, tmp_path / "saved.toml")
    (tmp_path / "robot.urdf").unlink()
    chex.assert_trees_all_equal(uj.load(tmp_path / "saved.toml"), loaded)


def test_a_drones_file_gives_a_quadrotor_its_mass_and_inertia(tmp_path):
    arms = [link(f"rotor{x}", 0.1) + joint("base", f"rotor{x}", (x, 0, 0.1)) for x in (-1, 1)]
    text = robot(link("base", 0.8, (0.01, 0.02, 0.025)), *arms)
    body = scenario(tmp_path, text, 'type = "Quadrotor"', 'type = "SE3Controller"').controller.model
    raised = 0.8 * 0.02**2 + 0.2 * 0.08**2  # about the centre of mass, which is 0.02 m up
    assert_allclose(body.mass, 1.0)
    assert_allclose(body.inertia, np.diag([0.01 + raised, 0.22 + raised, 0.225]), atol=1e-7)
    with pytest.raises(uj.InputError, match=r"is a URDF.*load_urdf"):
        uj.load(tmp_path / "robot.urdf")


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ('xyz="0 0 0.5"', 'xyz="0 0 500"', "spans 500 m"),
        ('ixx="0.02" ixy="0" ixz="0" iyy="0.001" iyz="0" izz="0.02"', INERTIA_IN_GRAMS, "spans"),
        ('xyz="0 0 0.5"', 'rpy="90 0 0"', "angle of 90"),
        ('upper="2.5"', 'upper="120"', "angle of 120"),
    ],
)
def test_other_units_are_doubted(read, old, new, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(ELBOW.replace(old, new))


def test_the_hand_is_not_a_frame_that_is_welded_to_the_base(read):
    arm = link("arm", 1.0, (1, 1, 1)) + joint("base", "arm", axis=robots.Z)
    frames = [link(x) + joint(on, x, (1, 0, 0)) for on, x in (("arm", "tool"), ("base", "mark"))]
    body = read(robot(link("base"), arm, *frames))
    assert_allclose(body.pose([np.pi / 2])[:3, 3], [0, 1, 0], atol=1e-6)


def test_a_home_outside_a_joints_range_is_refused(read):
    body = read(ELBOW, home=[30.0])
    with pytest.raises(ValueError, match="shoulder at 30, outside its range"):
        uj.Scenario(body, uj.OpenLoop(np.zeros(1)), uj.Setpoint([0, 0, 0.5]))
