"""Each damaged file gives a result or an InputError, and an edited one stays readable."""

import contextlib
import random

import pytest
import yaml

import udaan_jax as uj
from tests.files.firmware.samples import CRAZYFLIES, params, rotors, ulog
from udaan_jax._core.errors import InputError

VALUES = {
    "MC_ROLL_P": 6.0,
    "MPC_XY_VEL_P": 0.1,
    "MC_AIRMODE": 1,
    "MAV_TYPE": 2,
    "MOT_SLEW_MAX": 0.1,
}
VALUES |= rotors([(1.0, 1.0), (-1.0, -1.0), (1.0, -1.0), (-1.0, 1.0)], [1, 1, -1, -1])
PIECES = [
    *(b"\n", b"\t", b"  ", b": ", b"- ", b"#", b'"', b"{", b"}", b"[", b"]", b",", b"? ", b"|"),
    *(b"&a ", b"*a", b"<<: ", b"!!int ", b"!x ", b"---\n", b"~", b"\0", b"\xff", b"\xc2\x85"),
    *(b"nan", b"-", b".", b"0", b"1e38", b"1e999", b"9" * 50, b"\xef\xbb\xbf"),
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(PIECES), content[other : other + 30], rng.randbytes(1), b""])
        content = content[:at] + piece + content[at + rng.choice([0, 0, 1, 4]) :]
    return content


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("sound", "to"),
    [
        (params(**VALUES).encode(), "px4"),
        (ulog(**VALUES), "px4"),
        (CRAZYFLIES.encode(), "crazyflie"),
    ],
    ids=["params", "ulog", "yaml"],
)
def test_damaged_files(model, saved, sound, to):
    rng, read, options = random.Random(0), 0, {"robot": "cf1"} if to == "crazyflie" else {}
    for _ in range(300):
        file = saved(damaged(sound, rng))
        with contextlib.suppress(InputError):
            law = uj.load_parameters(file, model, **options)
            read += 1
            text = uj.export(law, to, against=file, **options)
            assert to == "px4" or "cf1" in yaml.load(text, yaml.BaseLoader)["robots"]
    assert 20 < read < 300
