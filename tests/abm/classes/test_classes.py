"""Classes with fixed factors, against solvers that are written here and know nothing of groups."""

import json

import numpy as np
import pytest
from scipy import integrate, optimize

import abm
import ode
from abm.ensembles.plan import Plan
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, town, with_flows


def kind(name, **attributes):
    return type(name, (abm.Person,), attributes)


Elderly = kind("Elderly", susceptibility=1.5, multipliers={"death": 6, "recovery": 0.7})
Busy = kind("Busy", susceptibility=2, infectiousness=3, multipliers={"recovery": 2})
Careful = kind("Careful", susceptibility=0.4, infectiousness=0.5)
AGENTS = {Elderly: 0.2, Busy: 0.15, Careful: 0.65}
SHARES = np.array([0.2, 0.15, 0.65])
CATCH, SPREAD, RECOVER, DIE = np.array([[1.5, 2, 0.4], [1, 3, 0.5], [0.7, 2, 1], [6, 1, 1]])
AGES = {"names": ["young", "old"], "shares": [0.6, 0.4], "contacts": [[1.5, 0.4], [0.6, 0.7]]}


def sird(births=0.0, **keys):
    """The dead leave, so the classes' shares of those whom one meets drift apart."""
    flows = [
        flow("S", "I", "beta", contact={"I": 1}, name="infection"),
        flow("I", "R", 0.2, name="recovery"),
        flow("I", None, 0.05, name="death"),
        *[flow(None, "S", births, per=["S", "I", "R"], name="birth")] * bool(births),
    ]
    keys = {"population": 20_000, "days": 15, "initial": {"I": 1000}, "parameters": {"beta": 0.5}, **keys}
    return model("S I R", flows, **keys)


def solved(sizes=(1,), contacts=((1,),), births=0.0, die=DIE):
    """Return the last day's people, by compartment, age and class."""

    def slope(_, state):
        s, i, r = state.reshape(3, len(sizes), 3)
        alive = (s + i + r).sum(axis=1)
        caught = 0.5 * (np.array(contacts) @ (i @ SPREAD / alive))[:, None] * CATCH * s
        born = births * np.outer(alive, SHARES)
        return np.ravel([born - caught, caught - (0.2 * RECOVER + 0.05 * die) * i, 0.2 * RECOVER * i])

    start = np.multiply.outer([19_000, 1000, 0], np.outer(sizes, SHARES))
    return integrate.solve_ivp(slope, (0, 15), start.ravel(), rtol=1e-10).y[:, -1].reshape(start.shape)


def last(result, by, column="mean"):
    rows = result.by(by).query("day == 15 and variable in ('S', 'I', 'R')")
    return rows[column].to_numpy().reshape(-1, 3).T


@pytest.mark.parametrize("births", [0, 0.02])
def test_their_ode_is_exact_with_ages_deaths_and_births(births):
    grouped = abm.as_groups(sird(births, groups=AGES), AGENTS)
    assert grouped.groups.names[:4] == ("young_Elderly", "young_Busy", "young_Careful", "old_Elderly")
    exact = solved(AGES["shares"], AGES["contacts"], births)
    assert last(ode.solve(grouped), "group") == pytest.approx(exact.reshape(3, -1), rel=1e-7)
    curves = abm.simulate(sird(births, groups=AGES), engine="ode", agents=AGENTS)
    assert last(curves, "class") == pytest.approx(exact.sum(axis=1), rel=1e-7)
    assert last(curves, "group") == pytest.approx(exact.sum(axis=2), rel=1e-7)


@pytest.mark.slow
def test_three_classes_match_the_solver_and_a_wrong_multiplier_does_not(engine):
    runs = run(sird(0.02, groups=AGES), engine, size := 16, agents=AGENTS)
    errors = last(runs, "class", "sd") / size**0.5
    right, wrong = (solved(AGES["shares"], AGES["contacts"], 0.02, die) for die in (DIE, DIE * [1.1, 1, 1]))
    assert (abs(last(runs, "class") - right.sum(axis=1)) / errors).max() < BOUND
    assert (abs(last(runs, "class") - wrong.sum(axis=1)) / errors).max() > BOUND


def test_r0_and_a_lone_cases_chance_of_dying_out():
    scenario, leave = sird(initial={"I": 1}, days=40), 0.2 * RECOVER + 0.05 * DIE
    theory, offspring = ode.analyse(abm.as_groups(scenario, AGENTS)), 0.5 * SPREAD / leave
    assert theory.r0 == pytest.approx((SHARES * CATCH) @ offspring)
    # A case of each class has geometric offspring, who are drawn by share and susceptibility.
    lives = optimize.fixed_point(lambda x: 1 - 1 / (1 + offspring * ((SHARES * CATCH) @ x)), np.ones(3))
    assert theory.fade_out == pytest.approx(1 - SHARES @ lives)


