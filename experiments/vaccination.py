"""How many lives does vaccination save in SIIR, as Kancharla (2023) asks?

Susceptible people become immune at the rate v1. Each run is a Mesa model of 50,000 agents.
"""

import ode
from experiments.cli import run_script
from experiments.study.findings import near
from experiments.study.study import Study
from experiments.study.twins import plot_variants

WORLD_RATE = 0.00196


def run(study: Study) -> None:
    """Compare no vaccination, the world's mean rate, and a dose a year."""
    yearly, twins = ode.load("siir-vaccine"), {}
    for name, scenario, dead, printed in (
        ("No vaccination", ode.load("siir"), "5.8977", 5.9),
        ("The world's mean rate", yearly.with_parameters(v1=WORLD_RATE), "5.19", 5.2),
        ("Once a year", yearly, "4.898", 4.9),
    ):
        twins[name] = study.twin(scenario, "mesa", study.size(60, 8))
        study.check(f"{name}: dead on day 200, %", twins[name].final("R3"), dead, printed=near(printed, 0.05))
    before = twins["No vaccination"].final("R3")
    averted = (before - twins["Once a year"].final("R3")).relative_to(before, 100)
    slip = "From 5.9% to 4.9% is a fall of 17%."
    study.check("Deaths averted by a dose a year, %", averted, "17", printed=near(20, 2), slip=slip)
    study.not_checkable(
        "The world's mean rate of vaccination",
        "not printed",
        f"We use {WORLD_RATE} a day: Our World in Data's doses from 2020-12-16 to 2023-04-24, over 8e9 "
        "people.",
    )
    panels = {name: (name, twins) for name in ("I1", "R3")}
    study.figure("vaccination", plot_variants("How many lives does vaccination save?", panels))
    none, world, once = (twin.final("R3").mean for twin in twins.values())
    study.answer(
        f"Without vaccination, {none:.2f}% of the agents die in 200 days. At the world's mean rate of "
        f"vaccination {world:.2f}% do, and with a dose a year {once:.2f}%.",
        f"So a dose a year averts {averted.mean:.0f}% of deaths, against {averted.exact:.0f}% in the ODE and "
        "about 20% in print.",
        figure="vaccination",
    )


if __name__ == "__main__":
    run_script(__file__)
