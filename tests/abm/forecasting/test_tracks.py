"""Tracking, its forecasts and backtests, and the hubs' format."""

import json

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.filtering.filter import reports_of
from abm.filtering.particles import Particles
from abm.filtering.restart import Scaling
from abm.forecasting.futures import HUB_QUANTILES, QUANTILES
from abm.forecasting.scores import baseline
from ode.fitting.observations import Observed
from ode.fitting.problem import problem_of
from ode.reports.periods import DAILY, WEEKLY
from ode.scenario.scenario import tables_of
from ode.theory.many import is_exact, reproduction_numbers
from ode.theory.reproduction import Invasion
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, with_flows
from tests.properties.generator import draw
from tests.reports import dated

COVID = ode.load("covid")


def weekly(values, first="2021-01-02"):
    return pd.Series(np.asarray(values, float), pd.date_range(first, periods=len(values), freq="7D"))


def wave(weeks=24, seed=1):
    mean = 3000 * np.exp(np.sin(np.arange(weeks) / 4))
    return weekly(np.random.default_rng(seed).negative_binomial(100, 100 / (100 + mean)))


def track(seen, scenario=COVID, **options):
    return abm.track(scenario, {"onset": seen}, **{"seed": 1, "particles": 256} | options)


@pytest.mark.scenarios(12)
def test_each_particles_rt_is_the_theorys(seed):
    noise = [{"parameter": name, "kind": "walk", "sd": 1} for name in ("beta", "gamma")]
    scenario = draw(seed, never=["individuals"]).scenario(noise=noise)
    tables, rng = tables_of(scenario), np.random.default_rng(seed)
    factors = np.column_stack([np.geomspace(0.5, 2, 10), rng.uniform(0.5, 2, 10) ** is_exact(tables)])
    people = (tables.start(False) + 50) * rng.uniform(0.3, 1, (10, *tables.start(False).shape)) ** is_exact(
        tables
    )
    exact = [
        Invasion(tables, tables.rates(3.0, factors=own).at(3.0), counts[None]).reproduction_number()
        for own, counts in zip(factors, people, strict=True)
    ]
    found = reproduction_numbers(
        tables, tables.rates(3.0, factors=factors), people, np.log(factors[:, 0]), 3.0
    )
    assert found == pytest.approx(exact, rel=1e-9 if is_exact(tables) else 0.03)


def test_rt_follows_a_lockdown_that_the_model_does_not_know():
    scenario = (
        ode.load("seir").replace(population=10**7, initial={"I": 2000}, days=84).with_parameters(beta=0.2)
    )
    truth = scenario.replace(changes=[{"day": 42, "set": {"beta": 0.06}}])
    mean = 0.3 * run(truth, "counts").mean["onset"]
    seen = dated(np.random.default_rng(1).negative_binomial(200, 200 / (200 + mean)))
    found = track(seen, scenario.with_parameters(beta=0.15), drift="beta", reporting=0.3, particles=1000)
    rt, exact = found.rt.set_index("day"), ode.analyse(truth).rt
    assert all(rt["q025"][day] < exact[day] < rt["q975"][day] < 2.2 * exact[day] for day in (30, 70))
    assert rt["q975"][70] < 1 < rt["q025"][30]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:only an effective")
def test_intervals_cover_a_walk_and_learn_the_scatter():
    truth = COVID.replace(days=119, population=10**7).with_parameters(beta=0.36, drift=0.015)
    means, inside, scatters = (
        0.5 * run(truth, "counts", 40).values("onset")[:, 1:].reshape(40, 17, 7).sum(axis=2),
        [],
        [],
    )
    for seed, mean in enumerate(means):
        size = (10, 400)[seed % 2]
        seen = weekly(np.random.default_rng(seed).negative_binomial(size, size / (size + mean)))
        found = track(seen[:-2], truth, seed=seed, particles=512, completeness=[1])
        last = found.forecast(14).iloc[-1]
        inside.append(
            [last[low] <= seen.iloc[-1] <= last[high] for low, high in (("q25", "q75"), ("q05", "q95"))]
        )
        scatters.append(np.log(found.estimates["estimate"].iloc[-1]))
    assert all(
        share_score(hits, 40, level) < BOUND
        for hits, level in zip(np.sum(inside, 0), (0.5, 0.9), strict=True)
    )
    gaps = np.diff(scatters)[::2]
    assert gaps.mean() > 0 and score(gaps, 0) > BOUND


