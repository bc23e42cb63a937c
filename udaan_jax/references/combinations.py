"""Paths made of other paths: moved, slowed down, or flown one after another."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import AnyArray, Mat3, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import (
    Choice,
    Converter,
    Instance,
    Optional,
    Position,
    Positive,
    Real,
)
from udaan_jax.references.closed_form import ClosedForm, at_rest_outside, clamp, one_time
from udaan_jax.references.reference import Reference


def duration_of(path: Reference) -> Scalar | None:
    """Return the time at which `path` ends, or `None` if it never does."""
    return getattr(path, "duration", None)


class Wrapper(ClosedForm):
    """A trajectory that is `path` in all that it does not override."""

    path: Reference = field(converter=Instance(Reference))  # the trajectory that it changes

    @property
    def duration(self) -> Scalar | None:
        """The time at which the trajectory ends, in seconds, or `None` if it never does."""
        return duration_of(self.path)

    def _clock(self, t: ArrayLike) -> Scalar:
        """Return the time on the inner trajectory."""
        return one_time(t)

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return self.path.derivatives(self._clock(t), order)

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.path.yaw(self._clock(t))

    def orientation(self, t: ArrayLike) -> Mat3:
        return self.path.orientation(self._clock(t))

    def posture(self, t: ArrayLike, home: jax.Array) -> jax.Array:
        return self.path.posture(self._clock(t), home)


class Shifted(Wrapper):
    """`path`, moved by `offset` and flown `delay` later.

    Examples:
        ```python
        uj.Shifted(uj.Circle(radius=1.0, frequency=0.2), offset=[0, 0, 2], delay=1.0)
        ```
    """

    offset: Vec3 = field(default=0.0, converter=Position())  # world axes
    delay: Scalar = field(default=0.0, converter=Real("s"))  # negative for earlier

    @property
    def duration(self) -> Scalar | None:
        inner = duration_of(self.path)
        return None if inner is None else inner + self.delay

    def _clock(self, t: ArrayLike) -> Scalar:
        return one_time(t) - self.delay

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return super()._derivatives(t, order).at[0].add(self.offset)


@origin.start_of.register
def _(path: Shifted) -> AnyArray | None:
    offset, inner = path.offset.reshape(-1, 3)[0], _movable_start(path.path)
    return offset if inner is None else origin.shifted(inner, offset)


@origin.translated.register
def _(path: Shifted, by: AnyArray) -> Shifted:
    """Move the offset, and bring the inner trajectory near zero, so that neither is rounded."""
    inner, offset = path.path, origin.shifted(path.offset, by)
    if (start := _movable_start(inner)) is not None:
        point = origin.near(start) if is_concrete(start) else jax.lax.stop_gradient(start)
        if point is not None:
            inner, offset = origin.translated(inner, -point), origin.shifted(offset, point)
    return dotted.put_all(path, {"path": inner, "offset": offset})


@origin.pinned.register
def _(path: Shifted) -> Iterator[Part]:
    """Whatever the inner trajectory is, the offset moves it."""
    return origin.pinned.dispatch(object)(dotted.put(path, "path", None))


def _movable_start(path: Reference) -> AnyArray | None:
    return None if any(origin.pinned(path)) else origin.start_of(path)


class TimeScaled(Wrapper):
    """`path`, taking `factor` times as long: 2 is half the speed, as Crazyswarm's `timescale`.

    Examples:
        ```python
        move = uj.PointToPoint([0, 0, 1], [2, 0, 1], duration=3.0)
        uj.TimeScaled(move, 2.0).duration  # 6 s
        ```
    """

    factor: Scalar = field(converter=Positive())  # the new duration over the old

    @property
    def duration(self) -> Scalar | None:
        inner = duration_of(self.path)
        return None if inner is None else inner * self.factor

    def _clock(self, t: ArrayLike) -> Scalar:
        return one_time(t) / self.factor

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        slowing = jnp.stack([self.factor**-k for k in range(order + 1)])
        return slowing[:, None] * super()._derivatives(t, order)


class _Paths(Converter[tuple[Reference, ...]]):
    def convert(self, value: object, name: str) -> tuple[Reference, ...]:
        if not isinstance(value, list | tuple) or not value:
            raise InputError(
                f"must be a list of one or more trajectories, got {value!r:.80}.", path=name
            )
        return tuple(Instance(Reference).convert(x, f"{name}.{k}") for k, x in enumerate(value))


class PathSequence(ClosedForm):
    """`paths` flown one after another, each on a clock that starts at zero.

    Joins are as smooth as the trajectories' own ends, and each keeps its own heading.

    Attributes:
        paths: The trajectories, in the order flown.
        durations: How long each is flown. By default it is each one's own `duration`, and then only
            the last may be endless.
        placement: "absolute" leaves each where it is. "relative" moves each to start where the one
            before it ended.

    Examples:
        ```python
        climb = uj.PointToPoint([0, 0, 0], [0, 0, 1], duration=2.0)
        uj.PathSequence([climb, climb], placement="relative").position(4.0)  # [0, 0, 2]
        ```
    """

    paths: tuple[Reference, ...] = field(converter=_Paths())
    durations: jax.Array | None = field(default=None, converter=Optional(Positive("s", (None,))))
    placement: str = field(
        default="absolute", static=True, converter=Choice("absolute", "relative")
    )

    def __check_init__(self) -> None:
        if self.durations is None:
            for k, path in enumerate(self.paths[:-1]):
                if duration_of(path) is None:
                    raise InputError(
                        f"must be given, since paths.{k}, a {type(path).__name__}, never ends.",
                        path="durations",
                    )
        elif len(self.durations) != len(self.paths):
            raise InputError(
                f"must list {len(self.paths)}, one for each trajectory, got {len(self.durations)}.",
                path="durations",
            )

    @property
    def duration(self) -> Scalar | None:
        """The time at which the last trajectory ends, in seconds, or `None` if it never does."""
        if self.durations is None and duration_of(self.paths[-1]) is None:
            return None
        return jnp.sum(self._spans())

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        spans, legs = self._spans(), self.paths
        table, current = self._read(lambda path, s: path.derivatives(s, order), t)
        if self.placement == "relative":
            shifts = [jnp.zeros(3)]
            for before, after, span in zip(legs, legs[1:], spans, strict=False):
                shifts.append(shifts[-1] + before.position(span) - after.position(0.0))
            table = table.at[0].add(jnp.stack(shifts)[current])
        return at_rest_outside(table, t, 0.0, jnp.sum(spans))

    def yaw(self, t: ArrayLike) -> Scalar:
        return self._read(lambda path, s: path.yaw(s), t)[0]

    def orientation(self, t: ArrayLike) -> Mat3:
        return self._read(lambda path, s: path.orientation(s), t)[0]

    def posture(self, t: ArrayLike, home: jax.Array) -> jax.Array:
        return self._read(lambda path, s: path.posture(s, home), t)[0]

    def _spans(self) -> jax.Array:
        if self.durations is not None:
            return self.durations
        spans = map(duration_of, self.paths)
        return jnp.array([jnp.inf if span is None else span for span in spans], dtype=float)

    def _read(
        self, read: Callable[[Reference, Scalar], jax.Array], t: ArrayLike
    ) -> tuple[jax.Array, jax.Array]:
        """Return `read` of the trajectory being flown, and its index."""
        # Counting down, rounding cannot leave an instant between one trajectory and the next.
        left, values, clocks = one_time(t), [], []
        for path, span in zip(self.paths, self._spans(), strict=True):
            values.append(read(path, clamp(left, 0.0, span)))
            clocks.append(left)
            left = left - span
        current = jnp.sum(jnp.stack(clocks)[1:] >= 0)
        return jnp.stack(values)[current], current


@origin.translated.register
def _(sequence: PathSequence, by: AnyArray) -> PathSequence:
    """Of relative legs only the first has a place, and the others stay near zero."""
    first, *rest = sequence.paths
    if sequence.placement == "relative":
        return dotted.put(
            sequence, "paths", (origin.translated(first, by), *map(origin.centred, rest))
        )
    return dotted.put(sequence, "paths", origin.translated(sequence.paths, by))