def test_those_born_infected_draw_their_class_too():
    scenario = with_flows(sird(initial={"I": 1}), flow(None, "I", 0.1, per=["I"]))
    theory, leave = ode.analyse(abm.as_groups(scenario, AGENTS)), 0.2 * RECOVER + 0.05 * DIE
    causes = (
        0.5 * np.outer(SHARES * CATCH, SPREAD) + 0.1 * SHARES[:, None]
    )  # by the new case's class and the old
    assert theory.r0 == pytest.approx(np.linalg.eigvals(causes / leave).real.max())
    lives = optimize.fixed_point(lambda x: 1 - 1 / (1 + x @ causes / leave), np.ones(3))
    assert theory.fade_out == pytest.approx(1 - SHARES @ lives)


@pytest.mark.parametrize("engine", ["mesa", "events", "counts"])
def test_a_first_case_is_of_each_class_by_its_share(engine):
    scenario = model("S I", [flow("S", "I", 0)], 21, 1, initial={"I": 1})
    rows = (
        run(scenario, engine, 200, agents={kind("Few"): 0.3})
        .by("class")
        .query("day == 0 and variable == 'I'")
    )
    assert share_score(200 * rows["mean"].iloc[0], 200, 0.3) < BOUND
    assert rows["mean"].sum() == pytest.approx(1)


def test_dying_out_is_judged_with_the_classes():
    scenario = sir(population=2000, initial={"I": 30}, days=150).with_parameters(beta=0.08)
    found = abm.compare(
        scenario, agents=kind("Loud", infectiousness=5), engine="counts", replicates=4, seed=1
    )
    assert (found.theory.fade_out, found.died_out, abm.died_out(found.ensemble).any()) == (1, 0, False)
    assert (found.ensemble.final("I") == 0).any()


@pytest.mark.slow
def test_a_networks_effect_is_not_put_down_to_the_classes():
    scenario = sir(population=1000, network={"kind": "small_world", "mean_degree": 4}, days=100)
    found = abm.compare(scenario, agents={kind("Idle"): 0.3}, engine="events", replicates=12, seed=1)
    (effect,) = (each for each in found.class_effects if each.outcome == "infections")
    assert not effect.clear
    assert effect.margin < found.ode.mean["infection"].sum() - effect.without


def test_a_class_that_resizes_the_groups_is_noted():
    scenario, old = sird(groups=AGES, days=1), kind("Old", group="old")
    assert not abm.compare(scenario, agents={old: 0.4}, engine="counts", replicates=1).notes
    with pytest.warns(ode.InputWarning, match=(words := '"old" has 64.00% of the people, and not 40.00%')):
        found = abm.compare(scenario, agents={old: 0.64}, engine="counts", replicates=1)
    assert sum(words in note for note in found.notes) == 1


def test_classes_are_as_near_their_shares_as_whole_people_allow():
    people = abm.Model(town(population=5001), seed=1, agents={kind("A"): 1 / 3, kind("B"): 1 / 3})
    assert [len(agents) for agents in people.agents_by_type.values()] == [1667] * 3


@pytest.mark.parametrize("engine", ["mesa", "counts"])
@pytest.mark.slow
def test_the_verdict_says_what_they_change_and_names_a_wrong_multiplier(engine):
    scenario = sird(places={"names": ["a", "b"], "shares": [0.5, 0.5], "density": [1.4, 0.6]})
    found = abm.compare(scenario, runs := run(scenario, engine, 10, agents=AGENTS))
    assert (found.follows_rates, found.agrees, found.class_comparison.follows_rates) == (False, False, True)
    assert found.changes["flow"].tolist() == ["infection", "recovery", "death"]
    assert all(words in found.verdict for words in ("classes change infection", "follow the rates:", "R0 is"))
    assert "NOT" not in found.verdict
    mistaken = {kind("Elderly", susceptibility=1.5, multipliers={"death": 6.6, "recovery": 0.7}): 0.2}
    judged = abm.compare(abm.as_groups(scenario, mistaken | {Busy: 0.15, Careful: 0.65}), runs)
    assert judged.follows_rates is False
    assert 'The flow "death" in Elderly runs at 0.9' in judged.verdict


