"""Importing SBML: small models against their equations, and published ones against other simulators."""

import warnings

import libsbml
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ode
from tests import sbml
from tests.helpers import run

PEOPLE, RATES = {"S": 990, "I": 10, "R": 0}, {"beta": 0.5, "gamma": 0.2}
RECOVERY = "I -> R: gamma * I"


@pytest.fixture
def imported(tmp_path):
    def convert(species=PEOPLE, *parts, options=None, **keys):
        (tmp_path / "model.xml").write_text(sbml.document(species, *parts, **keys))
        return ode.import_sbml(tmp_path / "model.xml", **{"days": 20, **(options or {})})

    return convert


def assert_solves(scenario, slope, start, names="SIR", unit=1):
    exact = solve_ivp(slope, (0, 20), start, t_eval=range(21), rtol=1e-10, atol=1e-10, max_step=0.1).y.T
    np.testing.assert_allclose(ode.solve(scenario).mean[list(names)][::unit], exact, rtol=1e-6, atol=1e-5)


def sir_slope(force):
    return lambda t, y: [-force(t, *y) * y[0], force(t, *y) * y[0] - 0.2 * y[1], 0.2 * y[1]]


def test_the_names_of_species_become_labels(imported):
    def name(model):
        for species, words in {"S": "At\nrisk ", "I": "I", "t": "Over it (t)"}.items():
            model.getSpecies(species).setName(words)

    scenario = imported({"S": 9, "I": 1, "t": 0}, ["S + I -> 2 I: S * I / 10", "I -> t: I / 5"], edit=name)
    assert scenario.labels == {"S": "At risk", "t_": "Over it"}


@pytest.mark.smoke
def test_a_transmission_term_becomes_a_contact(imported):
    reactions = ["S + I -> 2 I: town * beta * S * (I + R / 4) / N", RECOVERY]
    scenario = imported(PEOPLE, reactions, RATES | {"N": 0}, {"N": "S + I + R"})
    assert scenario.to_dict()["flows"] == [
        {"name": "r1", "from": "S", "to": "I", "rate": "beta", "contact": {"I": 1, "R": "1 / 4"}},
        {"name": "r2", "from": "I", "to": "R", "rate": "gamma"},
    ]


@pytest.mark.parametrize(
    ("law", "force"),
    [
        (f"{'abs(' * 60}beta{')' * 60} * S * I / 1000", lambda t, s, i, r: 5e-4 * i),
        ("beta * S * I / 1000", lambda t, s, i, r: 5e-4 * i),
        ("beta * S^1.2 * I / 4000", lambda t, s, i, r: s**0.2 * i / 8000),
        (
            "S * I / (500 + I) * tanh(time) + S * R / 1e4",
            lambda t, s, i, r: i / (500 + i) * np.tanh(t) + r / 1e4,
        ),
        (
            "piecewise(S / 50, time < 3 && !(time > 1 && time < 2), 0)",
            lambda t, *_: (t < 1 or 2 < t < 3) / 50,
        ),
        (
            "S * log10(10 + I) / root(3, 1e6) * ceil(time / 7.5)",
            lambda t, s, i, r: np.log10(10 + i) / 100 * np.ceil(t / 7.5),
        ),
        (
            f"S * ({' + '.join(f'I / (1e5 + {n} * R)' for n in range(60))})",
            lambda t, s, i, r: sum(i / (1e5 + n * r) for n in range(60)),
        ),
    ],
    ids=range(7),
)
def test_laws(imported, law, force):
    assert_solves(imported(PEOPLE, [f"S -> I: {law}", RECOVERY], RATES), sir_slope(force), [990, 10, 0])


def test_shares_and_weeks_become_people_and_days(imported):
    reactions, events = (
        ["S -> I: beta * S * I * exp(-time / 30)", RECOVERY],
        [("time >= 3", {"beta": "2 * beta"})],
    )
    options = {"population": 1000, "time_unit": 7, "days": 140}
    scenario = imported({"S": 0.99, "I": 0.01, "R": 0}, reactions, RATES, None, events, options=options)
    slope = sir_slope(lambda t, s, i, r: (1 + (t >= 3)) * 5e-4 * i * np.exp(-t / 30))
    assert_solves(scenario, slope, [990, 10, 0], unit=7)
    with pytest.warns(ode.InputWarning, match="If they are shares, add --population"):
        imported({"S": 0.99, "I": 0.01, "R": 0}, reactions, RATES)


