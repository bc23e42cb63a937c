"""Print a table of docs/validation.md: worst errors of exp and log beside other JAX libraries.

Run from the repository's root, with the `benchmarks` extra installed:

    python -m benchmarks.rotation_accuracy
"""

from importlib.metadata import version

import jax
import numpy as np
from jax.scipy.spatial.transform import Rotation

from tests.manif import exact
from udaan_jax.manif import so3

LIBRARIES = {
    "udaan_jax": (so3.exp, so3.log),
    "jax.scipy": (
        lambda v: Rotation.from_rotvec(v).as_matrix(),
        lambda R: Rotation.from_matrix(R).as_rotvec(),
    ),
}
try:
    from jaxlie import SO3
except ImportError as error:  # version 1.5.0 needs a private name that JAX 0.12.2 has dropped
    print(f"jaxlie is left out: {error}")
else:
    LIBRARIES["jaxlie"] = lambda v: SO3.exp(v).as_matrix(), lambda R: SO3.from_matrix(R).log()


def cells(errors: np.ndarray) -> list[str]:
    """Give each order's worst error over the points where it is finite, and say if some are not."""
    return [
        f"{order[np.isfinite(order)].max():.1e}" + ("" if np.isfinite(order).all() else ", NaN")
        for order in errors.T
    ]


def main() -> None:
    print(f"JAX {jax.__version__}, jaxlie {version('jaxlie')}, {jax.default_backend()}\n")
    print("| Type | Library | exp | exp′ | exp″ | log | log′ | log″ |")
    print("|---" * 8 + "|")
    for dtype in (np.float32, np.float64):
        for_exp = exact.rotation_vectors(exact.ANGLES + exact.BEYOND + exact.WHOLE_TURNS, dtype)
        for_log = exact.rotation_vectors(exact.ANGLES, dtype)
        for name, (exp, log) in LIBRARIES.items():
            with jax.enable_x64(dtype is np.float64), np.errstate(invalid="ignore"):
                of_exp = exact.errors_at(for_exp, exp, exact.exp)
                of_log = exact.errors_on_rotations(for_log, log, exact.log_of_product)
            print("|", " | ".join([dtype.__name__, name, *cells(of_exp), *cells(of_log)]), "|")
    print(f"\n{len(for_exp)} points for exp, {len(for_log)} for log.")


if __name__ == "__main__":
    main()
