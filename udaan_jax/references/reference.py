"""What a trajectory is: a position and a heading for each time."""

import abc
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core import calculus, origin
from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.parts import Part


class Reference(Part):
    """A trajectory for the steered point. Subclass it and write `position` in `jax.numpy`.

    Derivatives of any order come from autodiff. Each method takes one time, in seconds.

    Examples:
        ```python
        class Climb(uj.Reference):
            def position(self, t):
                return jnp.array([0.0, 0.0, jnp.tanh(t)])
        Climb().derivatives(0.0, 1)  # rows of position and velocity
        ```
    """

    @abc.abstractmethod
    def position(self, t: ArrayLike) -> Vec3:
        """Return the position at time `t`, in metres and world axes.

        Examples:
            ```python
            uj.Circle(radius=1.0, frequency=0.2).position(1.25)  # a quarter of the way round
            ```
        """

    def yaw(self, t: ArrayLike) -> Scalar:
        """Return the heading at time `t`, in radians about world z. Zero by default."""
        return jnp.zeros(())

    def orientation(self, t: ArrayLike) -> Mat3:
        """Return the body-to-world rotation at time `t`. Level at `yaw` by default.

        Fully actuated bodies and rigid loads track it. Other vehicles tilt as the trajectory
        demands, and consult it only near or past a right angle of tilt, where a heading means
        nothing.
        """
        yaw = self.yaw(t)
        c, s = jnp.cos(yaw), jnp.sin(yaw)
        return jnp.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])

    def posture(self, t: ArrayLike, home: jax.Array) -> jax.Array:
        """@private Return the coordinates that an arm's spare joints keep to."""
        return home

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        """Return position, velocity and so on up to `order`, as rows: shape `(order + 1, 3)`.

        Args:
            t: In seconds.
            order: That of the last derivative: 2 for acceleration, and 4 for snap.

        Examples:
            ```python
            x, v, a = uj.Circle(radius=1.0, frequency=0.2).derivatives(0.5, 2)
            ```
        """
        return jnp.stack(calculus.derivatives(self.position, t, order))


@origin.pinned.register
def _(path: Reference) -> Iterator[Part]:
    """A trajectory that holds no position, as a function does not, has nothing to be moved by."""
    below = list(origin.pinned.dispatch(object)(path))
    return iter(below or ([path] if origin.start_of(path) is None else []))
