"""Shorter steps while there are few sources.

Within a step, everyone faces the mean field. So a source who recovers early goes on infecting, and a new case
infects before they exist. That trims chance by about half the offspring that one source has in a step, which
decides little among thousands but decides whether a handful die out. The step is cut until those offspring
are few enough. Sources are the people named in a `contact` or a `per`, or who drive a live rate.
"""

from typing import Any

from abm.compiling import helper
from abm.lanes import where
from abm.stepping.paths import Paths
from ode.arrays import Floats

MOST_CUTS = 40  # of one step, which the law has already fitted to the fastest hazard
_OFFSPRING = 0.005  # of a lone source in one step; chance is trimmed by about half of this
_MORE_FOR_EACH = 0.00015  # further source


def offspring_allowed(sources: Any) -> Any:
    """Return the offspring that each of so many sources may have in a step."""
    return _OFFSPRING + _MORE_FOR_EACH * sources


_allowed = helper(offspring_allowed)


@helper
def steps_for_chance(paths: Paths, counts: Floats, places: int, propensity: Floats) -> float:
    """Return the steps a day that chance needs, given the moves a day by transition.

    Each strain counts on its own, and sources are few if a typical one has few others in their place.
    """
    needed, feedback = 0.0, paths.feedback
    for strain in range(len(feedback.sources)):
        offspring = arriving = people = squares = 0.0
        for transition in range(len(propensity)):
            offspring += feedback.driven[strain, transition] * propensity[transition]
            arriving += feedback.feeding[strain, transition] * propensity[transition]
        for place in range(places):
            here = 0.0
            for cell in range(place, len(counts), places):
                for state in range(feedback.sources.shape[1]):
                    here += feedback.sources[strain, state] * counts[cell, state]
            people, squares = people + here, squares + here * here
        before_any = where(arriving > 0, paths.typical_hazard / _OFFSPRING, 0.0)
        needed = max(needed, where(people > 0, offspring / people / _allowed(squares / people), before_any))
    return needed
