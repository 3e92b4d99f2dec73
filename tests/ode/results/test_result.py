"""The result type, with more runs than it holds in memory."""

import pickle
import tracemalloc

import numpy as np
import pytest

from ode.results import store
from tests.helpers import run, sir


@pytest.mark.slow
def test_summaries_are_exact_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(store, "MEMORY_BYTES", 200_000)
    scenario = sir(population=500, days=200)
    run(scenario, "counts", 256)  # which compiles
    tracemalloc.start()
    result = run(scenario, "counts", 4000)
    summary = result.summary.query("variable == 'I'")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    values = result.values("I")
    assert peak < values.nbytes * len(scenario.variables) / 2
    assert summary["q95"].tolist() == np.quantile(values, 0.95, axis=0).tolist()
    assert summary["sd"].to_numpy() == pytest.approx(values.std(axis=0, ddof=1))
    assert pickle.loads(pickle.dumps(result)).final("R").tolist() == result.final("R").tolist()