def test_a_species_in_a_law_is_a_concentration(imported):
    scenario = imported(PEOPLE, ["S -> I: town * beta * S * I", "I -> R: town * gamma * I"], RATES, size=1000)
    assert_solves(scenario, sir_slope(lambda t, s, i, r: 5e-4 * i), [990, 10, 0])


def test_an_event_reads_its_values_once(imported):
    events = [
        ("time > 2", {"beta": "gamma * time"}),
        ("time > 5 && 1 < 2", {"gamma": "0.2"}),
        ("time >= 0", {"beta": "9"}),
    ]
    scenario = imported(PEOPLE, ["S -> I: beta * S * I / 1000", RECOVERY], RATES, None, events)
    assert [(change.day, dict(change.set)) for change in scenario.changes] == [
        (2, {"beta": 0.4}),
        (5, {"gamma": 0.2}),
    ]


@pytest.mark.parametrize("reaction", ["S <-> I: 0.3 * S - 0.1 * I", "S -> I: 0.1 * (3 * S - I)"])
def test_a_law_that_can_be_negative_becomes_a_flow_each_way(imported, reaction):
    start = {"S": 100, "I": 900, "R": 0}
    scenario = imported(start, [reaction, "R -> : R"])
    assert [(flow.name, flow.source) for flow in scenario.flows][:2] == [("r1", "S"), ("r1_back", "I")]
    assert_solves(scenario, lambda t, y: [0.1 * y[1] - 0.3 * y[0], 0.3 * y[0] - 0.1 * y[1]], [100, 900], "SI")


def test_rate_rules_are_matched_into_flows(imported):
    rules = {"S'": "-beta * S * I / 1000", "I'": "beta * I * S / 1000 - (gamma + mu) * I", "R'": "gamma * I"}
    with pytest.warns(ode.InputWarning, match="matched by their terms"):
        scenario = imported(PEOPLE, [], RATES | {"mu": 0.01}, rules)
    assert {(flow.source, flow.target): flow.rate for flow in scenario.flows if not flow.contact} == {
        ("I", "R"): "gamma",
        ("I", None): "mu",
    }
    assert ode.analyse(scenario).r0 == pytest.approx(0.5 / 0.21)


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_what_exchanges_nothing_is_no_people(imported):
    rules = {
        "C'": "b * S * I / 1000",
        "S'": "-b * S * I / 1000",
        "I'": "b * S * I / 1000 - I / 5",
        "R'": "I / 5",
    }
    scenario = imported({"C": 10} | PEOPLE | {"b": 0.5}, [], {}, rules | {"b'": "0.05 * (0.1 - b)"})
    assert (scenario.population, list(scenario.environment)) == (1000, ["C", "b"])
    assert ode.analyse(scenario).r0 == pytest.approx(2.5)
    counted = imported(PEOPLE | {"C": 10}, ["S -> I: S * I / 2000", "-> C: S * I / 2000", RECOVERY], RATES)
    assert (counted.population, list(counted.environment)) == (1000, ["C"])


def test_two_outcomes_with_one_law_are_both_people(imported):
    scenario = imported(PEOPLE | {"D": 0}, [RECOVERY, "I -> D: gamma * I"], RATES)
    assert scenario.compartments == ("I", "R", "D")


def test_a_model_in_shares_follows_its_population(imported):
    shares, reactions = {"S": 0.99, "I": 0.01, "R": 0}, ["S -> I: beta * S * I", RECOVERY]
    small = imported(shares, reactions, RATES, options={"population": 1e3})
    np.testing.assert_allclose(ode.solve(small.replace(population=10**6)).mean / 1000, ode.solve(small).mean)


