"""Which of a scenario's numbers are tuned, and within what limits."""

from collections.abc import Iterable

import numpy as np

from udaan_jax._core import dotted, roles
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import NonNegative
from udaan_jax.control import Controller, Gains
from udaan_jax.optimize.parameters import Parameter, ParameterVector, Values
from udaan_jax.simulation import Scenario

_AXES = ("x", "y", "z")
_TWINS = {"y": "x", "pitch": "roll", "PITCH": "ROLL"}


def tuned_values(scenario: Scenario) -> Values:
    """Return the arrays that the scenario asks to have tuned, as they are given."""
    inner = ["inner_loop"] * (scenario.inner_loop is not None)
    patterns = scenario.tune.parameters or _default_patterns(scenario) + inner
    given = _select(scenario, patterns, "parameters")
    if varied := [path for path in given if path in scenario.uncertainty]:
        raise InputError(
            f"names {varied[0]}, which is uncertain, so it cannot be tuned.", "tune.parameters"
        )
    return given


def parameter_vector(scenario: Scenario, given: Values, fallback: Values) -> ParameterVector:
    """Lay out the `given` arrays. A `kp` or `kd` of zero is missing, and starts from `fallback`."""
    low, high = _limits(scenario, given)
    frozen = _components(scenario, given, scenario.tune.frozen, "frozen")
    tied = _ties(scenario, given)
    parameters = {}
    for path, x in given.items():
        start = np.where(x == 0, fallback.get(path, x), x) if _is_essential(scenario, path) else x
        start = np.where(frozen[path], x, np.clip(start, low[path], high[path]))
        logarithmic = np.full(x.shape, _is_positive(scenario, path))
        parameters[path] = Parameter(
            start, low[path], high[path], logarithmic, frozen[path], tied[path]
        )
    if not any(x.free.any() for x in parameters.values()):
        raise InputError("has nothing to change: every parameter is frozen or zero.", path="tune")
    return ParameterVector(parameters, next(iter(given.values())).dtype)


def _limits(scenario: Scenario, given: Values) -> tuple[Values, Values]:
    low = {path: np.full(x.shape, -np.inf) for path, x in given.items()}
    high = {path: np.full(x.shape, np.inf) for path, x in given.items()}
    own = {f"controller.{path}": pair for path, pair in scenario.controller.bounds().items()}
    for pattern, pair in (*own.items(), *scenario.tune.bounds.items()):
        for path in _select(scenario, [pattern], "bounds").keys() & low.keys():
            least, most = np.asarray(pair, given[path].dtype)
            if least.shape not in ((), low[path].shape):
                raise InputError(
                    f"of {pattern} need limits of shape {low[path].shape}, got {least.shape}.",
                    path="tune.bounds",
                )
            low[path], high[path] = np.maximum(low[path], least), np.minimum(high[path], most)
            if np.any(low[path] > high[path]):
                raise InputError(f"leave no value for {path}. Widen them.", path="tune.bounds")
    return low, high


def _components(
    scenario: Scenario, given: Values, patterns: Iterable[str], name: str, axis: str | None = None
) -> Values:
    """Mark the components that `patterns` name, or only those on one `axis`."""
    marks = {path: np.zeros(x.shape, bool) for path, x in given.items()}
    for pattern in patterns:
        head, _, last = pattern.rpartition(".")
        pattern, only = (head, last) if last in _AXES else (pattern, axis)
        for path in _select(scenario, [pattern], name).keys() & marks.keys():
            if only is None:
                marks[path][...] = True
            elif marks[path].shape[-1:] == (3,) and roles.role_at(scenario, path) != "coefficients":
                marks[path][..., _AXES.index(only)] = True
    return marks


def _ties(scenario: Scenario, given: Values) -> Values:
    """Tie y to x within each vector, and between a firmware's gains that are one for each axis."""
    ties = _components(scenario, given, scenario.tune.tied, "tied", axis="y")
    ties = {path: x.astype(int) for path, x in ties.items()}
    places = dict(zip(given, np.cumsum([x.size for x in given.values()]), strict=True))
    named = _select(scenario, scenario.tune.tied, "tied")
    scalars = [path for path, x in given.items() if path in named and not x.ndim]
    for path in scalars:
        owner, _, name = path.rpartition(".")
        for y, x in _TWINS.items():
            if y in name and (twin := f"{owner}.{name.replace(y, x)}") in scalars:
                ties[path][...] = places[path] - places[twin]
    return ties


def _is_essential(scenario: Scenario, path: str) -> bool:
    """Tell a gain of zero that is missing from one that switches an integral off."""
    return roles.role_at(scenario, path) == "gain" and path.rpartition(".")[2] in ("kp", "kd")


def _select(scenario: Scenario, patterns: Iterable[str], name: str) -> Values:
    try:
        return {path: np.asarray(x) for path, x in dotted.arrays(scenario, patterns).items()}
    except ValueError as error:
        raise reworded(f"tune.{name}: {error}", error) from None


def _default_patterns(scenario: Scenario) -> list[str]:
    controller: Controller = scenario.controller
    if own := controller.tunable():
        return [f"controller.{path}" for path in own]
    nodes = {p: x for p, x in dotted.walk(controller, "controller.") if ".model." not in f"{p}."}
    patterns = [
        path
        for path, node in nodes.items()
        if isinstance(node, Gains)
        or (node is not None and roles.declared_role(scenario, path) == "gain")
    ]
    patterns = patterns or [
        p for p, x in nodes.items() if getattr(x, "dtype", None) in (np.float32, np.float64)
    ]
    if not patterns:
        raise InputError(
            "holds no floats to tune. Name others in tune.parameters.", path="controller"
        )
    return patterns


def _is_positive(scenario: Scenario, path: str) -> bool:
    """Go by the declared range or, in a user's controller, take positive vectors as gains."""
    if (quantity := dotted.quantity_at(scenario, path)) is not None:
        return isinstance(quantity, NonNegative)
    value = np.asarray(dotted.get(scenario, path))
    return (
        path.startswith("controller.")
        and value.ndim < 2
        and roles.role_at(scenario, path) != "bias"
        and bool(np.all(value > 0))
    )