def test_errors_that_cancel_between_classes_are_caught():
    scenario = model("A B", [flow("A", "B", 0.01)], 200_000, 1)
    agents = {kind("Fast", multipliers={"A_to_B": 1.2}): 0.5, kind("Slow", multipliers={"A_to_B": 0.8}): 0.5}
    runs = run(scenario, "counts", 5, agents=agents)
    judged = abm.compare(abm.as_groups(scenario, {kind("Fast"): 0.5, kind("Slow"): 0.5}), runs)
    assert judged.flows["low"].item() < 1 < judged.flows["high"].item()
    assert all(f'"A_to_B" in {name} runs' in judged.verdict for name in ("Fast", "Slow"))


@pytest.mark.slow
def test_mesa_keeps_its_order_when_the_infectious_also_recover_fast():
    """Averaging the two factors apart would infect 1.5% too many at this step."""
    quick = {kind("Quick", infectiousness=10, multipliers={"recovery": 4}): 0.2}
    scenario = sir(population=200_000, initial={"I": 40_000}, days=3)
    row = abm.compare(
        abm.as_groups(scenario, quick), run(scenario, "mesa", 2, step=0.5, agents=quick)
    ).flows.iloc[0]
    assert abs(row.observed - row.expected) < BOUND * row.expected**0.5 < 0.015 * row.expected


def test_policies_and_first_cases_that_name_a_group_reach_all_its_classes():
    scenario = with_flows(
        town(days=50, initial={"I1": {"people": 30, "group": "high_risk", "place": "centre"}}),
        flow("S", "R2", daily=300, priority=["high_risk", "centre"]),
        flow(None, "I1", 1, groups="low_risk"),
        triggers=[{"name": "t", "watch": "R1", "above": 50, "groups": "high_risk", "set": {"t2": 5}}],
    )
    plain, split = ode.solve(scenario), abm.simulate(scenario, engine="ode", agents={kind("Idle"): 0.3})
    for by in ("group", "place"):
        assert split.by(by)["mean"].to_numpy() == pytest.approx(plain.by(by)["mean"].to_numpy(), abs=1e-5)


def test_a_classs_state_and_group_are_its_start_in_the_ode_too():
    agents = {kind("Immune", state="R"): 0.4, kind("Old", group="old"): 0.2}
    scenario = sird(groups=AGES, population=2000, initial={"I": {"people": 100, "group": "young"}})
    on_mesa, curves = (
        run(scenario, "mesa", agents=agents),
        abm.simulate(scenario, engine="ode", agents=agents),
    )
    for result in (on_mesa, curves):
        start = result.by("group").query("day == 0 and variable in ('S', 'I', 'R')")["mean"]
        assert start.tolist() == pytest.approx([550, 100, 550, 600, 0, 200])


def test_a_saved_scenario_gives_the_classes_runs(tmp_path):
    abm.as_groups(sird(), AGENTS).save(tmp_path / "classes.toml")
    assert run(ode.load(tmp_path / "classes.toml"), "events").runs.equals(
        run(sird(), "events", agents=AGENTS).runs
    )


def test_contrasts_are_paired_and_large_populations_leave_mesa():
    effect = abm.contrast(sird(), sird().with_parameters(beta=0.45), agents=AGENTS, replicates=4, seed=1)
    exact = [
        ode.solve(abm.as_groups(each.scenario, AGENTS)).mean["infection"].sum()
        for each in effect.results.values()
    ]
    averted = np.subtract(*(each.values("infection").sum(axis=1) for each in effect.results.values()))
    assert effect.paired
    assert score(averted, exact[0] - exact[1]) < 2 * BOUND  # Student's t with 3 degrees of freedom
    assert Plan([sird(population=10**10)], {"agents": AGENTS}).engine == "counts"


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"multipliers": {"deaht": 2}}, 'Mine.multipliers: unknown flow "deaht". Did you mean "death"'),
        ({"multipliers": {"birth": 2}}, "is an inflow"),
        ({"multipliers": 2}, "must be a dict"),
        ({"multipliers": {"death": -1}}, r'Mine.multipliers\["death"\] multiplies a rate'),
        ({"susceptibility": "0.5"}, "Mine.susceptibility multiplies a rate"),
        ({"infectiousness": [1, 2]}, "one number"),
        ({"group": "old"}, 'Mine: unknown group "old"'),
        ({"state": "R"}, "would also give to newcomers"),
        ({"step": print}, "Mine has a step"),
        ({"__init__": print}, "Mine has its own __init__"),
        ({"susceptibility": abm.Column(print)}, "a factor that is drawn"),
    ],
)
def test_what_cannot_be_a_group_is_refused_by_name(attributes, words):
    with pytest.raises(ode.InputError, match=words):
        abm.as_groups(sird(0.01), kind("Mine", **attributes))
    with pytest.raises(ode.InputError, match=words):
        abm.simulate(sird(0.01), engine="events", agents=kind("Mine", **attributes))


