"""How much did chance matter in a boarding school's influenza of 1978?

Of 763 boys, 512 fell ill. We take the boys in bed for the infected of an SIR model, start from one case
on the day before the first report, and fit beta and gamma by least squares. We then fit the stochastic
model itself, and the ODE again, both with negative binomial reports.
"""

import numpy as np

import abm
import ode
from experiments.cli import run_script
from experiments.data.catalogue import SCHOOL
from experiments.report.fit_figures import beside_the_ode, plot_posterior
from experiments.report.style import PALETTE, draw_band, draw_runs, label, panels, with_legend
from experiments.study.findings import Value, above
from experiments.study.study import Study

BOYS, FELL_ILL = 763, 512


def run(study: Study) -> None:
    """Fit the ODE, and see how differently the same school could have fared."""
    guess = ode.load("sir").replace(population=BOYS, days=25, start="1978-01-21", initial={"I": 1})
    guess = guess.replace(labels={**guess.labels, "I": "In bed"}).with_parameters(beta=1.5, gamma=0.5)
    study.scenario = guess
    in_bed = ode.read_reports(study.data(SCHOOL), "in_bed")
    fitted = study.fit(guess, {"I": in_bed}, ["beta", "gamma"], noise="least-squares")
    theory = ode.analyse(fitted.scenario)
    study.table("estimates", fitted.estimates, f"With 90% intervals. R0 is {theory.r0:.2f}.")
    study.check("R² of the boys in bed", fitted.quality["r2"]["I"], above(0.9))
    infected = BOYS * (theory.final_size or 0)
    study.check("SIR infects more than the 512 who fell ill", infected, above(FELL_ILL))
    for engine, replicates in (("mesa", study.size(300, 60)), ("events", study.size(4000, 1000))):
        runs = study.simulate(fitted.scenario, engine, replicates)
        died = abm.died_out(runs)
        study.check_chance(f"Share of {engine} runs that die out", died, theory.fade_out or 0)
    ill = runs.values("I")[~died]
    days = ill.argmax(axis=1)
    lower = Value(np.nan, ode.peak(fitted.scenario, "I").people - ill[:, ill.mean(axis=0).argmax()])
    study.check("Boys by which the mean outbreak peaks below the ODE", lower, above(0))
    low, high = np.quantile(ill, (0.05, 0.95), axis=0)
    inside = fitted.curves["observed"].between(low[fitted.curves["day"]], high[fitted.curves["day"]]).sum()
    study.answer(
        f"SIR fits the boys in bed with an R² of {fitted.quality['r2']['I']:.2f}, yet with the same rates "
        f"{died.mean():.0%} of runs die out.",
        f"Nine in ten of the others peak from day {np.quantile(days, 0.05):.0f} to day "
        f"{np.quantile(days, 0.95):.0f}, and their band holds {inside} of the {len(fitted.curves)} reports.",
        f"The model infects {infected:.0f} boys, where {FELL_ILL} fell ill.",
        figure="school",
    )
    figure, plots = panels("How differently could the outbreak have gone?", 2)
    draw_band(plots[0], range(len(low)), low, high, PALETTE[1])
    plots[0].plot(ill.mean(axis=0), color=PALETTE[1], label="Runs that took off: mean, 90% band")
    draw_runs(plots[0], ode.solve(fitted.scenario), "I", "black", "Fitted ODE")
    plots[0].plot("day", "observed", "o", data=fitted.curves, color="#555555", markersize=4, label="Reports")
    plots[1].hist(BOYS - runs.final("S"), bins=range(0, BOYS + 15, 15), color=PALETTE[1])
    plots[1].axvline(FELL_ILL, color="#555555", linestyle=":", label="Boys who fell ill")
    label(plots[0], "In bed", y="Boys")
    label(plots[1], "Ever infected", "Boys", "Runs")
    study.figure("school", with_legend(figure))
    with_chance(study, guess, in_bed)


def with_chance(study: Study, guess: ode.Scenario, in_bed: ode.Reports) -> None:
    """The ODE takes the outbreak's early luck for knowledge of beta."""
    posterior = study.stochastic_fit(guess, {"I": in_bed}, ["beta", "gamma"])
    table = beside_the_ode(posterior)
    study.heading("The stochastic fit")
    study.table("stochastic", table, "Medians and 90% intervals by particle MCMC, beside the ODE's.")
    study.text(*(f"Warning: {note}" for note in posterior.notes))
    study.figure("stochastic", plot_posterior(posterior))
    beta = table.iloc[0]
    widths = (beta["high"] - beta["low"]) / (beta["ode_high"] - beta["ode_low"])
    study.check("Beta's interval with chance, over the width of the ODE's", widths, above(1))


if __name__ == "__main__":
    run_script(__file__)
