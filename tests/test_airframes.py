import numpy as np
import pytest

import udaan_jax as uj


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hexacopter", "hexarotor", "helicopter"])
def test_tuning_improves_a_stable_start_and_no_flight_diverges(name):
    result = uj.tune(uj.load(name), flights=16, evaluations=20, progress=False)
    assert result.before.delay_margin > 0
    assert result.success, result.message
    assert result.before.diverged == result.after.diverged == 0
    assert np.median(result.after.rmse) < 0.85 * np.median(result.before.rmse)
