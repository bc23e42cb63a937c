"""Building states far from the origin, where float32 could not hold the length of a cable."""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

from udaan_jax._core import origin
from udaan_jax._core.arrays import Numbers, PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Position
from udaan_jax.vehicles.vehicle import Vehicle

Method = TypeVar("Method", bound=Callable[..., object])
_ENDS = ("payload_position", "position")


def about_local_origin(build: Method) -> Method:
    """Make the `state` method of a vehicle with cables work near the positions that it is given."""

    @functools.wraps(build)
    def state(vehicle: Vehicle, **fields: Numbers) -> PyTree:
        ends = {
            name: Position(None).convert(fields[name], name) for name in _ENDS if name in fields
        }
        ends = {name: x for name, x in ends.items() if Position(None).holds_points(x)}
        point = _origin(vehicle, ends)
        if point is None:
            return build(vehicle, **fields)
        nearby = origin.rounded({name: origin.shifted(x, -point) for name, x in ends.items()})
        try:
            built = build(origin.rounded(origin.translated(vehicle, -point)), **fields | nearby)
        except InputError as error:
            note = f" Positions are counted here from {point.tolist()}." * (error.path in _ENDS)
            raise InputError(error.problem + note, error.path) from None
        return origin.translated_state(built, point)

    return cast(Method, state)


def constrained(vehicle: Vehicle, state: PyTree) -> PyTree:
    """Return `vehicle.constrain(state)`, keeping every digit of a far position."""
    point = _origin(vehicle, origin.state_positions(state))
    if point is None:
        return vehicle.constrain(state)
    nearby = origin.translated(vehicle, -point), origin.translated_state(state, -point)
    vehicle, state = origin.rounded(nearby)
    return origin.translated_state(vehicle.constrain(state), point)


def _origin(vehicle: Vehicle, positions: dict[str, PyTree]) -> origin.Point | None:
    far = [x for x in positions.values() if origin.is_far(x)]
    if not far:
        return origin.origin_of(vehicle)
    return None if any(origin.pinned(vehicle)) else origin.near(far[0].reshape(-1, 3)[0])
