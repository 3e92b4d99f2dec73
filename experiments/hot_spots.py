"""What does a crowded centre do to an epidemic?

A tenth of the people live in a crowded centre. The suburbs are thinned so that mean density is 1, and
travel is the share of time that the centre's residents spend outside it, with as much coming the
other way. A model that has places already keeps its own. Each case is set against the same people mixed
evenly: with the same averages and, where there is an R0, with contacts raised to give the same one.
"""

import math

import numpy as np
import pandas as pd

import abm
import ode
from experiments.cli import run_script
from experiments.data.catalogue import US_COMMUTERS, US_OUTLINES, US_PEOPLE
from experiments.report.geography import has_geography, undrawn
from experiments.report.maps import map_animation, place_shares, plot_map
from experiments.report.ranking import plot_ranking, ranking_answers
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.adapting import (
    CONTACT_FACTOR,
    counts_can_run,
    dead_shares,
    mesa_if_able,
    require_contact,
    require_same_when_divided,
    resized,
    with_contact_factor,
)
from experiments.study.effects import SAME_AVERAGES, SAME_R0, Effects, r0
from experiments.study.findings import above, below, signed, with_interval
from experiments.study.hazard import Hazards, against_even_hazard
from experiments.study.study import Study
from experiments.study.twins import Twin

SCENARIO = ode.load("siir").replace(population=500_000, days=300).with_parameters(d1=0)
ASSUMPTIONS = {"centre_density": 4, "centre_travel": 0.05}
OWN = "its own places"


def town(even: ode.Scenario, density: float, travel: float) -> ode.Scenario:
    """Return a centre and its suburbs."""
    return even.replace(
        places={
            "names": ["centre", "suburbs"],
            "shares": [0.1, 0.9],
            "density": [density, (1 - 0.1 * density) / 0.9],
            "travel": [[1 - travel, travel], [travel / 9, 1 - travel / 9]],
        }
    )


def case_name(density: float, travel: float) -> str:
    """Return what a town is called."""
    return f"density {density:g}, travel {travel:g}"


def place_means(result: ode.Result) -> np.ndarray:
    """Return the mean of the runs, by day, place and variable."""
    scenario = result.scenario
    return np.reshape(result.by("place")["mean"].to_numpy(), (scenario.days + 1, -1, len(scenario.variables)))


def by_place(result: ode.Result) -> pd.DataFrame:
    """Return each place's outcomes, from the mean of the runs."""
    means, scenario = place_means(result), result.scenario
    so_far, infected = place_shares(scenario, means)
    outcomes = {"peak_%": 100 * infected.max(axis=0), "peak_day": infected.argmax(axis=0)}
    outcomes["attack_rate_%"] = 100 * so_far[-1]
    if scenario.dead:
        outcomes["dead_%"] = 100 * dead_shares(scenario, means)
    return pd.DataFrame({"place": result.by("place")["place"].unique(), "engine": result.engine, **outcomes})


def run(study: Study) -> None:
    """Vary density and travel; then two maps, and a chain of places."""
    even, effects, twins = study.scenario, Effects(study), {}
    density, travel = study.inputs["centre_density"], study.inputs["centre_travel"]
    require_contact(even)
    if not even.places:
        require_same_when_divided(even)
    study.require_fractions("centre_travel")
    if density >= 10:
        raise ode.InputError("a centre of density 10 leaves the suburbs no contacts. Give a lower one.")
    settings = ((density, travel), (density / 2, travel), (density, 0.5))
    cases = {OWN: even} if even.places else {case_name(*each): town(even, *each) for each in settings}
    main = next(iter(cases))
    for case, scenario in cases.items():
        engine = mesa_if_able(scenario) if case == main else None
        twins[case] = Twin.of(runs := effects.add(case, scenario, ["places"], engine=engine))
        if even.places and has_geography(even):
            study.figure("map", plot_map(runs))
    effects.report("effects", "What does a hot spot change?")
    study.text(f"The runs of {main} are on the engine {twins[main].runs.engine}.")
    results = {case: filter(None, (twin.curves, twin.runs)) for case, twin in twins.items()}
    places = {case: pd.concat(map(by_place, each)).set_index("place") for case, each in results.items()}
    study.table("by_place", pd.concat(places, names=["case"]).reset_index(), "Outcomes by place.")
    hazards = against_even_hazard(study, {"A crowded centre": twins})
    if study.has_defaults("the checks on the hot spots"):
        check_hot_spots(study, effects, cases, hazards)
    if even.places or study.conditions.agents or not counts_can_run(even):
        study.text("The grid and the US are only for a model with no places, individuals or agent classes.")
    else:
        grid(study)
        united_states(study)
    if study.has_defaults("the chain of places"):
        chain(study)
    answer(study, effects, main)


