"""Who runs, and at which batch sizes. Compiling takes most of the time, so the grids are sparse."""

import importlib.metadata
from typing import NamedTuple

MODES = ("forward", "gradient")
SETTINGS = {
    "stock": "XLA as it comes",
    "sharded": "one device a core",
}
STEPS, FEWEST_STEPS = 1000, 20

# A grid maps each batch size to the settings to try there.
Grid = dict[int, tuple[str, ...]]
EVERY, STOCK, PARALLEL = tuple(SETTINGS), ("stock",), ("sharded",)
BEST = ()  # whichever won at the nearest batch size


class Contender(NamedTuple):
    """A simulator, and how it is measured."""

    label: str
    module: str  # of this package
    distribution: str  # that must be installed
    settings: tuple[str, ...]  # that it may use
    forward: Grid
    gradient: Grid
    # The most flights times steps in one run, forward and gradient. Past it, flights are cut short.
    work: tuple[int, int] = (2**40, 2**40)

    def steps(self, mode: str, flights: int) -> int:
        """Return how many steps each flight has."""
        return min(max(self.work[MODES.index(mode)] // flights, FEWEST_STEPS), STEPS)


def _ours(label: str, settings: tuple[str, ...], forward: list, gradient: list) -> Contender:
    grids = dict.fromkeys(forward, settings), dict.fromkeys(gradient, settings)
    return Contender(label, "ours", "udaan-jax", settings, *grids)


CONTENDERS = {
    "ours": _ours("udaan_jax", STOCK, [1, 256, 4096, 65536], [1, 256, 4096, 65536]),
    "ours-plain": _ours("udaan_jax, plain vmap", STOCK, [4096], [256]),
    "ours-noisy": _ours("udaan_jax, noise and delay", STOCK, [4096], []),
    "ours-load": _ours("udaan_jax with a load", STOCK, [4096], [256]),
    "crazyflow": Contender(
        "crazyflow",
        "with_crazyflow",
        "crazyflow",
        EVERY,
        forward={1: BEST, 256: EVERY, 1024: BEST, 4096: EVERY, 65536: BEST},
        gradient={1: BEST, 256: EVERY, 4096: BEST, 65536: BEST},
        work=(2_048_000, 512_000),
    ),
    "mjx": Contender(
        "MJX",
        "with_mjx",
        "mujoco-mjx",
        EVERY,
        forward={1: BEST, 256: PARALLEL, 65536: BEST},
        gradient={256: BEST},
        work=(512_000, 64_000),
    ),
    "mjx-load": Contender(
        "MJX with a load",
        "with_mjx",
        "mujoco-mjx",
        EVERY,
        forward={256: PARALLEL, 4096: BEST},
        gradient={256: PARALLEL},
        work=(512_000, 64_000),
    ),
    "udaan": Contender("udaan", "with_udaan", "udaan", STOCK, forward={1: STOCK}, gradient={}),
}


def version(distribution: str) -> str | None:
    """Return a distribution's version, or None if it is not installed."""
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None
