"""Each flow's moves against those expected along the runs."""

import itertools
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.comparison.flows import check_flows
from abm.comparison.verdict import arithmetic, rate_sentences
from abm.exposure.sampling import weights
from tests.helpers import BOUND, ROOT, flow, model, run, sir, town, with_flows


def ratios(checked):
    return checked.totals.set_index("flow")


def test_the_rule_is_simpsons_on_two_intervals_and_follows_a_cut_day():
    def integrals(stretches, starts, power):
        times = np.concatenate([start + width * np.arange(count + 1) for start, width, count in stretches])
        return (weights(stretches, np.array(starts))[1] @ times**power)[: len(starts)]

    assert integrals([(0, 0.5, 4)], [0, 1], 3) == pytest.approx([1 / 4, 15 / 4])
    cut = [(0, 0.25, 1), (0.25, 0.05, 1), (0.3, 0.2, 1), (0.5, 0.25, 2)]
    assert integrals(cut, [0, 0.3], 1) == pytest.approx([0.045, 0.455])


def test_expected_is_the_hazard_summed_over_a_line_list():
    history = abm.follow(sir(population=20_000), seed=1)
    moves, infection = history.line_list, history.line_list["flow"] == "infection"
    s = 19_800 - np.append(0, infection.cumsum())
    i = 200 + np.append(0, np.where(infection, 1, -1).cumsum())
    lasts = np.diff([0, *moves["time"], 80])
    expected = check_flows(history.result.scenario, history.result).totals["expected"].tolist()
    assert expected == pytest.approx([0.3 * (s * i) @ lasts / 20_000, 0.1 * i @ lasts], rel=1e-3)


@pytest.mark.parametrize("name", ["counts", "events"])
def test_a_rate_that_is_half_a_percent_high_is_named(name):
    scenario = ode.load("siir")
    found = abm.compare(scenario, run(scenario.with_parameters(beta=0.201), name, 40))
    row = found.flows.set_index("flow").loc["infection"]
    assert found.follows_rates is False
    assert 1 < row["low"] < 1.005 < row["high"]
    assert f'The flow "infection" runs at {row["ratio"]:.4f} times' in found.verdict
    assert "onset" not in found.verdict


def test_a_bias_is_not_called_chance():
    found = abm.compare(ode.load("siir"), engine="counts", seed=1)
    assert (found.follows_rates, found.cause) == (True, "sampling error")
    bias = found.gaps["finite_population"][found.gaps["gap"].abs().idxmax()] / 500  # in percent
    words = f"Theory predicts {bias:+.2g}% from the finite population, which more runs would not remove"
    assert words in arithmetic(found.findings)
    assert found.flows.columns.tolist() == ["flow", "observed", "expected", "ratio", "low", "high"]
    by_day = found.daily_flows.groupby("flow", sort=False).sum()
    assert by_day[["observed", "expected"]].to_numpy() == pytest.approx(
        found.flows[["observed", "expected"]].to_numpy()
    )


@pytest.mark.parametrize(
    ("scenario", "replicates", "options"),
    [
        (lambda: ode.load("siir"), 1000, {}),
        (lambda: ode.load("siir").replace(population=300, initial={"I1": 1}), 40, {}),
        (lambda: town(), 40, {}),
        (lambda: town(population=10**12), 5, {"step": 1}),
        (lambda: sir(population=10**12, days=2).with_parameters(beta=30, gamma=10), 5, {}),
        (lambda: sir(population=10**12, stages={"I": 4}, days=3), 5, {"step": 0.2}),
    ],
)
def test_correct_runs_follow_the_rates_at_any_size(scenario, replicates, options):
    checked = check_flows(scenario(), run(scenario(), "counts", replicates, **options))
    assert (checked.reasons, checked.follows_rates, len(checked.judged)) == ({}, True, len(checked.totals))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["counts", "events"])
def test_false_alarms_are_rare(name):
    scenario = ode.load("siir")
    assert (
        sum(not check_flows(scenario, run(scenario, name, 40, seed)).follows_rates for seed in range(100))
        <= 3
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "name"),
    [
        ({"fatal": 0.2}, {"fatal": 0.3}, "death"),
        ({"beta": 0.2}, {"beta": 0.23}, "infection"),
        ({"d1": 0.001}, {"d1": 0}, "waning"),
        ({"d1": 0}, {"d1": 0.001}, "waning"),
    ],
)
def test_runs_are_judged_by_another_scenarios_rates(ours, theirs, name):
    base = town(days=80, triggers=[{"name": "t", "watch": "I2", "above": 2000, "set": {"beta": 0.1}}])
    checked = check_flows(base.with_parameters(**ours), run(base.with_parameters(**theirs), "counts", 10))
    assert name in checked.off["flow"].tolist()
    assert "onset" not in checked.off["flow"].tolist()


def test_runs_are_judged_by_other_contact_weights_and_other_groups_rates():
    def variant(weight, gammas):
        flows = [flow("S", "I", 0.3, contact={"I": 1, "R": weight}), flow("I", "R", "gamma")]
        groups = {"names": ["a", "b"], "shares": [0.5, 0.5], "parameters": {"gamma": gammas}}
        return model("S I R", flows, 10**5, 40, initial={"I": 500}, groups=groups)

    runs = run(variant(0, [0.1, 0.2]), "counts", 5)
    assert check_flows(variant(0.1, [0.1, 0.2]), runs).off["flow"].tolist() == ["S_to_I"]
    assert check_flows(variant(0, [0.2, 0.1]), runs).off["flow"].tolist() == ["I_to_R"]


