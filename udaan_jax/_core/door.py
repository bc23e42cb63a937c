"""The one door from a package to those built on it.

`flight.plot()` and `identify("log.ulg")` need plots and file readers, which themselves import
flights and logs. Opening those here, when the call is made, keeps every import going one way, and
keeps Matplotlib out of `import udaan_jax`.
"""

import importlib
from types import ModuleType


def plots(module: str = "") -> ModuleType:
    """Return `udaan_jax.plots`, or one of its modules."""
    return importlib.import_module(f"udaan_jax.plots.{module}".rstrip("."))


def files(module: str) -> ModuleType:
    """Return one of the modules of `udaan_jax.files`."""
    return importlib.import_module(f"udaan_jax.files.{module}")