@pytest.mark.parametrize("level", [3, 300, 30_000])
def test_a_series_may_start_at_any_level(level):
    seen = weekly(np.random.default_rng(1).poisson(level, 8))
    first = track(seen, COVID.replace(population=10**6 + 300 * level)).forecast(7).iloc[0]
    assert level / 3.5 < first["q25"] <= level <= first["q75"] < 2 * (level + np.sqrt(level))


def test_a_forecast_follows_a_change_that_comes_after_the_last_report():
    seen, plain = weekly([3000] * 8), COVID.replace(days=100)
    closed = plain.replace(changes=[{"day": 60, "set": {"beta": 0.01}}])
    usual, lower = (track(seen, each).forecast(35)["q50"].to_numpy() for each in (plain, closed))
    assert lower[0] == usual[0]
    assert lower[-1] < usual[-1] / 10


def test_changing_later_data_leaves_a_forecast_as_it_was():
    seen, flu = wave(70) // 30, ode.load("flu")
    origins, quantiles = [seen.index[58], seen.index[62]], list(QUANTILES)
    honest, other = (
        abm.backtest(track(each, flu, particles=64), 21, origins).forecasts
        for each in (seen, seen.where(seen.index <= origins[1], seen + 15))
    )
    assert honest[quantiles].equals(other[quantiles])
    assert not honest["observed"].equals(other["observed"])
    alone = track(seen[: origins[1]], flu, particles=64).forecast(21)
    assert (
        honest.query("method == 'model'")[quantiles][3:].to_numpy().tolist()
        == alone[quantiles].to_numpy().tolist()
    )