def test_a_factor_that_cannot_do_what_was_meant_is_questioned():
    with pytest.warns(ode.InputWarning, match='no flow has a "contact"'):
        abm.as_groups(model("A B", [flow("A", "B", 1)]), Careful)
    with pytest.warns(ode.InputWarning, match="and not tracing along it"):
        abm.as_groups(sird(tracing={"on": "death", "flows": "recovery"}), Busy)
    with pytest.raises(ode.InputError, match="or a dict of such classes"):
        abm.as_groups(sird(), [Busy, Careful])
    flows = [flow("S", "I", 1, contact={"Iv": 1}), flow("Sv", "Iv", 1, contact={"I": 1})]
    with pytest.warns(ode.InputWarning, match="vectors are agents too"):
        abm.as_groups(model("S I Sv Iv", flows, mixing=["S", "I"], initial={"Sv": 500, "I": 5}), Careful)


def test_runs_from_a_checkpoint_are_judged_alike(tmp_path):
    options = {"engine": "counts", "agents": AGENTS, "replicates": 5, "seed": 1, "checkpoint": tmp_path}
    first, again = (abm.compare(sird(days=5), **options).class_comparison.flows for _ in range(2))
    assert first.equals(again)
    with np.load(path := tmp_path / "0-0.npz") as saved:  # as release 0.1.0 would have saved it
        old = {name: saved[name] for name in ("totals", "class")}
    np.savez(path, **old)
    mixed = abm.compare(sird(days=5), **options).class_comparison
    assert (mixed.follows_rates, mixed.ensemble.breakdowns) == (None, ())


HOME = {"names": ["town", "home"], "shares": [0.95, 0.05], "contacts": [[1, 0], [0, 1]]}
Town, Home = kind("Town", group="town"), kind("Home", group="home")


@pytest.mark.parametrize("engine", ["mesa", "events", "counts", "ode"])
@pytest.mark.parametrize("agents", [{Town: 0.95, Home: 0.05}, {Home: 0.05}, {Home: 0.01, Town: 0.5}])
def test_a_class_takes_its_people_from_its_own_group(engine, agents):
    imports = flow(None, "I", 2, groups="home")
    scenario = with_flows(sir(population=1000, days=20, groups=HOME), imports)
    scenario = scenario.replace(initial={"I": {"people": 10, "group": "home"}})
    rows = run(scenario, engine, agents=agents).by("group").set_index(["variable", "day"])
    assert [rows.loc[name, 0]["mean"].tolist() for name in "SI"] == [
        pytest.approx(x) for x in ([950, 40], [0, 10])
    ]
    assert not rows.loc["I"].query("group == 'town'")["mean"].round(6).any()


def test_a_class_takes_its_people_from_its_own_place():
    scenario = town(population=1000, initial={"I1": {"people": 10, "place": "centre"}})
    both = kind("Both", group="high_risk", place="centre")
    agents = {kind("Suburban", place="suburbs"): 0.72, kind("Frail", group="high_risk"): 0.18, both: 0.02}

    def start(**options):
        return sorted(abm.Model(scenario, seed=1, **options).agents.get(["state", "group", "place"]))

    assert start(agents=agents) == start()


def test_a_class_that_outgrows_its_group_leaves_the_placed_cases_where_they_are():
    scenario = sir(population=1000, days=1, groups=HOME, initial={"I": {"people": 100, "group": "town"}})
    for engine in ("mesa", "ode"):
        with pytest.warns(ode.InputWarning, match='"home" has 50.00% of the people'):
            rows = run(scenario, engine, agents={Home: 0.5}).by("group").query("day == 0")
        assert rows.query("variable in ('S', 'I')")["mean"].tolist() == pytest.approx([400, 100, 500, 0])


def test_an_earlier_release_s_runs_of_a_class_with_a_group_are_kept_with_a_warning(tmp_path):
    options = {"agents": {Home: 0.05}, "checkpoint": tmp_path}
    first = run(scenario := sir(population=1000, days=2, groups=HOME), "counts", **options)
    manifest = json.loads((path := tmp_path / "checkpoint.json").read_text())
    path.write_text(json.dumps(manifest | {"versions": ["0.1.0"]}))
    with pytest.warns(ode.InputWarning, match="took its people from all of them"):
        assert run(scenario, "counts", **options).runs.equals(first.runs)
