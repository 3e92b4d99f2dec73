"""The engines against the rates, the theory and each other; and what the verdict says of them."""

import json
import warnings

import numpy as np
import pytest

import abm
import ode
from abm import died_out
from abm.classes.runs import classes_in
from abm.comparison.flows import check_flows
from abm.ensembles.plan import Plan
from abm.ensembles.replicates import Keep
from tests.helpers import BOUND, flow, run, score, share_score, with_flows
from tests.properties.generator import FEATURES, POLICIES, draw, tangle


def many_cases(draft, **keys):
    return draft.scenario(initial=draft.keys["initial"] | {"I": 100}, days=40, **keys)


def flow_score(row):
    return abs(row.observed - row.expected) / np.sqrt(row.expected + 1)


@pytest.mark.scenarios(5)
def test_every_engine_follows_the_rates_and_no_others(seed, engine):
    draft = draw(seed + 1000 * len(engine), never=["individuals"] * (engine == "counts"))
    scenario = many_cases(draft)
    runs = run(scenario, engine, 2 if engine == "mesa" else 8, seed)
    checked = check_flows(scenario, runs)
    assert set(checked.reasons) == {"dose", "pulse"} & set(scenario.variables)
    assert max(map(flow_score, checked.judged.itertuples())) < BOUND
    faster = [
        f | {"rate": f"1.25 * {f['rate']}"} if f.get("name") == "recovery" else f for f in draft.keys["flows"]
    ]
    other = check_flows(many_cases(draft, flows=faster), runs)
    assert other.totals["expected"][0] == pytest.approx(1.25 * checked.totals["expected"][0])
    assert "recovery" in other.off["flow"].tolist()


@pytest.mark.scenarios(2)
def test_classes_follow_their_own_rates_on_every_engine(seed, engine, rng):
    always = [["births"], ["groups", "doses"], ["reservoir"], []][(seed + len(engine)) % 4]
    draft = draw(seed + 50 * len(engine), always, never=["individuals"] * (engine == "counts"))
    scenario, agents = draft.scenario(initial=draft.keys["initial"] | {"I": 1500}, days=8), {}
    for name in ("One", "Other"):
        factors = dict(zip(("susceptibility", "infectiousness"), rng.uniform(0.5, 2, 2), strict=True))
        multipliers = {"recovery": rng.uniform(1.5, 2), "infection": rng.uniform(0.8, 1.5)}
        agents[type(name, (abm.Person,), factors | {"multipliers": multipliers})] = rng.uniform(0.2, 0.4)
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):  # of vectors
        runs, grouped = run(scenario, engine, 2, seed, agents=agents), abm.as_groups(scenario, agents)
    own = check_flows(grouped, classes_in(runs)[1])
    assert set(own.reasons) == {"dose", "pulse"} & set(scenario.variables)
    assert own.in_groups.empty
    assert max(map(flow_score, own.judged.itertuples())) < BOUND
    assert "recovery" in check_flows(scenario, runs).off["flow"].tolist()


@pytest.mark.scenarios(1)
@pytest.mark.slow
def test_a_run_is_the_same_however_little_is_kept(seed, engine):
    draft = draw(seed + 100 * len(engine), ["groups", "doses"], ["individuals"] * (engine == "counts"))
    scenario, options = many_cases(draft), {"engine": engine.replace("general", "events"), "seed": seed}
    (little,) = Plan([scenario], options, paired=engine == "general", keep=Keep.TOTALS).results()
    assert little.runs.equals(run(scenario, engine, 1, seed).runs)


@pytest.mark.scenarios(2)
@pytest.mark.slow
def test_runs_die_out_as_often_as_theory_says(seed):
    never = [
        *POLICIES,
        "spillover",
        "vaccination",
        "waning",
        "births",
        "saturation",
        "memory",
        "dirty_water" if seed < 2 else "",  # whose holds make so many runs slow
        "individuals" if seed % 3 else "vector",
    ]
    draft = draw(seed, always=["immunity"] * (seed % 2), never=never)
    parameters = draft.keys["parameters"] | ({"immune": 8000} if draft.has("immunity") else {})
    scenario = draft.scenario(parameters=parameters, initial=draft.keys["initial"] | {"I": 1}, days=200)
    theory, size = ode.analyse(scenario), 200 if draft.has("individuals", "vector") else 600
    if 0 < theory.growth_rate < 0.04:  # so near the threshold, no line parts the two kinds of run
        scenario = draft.scenario(
            **scenario.to_dict() | {"parameters": parameters | {"beta": 2 * parameters["beta"]}}
        )
        theory = ode.analyse(scenario)
    runs = run(scenario, "events", size, seed)
    died = died_out(runs)
    if theory.fade_out == 1:
        assert (died == (sum(runs.final(name) for name in draft.infected - {"X"}) == 0)).all()
    else:
        assert share_score(died.sum(), size, theory.fade_out) < BOUND


