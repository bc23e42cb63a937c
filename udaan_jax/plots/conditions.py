"""All that a report's figures depend on, so that a reviewer can check and repeat them."""

import importlib.metadata
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, is_manifold
from udaan_jax._core.display import numbers
from udaan_jax.plots.page import Page
from udaan_jax.references import PathSequence, Reference, Shifted
from udaan_jax.simulation import Normal, Scenario, Uniform

Row = tuple[str, str]


def add_conditions(page: Page, scenario: Scenario, more: list[Row]) -> None:
    """Add the air, the noise, the ranges, the timing and the versions, and then every value."""
    page.heading("Conditions")
    period = scenario.control_steps * scenario.dt
    rows = [
        *((x, type(getattr(scenario, x)).__name__) for x in ("vehicle", "controller", "reference")),
        (
            "duration",
            f"{scenario.duration:g} s, in {scenario.integrator} steps of {scenario.dt:g} s",
        ),
        ("control period", numbers(period, "ms", 1e3)),
        ("delay", numbers(scenario.delay, "ms", 1e3)),
        *([*_values(scenario, "environment", zeros=False)][1:] or [("wind", "none")]),
        *([*_values(scenario, "observer")] or [("sensor noise", "none: the true state is seen")]),
        *[*_values(scenario, "offset", zeros=False)][1:],
        *more,
        ("version", _versions()),
    ]
    page.table(rows)
    if ranges := [*_ranges(scenario)]:
        page.table(ranges, ("uncertain value", "nominal", "range"))
    else:
        page.text("Nothing is uncertain: the figures hold for the nominal vehicle only.")
    for part in ("vehicle", "controller", "reference"):
        page.table(_values(scenario, part), folded=f"Every value of the {part}")


def surroundings(scenario: Scenario | None) -> dict[str, Any]:
    """Return the `waypoints` and `obstacles` to draw with a scenario's flight."""
    if scenario is None:
        return {}
    if (task := scenario.plan) is None:
        avoided = getattr(scenario.controller, "avoid", ())
        return {"waypoints": waypoints_of(scenario.reference), "obstacles": avoided}
    return {"waypoints": () if task.through is None else task.through, "obstacles": task.avoid}


def waypoints_of(path: Reference) -> np.ndarray:
    """Return the points, as rows, that a trajectory was made to pass."""
    if isinstance(path, PathSequence):
        # A trajectory that is placed after another has moved, and so only the first is marked.
        legs = path.paths if path.placement == "absolute" else path.paths[:1]
        return np.concatenate([*map(waypoints_of, legs)])
    if isinstance(inner := getattr(path, "path", None), Reference):
        return waypoints_of(inner) + (np.asarray(path.offset) if isinstance(path, Shifted) else 0)
    points = np.asarray(getattr(path, "waypoints", ()), float)
    return points if points.shape[1:] == (3,) else np.zeros((0, 3))


def _values(scenario: Scenario, part: str, *, zeros: bool = True) -> Iterator[Row]:
    """Yield a row for the part, and for each value in it that is set."""
    if (root := getattr(scenario, part)) is None:
        return
    for path, x in [(part, root), *dotted.walk(root, f"{part}.")]:
        if isinstance(x, eqx.Module) and not is_manifold(x):
            yield path, type(x).__name__
        elif x is None or dotted.children(x) or callable(x):
            continue
        elif not _is_numeric(x):
            yield path, str(x)
        elif zeros or np.asarray(x).any():
            yield path, numbers(_compact(path, x), dotted.unit_at(scenario, path))


def _compact(path: str, x: PyTree) -> np.ndarray:
    """Return an inertia with no products as its diagonal."""
    x = np.asarray(x)
    is_diagonal = x.shape == (3, 3) and np.array_equal(x, np.diag(np.diag(x)))
    return np.diag(x) if is_diagonal and path.endswith("inertia") else x


def _is_numeric(x: PyTree) -> bool:
    return is_manifold(x) or eqx.is_inexact_array(x) or isinstance(x, float)


def _ranges(scenario: Scenario) -> Iterator[tuple[str, str, str]]:
    for path, x in scenario.uncertainty.items():
        unit, nominal = dotted.unit_at(scenario, path), np.asarray(dotted.get(scenario, path))
        spread = type(x).__name__
        if isinstance(x, Uniform):
            low, high = (numbers(_compact(path, end)) for end in (x.low, x.high))
            spread = f"uniform, from {low} to {high} {unit}".strip()
        elif isinstance(x, Normal):
            spread = f"normal, with a deviation of {numbers(x.std, unit)} and corners at three"
        yield path, numbers(_compact(path, nominal), unit), spread


def _versions() -> str:
    try:
        own = importlib.metadata.version("udaan-jax")
    except importlib.metadata.PackageNotFoundError:
        own = "(not installed)"
    return f"udaan-jax {own} on JAX {jax.__version__}, with flights in {jnp.result_type(float)}"
