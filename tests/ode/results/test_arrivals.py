"""Each run's arrival days and peaks, by place."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.ensembles.plan import Plan
from ode.results import places
from tests.helpers import BOUND, flow, run, share_score, sir, with_flows

ROW = sir(
    population=600,
    days=60,
    initial={"I": {"people": 3, "place": "r0c0"}},
    places={"grid": {"rows": 1, "columns": 3, "travel": 0.02}},
    groups={"names": ["young", "old"], "shares": [0.5, 0.5]},
    stages={"I": 2},
)


class Frail(abm.Person):
    susceptibility = 2.0


def by_hand(scenario, replicates, threshold, **options):
    """Return the arrivals and the peaks, from each run's own table by place."""
    job, days, peaks = Plan([scenario], {"seed": 1, **options}).job(0), [], []
    for number in range(replicates):
        table = job.result([job.run(range(number, number + 1))]).by("place")
        wide = table.pivot_table("mean", "day", ["variable", "place"])
        reached = wide["infection"].cumsum() + wide["I"].iloc[0] >= threshold
        days.append(reached.idxmax().where(reached.any()))
        peaks.append(np.column_stack([wide["I"].max(), wide["I"].idxmax().where(wide["I"].max() > 0)]))
    days = pd.DataFrame(days)
    return np.column_stack([days.notna().mean(), days.quantile([0.05, 0.5, 0.95]).T]), np.vstack(peaks)


@pytest.mark.parametrize("agents", [None, {Frail: 0.3}])
@pytest.mark.parametrize("engine", ["mesa", "events", "counts"])
def test_they_are_those_of_each_run(engine, agents):
    runs = run(ROW, engine, 6, agents=agents)
    for threshold in (1, 20):
        arrivals, peaks = by_hand(ROW, 6, threshold, engine=engine, agents=agents)
        np.testing.assert_allclose(runs.arrivals(threshold).drop(columns="place"), arrivals)
    np.testing.assert_array_equal(runs.peaks()[["peak", "peak_day"]], peaks)
    assert list(runs.arrivals()) == ["place", "reached", "q05", "q50", "q95"]
    assert runs.arrivals().iloc[0].tolist() == ["r0c0", 1, 0, 0, 0]


def test_the_ode_has_one_run():
    curves = ode.solve(ROW)
    arrivals, peaks = by_hand(ROW, 1, 2.5, engine="ode", seed=None)
    np.testing.assert_allclose(curves.arrivals(2.5).drop(columns="place"), arrivals)
    np.testing.assert_allclose(curves.peaks()[["peak", "peak_day"]], peaks)
    assert curves.arrivals(201)["reached"].tolist() == [0, 0, 0]


def test_spillover_arrives_after_an_exponential_wait():
    scenario = sir(population=1000, days=30, initial={}, places={"grid": {"rows": 10, "columns": 10}})
    table = run(with_flows(scenario, flow("S", "I", 0.003, name="spillover")), "events", 100).arrivals()
    reached = 1 - math.exp(-0.03 * 30)
    hits = 100 * table["reached"].sum()
    assert share_score(hits, 10_000, reached) < BOUND < share_score(hits, 10_000, 1 - math.exp(-0.033 * 33))
    median = -math.log(1 - reached / 2) / 0.03 + 0.5  # as a day's report comes at its end
    assert abs(table["q50"].mean() - median) < BOUND * table["q50"].sem()


def test_a_place_that_many_runs_never_reach():
    """The mean curve passed 1% in the last of five cells on day 113, before most runs had arrived there."""
    grid = {"grid": {"rows": 1, "columns": 5, "travel": 0.002}}
    scenario = sir(population=5000, days=400, initial={"I": {"people": 10, "place": "r0c0"}}, places=grid)
    table = run(scenario, "events", 200).arrivals(10)
    assert table["reached"].is_monotonic_decreasing and table["q50"].is_monotonic_increasing
    assert 0.3 < table["reached"].iloc[-1] < 0.7 and table["q50"].iloc[-1] > 130


def test_checkpoints_pickles_and_comparisons_keep_them(tmp_path):
    options = {"engine": "counts", "replicates": 20, "seed": 1, "workers": 1}
    first, resumed = (abm.simulate(ROW, **options, checkpoint=tmp_path) for _ in range(2))
    for other in (resumed, pickle.loads(pickle.dumps(first)), abm.compare(ROW, **options).ensemble):
        pd.testing.assert_frame_equal(other.arrivals(5), first.arrivals(5))
        pd.testing.assert_frame_equal(other.peaks(), first.peaks())
    with np.load(older := tmp_path / "0-0.npz") as saved:
        arrays = {name: saved[name] for name in saved if name != "runs-by-place"}
    np.savez(older, **arrays)
    mixed = abm.simulate(ROW, **options, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(mixed.by("place"), first.by("place"))
    with pytest.raises(ode.InputError, match="an earlier release"):
        mixed.arrivals()


@pytest.mark.slow
def test_workers_and_lanes_change_nothing():
    options = {"engine": "counts", "replicates": 256, "seed": 1}
    together = abm.simulate(ROW, **options, workers=2)
    np.testing.assert_allclose(together.arrivals(5).iloc[:, 1:], by_hand(ROW, 256, 5, engine="counts")[0])


def test_past_the_limit_only_the_first_case_is_kept(monkeypatch):
    whole = run(ROW, "counts", 4)
    monkeypatch.setattr(places, "MOST_BYTES", 4000)
    cut = run(ROW, "counts", 4)
    pd.testing.assert_frame_equal(cut.arrivals(), whole.arrivals())
    with pytest.raises(ode.InputError, match="Use fewer runs"):
        cut.arrivals(2)


class Forgetful(abm.PlainModel):
    def step(self):
        self.moves["infection"] = 0
        super().step()
        del self.moves["infection"]


def test_a_model_of_ones_own():
    scenario = ROW.replace(stages=None, days=20)
    arrivals = by_hand(scenario, 2, 5, engine="mesa", model=abm.PlainModel)[0]
    np.testing.assert_allclose(
        run(scenario, "mesa", 2, model=abm.PlainModel).arrivals(5).iloc[:, 1:], arrivals
    )
    uncounted = run(scenario, "mesa", model=Forgetful)
    assert uncounted.peaks()["peak"][0] >= 3
    with pytest.raises(ode.InputError, match="which the model does not count"):
        uncounted.arrivals()


@pytest.mark.parametrize("threshold", [0, -1, math.nan, "1"])
def test_a_bad_threshold(threshold):
    with pytest.raises(ode.InputError, match=r"^threshold"):
        ode.solve(ROW).arrivals(threshold)


def test_no_places():
    with pytest.raises(ode.InputError, match=r"\[places\]"):
        ode.solve(sir()).arrivals()
