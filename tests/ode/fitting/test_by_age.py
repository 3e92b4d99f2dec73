"""Fits to groups, places and surveys, the day of a change as an estimate, and AIC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import ode
from ode.fitting.problem import problem_of
from ode.mean_field.solver import daily_record
from ode.scenario.scenario import tables_of
from ode.tables.selection import select
from tests.helpers import BOUND, flow, model, share_score, sir
from tests.properties.generator import draw
from tests.reports import GUESS, TRUTH, dated, estimates, reports

AGES = ode.Scenario(
    start="2021-01-01",
    days=70,
    population=200_000,
    compartments=["S", "I", "R"],
    initial={"I": 100},
    parameters={"beta": 0.4, "lockdown": 24.4, "cut": 0.45},
    groups={"names": ["young", "old"], "shares": [0.6, 0.4], "parameters": {"risk": [1, 0.6]}},
    flows=[flow("S", "I", "beta * risk", contact={"I": 1}, name="infection"), flow("I", "R", 0.15)],
    changes=[{"day": "lockdown", "set": {"beta": "cut * beta"}}],
)
TRUE = {"beta": 0.4, "lockdown": 24.4, "cut": 0.45, "risk[old]": 0.6, "reporting.infection": 0.3}
TEST = {"sensitivity": 0.85, "specificity": 0.98}


def by_group(scenario, variable):
    return ode.solve(scenario).by("group").pivot(index="day", columns=["variable", "group"])["mean"][variable]


def observed(seed):
    rng, cases, immune, seen = (
        np.random.default_rng(seed),
        by_group(AGES, "infection"),
        by_group(AGES, "R"),
        {},
    )
    for group, people in (("young", 120_000), ("old", 80_000)):
        seen[f"infection[{group}]"] = dated(rng.negative_binomial(30, 30 / (30 + 0.3 * cases[group])))
        share = immune[group][60] / people
        positive = rng.binomial(2000, 0.85 * share + 0.02 * (1 - share))
        seen[f"R[{group}]"] = pd.DataFrame({"day": [60], "value": [positive], "trials": [2000]})
    return seen


def fitted(seed, **options):
    groups = AGES.to_dict()["groups"] | {"parameters": {"risk": [1, 1]}}
    guess = AGES.replace(groups=groups).with_parameters(beta=0.3, lockdown=35, cut=0.7)
    return ode.fit(guess, observed(seed), list(TRUE), **TEST, **options)


def test_cases_by_age_and_a_survey_give_back_the_day_of_a_lockdown(tmp_path):
    found = fitted(4, level=0.9999, starts=1)  # whose likelihood has a lower peak on the next day
    assert 24 < estimates(found)["lockdown"] < 25
    table = found.estimates.set_index("parameter")
    assert pd.Series(TRUE).between(table["low"], table["high"]).all()
    assert (table["high"] / table["low"]).max() < 2
    found.scenario.save(tmp_path / "fitted.toml")
    again = ode.load(tmp_path / "fitted.toml")
    assert (
        again.changes[0].day == table["estimate"]["lockdown"]
        and again.to_dict()["changes"][0]["day"] == "lockdown"
    )
    assert again.reporting == dict.fromkeys(
        ["infection[young]", "infection[old]"], table["estimate"].iloc[-1]
    )
    coming = abm.forecast(found, 7, replicates=20, seed=1)
    assert coming.groupby("variable").size().to_dict() == {"infection[old]": 7, "infection[young]": 7}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_the_intervals_cover_the_truth():
    tables = [ode.fit(AGES, observed(seed), list(TRUE), starts=1, **TEST).estimates for seed in range(12)]
    hits = sum(((x["low"] <= [*TRUE.values()]) & (x["high"] >= [*TRUE.values()])).to_numpy() for x in tables)
    assert share_score(hits.sum(), 60, 0.9) < BOUND


def test_the_mumps_survey_gives_the_published_force_of_infection(real_data):
    rows = pd.read_csv(real_data / "mumps_uk_1986_1987.csv")
    survey = pd.DataFrame(
        {"day": (365.25 * rows["age"]).round(), "value": rows["pos"], "trials": rows["tot"]}
    )
    cohort = model("S R", [flow("S", "R", "force / 365.25")], parameters={"force": 0.1})
    with pytest.warns(ode.InputWarning, match="scatters more than binomial"):
        found = ode.fit(cohort, {"R": survey}, ["force"], start="1940-01-01", starts=1)
    assert estimates(found)["force"] == pytest.approx(0.171909, abs=1e-6)
    assert found.aic == pytest.approx(2 + 2 * 243.670, abs=0.002)


@pytest.mark.scenarios(6)
def test_a_selection_is_what_the_result_has_for_that_group_or_place(seed):
    scenario = draw(seed, always=["groups", "places"], never=["individuals"]).scenario()
    tables, result = tables_of(scenario), ode.solve(scenario)
    record = daily_record(scenario, by_cell=True)
    for kind, name in (("group", tables.strata.groups[-1]), ("place", tables.strata.places[0])):
        rows = result.by(kind).loc[lambda x: x[kind] == name]  # noqa: B023
        for variable in (scenario.compartments[1], scenario.flows[0].name):
            own = select(tables, f"{variable}[{name}]").read(record)
            assert own == pytest.approx(
                rows["mean"][rows["variable"] == variable].to_numpy(), rel=1e-5, abs=1e-5
            )


def test_groups_are_alternatives_and_places_narrow_them():
    groups = {"names": ["a1", "a2", "65, or more"], "shares": [0.2, 0.3, 0.5], "part_of": ["a", "a", "b"]}
    tables = tables_of(sir(groups=groups, places={"names": ["x", "y"], "shares": [0.5, 0.5]}))
    cells = {"I[a]": (0, 1, 2, 3), "I[a2, y]": (3,), "I [x]": (0, 2, 4), "I[65, or more]": (4, 5), "I": ()}
    assert {name: select(tables, name).cells for name in cells} == cells
    assert select(tables, "R + I[x]").columns == (1, 2)


def test_the_filter_has_the_exact_likelihood_of_a_survey_in_one_group():
    """Those who have left S are binomial, and the dead are not sampled."""
    groups = {"names": ["a", "b"], "shares": [0.4, 0.6], "parameters": {"rate": [0.05, 0.5]}}
    keys = {"population": 60, "groups": groups, "dead": ["D"], "initial": {"D": 10}, "start": "2021-01-01"}
    scenario = model("S R D", [flow("S", "R", "rate"), flow("R", "D", 0)], **keys)
    left = np.arange(21)
    chances = 0.85 * left / 20 + 0.02 * (1 - left / 20)
    exact = stats.binom.pmf(left, 20, -np.expm1(-0.5)) @ stats.binom.pmf(14, 30, chances)
    seen = {"R[a]": pd.DataFrame({"day": [10], "value": [14], "trials": [30]})}
    found = [abm.log_likelihood(scenario, seen, particles=2000, seed=x, **TEST) for x in range(12)]
    assert abs(np.mean(np.exp(found)) - exact) < BOUND * stats.sem(np.exp(found))


def test_a_survey_samples_the_hosts_or_else_the_vectors():
    scenario = ode.load("vector-borne").replace(start="2021-01-01")
    for name, among in (("Rh", ["Sh", "Ih", "Rh"]), ("Iv", ["Sv", "Ev", "Iv"])):
        columns = problem_of(scenario, {name: survey()}).observed[0].selection.among
        assert [scenario.variables[x] for x in columns] == among
    with pytest.raises(ode.InputError, match="the hosts, or else any vectors"):
        ode.fit(scenario, {"Rh + Iv": survey()}, ["bites"])


def test_a_track_follows_groups_and_a_survey():
    tracked = abm.track(
        AGES, observed(2), drift="beta", reporting={"infection": 0.3}, particles=256, seed=1, **TEST
    )
    totals = tracked.curves.groupby("variable")[["observed", "fitted"]].sum()
    assert totals["fitted"].to_numpy() == pytest.approx(totals["observed"].to_numpy(), rel=0.2)
    assert set(tracked.forecast(7)["variable"]) == {"infection[young]", "infection[old]"}


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_backtests_go_on_without_the_surveys_that_are_yet_to_come():
    seen, options = dict(reversed(observed(2).items())), {"reporting": 0.3, **TEST}
    fit = ode.fit(AGES, seen, ["beta"], starts=1, **options)
    for each in (fit, abm.track(AGES, seen, drift="beta", particles=64, seed=1, **options)):
        past = abm.backtest(each, 3, ["2021-02-20", "2021-03-05"], replicates=10, seed=1)
        assert past.scores["reports"].tolist() == [6] * 4


def test_a_scenario_s_share_goes_by_what_is_selected_and_not_by_its_spelling():
    written = AGES.replace(reporting={"infection": 0.9, "infection[old]": 0.2, "I[old, young]": 0.5})
    names = ["infection[young]", "infection [ old ]", "I[young,old]", "I[old]", "R"]
    assert problem_of(written, dict.fromkeys(names, reports(1))).shares([]) == [0.9, 0.2, 0.5, 0.5, 1]
    with pytest.raises(ode.InputError, match='differs within "infection"'):
        ode.fit(written, {"infection": reports(1)}, ["beta"])


def test_a_rounded_normal_gives_back_its_scatter():
    mean = 0.5 * ode.solve(TRUTH).mean["infection"].to_numpy()
    seen = np.rint(np.random.default_rng(3).normal(mean, np.sqrt(mean * (0.5 + 0.15**2 * mean)))).clip(0)
    found = ode.fit(
        GUESS, {"infection": dated(seen)}, ["beta", "gamma"], noise="rounded-normal", reporting=0.5
    )
    assert estimates(found) == pytest.approx({x: TRUTH.value(x) for x in ("beta", "gamma")}, rel=0.1)
    assert found.quality["scatter"].iloc[0] == pytest.approx(0.15, abs=BOUND * 0.15 / 120**0.5)


def test_a_change_follows_the_parameter_that_gives_its_day():
    literal = AGES.replace(changes=[{"day": 10.5, "until": 21, "set": {"beta": 0.1}}])
    named = AGES.replace(
        parameters={**AGES.parameters, "end": "2 * lockdown"},
        changes=[{"day": "lockdown", "until": "end", "set": {"beta": 0.1}}],
    )
    moved = named.replace(changes=named.changes, parameters={**named.parameters, "lockdown": 10.5})
    assert ode.solve(moved).mean.equals(ode.solve(literal).mean)
    assert named.with_parameters(lockdown=10.5) == moved


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"changes": [{"day": "closure", "set": {"beta": 0}}]}, '"closure" must be a number under'),
        ({"changes": [{"day": "risk", "set": {"beta": 0}}]}, "the same for everyone"),
        ({"changes": [{"day": "cut", "set": {"cut": 0}}]}, "is read once"),
        ({"parameters": {"beta": 1, "cut": 1, "lockdown": "lockdown + 1"}}, "must be a number"),
        ({"parameters": {"beta": 1, "cut": 1, "lockdown": -3}}, "day"),
        ({"reporting": {"infection[yung]": 0.5}}, "young"),
    ],
)
def test_a_scenario_with_a_bad_day_or_selection_is_refused(keys, words):
    with pytest.raises(ode.InputError, match=words):
        AGES.replace(**keys)


def survey(value=5, trials=20):
    return pd.DataFrame({"day": [20], "value": [value], "trials": [trials]})


@pytest.mark.parametrize(
    ("seen", "options", "words"),
    [
        ({"I[teens]": reports(1)}, {}, "young, old"),
        ({"I + infection": reports(1)}, {}, "compartments, or else flows"),
        ({"infection": survey()}, {}, "samples the living on a day"),
        ({"R": survey(21)}, {}, "21 positive of 20 tested"),
        ({"R": survey(0.25)}, {}, "whole numbers"),
        ({"R": survey(trials=np.nan)}, {}, "5 positive of nan"),
        ({"R": survey()}, {"noise": "poisson"}, "has trials"),
        ({"R": survey(), "I": reports(1)}, {"noise": "binomial"}, '"I" needs trials'),
        ({"R": survey(), "I": reports(1)}, {"noise": {"": "poisson", "R": "poisson"}}, "has trials"),
        ({"R": survey(), "I": reports(1)}, {"reporting": {"R": 0.5}}, "share reported"),
        ({"R": survey()}, {"completeness": [0.5]}, "no series takes a completeness"),
        ({"R": survey()}, {"sensitivity": 85}, "fractions"),
        ({"I": reports(1)}, {"specificity": 0.9}, "no series takes a specificity"),
        ({"I": reports(1)}, {"completeness": [60, 80]}, "shares from 0 to 1"),
        ({"I": reports(1)}, {"completeness": 0.5}, "a list"),
        ({"I": reports(1)}, {"completeness": [0.5] * 99}, "only 61 reports"),
    ],
)
def test_observations_that_make_no_sense_are_refused(seen, options, words):
    with pytest.raises(ode.InputError, match=words):
        ode.fit(AGES, seen, ["beta"], **options)


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_aic_charges_for_each_estimate_and_ranks_the_models():
    seen = {"infection": reports(1)}
    fits = {
        "wrong": ode.fit(GUESS, seen, ["beta"], starts=1),
        "right": ode.fit(GUESS, seen, ["beta", "gamma"], starts=1),
        "poisson": ode.fit(GUESS, seen, ["beta", "gamma"], starts=1, noise="poisson"),
    }
    curves, size = fits["right"].curves, fits["right"].quality["scatter"].iloc[0]
    exact = stats.nbinom.logpmf(curves["observed"], size, size / (size + curves["fitted"])).sum()
    assert fits["right"].aic == pytest.approx(2 * 3 - 2 * exact, abs=1e-3)
    table = ode.compare_fits(fits)
    assert table[["model", "estimated"]].to_numpy().tolist() == [["right", 3], ["wrong", 2], ["poisson", 2]]
    assert table["weight"].tolist() == pytest.approx([1, 0, 0], abs=1e-3)
    for other in ({"observations": {"infection": reports(1)[:40]}}, {"noise": "least-squares"}):
        rival = ode.fit(GUESS, **{"observations": seen} | other, estimate=["beta"], starts=1)
        with pytest.raises(ode.InputError, match="same reports"):
            ode.compare_fits(fits | {"other": rival})
