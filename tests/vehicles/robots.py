"""URDF text for the robots that the tests and the benchmark use, and MuJoCo's reading of it."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import udaan_jax as uj

X, Y, Z = np.eye(3)
ARM_POSE, ARM_RATES = np.array([0.3, -0.6, 0.9, 0.4]), np.array([0.5, -0.4, 0.3, 0.8])
STANCE = [0.0, 0.7, -1.4] * 4
FEET = [f"{leg}_foot" for leg in ("fl", "fr", "hl", "hr")]


def words(values):
    return " ".join(repr(float(x)) for x in values)


def link(name, mass=None, inertia=(0, 0, 0), center=(0, 0, 0), rpy=(0, 0, 0)):
    if mass is None:
        return f'<link name="{name}"/>\n'
    J = np.diag(inertia) if np.ndim(inertia) == 1 else inertia
    entries = " ".join(
        f'i{"xyz"[i]}{"xyz"[j]}="{float(J[i, j])!r}"' for i in range(3) for j in range(i, 3)
    )
    return (
        f'<link name="{name}"><inertial><origin xyz="{words(center)}" rpy="{words(rpy)}"/>'
        f'<mass value="{mass}"/><inertia {entries}/></inertial></link>\n'
    )


def joint(parent, child, offset=(0, 0, 0), axis=None, kind=None, rpy=(0, 0, 0), more=""):
    kind = kind or ("fixed" if axis is None else "continuous")
    more += "" if axis is None else f'<axis xyz="{words(axis)}"/>'
    return (
        f'<joint name="{child}_joint" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="{words(offset)}" rpy="{words(rpy)}"/>{more}</joint>\n'
    )


def rod(name, mass, along, radius=0.03):
    """A solid cylinder from the link's origin to `along`, which lies on one of its axes."""
    length = np.linalg.norm(along)
    across = mass * (3 * radius**2 + length**2) / 12
    return link(name, mass, np.where(along != 0, mass * radius**2 / 2, across), along / 2)


def robot(*parts):
    return f'<?xml version="1.0"?>\n<robot name="test">\n{"".join(parts)}</robot>\n'


def chain(lengths, masses, axes, base):
    parts, parent, end = [base], "base", np.zeros(3)
    for k, (length, mass, axis) in enumerate(zip(lengths, masses, axes, strict=True)):
        parts += [rod(f"link{k}", mass, length * X), joint(parent, f"link{k}", end, axis)]
        parent, end = f"link{k}", length * X
    return robot(*parts, link("tip"), joint(parent, "tip", end))


TRUNK = link("base", 10.0, (0.1, 0.25, 0.3))
ARM = chain((0.1, 0.4, 0.3, 0.2), (1, 2, 1.5, 0.5), (Z, Y, Y, Y), TRUNK)
TWO_LINKS = chain((0.4, 0.3), (2, 1), (Y, Y), link("base"))
SEVEN_JOINTS = chain(
    (0.1, 0.2, 0.2, 0.2, 0.2, 0.1, 0.1), (3, 3, 2, 2, 1.5, 1, 0.5), (Z, Y, X, Y, X, Y, X), TRUNK
)


def _leg(name, x, y):
    hip, thigh, shank, foot = (f"{name}_{part}" for part in ("hip", "thigh", "shank", "foot"))
    return "".join(
        [
            link(hip, 0.5, (0.001, 0.001, 0.001)) + joint("base", hip, (x, y, 0), X),
            rod(thigh, 0.8, -0.2 * Z) + joint(hip, thigh, axis=Y),
            rod(shank, 0.2, -0.2 * Z) + joint(thigh, shank, -0.2 * Z, Y),
            link(foot) + joint(shank, foot, -0.2 * Z),
        ]
    )


QUADRUPED = robot(
    TRUNK,
    *map(_leg, ("fl", "fr", "hl", "hr"), (0.25, 0.25, -0.25, -0.25), (0.12, -0.12, 0.12, -0.12)),
)


def random_tree(seed, count):
    """Links of every kind, with slanted axes and full inertias, listed in no particular order."""
    rng = np.random.default_rng(seed)

    def body(name):
        R = Rotation.random(rng=rng).as_matrix()
        inertia = R @ np.diag(rng.uniform(0.02, 0.039, 3)) @ R.T
        return link(name, rng.uniform(0.3, 3), inertia, rng.normal(0, 0.2, 3), rng.normal(0, 1, 3))

    names, parts = ["base"], [body("base")]
    for k in range(count):
        kind = ("continuous", "prismatic", "fixed", "revolute")[(k + seed) % 4]
        axis = None if kind == "fixed" else rng.normal(0, 1, 3)
        limit = '<limit lower="-9" upper="9" effort="900" velocity="90"/>' * (kind != "fixed")
        parent, offset, rpy = rng.choice(names[-3:]), rng.normal(0, 0.3, 3), rng.normal(0, 1, 3)
        parts += [body(f"link{k}"), joint(parent, f"link{k}", offset, axis, kind, rpy, limit)]
        names.append(f"link{k}")
    return robot(*rng.permutation(parts))


def load(text, floating=None, **fields):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "robot.urdf").write_text(text)
        return uj.load_urdf(file, floating, **fields)


def mujoco_spec(text, floating):
    import mujoco

    options = '<mujoco><compiler fusestatic="false"/></mujoco>'
    spec = mujoco.MjSpec.from_string(text.replace("</robot>", options + "</robot>"))
    if floating:
        spec.body("base").add_freejoint()
    return spec
