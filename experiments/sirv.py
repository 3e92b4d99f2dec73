"""Does the SIRV model of Martinez (2023) vaccinate anybody?

Vaccination spreads by imitation, at the rate gamma_v·V/N. Each run has all 7.9 billion people, on
the counts engine.
"""

import abm
import ode
from experiments.cli import run_script
from experiments.report.style import PALETTE, draw_runs, label, panels, with_legend
from experiments.study.effects import r0
from experiments.study.findings import above, below, near
from experiments.study.study import Study
from experiments.study.twins import plot_twins


def run(study: Study) -> None:
    """Check both starts, the slides' listings, and Euler's method."""
    published, uptake = (study.twin(ode.load(name), "counts") for name in ("sirv", "sirv-uptake"))
    slip = "Vaccination is in proportion to V, which starts at zero."
    study.check(
        "As published: vaccinated in the end, %", published.final("V"), "0.000", printed=above(0), slip=slip
    )
    for name, twin, height, day, recovered in (
        ("As published", published, "30.046", "94.8", "94.048"),
        ("With uptake", uptake, "28.816", "26.9", "90.559"),
    ):
        study.check(f"{name}: peak of I, %", twin.peak("I")[0], height)
        study.check(f"{name}: peak of I, day", twin.peak("I")[1], day)
        study.check(f"{name}: recovered in the end, %", twin.final("R"), recovered)
    study.check("With uptake: vaccinated in the end, %", uptake.final("V"), "6.685")
    twins = {"As published": published, "With 1% infected and 1% vaccinated": uptake}
    study.figure("sirv", plot_twins("Is anybody vaccinated?", twins))

    unscaled = ode.solve(uptake.scenario.replace(days=1).with_parameters(gamma_v="0.05 * population"))
    slip = "On head counts, the vaccination term lacks its 1/N, and vaccinates everyone at once."
    intended, found = near(uptake.on(1, "V").exact, 0.01), unscaled.final("V")[0] * uptake.unit
    study.check("The term as printed: vaccinated on day 1, %", found, "99.00", printed=intended, slip=slip)
    listing = uptake.scenario.with_parameters(beta="population / population")
    slip = "The listing passes N in beta's place, and then divides by N."
    study.check("The first listing: R0", r0(listing), "10.00", printed=near("3.00"), slip=slip)
    end = ode.solve(listing).final("V")[0] / listing.population
    slip = "It plots V as time."
    study.check("The first listing: end of its time axis", end, below(1), printed=near("365"), slip=slip)

    euler = abm.step_limit(published.scenario, step=1, law="euler")
    curves = euler.mean * published.unit
    study.check("One-day Euler steps: peak of I, %", curves["I"].max(), "31.23")
    study.check("One-day Euler steps: peak of I, day", curves["I"].idxmax(), near(103, 0))
    study.check("One-day Euler steps: recovered in the end, %", curves["R"].iloc[-1], "94.67")
    slip = "The slides' one-day Euler steps make the peak 8 days late."
    claim = near(curves["I"].idxmax(), 1)
    study.check("Peak day, by the slides' method", published.peak("I")[1], "94.8", printed=claim, slip=slip)
    figure, (plot,) = panels("How wrong are Euler's steps?")
    for colour, step in zip(PALETTE, (1, 0.5, 0.25), strict=False):
        steps = abm.step_limit(published.scenario, step=step, law="euler")
        plot.plot(steps.mean["I"] * published.unit, color=colour, label=f"Euler, {step} day")
    draw_runs(plot, ode.solve(published.scenario), "I", "black", "ODE", published.unit)
    plot.set_xlim(60, 160)
    label(plot, y="Infected, % of the population")
    study.figure("euler", with_legend(figure))
    study.answer(
        f"As published, {published.final('V').mean:.1f}% of people end up vaccinated, because vaccination "
        "spreads only from those who already are.",
        f"If 1% start vaccinated and 1% infected, {uptake.final('V').mean:.1f}% end up vaccinated, and "
        f"{uptake.final('R').mean:.1f}% still catch the disease.",
        study.claims(),
        figure="sirv",
    )


if __name__ == "__main__":
    run_script(__file__)
