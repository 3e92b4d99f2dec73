"""The days of whatever repeats."""

import math

from ode.errors import InputError
from ode.schema.data import ScenarioData
from ode.schema.limits import MAX_REPEATS
from ode.schema.parts import Change

_DECIMALS = 9  # so that 3 × 0.1 falls on 0.3


def occurrences(first: float, every: float | None, days: int) -> list[float]:
    """Return the first day, and those of any repeats within the run."""
    count = math.ceil((days - first) / every) if every else 0
    if count > MAX_REPEATS:
        raise _too_many()
    return [first, *(round(first + number * (every or 0), _DECIMALS) for number in range(1, count))]


def written_out(scenario: ScenarioData) -> list[tuple[int, Change]]:
    """Return each occurrence of a change as a change of its own, by day, with the original's number."""
    found = []
    for number, change in enumerate(scenario.changes):
        found.append((number, change))
        for day in occurrences(change.day, change.every, scenario.days)[1:]:
            until = change.until and round(change.until + day - change.day, _DECIMALS)
            found.append((number, change.model_copy(update={"day": day, "until": until})))
        if len(found) > MAX_REPEATS:
            raise _too_many()
    return sorted(found, key=lambda pair: pair[1].day)


def _too_many() -> InputError:
    return InputError(
        f'"every" gives more repeats than the limit of {MAX_REPEATS:,}. Use a longer one, or a rate.'
    )
