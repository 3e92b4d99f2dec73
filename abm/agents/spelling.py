"""Noticing an attribute that is one slip away from a name that the model reads."""

import difflib
from typing import Any

import mesa

from ode.errors import warn

_SAMPLE = 1000  # agents of a class
# How alike a name must be. `on_remove` and `n_moves` are no slips.
_LIKENESS = {
    **dict.fromkeys(("susceptibility", "infectiousness", "multipliers", "step_every", "step_all"), 0.85),
    **dict.fromkeys(("state", "group", "place"), 0.88),
    "on_move": 0.92,
}


def question_spelling(kind: type, name: str) -> None:
    """Warn if an attribute of a class, or of one of its agents, looks misspelt."""
    for meant, likeness in _LIKENESS.items():
        on_purpose = name == meant or f"_{meant}" in name or f"{meant}_" in name  # as in old_state
        if not on_purpose and difflib.get_close_matches(name.lower(), [meant], 1, likeness):
            warn(f"{kind.__name__}.{name} means nothing to the model. Did you mean {meant}?")


def question_agents(registry: Any, questioned: set[str]) -> None:
    """Do the same for what has been assigned to agents, and add those names to the `questioned`.

    A check on each assignment would slow every step, and so would a look at every agent. So where a class
    has no `step` or `on_move`, this looks at a sample.
    """
    for kind, cohort in registry.cohorts.items():
        acts = kind.step is not mesa.Agent.step or kind in registry.histories.listeners
        rows = cohort.rows if acts else cohort.rows[:: max(len(cohort.rows) // _SAMPLE, 1)]
        names = set().union(*(vars(registry.agents[row]) for row in rows.tolist()))
        for name in sorted(names - questioned):
            questioned.add(name)
            question_spelling(kind, name)
