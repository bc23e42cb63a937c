import equinox as eqx
import jax
import pytest

import udaan_jax as uj
from tests.plots import staged


@pytest.fixture(scope="module")
def shown():
    scenario = uj.replace(uj.load("quadrotor"), {"name": "<script>"})
    flight = staged.carried(scenario.vehicle, miss=0.25)
    return {
        "vehicle.mass 0.9 kg": scenario,
        "vehicle.mass 0.5 kg 1.5 kg": uj.Batch(scenario, {"vehicle.mass": [1.5, 0.5, 1]}),
        "RMSE 0.25 m": flight,
        "diverged no": uj.Scores(flight.rmse, flight.diverged, None, None),
        "delay margin 20 ms": staged.evidence(0.1, 0.02),
        "median RMSE 0.4 m 0.2 m": staged.tuning_of(scenario),
    }


def test_each_shows_as_a_short_table(shown):
    for row, x in shown.items():
        lines = [" ".join(line.split()) for line in repr(x).splitlines()]
        assert row in lines
        assert len(lines) < 20
        assert "<table>" in x._repr_html_()
        assert "<script>" not in x._repr_html_()


def test_traced_and_partitioned_ones_still_print(shown):
    for x in [x for x in shown.values() if isinstance(x, eqx.Module)]:
        texts = [repr(eqx.partition(x, eqx.is_array)[1]), repr(jax.tree.map(lambda _: 0, x))]
        eqx.filter_eval_shape(lambda traced, texts=texts: texts.append(repr(traced)), x)
        assert all(texts)
        assert texts[-1].startswith(f"{type(x).__name__}(")
