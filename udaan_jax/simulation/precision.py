"""Where a scenario is flown about, and the warnings for where float32 still falls short."""

import contextlib
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import AnyArray, PyTree, is_concrete
from udaan_jax.references import Reference
from udaan_jax.references.closed_form import ClosedForm

COARSE = 2.0**14  # m, from which float32 no longer resolves a millimetre
_PARTS = ("vehicle", "controller", "reference", "observer", "environment", "tracking")
_PROBES = 33  # times at which a long trajectory is looked at
_USE_FLOAT64 = "set JAX_ENABLE_X64=1 to fly in float64"


class LocalOrigin(NamedTuple):
    """What a far scenario remembers of its place. It is static, and so outlives `jax.jit`."""

    point: tuple[int, ...]  # m
    subtracted: bool = False  # whether the scenario's positions are already counted from it


def parts(scenario: PyTree) -> dict[str, PyTree]:
    """Return the parts of a scenario that may hold positions."""
    return {name: getattr(scenario, name) for name in _PARTS}


def start_of(scenario: PyTree) -> AnyArray | None:
    """Return a point near which the flight starts, if one is known without flying."""
    for x in origin.state_positions(scenario.initial).values():
        return x.reshape(-1, 3)[0]
    return origin.start_of(scenario.reference)


def origin_of(scenario: PyTree) -> origin.Point | None:
    """Return the point that a scenario is flown about, or None for the user's own origin."""
    start = start_of(scenario)
    if not is_concrete(start) and scenario._origin is not None:
        start = np.array(scenario._origin.point, float)
    point = None if jnp.result_type(float) == np.float64 else origin.near(start)
    return None if point is None or any(origin.pinned(parts(scenario))) else point


def translated(scenario: PyTree, by: AnyArray) -> PyTree:
    """Return a scenario with every position in it moved `by`."""
    moved = origin.translated(parts(scenario), by)
    moved["initial"] = origin.translated_state(scenario.initial, by)
    return dotted.put_all(scenario, moved)


def survey(scenario: PyTree) -> LocalOrigin | None:
    """Warn if a new scenario's positions are coarsely resolved. Return what it should remember."""
    if not is_concrete((scenario.reference, scenario.initial)):
        return scenario._origin
    if jnp.result_type(float) == np.float64:
        return None
    point = origin_of(scenario) if origin.is_far((scenario.reference, scenario.initial)) else None
    reach = _reach(scenario if point is None else translated(scenario, -point))
    if reach >= COARSE and not _only_points(scenario):
        warnings.warn(_shortfall(scenario, reach, "Fly it in shorter parts"), stacklevel=5)
    return _remembered(point)


def survey_rows(scenario: PyTree, rows: dict[str, PyTree]) -> LocalOrigin | None:
    """Do as `survey` for a batch, whose flights share one origin."""
    merged = dotted.put_all(scenario, rows)
    point = origin_of(merged)
    nearby = merged if point is None else translated(merged, -point)
    far = [dotted.get(nearby, path) for path, x in rows.items() if origin.is_far(x)]
    reach = max(np.nanmax(np.abs(x)) if is_concrete(x) else 0.0 for x in far)
    if reach >= COARSE:
        warnings.warn(_shortfall(scenario, reach, "Make a batch for each site"), stacklevel=4)
    return _remembered(point)


def warn_if_rounded(scenario: PyTree, point: origin.Point) -> None:
    """Warn if positions about `point` have been through a JAX transformation, which rounds them."""
    holders = [scenario.reference, *dict(dotted.walk(scenario.reference)).values()]
    held = [getattr(part, name) for part in holders for name in origin.position_fields(part)]
    reach = float(abs(point).max())
    if reach >= COARSE and not is_concrete((held, origin.state_positions(scenario.initial))):
        warnings.warn(
            f"The scenario's positions are traced, so float32 has rounded them to {_step(reach)}. "
            "Close over the scenario in place of passing it to jax.jit, vmap or grad, or "
            f"{_USE_FLOAT64}.",
            stacklevel=5,
        )


def warn_if_drawn(path: str, nominal: PyTree) -> None:
    """Warn if an uncertain value is a position too far away for float32 to draw it finely."""
    if origin.is_far(nominal) and (reach := np.abs(nominal).max()) >= COARSE:
        warnings.warn(
            f"uncertainty: float32 draws {path} in steps of {_step(reach)}. Vary offset.position, "
            f"or the offset of a Shifted trajectory, or {_USE_FLOAT64}.",
            stacklevel=5,
        )


def _only_points(scenario: PyTree) -> bool:
    """Tell whether position is neither steered nor scored, as on a satellite with no thrusters."""
    unit = getattr(scenario.tracking, "unit", "m")
    return unit != "m" and "position" in getattr(scenario.vehicle, "adrift", ())


def _remembered(point: origin.Point | None) -> LocalOrigin | None:
    # Nearer than this, traced positions fly well enough as they are, and scenarios still stack.
    if point is None or abs(point).max() < COARSE:
        return None
    return LocalOrigin(tuple(map(int, point)))


def _reach(scenario: PyTree) -> float:
    """Return the largest coordinate that the start and the trajectory are known to reach."""
    path, points = scenario.reference, [*origin.state_positions(scenario.initial).values()]
    # A fault in a user's trajectory is reported by the flight, which knows what to say of it.
    with jax.ensure_compile_time_eval(), contextlib.suppress(Exception):
        if _may_go_far(path):
            times = np.linspace(0, scenario.duration, _PROBES, dtype=np.float32)
            points.append(jax.jit(jax.vmap(origin.rounded(path).position))(times))
        elif _is_opaque(path):
            points += [path.position(jnp.asarray(t)) for t in (0.0, scenario.duration)]
    sizes = (np.abs(np.asarray(x, float)) for x in points if is_concrete(x))
    return max((x[np.isfinite(x)].max(initial=0) for x in sizes), default=0.0)


def _is_opaque(path: Reference) -> bool:
    """Tell whether a trajectory, or one within it, is a user's own, whose numbers say nothing."""
    paths = [path, *(x for _, x in dotted.walk(path) if isinstance(x, Reference))]
    return not all(isinstance(x, ClosedForm) for x in paths)


def _may_go_far(path: Reference) -> bool:
    numbers = (x for x in jax.tree.leaves(path) if isinstance(x, jax.Array | np.ndarray))
    sizes = [np.abs(np.asarray(x)) for x in numbers if x.shape[-1:] in ((), (3,))]
    return origin.is_far(path) or any(x.max(initial=0) >= COARSE / 2 for x in sizes)


def _shortfall(scenario: PyTree, reach: float, advice: str) -> str:
    message = (
        f"The flight reaches {reach / 1e3:,.0f} km from its origin, where float32 resolves only "
        f"{_step(reach)}. Errors of that size mean nothing. "
    )
    part = next(origin.pinned(parts(scenario)), None)
    if part is None:
        return f"{message}{advice}, or {_USE_FLOAT64}."
    name = type(part).__name__
    if isinstance(part, Reference):
        return f"{message}Write the {name} about zero and place it with Shifted, or {_USE_FLOAT64}."
    return (
        f"{message}No local origin is used, as {name} may depend on where it is. If it does not, "
        f"set translation_invariant = True in its class. Otherwise {_USE_FLOAT64}."
    )


def _step(reach: float) -> str:
    step = float(np.spacing(np.float32(reach)))
    return f"{step:.2g} m" if step >= 0.1 else f"{1e3 * step:.2g} mm"
