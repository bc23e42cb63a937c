"""The release's built-in scenarios fly as they did, to rounding."""

from pathlib import Path

import numpy as np
import pytest

from tests.released.record import flown

HERE = Path(__file__).parent
QUICK = "payload", "quadrotor"
NAMES = sorted(file.stem for file in (HERE / "scenarios").glob("*.toml"))


@pytest.mark.filterwarnings("ignore::udaan_jax.UnstableWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in NAMES]
)
def test_it_flies_as_in_the_release(name):
    with np.load(HERE / "flights.npz") as file:
        recorded = {x.split("/")[1]: file[x] for x in file.files if x.startswith(f"{name}/")}
    today = flown(HERE / "scenarios" / f"{name}.toml")
    assert today.keys() == recorded.keys()
    if name == "payload":
        # Its unstable gains end with every rotor at a limit, where the law now keeps some moment.
        recorded, today = (
            {k: x[:, :3] for k, x in d.items() if x.ndim > 1} for d in (recorded, today)
        )
    for signal, expected in recorded.items():
        # Gains multiply the rounding of a position on its way to the rates and the actuators.
        slow = "position" in signal or signal in ("reference", "error", "rmse")
        allowed = (2e-5 if slow else 1e-3) * max(1.0, np.abs(expected).max())
        np.testing.assert_allclose(today[signal], expected, rtol=0, atol=allowed, err_msg=signal)
