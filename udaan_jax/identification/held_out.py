"""Keeping some windows out of the fit, and predicting them afterwards."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from udaan_jax.identification import solver
from udaan_jax.identification.loss import WindowLoss
from udaan_jax.identification.result import Prediction
from udaan_jax.identification.windows import Windows

_ONE_IN = 5
_MOST = 24


def split(windows: Windows) -> tuple[Windows, Windows]:
    """Return the windows to fit, and those held out, which are spread evenly among them."""
    count = len(windows.start)
    held = min((count + 2) // _ONE_IN, _MOST)
    out = np.isin(np.arange(count), (np.arange(held) + 0.5) * count // max(held, 1))
    return windows.take(~out), windows.take(out)


def predict(
    fitted: list[WindowLoss], held: Sequence[Windows], theta: np.ndarray
) -> dict[str, Prediction]:
    """Predict the second half of each `held` window from its first, at the guess and at θ."""
    pairs = zip(fitted, held, strict=True)
    parts = [_predict(x, windows, theta) for x, windows in pairs if len(windows.start)]
    names = dict.fromkeys(name for part in parts for name in part)
    return {n: jax.tree.map(_join, *(part[n] for part in parts if n in part)) for n in names}


def _predict(fitted: WindowLoss, windows: Windows, theta: np.ndarray) -> dict[str, Prediction]:
    z = np.zeros((len(windows.start), len(fitted.spread)))
    guess = np.where(fitted.means.any(axis=0), theta, 0.0)  # sensors keep their fitted bias
    before, after = (
        solver.fit_nuisances(dataclasses.replace(fitted, windows=windows, z=z, horizon=0.5), at)
        for at in (guess, theta)
    )
    time = windows.start[:, None] + windows.place * fitted.scenario.dt
    time = np.where(windows.present.any(axis=2), time, np.nan)
    foreseen, predictions = windows.place > fitted.layout.steps / 2, {}
    for name, _ in fitted.layout.compared:
        columns = fitted.layout.columns(name)
        measured = np.where(windows.present[..., columns], windows.plain(name), np.nan)
        curves = measured, measured + before[..., columns], measured + after[..., columns]
        predictions[name] = Prediction(windows.log, time, foreseen, *curves)
    return predictions


def _join(*arrays: np.ndarray) -> np.ndarray:
    if arrays[0].ndim > 1:  # logs of different rates have different numbers of samples
        most, fill = max(x.shape[1] for x in arrays), 0 if arrays[0].dtype == bool else np.nan
        pads = [[(0, 0), (0, most - x.shape[1]), (0, 0)][: x.ndim] for x in arrays]
        pairs = zip(arrays, pads, strict=True)
        arrays = tuple(np.pad(x, pad, constant_values=fill) for x, pad in pairs)
    return np.concatenate(arrays)
