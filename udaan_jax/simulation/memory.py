"""Keeping histories within memory."""

import math
import os

import jax

from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError


def check_history(record: PyTree, flights: int, samples: int, every: int) -> None:
    """Refuse a history that cannot fit. Working with it takes up to two more copies."""
    needed, limit = flights * math.ceil(samples / every) * _bytes(record), _capacity() / 3
    if needed > limit:
        rows = int(limit // (flights * _bytes(record)))
        thin = f"Thin it with every={math.ceil(samples / rows)} or more, fly" if rows else "Fly"
        raise InputError(
            f"The history of {flights:,} flights needs {needed / 1e9:,.1f} GB, over the limit of "
            f"{limit / 1e9:.1f} GB, a third of the memory. {thin} fewer, or use evaluate, which "
            "keeps none."
        )


def _bytes(tree: PyTree) -> int:
    return sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(tree))


def _capacity() -> int:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit * jax.local_device_count()
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return 16 * 2**30
