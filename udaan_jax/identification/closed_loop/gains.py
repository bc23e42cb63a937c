"""The gains that a flight had: as given, as its log lists them, or from the commands it logged."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax.control import CrazyflieLeeController
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.identification.log import FlightLog, gaps, runs
from udaan_jax.manif import SO3
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import RigidState

_STATE = ("position", "velocity", "orientation", "angular_velocity")
_NEEDS = (*_STATE, "reference_position", "reference_velocity", "thrust", "moment")
_ROWS = 2048  # that are replayed, at most
_FEWEST_ROWS, _SLOWEST = 400, 0.011  # s between them
_DRIFT = 1.0  # s; slower parts of the moments are left out, as rounding builds up in the integrals
_EXPLAINED = 0.98  # the share of the variance of roll and pitch moments that the right gains give
_STEMS = {"Kpos_P": 10.0, "Kpos_D": 5.0, "Kpos_I": 10.0, "KR_": 0.007, "Kw_": 0.001, "KI_": 0.03}


def flown_gains(
    scenario: Scenario,
    log: FlightLog,
    path: Reference,
    given: Mapping[str, ArrayLike],
    notes: list[str],
) -> tuple[dict[str, ArrayLike], bool]:
    """Return further values for the controller, and whether its gains are then known."""
    law = scenario.controller
    names = law.ranges() if isinstance(law, FirmwareController) else ()
    listed = {f"controller.{n}": log.parameters[n] for n in names if n in log.parameters}
    stated = {name.partition(".")[2] for name in given if name.startswith("controller")}
    if listed or stated - {"mass"}:
        return {name: x for name, x in listed.items() if name not in given}, True
    if isinstance(law, CrazyflieLeeController) and (found := _recovered(law, log, path)):
        shown = ", ".join(f"{stem}y {found[stem + 'y']:.3g}" for stem in _STEMS)
        notes.append(f"its gains were worked out from its logged commands: {shown}.")
        return {f"controller.{name}": x for name, x in found.items() if name not in stated}, True
    notes.append("its gains are not known, so it is taken to have had the scenario's.")
    return {}, False


def _recovered(law: CrazyflieLeeController, log: FlightLog, path: Reference) -> dict[str, float]:
    """Fit the Lee law's gains to the thrust and moment that it logged. Empty if none fit.

    The law is run on the logged states. Gains along x and y are taken as equal, since a trajectory
    may move along only one, and the integrals' first values are fitted too.
    """
    if not log.signals.keys() >= set(_NEEDS):
        return {}
    start, whole = log.time[0], np.ones(len(log.time), bool)
    for name in _NEEDS:
        whole &= np.isfinite(log.signals[name]).reshape(len(whole), -1).all(axis=1)
    period = float(np.median(np.diff(log.time)))
    joined = whole[1:] & whole[:-1] & ~gaps(log.time, period)
    first, last = max(runs(joined), key=lambda run: run[1] - run[0], default=(0, 0))
    if (count := min(last - first, _ROWS)) < _FEWEST_ROWS or period > _SLOWEST:
        return {}
    rows = first + np.minimum(np.arange(_ROWS), count - 1)
    signals = {name: log.signals[name][rows] for name in _NEEDS}
    dt = round(float(np.diff(log.time[rows[:count]]).mean()), 4)
    logged = np.column_stack([signals["moment"], signals["thrust"]])[:count]

    def brisk(x: np.ndarray) -> np.ndarray:
        slow = scipy.ndimage.uniform_filter1d(x, round(_DRIFT / dt), axis=-2, mode="nearest")
        return (x - slow * [1, 1, 1, 0])[..., (edge := round(_DRIFT / dt / 2)) : -edge, :]

    sizes = np.maximum(brisk(logged).std(axis=0), 1e-9)
    scales = np.array([*np.repeat(list(_STEMS.values()), 2), float(law.parameters()["mass"])])
    guess = np.concatenate([np.ones(len(scales)), np.zeros(6)])

    def misses(xs: np.ndarray) -> np.ndarray:
        values = xs * np.concatenate([scales, np.full(6, 0.01)])
        ours = np.asarray(_commands(law, path, log.time[rows] - start, signals, values, dt))
        each = (brisk(ours[:, :count] - logged) / sizes).reshape(len(xs), -1)
        return np.hstack([each, 0.1 * (xs - guess)])  # decides only what the log cannot

    def slopes(x: np.ndarray) -> np.ndarray:
        around = misses(x + 0.01 * np.vstack([np.zeros(len(x)), np.eye(len(x))]))
        return (around[1:] - around[0]).T / 0.01

    low = np.where(np.arange(len(guess)) < len(scales), 0.0, -np.inf)
    fit = scipy.optimize.least_squares(
        lambda x: misses(x[None])[0], guess, slopes, (low, np.inf), ftol=1e-4, max_nfev=30
    )
    if np.mean(fit.fun[: -len(guess)].reshape(-1, 4)[:, :2] ** 2) > 1 - _EXPLAINED:
        return {}
    values = np.where(fit.x[: len(scales)] < 0.02, 0.0, fit.x[: len(scales)] * scales)
    return {name: float(x) for name, x in _named(values).items()} if values[-1] else {}


def _named(values: PyTree) -> dict[str, PyTree]:
    pairs = [(stem + a, 2 * k + (a == "z")) for k, stem in enumerate(_STEMS) for a in "xyz"]
    return {name: values[k] for name, k in pairs} | {"mass": values[2 * len(_STEMS)]}


@eqx.filter_jit
def _commands(
    law: CrazyflieLeeController,
    path: Reference,
    time: np.ndarray,
    signals: dict[str, np.ndarray],
    candidates: np.ndarray,
    dt: float,
) -> jax.Array:
    """Return the moment and thrust that each candidate asks for, as (candidates, rows, 4)."""
    targets = jax.vmap(lambda t: _compiler.call(lambda t: law.target(path, t), t))(time)
    logged = jnp.stack([signals["reference_position"], signals["reference_velocity"]], axis=1)
    targets = targets._replace(path=targets.path.at[:, :2].set(logged))
    position, velocity, R, rates = (jnp.asarray(signals[name]) for name in _STATE)
    states = RigidState(position, velocity, SO3(R), rates)

    def one(values: jax.Array) -> jax.Array:
        flown = dotted.put_all(law, _named(values))

        def step(memory: PyTree, row: PyTree) -> tuple[PyTree, jax.Array]:
            wrench, memory = flown.wrench(memory, *row, dt)
            return memory, jnp.append(wrench.moment, wrench.force[2])

        first = law.init(states)._replace(position=values[-6:-3], attitude=values[-3:])
        return _compiler.scan(step, first, (states, targets))[1]

    return jax.vmap(one)(jnp.asarray(candidates))