def answer(study: Study, effects: Effects, main: str) -> None:
    """Say what the main case changes."""
    attack, peak, day = (effects[main, SAME_AVERAGES, x] for x in ("infections", "peak", "peak_day"))
    (crowded, even), density = effects.r0(main, SAME_AVERAGES), study.inputs["centre_density"]
    opening = "With its own places," if main == OWN else f"With a centre at {density:g} times the density,"
    travelling = []
    if not math.isnan(even + crowded):
        opening += f" R0 goes from {even:.1f} to {crowded:.1f}, and"
        if main != OWN:
            diluted, _ = effects.r0(case_name(density, 0.5), SAME_AVERAGES)
            travelling = [f"If the centre's residents spend half their time outside it, R0 is {diluted:.1f}."]
    study.answer(
        f"{opening} {signed(attack, '{} points more', '{} points fewer', 1)} people are infected than if "
        "everyone met in one place.",
        f"The peak is {signed(peak, '{} points higher', '{} points lower', 1)}, and comes "
        f"{signed(day, '{} days later', '{} days sooner')}.",
        *travelling,
        figure="effects",
    )


def check_hot_spots(study: Study, effects: Effects, cases: dict[str, ode.Scenario], hazards: Hazards) -> None:
    """A hot spot raises R0, and then uses up those most at risk."""
    crowded, _, diluted = cases
    for case, scenario in cases.items():
        study.check(f"{case}: R0 is above that of even mixing", r0(scenario), above(r0(study.scenario)))
        change = effects[case, SAME_R0, "infections"]
        study.check(f"{case}: change in attack rate at the same R0, %", change, below(0))
    study.check(
        "Change in peak day, with the densest centre", effects[crowded, SAME_AVERAGES, "peak_day"], below(0)
    )
    study.check(
        "More travel dilutes the hot spot: change in R0", r0(cases[diluted]) - r0(cases[crowded]), below(0)
    )
    for (_, case), spans in hazards.items():
        study.check(
            f"{case}: infections over even mixing's, at their highest", spans["ratio"].max(), above(1)
        )
        # The ratio falls fast there, and chance decides which one span is the busiest, so three are pooled.
        busiest = spans.loc[(spans["expected"] / (spans["last"] - spans["first"])).nlargest(3).index]
        height = np.average(busiest["ratio"], weights=busiest["expected"])
        study.check(f"{case}: the same at the height of the epidemic", height, below(1))


def grid(study: Study) -> None:
    """A map with two hot spots, seeded in a corner."""
    spots = [
        {"row": 3, "column": 3, "density": 2.5, "radius": 1},
        {"row": 8, "column": 9, "density": 2.5, "radius": 1},
    ]
    places = {"grid": {"rows": 12, "columns": 12, "travel": 0.1, "density": 0.7, "hot_spots": spots}}
    try:
        scenario = resized(study.scenario, 144 * study.size(3000, 500), 20, place="r0c0", places=places)
    except ode.InputError as error:  # as when most of a square's people start immune
        study.text(f"The grid is left out: {error}")
        return
    runs = study.simulate(scenario, "events", study.size(10, 2))
    study.heading("On a grid")
    study.figure("map", plot_map(runs))
    study.image("map.gif", map_animation(runs), "The share infected in each place, day by day")