@pytest.mark.filterwarnings("ignore:only an effective")  # as a last week is so far short
def test_a_backtest_has_the_reports_as_they_were_known(tmp_path):
    """Each week's first version is half of what it comes to."""
    seen = wave(14)
    rows = [
        (known + pd.Timedelta(days=4), date, value // (1 + (date == known)))
        for known in seen.index[5:]
        for date, value in seen[:known].items()
    ]
    pd.DataFrame(rows, columns=["as_of", "date", "cases"]).to_csv(
        path := tmp_path / "versions.csv", index=False
    )
    past = abm.backtest(track(ode.read_reports(path, "cases", as_of="2021-04-07")), 7, [seen.index[10]])
    model, naive = past.forecasts["q50"]
    then = track(ode.read_reports(path, "cases", as_of=seen.index[11] - pd.Timedelta(days=1)))
    assert (model, naive) == (then.forecast(7)["q50"][0], seen.iloc[10] // 2)
    assert past.forecasts["observed"][0] == seen.iloc[11]
    assert past.notes == ('each forecast had the first version of "cases" that reaches its origin.',)


def test_one_failed_origin_does_not_fail_a_backtest():
    found = track(seen := wave(9))
    with pytest.warns(ode.InputWarning, match="1 of the 2 origins.*2021-01-16.*too few"):
        past = abm.backtest(found, 14, seen.index[[2, 6]])
    assert past.scores["reports"].tolist() == [2, 2]
    with pytest.raises(ode.InputError, match=r"every backtest failed.*too few"):
        abm.backtest(found, 14, [seen.index[2]])


def test_the_baseline_adds_a_past_change_for_each_week():
    def series(days, values, span):
        return Observed("x", 0, "flow", np.array(days), np.full(len(days), span), np.array(values, float))

    ahead = baseline(series([7, 14, 21], [20, 30, 15], 7), series([28, 35], [0, 0], 7), WEEKLY)
    picked = [list(HUB_QUANTILES).index(name) for name in ("q05", "q40", "q60", "q95")]
    assert ahead[:, picked].tolist() == [[0, 5, 25, 30], [0, 15, 15, 45]]
    days = np.arange(1, 15)
    by_weekday = baseline(series(days, days % 7, 1), series([15, 16, 22], [0] * 3, 1), DAILY)
    assert (by_weekday == [[1], [2], [1]]).all()


def test_series_of_different_periods_each_get_their_rows():
    scenario = with_flows(COVID, flow("I", "R", 0.002, name="admission"))
    days = dated(np.random.default_rng(1).poisson(12, 75))
    found = abm.track(
        scenario, {"onset": weekly([7000] * 8, "2021-01-09"), "admission": days}, seed=1, particles=256
    )
    table = found.forecast(7).set_index(["variable", "date"])
    assert [str(x.date()) for x in table.loc["onset"].index] == ["2021-03-06", "2021-03-13", "2021-03-20"]
    assert len(table.loc["admission"]) == 7
    assert (table.loc["onset", "q05"] < 7000).all() and (table.loc["onset", "q95"] > 7000).all()


def test_days_off_are_forecast_and_a_holiday_is_no_fall():
    values = np.random.default_rng(1).poisson(np.tile([1500, 500, 500, 500, 500, 0, 0], 8))
    values[49:51] = 0, values[49:51].sum()
    found = track(dated(values))
    assert found.forecast(7)["q50"].to_numpy() == pytest.approx([1500, 500, 500, 500, 500, 0, 0], rel=0.2)
    assert not any("outlier" in note for note in found.notes)


def test_a_dump_is_an_outlier_and_a_lasting_jump_is_followed():
    seen = weekly([1000] * 8 + [30_000] + [1000] * 4)
    assert "outliers: the reports of 2021-02-27" in track(seen).notes[-1]
    with pytest.warns(ode.InputWarning, match="last report for an outlier.*far above"):
        found = track(seen[:9])
    assert {"last-is-outlier", "scaled", "outliers"} <= {note.code for note in found.notes}
    large = COVID.replace(population=10**7)
    assert 5000 < track(weekly([100] * 8 + [10_000] * 6), large).forecast(7)["q50"][0] < 20_000
    with pytest.warns(ode.InputWarning, match="started afresh on 2021-04-17"):
        found = track(weekly([100] * 6 + [np.nan] * 9 + [10_000] * 2), large)
    assert 5000 < found.forecast(7)["q50"][0] < 20_000


def fatal(rt=1.0, fatality=0.01, **keys):
    """SEIR, in which deaths come after 15 days in H."""
    flows = [
        flow("S", "E", "beta", contact={"I": 1}, name="infection"),
        flow("E", "I", 1 / 3, name="onset"),
        flow("I", "R", (1 - fatality) / 4),
        flow("I", "H", fatality / 4),
        flow("H", "D", 1 / 15, name="death"),
    ]
    keys = {"population": 10**9, "initial": {"E": 300, "I": 300}, "days": 140, "stages": {"H": 3}} | keys
    return ode.Scenario(compartments=list("SEIRHD"), parameters={"beta": rt / 4}, flows=flows, **keys)


def late_weeks(scenario, variable):
    """The ODE's weeks, once its start is forgotten."""
    return weekly(ode.solve(scenario).values(variable)[0, 1:].reshape(-1, 7).sum(axis=1)[8:].round())


@pytest.mark.parametrize("variable", ["infection", "onset", "death"])
@pytest.mark.parametrize(("rt", "first"), [(0.85, 300_000), (1.25, 3000)])
def test_a_series_that_starts_midway_gives_rt_however_it_lags(variable, rt, first):
    seen = late_weeks(fatal(rt, initial={"I": first}), variable)
    found = abm.track(fatal(1.2), {variable: seen[:-1]}, drift="beta", seed=1)
    assert ((found.rt["q025"] < rt) & (rt < found.rt["q975"])).all()
    assert found.curves["fitted"].to_numpy() == pytest.approx(found.curves["observed"], rel=0.15)
    assert found.forecast(7)["q50"][0] == pytest.approx(seen.iloc[-1], rel=0.2)


@pytest.mark.parametrize("environment", [False, True])
def test_a_reservoir_is_scaled_with_the_infected(environment):
    keys = {"population": 10**9, "days": 140, "parameters": {"beta": 0.006}, "initial": {"I": 3000}}
    flows = [flow("I", "R", 0.2)]
    if environment:
        keys |= {"compartments": list("SIR"), "environment": {"B": {"change": "2 * I - 0.05 * B"}}}
        flows += [flow("S", "I", "beta * B / population", name="infection")]
    else:
        keys |= {"compartments": list("SIRB"), "mixing": list("SIR")}
        flows += [flow("S", "I", "beta", contact={"B": 1}, name="infection")]
        flows += [flow(None, "B", 2, per=["I"]), flow("B", None, 0.05)]
    seen = late_weeks(scenario := ode.Scenario(flows=flows, **keys), "infection")
    found = abm.track(scenario, {"infection": seen}, drift="beta", seed=1)
    assert ((found.rt["q025"] < 1.2) & (found.rt["q975"] > 1.2)).all()
    assert found.curves["fitted"].to_numpy() == pytest.approx(found.curves["observed"], rel=0.15)


@pytest.mark.scenarios(9)
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_scaling_to_any_series_keeps_everyone_and_leaves_whole_people(seed):
    scenario = draw(seed, never=["individuals"]).scenario()
    tables, rng, scaled = tables_of(scenario), np.random.default_rng(seed), 0
    whole = np.flatnonzero(~tables.roles.reservoir[tables.graph.people])
    for name in scenario.variables:
        problem = problem_of(scenario, {name: weekly([5] * 4, scenario.start or "2021-01-02")})
        if (scaling := Scaling(tables, problem.observed)).followers:
            particles = Particles(tables, 32, 1, rng)
            particles.run(7)
            particles.carried["rt"], people = rng.uniform(0.3, 3, 32), particles.census()
            before = people[..., whole].sum(axis=(1, 2))
            mean = scaling.restart(particles, reports_of(0, problem.observed[0], False)[0], 1.0, 7)
            assert (people[..., whole].sum(axis=(1, 2)) == before).all()
            assert (people >= 0).all() and not (people[..., whole] % 1).any()
            scaled += np.median(mean) == pytest.approx(5.5, rel=0.35)
    assert scaled


def test_a_model_that_keeps_to_one_side_of_a_series_says_so():
    seen = {name: late_weeks(fatal(initial={"I": 10**5}), name) for name in ("death", "onset")}
    assert (
        abm.track(fatal(), seen, drift="beta", seed=1).notes[0].startswith("the model's number of infected")
    )
    with pytest.warns(ode.InputWarning, match='last 6 reports of "(death|onset)" add up to'):
        abm.track(fatal(fatality=0.004), seen, drift="beta", seed=1)


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
@pytest.mark.parametrize("name", ["covid", "flu"])
def test_a_large_country_may_report_next_to_nothing(name):
    found = track(weekly([0, 1, 0] * 10), ode.load(name).replace(population=6 * 10**7))
    assert found.forecast(7)["q50"][0] <= 1


def test_dying_out_is_told_and_cases_that_return_are_scaled_to_their_reports():
    seen = weekly([8, 5, 2] + [0] * 19 + [2, 3])
    with pytest.warns(ode.InputWarning, match="nobody is infected in 100% of the particles"):
        track(seen[:-2], fatal(), drift="beta")
    with pytest.warns(ode.InputWarning, match="started afresh on 2021-06-05"):
        assert 1 <= track(seen, fatal(), drift="beta").forecast(7)["q50"][0] <= 5


def test_a_start_that_no_series_can_set_is_a_warning():
    with pytest.warns(ode.InputWarning, match=r"start as in \[initial\], on 2021-01-02"):
        abm.track(fatal(), {"R": weekly([1, 500, 1000, 1500, 2000])}, drift="beta", seed=1)


@pytest.mark.parametrize(
    ("seen", "kind", "words"),
    [
        ([1000] * 6, "white", "no walk bears on Rt"),
        ([20.5] * 6, "walk", "not whole numbers"),
        ([0] * 20 + [5, 20, 80, 320], "walk", "depend on the seed"),
    ],
)
def test_a_doubtful_track_says_why(seen, kind, words):
    scenario = COVID.replace(noise=[{"parameter": "beta", "kind": kind, "sd": 0.025}]).with_parameters(
        beta=1 / 3, imported=1e-7
    )
    with pytest.warns(ode.InputWarning) as warned:
        track(weekly(seen), scenario.replace(population=10**7), particles=1000)
    assert any(words in str(each.message) for each in warned)


def test_a_model_with_no_infection_is_tracked_without_rt():
    scenario = model("A", [flow(None, "A", "k", name="onset")], 0, parameters={"k": 100})
    found = track(weekly([700, 720, 800, 850, 900, 990]), scenario, drift="k")
    assert found.rt is None and "no Rt" in found.notes[0]
    assert 850 < found.forecast(7)["q50"][0] < 1100


@pytest.mark.parametrize(
    ("seen", "scenario", "options", "words"),
    [
        ([5, 6, 7], COVID, {}, "too few to track"),
        ([0] * 9, COVID, {}, "no reports above zero"),
        ([1, 2, 3, 4, 900_000], COVID, {}, "cannot produce the report of 900,000 on 2021-01-30"),
        ([1e5] * 9, COVID.with_parameters(beta=0, imported=0), {}, "cannot produce . of the 8 reports"),
        ([5] * 9, ode.load("seir"), {}, "--drift beta"),
        ([5] * 9, ode.load("seir"), {"drift": "betta"}, 'Did you mean "beta"'),
        ([5] * 9, sir(network={"kind": "random", "mean_degree": 4}), {"drift": "beta"}, "counts engine"),
    ],
)
def test_bad_input_is_refused(seen, scenario, options, words):
    with pytest.raises(ode.InputError, match=words):
        track(weekly(seen), scenario, **options)


def test_a_hubs_weeks_add_up_days_and_end_on_saturdays():
    seen = dated(np.random.default_rng(1).poisson(500, 30))
    table = abm.hub_forecast(track(seen), "cases", "06")
    assert str(table["reference_date"][0].date()) == "2021-02-06"
    assert table.query("horizon == 0 and output_type_id == 0.5")["value"].item() == pytest.approx(
        3500, rel=0.1
    )
    with pytest.raises(ode.InputError, match=r"Friday 2021-01-29.*--until 2021-01-23"):
        abm.hub_forecast(track(seen[:-1]), "cases", "06")
    with pytest.raises(ode.InputError, match="location must be text"):
        abm.hub_forecast(track(seen), "cases", 6)


def test_the_command_writes_what_the_hubs_schema_asks(cli, real_data):
    task = json.loads((real_data / "flusight_tasks.json").read_text())["rounds"][0]["model_tasks"][1]
    reading = [
        "--data",
        real_data / "flusight_admissions.csv",
        "--observe",
        "value=onset",
        "--region",
        "location=06",
    ]
    hub = ["--hub", "wk inc flu hosp", "--location", "06", "--until", "2024-01-06", "--particles", 128]
    hub += ["--completeness", 1]
    status, out, error = cli("forecast", "flu", "--population", 39e6, *reading, *hub, "--out", "a")
    assert (status, error, "Rt on 2024-01-06" in out, "the hubs' baseline" in out) == (0, "", True, True)
    table = pd.read_csv("a/hub.csv", dtype={"location": str})
    assert (
        ",".join(table)
        == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    )
    assert all(set(table[name]) <= set(allowed["optional"]) for name, allowed in task["task_ids"].items())
    assert table["value"].dtype == int
    assert (set(table["reference_date"]), set(table["output_type"])) == ({"2024-01-13"}, {"quantile"})
    medians = pd.read_csv("a/forecast.csv", index_col="date")["q50"]
    for (horizon, date), rows in table.groupby(["horizon", "target_end_date"]):
        assert (
            rows["output_type_id"].tolist() == task["output_type"]["quantile"]["output_type_id"]["required"]
        )
        assert rows["value"].is_monotonic_increasing and rows["value"].min() >= 0
        assert (date, rows["value"].iloc[11]) == (medians.index[horizon], round(medians[date]))
