"""A rotation or a direction from what a user gave, checked as a state's would be."""

from udaan_jax.manif._types import S2, SO3

__all__ = ["as_direction", "as_rotation"]


def as_rotation(value: object, name: str) -> SO3:
    """Return `value` as an `SO3`, or raise a ValueError that starts with `name`.

    A matrix rounded to four digits is projected onto the rotations. One that is already exact to
    its precision is kept bit for bit. Leading axes are allowed.
    """
    return SO3._checked(value, name)


def as_direction(value: object, name: str) -> S2:
    """Return `value` as an `S2`, or raise a ValueError that starts with `name`.

    A vector rounded to four digits is scaled to unit length. One that is already exact to its
    precision is kept bit for bit. Leading axes are allowed.
    """
    return S2._checked(value, name)
