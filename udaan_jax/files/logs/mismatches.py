"""Finding and naming a scale, a bias, a dead axis or a turn between a rate and its level.

A real estimator's velocity is not the derivative of its position. It lags, it is noisy, and on a
Crazyflie it is up to a fifth too large or too small. So noise alone never counts: a fault must be
systematic, and larger than those.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs.pairs import Pair, paired, quantum
from udaan_jax.files.logs.recording import RATES
from udaan_jax.identification.log import FlightLog

_LEAST = 0.025  # m/s or rad/s of RMS disagreement, below which a scale is not judged
_CHANCE = 1e-4  # that noise alone is as well correlated
_TURN = 0.2  # rad between the axes of the two
_FACTORS = {1000: "a milli-unit", 100: "centimetres", 180 / np.pi: "degrees", 3.28: "feet"}
_FACTORS |= {3.6: "km/h", 39.37: "inches"}


class _Allowance(NamedTuple):
    unit: str
    width: float  # s of smoothing
    scale: float  # either way
    bias: float  # as an estimator's vertical velocity has, or a raw gyroscope
    leak: float  # the share of the other axes that a crooked mounting or an estimator lets in


_MOVING = _Allowance("m/s", width=1.0, scale=1.25, bias=0.2, leak=0.02)
_TURNING = _Allowance("rad/s", width=0.5, scale=1.2, bias=0.15, leak=0.2)


def mismatch(log: FlightLog, level: str) -> str | None:
    """Say how the rate of `level` is systematically at odds with it, if it is."""
    allowed = _TURNING if level == "orientation" else _MOVING
    if (whole := paired(log, level, allowed.width)) is None:
        return None
    misses = np.linalg.norm(whole.stated - whole.shown, axis=1)
    # A jump of the level, as when a marker is lost, hides a correlation.
    for pair in (whole, whole.rows(misses <= 4 * np.percentile(misses, 75))):
        faults = list(_dead_axes(log, level, pair))
        if not faults:
            faults = [text for k in range(3) if (text := _axis_fault(pair, k, allowed))]
            turn = _turn(pair)
            if (faults or turn) and (cause := common_cause(pair.stated, pair.shown) or turn):
                return cause
        if faults:
            return f"{' '.join(faults)} Check those columns, or leave the signal out."
    return None


def common_cause(stated: np.ndarray, shown: np.ndarray) -> str | None:
    """Name the one scale, or the exchange of axes, that would reconcile the two."""
    tolerance = min(0.3 * size(stated), 0.4 * size(stated - shown))
    scale = np.sum(stated * shown) / max(np.sum(shown**2), 1e-12)
    if scale > 0 and size(stated - scale * shown) < tolerance:
        off, unit = min((abs(abs(np.log(scale)) - np.log(x)), unit) for x, unit in _FACTORS.items())
        like = f", as with {unit}" if off < 0.1 else ""
        return f"It is {scale:.3g} times as large{like}. Check the units of both, and of time."
    products = stated.T @ shown
    products += 1e-3 * np.abs(products).max() * np.eye(3)  # an axis at rest stays where it is
    orders = map(list, itertools.permutations(range(3)))
    axes = max(orders, key=lambda order: np.abs(products[range(3), order]).sum())
    signs = np.where(products[range(3), axes] < 0, -1, 1)
    if size(stated - signs * shown[:, axes]) < tolerance:
        names = ", ".join(f"{'-' * int(s < 0)}{'xyz'[k]}" for s, k in zip(signs, axes, strict=True))
        return f"Its axes follow the other's {names}, so the two are in different frames."
    return None


def size(rows: np.ndarray) -> float:
    """Return a typical length of the rows, which a few wild ones do not move."""
    return float(np.percentile(np.linalg.norm(rows, axis=1), 75))


def rms(x: np.ndarray) -> float:
    """Return the root of the mean squared length of the rows."""
    return float(np.sqrt(np.sum(x**2) / len(x)))


def _dead_axes(log: FlightLog, level: str, pair: Pair) -> Iterator[str]:
    """Yield the axes on which the rate is one number, while the level shows that it cannot be."""
    rates, levels = log.samples(RATES[level])[1], log.samples(level)[1]
    for k in np.flatnonzero(np.ptp(rates, axis=0) == 0):
        x, value = levels if level == "orientation" else levels[:, k], rates[0, k]
        noise = max(rms(np.diff(x, 2, axis=0)), quantum(x))
        missed = rms(pair.shown[:, k]) if value == 0 else pair.shown[:, k].std()
        # A zero beside live axes is a field that was never filled. Anything else may be steady.
        unfilled = value == 0 and quantum(rates) > 0
        least = max(3 * quantum(rates), _LEAST / 2.5 if unfilled else 6 * _LEAST)
        if missed > least and rms(x - x.mean(axis=0)) > 2 * noise:
            yield f"Its {'xyz'[k]} is {value:z.3g} throughout, while {level} shows otherwise."


def _axis_fault(pair: Pair, k: int, allowed: _Allowance) -> str | None:
    stated, shown, axis = pair.stated[:, k], pair.shown[:, k], "xyz"[k]
    least = max(_LEAST, allowed.leak * rms(np.delete(pair.shown, k, axis=1)))
    if rms(shown) > max(_LEAST, least / 2) and rms(stated + shown) < 0.25 * rms(shown):
        return f"Its {axis} has the wrong sign."
    elsewhere = rms(np.delete(pair.stated - pair.shown, k, axis=1))
    if stated.std() > max(4 * _LEAST, least, 10 * shown.std(), 3 * elsewhere):
        return f"Its {axis} varies by {stated.std():.2g} {allowed.unit}, and the other's does not."
    if (scale := _scale(pair, k, allowed.scale, least)) is not None:
        wrong = "has the wrong sign" if scale < 0 else f"is {scale:.3g} times as large"
        return f"Its {axis} {wrong}."
    low, bias, high = np.percentile(stated - shown, [10, 50, 90])
    steady = min(low / bias, high / bias) > 0.3 if bias else False
    usual = allowed.bias * max(1, 8 / pair.freedom)  # in a moment, any miss looks steady
    scaled = (allowed.scale - 1) * abs(np.median(shown))
    if steady and abs(bias) > max(usual, least, scaled, pair.blur[:, k].std()):
        return f"Its {axis} is off by {bias:+.2g} {allowed.unit}, as with a bias."
    return None


def _scale(pair: Pair, k: int, allowed: float, least: float) -> float | None:
    """Return the scale on an axis, if neither noise nor a filter can explain it."""
    stated, shown = (x[:, k] - x[:, k].mean() for x in (pair.stated, pair.shown))
    if not (product := float(stated @ shown)) or pair.freedom <= 2:
        return None
    # Whichever of the two holds the noise, the true scale lies between these regressions.
    low, high = product / (shown @ shown), (stated @ stated) / product
    if 1 - low / high > min(0.25, _CHANCE ** (2 / (pair.freedom - 2))):
        return None
    nearest = float(np.clip(1, *sorted([low, high])))
    blur = pair.blur[:, k].std() / stated.std()  # a filter that lags also flattens
    honest = allowed * (1 + blur**2 + (2 / pair.freedom) ** 2)
    if 1 / honest < nearest < honest or abs(nearest - 1) * shown.std() < least:
        return None
    return float(np.sign(product) * np.sqrt(low * high))


def _turn(pair: Pair) -> str | None:
    """Say by how much the axes of the two are turned apart, if that reconciles them."""
    stated, unshifted, shown = (
        x - x.mean(axis=0) for x in (pair.stated, pair.unshifted, pair.shown)
    )
    miss = min(rms(stated - shown), rms(unshifted - shown))
    if miss < max(2 * _LEAST, _TURN * rms(shown)):
        return None
    for rates in (unshifted, stated):  # turned axes may have passed for a lag
        products = rates.T @ shown
        U, _, Vt = np.linalg.svd(products + 1e-3 * np.abs(products).max() * np.eye(3))
        if rms(rates - shown @ (Q := U @ Vt).T) > miss / 3:
            continue
        if np.linalg.det(Q) < 0:
            return "Its axes mirror the other's, so the two are in different frames."
        angle = np.degrees(np.arccos(np.clip((np.trace(Q) - 1) / 2, -1, 1)))
        return f"Its axes are turned by {angle:.0f} degrees. Check the frame and clock of both."
    return None
