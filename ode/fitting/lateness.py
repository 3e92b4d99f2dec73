"""What users are told of the last reports, which may not all be in yet."""

from collections.abc import Iterator

import numpy as np

from ode.errors import InputError, Note, listed, quoted
from ode.fitting.problem import Problem
from ode.fitting.search import settle
from ode.fitting.solution import Solution
from ode.reports.delays import Completeness

FALL_OR_DELAY = (
    "So the turn rests on the last reports, which are taken as complete. If they are still coming in, it may "
    "not be real: give their --completeness, or leave them out with --until. --completeness 1 says that all "
    "are in."
)
_WEEK = 7


def taken_as_complete(problem: Problem) -> list[str]:
    """Return the series whose completeness is neither given nor learnt."""
    return [name for name, known in problem.completeness.items() if known is None]


def completeness_words(known: Completeness) -> str:
    """Say how complete the last reports are, and how that is known."""
    source = f"as learnt from {len(known.past)} earlier versions" if known.learnt else "as given"
    if (known.shares == 1).all():
        return f"complete, {source}"
    shares = [f"{share:.0%}" if share else "left out" for share in known.shares[::-1]]
    return f"incomplete, {source}. Newest first, the share that is in: {listed(shares, 7)}"


def completeness_notes(problem: Problem) -> Iterator[Note]:
    """Say what is assumed of each series' last reports."""
    if names := taken_as_complete(problem):
        yield Note(
            "taken-as-complete",
            f"the last reports of {listed(map(quoted, names))} are taken as complete. If more will come in, "
            "give --completeness, or a file with versions from four or more reporting periods.",
        )
    for name, known in problem.completeness.items():
        if known:
            yield Note("completeness", f"the last reports of {quoted(name)} are {completeness_words(known)}.")


def falls_by_last_reports(found: Solution) -> Iterator[Note]:
    """Say so if a fitted curve is falling, but rises if the last week's reports are left out."""
    problem, last = found.problem, found.problem.last_day
    unsure = [series for series in problem.observed if series.variable in taken_as_complete(problem)]

    def falling(position: np.ndarray) -> set[str]:
        record = problem.record(position, last + 2)
        steps = {x.variable: np.diff(x.selection.read(record)[-3:], 1 + (x.kind == "rise")) for x in unsure}
        return {name for name, step in steps.items() if step[-1] < 0}

    try:
        if not unsure or not (now := falling(found.best)):
            return
        earlier = problem.until(problem.date(last - _WEEK))
        rising = now - falling(settle(earlier, found.best)[0])
    except InputError:  # there are too few reports without them
        return
    for name in sorted(rising):
        said = f"the fit to {quoted(name)} is falling, but without the last week's reports it still rises."
        yield Note("hangs-on-last-reports", f"{said} {FALL_OR_DELAY}")
