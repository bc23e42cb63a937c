"""Textbook mechanisms, each written only as its Lagrangian and constraints."""

import jax
import jax.numpy as jnp

import udaan_jax as uj

G = 9.81


def speed_squared(place, q, v):
    return jnp.sum(jax.jvp(place, (q,), (v,))[1] ** 2)


class Pendulum(uj.Mechanism):
    length: float = 0.8

    def home(self):
        return [0.0]

    def point(self, q):
        return self.length * jnp.array([jnp.sin(q[0]), 0, -jnp.cos(q[0])])

    def lagrangian(self, q, v):
        return speed_squared(self.point, q, v) / 2 - G * self.point(q)[2]


class CartesianPendulum(uj.Mechanism):
    length: float = 0.8

    def home(self):
        return [0.0, -self.length]

    def lagrangian(self, q, v):
        return v @ v / 2 - G * q[1]

    def holonomic(self, q):
        return q @ q - self.length**2


class CartPole(uj.Mechanism):
    """The cart's place, and the pole's lean from upright towards +x."""

    cart: float = 5.0
    bob: float = 1.0
    length: float = 1.2
    inputs = 1

    def home(self):
        return [0.0, 0.0]

    def point(self, q):
        return jnp.array([q[0] + self.length * jnp.sin(q[1]), 0, self.length * jnp.cos(q[1])])

    def lagrangian(self, q, v):
        kinetic = self.cart * v[0] ** 2 + self.bob * speed_squared(self.point, q, v)
        return kinetic / 2 - self.bob * G * self.point(q)[2]

    def forces(self, q, v, u):
        return [u[0], 0.0]


class Arm(uj.Mechanism):
    """Two links in a vertical plane, with a point mass at the end of each."""

    masses: tuple = (2.0, 1.5)
    lengths: tuple = (1.0, 0.7)

    def home(self):
        return [0.0, 1.0]

    def elbow(self, q):
        return self.lengths[0] * jnp.array([jnp.cos(q[0]), 0, jnp.sin(q[0])])

    def point(self, q):
        return self.elbow(q) + self.lengths[1] * jnp.array([jnp.cos(q.sum()), 0, jnp.sin(q.sum())])

    def lagrangian(self, q, v):
        pairs = zip(self.masses, (self.elbow, self.point), strict=True)
        return sum(m * (speed_squared(at, q, v) / 2 - G * at(q)[2]) for m, at in pairs)


class Torus(uj.Mechanism):
    def home(self):
        return [0.0, 0.0]

    def point(self, q):
        radius = 10 + 6 * jnp.cos(q[1])
        return jnp.array([radius * jnp.cos(q[0]), radius * jnp.sin(q[0]), 6 * jnp.sin(q[1])])

    def lagrangian(self, q, v):
        return speed_squared(self.point, q, v) / 2


class Disk(uj.Mechanism):
    """Of 5 kg and radius 1 m: its centre's x and y, then its spin, lean and heading."""

    def home(self):
        return jnp.zeros(5)

    def point(self, q):
        return jnp.array([q[0], q[1], jnp.cos(q[3])])

    def lagrangian(self, q, v):
        axial, across = v[2] - v[4] * jnp.sin(q[3]), v[3] ** 2 + (v[4] * jnp.cos(q[3])) ** 2
        kinetic = speed_squared(self.point, q, v) + axial**2 / 2 + across / 4
        return 5 * (kinetic / 2 - G * jnp.cos(q[3]))

    def rolling(self, q, v):
        along, side = v[2] - v[4] * jnp.sin(q[3]), v[3] * jnp.cos(q[3])
        c, s = jnp.cos(q[4]), jnp.sin(q[4])
        return [v[0] - s * along - c * side, v[1] + c * along - s * side]


class Dumbbell(uj.Mechanism):
    """Masses of 0.9 and 0.2 kg, 1 m apart, with a force on the first."""

    inputs = 3

    def home(self):
        return [0.0, 0, 1, 0, 0, 0]

    def lagrangian(self, q, v):
        return 0.9 * (v[:3] @ v[:3] / 2 - G * q[2]) + 0.2 * (v[3:] @ v[3:] / 2 - G * q[5])

    def forces(self, q, v, u):
        return jnp.concatenate([u, jnp.zeros(3)])

    def holonomic(self, q):
        return jnp.sum((q[3:] - q[:3]) ** 2) - 1

    def point(self, q):
        return q[3:]