def test_even_mixing_measures_what_varied_susceptibility_does():
    """With a gamma distribution of cv 1, the mean susceptibility of those left is their share."""
    varied = sir(population=100_000, initial={"I": 100}, individuals={"susceptibility": {"cv": 1}})
    runs = run(varied, "events", 2)
    assert check_flows(varied, runs).off.empty
    daily = check_flows(varied.replace(individuals=None), runs).daily.query(
        "flow == 'infection' and day == 60"
    )
    left = runs.mean["S"][59:61].mean() / 100_000
    assert (
        abs(daily["observed"].item() - left * daily["expected"].item())
        < BOUND * daily["observed"].item() ** 0.5
    )
    assert left < 0.7


def test_what_a_class_adds_shows_and_the_draws_do_not():
    class Careful(abm.Person):
        susceptibility = 0.8

    scenario = sir(
        population=10_000, days=50, individuals={"susceptibility": {"cv": 1}, "infectiousness": {"cv": 1}}
    )
    checked = check_flows(scenario, run(scenario, "mesa", 2, agents=Careful))
    assert checked.off["flow"].tolist() == ["infection"]
    assert ratios(checked).loc["infection", "low"] < 0.8 < ratios(checked).loc["infection", "high"]


def test_people_whom_a_class_moves_at_once_spread_nothing():
    class Isolating(abm.Person):
        def step(self):
            if self.state == "I" and self.unique_id % 2:
                self.state = "R"

    scenario = sir(population=3000, initial={"I": 300}, days=10).with_parameters(beta=1, gamma=0.3)
    assert check_flows(scenario, run(scenario, "mesa", 10, agents=Isolating)).off.empty


@pytest.mark.parametrize(
    ("scenario", "name", "words"),
    [
        (lambda: with_flows(sir(), flow("S", "R", daily=5)), "S_to_R", "scheduled"),
        (
            lambda: sir(tracing={"on": "recovery", "flows": "recovery", "coverage": 0.1}),
            "recovery",
            "tracing",
        ),
        (lambda: with_flows(sir(), flow("R", "S", 1e4)), "R_to_S", "too fast"),
    ],
)
def test_a_flow_that_cannot_be_judged_is_named_with_the_reason(scenario, name, words):
    small = scenario().replace(population=2000, days=20)
    found = abm.compare(small, engine="events", replicates=3, seed=1)
    assert found.follows_rates
    assert found.flows.set_index("flow")["ratio"].isna().to_dict() == {
        f.name: f.name == name for f in small.flows
    }
    assert words in found.verdict.partition(f"Not judged: {name} ")[2]


def test_runs_of_another_structure_are_not_judged():
    found = abm.compare(sir(days=20, stages={"I": 2}), run(sir(days=20), "counts", 2))
    assert found.follows_rates is None
    assert "differs from this one" in found.verdict


def test_a_checkpoint_keeps_the_hazards_and_an_old_one_says_that_it_has_none(tmp_path):
    stored = ROOT / "tests" / "stored" / "format-1"
    scenario, options = ode.load(stored / "scenario.toml"), {"engine": "events", "replicates": 2}
    old = abm.compare(
        scenario, **options, checkpoint=shutil.copytree(stored / "checkpoint", tmp_path / "old")
    )
    assert old.follows_rates is None
    assert "checkpoint" in old.verdict
    fresh, resumed = (abm.compare(scenario, **options, seed=1, checkpoint=tmp_path / "new") for _ in range(2))
    assert fresh.follows_rates
    pd.testing.assert_frame_equal(fresh.flows, resumed.flows)


def test_a_sweep_keeps_no_hazards_and_has_the_same_runs():
    scenario = sir(population=2000, days=20)
    table = abm.sweep(scenario, {"beta": [0.3]}, engine="events", replicates=3, seed=1)
    assert table.query("variable == 'S'")["final"].tolist() == run(scenario, "events", 3).final("S").tolist()


def test_a_rate_that_is_right_only_on_the_whole_is_named_with_its_days():
    decay = model(
        "A B",
        [flow("A", "B", "r"), flow("B", "A", 0.1)],
        20_000,
        40,
        parameters={"r": 0.1},
        initial={"B": 10_000},
    )
    seasonal = decay.replace(seasons=[{"parameter": "r", "amplitude": 0.5, "period": 20}])
    checked = check_flows(seasonal, run(decay, "counts", 5))
    assert (checked.off.empty, checked.follows_rates) == (True, False)
    assert re.search(
        r'"A_to_B" runs at (1\.9|2\.0)\d* times .* from day \d+ to day \d+', rate_sentences(checked, "runs")
    )


@pytest.mark.parametrize("arrivals", [1e4, 1e5])
def test_a_flood_of_arrivals_raises_no_false_alarm(arrivals):
    scenario = with_flows(sir(population=1000, days=3), flow(None, "I", arrivals))
    assert check_flows(scenario, run(scenario, "events", 20)).follows_rates


def test_the_first_days_of_a_long_chain_raise_no_false_alarm_at_one_step_a_day():
    scenario = model("A B C D E", [flow(a, b, 0.19) for a, b in itertools.pairwise("ABCDE")], 10**7, 2)
    assert check_flows(scenario, run(scenario, "counts", 20, step=1)).follows_rates