@pytest.mark.parametrize("trigger", ["time - 2 * gamma >= 5", "clock > 10.8", "!(time < 5.4)"])
def test_set_times_however_they_are_written(imported, trigger):
    scenario = imported(
        PEOPLE, ["I -> R: beta * I"], RATES | {"clock": 0}, {"clock": "2 * time"}, [(trigger, {"beta": "1"})]
    )
    assert [change.day for change in scenario.changes] == [5.4]


def test_a_running_total_joins_the_environment(imported):
    with pytest.warns(ode.InputWarning, match='"C" only counts'):
        scenario = imported(PEOPLE | {"C": 0}, ["S -> I + C: beta * S * I / 1000", RECOVERY], RATES)
    curves = ode.solve(scenario).mean
    np.testing.assert_allclose(curves["C"], 990 - curves["S"], atol=1e-7)


def test_ids_that_mean_something_else_here_are_renamed(imported):
    scenario = imported(
        {"day": 100}, ["day -> : t * population * day * time"], {"t": 0.1, "population": 0.02}
    )
    assert ode.solve(scenario).mean["day_"][20] == pytest.approx(100 * np.exp(-0.4))


@pytest.mark.parametrize(
    ("law", "days", "words"),
    [
        ("8", 12, '"X" below zero'),
        ("X / 10 + 10", 6, '"X" below zero'),
        ("piecewise(8, X > 0, 0)", 12, '"X" to zero without slowing'),
        ("piecewise(X / 10, time < 15)", 14, "no value"),
        ("sqrt(17.5 - time) * X / 100", 17, "not a number on day 17.5"),
    ],
)
def test_a_run_that_is_cut_short_lasts_as_long_as_it_can_and_says_why(imported, law, days, words):
    with warnings.catch_warnings(record=True, action="always") as said:
        scenario = imported({"X": 100}, [f"X -> : {law}"])
    assert scenario.days == days
    assert words in str(said[0].message)


@pytest.mark.parametrize(
    "condition",
    [
        "I > 100",
        "!(I <= 100)",
        "I - 100 > 0",
        "0 > 100 - I",
        "(I >= 100 || R > 2000) && time > 1 && time < 90",
    ],
)
def test_a_threshold_can_hold_the_run(imported, condition):
    reactions, rules = (
        ["S -> I: beta * S * I / 1000", RECOVERY],
        {"beta": f"piecewise(0.1, {condition}, 0.3)"},
    )
    scenario = imported(PEOPLE, reactions, RATES | {"gamma": 0.1}, rules, options={"days": 40})
    assert ode.solve(scenario).mean.loc[40, list("SIR")].tolist() == pytest.approx(
        [574.63, 100, 325.37], abs=0.005
    )


def test_a_threshold_is_seen_beside_far_larger_flows(imported):
    reactions = [
        "S -> I: piecewise(0.1, I > 100, 0.3) * S * I / 1000",
        "I -> R: I / 10",
        "S -> : 1e3 * S",
        "-> S: 1e3 * S",
    ]
    assert imported(PEOPLE, reactions).days == 20


def delayed(days, values_from_trigger):
    def edit(model):
        model.getEvent(0).createDelay().setMath(libsbml.parseL3Formula(str(days)))
        model.getEvent(0).setUseValuesFromTriggerTime(values_from_trigger)

    return edit


@pytest.mark.parametrize(("edit", "day"), [(delayed(0, True), 4), (delayed(2, False), 6)])
def test_a_value_that_is_read_as_its_event_takes_effect_may_change_before(imported, edit, day):
    scenario = imported(PEOPLE, [RECOVERY], RATES, None, [("time > 4", {"gamma": "time / 10"})], edit=edit)
    assert [(change.day, dict(change.set)) for change in scenario.changes] == [(day, {"gamma": day / 10})]


