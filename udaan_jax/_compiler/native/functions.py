"""Elementary functions in plain arithmetic, since LLVM would call the C library once for each lane.

Each reduces its argument to a short range, and sums a Taylor series there to the last bit. Rare
functions, and rare arguments, do go to the C library.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from udaan_jax._compiler.graph import BOOL, Node

_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687552910487472296")
_LN_2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009")
_IN_LIBRARY = "acosh asinh atanh cbrt cosh erf erfc exp2 lgamma pow sinh tan".split()  # noqa: SIM905


def exp(x: Node) -> Node:
    widest = 1.01 * math.log(np.finfo(x.dtype).max)  # beyond it, the result is 0 or infinite
    doublings, rest = _doublings(x.maximum(-1.1 * widest).minimum(widest))
    half = (doublings * 0.5).apply("rint")  # 2^n itself may overflow where the result does not
    return (rest + 1) * _power_of_two(half) * _power_of_two(doublings - half)


def expm1(x: Node) -> Node:
    return (x > 40).select(exp(x), _bounded_expm1(x))


def tanh(x: Node) -> Node:
    growth = _bounded_expm1(x + x)
    return growth / (growth + 2)


def log(x: Node) -> Node:
    info, bits = np.finfo(x.dtype), _bits(x)
    # x = m 2^n, with m between √½ and √2, where log m = 2 artanh((m - 1) / (m + 1)).
    biased = (bits + (_bits_of(1, x) - _bits_of(math.sqrt(0.5), x))) >> info.nmant
    m = (bits - (biased << info.nmant) + _bits_of(1, x)).view(x.dtype)
    n = (biased | _bits_of(2**info.nmant, x)).view(x.dtype) - (2**info.nmant + info.maxexp - 1)
    s = (m - 1) / (m + 1)
    result = n * float(_LN_2) + s * _series(s * s, lambda k: 2 / (2 * k + 1), 0.03)
    below = (x < 0).select(math.nan, x.like(-math.inf))
    return (x < float(info.tiny)).select(below, (x < math.inf).select(result, x))


def log1p(x: Node) -> Node:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return log(rounded) + (abs(lost) < 1).select(lost, 0)


def sin(x: Node) -> Node:
    return _sinusoid("sin", x, quarter_turns=0)


def cos(x: Node) -> Node:
    return _sinusoid("cos", x, quarter_turns=1)


def atan2(y: Node, x: Node) -> Node:
    steep, level = abs(y) > abs(x), abs(y).eq(abs(x))  # the second covers 0 / 0 and ∞ / ∞
    ratio = steep.select(abs(x), abs(y)) / steep.select(abs(y), abs(x))
    ratio = level.select(y.eq(0).select(0, x.like(1)), ratio)
    is_far = ratio > math.tan(math.pi / 8)
    t = is_far.select((ratio - 1) / (ratio + 1), ratio)
    angle = t * _series(t * t, lambda k: (-1) ** k / (2 * k + 1), 0.1716)
    angle = is_far.select(angle + math.pi / 4, angle)
    angle = steep.select(math.pi / 2 - angle, angle)
    sign = _bits_of(-0.0, x)
    angle = (_bits(x) & sign).ne(0).select(math.pi - angle, angle)
    return (_bits(angle) | _bits(y) & sign).view(x.dtype)


def erf_inv(x: Node) -> Node:
    """erf⁻¹(x) / x is smooth in w = -log(1 - x²), and in the tails in √w (Giles 2011)."""
    w = -log((1 - x) * (1 + x))
    root, ratio = w.apply("sqrt"), x.like(math.inf)
    for low, high, coefficients in _erf_inv_fits(x.dtype):
        offset = (root - (low + high) / 2) if low else (w - high**2 / 2)
        ratio = (root < high).select(_polynomial(offset, coefficients), ratio)
    return x * (abs(x) > 1).select(math.nan, ratio)


def remainder(x: Node, y: Node) -> Node:
    if x.dtype.kind != "f":
        return x.graph.node("rem", x.dtype, (x, y))
    return _from_library("fmod", ~(abs(x) < abs(y)), x, x, y)


def _sinusoid(name: str, x: Node, quarter_turns: int) -> Node:
    # Cody and Waite's reduction: π/2 in pieces so short that their multiples are exact.
    precision = np.finfo(x.dtype).nmant + 1
    turns, r = (x * float(1 / _HALF_PI)).apply("rint"), x
    for piece in _in_pieces(_HALF_PI, precision // 2, 4):
        r = r - turns * piece
    sine = r * _series(r * r, lambda k: (-1) ** k / math.factorial(2 * k + 1), 0.62)
    cosine = _series(r * r, lambda k: (-1) ** k / math.factorial(2 * k), 0.62)
    quadrant = _bits(turns + 1.5 * 2 ** (precision - 1)) + quarter_turns
    result = (quadrant & 1).eq(0).select(sine, cosine)
    result = (_bits(result) ^ (quadrant >> 1 << 8 * x.dtype.itemsize - 1)).view(x.dtype)
    return _from_library(name, abs(x) > 2 ** (precision // 2), result, x)


def _doublings(x: Node) -> tuple[Node, Node]:
    """Return n and e^r - 1, for x = n ln 2 + r."""
    n, r = (x * float(1 / _LN_2)).apply("rint"), x
    for piece in _in_pieces(_LN_2, np.finfo(x.dtype).nmant - 11, 2):
        r = r - n * piece
    return n, r * _series(r, lambda k: 1 / math.factorial(k + 1), 0.347)


def _bounded_expm1(x: Node) -> Node:
    doublings, rest = _doublings(x.maximum(-40).minimum(40))
    scale = _power_of_two(doublings)
    return scale * rest + (scale - 1)


def _power_of_two(n: Node) -> Node:
    info = np.finfo(n.dtype)
    return (_bits(n + (2**info.nmant + info.maxexp - 1)) << info.nmant).view(n.dtype)


def _series(x: Node, coefficient: Callable[[int], float], largest: float) -> Node:
    """Sum a power series, until a term is lost in rounding even at the `largest` x."""
    negligible = float(np.finfo(x.dtype).eps) / 4 * abs(coefficient(0))
    terms = next(k for k in itertools.count(1) if abs(coefficient(k)) * largest**k < negligible)
    return _polynomial(x, map(coefficient, range(terms)))


def _polynomial(x: Node, coefficients: Iterable[float]) -> Node:
    *lower, highest = coefficients
    return functools.reduce(lambda total, c: total * x + c, reversed(lower), x.like(highest))


@functools.cache
def _in_pieces(number: Fraction, bits: int, count: int) -> list[float]:
    """Return terms that add up to `number`, all but the last of which have only so many bits."""
    if count == 1:
        return [float(number)]
    scale = Fraction(2) ** (bits - math.frexp(number)[1])
    leading = round(number * scale) / scale
    return [float(leading), *_in_pieces(number - leading, bits, count - 1)]


@functools.cache
def _erf_inv_fits(dtype: np.dtype) -> list[tuple[float, float, list[float]]]:
    """Return ranges of √w, the farthest first, each with a polynomial about its middle."""
    from scipy.special import erfcinv, erfinv  # slow to import, and seldom needed

    def ratio(w: np.ndarray) -> np.ndarray:
        x = np.sqrt(-np.expm1(-w))
        return np.where(w < 1, erfinv(x), erfcinv(np.exp(-w) / (1 + x))) / x

    def fit(low: float, high: float, degree: int) -> tuple[float, float, list[float]]:
        half = (high - low if low else high**2) / 2
        exact = (
            (lambda u: ratio((low + half + half * u) ** 2))
            if low
            else lambda u: ratio(half + half * u)
        )
        powers = np.polynomial.chebyshev.cheb2poly(
            np.polynomial.chebyshev.chebinterpolate(exact, degree)  # pyright: ignore
        )
        return low, high, (powers / half ** np.arange(degree + 1)).tolist()

    if dtype.itemsize == 4:
        return [fit(2.2, 4.2, 10), fit(0, 2.2, 9)]
    return [fit(4, 6.1, 17), fit(2.5, 4, 20), fit(0, 2.5, 24)]


def _from_library(name: str, where: Node, otherwise: Node, *arguments: Node) -> Node:
    return where.graph.node("library", otherwise.dtype, (where, otherwise, *arguments), name)


def _always_from_library(name: str, x: Node, *others: Node) -> Node:
    return _from_library(name, x.graph.constant(BOOL.type(True)), x, x, *others)


def _bits(x: Node) -> Node:
    return x.view(f"u{x.dtype.itemsize}")


def _bits_of(number: float, like: Node) -> int:
    return int(like.dtype.type(number).view(f"u{like.dtype.itemsize}"))


def _cosine_of(sine: Node) -> Node:
    return ((1 - sine) * (1 + sine)).apply("sqrt")


FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: functools.partial(_always_from_library, name) for name in _IN_LIBRARY},
    **{f.__name__: f for f in (atan2, cos, erf_inv, exp, expm1, log, log1p, sin, tanh)},
    "acos": lambda x: atan2(_cosine_of(x), x),
    "asin": lambda x: atan2(x, _cosine_of(x)),
    "atan": lambda x: atan2(x, x.like(1)),
    "rem": remainder,
}
