"""Rotations, directions and poses, with right derivatives at every singular point.

`so3`, `s2`, `quaternion`, `euler`, `se2` and `se3` are pure functions on arrays. The types `SO3`,
`TSO3`, `S2` and `TS2` wrap them, and with the free functions here they replace `udaan.manif`.
"""

from udaan_jax.manif import euler, quaternion, s2, se2, se3, so3, vectors
from udaan_jax.manif._types import S2, SO3, TS2, TSO3
from udaan_jax.manif._udaan import Rot2Eul, expm_taylor_expansion, hat, rodrigues_expm, vee

__all__ = [
    "S2",
    "SO3",
    "TS2",
    "TSO3",
    "Rot2Eul",
    "euler",
    "expm_taylor_expansion",
    "hat",
    "quaternion",
    "rodrigues_expm",
    "s2",
    "se2",
    "se3",
    "so3",
    "vectors",
    "vee",
]
