"""Checking what a user gives to step a loop by hand: the loop, and commands for it."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax.control.inner_loop import needs_inner_loop
from udaan_jax.simulation.loop import Simulation
from udaan_jax.vehicles import BodyRates, Force, RotorThrusts, Vehicle, Wrench

Shape = tuple[int, ...]

_SHAPES: dict[type, list[Shape]] = {Wrench: [(3,), (3,)], BodyRates: [(), (3,)], Force: [(3,)]}


def check_loop(scenario: object, simulation: object) -> None:
    """Refuse anything but a loop as `start` returns it, after its scenario."""
    if isinstance(scenario, Simulation):
        raise InputError("comes first, and the simulation second.", path="scenario")
    if not isinstance(simulation, Simulation):
        raise InputError(
            f"must be what uj.start returns, got {type(simulation).__name__}. Keep it as in "
            "`simulation, sample = uj.step(scenario, simulation)`.",
            path="simulation",
        )


def in_form(vehicle: Vehicle, command: PyTree, like: PyTree) -> PyTree:
    """Return a user's `command` in the form `like` that the loop carries, or say what it takes."""
    if eqx.is_array(like) and eqx.is_array(command) and not command.ndim:
        return jnp.broadcast_to(command, like.shape)
    command = named(vehicle, command, like)
    if _is_like(command, like) or needs_inner_loop(vehicle, command):
        return command
    return vehicle.express(command, like)


def named(vehicle: Vehicle, command: PyTree, like: PyTree, rows: Shape = ()) -> PyTree:
    """Return `command` with a bare array given its type, or refuse what `vehicle` cannot take.

    Args:
        like: Any command that the vehicle takes.
        rows: The leading axes that every array of `command` has.
    """
    path = "commands" if rows else "command"
    if _is_like(command, like) and _shapes(command) == [rows + x for x in _shapes(like)]:
        return command
    demand = jax.eval_shape(vehicle.limit, like)
    arrays, structure = jax.tree.flatten(demand)
    if eqx.is_array(command) and len(arrays) == 1:
        if command.shape != rows + arrays[0].shape:
            raise _refusal(vehicle, command, demand, rows)
        command = structure.unflatten([jnp.asarray(command, float)])

    # A wrong length would fail deep in the loop or, if it is one, be broadcast.
    forms = (_shapes(x) for x in (like, demand) if _is_like(command, x))
    expected = next(forms, _SHAPES.get(type(command)))
    for (name, x), shape in zip(_arrays(command), expected or (), strict=False):
        if np.shape(x) != rows + shape:
            per_rotor = name.endswith("newtons") and not isinstance(command, Force)
            advice = "Give one thrust for each rotor." if per_rotor else ""
            if np.ndim(x) > len(rows + shape):
                advice = "For many commands at once, use uj.replay, uj.predict or jax.vmap."
            problem = f"of a {type(vehicle).__name__} must have shape {rows + shape}, got shape"
            raise InputError(f"{problem} {np.shape(x)}. {advice}".strip(), path + name)
    if _is_like(command, like) or needs_inner_loop(vehicle, command):
        return command

    def expressed(command: PyTree, like: PyTree) -> PyTree:
        return vehicle.express(jax.tree.map(lambda x: x[(0,) * len(rows)], command), like)

    try:
        fits = _shapes(jax.eval_shape(expressed, command, like)) == _shapes(like)
    except (AttributeError, TypeError, ValueError):
        fits = False
    if not fits:
        raise _refusal(vehicle, command, demand, rows)
    return command


def _is_like(command: PyTree, like: PyTree) -> bool:
    return jax.tree.structure(command) == jax.tree.structure(like)


def _shapes(command: PyTree) -> list[Shape]:
    return [np.shape(x) for x in jax.tree.leaves(command)]


def _arrays(command: PyTree) -> list[tuple[str, PyTree]]:
    return [(jax.tree_util.keystr(key), x) for key, x in jax.tree.leaves_with_path(command)]


def _refusal(vehicle: Vehicle, command: PyTree, demand: PyTree, rows: Shape) -> InputError:
    name, shapes = type(demand).__name__, [rows + x for x in _shapes(demand)]
    takes = f"a {name}"
    if len(shapes) == 1:
        meaning = ": the thrust of each rotor, in newtons" * isinstance(demand, RotorThrusts)
        takes = f"an array of shape {shapes[0]}{meaning}"
    elif dataclasses.is_dataclass(demand):
        takes = f"uj.{name}({', '.join(f'{x}=...' for x in dotted.children(demand))})"
    elif isinstance(demand, tuple):
        kinds = " or ".join(sorted({type(x).__name__ for x in demand}))
        takes = f"a tuple with a {kinds} for each of its {len(demand)} members"
    got = f"shape {command.shape}" if eqx.is_array(command) else type(command).__name__
    if not eqx.is_array(command) and any(sizes := _shapes(command)) and len(sizes) <= 8:
        got += f" with shape{'s' * (len(sizes) > 1)} {', '.join(map(str, sizes))}"
    path = "commands" if rows else "command"
    return InputError(f"of a {type(vehicle).__name__} must be {takes}, got {got}.", path)
