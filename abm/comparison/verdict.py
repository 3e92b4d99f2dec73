"""A comparison's verdict, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.comparison.gaps import LEAST_REPLICATES

if TYPE_CHECKING:
    from abm.comparison.compare import Comparison

_WEAK_TEST_SHARE = 0.2  # of the range that the compartment covers in the ODE
_FINITE = "The agents follow the rates, but their mean parts from the ODE as the population is finite. {gap} "
_SENTENCES = {
    "too few replicates": "There are too few replicates to judge: use {least} at the very least. {gap}",
    "sampling error": "The agents agree with the ODE. {gap} So the gap is due to chance, and more "
    "replicates would narrow it.{weak}",
    "step": "The agents follow the ODE but for the error of their step, of {step:g} days. {gap} The step "
    "accounts for {stepping}. Use a smaller step.",
    "finite population": _FINITE + "{evidence} The gap narrows as the population and its first cases grow.",
    "finite population and step": _FINITE + "With so few cases the step also matters: use the events engine.",
    "structure": "The agents differ from the ODE, as they should: it leaves out part of the scenario. {gap}",
    "unexplained": "The agents do NOT agree with the ODE. {gap} Neither chance, the step nor the finite "
    "population explains the gap: the agents' rates or behaviour differ from the scenario's.",
}


def verdict(comparison: Comparison, control: str | None) -> str:
    """Say whether the agents match the ODE, and what the gap is due to."""
    population, gaps = comparison.scenario.population, comparison.daily_gaps
    largest = gaps["gap"].abs().idxmax()
    beyond = gaps["gap"].abs()[lambda size: size > gaps["sampling_error"]]
    worst = gaps.loc[beyond.idxmax() if len(beyond) else largest]

    def share(column: str) -> str:
        return f"{100 * abs(worst[column]) / population:.2g}%"

    gap = (
        f"The largest gap{'' if worst.name == largest else ' beyond sampling error'} is {share('gap')} of "
        f"the population, in {worst['compartment']} on day {worst['day']}, where sampling error allows "
        f"{share('sampling_error')}."
    )
    evidence = (
        f"An independent ensemble on the {control} engine, with as many people, shows the same gap."
        if control
        else f"Theory predicts {share('finite_population')} there, from runs that take off early or late."
    )
    curve = comparison.ode.mean[worst["compartment"]]
    is_weak = worst["sampling_error"] > _WEAK_TEST_SHARE * (curve.max() - curve.min())
    return _SENTENCES[comparison.cause].format(
        least=LEAST_REPLICATES,
        gap=gap,
        weak=" With so wide an allowance this is a weak test." if is_weak else "",
        step=comparison.ensemble.step or 0,
        stepping=share("step_error"),
        evidence=evidence,
    )
