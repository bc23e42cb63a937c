"""Notch filters in series, as PX4 has on its gyroscope and its velocity."""

import math

import jax
import jax.numpy as jnp


class Notches:
    """Each is a centre and a width between its -3 dB points, in Hz. A zero switches it off."""

    def __init__(self, *bands: tuple[float, float]) -> None:
        self.bands = [band for band in bands if all(band)]

    def init(self, signal: jax.Array) -> tuple[jax.Array, ...]:
        """Return the memory at rest: two past inner values for each, scaled to the signal."""
        return tuple(jnp.stack([signal, signal]) for _ in self.bands)

    def __call__(
        self, memory: tuple[jax.Array, ...], signal: jax.Array, dt: float
    ) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        """Return the signal less each band, and the next memory."""
        after = []
        for (centre, width), (last, before) in zip(self.bands, memory, strict=True):
            inner = signal
            if max(centre, width) * dt < 0.5:
                k = math.tan(math.pi * width * dt)
                drive = 4 * math.sin(math.pi * centre * dt) ** 2 / (1 + k)
                inner = last + drive * (signal - last) + (1 - k) / (1 + k) * (last - before)
                signal = signal - k / ((1 + k) * drive) * (inner - before)
            after.append(jnp.stack([inner, last]))
        return signal, tuple(after)
