"""What does a crowded centre do to an epidemic?

A tenth of the people live in a crowded centre. The suburbs are thinned so that mean density is 1, and
travel is the share of time that the centre's residents spend outside it, with as much coming the
other way. The disease is SIIR, and the densities and travel are assumptions. Each town is set against
two evenly mixed ones: one with the same averages, and one whose contact rate is raised to give the same R0.
"""

import math

import numpy as np
import pandas as pd

import abm
import ode
from experiments.cli import run_script
from experiments.report.maps import map_animation, place_shares, plot_map
from experiments.report.style import PALETTE, label, panels, with_legend
from experiments.study.effects import Effects, against_even_hazard, r0
from experiments.study.findings import above, below, signed
from experiments.study.study import Study

EVEN = ode.load("siir").replace(population=500_000, days=300).with_parameters(d1=0)


def town(density: float, travel: float) -> ode.Scenario:
    """Return a centre and its suburbs."""
    return EVEN.replace(
        places={
            "names": ["centre", "suburbs"],
            "shares": [0.1, 0.9],
            "density": [density, (1 - 0.1 * density) / 0.9],
            "travel": [[1 - travel, travel], [travel / 9, 1 - travel / 9]],
        }
    )


def place_means(result: ode.Result) -> np.ndarray:
    """Return the mean of the runs, by day, place and variable."""
    scenario = result.scenario
    return np.reshape(result.by("place")["mean"].to_numpy(), (scenario.days + 1, -1, len(scenario.variables)))


def by_place(result: ode.Result) -> pd.DataFrame:
    """Return each place's outcomes, from the mean of the runs."""
    means, scenario = place_means(result), result.scenario
    so_far, infected = place_shares(scenario, means)
    residents = means[0, :, : len(scenario.compartments)].sum(axis=1)
    dead = means[-1, :, scenario.variables.index("R3")] / residents
    outcomes = {"peak_%": 100 * infected.max(axis=0), "peak_day": infected.argmax(axis=0)}
    outcomes |= {"attack_rate_%": 100 * so_far[-1], "dead_%": 100 * dead}
    return pd.DataFrame({"place": result.by("place")["place"].unique(), "engine": result.engine, **outcomes})


def run(study: Study) -> None:
    """Vary density and travel; then a map, and a chain of places."""
    effects, places, twins = Effects(study), {}, {}
    for density, travel in ((2, 0.05), (4, 0.05), (4, 0.5)):
        case, twin = f"density {density}, travel {travel}", study.twin(town(density, travel))
        effects.add(case, twin, EVEN)
        twins[case] = twin
        places[case] = pd.concat([by_place(ode.solve(twin.scenario)), by_place(twin.runs)]).set_index("place")
        study.check(f"{case}: R0 is above that of even mixing", r0(twin.scenario), above(r0(EVEN)))
        change = effects[case, "same R0", "infections"]
        study.check(f"{case}: change in attack rate at the same R0, %", change, below(0))
    attack, day = (effects["density 4, travel 0.05", "same averages", x] for x in ("infections", "peak_day"))
    crowded, diluted = r0(town(4, 0.05)), r0(town(4, 0.5))
    study.check("Change in peak day, with the densest centre", day, below(0))
    study.check("More travel dilutes the hot spot: change in R0", diluted - crowded, below(0))
    for case, spans in against_even_hazard(study, EVEN, {"A crowded centre": twins}).items():
        study.check(
            f"{case}: infections over even mixing's, at their highest", spans["ratio"].max(), above(1)
        )
        # The ratio falls fast there, and chance decides which one span is the busiest, so three are pooled.
        busiest = spans.loc[(spans["expected"] / (spans["last"] - spans["first"])).nlargest(3).index]
        height = np.average(busiest["ratio"], weights=busiest["expected"])
        study.check(f"{case}: the same at the height of the epidemic", height, below(1))
    effects.report("effects", "What does a hot spot change?")
    study.table("by_place", pd.concat(places, names=["case"]).reset_index(), "Outcomes by place.")
    grid(study)
    chain(study)
    study.answer(
        f"A centre at four times the density takes R0 from {r0(EVEN):.1f} to {crowded:.1f}, and "
        f"the share ever infected is {signed(attack.mean, '{} points over', '{} points under')} "
        "that of even mixing.",
        f"The peak comes {signed(day.mean, '{} days later', '{} days sooner')}.",
        f"If the centre's residents spend half their time outside it, R0 is {diluted:.1f}.",
        figure="effects",
    )


def grid(study: Study) -> None:
    """A map with two hot spots, seeded in a corner."""
    spots = [
        {"row": 3, "column": 3, "density": 2.5, "radius": 1},
        {"row": 8, "column": 9, "density": 2.5, "radius": 1},
    ]
    scenario = EVEN.replace(
        name="SIIR on a map",
        population=144 * study.size(3000, 500),
        days=study.size(400, 150),
        initial={"I1": {"people": 20, "place": "r0c0"}},
        places={"grid": {"rows": 12, "columns": 12, "travel": 0.1, "density": 0.7, "hot_spots": spots}},
    )
    runs = study.simulate(scenario, "events", study.size(10, 2))
    study.heading("On a map")
    study.figure("map", plot_map(runs))
    study.image("map.gif", map_animation(runs), "The share infected in each place, day by day")


def chain(study: Study) -> None:
    """Places in a row, each of which sends a very few visitors to the next."""
    count, people, travel = 4, 5000, 1e-4
    scenario = EVEN.replace(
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
    alone = ode.analyse(EVEN.replace(population=people, initial={"I1": 1}))
    imported = travel * r0(EVEN) * people * (alone.final_size or 0)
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