@pytest.mark.scenarios(2)
def test_steps_leave_small_outbreaks_their_spread(seed):
    # Features that add chance of their own, or slow the spread, would hide what a step trims.
    kept = ["transmission", "vaccination", "waning", "births", "reinfection"]
    draft = draw(seed, always=["vaccination"] * (seed % 2), never=set(FEATURES) - set(kept))
    draft.keys["parameters"] |= {"beta": 0.8, "gamma": 0.6}
    scenario, size = draft.scenario(initial=draft.keys["initial"] | {"I": 30}, days=3), 6000
    ill, exact = run(scenario, "counts", size, seed).final("I"), ode.analyse(scenario).noise_sd["I"][3] ** 2
    assert score((ill - ill.mean()) ** 2, exact) < BOUND


@pytest.mark.scenarios(4)
def test_the_findings_on_correct_runs_rest_on_their_tables(seed):
    draft = draw(seed, never=["individuals", *(["doses", "triggers"] if seed % 4 else [])])
    scenario = many_cases(draft) if seed % 2 else draft.scenario(days=40)
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        found = abm.compare(scenario, run(scenario, "counts", 20, seed))
    finding, worst, gaps = found.findings.gap, found.findings.worst, found.daily_gaps
    beyond = gaps[gaps["gap"].abs() > gaps["sampling_error"]]
    peaks = found.ode.mean.max()
    assert found.cause not in ("unexplained", "structure")
    assert found.verdict.startswith("These runs cannot tell") == (found.cause == "too few replicates")
    assert finding.control or "control" not in found.verdict
    if found.agrees:
        assert gaps["sampling_error"].max() <= 0.2 * peaks.max()
        assert (beyond["gap"].abs() <= 0.005 * beyond["compartment"].map(peaks)).all()
        assert beyond.empty == (found.cause == "sampling error")
    elif found.cause != "too few replicates":
        assert abs(worst["gap"]) > worst["sampling_error"]
        assert finding.control or worst[["step_error", "finite_population"]].sum() / worst["gap"] > 0.5


def bounded_tangle(seed):
    """Return a tangle whose sources all mix. Else they could outlast those who do, and there is no ODE."""
    drawn = tangle(seed)
    sources = {name for each in drawn.flows for name in each.contact or ()}
    return drawn.replace(mixing=sorted({*drawn.mixing, *sources})) if drawn.mixing else drawn


@pytest.mark.scenarios(10)
def test_any_tangle_of_flows_follows_its_rates(seed):
    """Many tangles stand still, so people start in every compartment, and one more flow is sure to act."""
    drawn = bounded_tangle(seed)
    start = dict.fromkeys(drawn.compartments[1:], 80)
    scenario = with_flows(drawn, flow("A", "B", "k", name="sure"), parameters={"k": 1.0}, initial=start)
    found = abm.compare(scenario, engine="events", replicates=20, seed=seed)
    assert found.follows_rates is True
    unjudged = found.flows[found.flows["ratio"].isna() & (found.flows["observed"] > 0)]["flow"]
    assert all("ifelse" in each.rate for each in scenario.flows if each.name in set(unjudged))
    assert check_flows(scenario.with_parameters(k=1.3), found.ensemble).follows_rates is False


@pytest.mark.scenarios(10)
def test_any_tangle_of_flows_gets_an_answer_or_a_reason(seed):
    theory = ode.analyse(bounded_tangle(seed))
    values = json.loads(json.dumps(theory.to_dict(), allow_nan=False))
    assert {name for name, value in values.items() if value is None} == set(theory.undefined)
    shares = [values[x] for x in ("fade_out", "final_size", "herd_immunity") if x not in theory.undefined]
    assert all(0 <= share <= 1 + 1e-6 for share in shares)
