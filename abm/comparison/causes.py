"""Why an ensemble's mean parts from the ODE. A cause is named only when the others are ruled out."""

from dataclasses import dataclass, replace

import numpy as np

from abm.classes.runs import classes_in
from abm.comparison.control import Controls, as_in_the_ode, left_out
from abm.comparison.gaps import (
    LEAST_REPLICATES,
    NEGLIGIBLE,
    Gaps,
    allowance,
    beyond_step,
    has_power,
    replicates_for,
    scales,
)
from ode.arrays import Floats
from ode.results.result import Result

_MOST_OF_IT = 0.5  # the share of a gap that its cause must account for


@dataclass(frozen=True)
class GapFinding:
    """What the runs show about their mean.

    Attributes:
        cause: As for a `Comparison`.
        day: With `compartment`, where the largest gap beyond chance is; or else the largest of all.
        compartment: Its name.
        replicates_needed: If these runs cannot tell, about how many could.
        control: The engine of the control runs that the finding rests on, if any.
        unaffordable: Whether the cause is unknown because control runs would take too long.
        without_structure: If the ODE leaves something out, the gap that control runs without it clearly
            have there, in people; or 0.
    """

    cause: str
    day: int
    compartment: str
    replicates_needed: int | None = None
    control: str | None = None
    unaffordable: bool = False
    without_structure: float = 0.0


class CauseFinder:
    """Weighs the gaps between some runs and the ODE's `curves`. `spread` is theory's, if that applies."""

    def __init__(self, runs: Result, curves: Result, gaps: Gaps, spread: Floats | None) -> None:
        self._runs, self._scenario, self._gaps, self._spread = runs, curves.scenario, gaps, spread
        self._names = list(self._scenario.compartments)
        self._ode, self._scale = curves.mean[self._names].to_numpy(), scales(curves)
        self._tolerated = np.maximum(gaps.sampling_error, NEGLIGIBLE * self._scale)
        size = abs(gaps.gap)
        beyond = (size * (size > limit) for limit in (self._tolerated, gaps.sampling_error))
        largest = next((each for each in beyond if each.any()), size)
        self._worst = np.unravel_index(largest.argmax(), size.shape)

    def find(self, follows_rates: bool | None, workers: int | None) -> GapFinding:
        """Return the finding. Only a gap that matters, and that theory leaves open, costs control runs."""
        gaps = self._gaps
        if self._runs.replicates < LEAST_REPLICATES:
            return self._cannot_tell()
        if (abs(gaps.gap) <= self._tolerated).all():
            if not has_power(gaps.sampling_error, self._scale):
                return self._cannot_tell()
            return self._found(
                "sampling error" if (abs(gaps.gap) <= gaps.sampling_error).all() else "negligible"
            )
        if follows_rates is False:  # a flow that is off may be the cause, whatever else could be
            return self._found("unexplained")
        return self._by_theory() or self._by_controls(Controls(self._runs, workers))

    def _found(self, cause: str, control: Result | None = None) -> GapFinding:
        day, column = self._worst
        return GapFinding(cause, int(day), self._names[column], control=control.engine if control else None)

    def _cannot_tell(self, control: Result | None = None) -> GapFinding:
        needed = replicates_for(self._runs, self._spread, self._scale)
        return replace(self._found("too few replicates", control), replicates_needed=needed)

    def _by_theory(self) -> GapFinding | None:
        """If the step and the 1/N correction leave no gap, and make most of the worst, name the larger."""
        gap, _, step, finite = np.nan_to_num(self._gaps)
        if (abs(beyond_step(gap - finite, step)) > self._tolerated).any():
            return None
        by_step, by_size = (part[self._worst] / gap[self._worst] for part in (step, finite))
        if by_step + by_size <= _MOST_OF_IT:
            return None
        return self._found("step" if by_step > by_size else "finite population")

    def _by_controls(self, controls: Controls) -> GapFinding:
        """Try the simplest runs first, and then add the step, until some show the gap."""
        runs, has_structure = self._runs, bool(left_out(self._scenario))
        plain = as_in_the_ode(self._scenario) if has_structure else self._scenario
        if (control := controls.without_step(plain)) is None:
            return replace(self._found("unexplained"), unaffordable=True)
        cause = "finite population" if self._matches(control, self._gaps.step_error) else None
        # A step trims the noise, and so the chance of dying out. Many runs can resolve that.
        if not cause and self._spread is None and control.step != runs.step:
            same = controls.with_same_step(plain)
            if same is not None and self._matches(same, 0):
                control, cause = same, "finite population" + " and step" * bool(runs.step)
        if not has_structure:
            return self._confirmed_by(control, cause) if cause else self._found("unexplained")
        if not cause:
            found = self._by_structure(controls, control)
        elif has_power(allowance(runs, self._spread, control), self._scale):
            return self._confirmed_by(control, cause)
        else:  # runs without the structure are like these, but a large effect of it would not have shown
            found = self._cannot_tell(control)
        return replace(found, without_structure=self._own_gap(control))

    def _by_structure(self, controls: Controls, plain: Result) -> GapFinding:
        """Runs without the structure differ from those judged. See whether runs with it do not."""
        runs = self._runs
        if runs.scenario == self._scenario and not runs.model and not classes_in(runs)[0]:
            return self._found("structure", plain)  # they are such runs themselves
        if (whole := controls.without_step(self._scenario)) is None:
            return replace(self._found("unexplained"), unaffordable=True)
        if self._matches(whole, self._gaps.step_error):
            return self._confirmed_by(whole, "structure")
        return self._found("unexplained")

    def _matches(self, control: Result, step_error: Floats | float) -> bool:
        """Say whether the runs, less the error of their step, are within chance of a control."""
        rest = self._ode + self._gaps.gap - step_error - control.mean[self._names].to_numpy()
        allowed = np.maximum(allowance(self._runs, self._spread, control), NEGLIGIBLE * self._scale)
        return bool((abs(rest) <= allowed).all())

    def _own_gap(self, control: Result) -> float:
        """Return a control's gap where the runs' is worst, or 0 if that may be chance."""
        gap = float((control.mean[self._names].to_numpy() - self._ode)[self._worst])
        return gap if abs(gap) > allowance(control, self._spread)[self._worst] / 2 else 0.0

    def _confirmed_by(self, control: Result, cause: str) -> GapFinding:
        """Name a cause only if a control clearly shows most of the worst gap. Chance may be all there is."""
        if self._own_gap(control) / self._gaps.gap[self._worst] > _MOST_OF_IT:
            return self._found(cause, control)
        return self._cannot_tell(control)