@pytest.mark.parametrize(
    "keys",
    [
        {"events": [("I < 5", {"seen": "time"}), ("time > 3", {"gamma": "0.4"})]},
        {"events": [("time > 3", {"seen": "I", "gamma": "0.4"})]},
        {"events": [("time > 3", {"gamma": "0.4"})], "rules": {"seen": "delay(I, 2)"}},
    ],
)
def test_what_only_records_an_output_is_left_out(imported, keys):
    with pytest.warns(ode.InputWarning, match="seen.*no species depends"):
        scenario = imported(PEOPLE, [RECOVERY], RATES | {"seen": 0}, **keys)
    assert ode.solve(scenario).mean["I"][5] == pytest.approx(10 * np.exp(-0.2 * 3 - 0.4 * 2))


@pytest.mark.parametrize("fault", ['<layout id="1 2" id="3"/>', "<x:layout/>", "<layout><a></layout>"])
def test_a_faulty_diagram_is_left_out(tmp_path, fault):
    diagram = f'<listOfLayouts xmlns="http://projects.eml.org/bcb/sbml/level2">\n{fault}</listOfLayouts>'
    text = GOOD.replace("<listOfCompartments>", f"<annotation>{diagram}</annotation><listOfCompartments>")
    (path := tmp_path / "x.xml").write_text(text)
    with pytest.warns(ode.InputWarning, match="layout.* is left out"):
        assert ode.solve(ode.import_sbml(path, days=5)).mean["I"][5] == pytest.approx(10 / np.e)
    path.write_text(text := text.replace('initialAmount="10"', 'initialAmount="ten"'))
    line = text[: text.index('"ten"')].count("\n") + 1
    with pytest.raises(ode.InputError, match=f"not valid SBML, at line {line}:"):
        ode.import_sbml(path)


def test_a_declared_time_unit_gets_a_warning(imported):
    with pytest.warns(ode.InputWarning, match=r"add --time-unit 1.157"):
        imported(PEOPLE, [RECOVERY], RATES, edit=lambda model: model.setTimeUnits("second"))


def add_algebraic_rule(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("S - 1"))


