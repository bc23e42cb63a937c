"""Flights and results put together by hand, so that testing a picture compiles no simulation."""

import dataclasses

import jax
import numpy as np

import udaan_jax as uj
from udaan_jax.tuning.evidence import Evidence, WorstFlight
from udaan_jax.tuning.result import History

TIME = np.linspace(0, 2, 41, dtype=np.float32)
CIRCLE = np.stack([np.cos(np.pi * TIME), np.sin(np.pi * TIME), 1 + 0 * TIME], axis=1)


def carried(vehicle, state=None, miss=0.1):
    """Return the flight of a vehicle that is carried round the circle, `miss` metres above it."""
    state = jax.device_get(vehicle.state() if state is None else state)
    states = jax.tree.map(lambda x: np.repeat(x[None], len(TIME), axis=0), state)
    error = np.tile(np.float32([0, 0, miss]), (len(TIME), 1))
    shift = CIRCLE + error - np.asarray(vehicle.steered_point(state))
    moved = {
        name: x + shift.reshape(len(TIME), *[1] * (x.ndim - 2), 3)
        for name, x in vars(states).items()
        if name.endswith("position")
    }
    thrusts = uj.RotorThrusts(np.ones(4))
    thrusts = jax.tree.map(lambda _: 2 + np.outer(TIME, np.float32([1, 2, 3, 4])), thrusts)
    return uj.Flight(
        vehicle=vehicle,
        time=TIME,
        states=dataclasses.replace(states, **moved),
        reference=CIRCLE,
        error=error,
        commands=thrusts,
        actuation=thrusts,
        usage=thrusts.newtons / 5 - 1,
        tension=None,
        rmse=np.array(miss, np.float32),
        diverged=np.array(False),
        min_tension=None,
    )


def batch_of(flights):
    own = [{k: x for k, x in vars(f).items() if k not in ("vehicle", "time")} for f in flights]
    return dataclasses.replace(flights[0], **jax.tree.map(lambda *x: np.stack(x), *own))


def evidence(median, delay_margin):
    rmse = median * np.linspace(0.5, 1.5, 101)
    return Evidence(
        rmse=rmse,
        cost=median,
        diverged=0,
        worst=(WorstFlight(100, 0, rmse[-1], False, {"offset.position": np.array([1, 2, 0.875])}),),
        delay_margin=delay_margin,
        margin_flights=101,
        corner_delay_margin=delay_margin,
        gain_margin=(0.25, np.inf) if delay_margin else (1.0, 1.0),
        phase_margin=0.5 if delay_margin else 0.0,
        poles=np.array([-2 + 3j, -2 - 3j, -40, -1 if delay_margin else 1]),
        saturation_mean=0.0,
        saturation_worst=0.125,
        min_tension=None,
        long_rmse_median=median,
        long_rmse_worst=2 * median,
        long_diverged=0,
        sensitivity={"vehicle.mass": 0.75},
    )


def tuning_of(scenario, **changes):
    """Return a result in which the position gains went from the scenario's to 7 and 3."""
    tuned = uj.replace(scenario, {"controller.position.kp": 7.0, "controller.position.kd": 3.0})
    steps = {"controller.position.kp": [4, 30, 6, 7], "controller.position.kd": [1, 9, 2, 3]}
    history = History(
        cost=np.array([0.4, 0.1, 0.3, 0.2]),
        holds_margins=np.array([True, False, True, True]),
        seconds=np.arange(4.0),
        flights=np.arange(4),
        values={path: np.outer(x, np.ones(3)) for path, x in steps.items()},
    )
    result = uj.TuneResult(
        scenario=tuned,
        start=scenario,
        success=True,
        message="The margins are met.",
        before=evidence(0.4, 0.0),
        after=evidence(0.2, 0.015),
        required_delay_margin=0.01,
        unseen=uj.Batch(tuned, {}, 101),
        key=None,
        history=history,
        interrupted=False,
    )
    return dataclasses.replace(result, **changes)