def united_states(study: Study) -> None:
    """The states, joined by their commuters, with the first cases in Washington."""
    if study.scenario.noise:
        study.text("The US is left out, as the ODE that would rank its states has no noise.")
        return
    if not (files := study.optional_data("the US states", US_PEOPLE, US_COMMUTERS, US_OUTLINES)):
        return
    places = dict(zip(("shares", "travel", "shapes"), map(str, files), strict=True))
    people = int(pd.read_csv(files[0])["population"].sum())
    scenario = resized(study.scenario, people, 20, place="WA", places=places)
    study.heading("The US")
    study.text(
        "The states have their people of 2019, and commuters are away for a third of the day. Densities are "
        "all 1, and there is no other travel. The 20 first cases are in Washington."
    )
    effects = Effects(study)
    runs = effects.add("the states", scenario, ["places"], engine="counts")
    study.figure("us_map", plot_map(runs))
    arrivals = runs.arrivals().sort_values("q50")
    study.table("us_arrivals", arrivals, "The day of each state's first infection, over the runs.")
    peak = effects["the states", SAME_AVERAGES, "peak"]
    study.text(
        f"Against even mixing, the peak changes by {peak.exact:.1f} points in the ODE, and by "
        f"{with_interval(peak, '', 1)} in the runs, whose states must wait for a whole first case."
    )
    study.check("The US: change in the runs' peak, % infected", peak.mean, below(0))
    ranking = abm.rank(with_contact_factor(scenario), {CONTACT_FACTOR: 0.5}, workers=study.conditions.workers)
    study.text(*ranking_answers(scenario, ranking), *filter(None, [undrawn(scenario)]))
    study.figure("us_rank", plot_ranking(scenario, ranking))
    study.folder.csv("us_rank.csv", ranking)


def chain(study: Study) -> None:
    """Places in a row, each of which sends a very few visitors to the next."""
    even, count, people, travel = study.scenario, 4, 5000, 1e-4
    scenario = even.replace(
        population=count * people,
        days=900,
        initial={"I1": {"people": 10, "place": "1"}},
        places={
            "names": [str(place + 1) for place in range(count)],
            "shares": [1 / count] * count,
            "travel": {
                str(place): {str(place): 1 - travel, str(place + 1): travel} for place in range(1, count)
            },
        },
    )
    replicates, seed = study.size(600, 150), study.seed()
    final = [abm.follow(scenario, seed=seed, replicate=n, line_list=False).people for n in range(replicates)]
    reached = np.array([(each["compartment"] != "S").groupby(each["place"]).mean() > 0.5 for each in final])
    alone = ode.analyse(even.replace(population=people, initial={"I1": 1}))
    imported = travel * r0(even) * people * (alone.final_size or 0)
    chance = 1 - math.exp(-imported * (1 - (alone.fade_out or 0)))
    study.check_chance("Share of waves that pass to the next place", reached[:, 1:][reached[:, :-1]], chance)
    curves = ode.solve(scenario)
    last = by_place(curves)["attack_rate_%"].iloc[-1]
    study.check("The ODE: attack rate in the last place, %", last, above(90))
    study.heading("A chain of places")
    study.text(
        "Tomochi and Kono (2020) describe waves that remaining carriers take from one place to the next. "
        f"Here a wave causes {imported:.2f} infections in the next place on average, so it passes on with a "
        f"chance of {chance:.0%}. The ODE passes it on every time. The {replicates} runs have the seed "
        f"{seed}."
    )
    study.folder.scenario(scenario, "chain")
    figure, plots = panels("Does the wave reach the next place?", 2)
    one = abm.follow(scenario, seed=seed, replicate=int(reached.sum(axis=1).argmax()), line_list=False).result
    for result, style in ((one, "-"), (curves, "--")):
        for place, infected in enumerate(place_shares(scenario, place_means(result))[1].T):
            plots[0].plot(
                100 * infected[:450], style, color=PALETTE[place], linewidth=1.2, label=f"Place {place + 1}"
            )
    numbers = range(1, count + 1)
    plots[1].bar(numbers, reached.mean(axis=0), color=PALETTE[:count], tick_label=numbers)
    plots[1].plot(numbers, chance ** np.arange(count), "D", color="black", label="Predicted")
    label(plots[0], "A run that goes far, and the ODE (dashed)", y="Infected, % of residents")
    label(plots[1], "Runs with a wave there", "Place", "Share of runs")
    study.figure("chain", with_legend(figure))


if __name__ == "__main__":
    run_script(__file__)