def require_package(model):
    model.getSBMLDocument().enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    model.getSBMLDocument().setPackageRequired("comp", True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reactions": ["2 S -> I: S"]}, 'reaction "r1" changes S by -2, I by \\+1'),
        ({"reactions": ["S + I -> R: S * I"]}, 'reaction "r1" changes'),
        ({"reactions": ["I -> R: delay(I, 2)"]}, 'reaction "r1": its formula uses "delay"'),
        ({"reactions": ["I -> R: arctan(I)"]}, "arctan"),
        ({"reactions": ["I -> R: k * I"]}, 'uses "k"'),
        ({"reactions": []}, "nothing in it changes"),
        ({"events": [("I > 50", {"gamma": "1"})]}, 'event "e1": its trigger or delay uses a species'),
        ({"events": [("sin(time) > 0", {"gamma": "1"})]}, "not a set time"),
        ({"events": [("time > 1", {"gamma": "time"})], "edit": delayed(2, True)}, "can change meanwhile"),
        ({"events": [("I < 5", {"beta": "1"}), ("time > 9", {"gamma": "beta"})]}, "uses a species"),
        ({"events": [("I < 5", {"beta": "1"}), ("beta > 0.7", {"gamma": "1"})]}, "uses a species"),
        ({"events": [("I < 5", {"beta": "1"})], "rules": {"gamma": "beta"}}, "uses a species"),
        ({"events": [("time > 1", {"I": "0"})]}, 'it sets "I"'),
        ({"events": [("time > 1", {"gamma": "I"})]}, "depends on the species"),
        ({"events": [("time > 1", {"gamma": "1"}), ("time > 1", {"gamma": "2"})]}, "their order matters"),
        ({"rules": {"gamma": "beta", "beta": "gamma"}}, "in a circle"),
        ({"rules": {"town": "1 + time"}}, 'size of "town" changes'),
        ({"edit": add_algebraic_rule}, "algebraic rule"),
        ({"edit": require_package}, 'package "comp"'),
        ({"edit": lambda model: model.getParameter("gamma").unsetValue()}, '"gamma" has no value'),
        ({"edit": lambda model: model.setConversionFactor("beta")}, "conversion factor"),
        ({"edit": lambda model: model.getReaction(0).setFast(True), "level": (2, 4)}, "marked as fast"),
        (
            {
                "reactions": ["I -> R: f(I)"],
                "edit": lambda model: sbml.add_function(model, "f", "lambda(x, f(x))"),
            },
            "calls itself|too long",
        ),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(imported, keys, words):
    with pytest.raises(ode.InputError, match=words):
        imported(**{"reactions": [RECOVERY], "parameters": RATES, **keys})


GOOD = sbml.document(PEOPLE, [RECOVERY], RATES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD[:400], "not well-formed XML"),
        ("<html></html>", "not SBML"),
        (GOOD.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml', 1), "entities"),
        (
            GOOD.replace("<ci> I </ci>", "<apply><minus/>" * 999 + "<ci> I </ci>" + "</apply>" * 999),
            "levels of nesting",
        ),
        (GOOD.replace("<ci> I </ci>", "<ci> I </ci>" * 9999), "elements in one formula"),
        (GOOD.replace("<ci> gamma </ci>", "<cn> 0,2 </cn>"), '"0,2" is no real number'),
        (GOOD + " " * 17_000_000, "limit"),
        (GOOD.replace('initialAmount="10"', 'initialAmount="ten"'), "not valid SBML, at line"),
    ],
    ids=range(8),
)
def test_bad_files_end_the_command_and_write_nothing(cli, tmp_path, text, words):
    (tmp_path / "x.xml").write_text(text)
    status, _, said = cli("import", "x.xml", "--out", "x.toml")
    assert (status, (tmp_path / "x.toml").exists()) == (2, False)
    assert words in said


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_the_command_writes_the_same_scenario(cli, tmp_path):
    (tmp_path / "x.xml").write_text(sbml.rich(), encoding="utf-16")
    assert (
        cli("import", "x.xml", "--out", "x.toml", "--population", "1e4", "--time-unit", 2, "--days", 9)[0]
        == 0
    )
    assert ode.load("x.toml") == ode.import_sbml("x.xml", population=10_000, time_unit=2, days=9)
    assert "[[flows]]" in cli("import", "x.xml")[1]
    assert cli("import", "x.xml", "--out", "x.xml")[0] == 2
    assert cli("import", "x.xml", "--out", "x.toml")[0] == 0
    assert (ode.load("x.toml").days, ode.load("x-kept-1.toml").days) == (365, 9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_published_models_match_libroadrunner(real_data):
    paths = sorted((real_data / "sbml").glob("*.xml"))
    assert len(paths) == 15
    for path in paths:
        expected = pd.read_csv(path.with_suffix(".reference.csv"), index_col="time")
        unit, people = round(200 / expected.index[-1]), 10**6 if expected.iloc[0].sum() < 20 else None
        curves = ode.solve(ode.import_sbml(path, population=people, time_unit=unit, days=200)).mean
        found = curves.loc[np.round(expected.index * unit), expected.columns].to_numpy() / (people or 1)
        assert ((found - expected).abs().max() <= 1e-6 * expected.abs().max()).all(), path.name


@pytest.mark.slow
@pytest.mark.parametrize("case", [f"{number:05}" for number in range(1, 28)])
@pytest.mark.filterwarnings("ignore::ode.InputWarning")
def test_the_stochastic_test_suite(real_data, case):
    folder = real_data / "dsmts" / case
    runs = 1000 if case in ("00005", "00023") else 10_000  # those have 100 times the events, or more
    result = run(ode.import_sbml(folder / f"{case}-sbml-l3v2.xml", days=50), "events", runs)
    exact = pd.read_csv(folder / f"{case}-results.csv")[1:]
    for name in result.scenario.compartments:
        mean, sd = exact[f"{name}-mean"], exact[f"{name}-sd"]
        assert (abs(result.mean[name][1:] - mean) / sd * np.sqrt(runs) < 4.5).all()
        assert case == "00003" or (abs((result.sd[name][1:] / sd) ** 2 - 1) * np.sqrt(runs / 2) < 6).all()
